from dataclasses import replace

import numpy as np
import pytest

from benchmarks.simulated_logs import recorder
from cellbench.analysis import live_estimates
from cellbench.analysis.live_estimates import estimate_log
from support.circuits import driven, shipped

LI_ION = shipped("li-ion-18650")


def notes(estimates):
    return " ".join(estimates.summary["notes"])


def one_step(name, amps, soh=1.0):
    bench = recorder(shipped(name), soh=soh)
    bench.hold(0, 10, 1)
    bench.hold(-amps, 60, 1)
    return bench.log()


def test_ordinary_samples_raise_no_warning():
    bench = recorder(LI_ION)
    for _ in range(40):
        bench.hold(-10, 10, 10)
        bench.hold(0, 40, 10)
    bench.hold(0, 7200, 3600)
    assert len(estimate_log(bench.log(), LI_ION).summary["notes"]) == 1  # that the model is of a simulated cell


def test_resistance_growth_needs_a_step_that_is_large_beside_the_models_error():
    zinc = shipped("zinc-silver-75ah")
    assert np.isnan(estimate_log(one_step(zinc.name, 9), zinc).columns["resistance_growth"]).all()
    assert estimate_log(one_step(zinc.name, 72), zinc).summary["resistance_growth"] == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    ("celsius", "words"), [(np.nan, "25 °C is assumed"), (298, "25 °C is assumed"), (-30, "far outside")]
)
def test_an_unknown_or_unfitted_temperature_is_not_taken_for_resistance_growth(celsius, words):
    log = one_step(LI_ION.name, 5)
    estimates = estimate_log(replace(log, temperature_c=np.full(len(log), float(celsius))), LI_ION)
    assert words in notes(estimates) and estimates.summary["resistance_growth"] is None


def test_without_a_temperature_a_model_fitted_mostly_in_the_cold_assumes_a_room():
    cell_type, log = shipped("panasonic-18650pf"), one_step(LI_ION.name, 5)
    assert cell_type.circuit.reference_c < 15
    unknown, room = (
        estimate_log(replace(log, temperature_c=x), cell_type, "coulomb", 1.0) for x in (None, np.full(len(log), 25.0))
    )
    assert unknown.columns["model_voltage_v"] == pytest.approx(room.columns["model_voltage_v"])


@pytest.mark.parametrize("circuit", [LI_ION.circuit, None])
def test_a_gap_under_load_gets_a_warning(circuit):
    log = one_step(LI_ION.name, 2.5)
    log = replace(log, time_s=log.time_s + 3600 * (log.time_s > 40))
    assert "long gap" in notes(estimate_log(log, replace(LI_ION, circuit=circuit), "coulomb", 1.0))


def test_a_current_sampled_too_seldom_gives_no_soh_however_the_rows_arrive(monkeypatch):
    log = driven(seconds=3600, sample_s=30)[0].log().rows(slice(None, None, 4))
    whole = estimate_log(log, LI_ION)
    assert "faster than it is sampled" in notes(whole)
    assert whole.summary["soh"] is None and np.isnan(whole.columns["soh"][-1])
    monkeypatch.setattr(live_estimates, "_CHUNK_ROWS", 1)
    np.testing.assert_array_equal(estimate_log(log, LI_ION).columns["soh"], whole.columns["soh"])


def test_a_type_without_a_model_does_not_count_an_overflowed_current():
    log = one_step(LI_ION.name, 5)
    log.current_a[30] = 9.9e37
    soc = estimate_log(log, replace(LI_ION, circuit=None), "auto", 1.0).summary["soc"]
    assert soc == pytest.approx(1 - 5 / 60 / LI_ION.capacity_ah)
