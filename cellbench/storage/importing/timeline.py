"""Test time in seconds that never decreases, from whatever the file has for time."""

import numpy as np

from cellbench.storage.importing.charge_counter import counter_ratio, filled
from cellbench.storage.importing.labels import factor_to
from cellbench.storage.importing.options import ImportOptions, MappingNeeded
from cellbench.storage.importing.table_reader import Readings
from cellbench.storage.importing.timestamps import DAY_S
from estimation.errors import InputError
from estimation.log import Floats, Ints

_UNITS = {"milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": DAY_S}
_UNIX_S = (6e8, 4e9)
_SERIAL_DAYS = (30_000, 70_000)
_GLITCH_ROWS = 3


def seconds(readings: Readings, options: ImportOptions) -> Floats:
    """The time column in seconds, in the order of the file. Where it has dates, `readings` may gain Unix time."""
    column, values, notes = readings.columns["time"], readings.values["time"], readings.notes
    if column.kind == "number" and column.unit:
        factor = factor_to(column.unit, "s")
        if factor is None:
            raise _unit_needed(readings)
        time_s = values if factor == 1 else values * factor
    elif column.kind == "duration":
        time_s = _with_dates(readings, options)
    else:
        time_s = _wall_clock(readings, "time", options, notes)
        if time_s is values and readings.basis != "unix" and not _UNIX_S[0] < values[0] < _UNIX_S[1]:
            return values * _infer_unit(readings, options)
    if "fraction" in readings.values:
        fraction = readings.values["fraction"]
        time_s = time_s + np.where(np.abs(fraction) < 1, fraction, 0)
    if not _UNIX_S[0] < time_s[0] < _UNIX_S[1] and column.kind != "date":
        return time_s
    if (column.kind == "date" and column.calendar.has_zone) or (column.kind == "number" and values[0] > _UNIX_S[0]):
        readings.values["unix"] = time_s
    if column.kind != "number" and np.all(time_s % 60 == 0) and np.any(np.diff(time_s) == 0):
        notes.append("The clock times have no seconds, so time is known only to the minute.")
    if "unix" not in readings.values and _skips_an_hour(time_s):
        notes.append("The clock skips one hour, which is counted as test time. It may be the start of summer time.")
    return np.round(time_s - time_s.min(), 3 if column.kind == "number" and values[0] < _UNIX_S[0] else 6)


def _skips_an_hour(time_s: Floats) -> bool:
    step_s = typical_step(time_s)
    return step_s < 900 and bool(np.any(np.abs(np.diff(time_s) - step_s - 3600) <= step_s / 2 + 1))


def _wall_clock(readings: Readings, role: str, options: ImportOptions, notes: list[str]) -> Floats:
    """Seconds since 1970 if the column holds dates, Unix time or a spreadsheet's day numbers; else its values."""
    column, values = readings.columns[role], readings.values[role]
    if column.kind == "date":
        return column.calendar.resolve(values, options.date_order, readings.name, notes)
    first = values[0]
    for per_second in (1e3, 1e6, 1e9):
        if _UNIX_S[0] < first / per_second < _UNIX_S[1]:
            return values / per_second
    dated = role == "clock" or readings.basis == "clock"
    if (
        column.kind == "number"
        and _SERIAL_DAYS[0] < first < _SERIAL_DAYS[1]
        and typical_step(values) < (1 if dated else 0.01)
    ):
        notes.append(f'"{column.label}" is read as a spreadsheet\'s dates, which count days.')
        return (values - 25569) * DAY_S
    return values


def _with_dates(readings: Readings, options: ImportOptions) -> Floats:
    time_s = readings.values["time"]
    elapsed = time_s.max() > DAY_S or (time_s[0] < 60 and np.all(np.diff(time_s) >= 0))
    if "clock" not in readings.values or elapsed:
        return time_s
    days = filled(_wall_clock(readings, "clock", options, readings.notes))
    return time_s + days if days is not None and np.all(days % DAY_S == 0) and days[0] > _UNIX_S[0] else time_s


def typical_step(values: Floats) -> float:
    steps = np.abs(np.diff(values[:100_000]))
    return float(np.median(steps[steps > 0])) if np.any(steps > 0) else 0.0


def _unit_needed(readings: Readings) -> MappingNeeded:
    cause = f'{readings.name} does not say in which unit "{readings.columns["time"].label}" is.'
    return MappingNeeded(cause, "time_unit", "s|ms|min|h")


def _infer_unit(readings: Readings, options: ImportOptions) -> float:
    values, label = readings.values["time"], readings.columns["time"].label
    for evidence, ratio in (("clock", _clock_ratio(readings, options)), ("charge counter", _counter_ratio(readings))):
        for name, factor in _UNITS.items():
            if 0.7 < ratio / factor < 1.4:
                readings.notes.append(f'"{label}" has no unit. The file\'s {evidence} shows that it is in {name}.')
                return factor
    step = typical_step(values)
    # Hours would step by very little and milliseconds by very much; Maccor's bare time is often minutes.
    if step and (step < 0.05 or step >= 100 or readings.dialect.name == "Maccor" or _is_too_quick(readings)):
        raise _unit_needed(readings)
    readings.notes.append(f'"{label}" has no unit, and is assumed to be in seconds (--time-unit changes that).')
    return 1.0


