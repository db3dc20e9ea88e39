import re
from dataclasses import replace

import pytest

from benchmarks.end_times import Case, looks_of
from cellbench.analysis.cell_state import CellState, CellStateTracker
from cellbench.control.request import RunRequest, Simulation
from cellbench.procedures.catalogue import build_plan
from cellbench.procedures.forecast import Place, forecast, forecast_for_cell
from cellbench.procedures.step_forecast import Done
from cellbench.runner.dry_run import dry_run
from cellbench.runner.session import run
from cellbench.runner.simulated_cell import cell_of_type
from cellbench.storage.cell_types import load_cell_type
from cellbench.storage.paths import runs_dir
from estimation.circuit.capacity import Capacity
from estimation.log import Sample
from support.recorded import finished_run
from support.running import Stage, procedure_file, until

LI_ION, ZINC_SILVER = load_cell_type("li-ion-18650"), load_cell_type("zinc-silver-75ah")


def known(soc, capacity_ah, **more):
    return CellState(soc, 0.005, Capacity(capacity_ah, 0.005 * capacity_ah, 1), **more)


def test_a_capacity_test_of_a_nearly_empty_cell_includes_its_charge():
    plan, cell = build_plan("capacity", LI_ION, {"sample_s": 60}), cell_of_type(LI_ION, 0.1)
    found = forecast_for_cell(plan, rest_v=cell.voltage_v(0.0))
    assert found.total_s == pytest.approx(dry_run(plan, cell).log.duration_s, rel=0.05)
    assert found.step_s[0] > 1.8 * 3600
    assert "not been measured" in found.uncertain
    assert re.fullmatch(r"about 3\.\d h \([\d.]+ to 4\.\d h\)", found.text)


def test_a_worn_cells_earlier_run_shortens_the_forecast():
    plan, cell = build_plan("discharge", LI_ION, {"sample_s": 30}), cell_of_type(LI_ION, 0.9, soh=0.7)
    estimates = {"capacity_ah": 1.73, "capacity_std_ah": 0.02, "capacity_events": 1}
    finished_run(runs_dir() / "a.h5", result={"estimates": estimates}, cell_type={"name": LI_ION.name})
    new, worn = (forecast_for_cell(plan, name, rest_v=cell.voltage_v(0.0)) for name in ("another", "A1"))
    true_s = dry_run(plan, cell).log.duration_s
    assert worn.total_s == pytest.approx(true_s, rel=0.05)
    assert new.total_s > 1.3 * true_s and new.uncertain


def test_an_untested_cell_is_taken_to_be_like_the_last_few_but_stays_uncertain():
    plan, cell = build_plan("discharge", LI_ION, {"sample_s": 30}), cell_of_type(LI_ION, 0.9, soh=0.7)
    for name, capacity_ah in (("A", 1.65), ("B", 0.4), ("C", 1.8), ("D", 1.85)):
        estimates = {"capacity_ah": capacity_ah, "capacity_std_ah": 0.02, "capacity_events": 1}
        header = {"cell_id": name, "cell_type": {"name": LI_ION.name}}
        finished_run(runs_dir() / f"{name}.h5", result={"estimates": estimates}, **header)
    found, new = (forecast_for_cell(plan, "E", simulated, cell.voltage_v(0.0)) for simulated in (False, True))
    assert found.total_s == pytest.approx(dry_run(plan, cell).log.duration_s, rel=0.05)
    assert "not been measured" in found.uncertain and found.high_s > new.total_s > 1.3 * found.total_s


def test_a_lead_acid_charge_has_its_long_taper_and_says_that_it_is_uncertain():
    looks = looks_of(Case("charge", "lead-acid-12v", 0.3, known=True, settings={"sample_s": 60}), 8)
    assert abs(looks[1].error) < 0.1 and "last phase" in looks[1].found.uncertain
    assert looks[1].found.low_s < looks[1].left_s < looks[1].found.high_s and all(k.found.uncertain for k in looks[:-1])


def test_a_voltage_on_a_plateau_gives_a_range_that_holds_the_truth():
    plan = build_plan("discharge", ZINC_SILVER)
    found = forecast_for_cell(plan, rest_v=cell_of_type(ZINC_SILVER, 0.3).voltage_v(0.0))
    assert "SOC is not known" in found.uncertain
    assert found.low_s < 0.3 * 74 / 9 * 3600 < found.high_s


