import copy
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from benchmarks.simulated_logs import recorder
from benchmarks.soc_cases import PANASONIC, measured_log, power_errors, soc_figures
from cellbench.analysis import live_estimates
from cellbench.analysis.earlier_runs import EarlierRuns
from cellbench.analysis.learned_models import published_sof
from cellbench.analysis.live_estimates import LiveEstimator, estimate_log
from cellbench.storage.model_files import preset_path, read_model, write_model
from estimation.errors import InputError
from support.circuits import driven, shipped
from support.learning import true_sof, true_voltage_v

LI_ION = shipped("li-ion-18650")
SAMPLES = Path(__file__).parents[2] / "samples" / "v1"


def one_by_one(estimator, log):
    rows = zip(log.time_s, log.voltage_v, log.current_a, log.temperature_c, strict=True)
    return np.array([list(estimator.update(*row).values()) for row in rows]).T


@pytest.mark.parametrize("method", ["auto", "coulomb", "fuzzy-ekf"])
def test_live_and_a_compiled_replay_give_the_same_numbers(method, monkeypatch):
    monkeypatch.setattr(live_estimates, "COMPILE_FROM_ROWS", 0)
    monkeypatch.setattr(live_estimates, "_CHUNK_ROWS", 97)
    log = driven(seconds=900)[0].log()
    estimator, replayed = LiveEstimator(LI_ION, method, 0.9), estimate_log(log, LI_ION, method, 0.9)
    np.testing.assert_allclose(one_by_one(estimator, log), list(replayed.columns.values()), atol=1e-9)
    assert estimator.summary()["soh"] == pytest.approx(replayed.summary["soh"])


def test_a_live_run_loads_neither_numba_nor_scipy():
    code = (
        "import sys; from cellbench.analysis.live_estimates import *; from cellbench.storage.cell_types import *;"
        "LiveEstimator(load_cell_type('li-ion-18650')).update(0, 4, 0); print({'numba', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"


def true_peak_a(cell, sign, limit_v, horizon_s):
    low, high = 0.0, 100.0
    for _ in range(30):
        trial, amps = copy.copy(cell), (low + high) / 2
        trial.advance(sign * amps, horizon_s)
        low, high = (amps, high) if sign * (limit_v - trial.voltage_v(sign * amps)) > 0 else (low, amps)
    return low


@pytest.mark.parametrize(("soh", "horizon_s"), [(1.0, 10), (1.0, 60), (0.85, 10)])
def test_peak_power_is_what_the_cell_then_gives(soh, horizon_s):
    bench, _ = driven(seconds=900, sample_s=2, soh=soh, seed=1)
    settings = {"cutoff_v": "3,2", "charge_limit_v": 4.05, "horizon_s": horizon_s}
    last = {name: x[-1] for name, x in estimate_log(bench.log(), LI_ION, settings=settings).columns.items()}
    assert last["peak_power_w"] == pytest.approx(3.2 * true_peak_a(bench.cell, -1, 3.2, horizon_s), rel=0.05)
    assert last["peak_charge_current_a"] == pytest.approx(true_peak_a(bench.cell, 1, 4.05, horizon_s), rel=0.08)


def test_a_new_full_cell_has_an_sof_of_one_within_its_current_limit():
    estimator = LiveEstimator(LI_ION, settings={"max_discharge_a": 5})
    first = estimator.update(0, recorder(LI_ION).cell.voltage_v(0), 0, 25)
    assert first["sof"] == pytest.approx(1, abs=0.01)
    assert first["peak_current_a"] == 5
    assert estimator.sources()["sof_source"] == "circuit model of a simulated cell"


def test_the_published_sof_has_a_column_of_its_own_and_is_the_readout_only_by_choice():
    log = driven(seconds=60)[0].log()
    usual, chosen = estimate_log(log, LI_ION), estimate_log(log, LI_ION, model=preset_path("wang-2019-sof"))
    assert usual.columns["sof_published"][0] == pytest.approx(0.7933, abs=0.002)
    assert usual.columns["sof"][0] > 0.95
    assert chosen.columns["sof"] == pytest.approx(usual.columns["sof_published"])
    assert published_sof().file.title in chosen.summary["sof_source"]


def test_a_type_without_a_model_counts_from_its_first_empty():
    bare, bench = replace(LI_ION, circuit=None), recorder(LI_ION, soc=0.3)
    bench.hold(-1.0)
    empty = len(bench)
    bench.hold(1.25, 3600)
    estimates = estimate_log(bench.log(), bare)
    assert np.isnan(estimates.columns["soc"][: empty - 5]).all() and np.isnan(estimates.columns["sof"]).all()
    assert estimates.summary["soc"] == pytest.approx(0.5, abs=0.01)
    assert "no fitted model" in estimates.summary["notes"][0] and estimates.summary["sof_source"] == "unavailable"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "magic"}, "no method"),
        ({"method": "anfis"}, "train soc"),
        ({"method": "ekf", "cell_type": replace(LI_ION, circuit=None)}, "needs a fitted model"),
        ({"start_soc": 60}, "as a fraction"),
        ({"settings": {"cutof_v": "3"}}, "no setting"),
        ({"settings": {"cutoff_v": "1"}}, "from 2.5 to 4.2"),
        ({"settings": {"horizon_s": "soon"}}, "horizon_s"),
    ],
)
def test_what_cannot_be_estimated_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        LiveEstimator(**{"cell_type": LI_ION} | arguments)


