import pytest

from cases import HARD, SWEEP, needs_data, real_field, table
from leafseq import delivery_time, segment, verify

pytestmark = [needs_data, pytest.mark.compiled]


@pytest.mark.parametrize("constraint", [*SWEEP, *HARD])
def test_times_and_changes(constraint):
    rows = [row for row in table("optima.csv") if row["constraint"] == constraint]
    assert rows
    for row in rows:
        field = real_field(row["field"])
        options = {"constraint": constraint, "delta": int(row["delta"])}
        result = segment(field, time_limit=120, **options)
        verify(result, field, **options)
        assert result.optimal, row
        assert (
            result.delivery_time
            == delivery_time(field, time_limit=120, **options)
            == int(row["delivery_time"])
        ), row
        assert result.total_change == int(row["total_change"]), row


def test_search_proves_the_minizinc_counts():
    for row in table("segment_counts.csv"):
        if row["field"].startswith("minizinc") and row["proved"] == "yes":
            field = real_field(row["field"])
            result = segment(field, method="search", time_limit=120)
            verify(result, field)
            assert len(result) == result.count_bound == int(row["fewest"]), row


@pytest.mark.parametrize(("constraint", "mean"), [("none", 13.9), ("icc", 21), ("icc+tgc", 26.5)])
def test_mean_segments_of_the_clinical_maps(constraint, mean):
    names = [row["field"] for row in table("segment_counts.csv") if "clinical" in row["field"]]
    counts = [len(segment(real_field(name), constraint=constraint)) for name in names]
    assert sum(counts) / len(counts) <= mean


def test_the_hardest_map_for_rectangles():
    field = real_field("clinical/case3_beam1")
    result = segment(field, constraint="rectangle", time_limit=120)
    verify(result, field, constraint="rectangle")
    assert result.delivery_time == result.time_bound == 266
