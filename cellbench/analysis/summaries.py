"""A run boiled down to one summary per step and per cycle, block by block, so that its length does not matter."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from cellbench.analysis.waits import recovered_ah
from cellbench.storage.run_records import Event, StepRecord
from estimation.log import Floats, Log

_TRACE_ROWS = 128
_TAIL_V = 0.01  # enough to stand out from the noise


@dataclass(eq=False)
class StepSummary:
    """What one step measured. A step starts at the last sample before it, whose readings are `before_v`, `before_a`.

    Charge and energy are magnitudes. `net_before_ah` is the charge put in from the run's start to the step's.
    A step that was over before it began has no `rows`. What was not measured is NaN.
    """

    record: StepRecord
    events: Sequence[Event] = ()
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
    tail: tuple[float, float] = (math.nan, math.nan)
    """The charge moved and the change of voltage over its last few rows."""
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
        """Up to its real end, without the time that the readings took to show that."""
        return max(self.end_s - self.start_s - self.record.late_s, 0.0) if self.rows else 0.0

    @property
    def disturbed(self) -> bool:
        return any(event.kind == "disturbed" for event in self.events)

    @property
    def end_ah_per_v(self) -> float:
        """Of a discharge; infinite unless its voltage was falling."""
        return self.tail[0] / self.tail[1] if self.tail[1] < 0 else math.inf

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
    """Charge and energy are magnitudes. `finished`: its last discharge went as far as it could."""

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


def summarise_steps(
    blocks: Iterable[Log], records: Sequence[StepRecord], events: Sequence[Event] = ()
) -> list[StepSummary]:
    """One summary per record, from the run's samples in one or more blocks. Their `step` is a record's index."""
    summaries = {record.index: StepSummary(record) for record in records}
    for event in events:
        if event.step in summaries:
            summaries[event.step].events = [*summaries[event.step].events, event]
    last: Log | None = None
    net_ah = 0.0
    for log in blocks:
        if len(log):
            net_ah = _add_block(summaries, _joined(last or log.rows(slice(1)), log), net_ah)
            last = log.rows(slice(-1, None))
    for summary in summaries.values():
        _cut_at_real_end(summary)
        _take_off_recovery(summary)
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
        finished = bool(endings) and endings[-1] in ("voltage", "protection", "other_cell")
        cycles.append(CycleSummary(cycle, in_ah, out_ah, in_wh, out_wh, finished=finished))
    return cycles


def _joined(before: Log, log: Log) -> Log:
    """A block with the row before it in front. That row's temperature and step are not needed."""
    columns = (np.append(getattr(before, name), getattr(log, name)) for name in ("time_s", "voltage_v", "current_a"))
    time_s, voltage_v, current_a = columns
    temperature_c = np.append(np.nan, np.full(len(log), np.nan) if log.temperature_c is None else log.temperature_c)
    step = np.append(0, np.zeros(len(log), np.int64) if log.step is None else log.step)
    extra = {name: np.append(before.extra.get(name, np.nan), values) for name, values in log.extra.items()}
    return Log(time_s, voltage_v, current_a, temperature_c, step, extra=extra)


def _add_block(summaries: dict[int, StepSummary], log: Log, net_ah: float) -> float:
    """Row 0 is the sample before the block."""
    assert log.step is not None and log.temperature_c is not None
    time_s, voltage_v, current_a, temperature_c = log.time_s, log.voltage_v, log.current_a, log.temperature_c
    starts = 1 + np.flatnonzero(np.diff(log.step[1:], prepend=log.step[1] - 1))
    ends = np.append(starts[1:], len(log)) - 1
    moved_ah, moved_wh = log.moved_ah(), log.moved_wh()
    flows = (np.maximum(sign * moved, 0) for moved in (moved_ah, moved_wh) for sign in (1, -1))
    totals = [np.add.reduceat(each, starts) for each in flows]
    lows, highs = np.minimum.reduceat(voltage_v, starts), np.maximum.reduceat(voltage_v, starts)
    # Charge that was counted across an interruption ends at a row without current.
    earlier_a = np.abs(np.append(0.0, current_a[:-1]))
    unread_s = np.divide(3600 * np.abs(moved_ah), earlier_a, out=np.zeros(len(log)), where=earlier_a > 0)
    flowing_s = np.add.reduceat(np.where(current_a != 0, log.intervals_s(), unread_s), starts)
    warmest = np.fmax.reduceat(temperature_c, starts)
    for k, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        in_ah, out_ah, in_wh, out_wh = (float(total[k]) for total in totals)
        if step := summaries.get(int(log.step[start])):
            if not step.rows:
                before = (float(x[start - 1]) for x in (time_s, voltage_v, current_a))
                step.start_s, step.before_v, step.before_a = before
                step.first_v, step.first_a = float(voltage_v[start]), float(current_a[start])
                step.first_c, step.net_before_ah = float(temperature_c[start]), net_ah
            step.rows, step.flowing_s = step.rows + end + 1 - start, step.flowing_s + float(flowing_s[k])
            step.end_s, step.end_v, step.end_a = (float(x[end]) for x in (time_s, voltage_v, current_a))
            step.min_v, step.max_v = float(np.fmin(step.min_v, lows[k])), float(np.fmax(step.max_v, highs[k]))
            step.max_c = float(np.fmax(step.max_c, warmest[k]))
            step.charge_ah, step.discharge_ah = step.charge_ah + in_ah, step.discharge_ah + out_ah
            step.charge_wh, step.discharge_wh = step.charge_wh + in_wh, step.discharge_wh + out_wh
            _add_voltages(step, time_s[start : end + 1] - step.start_s, voltage_v[start : end + 1])
            if len(higher := np.flatnonzero(voltage_v[start - 1 : end] > voltage_v[end] + _TAIL_V)):
                row = start - 1 + int(higher[-1])
                step.tail = float(moved_ah[row + 1 : end + 1].sum()), float(voltage_v[end] - voltage_v[row])
        net_ah += in_ah - out_ah
    return net_ah


def _cut_at_real_end(step: StepSummary) -> None:
    """What flowed while the readings were catching up with a cut-off is not part of the capacity down to it."""
    record = step.record
    if record.end_v is None or record.end_a is None or not step.rows:
        return
    step.end_v, step.end_a = record.end_v, record.end_a
    if record.ending == "voltage" and record.end_a < 0:
        late_ah = min(-record.end_a * record.late_s / 3600, step.discharge_ah)
        step.discharge_ah, step.flowing_s = step.discharge_ah - late_ah, max(step.flowing_s - record.late_s, 0.0)
        step.discharge_wh = max(step.discharge_wh - late_ah * record.end_v, 0.0)


def _take_off_recovery(step: StepSummary) -> None:
    if step.discharge_ah and (gained_ah := recovered_ah(step.events)):
        kept = 1 - gained_ah / step.discharge_ah
        step.discharge_ah, step.discharge_wh = kept * step.discharge_ah, kept * step.discharge_wh
        step.flowing_s *= kept


def _add_voltages(step: StepSummary, time_s: Floats, voltage_v: Floats) -> None:
    step.sums += (time_s.sum(), voltage_v.sum(), time_s @ time_s, time_s @ voltage_v)
    if step.role == "stair":
        trace = np.concatenate([step.trace, np.column_stack([time_s, voltage_v])])
        step.trace = trace[np.linspace(0, len(trace) - 1, min(len(trace), _TRACE_ROWS)).round().astype(int)]
