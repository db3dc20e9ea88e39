"""The EKF beside filterpy's, and how the fit's and the replay's time grow with the log."""

import math
from dataclasses import replace

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.figures import Figure, best_seconds
from benchmarks.simulated_logs import pulse_test
from cellbench.analysis.live_estimates import LiveEstimator, estimate_log
from cellbench.storage.cell_types import load_cell_type
from estimation.circuit import kernels
from estimation.circuit.compiled import KernelRunner, tables_of
from estimation.circuit.ekf import make_ekf
from estimation.circuit.fit.fit import fit_circuit
from estimation.circuit.fit.segments import Ratings
from estimation.circuit.model import CircuitModel
from estimation.circuit.tracker import first_row
from estimation.log import Floats, Log

OHMS, TAU_S, CAPACITY_AH, NOISE_V = (0.03, 0.01, 0.015), (8.0, 120.0), 3.0, 0.01
CURVE_SOC = np.linspace(-1, 2, 61)
CURVE_V = 3.3 + 0.7 * CURVE_SOC + 0.1 * np.tanh(4 * CURVE_SOC)


def textbook_model() -> CircuitModel:
    """The published two-RC circuit, with constant parameters."""
    two, table = np.ones(2), np.array(OHMS)[:, None, None] * np.ones((3, 2, 2))
    return CircuitModel(
        CAPACITY_AH, CURVE_SOC, CURVE_V, np.array([0.0, 1.0]), np.array([0.0, 40.0]), table, charge_factor=two,
        tau_s=np.array(TAU_S), saturation_v=1e6 * two, lag_s=0 * two, hysteresis_v=0 * two, ocv_v_per_k=0 * two,
        error_v=NOISE_V * two, charge_error_v=0 * two,
    )  # fmt: skip


def uneven_samples(count: int) -> Floats:
    """Rows of time, voltage, current and temperature. The filters are compared with each other, not with a truth."""
    random = np.random.default_rng(0)
    time_s = np.cumsum(random.uniform(0.2, 2.0, count))
    amps = 2 * np.sin(time_s / 600) + random.normal(0, 1, count)
    return np.column_stack([time_s, 3.8 - 0.1 * np.cos(time_s / 600) + 0.04 * amps, amps, np.full(count, 25.0)])


def ours(samples: Floats, compiled: bool = True) -> Floats:
    """SOC and its deviation."""
    model = textbook_model()
    tables, row = tables_of(model, CAPACITY_AH), first_row(model)
    rows = KernelRunner(kernels.preprocess, tables, [0, 9, 99, 9, 0], row, len(row)).run(samples, compiled)
    return make_ekf(tables, 0.6, NOISE_V, fuzzy=False).run(rows, compiled)[:, :2]


def filterpys(samples: Floats) -> Floats:
    """The same by equations 4, 5, 12 and 13 of Fadeev et al. (2020), with v1 and v2 themselves as states."""
    peer = ExtendedKalmanFilter(dim_x=3, dim_z=1, dim_u=1)
    peer.x, peer.P, peer.R = np.array([0.6, 0.0, 0.0]), np.diag([0.16, 1.0, 1.0]), np.array([[NOISE_V**2]])
    slopes, noise = np.diff(CURVE_V) / np.diff(CURVE_SOC), np.diag([4e-8, 1.6e-7, 1.6e-7])

    def jacobian(x: Floats) -> Floats:
        return np.array([[slopes[CURVE_SOC.searchsorted(x[0], "right") - 1], 1.0, 1.0]])

    def voltage(x: Floats, amps: float) -> float:
        return np.interp(x[0], CURVE_SOC, CURVE_V) + x[1] + x[2] + OHMS[0] * amps

    results, last_s = [], samples[0, 0]
    for time_s, volts, amps, _ in samples.tolist():
        dt, last_s = time_s - last_s, time_s
        a, b = (math.exp(-dt / tau_s) for tau_s in TAU_S)
        peer.F, peer.Q = np.diag([1.0, a, b]), noise * dt
        peer.B = np.array([dt / 3600 / CAPACITY_AH, OHMS[1] * (1 - a), OHMS[2] * (1 - b)])
        peer.predict(amps)
        peer.update(np.array([volts]), jacobian, voltage, hx_args=amps)
        results.append((peer.x[0], math.sqrt(peer.P[0, 0])))
    return np.array(results)


def finer(log: Log, times: int) -> Log:
    """The same test, sampled so many times as often."""
    at = np.arange(1, times * (len(log) - 1) + 1) / times
    time_s, voltage_v = (np.interp(at, np.arange(len(log)), values) for values in (log.time_s, log.voltage_v))
    return replace(log.rows(np.ceil(at).astype(int)), time_s=time_s, voltage_v=voltage_v)


def measure() -> list[Figure]:
    samples, cell_type = uneven_samples(100_000), load_cell_type("li-ion-18650")
    difference = float(np.abs(ours(samples[:5000]) - filterpys(samples[:5000])).max())
    ratio = best_seconds(lambda: filterpys(samples), 1) / best_seconds(lambda: ours(samples))
    ratings = Ratings(cell_type.capacity_ah, cell_type.min_voltage_v, cell_type.max_voltage_v)
    logs = [finer(pulse_test(cell_type), times) for times in (5, 50)]
    fits = [best_seconds(lambda log=log: fit_circuit([log], [""], ratings), 1) for log in logs]  # type: ignore[misc]
    replays = [best_seconds(lambda log=log: estimate_log(log, cell_type), 2) for log in logs]  # type: ignore[misc]
    live, rows = LiveEstimator(cell_type), np.column_stack([logs[0].time_s, logs[0].voltage_v, logs[0].current_a])
    live_s = best_seconds(lambda: [live.update(*row) for row in rows[:5000].tolist()], 1) / 5000
    return [
        Figure("largest difference from filterpy's EKF", difference, at_most=1e-9),
        Figure("EKF's replay of 100,000 rows against filterpy's", ratio, "times as fast", at_least=20),
        Figure(f"fit of {len(logs[1]):,} rows against a tenth", fits[1] / fits[0], "times as long", at_most=11),
        Figure("their replay against a tenth", replays[1] / replays[0], "times as long", at_most=11),
        Figure("all estimates, replayed", 1e6 * replays[1] / len(logs[1]), "µs a row"),
        Figure("all estimates, live", 1e6 * live_s, "µs a sample"),
    ]
