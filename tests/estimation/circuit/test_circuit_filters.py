from dataclasses import replace

import numpy as np
import pytest

from benchmarks.simulated_logs import recorder
from benchmarks.soc_simulated import zinc_silver_errors
from benchmarks.soc_speed import filterpys, ours, uneven_samples
from cellbench.analysis.live_estimates import estimate_log
from estimation.circuit.capacity import Capacity, life_left
from estimation.circuit.ekf import noise_controller
from support.circuits import driven, shipped

LI_ION = shipped("li-ion-18650")


def errors(log, truth, method="auto", start_soc=None, cell_type=LI_ION):
    columns = estimate_log(log, cell_type, method, start_soc).columns
    return np.abs(columns["soc"] - truth), 2 * columns["soc_std"]


def test_the_ekf_is_filterpys():
    samples = uneven_samples(400)
    assert np.abs(ours(samples, compiled=False) - filterpys(samples)).max() < 1e-9


def test_the_noise_controller_gives_the_papers_factors():
    factors = [noise_controller().infer(x) for x in (-1, -0.75, -0.3, 0, 0.1, 0.5, 1)]
    assert factors == pytest.approx([1.5, 1.375, 1.1452, 1, 0.9397, 0.75, 0.5], abs=1e-4)


def test_the_fuzzy_step_widens_the_band_when_the_voltage_is_noisy():
    bench, truth = driven()
    log = replace(bench.log(), voltage_v=np.random.default_rng(0).normal(bench.log().voltage_v, 0.05))
    plain, fuzzy = (errors(log, truth, method, 0.9)[1][-1] for method in ("ekf", "fuzzy-ekf"))
    assert fuzzy > 1.5 * plain


@pytest.mark.parametrize(("method", "limit"), [("auto", 0.005), ("ekf", 0.02), ("fuzzy-ekf", 0.02)])
def test_a_wrong_start_is_corrected(method, limit):
    bench, truth = driven()
    assert errors(bench.log(), truth, method, 0.6)[0][-100:].max() < limit


def test_counting_keeps_its_start_and_runs_the_model_open_loop():
    bench, truth = driven()
    assert errors(bench.log(), truth - 0.2, "coulomb", 0.8)[0].max() < 1e-12
    model_v = estimate_log(bench.log(), LI_ION, "coulomb", 1.0).columns["model_voltage_v"]
    assert np.abs(model_v - bench.log().voltage_v).max() < 0.02


def test_a_resting_cell_is_read_at_once_and_a_working_one_with_a_wide_band():
    bench, truth = driven(soc=0.7, seconds=900)
    error, band = errors(bench.log(), truth)
    assert error[6] < 0.01
    joined_error, joined_band = errors(bench.log().rows(slice(80, None)), truth[80:])
    assert joined_band[0] > 2 * band[6] and (joined_error < joined_band).all()
    assert joined_error[-1] < 0.02


def test_a_sensor_offset_is_learned():
    bench, truth = driven(seconds=30)
    for _ in range(30):
        bench.hold(-1.0, 200, 20)
        bench.hold(0, 600, 20)
    log = bench.log()
    truth = 1 + log.net_charge_ah() / LI_ION.circuit.capacity_ah
    drifting = replace(log, current_a=log.current_a + 0.025)
    assert errors(drifting, truth, "coulomb", 1.0)[0][-1] > 0.06
    assert errors(drifting, truth, "auto", 1.0)[0][-1] < 0.015


@pytest.mark.parametrize("method", ["auto", "ekf", "fuzzy-ekf"])
def test_outliers_repeated_stamps_and_no_temperature_are_survived(method):
    bench, truth = driven()
    rows = np.sort([*range(len(truth)), 40, 40, 90])
    log = replace(bench.log().rows(rows), temperature_c=None)
    log.voltage_v[[0, 60, 120, 150]] = 0.0, 9.9e37, np.nan, 3.0
    log.current_a[100] = 9.9e37
    assert log.current_a[150] == log.current_a[149]
    error, band = errors(log, truth[rows], method)
    assert np.isfinite(error).all() and np.isfinite(band).all()
    assert error[-50:].max() < (0.01 if method == "auto" else 0.04)


def test_charge_that_went_unlogged_in_a_gap_is_found_again():
    bench, _ = driven(seconds=300)
    bench.hold(0, 300)
    before = len(bench)
    bench.hold(-2.5, 1500)
    bench.hold(0, 1200)
    after = len(bench)
    bench.hold(0, 300)
    rows = np.r_[:before, after : len(bench)]
    assert errors(bench.log().rows(rows), bench.true_soc()[rows])[0][-1] < 0.015


def test_another_zinc_silver_cell_from_full_and_from_mid_plateau():
    counted, own, band, outside = zinc_silver_errors(seed=2)
    assert counted < 2 and own < 2
    assert band > 15 and outside == 0


def test_on_a_plateau_the_band_is_wide_until_the_cell_is_full():
    cell_type = shipped("zinc-silver-75ah")
    bench = recorder(cell_type, soc=0.6, seed=3)
    bench.charge(5.0)
    columns = estimate_log(bench.log().rows(slice(None, None, 2)), cell_type).columns
    soc, band, truth = columns["soc"], 2 * columns["soc_std"], bench.true_soc()[::2]
    assert band[100] > 0.2 and band[-1] < 0.03 and soc[-1] > 0.99
    assert soc[truth < 0.86].max() < 0.92  # the spike at the change of plateau is not full


def test_the_capacity_filter_weighs_by_variance():
    known = Capacity(4.0, 0.3).updated(4.1, 0.4, walk_ah=0.0)
    assert (known.ah, known.std_ah, known.events) == pytest.approx((4.036, 0.24, 1))


def test_life_left_is_the_papers_table():
    assert life_left(np.array([4.4, 3.81, 3.3, 3.0]) / 4.4) == pytest.approx([1, 0.47, 0, 0], abs=0.007)


def test_an_aged_cell_shows_its_capacity_and_its_resistance():
    bench, _ = driven(soh=0.8, seconds=1500)
    bench.hold(-2.5)
    bench.hold(0, 600)
    estimates = estimate_log(bench.log(), LI_ION)
    summary = estimates.summary
    assert np.isnan(estimates.columns["soh"][:20]).all()
    assert summary["soh"] == pytest.approx(0.8, abs=0.012)
    assert summary["life_left"] == pytest.approx(0.2, abs=0.05)
    assert summary["resistance_growth"] == pytest.approx(0.3, abs=0.1)
    assert summary["soc"] < 0.03


def test_the_capacity_does_not_confirm_itself():
    bench, _ = driven(seconds=1500)
    bench.hold(-2.5)
    wrong = Capacity(0.7 * LI_ION.circuit.capacity_ah, 0.02, 3)
    assert estimate_log(bench.log(), LI_ION, "coulomb", 1.0, capacity=wrong).summary["soh"] > 0.95
