"""A cell's capacity checks from its runs or from another cycler's log, with the features of Liu et al. (2024)."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from cellbench.analysis.step_detection import recognise_steps
from cellbench.analysis.summaries import summarise_steps
from cellbench.formatting import counted
from cellbench.procedures.results import read_result
from cellbench.storage.cell_types import CellType
from cellbench.storage.importing.recording import Recording
from cellbench.storage.run_records import RunInfo
from cellbench.storage.runs import read_log_blocks
from estimation.anfis.checks import Checks
from estimation.errors import InputError
from estimation.log import Floats, Log
from estimation.progress import Progress, no_progress

_RESTING_C = 0.002  # as a C-rate; less is a meter's offset
_NOISE = 0.005  # of the mean; a smaller scatter is the meter's, and says nothing of the use
_QUANTITIES = (("discharge current", "A"), ("charge current", "A"), ("temperature", "degC"))
_USUAL_RANK = 3  # the limits of a log are the voltages that so many cycles reach; one may have overshot
_NEAR_FULL, _NEAR_EMPTY = 0.04, 0.1  # of the span between them
_SAME_RATE = 0.15


def checks_from_runs(runs: Sequence[RunInfo], progress: Progress = no_progress) -> Checks:
    """A check is a whole discharge from full, or a cycle of a life test. Every run counts towards the use between.

    Time starts with the first run. The runs must be of one cell; their samples are read in bounded memory.
    """
    runs = sorted(runs, key=lambda run: run.header.started)
    starts_s, end_s = [], 0.0
    for run in runs:  # a simulated run lasts longer than its wall-clock time
        starts_s.append(max((run.header.started - runs[0].header.started).total_seconds(), end_s))
        end_s = starts_s[-1] + run.duration_s
    found = [(start_s + at_s, ah) for run, start_s in zip(runs, starts_s, strict=True) for at_s, ah in _checks_in(run)]
    use = _UsageTotals(*np.reshape(found, (-1, 2)).T)
    for number, (run, start_s) in enumerate(zip(runs, starts_s, strict=True)):
        last_s = None
        for log in read_log_blocks(run.path) if found else ():
            progress(number / len(runs), f"Reading {run.path.name}")
            if len(log):
                use.add(log, start_s, last_s)
                last_s = log.time_s[-1]
    return use.checks(runs[0].header.cell_id)


def checks_from_log(recording: Recording, cell_type: CellType | None = None) -> tuple[Checks, list[str]]:
    """A check is a discharge from the log's upper voltage limit to its lower one, at the commonest current of those.

    The sentences say what was taken for a check. Raises `InputError` if nothing can be, or it does not suit the type.
    """
    name, (ends_s, amounts_ah, currents_a, tops_v, bottoms_v) = recording.path.name, _discharges(recording.log).T
    none = InputError(f"{name} holds no discharge from full to empty. Give logs of cycling, or a table of checks.")
    if not len(ends_s):
        raise none
    top_v, bottom_v = np.sort(tops_v)[-_USUAL_RANK:][0], np.sort(bottoms_v)[:_USUAL_RANK][-1]
    span_v = top_v - bottom_v
    whole = (tops_v >= top_v - _NEAR_FULL * span_v) & (bottoms_v <= bottom_v + _NEAR_EMPTY * span_v)
    if not whole.any():
        raise none
    # Capacity depends on the current, so checks at another one would look like fade.
    rates = np.sort(currents_a[whole])
    alike = np.searchsorted(rates, (1 + _SAME_RATE) * rates, "right") - np.arange(len(rates))
    lowest_a = rates[alike.argmax()]
    kept = whole & (currents_a >= lowest_a) & (currents_a <= (1 + _SAME_RATE) * lowest_a)
    if cell_type and not 0.5 <= amounts_ah[kept].max() / cell_type.capacity_ah <= 1.5:
        raise InputError(
            f"The deepest discharges in {name} move {amounts_ah[kept].max():.3g} Ah, and a {cell_type.name} holds "
            f"{cell_type.capacity_ah:g} Ah. Give logs with discharges from full to empty, and check the cell type."
        )
    notes = [f"Discharges from {top_v:.1f} to {bottom_v:.1f} V are used as capacity checks."]
    if others := int(whole.sum() - kept.sum()):
        notes.append(
            f"{name}: the checks are those at {np.median(currents_a[kept]):.3g} A, which leaves out "
            f"{counted(others, 'whole discharge')} at other currents."
        )
    start_s = float(recording.log.time_s[0])
    use = _UsageTotals(ends_s[kept] - start_s, amounts_ah[kept])
    use.add(recording.log, -start_s)
    return use.checks(recording.cell_id), notes


def _discharges(log: Log) -> Floats:
    """A row for each period from one charge to the next: its end, charge, mean current, top and bottom voltage."""
    log, records = recognise_steps(log)
    moving = (step for step in summarise_steps([log], records) if step.role != "rest")
    rows, charged_v = [], 0.0
    for role, group in groupby(moving, key=lambda step: step.role):
        steps = list(group)
        if role == "charge":
            charged_v = max(step.max_v for step in steps)
        elif seconds := sum(step.flowing_s for step in steps):
            amount_ah, top_v = sum(step.discharge_ah for step in steps), max(charged_v, steps[0].before_v)
            rows.append((steps[-1].end_s, amount_ah, 3600 * amount_ah / seconds, top_v, min(s.min_v for s in steps)))
    return np.reshape(rows, (-1, 5))


def _checks_in(run: RunInfo) -> list[tuple[float, float]]:
    """When each check ended, and its capacity."""
    ends_s = {step.cycle: step.end_s for step in run.steps if step.role == "discharge" and step.end_s is not None}
    return [
        (ends_s[cycle], ah) for cycle, ah in read_result(run.result).full_capacities_ah().items() if cycle in ends_s
    ]


class _UsageTotals:
    """Sums over time for the interval before each check; a last bin takes what comes after them all."""

    def __init__(self, ends_s: Floats, capacity_ah: Floats) -> None:
        self._ends_s, self._capacity_ah, bins = ends_s, capacity_ah, len(ends_s) + 1
        self._sums = np.zeros((len(_QUANTITIES), 3, bins))
        self._coldest_c, self._hottest_c = np.full((2, bins), np.nan)

    def add(self, log: Log, start_s: float, last_s: float | None = None) -> None:
        """A block of a file whose time 0 is at `start_s`. `last_s` is the time of the sample before the block."""
        seconds = np.diff(log.time_s, prepend=log.time_s[0] if last_s is None else last_s)
        current_a = np.where(np.abs(log.current_a) < _RESTING_C * self._capacity_ah[0], 0.0, log.current_a)
        temperature_c = np.full(len(log), np.nan) if log.temperature_c is None else log.temperature_c
        bins = np.searchsorted(self._ends_s, start_s + log.time_s - 1e-6)
        parts = ((-current_a, current_a < 0), (current_a, current_a > 0), (temperature_c, np.isfinite(temperature_c)))
        for sums, (values, rows) in zip(self._sums, parts, strict=True):
            for power, total in enumerate(sums):
                total += np.bincount(bins[rows], seconds[rows] * values[rows] ** power, len(total))
        np.fmin.at(self._coldest_c, bins, temperature_c)
        np.fmax.at(self._hottest_c, bins, temperature_c)

    def checks(self, cell: str) -> Checks:
        discharged_ah = self._sums[0, 1, :-1].cumsum() / 3600
        return Checks(cell, self._ends_s / 3600, discharged_ah, self._capacity_ah, self._features())

    def _features(self) -> dict[str, Floats]:
        """NaN where an interval had no such current, or no thermometer."""
        found = {}
        for (name, unit), (seconds, first, second) in zip(_QUANTITIES, self._sums[:, :, :-1], strict=True):
            seconds = np.where(seconds > 0, seconds, np.nan)
            mean = found[f"Mean {name} / {unit}"] = first / seconds
            variance = second / seconds - mean**2
            found[f"Variance of {name} / {unit}²"] = np.where(variance < (_NOISE * mean) ** 2, 0.0, variance)
        return found | {"Temperature range / K": (self._hottest_c - self._coldest_c)[:-1]}
