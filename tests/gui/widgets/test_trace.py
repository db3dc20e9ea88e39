import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gui.widgets.trace import Trace


def uneven_samples(seed, count):
    rng = np.random.default_rng(seed)
    return np.cumsum(rng.choice([0.0, 0.1, 0.1, 0.1, 10.0], count)) - 50, rng.normal(size=count).cumsum()


@given(st.integers(0, 999), st.integers(1, 60_000), st.floats(0, 0.9), st.floats(0.01, 1), st.integers(1, 7))
def test_an_outline_keeps_the_visible_extremes_and_invents_nothing(seed, count, start, length, pieces):
    x, y = uneven_samples(seed, count)
    trace = Trace()
    for part_x, part_y in zip(np.array_split(x, pieces), np.array_split(y, pieces), strict=True):
        trace.append(part_x, part_y)
        trace.outline(*trace.span, 100)
    left = x[0] + start * np.ptp(x)
    right = left + length * np.ptp(x) + 1
    drawn_x, drawn_y = trace.outline(left, right, 100)
    in_sight = y[(x >= left) & (x <= right)]
    assert len(drawn_x) <= 4 * 105
    assert np.all(np.diff(drawn_x) >= 0)
    assert np.isin(drawn_y, y).all()
    if len(in_sight):
        assert drawn_y.min() <= in_sight.min()
        assert drawn_y.max() >= in_sight.max()


@pytest.mark.parametrize("limit", [None, 8192])
def test_a_spike_of_one_sample_is_drawn_where_it_happened(limit):
    x, y = np.arange(500_000) * 0.1, np.full(500_000, 3.7)
    y[123_457] = 2.0
    trace = Trace(limit=limit)
    for start in range(0, len(x), 5000):
        trace.append(x[start : start + 5000], y[start : start + 5000])
    drawn_x, drawn_y = trace.outline(0, x[-1], 500)
    assert drawn_y.min() == 2.0
    assert drawn_x[drawn_y.argmin()] == pytest.approx(12_345.7, abs=2 * x[-1] / 500)
    assert len(trace) <= (limit or len(x))


def test_a_bounded_trace_keeps_its_newest_samples_in_full():
    x, y = uneven_samples(1, 50_000)
    trace = Trace(limit=4096)
    trace.append(x, y)
    assert trace.span == (x[0], x[-1])
    np.testing.assert_array_equal(trace.outline(x[-1000], x[-1], 1000)[1][-1000:], y[-1000:])


def test_a_gap_stays_a_gap_and_the_given_arrays_stay_as_they_were():
    x, y = np.arange(100_000.0), np.ones(100_000)
    y[40_000:60_000] = np.nan
    x.flags.writeable = y.flags.writeable = False
    trace = Trace(x, y)
    trace.append(np.empty(0), np.empty(0))
    trace.append(np.array([1e5]), np.array([5.0]))
    drawn_x, drawn_y = trace.outline(0, 1e5, 100)
    assert np.isnan(drawn_y[(drawn_x > 42_000) & (drawn_x < 58_000)]).all()
    assert np.nanmax(drawn_y) == trace.nearest(99_999.6) == 5
    assert np.isnan(trace.nearest(-1))
