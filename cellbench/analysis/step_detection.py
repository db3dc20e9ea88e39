"""Finding the steps in a log that does not say what they were, so that every analysis works on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cellbench.storage.cell_types import CellType
from cellbench.storage.run_records import Event, StepRecord
from estimation.log import Floats, Ints, Log

_REST_SHARE = 0.002  # of the log's large currents; less is a meter's offset
_LEVEL_SHARE = 0.01  # of the same; a larger jump from one sample to the next is a new level
_LONGEST_PULSE_S = 120.0
_GAP_S, _GAP_INTERVALS = 120.0, 20
_NEAR_V = 0.01  # cyclers log the last sample of a step a little short of its cut-off


@dataclass(frozen=True)
class Roles:
    """`assign` gives a procedure's own roles by step index. With `by_level`, each discharge current is a step."""

    assign: Callable[[Sequence[StepRecord]], dict[int, str]]
    by_level: bool = False


def recognise_steps(
    log: Log, roles: Roles | None = None, cell_type: CellType | None = None, cutoff_v: float | None = None
) -> tuple[Log, list[StepRecord]]:
    """Divide a log into rests, charges and discharges, and give them these `roles`.

    The log comes back with a `step` column that matches the records. Its own cycle numbers are kept; without them, a
    cycle ends with each discharge that is followed by a charge. Endings need the cell type.
    """
    if not len(log):
        return log, []
    large_a = float(np.percentile(np.abs(log.current_a), 99.5)) or float(np.abs(log.current_a).max())
    direction = np.sign(log.current_a) * (np.abs(log.current_a) > _REST_SHARE * large_a)
    changes = np.diff(direction) != 0
    if roles and roles.by_level:
        changes |= (np.abs(np.diff(log.current_a)) > _LEVEL_SHARE * large_a) & (direction[1:] < 0)
    if log.cycle is not None:
        changes |= np.diff(log.cycle) != 0
    starts = np.append(0, np.flatnonzero(changes) + 1)
    ends = np.append(starts[1:], len(log)) - 1
    cycles = _cycles(direction[starts]) if log.cycle is None else log.cycle[starts]
    records = []
    for index, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        role = ("rest", "charge", "discharge")[int(direction[start])]
        start_s, end_s = float(log.time_s[max(start - 1, 0)]), float(log.time_s[end])
        current_a = float(log.current_a[(start + end) // 2]) if role != "rest" else 0.0
        ending = _ending(role, float(log.voltage_v[end]), cell_type, cutoff_v)
        kind = "rest" if role == "rest" else "current"
        records.append(StepRecord(index, kind, role, role, int(cycles[index]), current_a, start_s, end_s, ending))
    numbered = replace(log, step=np.append(0, np.cumsum(changes)))
    own = roles.assign(records) if roles else {}
    return numbered, [replace(record, role=own.get(record.index, record.role)) for record in records]


def _cycles(directions: Floats) -> Ints:
    moving = np.flatnonzero(directions)
    opens = np.zeros(len(directions), np.int64)
    opens[moving[1:]] = np.diff(directions[moving]) > 0
    return 1 + np.cumsum(opens)


def _ending(role: str, end_v: float, cell: CellType | None, cutoff_v: float | None) -> str:
    if cell is None:
        return ""
    if role == "charge" and end_v >= cell.max_voltage_v - _NEAR_V:
        return "current"
    near_v = cell.min_voltage_v + _NEAR_V if cutoff_v is None else cutoff_v
    return "voltage" if role == "discharge" and end_v <= near_v else "time"


def is_short(record: StepRecord) -> bool:
    """Whether it may be a pulse or a stair."""
    return record.role != "rest" and (record.end_s or 0.0) - record.start_s <= _LONGEST_PULSE_S


def find_gaps(log: Log) -> list[Event]:
    """Where a log with steps has no rows for a long time. The current after the gap need not have flowed in it."""
    if log.step is None or len(log) < 2:
        return []
    intervals_s, moved_ah = log.intervals_s(), np.abs(log.moved_ah())
    usual_s = np.maximum(np.roll(intervals_s, 1), np.roll(intervals_s, -1))  # some cyclers log on a change of voltage
    rows = np.flatnonzero((intervals_s > np.maximum(_GAP_S, _GAP_INTERVALS * usual_s)) & (moved_ah > 0))
    return [Event(float(log.time_s[k]), "unmeasured", "", int(log.step[k]), -float(moved_ah[k]), 0.0) for k in rows]
