from dataclasses import replace

import numpy as np
import pytest

from estimation.errors import InputError
from estimation.sorting.discharge import last_full_discharge, voltages_at
from support.discharges import joined, sloping, sloping_log, steady_log

CHARGE, REST = steady_log(2.5, 4.1, 3600), steady_log(0, 3.9, 600)


def found_in(*logs, **levels):
    return last_full_discharge(joined(*logs), 2.5, 1.7, **levels)


def test_figures_of_a_straight_line():
    found = found_in(sloping_log(2.0, resistance_ohm=0.04), upper_v=3.7, lower_v=3.4)
    assert (found.capacity_ah, found.current_a, found.resistance_ohm) == pytest.approx((2.0, 2.5, 0.04))
    assert (found.upper_s, found.lower_s) == pytest.approx((0.475 * 2880, 0.95 * 2880), abs=2)
    assert voltages_at([found], np.array([0.19, 0.76]))[0] == pytest.approx([3.88, 3.52], abs=1e-6)
    assert np.isnan(sloping().resistance_ohm)


def test_the_last_full_one_is_taken_and_a_partial_one_after_it_is_not():
    partial = sloping_log().rows(slice(80))
    found = found_in(sloping_log(2.4), CHARGE, sloping_log(2.3), CHARGE, sloping_log(2.2), CHARGE, partial)
    assert found.capacity_ah == pytest.approx(2.2, abs=0.002)
    assert found.after_charge


def test_a_pause_and_a_slow_tail_do_not_count():
    whole = sloping_log()
    second = whole.rows(slice(100, None))
    second = replace(second, time_s=second.time_s - second.time_s[0])
    found = found_in(whole.rows(slice(101)), REST, second, REST, steady_log(-0.1, 2.6, 3600))
    assert found.capacity_ah == pytest.approx(2.5, abs=0.002)
    assert found.voltage_v[:370] == pytest.approx(sloping().voltage_v[:370], abs=1e-3)


def test_averaging_brings_noise_down_to_what_it_reports():
    log = sloping_log(rows=10_000)
    errors, reported = [], []
    for seed in range(30):
        found = found_in(replace(log, voltage_v=log.voltage_v + np.random.default_rng(seed).normal(0, 2e-3, len(log))))
        errors.append(voltages_at([found], np.array([0.475]))[0, 0] - 3.7)
        reported.append(found.noise_v)
    assert np.std(errors) == pytest.approx(2e-4, rel=0.4)
    assert np.mean(reported) == pytest.approx(2e-4, rel=0.1)


@pytest.mark.parametrize(
    ("logs", "cause"),
    [
        ([REST, CHARGE], "no discharge"),
        ([sloping_log(), CHARGE, sloping_log().rows(slice(80))], "stops at 3.7"),
        ([sloping_log(rows=3)], "too few samples"),
        ([replace(sloping_log(), current_a=-np.tile([1.0, 3.0], 100))], "not at constant current"),
    ],
)
def test_what_has_no_full_discharge_says_why(logs, cause):
    with pytest.raises(InputError, match=cause):
        found_in(*logs)