def _is_too_quick(readings: Readings) -> bool:
    """A curve that was noted without a current, and would be a whole discharge within minutes if it were in seconds."""
    if "current" in readings.values or "voltage" not in readings.values:
        return False
    volts = readings.values["voltage"]
    return bool(np.ptp(readings.values["time"]) < 600 and np.ptp(volts) > 0.1 * np.abs(volts).max())


def _clock_ratio(readings: Readings, options: ImportOptions) -> float:
    if "clock" not in readings.values:
        return 0.0
    try:
        clock_s = _wall_clock(readings, "clock", options, [])
    except MappingNeeded:
        return 0.0
    if readings.columns["clock"].kind == "number" and not clock_s[0] > _UNIX_S[0]:
        return 0.0
    # The median over stretches is not misled by a pause or by a clock that was set.
    picks = np.unique(np.linspace(0, len(clock_s) - 1, 12 if np.ptp(clock_s[:5000]) > 1200 else 3).astype(int))
    passed_s, steps = np.diff(clock_s[picks]), np.diff(readings.values["time"][picks])
    usable = (steps > 0) & (passed_s > 0)
    return float(np.median(passed_s[usable] / steps[usable])) if usable.any() else 0.0


def _counter_ratio(readings: Readings) -> float:
    current = readings.columns.get("current")
    if current is None or not current.unit:
        return 0.0
    amps = readings.values["current"] * (factor_to(current.unit, "A") or 1)
    return counter_ratio(readings, readings.values["time"], amps)


def in_order(time_s: Floats, readings: Readings) -> Floats:
    """Join up restarts, midnights and clock changes, and say so. `InputError` if the rows are in no order at all."""
    back = np.flatnonzero(time_s[1:] < time_s[:-1]) + 1
    if readings.basis == "step_time":
        return _from_step_time(time_s, back, readings)
    if not len(back):
        return time_s
    if len(back) > max(0.25 * len(time_s), 2):
        raise InputError(
            f"Time runs backwards at {len(back):,} of the {len(time_s):,} rows of {readings.name}. "
            "Sort the rows by time, or name another column with --time-column."
        )
    time_s, step_s = time_s.copy(), typical_step(time_s)
    longest_s = float(np.percentile(np.abs(np.diff(time_s[:100_000])), 99, method="lower"))
    shifts, counts = np.zeros(len(time_s)), dict.fromkeys(("outlier", "wrap", "restart", "set back"), 0)
    period = 0.0 if readings.columns["time"].kind != "duration" else 3600.0 if time_s.max() < 3600 else DAY_S
    for at in back.tolist():
        before, now = time_s[at - 1], time_s[at]
        if now >= before:
            continue
        near_zero = readings.columns["time"].kind != "date" and 0 <= now <= max(min(longest_s, before / 2), 2 * step_s)
        if 0 < now + period - before <= max(10 * step_s, 0.1 * period) and period:
            kind, shifts[at] = "wrap", period
        elif not (near_zero and before <= (_GLITCH_ROWS + 2) * step_s) and _repair_outlier(time_s, at, step_s):
            kind = "outlier"
        elif near_zero:
            kind, shifts[at] = "restart", before
        else:
            kind, shifts[at] = "set back", before - now + step_s
        counts[kind] += 1
    for kind, words in (
        ("outlier", "A time stamp was out of order {}, and was given its neighbour's time."),
        ("wrap", "The clock passes midnight or a full hour {}, and the test time continues."),
        ("restart", "Time starts again from zero {}; the parts are joined end to end."),
        ("set back", "Time jumps backwards {}, as when a clock is set; the parts are joined end to end."),
    ):
        if counts[kind]:
            readings.notes.append(words.format("once" if counts[kind] == 1 else f"{counts[kind]:,} times"))
    return np.maximum.accumulate(time_s + np.cumsum(shifts))


def _repair_outlier(time_s: Floats, at: int, step_s: float) -> bool:
    """Repair a time stamp that lies far ahead of its neighbours, or a few that lie behind."""
    before = time_s[at - 1]
    if at >= 2 and time_s[at - 2] <= time_s[at]:
        time_s[at - 1] = time_s[at]
        return True
    caught_up = np.flatnonzero(time_s[at : at + _GLITCH_ROWS + 1] >= before)
    if len(caught_up) or before - time_s[at] <= step_s:
        time_s[at : at + (caught_up[0] if len(caught_up) else 1)] = before
        return True
    return False


def _from_step_time(time_s: Floats, back: Ints, readings: Readings) -> Floats:
    starts = back
    if "step" in readings.values:
        starts = np.union1d(back, np.flatnonzero(np.abs(np.diff(readings.values["step"])) > 0) + 1)
    shifts = np.zeros(len(time_s))
    shifts[starts] = time_s[starts - 1]
    readings.notes.append("The file has no test time, so the times of its steps are added up.")
    return np.maximum.accumulate(time_s + np.cumsum(shifts))
