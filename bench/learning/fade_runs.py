"""A cell's capacity checks from its runs, with the features of Liu et al. (2024) for each interval between them."""

from collections.abc import Sequence

import numpy as np

from estimation.anfis.checks import Checks
from estimation.log import Floats
from estimation.progress import Progress, no_progress
from storage.run_records import RunInfo
from storage.runs import read_log_blocks

_RESTING_C = 0.002  # as a C-rate; less is a meter's offset
_NOISE = 0.005  # of the mean; a smaller scatter is the meter's, and says nothing of the use
_QUANTITIES = (("discharge current", "A"), ("charge current", "A"), ("temperature", "degC"))
_CHECKING = ("capacity", "sorting", "discharge")


def checks_from_runs(runs: Sequence[RunInfo], progress: Progress = no_progress) -> Checks:
    """A check is a whole discharge from full, or a cycle of a life test. Every run counts towards the use between.

    Time starts with the first run. The runs must be of one cell; their samples are read in bounded memory.
    """
    runs = sorted(runs, key=lambda run: run.header.started)
    starts_s, end_s = [], 0.0
    for run in runs:  # a simulated run lasts longer than the clock on the wall says
        starts_s.append(max((run.header.started - runs[0].header.started).total_seconds(), end_s))
        end_s = starts_s[-1] + run.duration_s
    found = [(start_s + at_s, ah) for run, start_s in zip(runs, starts_s, strict=True) for at_s, ah in _checks_in(run)]
    times_s, capacity_ah = np.reshape(found, (-1, 2)).T
    use = _Use(times_s)
    for number, (run, start_s) in enumerate(zip(runs, starts_s, strict=True)):
        last_s = None
        for log in read_log_blocks(run.path) if found else ():
            progress(number / len(runs), f"Reading {run.path.name}")
            if len(log):
                seconds = np.diff(log.time_s, prepend=log.time_s[0] if last_s is None else last_s)
                resting = np.abs(log.current_a) < _RESTING_C * capacity_ah[0]
                temperature_c = np.full(len(log), np.nan) if log.temperature_c is None else log.temperature_c
                use.add(start_s + log.time_s, seconds, np.where(resting, 0.0, log.current_a), temperature_c)
                last_s = log.time_s[-1]
    return Checks(runs[0].header.cell_id, times_s / 3600, use.discharged_ah().cumsum(), capacity_ah, use.features())


def _checks_in(run: RunInfo) -> list[tuple[float, float]]:
    """When each check ended, and its capacity."""
    ends_s = {step.cycle: step.end_s for step in run.steps if step.role == "discharge" and step.end_s is not None}
    if run.header.procedure == "life":
        return [(ends_s[each["cycle"]], each["capacity_ah"]) for each in run.result.get("cycles", [])]
    if run.header.procedure in _CHECKING and run.result.get("soh") and ends_s:
        return [(max(ends_s.values()), run.result["capacity_ah"])]
    return []


class _Use:
    """Sums over time for the interval before each check; a last bin takes what comes after them all."""

    def __init__(self, ends_s: Floats) -> None:
        self._ends_s, bins = ends_s, len(ends_s) + 1
        self._sums = np.zeros((len(_QUANTITIES), 3, bins))
        self._coldest_c, self._hottest_c = np.full((2, bins), np.nan)

    def add(self, time_s: Floats, seconds: Floats, current_a: Floats, temperature_c: Floats) -> None:
        bins = np.searchsorted(self._ends_s, time_s - 1e-6)
        parts = ((-current_a, current_a < 0), (current_a, current_a > 0), (temperature_c, np.isfinite(temperature_c)))
        for sums, (values, rows) in zip(self._sums, parts, strict=True):
            for power, total in enumerate(sums):
                total += np.bincount(bins[rows], seconds[rows] * values[rows] ** power, len(total))
        np.fmin.at(self._coldest_c, bins, temperature_c)
        np.fmax.at(self._hottest_c, bins, temperature_c)

    def discharged_ah(self) -> Floats:
        return self._sums[0, 1, :-1] / 3600

    def features(self) -> dict[str, Floats]:
        """NaN where an interval had no such current, or no thermometer."""
        found = {}
        for (name, unit), (seconds, first, second) in zip(_QUANTITIES, self._sums[:, :, :-1], strict=True):
            seconds = np.where(seconds > 0, seconds, np.nan)
            mean = found[f"Mean {name} / {unit}"] = first / seconds
            variance = second / seconds - mean**2
            found[f"Variance of {name} / {unit}²"] = np.where(variance < (_NOISE * mean) ** 2, 0.0, variance)
        return found | {"Temperature range / K": (self._hottest_c - self._coldest_c)[:-1]}
