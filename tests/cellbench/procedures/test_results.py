import copy
import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from cellbench.analysis.tables import (
    cycle_table,
    dq_dv,
    last_full_half_cycle,
    step_summaries,
    step_table,
)
from cellbench.procedures.catalogue import PROCEDURES, build_plan
from cellbench.procedures.results import analyse, analyse_file, analyse_log, describe, describe_run, read_result
from cellbench.storage.cell_types import Acceptance, SofReference
from cellbench.storage.importing.read import read_log
from cellbench.storage.runs import read_run_info
from estimation.errors import InputError
from estimation.log import Log
from instruments.emulator.cell import ideal_source, make_cell
from support.dry import LI_ION, tested

SAMPLE = Path(__file__).parents[2] / "samples" / "v1" / "run.h5"
STAIRS = {"rest_s": 0, "start_a": 1, "step_a": 1, "dwell_s": 1, "cutoff_v": 3.45}
REFERENCED = replace(LI_ION, sof_reference=SofReference(20.0, 1, 1, 1, 3.45), acceptance=Acceptance(min_sof=0.6))
JUDGED = replace(LI_ION, acceptance=Acceptance(2.2, None, 0.12, 3.0, 4.2))
QUICK = {
    "sof": {"rest_s": 10},
    "sof-map": {"rest_s": 600, "soc_step": 0.3, "sample_s": 0.5},
    "pulse": {"rest_s": 600, "soc_step": 0.25, "sample_s": 0.5},
    "life": {"cycles": 3, "sample_s": 30},
    "resistance": {},
    "incoming": {},
}


@pytest.fixture(scope="module")
def runs():
    return {name: tested(name, **QUICK.get(name, {"sample_s": 30})) for name in PROCEDURES}


def staircase(cell_type=LI_ION, **settings):
    return tested("sof", cell_type, ideal_source(3.9, 0.1), **STAIRS | settings)[0]


def test_a_staircase_on_a_plain_source_gives_the_closed_form():
    result = staircase()
    assert (result.max_current_a, result.max_power_w) == pytest.approx((4, 14.0))
    assert (result.crossing_current_a, result.crossing_power_w) == pytest.approx((4.5, 4.5 * 3.45))
    assert (result.lower_bound, result.sof, result.headline) == (False, None, "15.5 W at 4.50 A")
    voltage, power = result.charts()
    assert voltage.series[0].y == pytest.approx([3.8, 3.7, 3.6, 3.5])
    assert power.series[0].y == pytest.approx([3.8, 7.4, 10.8, 14.0])


@pytest.mark.parametrize("soc", [1.0, 0.8, 0.6, 0.4, 0.2])
def test_the_crossing_is_the_current_that_just_lasts_the_dwell(soc):
    result, _ = tested("sof", cell=make_cell("li-ion", 2.5, soc=soc), rest_s=0, start_a=2, step_a=2, dwell_s=10)
    cell = make_cell("li-ion", 2.5, soc=soc)
    for amps in np.arange(2, result.max_current_a + 1, 2):
        cell.advance(-amps, 10)

    def end_v(amps):
        twin = copy.copy(cell)
        twin.advance(-amps, 10)
        return twin.voltage_v(-amps)

    currents = result.max_current_a + np.linspace(0, 2, 201)
    truth = currents[np.argmin([abs(end_v(amps) - 3.0) for amps in currents])]
    assert result.crossing_current_a == pytest.approx(truth, abs=0.3)  # of a 2 A step


def test_the_last_current_gives_a_lower_bound():
    result = staircase(REFERENCED, end_a=3)
    assert (result.lower_bound, result.ended_by, result.crossing_current_a) == (True, "end_current", None)
    assert result.headline.startswith("SOF at least 54 %")
    assert result.verdict is None  # under the limit, but the cell may reach it


