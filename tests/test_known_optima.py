import pytest

from cases import SWEEP, needs_data, real_field, table
from leafseq import delivery_time, segment, verify

pytestmark = [needs_data, pytest.mark.compiled]


@pytest.mark.parametrize("constraint", SWEEP)
def test_times_and_changes(constraint):
    rows = [row for row in table("optima.csv") if row["constraint"] == constraint]
    assert rows
    for row in rows:
        field = real_field(row["field"])
        options = {"constraint": constraint, "delta": int(row["delta"])}
        result = segment(field, **options)
        verify(result, field, **options)
        assert result.optimal, row
        assert (
            result.delivery_time == delivery_time(field, **options) == int(row["delivery_time"])
        ), row
        assert result.total_change == int(row["total_change"]), row