def test_capacity_is_carried_to_the_next_run_of_the_same_cell(cli):
    command = ["run", "discharge", "--cell", "li-ion-18650", "--id", "A7", "--sim", "--json", "--set", "sample_s=20"]
    first, second = (cli(*command).json["result"]["estimates"] for _ in range(2))
    assert (first["capacity_events"], second["capacity_events"]) == (1, 2)
    assert second["soh_std"] < first["soh_std"]
    assert EarlierRuns("A7", LI_ION, simulated=True).capacity().ah == second["capacity_ah"]
    assert EarlierRuns("A7", LI_ION, simulated=False).capacity() is None
    assert EarlierRuns("A8", LI_ION, simulated=True).capacity() is None


def test_the_shipped_panasonic_model_on_measured_runs(measured):
    cell_type = replace(PANASONIC, circuit=shipped("panasonic-18650pf").circuit)
    figures = soc_figures(cell_type, measured_log(PANASONIC.name, "10degC_us06").rows(slice(2500)), "auto")
    assert figures["wrong start"] < 0.7 and figures["joined"] < 1.8 and figures["outside the band"] < 15
    assert power_errors(cell_type, measured_log(PANASONIC.name, "10degC_hppc_full").rows(slice(30_000))).mean() < 3


def with_sample_model(kind, folder, **changes):
    """The Li-ion type with one of the sample models, as if trained for it."""
    file = replace(read_model(SAMPLES / f"model-{kind}.json"), cell_type=LI_ION.name, **changes)
    write_model(folder / "model.json", file)
    return replace(LI_ION, models={kind: folder / "model.json"})


@pytest.mark.parametrize(
    ("circuit_simulated", "learned_simulated", "source"),
    [
        (False, False, "circuit model"),
        (True, False, "learned fuzzy model"),
        (True, True, "circuit model of a simulated cell"),
        (None, True, "learned fuzzy model of a simulated cell"),
    ],
)
def test_the_sof_comes_from_the_best_source_and_names_it(tmp_path, circuit_simulated, learned_simulated, source):
    circuit = None if circuit_simulated is None else replace(LI_ION.circuit, simulated=circuit_simulated)
    cell_type = replace(with_sample_model("sof", tmp_path, simulated=learned_simulated), circuit=circuit)
    estimator = LiveEstimator(cell_type, "coulomb", 0.5)
    sof = estimator.update(0, 3.73, 0, 25)["sof"]
    assert estimator.sources()["sof_source"] == source
    assert (sof == pytest.approx(true_sof(0.5, 1.0), abs=0.005)) == source.startswith("learned")
    estimator.update(1, 3.73, 0, 50)
    assert any("temperature is outside" in note for note in estimator.notes) == source.startswith("learned")


def test_anfis_runs_beside_the_filter_and_says_when_it_is_out_of_range(tmp_path):
    estimator = LiveEstimator(with_sample_model("soc", tmp_path))
    assert estimator.update(0, true_voltage_v(0.6, -2.5), -2.5, 25)["soc_anfis"] == pytest.approx(0.6, abs=0.03)
    estimator.update(1, 3.0, -19.0, 25)
    assert any("current is outside" in note for note in estimator.notes)


def test_a_lost_model_file_does_not_stop_a_run(tmp_path):
    estimator = LiveEstimator(replace(LI_ION, models={"sof": tmp_path / "gone.json"}))
    assert "SOF model is not used" in estimator.notes[0]
    assert estimator.update(0, 4.19, 0)["sof"] > 0.95


def test_a_cell_of_another_type_gets_a_warning():
    log = driven("zinc-silver-75ah", seconds=300)[0].log()
    notes = estimate_log(log, LI_ION).summary["notes"]
    assert "Check the cell type" in notes[-1]
    assert "Check the cell type" not in estimate_log(driven(seconds=300)[0].log(), LI_ION).summary["notes"][-1]


def test_the_bounds_of_the_peak_power_leave_soc_alone():
    bench = recorder(LI_ION, soc=0.6)
    bench.hold(-1, 20, 1)
    bench.hold(-11 * LI_ION.capacity_ah, 3, 1)
    bench.hold(0, 7200, 60)
    bench.hold(0.05, 300)  # a trickle at `charge_limit_v` would pass for the end of a charge
    log = bench.log()
    settings = {"charge_limit_v": log.voltage_v[-1], "max_discharge_a": 1, "max_charge_a": 1}
    usual, bounded = (estimate_log(log, LI_ION, settings=x).columns["soc"] for x in ({}, settings))
    assert bounded == pytest.approx(usual)


def test_soc_is_carried_to_the_next_run_and_is_less_certain_with_time(cli):
    command = ["run", "discharge", "--cell", "zinc-silver-75ah", "--id", "Z1", "--sim", "--json"]
    command += ["--set", "sample_s=120", "--set", "max_s=10800"]
    first = cli(*command).json["result"]["estimates"]
    zinc = shipped("zinc-silver-75ah")
    now, later = (EarlierRuns("Z1", zinc, True).soc(datetime.now(UTC) + timedelta(days)) for days in (0, 60))
    assert now.soc == first["soc"] and later.soc < now.soc and later.std > now.std
    assert EarlierRuns("Z1", zinc, True).soc(datetime.now(UTC) + timedelta(400)) is None
    second = cli(*command, "--sim-soc", "0.64").json["result"]["estimates"]
    assert second["soc"] == pytest.approx(0.28, abs=0.04) and second["soc_std"] < 0.08


def test_a_run_with_unmeasured_charge_teaches_no_capacity_and_the_summary_is_the_last_row():
    bench = recorder(LI_ION, soh=0.8)
    bench.hold(0, 60)
    bench.hold(-2.5, sample_s=20)
    estimator = LiveEstimator(LI_ION)
    assert estimator.replay(bench.log())["soh"][-1] == estimator.summary()["soh"]
    doubted = estimator.summary(unmeasured_charge=True)
    assert doubted["soh"] is None and "capacity_ah" not in doubted