def test_the_loads_own_limit_gives_a_lower_bound():
    _, run = tested("sof", cell=ideal_source(3.9, 0.1), **STAIRS)
    steps = [*run.steps[:2], replace(run.steps[2], ending="limit")]
    result = analyse("sof", LI_ION, STAIRS, run.log, steps)
    assert (result.max_current_a, result.ended_by, result.lower_bound) == (2, "load_limit", True)
    assert result.headline.startswith("15.5 W at 4.50 A (projected)")


def test_a_load_that_falls_a_little_short_at_the_top_is_named():
    _, run = tested("sof", cell=ideal_source(3.9, 0.1), **STAIRS, end_a=4)
    saturated = replace(run.log, current_a=np.maximum(run.log.current_a, -3.85))
    result = analyse("sof", LI_ION, STAIRS, saturated, run.steps)
    assert (result.max_current_a, result.ended_by) == (3.85, "load_limit")


def test_a_cell_that_holds_no_step_has_no_power():
    for cutoff_v in (3.85, 3.95):
        result = staircase(cutoff_v=cutoff_v)
        assert (result.max_power_w, result.lower_bound, result.headline) == (0, False, "No step held")


def test_only_the_same_staircase_is_divided_by_the_reference():
    assert (staircase(REFERENCED).sof, staircase(REFERENCED).verdict) == (pytest.approx(0.7), "pass")
    for other in ({"dwell_s": 2}, {"step_a": 0.5}, {"cutoff_v": 3.4}, {"start_a": 2}):
        result = staircase(REFERENCED, **other)
        assert (result.sof, result.verdict) == (None, None)
        assert "another staircase" in " ".join(describe(result).lines)
    pretend = replace(REFERENCED, sof_reference=replace(REFERENCED.sof_reference, simulated=True))
    assert staircase(pretend).sof is None


def with_reference(cell_type, run):
    return read_result(run.result).as_reference(cell_type, run)


def test_a_run_made_the_reference_reads_100_percent():
    run = read_run_info(SAMPLE)
    assert analyse_file(SAMPLE).sof is None
    assert analyse_file(SAMPLE, cell_type=with_reference(LI_ION, run)).sof == pytest.approx(1)
    with pytest.raises(InputError, match="no peak power"):
        one_step = {"stairs": run.result["stairs"][:1], "crossing_current_a": None}
        with_reference(LI_ION, replace(run, result=run.result | one_step))
    with pytest.raises(InputError, match="completed"):
        with_reference(LI_ION, replace(run, status="stopped"))
    with pytest.raises(InputError, match="tested a li"):
        with_reference(replace(LI_ION, name="other"), run)


@pytest.mark.parametrize(
    ("volts", "ohms", "verdict"), [(3.9, 0.1, "pass"), (3.9, 0.13, "fail"), (2.9, 0.05, "fail"), (3.9, 1.0, "fail")]
)
def test_the_incoming_check(volts, ohms, verdict):
    result, _ = tested("incoming", JUDGED, ideal_source(volts, ohms))
    assert (result.verdict, result.rest_voltage_v) == (verdict, pytest.approx(volts))
    assert result.resistance_ohm == (pytest.approx(ohms) if ohms < 1 else None)


def test_a_timed_discharge_gives_the_closed_form_and_fails_nobody():
    result, _ = tested("discharge", JUDGED, ideal_source(3.9, 0.1), current_a=2, max_s=1800, sample_s=60)
    assert (result.capacity_ah, result.energy_wh) == pytest.approx((1.0, 3.7))
    assert (result.lower_bound, result.soh, result.verdict) == (True, None, None)


@pytest.mark.parametrize(
    ("procedure", "state", "verdict"),
    [
        ("capacity", {"soc": 0.5}, "pass"),
        ("capacity", {"soh": 0.8}, "fail"),
        ("discharge", {"soh": 0.8}, "fail"),
        ("discharge", {"soc": 0.5}, None),
    ],
)
def test_capacity_fails_only_a_cell_that_was_full(procedure, state, verdict):
    assert tested(procedure, JUDGED, make_cell("li-ion", 2.5, **state), sample_s=30)[0].verdict == verdict


