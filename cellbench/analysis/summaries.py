"""A run boiled down to one summary per step and per cycle, block by block, so that its length does not matter."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from cellbench.storage.run_records import StepRecord
from estimation.log import Floats, Log

_TRACE_ROWS = 128


@dataclass
class StepSummary:
    """What one step measured. A step starts at the last sample before it, whose readings are `before_v`, `before_a`.

    Charge and energy are magnitudes. `net_before_ah` is the charge put in from the run's start to the step's.
    A step that was over before it began has no `rows`. What was not measured is NaN.
    """

    record: StepRecord
    rows: int = 0
    start_s: float = math.nan
    end_s: float = math.nan
    before_v: float = math.nan
    before_a: float = 0.0
    first_v: float = math.nan
    first_a: float = math.nan
    end_v: float = math.nan
    end_a: float = math.nan
    min_v: float = math.nan
    max_v: float = math.nan
    first_c: float = math.nan
    max_c: float = math.nan
    charge_ah: float = 0.0
    discharge_ah: float = 0.0
    charge_wh: float = 0.0
    discharge_wh: float = 0.0
    net_before_ah: float = 0.0
    flowing_s: float = 0.0
    """Its time with a current, which leaves out pauses."""
    trace: Floats = field(default_factory=lambda: np.empty((0, 2)), repr=False)
    """Of a stair only: rows of time since its start and voltage, thinned."""
    sums: Floats = field(default_factory=lambda: np.zeros(4), repr=False)
    """Of t, v, t² and t·v, with t from the step's start."""

    @property
    def role(self) -> str:
        return self.record.role

    @property
    def ending(self) -> str:
        return self.record.ending

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s if self.rows else 0.0

    @property
    def net_ah(self) -> float:
        return self.charge_ah - self.discharge_ah

    @property
    def mean_a(self) -> float:
        return 3600 * self.net_ah / self.flowing_s if self.flowing_s else 0.0

    @property
    def mean_v(self) -> float:
        return float(self.sums[1] / self.rows) if self.rows else math.nan

    @property
    def slope_v_per_s(self) -> float:
        """Of the least-squares line through the voltage."""
        t, v, tt, tv = self.sums.tolist()
        spread = self.rows * tt - t * t
        return (self.rows * tv - t * v) / spread if self.rows > 2 and spread > 0 else math.nan


@dataclass(frozen=True)
class CycleSummary:
    """Charge and energy are magnitudes. `finished`: its last discharge reached its end voltage."""

    cycle: int
    charge_ah: float
    discharge_ah: float
    charge_wh: float
    discharge_wh: float
    finished: bool

    @property
    def efficiency(self) -> float:
        """Charge out over charge in."""
        return self.discharge_ah / self.charge_ah if self.charge_ah else math.nan


def summarise_steps(blocks: Iterable[Log], records: Sequence[StepRecord]) -> list[StepSummary]:
    """One summary per record, from the run's samples in one or more blocks. Their `step` is a record's index."""
    summaries = {record.index: StepSummary(record) for record in records}
    last: tuple[float, float, float] | None = None
    net_ah = 0.0
    for log in blocks:
        if not len(log):
            continue
        last = last or (float(log.time_s[0]), float(log.voltage_v[0]), float(log.current_a[0]))
        net_ah = _add_block(summaries, log, last, net_ah)
        last = (float(log.time_s[-1]), float(log.voltage_v[-1]), float(log.current_a[-1]))
    for before, summary in zip([None, *summaries.values()], summaries.values(), strict=False):
        if before and not summary.rows:
            summary.start_s = summary.end_s = before.end_s
            summary.before_v = summary.end_v = before.end_v
            summary.net_before_ah = before.net_before_ah + before.net_ah
    return list(summaries.values())


def summarise_cycles(steps: Sequence[StepSummary]) -> list[CycleSummary]:
    """Rests, and the steps that only empty the cell first or take it to storage, are left out."""
    cycles = []
    counted = (step for step in steps if step.role not in ("rest", "empty", "storage"))
    for cycle, group in groupby(counted, key=lambda step: step.record.cycle):
        own = list(group)
        in_ah, out_ah, in_wh, out_wh = np.sum(
            [(step.charge_ah, step.discharge_ah, step.charge_wh, step.discharge_wh) for step in own], axis=0
        ).tolist()
        endings = [step.ending for step in own if step.net_ah < 0]
        cycles.append(CycleSummary(cycle, in_ah, out_ah, in_wh, out_wh, finished=endings[-1:] == ["voltage"]))
    return cycles


def _add_block(summaries: dict[int, StepSummary], log: Log, last: tuple[float, float, float], net_ah: float) -> float:
    index = np.zeros(len(log), np.int64) if log.step is None else log.step
    starts = np.flatnonzero(np.diff(index, prepend=index[0] - 1))
    ends = np.append(starts[1:], len(log))
    time_s, voltage_v, current_a = (
        np.append(before, values)
        for before, values in zip(last, (log.time_s, log.voltage_v, log.current_a), strict=True)
    )  # so row k of the block is k + 1 here, and k is the sample before it
    moved_ah = np.diff(time_s) * log.current_a / 3600
    taken, given = np.maximum(moved_ah, 0), np.maximum(-moved_ah, 0)
    temperature_c = np.full(len(log), np.nan) if log.temperature_c is None else log.temperature_c
    totals = [np.add.reduceat(each, starts) for each in (taken, given, taken * log.voltage_v, given * log.voltage_v)]
    lows, highs = np.minimum.reduceat(log.voltage_v, starts), np.maximum.reduceat(log.voltage_v, starts)
    flowing_s = np.add.reduceat(np.diff(time_s) * (log.current_a != 0), starts)
    warmest = np.fmax.reduceat(temperature_c, starts)
    for k, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        in_ah, out_ah, in_wh, out_wh = (float(total[k]) for total in totals)
        if step := summaries.get(int(index[start])):
            if not step.rows:
                step.start_s, step.before_v, step.before_a = (float(x[start]) for x in (time_s, voltage_v, current_a))
                step.first_v, step.first_a = float(voltage_v[start + 1]), float(current_a[start + 1])
                step.first_c, step.net_before_ah = float(temperature_c[start]), net_ah
            step.rows, step.flowing_s = step.rows + end - start, step.flowing_s + float(flowing_s[k])
            step.end_s, step.end_v, step.end_a = (float(x[end]) for x in (time_s, voltage_v, current_a))
            step.min_v, step.max_v = float(np.fmin(step.min_v, lows[k])), float(np.fmax(step.max_v, highs[k]))
            step.max_c = float(np.fmax(step.max_c, warmest[k]))
            step.charge_ah, step.discharge_ah = step.charge_ah + in_ah, step.discharge_ah + out_ah
            step.charge_wh, step.discharge_wh = step.charge_wh + in_wh, step.discharge_wh + out_wh
            _add_voltages(step, log.time_s[start:end] - step.start_s, log.voltage_v[start:end])
        net_ah += in_ah - out_ah
    return net_ah


def _add_voltages(step: StepSummary, time_s: Floats, voltage_v: Floats) -> None:
    step.sums += (time_s.sum(), voltage_v.sum(), time_s @ time_s, time_s @ voltage_v)
    if step.role == "stair":
        trace = np.concatenate([step.trace, np.column_stack([time_s, voltage_v])])
        step.trace = trace[np.linspace(0, len(trace) - 1, min(len(trace), _TRACE_ROWS)).round().astype(int)]
