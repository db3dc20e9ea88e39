"""Training on run files and other cyclers' logs, and a cell's history."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from cellbench.analysis.learned_models import load_sof, model_in
from cellbench.storage.cell_types import SofReference, load_cell_type
from cellbench.storage.importing.read import read_log
from cellbench.storage.paths import runs_dir
from cellbench.storage.runs import open_run, read_run_info
from cellbench.training.fade_checks import checks_from_log, checks_from_runs
from cellbench.training.history import cell_history
from cellbench.training.sof import against_own_power
from cellbench.training.sof_points import SofPoint
from cellbench.training.train import assign_model, train_model
from estimation.errors import Cancelled, InputError
from instruments.emulator.cell import make_cell
from support.learning import CELL, life_test, simulated_run, sof_map, write_rows

ZINC = replace(CELL, name="zinc", chemistry="zinc-silver", min_voltage_v=1.0, max_voltage_v=2.05, end_of_life_soh=0.85)
ZINC = replace(ZINC, discharge_a=0.5, charge_a=0.5)


def zinc_life(folder, current_a, cycles):
    cell = make_cell("zinc-silver", 2.5)
    return life_test(
        folder / f"{current_a}.h5",
        f"Z{current_a}x{cycles}",
        cell,
        cycles,
        cell_type=ZINC,
        discharge_a=current_a,
        sample_s=300,
    )


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maps")
    return [sof_map(folder / f"{soh}.h5", f"L{soh}", make_cell("li-ion", 2.5, soh=soh)) for soh in (1, 0.9, 0.8)]


@pytest.fixture(scope="module")
def lives(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lives")
    return [zinc_life(folder, current_a, 22) for current_a in (0.4, 0.6, 0.8)]


def test_sof_maps_teach_the_power_that_another_cell_then_gives(maps, tmp_path):
    file = train_model("sof", maps).file
    assert (file.cell_type, file.simulated, file.validation.left_out) == ("made-up", True, "3 cells, left out in turn")
    model = model_in(file, tmp_path)
    assert model.inputs == ("soc", "soh")
    assert model.predict(1, 1).value > 0.95
    other = make_cell("li-ion", 2.5, soh=0.85, soc=0.6)
    measured = read_run_info(simulated_run(tmp_path / "one.h5", "sof", "other", other, rest_s=10)).result
    assert model.predict(0.6, 0.84).value * model.reference_w == pytest.approx(measured["crossing_power_w"], rel=0.04)


def test_the_types_reference_is_used_only_if_its_staircase_is_the_same(maps):
    settings = read_run_info(maps[0]).header.settings
    reference = SofReference(50.0, *(settings[key] for key in ("start_a", "step_a", "dwell_s", "cutoff_v")), "", True)
    quick = {"method": "published"}
    assert train_model("sof", maps, replace(CELL, sof_reference=reference), quick).file.model["reference_w"] == 50
    trained = train_model("sof", maps, replace(CELL, sof_reference=replace(reference, dwell_s=30)), quick)
    assert trained.file.model["reference_w"] == read_run_info(maps[0]).result["points"][0]["crossing_power_w"]
    assert "another staircase" in trained.warnings[0]


def test_cells_that_were_followed_from_new_are_set_against_their_own_power():
    points = [SofPoint(cell, 1, soh, power_w=new_w * soh) for cell, new_w in (("a", 40), ("b", 50)) for soh in (1, 0.8)]
    assert [point.sof for point in against_own_power(points)] == pytest.approx([1, 0.8, 1, 0.8])
    assert against_own_power(points[1:]) is None


def test_a_few_samples_without_an_soh_do_not_take_it_from_the_others(maps, tmp_path):
    table = write_rows(tmp_path / "more.csv", [["Cell", "SOC", "Power / W"], ["young", 0.5, 25], ["young", 0.9, 38]])
    trained = train_model("sof", [*maps, table], settings={"method": "published"})
    assert model_in(trained.file, tmp_path).inputs == ("soc", "soh")
    assert trained.warnings == ["Samples without a known SOH are left out: those of young."]


def test_runs_that_do_not_belong_together_are_refused(maps, lives, tmp_path):
    other = sof_map(tmp_path / "other.h5", "X", make_cell("li-ion", 2.5), dwell_s=2, soc_step=0.5)
    with pytest.raises(InputError, match="another staircase"):
        train_model("sof", [maps[0], other])
    with pytest.raises(InputError, match="tested a zinc, not a made-up"):
        train_model("sof", [maps[0], lives[0]])
    with pytest.raises(InputError, match="is a life test"):
        train_model("sof", lives)


def test_training_can_be_cancelled(maps):
    def cancel(fraction, doing):
        if fraction > 0.2:
            raise Cancelled

    with pytest.raises(Cancelled):
        train_model("sof", maps, progress=cancel)


def test_an_assigned_model_stays_with_its_type_under_a_new_name_but_serves_no_other(maps):
    path = assign_model(train_model("sof", maps, CELL, {"method": "published"}).file, CELL)
    saved = load_cell_type(CELL.name)
    assert load_sof(saved.models["sof"], replace(saved, name="renamed")).file.cell_type == CELL.name
    with pytest.raises(InputError, match='trained for the cell type "made-up"'):
        load_sof(path, ZINC)


def test_the_features_of_an_interval_are_those_of_its_samples(lives):
    run = open_run(lives[1])
    checks, log = checks_from_runs([run]), run.log
    assert checks.capacity_ah == pytest.approx([cycle["capacity_ah"] for cycle in run.result["cycles"]])
    assert np.diff(checks.throughput_ah) == pytest.approx(checks.capacity_ah[1:], rel=1e-6)
    rows = (log.time_s > checks.elapsed_h[2] * 3600 + 0.01) & (log.time_s <= checks.elapsed_h[3] * 3600 + 0.01)
    seconds, amps, celsius = log.intervals_s()[rows], log.current_a[rows], log.temperature_c[rows]
    charging = seconds * (amps > 0)
    expected = [
        0.6,
        0.0,
        np.average(amps, weights=charging),
        float(np.cov(amps, aweights=charging, ddof=0)),
        np.average(celsius, weights=seconds),
        float(np.cov(celsius, aweights=seconds, ddof=0)),
        np.ptp(celsius),
    ]
    assert [column[3] for column in checks.usage.values()] == pytest.approx(expected, abs=1e-6)


def exported(run_path, folder):
    """As another cycler would write it: no steps, a noisy current, and columns that a table might have too."""
    log, labels = open_run(run_path).log, ["Time (min)", "Voltage (V)", "Current (mA)", "Temp (C)", "SOC", "Power (W)"]
    milliamps = 1000 * log.current_a + np.random.default_rng(0).normal(0, 0.1, len(log))
    columns = (
        log.time_s / 60,
        log.voltage_v,
        milliamps,
        log.temperature_c,
        0 * log.time_s,
        log.voltage_v * log.current_a,
    )
    return write_rows(folder / f"cell {run_path.stem} log.csv", [labels, *np.column_stack(columns).round(6).tolist()])


def test_another_cyclers_maps_give_the_sof_model_that_the_runs_do(maps, tmp_path):
    logs = [exported(path, tmp_path) for path in maps]
    trained = train_model("sof", logs, CELL)
    theirs, ours = model_in(trained.file, tmp_path), model_in(train_model("sof", maps).file, tmp_path)
    settings = read_run_info(maps[0]).header.settings
    assert f"assumed to be {settings['cutoff_v']:g} V" in " ".join(trained.warnings)
    assert (theirs.reference_w, theirs.horizon_s) == pytest.approx((ours.reference_w, settings["dwell_s"]), rel=0.01)
    for soc, soh in ((0.9, 1), (0.5, 0.85), (0.25, 0.8)):
        assert theirs.predict(soc, soh).value == pytest.approx(ours.predict(soc, soh).value, rel=0.02)
    reference = SofReference(50.0, *(settings[key] for key in ("start_a", "step_a", "dwell_s", "cutoff_v")))
    quick = {"method": "published"}
    assert train_model("sof", logs, replace(CELL, sof_reference=reference), quick).file.model["reference_w"] == 50


def test_logs_that_cannot_be_learned_from_are_refused(maps, lives, tmp_path):
    staircases, cycling = exported(maps[0], tmp_path), exported(lives[0], tmp_path)
    slower = exported(sof_map(tmp_path / "slow.h5", "X", make_cell("li-ion", 2.5), dwell_s=30, soc_step=0.5), tmp_path)
    for kind, paths, cell_type, cause in [
        ("sof", [staircases], None, "Give the cell type"),
        ("sof", [cycling], ZINC, "holds no staircase"),
        ("sof", [staircases, slower], CELL, "another staircase"),
        ("sof", [staircases], replace(CELL, capacity_ah=25), "Check the cell type"),
        ("sof", [staircases, maps[1]], CELL, "cannot be mixed"),
        ("fade", [cycling], replace(ZINC, capacity_ah=25), "check the cell type"),
        ("fade", [cycling, shutil.copy(cycling, tmp_path / "copy.csv")], None, "and found 1"),
    ]:
        with pytest.raises(InputError, match=cause):
            train_model(kind, paths, cell_type)


def test_another_cyclers_life_tests_give_the_checks_that_the_runs_do(lives, tmp_path):
    logs = [exported(path, tmp_path) for path in lives]
    theirs, ours = checks_from_log(read_log(logs[0]))[0], checks_from_runs([read_run_info(lives[0])])
    assert theirs.capacity_ah == pytest.approx(ours.capacity_ah, rel=1e-3)
    for name in ("elapsed_h", "throughput_ah"):
        assert np.diff(getattr(theirs, name)) == pytest.approx(np.diff(getattr(ours, name)), rel=1e-3)
    assert train_model("fade", logs).file.validation.left_out == "3 cells, left out in turn"


def test_only_whole_discharges_at_the_usual_current_are_checks(tmp_path):
    rows, soc = [(0.0, 3.0, 0.0)], 0.0
    whole, shallow, fast, half_charged = (1, 0, 1), (1, 0.5, 1), (1, 0, 3), (0.6, 0, 1)
    for number, (high, low, amps) in enumerate([whole, shallow, whole, fast, half_charged, whole, whole, shallow]):
        for target, current_a in ((high, 1), ((high + low) / 2, -amps), ((high + low) / 2, 0), (low, -amps)):
            seconds = 3600 * (1 - 0.01 * number) * (target - soc) / current_a / 20 if current_a else 30
            for level in np.linspace(soc, target, 21)[1:]:
                rows.append((rows[-1][0] + seconds, 3 + 1.2 * level + 0.005 * current_a, current_a))
            soc = target
    path = write_rows(tmp_path / "mixed.csv", [["Test Time / s", "Voltage / V", "Current / A"], *rows])
    checks, notes = checks_from_log(read_log(path))
    assert checks.capacity_ah == pytest.approx([1, 0.98, 0.95, 0.94])
    assert checks.throughput_ah[1] == pytest.approx(1 + 0.99 / 2 + 0.98)
    assert "leaves out 1 whole discharge" in notes[1]


def test_a_history_predicts_when_the_cell_really_reaches_its_end_of_life(lives, tmp_path):
    whole = checks_from_runs([read_run_info(zinc_life(tmp_path, 0.5, 22))])
    assert whole.capacity_ah[-1] < 0.85 * 2.5 < whole.capacity_ah[6]
    zinc_life(runs_dir(), 0.5, 6)
    assert "has no fade model" in cell_history("z0.5x6").notes[0]
    assign_model(train_model("fade", lives).file, ZINC)
    history = cell_history("z0.5x6")
    early, likely, late = history.forecast.end_h
    assert early < likely < late
    assert likely == pytest.approx(np.interp(-0.85 * 2.5, -whole.capacity_ah, whole.elapsed_h), rel=0.1)
    assert history.simulated and "End of life after about" in history.headline


def test_separate_capacity_tests_make_one_history_and_a_copy_counts_once():
    assert cell_history("A").headline == "There is no run of A."
    for number, soh in enumerate((1.0, 0.9, 0.7)):
        cell = make_cell("li-ion", 2.5, soh=soh, soc=0.9)
        path = simulated_run(runs_dir() / f"{number}.h5", "capacity", "A", cell, sample_s=30)
    shutil.copy(path, runs_dir() / "copy.h5")
    history = cell_history("A")
    assert history.checks.capacity_ah == pytest.approx([2.5, 2.25, 1.75], rel=0.04)
    assert np.all(np.diff(history.checks.elapsed_h) > 1)
    assert "has reached its end of life" in history.headline