@pytest.mark.parametrize(
    "case",
    [
        Case("sorting", "zinc-silver-75ah", 0.6, settings={"sample_s": 600}),
        Case("charge", "li-ion-18650", 0.3, settings={"sample_s": 60}),
    ],
)
def test_the_forecast_stays_within_a_tenth_of_the_tests_length(case):
    looks = looks_of(case, 8)
    assert max(abs(look.found.total_s - look.left_s) for look in looks[1:]) < 0.1 * looks[0].left_s
    assert not any(look.misleads for look in looks)


def test_ends_on_time_charge_and_energy_count_what_is_done(tmp_path):
    steps = procedure_file(
        tmp_path,
        {"kind": "discharge", "current_a": 2, "until_ah": 0.5},
        {"kind": "rest", "until_s": 100},
        {"kind": "discharge-power", "power_w": 5, "until_wh": 1},
    )
    plan = build_plan(steps, LI_ION)
    found = forecast(plan, known(0.9, 2.5), Place(0, Done(450, 0.25)))
    assert (found.step_s, found.uncertain) == (pytest.approx([450, 100, 720], rel=0.01), "")
    resting = forecast(plan, known(0.7, 2.5), Place(1, Done(30)))
    assert resting.step_s[:2] == [0, 70]


def test_a_life_test_ends_when_the_fading_cell_reaches_its_stop():
    plan = build_plan("life", ZINC_SILVER, {"cycles": 200, "stop_soh": 0.8})
    found = forecast(plan, known(0.0, 75, fade=0.01, fade_std=0.004))
    last = max(planned.cycle for planned, lasts_s in zip(plan.steps, found.step_s, strict=True) if lasts_s)
    assert last == pytest.approx(20, abs=2)
    assert "loses capacity" in found.uncertain


def test_a_wait_for_the_operator_and_a_type_without_a_model_are_said(tmp_path):
    steps = procedure_file(tmp_path, {"kind": "pause", "message": "Weigh it"}, {"kind": "rest", "until_s": 60})
    found = forecast_for_cell(build_plan(steps, LI_ION))
    assert (found.text, "waits for you" in found.uncertain) == ("about 60 s", True)
    bare = forecast(build_plan("discharge", replace(LI_ION, circuit=None)), known(0.5, 2.5))
    assert (bare.total_s, bare.uncertain) == (pytest.approx(1800), "The cell type has no fitted model.")


def test_the_time_constant_of_a_taper_and_the_fade_are_learnt_from_the_run():
    tracker = CellStateTracker(LI_ION)
    for time_s in range(0, 2000, 10):
        tracker.update(Sample(4.2, 2.0 ** (min(1000 - time_s, 0) / 300), time_s=time_s), {})
    assert tracker.state.taper_s == pytest.approx(300 / 0.6931, rel=0.05)
    tracker = CellStateTracker(ZINC_SILVER)
    for half in range(40):
        soh = 1 - 0.002 * half / 2
        sample = Sample(1.6, (-1) ** half * soh * ZINC_SILVER.circuit.capacity_ah, time_s=3600 * half)
        tracker.update(sample, {"soh": soh, "soh_std": 0.01})
    assert tracker.state.fade == pytest.approx(0.002, rel=0.25)


def test_a_run_publishes_its_forecast(monkeypatch, tmp_path):
    stage, states = Stage(monkeypatch, tmp_path), []
    stage.estimating = True

    def hold_until_published(_):
        until(lambda: states and (states[-1].remaining_s and states[-1].elapsed_s >= 60))
        stage.control.stop()

    stage._cues = [(70, hold_until_published)]
    run(RunRequest("capacity", LI_ION.name, "A", simulation=Simulation(soc=0.1, seed=1)), states.append)
    state = next(each for each in reversed(states) if each.status == "running")
    assert state.remaining_s == pytest.approx(3.75 * 3600, rel=0.1)
    assert state.remaining_range_s[0] < state.remaining_s < state.remaining_range_s[1] and state.end_uncertain
    assert state.fraction < 0.01
