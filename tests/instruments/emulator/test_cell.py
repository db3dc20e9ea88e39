import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation.errors import InputError
from instruments.emulator.cell import ideal_source, make_cell

TYPES = [("li-ion", 2.5, 2.5, 4.2), ("lfp", 1.1, 2.0, 3.6), ("zinc-silver", 75, 1.0, 2.05)]
AQUEOUS = [("nimh", 2.0, 1.0, 1.6), ("lead-acid", 7.0, 1.75, 2.4)]


def discharge(cell, current_a, cutoff_v, dt_s=10):
    volts = []
    while not volts or volts[-1] > cutoff_v:
        cell.advance(-current_a, dt_s)
        volts.append(cell.voltage_v(-current_a))
    return dt_s * np.arange(1, len(volts) + 1), np.array(volts)


def capacity_ah(cell, current_a, cutoff_v):
    return discharge(cell, current_a, cutoff_v)[0][-1] * current_a / 3600


def charge(cell, limit_a, voltage_v, end_a):
    rows = []
    while (amps := min(limit_a, cell.current_a(voltage_v))) > end_a:
        rows.append((cell.soc, cell.voltage_v(amps)))
        cell.advance(amps, 10)
    return np.array(rows).T


def test_zinc_silver_discharge_is_that_of_li_et_al():
    cell = make_cell("zinc-silver", 75)
    assert cell.voltage_v(0) == pytest.approx(1.86, abs=0.005)
    time_s, volts = discharge(cell, 9, 1.0)
    assert time_s[-1] == pytest.approx(28251, rel=0.01)
    sampled = np.interp([8475, 16951, 25426], time_s, volts)
    assert sampled == pytest.approx([1.539155, 1.538290, 1.516110], abs=0.002)
    assert 3537 < time_s[volts < 1.739][0] < 5874
    assert 27429 < time_s[volts < 1.1][0] < 29805


def test_zinc_silver_charge_spikes_between_its_plateaus_and_goes_on_to_full():
    cell = make_cell("zinc-silver", 75, soc=0.05)
    soc, volts = charge(cell, 5, 2.05, 1)
    assert np.all(np.abs(volts[(soc > 0.15) & (soc < 0.7)] - 1.635) < 0.015)
    assert 1.98 < volts[soc < 0.85].max() < 2.03
    assert np.all(np.abs(volts[(soc > 0.85) & (soc < 0.95)] - 1.93) < 0.03)
    assert cell.soc == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("dwell_s", [1, 10, 30])
def test_li_ion_staircase_crosses_3_volts_before_20_amperes(dwell_s):
    cell = make_cell("li-ion", 2.5)
    amps = 0
    while cell.voltage_v(-amps) > 3.0:
        amps += 1
        cell.advance(-amps, dwell_s)
    assert 12 <= amps <= 18
    assert 25 < cell.temperature_c < 60


@pytest.mark.parametrize(("chemistry", "rated_ah", "low_v", "high_v"), TYPES)
def test_capacity_falls_with_rate_cold_and_wear(chemistry, rated_ah, low_v, high_v):
    def measured(rate, **settings):
        return capacity_ah(make_cell(chemistry, rated_ah, **settings), rate * rated_ah, low_v) / rated_ah

    assert 1.0 > measured(0.1) > measured(0.5) > measured(0.5, ambient_c=0) > 0.6
    assert measured(0.5, soh=0.8) == pytest.approx(0.8 * measured(0.5), rel=0.02)


@pytest.mark.parametrize(("chemistry", "rated_ah", "low_v", "high_v"), TYPES)
def test_abuse_takes_the_voltage_past_the_limits_and_harms_the_cell(chemistry, rated_ah, low_v, high_v):
    for soc, amps in ((0.0, -0.1 * rated_ah), (1.0, 0.1 * rated_ah)):
        cell, used = make_cell(chemistry, rated_ah, soc=soc), make_cell(chemistry, rated_ah, soc=0.5)
        cell.advance(amps, 7200)
        used.advance(amps, 7200)
        assert not low_v - 0.1 < cell.voltage_v(amps) < high_v + 0.1
        assert 1 - cell.soh > 5 * (1 - used.soh) > 0


def nimh_charge(rate):
    """Each minute until 150 % is in: the share put in, the voltage, the temperature and the SOC."""
    cell, rows = make_cell("nimh", 2.0, soc=0.0), []
    for minute in range(1, round(90 / rate) + 1):
        cell.advance(2 * rate, 60)
        rows.append((minute * rate / 60, cell.voltage_v(2 * rate), cell.temperature_c, cell.soc))
    return np.array(rows).T


