"""The tester's charge counters as one net counter, and how it compares with the current."""

import numpy as np

from cellbench.storage.importing.dialects import BDF
from cellbench.storage.importing.labels import factor_to
from cellbench.storage.importing.table_reader import Readings
from estimation.log import Floats, Ints, Log

COUNTERS = ("net", "charged", "discharged", "capacity")
_STRETCHES = 12
_MAX_COMPARED_ROWS = 30_000
_TOLERANCE = 0.02
_CHECKPOINTS = 20_000


def filled(values: Floats) -> Floats | None:
    """Gaps take the value before them, or at the start the first there is. None if there is none."""
    known = np.abs(values) < 1e15
    if known.all():
        return values
    return (
        values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))] if known.any() else None
    )


def counter_in_ah(readings: Readings, role: str) -> Floats | None:
    values = filled(readings.values[role]) if role in readings.values else None
    factor = factor_to(readings.columns[role].unit, "Ah") if values is not None else None
    return values if values is None or factor == 1 else values * (factor or 0)


def changes(counter: Floats) -> Floats:
    """Each row's change, judged without the current: a leap towards zero is a restart."""
    change = np.diff(counter, prepend=counter[0])
    beside = np.pad(np.abs(change), 1)
    leaps = np.abs(change) > 1.5 * np.maximum(beside[:-2], beside[2:])
    return np.where(leaps & (np.abs(counter) <= 0.5 * np.abs(counter - change)), counter, change)


def counter_ratio(readings: Readings, time_s: Floats, amps: Floats) -> float:
    """The charge that the counters show, over what the current adds up to; 0 unless it is the same all along."""
    roles = [role for role in COUNTERS if role in readings.values]
    start = max(int(np.argmax(amps != 0)) - 1, 0) if roles and not amps[:100].any() else 0
    rows = slice(start, start + _MAX_COMPARED_ROWS)
    flow_ah = np.abs(amps[rows][1:]) * np.maximum(np.diff(time_s[rows]), 0) / 3600
    if not roles or not flow_ah.any():
        return 0.0
    counted_ah, running = np.zeros(len(flow_ah)), np.abs(amps[rows][1:]) > 0.02 * np.abs(amps[rows]).max()
    for role in roles:
        if (counter := filled(readings.values[role][rows])) is not None:
            counted_ah += np.abs(np.diff(counter)) * (factor_to(readings.columns[role].unit, "Ah") or 0)
            running &= np.abs(counter[1:]) >= 0.6 * np.abs(counter[:-1])
    if not running.any():
        return 0.0
    # Sums over stretches even out the steps of a rounded counter, and their median ignores a gap.
    starts = np.unique(np.linspace(0, running.sum(), _STRETCHES, endpoint=False).astype(int))
    counted_ah, flow_ah = (np.add.reduceat(each[running], starts) for each in (counted_ah, flow_ah))
    ratios = counted_ah[flow_ah > 0] / flow_ah[flow_ah > 0]
    ratio = float(np.median(ratios)) if len(ratios) else 0.0
    return ratio if ratio and np.mean(np.abs(ratios - ratio) <= 0.3 * ratio) > 0.5 else 0.0


def net_counter(readings: Readings, log: Log) -> Floats | None:
    """Net charge in Ah, across the restarts of the file's counters. None if it has no counter that moves."""
    net, charged, discharged, capacity = (counter_in_ah(readings, role) for role in COUNTERS)
    if net is not None and readings.dialect is BDF:
        return 0.0 - net if net[1:] @ log.current_a[1:] < net[:-1] @ log.current_a[1:] else net
    if net is None and capacity is None and (charged is None or discharged is None):
        return None
    expected = np.abs(log.current_a) * log.intervals_s() / 3600
    if net is not None:
        growth = _growth(net, expected, log)
        if growth @ log.current_a < 0:
            growth = -growth
    elif charged is not None and discharged is not None:
        growth = np.abs(_growth(charged, expected * (log.current_a > 0), log))
        growth -= np.abs(_growth(discharged, expected * (log.current_a < 0), log))
    else:
        assert capacity is not None
        direction = filled(np.where(log.current_a == 0, np.nan, np.sign(log.current_a)))
        growth = np.abs(_growth(capacity, expected, log)) * (0 if direction is None else direction)
    return np.cumsum(growth) if growth.any() else None


def _growth(counter: Floats, expected: Floats, log: Log) -> Floats:
    """Each row's change; where the counter restarted, that is its new value."""
    change = np.diff(counter, prepend=counter[0])
    fell = np.abs(counter) < 0.5 * np.abs(counter - change)
    if log.step is not None:
        fell |= np.diff(log.step, prepend=log.step[0]) != 0
    restarted = fell & (np.abs(np.abs(counter) - expected) < np.abs(np.abs(change) - expected))
    restarted |= (counter == 0) & (np.abs(change) > 3 * expected)
    return np.where(restarted, counter, change)


def _totals(net_ah: Floats) -> Floats:
    changes = np.diff(net_ah)
    return np.array([changes[changes > 0].sum(), 0.0 - changes[changes < 0].sum()])


def _charges_ah(time_s: Floats, current_a: Floats, picks: Ints) -> Floats:
    moved_as = np.diff(time_s)
    moved_as *= current_a
    return np.add.reduceat(moved_as, picks[:-1]) / 3600


def disagreement(log: Log) -> list[str]:
    """A sentence if the counter and the integral of the current differ by more than 2 % of the charge passed."""
    if log.counter_ah is None or len(log) < 2:
        return []
    picks = np.append(np.arange(0, len(log) - 1, max(1, len(log) // _CHECKPOINTS)), len(log) - 1)
    counted = _totals(log.counter_ah[picks])
    after = _charges_ah(log.time_s, log.current_a[1:], picks)
    integral = _totals(np.cumsum(np.append(0, after)))
    allowed = _TOLERANCE * max(counted.sum(), integral.sum())
    if np.abs(counted - integral).sum() <= allowed:
        return []
    # Whether a row's current holds before or around its time stamp differs between testers.
    before = _charges_ah(log.time_s, log.current_a[:-1], picks)
    if np.abs(counted - _totals(np.cumsum(np.append(0, (before + after) / 2)))).sum() <= allowed:
        return []
    return [
        f"The file's own counter has {counted[0]:.4g} Ah in and {counted[1]:.4g} Ah out, but its current adds up "
        f"to {integral[0]:.4g} Ah in and {integral[1]:.4g} Ah out. Rows may be missing, or the current rounded."
    ]