def test_pulses_on_a_plain_source_give_its_resistance():
    plan = build_plan("pulse", LI_ION, {"charge_pulse_a": 1, "soc_step": 0.5})
    current_a = np.repeat([planned.step.current_a for planned in plan.steps[1:9]], 10)
    log = Log(np.arange(len(current_a), dtype=float), 3.9 + 0.1 * current_a, current_a)
    pulses = analyse_log(log, "pulse", LI_ION).pulses
    assert [(p.current_a, p.resistance_ohm) for p in pulses] == [(a, pytest.approx(0.1)) for a in (-2.5, -5, 1)]


def test_a_map_works_down_the_range_and_knows_the_capacity(runs):
    result = runs["sof-map"][0]
    soc, power_w = ([getattr(point, key) for point in result.points] for key in ("soc", "max_power_w"))
    assert (soc[0], len(soc)) == (1, 3)
    assert (np.diff(soc) < -0.3).all()
    assert (np.diff(power_w) < 0).all()
    assert result.soh == pytest.approx(0.98, abs=0.02)


def test_a_life_test_follows_the_fade_and_can_stop_early(runs):
    result = runs["life"][0]
    capacities = [cycle.capacity_ah for cycle in result.cycles]
    assert (len(capacities), result.fade) == (3, pytest.approx(1 - capacities[2] / capacities[0]))
    worn, _ = tested("life", cell=make_cell("li-ion", 2.5, soh=0.7), stop_soh=0.8, sample_s=30)
    assert (worn.cycles_done, worn.end_of_life_cycle) == (1, 1)


def test_monitoring_finds_a_drift_under_noise():
    time_s = np.arange(0, 86400, 10.0)
    voltage_v = 4 - 0.003 * time_s / 86400 + np.random.default_rng(0).normal(0, 1e-3, len(time_s))
    assert analyse_log(Log(time_s, voltage_v, 0 * time_s), "monitor", LI_ION).drift_v_per_day == pytest.approx(
        -0.003, rel=0.05
    )


@pytest.mark.parametrize("name", PROCEDURES)
def test_a_result_does_not_depend_on_how_the_log_is_cut_into_blocks(runs, name):
    result, run = runs[name]
    settings = build_plan(name, LI_ION, QUICK.get(name, {})).settings
    blocks = (run.log.rows(slice(start, start + 97)) for start in range(0, len(run.log), 97))
    again = analyse(name, LI_ION, settings, blocks, run.steps)
    assert describe(again) == describe(result)
    assert "nan" not in json.dumps(asdict(again), allow_nan=False) + " ".join(describe(again).lines)


@pytest.mark.parametrize("name", PROCEDURES)
def test_a_run_that_ends_anywhere_has_words_and_no_verdict(runs, name):
    run = runs[name][1]
    settings = build_plan(name, LI_ION, QUICK.get(name, {})).settings
    starts = np.flatnonzero(np.diff(run.log.step))[:6] + 1
    for rows in {0, 1, *starts, *(starts + 1), len(run.log) // 2}:
        log = run.log.rows(slice(rows))
        *done, last = [step for step in run.steps if step.index <= run.log.step[min(rows, len(run.log) - 1)]] or [None]
        steps = [*done, replace(last, end_s=None, ending="")] if last else []
        result = analyse(name, JUDGED, settings, log, steps, status="stopped")
        json.dumps(asdict(result), allow_nan=False)
        result.charts()
        assert (describe(result).headline, result.verdict) == (result.headline, None)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("sof", "max_power_w"), ("sof", "crossing_power_w"), ("sof-map", "capacity_ah"), ("pulse", "resistance_ohm"),
        ("sorting", "soh"), ("capacity", "energy_wh"), ("charge", "capacity_ah"), ("life", "fade"),
        ("resistance", "resistance_ohm"), ("incoming", "rest_voltage_v"),
    ],
)  # fmt: skip
def test_a_bare_log_gives_the_same_result_as_the_run(runs, name, key):
    result, run = runs[name]
    bare = Log(run.log.time_s, run.log.voltage_v, run.log.current_a)
    settings = {"cutoff_v": 3.0} if name.startswith("sof") else {}
    assert getattr(analyse_log(bare, name, LI_ION, settings), key) == pytest.approx(getattr(result, key), rel=3e-3)