def test_a_fast_nimh_charge_peaks_when_full_and_then_only_heats():
    put_in, volts, celsius, soc = nimh_charge(1.0)
    peak = volts.argmax()
    assert 1.0 < put_in[peak] < 1.1 and 1.45 < volts[peak] < 1.6
    assert 0.005 < volts[peak] - volts[peak + 3] < 0.03
    assert np.diff(celsius)[: peak - 8].max() < 0.5 and np.diff(celsius)[peak:].max() > 1  # K a minute
    assert 1 < soc[-1] < 1.05 and celsius[-1] > 55


def test_a_slow_nimh_charge_shows_no_usable_drop():
    _, volts, celsius, _ = nimh_charge(0.1)
    assert volts.max() - volts[-1] < 0.005 and celsius[-1] < 35


def test_a_lead_acid_battery_follows_peukert_and_tapers():
    slow_ah, fast_ah = (capacity_ah(make_cell("lead-acid", 7, in_series=6), amps, 10.5) for amps in (0.35, 7))
    assert 6.5 < slow_ah < 7 and 1.1 < 1 + math.log(slow_ah / fast_ah) / math.log(20) < 1.3
    battery = make_cell("lead-acid", 7, soc=0.5, in_series=6)
    assert 12.1 < battery.voltage_v(0) < 12.4
    charge(battery, 1.4, 14.4, 0.14)
    assert 0.97 < battery.soc < 1


def test_a_pack_has_the_voltage_of_its_cells_and_the_state_of_one():
    one, four = (make_cell("li-ion", 2.5, seed=3, in_series=count) for count in (1, 4))
    for cell in (one, four):
        cell.advance(-5, 600)
    assert (four.voltage_v(-5), four.soc, four.temperature_c) == (4 * one.voltage_v(-5), one.soc, one.temperature_c)


def test_rest_voltage_remembers_the_direction():
    charged, discharged = make_cell("lfp", 2, soc=0.25), make_cell("lfp", 2, soc=0.75)
    for cell, amps in ((charged, 1), (discharged, -1)):
        cell.advance(amps, 1800)
        cell.advance(0, 1e5)
    assert 0.02 < charged.voltage_v(0) - discharged.voltage_v(0) < 0.05


def test_a_seed_is_always_the_same_cell_and_seeds_differ():
    capacities = [make_cell("zinc-silver", 75, seed=seed).capacity_ah for seed in range(100)]
    assert make_cell("zinc-silver", 75, seed=7).capacity_ah == capacities[7]
    assert 0.01 < np.std(capacities) / 75 < 0.02


def test_one_long_step_agrees_with_many_short_ones():
    one, many = make_cell("li-ion", 2.5), make_cell("li-ion", 2.5)
    one.advance(-2.5, 1800)
    for _ in range(1800):
        many.advance(-2.5, 1)
    assert one.voltage_v(-2.5) == pytest.approx(many.voltage_v(-2.5), abs=1e-3)


@given(
    st.sampled_from(TYPES + AQUEOUS),
    st.lists(st.tuples(st.floats(-50, 50), st.floats(0, 1e4)), max_size=3),
    st.floats(-20, 20),
    st.floats(0, 1),
    st.sampled_from([1, 6]),
)
def test_current_is_the_inverse_of_voltage_in_any_state(kind, history, rate, series_ohm, in_series):
    cell = make_cell(kind[0], kind[1], soc=0.8, in_series=in_series)
    for past_rate, dt_s in history:
        cell.advance(past_rate * kind[1], dt_s)
    amps = rate * kind[1]
    assert math.isfinite(cell.temperature_c)
    assert cell.current_a(cell.voltage_v(amps) + amps * series_ohm, series_ohm) == pytest.approx(amps, abs=1e-5)


def test_ideal_source_follows_ohms_law():
    source = ideal_source(3.9, 0.1)
    source.advance(-4, 1e6)
    assert source.voltage_v(-4) == pytest.approx(3.5)
    assert source.current_a(0, 0.2) == pytest.approx(-13)


@pytest.mark.parametrize("settings", [{"chemistry": "lead"}, {"capacity_ah": 0}, {"soc": math.nan}, {"soh": 0}])
def test_impossible_cells_are_refused(settings):
    with pytest.raises(InputError, match="simulated cell"):
        make_cell(**{"chemistry": "lfp", "capacity_ah": 1, **settings})
