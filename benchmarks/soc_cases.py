"""The measured cases on which SOC and peak power are judged, and how each is scored."""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.measured import measured_dir
from cellbench.analysis.live_estimates import estimate_log
from cellbench.storage.cell_types import CellType
from cellbench.storage.importing.read import read_log
from cellbench.training.circuit import fit_cell_type
from estimation.log import Floats, Log

PANASONIC = CellType("panasonic-18650pf", "li-ion", 2.9, 2.5, 4.2, 30, 10)
A123 = CellType("a123-lfp", "lfp", 2.06, 1.9, 3.65, 30, 10)
SIX = tuple(f"{celsius}degC_{test}" for test in ("hppc_full", "cycle_1") for celsius in (25, 10, 0))
WARM = ("25degC_us06", "25degC_hwfet_a", "25degC_la92", "25degC_nn")
COLD = ("10degC_us06", "10degC_hwfet", "10degC_la92", "0degC_us06", "0degC_hwfet", "0degC_udds")
LFP = tuple(f"{c}degC_{test}" for c in (5, 45) for test in ("ocv_s1_discharge", "ocv_s3_charge", "dyn_s1_drive"))


@dataclass(frozen=True)
class Case:
    """The type is named after its data set's folder. `limits` are for the `auto` method."""

    name: str
    cell_type: CellType
    fit: tuple[str, ...]
    test: tuple[str, ...]
    limits: Mapping[str, float]


def _limits(voltage_mv: float, wrong_start: float, joined: float, offset: float, band: float) -> dict[str, float]:
    errors = {"wrong start": wrong_start, "joined": joined, "offset": offset}
    return errors | {"outside the band": 15, "band": band, "voltage": voltage_mv}


SOC_CASES = (
    Case("Panasonic 25 °C, pulse test only", PANASONIC, SIX[:1], WARM, _limits(20, 1.0, 1.5, 1.2, 5)),
    Case("Panasonic 25 °C", PANASONIC, SIX, WARM, _limits(14, 0.6, 1.0, 0.9, 4)),
    Case("Panasonic 10 and 0 °C", PANASONIC, SIX, COLD, _limits(28, 0.7, 1.8, 1.2, 6)),
    Case("A123 LFP, unseen temperature", A123, LFP, ("25degC_dyn_s1_drive",), _limits(np.inf, 1.5, 8, np.inf, 20)),
)
POWER_CASES = (
    Case("fitted pulse test", PANASONIC, SIX, ("10degC_hppc_full",), {"mean": 3, "worst": 10}),
    Case("unseen temperature", PANASONIC, SIX[::3] + SIX[2::3], ("10degC_hppc_full",), {"mean": 9, "worst": 20}),
)


@functools.cache
def measured_log(folder: str, name: str) -> Log:
    return read_log(measured_dir() / folder / f"{name}.csv.gz").log


_fitted: dict[tuple[str, ...], CellType] = {}


def fitted(case: Case) -> CellType:
    if case.fit not in _fitted:
        paths = [measured_dir() / case.cell_type.name / f"{name}.csv.gz" for name in case.fit]
        _fitted[case.fit] = fit_cell_type(paths, case.cell_type).cell_type
    return _fitted[case.fit]


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def soc_figures(cell_type: CellType, log: Log, method: str) -> dict[str, float]:
    """Against the tester's counter, in percent of the rated capacity; the open-loop voltage error in mV."""
    assert cell_type.circuit and log.counter_ah is not None
    capacity_ah, figures, outside, bands = cell_type.circuit.capacity_ah, {}, [], []
    truth, percent = 1 + log.counter_ah / capacity_ah, 100 * capacity_ah / cell_type.capacity_ah
    log = replace(log, counter_ah=None)
    trials = {  # the log, its first row, what the method is told, and how long it may take to settle
        "wrong start": (log, 0, 0.6, 300),
        "joined": (log, int(0.4 * len(log)), None, 600),
        "offset": (replace(log, current_a=log.current_a + 0.01 * cell_type.capacity_ah), 0, 1.0, 300),
    }
    for name, (whole, first, start_soc, settle_s) in trials.items():
        given = whole.rows(slice(first, None))
        columns = estimate_log(given, cell_type, method, start_soc).columns
        scored = given.time_s - given.time_s[0] >= settle_s
        error, band = percent * np.abs(columns["soc"] - truth[first:])[scored], 2 * percent * columns["soc_std"][scored]
        figures[name] = rms(error)
        outside.append(100 * np.mean(error > band))
        bands.append(band.mean())
    figures |= {"outside the band": float(np.mean(outside)), "band": float(np.mean(bands))}
    if method == "auto":
        model_v = estimate_log(log, cell_type, "coulomb", 1.0).columns["model_voltage_v"]
        figures["voltage"] = 1000 * rms(model_v - log.voltage_v)
    return figures


def power_errors(cell_type: CellType, log: Log, cutoff_v: float = 3.2) -> Floats:
    """In percent, wherever one 10 s pulse ends above the cut-off and the next, larger one below it.

    The measured power is interpolated between the two. The prediction is that of the row before the second.
    """
    predicted_w = estimate_log(log, cell_type, settings={"cutoff_v": cutoff_v}).columns["peak_power_w"]
    edges = np.diff((log.current_a < -0.4 * cell_type.capacity_ah).astype(int))
    pulses = zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0), strict=False)
    whole = [(before, end) for before, end in pulses if 9.5 < log.time_s[end] - log.time_s[before + 1] < 11]
    errors = []
    for (_, small), (before, large) in itertools.pairwise(whole):
        volts, amps = log.voltage_v[[large, small]], -log.current_a[[large, small]]
        if amps[0] > amps[1] and volts[0] <= cutoff_v < volts[1]:
            errors.append(100 * abs(predicted_w[before] / (cutoff_v * np.interp(cutoff_v, volts, amps)) - 1))
    return np.array(errors)