def test_a_measured_pulse_test_is_analysed(measured):
    log = read_log(measured / "panasonic-18650pf" / "25degC_hppc_full.csv.gz").log
    result = analyse_log(log, "pulse", replace(LI_ION, capacity_ah=2.9))
    assert len(result.pulses) > 50
    assert 0.025 < result.resistance_ohm < 0.05


def test_a_run_that_did_not_complete_says_why_first():
    run = replace(read_run_info(SAMPLE), status="tripped", reason="The cell got hot.")
    assert describe_run(run).lines[0] == "The cell got hot."
    assert describe_run(replace(run, result={})).headline == "15.5 W at 4.50 A"  # as after a kill


def test_step_and_cycle_tables_add_up_to_the_log(runs):
    run = runs["life"][1]
    for steps in (run.steps, ()):
        summaries = step_summaries(run.log, steps)
        assert sum(row["charge_ah"] for row in step_table(summaries)) == pytest.approx(run.log.net_charge_ah()[-1])
        assert [row["cycle"] for row in cycle_table(summaries)] == [1, 2, 3]
        assert cycle_table(summaries)[2]["efficiency"] == pytest.approx(1, abs=0.02)


def test_dq_dv_finds_a_plateau_under_noise_and_keeps_the_charge():
    charge_ah = np.linspace(0.001, 1.999, 5000)
    voltage_v = 3.3 - 0.02 * np.log(charge_ah / (2 - charge_ah))  # a logistic: 25 Ah/V at 3.3 V
    noise_v = np.random.default_rng(1).normal(0, 1e-3, 5000)
    swing = last_full_half_cycle(Log(3600 * charge_ah, voltage_v + noise_v, np.full(5000, -1.0)))
    volts, slope = dq_dv(swing)
    assert (volts[slope.argmax()], slope.max()) == (pytest.approx(3.3, abs=0.01), pytest.approx(25, rel=0.05))
    assert np.trapezoid(slope, volts) == pytest.approx(1.998, rel=1e-3)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_pause_does_not_cut_a_swing_in_two(sign):
    amps = sign * np.repeat([0, 1, -1, 1, 0, 1, 0], [1, 60, 60, 35, 10, 25, 5]).astype(float)
    log = Log(60.0 * np.arange(len(amps)), 3.5 + 0.01 * np.cumsum(amps), amps)
    swing = last_full_half_cycle(log, charging=sign > 0)
    assert (swing.time_s[0] / 60, swing.time_s[-1] / 60) == (121, 190)


def test_a_pause_or_a_gap_in_another_cyclers_discharge_changes_no_capacity_unsaid(runs):
    result, run = runs["capacity"]
    row = np.flatnonzero(run.log.current_a < 0)[50]
    paused_a = np.where(np.arange(len(run.log)) == row, 0, run.log.current_a)
    paused = analyse_log(Log(run.log.time_s, run.log.voltage_v, paused_a), "capacity", JUDGED)
    assert (paused.capacity_ah, paused.verdict) == (pytest.approx(result.capacity_ah, rel=0.02), "pass")
    later_s = run.log.time_s + 3600 * (np.arange(len(run.log)) >= row)
    gapped = analyse_log(Log(later_s, run.log.voltage_v, run.log.current_a), "capacity", JUDGED)
    assert gapped.soh is None
    assert gapped.caveats[0].figures["capacity_ah"] == pytest.approx((-2.5, 0), abs=0.03)
