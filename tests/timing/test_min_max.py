import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from cases import fields
from leafseq import delivery_time, min_max_sequence
from reference import min_max_by_definition, row_time, rows_within


@settings(max_examples=300)
@given(fields(rows=1, columns=5, tops=(1, 3, 5, 9)), st.integers(0, 2))
def test_rows_are_the_least_and_greatest_optimal_ones(field, delta):
    row = field[0].tolist()
    times = {near: row_time(near) for near in rows_within(row, delta)}
    least = min(times.values())
    optimal = np.array([near for near, time in times.items() if time == least])
    sequence = min_max_sequence(row, delta)
    assert sequence.delivery_time == least
    assert sequence.lower.tolist() == optimal.min(axis=0).tolist()
    assert sequence.upper.tolist() == optimal.max(axis=0).tolist()


@settings(max_examples=300)
@given(fields(rows=1, columns=25), st.integers(0, 3))
def test_extrema_follow_the_definition(field, delta):
    row = field[0].tolist()
    sequence = min_max_sequence(row, delta)
    assert sequence.delivery_time == delivery_time(row, delta=delta)
    assert sequence.minima[[0, -1]].tolist() == [[-1, -1], [len(row)] * 2]
    if max(row) > 2 * delta:
        runs = [[first - 1, last - 1] for _, first, last in min_max_by_definition(row, delta)]
        assert sequence.maxima.tolist() == runs[1::2]
        assert sequence.minima[1:-1].tolist() == runs[2:-1:2]
