"""From columns as the file states them to a `Log`, saying whatever had to be inferred."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cellbench.storage.importing.charge_counter import counter_ratio, disagreement, filled, net_counter
from cellbench.storage.importing.current_sign import signed_current
from cellbench.storage.importing.gaps import with_idle_gaps
from cellbench.storage.importing.labels import factor_to, unit_of
from cellbench.storage.importing.missing_current import derived_current
from cellbench.storage.importing.options import ImportOptions, MappingNeeded
from cellbench.storage.importing.several_cells import check_one_cell, separate_tests
from cellbench.storage.importing.table_reader import Readings
from cellbench.storage.importing.timeline import in_order, seconds
from cellbench.storage.importing.unit_check import checked_units
from estimation.log import Floats, Ints, Log

_MAX_VOLTS = 1000
_MAX_BARE_READING = 100


def assemble(readings: Readings, options: ImportOptions, questions: list[MappingNeeded]) -> Log:
    """Adds to `readings.notes` and to `questions`. If there is any question, the log is of no use."""

    def attempt(role: str, convert: Callable[[], Floats]) -> Floats:
        if role not in readings.values:
            return np.arange(len(next(iter(readings.values.values()))), dtype=float)
        try:
            return convert()
        except MappingNeeded as question:
            questions.append(question)
            return readings.values[role]

    check_one_cell(readings)
    time_s = attempt("time", lambda: seconds(readings, options))
    if time_s[-1] < time_s[0] and np.all(time_s[1:] <= time_s[:-1]):
        readings.notes.append("The rows were newest first, and were reversed.")
        time_s = time_s[::-1].copy()
        readings.values = {role: values[::-1].copy() for role, values in readings.values.items()}
    if "time" in readings.values:
        time_s = in_order(time_s, readings)
    volts = attempt("voltage", lambda: _volts(readings, options))
    if _has_current(readings, options):
        amps = attempt("current", lambda: _amps(readings, time_s))
        if not questions:
            try:
                time_s, amps = checked_units(readings, options, time_s, amps)
            except MappingNeeded as question:
                questions.append(question)
        if "voltage" in readings.values:
            amps = signed_current(readings, time_s, volts, amps, options.sign)
    else:
        amps = derived_current(readings, time_s, volts, options)
    unix_s = readings.values.get("unix")
    log = Log(
        time_s,
        volts,
        amps,
        _celsius(readings),
        _whole_numbers(readings, "step"),
        _whole_numbers(readings, "cycle"),
        unix_time_s=unix_s if unix_s is not None and unix_s.min() > 0 and unix_s.max() < 1e10 else None,
    )
    log = replace(log, counter_ah=net_counter(readings, log))
    readings.notes += separate_tests(log)
    log = with_idle_gaps(log, readings, options.gaps)
    readings.notes += disagreement(log)
    return log


def _has_current(readings: Readings, options: ImportOptions) -> bool:
    """A constant current that is given for a whole batch does not replace the measured ones in it."""
    if "current" not in readings.values or options.constant_current is None:
        return "current" in readings.values
    if measured := bool(readings.values["current"].any()):
        readings.notes.append("The file has a current of its own, so the constant current is not used.")
    return measured


def _scaled(values: Floats, factor: float | None) -> Floats:
    if factor is None or factor == 1:
        return values
    # Dividing gives the very number that the same digits in base units would.
    return values / round(1 / factor) if factor < 1 else values * factor


def _volts(readings: Readings, options: ImportOptions) -> Floats:
    column = readings.columns["voltage"]
    volts = _scaled(readings.values["voltage"], factor_to(column.unit, "V"))
    if options.voltage_unit:
        return volts
    sample = np.sort(np.abs(volts[:: max(1, len(volts) // 1000)]))
    typical = float(sample[len(sample) * 9 // 10])
    if typical > _MAX_VOLTS and factor_to(column.unit or "V", "V") == 1:
        readings.notes.append(f'"{column.label}" holds values near {typical:.0f}, which are read as millivolts.')
        return volts / 1000
    if not column.unit and typical > _MAX_BARE_READING:
        raise MappingNeeded(f'{readings.name} does not say if "{column.label}" is in V or mV.', "voltage_unit", "V|mV")
    return volts


def _amps(readings: Readings, time_s: Floats) -> Floats:
    column, values = readings.columns["current"], readings.values["current"]
    if column.unit or not values.any():
        return _scaled(values, factor_to(column.unit, "A"))
    ratio = counter_ratio(readings, time_s, values)
    for unit, factor in (("A", 1.0), ("mA", 1e-3), ("µA", 1e-6)):
        if 0.5 < ratio / factor < 2:
            readings.notes.append(f'"{column.label}" has no unit. The charge counter shows that it is in {unit}.')
            column.unit = unit
            return _scaled(values, factor)
    if np.abs(values).max() >= _MAX_BARE_READING:
        raise MappingNeeded(f'{readings.name} does not say if "{column.label}" is in A or mA.', "current_unit", "A|mA")
    readings.notes.append(
        f'"{column.label}" has no unit, and is assumed to be in amperes (--current-unit changes that).'
    )
    return values


def _celsius(readings: Readings) -> Floats | None:
    if "temperature" not in readings.values:
        return None
    column, values = readings.columns["temperature"], readings.values["temperature"]
    scale = (unit_of(column.unit) or ("",))[0]
    if not scale and 230 < values[0] < 400:
        readings.notes.append(f'"{column.label}" has no unit, and is read as kelvin.')
        scale = "K"
    celsius = {"degF": lambda: (values - 32) / 1.8, "K": lambda: values - 273.15}.get(scale, lambda: values)()
    if celsius.min() > -200 and celsius.max() < 1000:
        return celsius
    measured = (celsius > -200) & (celsius < 1000)
    return np.where(measured, celsius, np.nan) if measured.any() else None


def _whole_numbers(readings: Readings, role: str) -> Ints | None:
    values = filled(readings.values[role]) if role in readings.values else None
    return None if values is None else values.astype(np.int64)
