"""The learned SOF on a measured cell: 10 s power from the Panasonic 18650PF pulse tests (Kollmeyer 2018)."""

from itertools import pairwise

import numpy as np

from benchmarks.figures import Figure
from benchmarks.measured import measured_dir
from cellbench.storage.importing.read import read_log
from cellbench.training.sof import samples_of
from cellbench.training.sof_points import SofPoint
from estimation.log import Log
from estimation.sof.training import relative_errors, train_sof

CUTOFF_V = 3.2
CAPACITY_AH = 2.9
INPUTS = ("soc", "temperature_c")


def whole_pulses(log: Log) -> list[tuple[int, int]]:
    """The row before each discharge pulse that lasted its 10 s, and its last row."""
    edges = np.diff((log.current_a < -1.2).astype(int))
    pulses = zip(np.flatnonzero(edges > 0).tolist(), np.flatnonzero(edges < 0).tolist(), strict=False)
    return [(before, end) for before, end in pulses if abs(log.time_s[end] - log.time_s[before + 1] - 10) < 0.7]


def pulse_powers(log: Log) -> list[SofPoint]:
    """A sample for each set of rising 10 s pulses in which two pulses end on either side of the cut-off."""
    assert log.counter_ah is not None and log.temperature_c is not None
    points = []
    for (_, weak), (before, strong) in pairwise(whole_pulses(log)):
        volts, amps = log.voltage_v[[strong, weak]], -log.current_a[[strong, weak]]
        if amps[0] > amps[1] and volts[0] <= CUTOFF_V < volts[1]:
            soc = 1 + (log.counter_ah[before] - log.counter_ah[0]) / CAPACITY_AH
            power_w = CUTOFF_V * float(np.interp(CUTOFF_V, volts, amps))
            points.append(SofPoint("", float(soc), temperature_c=float(log.temperature_c[before]), power_w=power_w))
    return points


def measure() -> list[Figure]:
    files = [measured_dir() / "panasonic-18650pf" / f"{celsius}degC_hppc_full.csv.gz" for celsius in (25, 10, 0)]
    points = [point for path in files for point in pulse_powers(read_log(path).log)]
    samples = samples_of(points, max(point.power_w for point in points))
    figures = [Figure("Pulse sets", len(samples)), Figure("Of these, above an SOF of 0.2", int(sum(samples.sof > 0.2)))]
    for name, tuned in (("Tuned", True), ("Untuned", False)):
        unseen = np.empty(len(samples))
        for left_out in np.eye(len(samples), dtype=bool):
            model = train_sof(samples.rows(~left_out), INPUTS, tuned).model
            unseen[left_out] = model.predict_many(samples.rows(left_out).columns)
        errors = relative_errors(unseen, samples.sof)
        labels = {"mean": "mean error", "max": "largest error", "unanswered": "no rule fires"}
        figures += [Figure(f"{name}, {labels[key]}", 100 * value, "%") for key, value in errors.items()]
    return figures
