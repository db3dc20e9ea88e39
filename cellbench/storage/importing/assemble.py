"""From columns as the file states them to a `Log`, saying whatever had to be inferred."""

from dataclasses import replace

import numpy as np

from cellbench.storage.importing.charge_counter import counter_in_ah, disagreement, filled, net_counter
from cellbench.storage.importing.current_sign import signed_current
from cellbench.storage.importing.labels import factor_to, unit_of
from cellbench.storage.importing.options import ImportOptions, MappingNeeded
from cellbench.storage.importing.preamble import stated_current
from cellbench.storage.importing.table_reader import Readings
from cellbench.storage.importing.timeline import in_order, seconds
from estimation.errors import InputError
from estimation.log import Floats, Ints, Log

_MAX_VOLTS = 1000
_MAX_BARE_READING = 100


def assemble(readings: Readings, options: ImportOptions) -> Log:
    """Adds to `readings.notes`."""
    _check_one_cell(readings)
    time_s = seconds(readings, options)
    if time_s[-1] < time_s[0] and np.all(time_s[1:] <= time_s[:-1]):
        readings.notes.append("The rows were newest first, and were reversed.")
        time_s = time_s[::-1].copy()
        readings.values = {role: values[::-1].copy() for role, values in readings.values.items()}
    time_s = in_order(time_s, readings)
    volts = _volts(readings, options)
    amps = signed_current(readings, time_s, volts, _amps(readings, time_s), options.sign)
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
    readings.notes += disagreement(log)
    return log


def _check_one_cell(readings: Readings) -> None:
    if "cell" in readings.values:
        words = list(readings.columns["cell"].words)
        names = sorted({words[int(code)].strip() for code in np.unique(readings.values["cell"])} - {""})
        if len(names) > 1:
            raise InputError(
                f"{readings.name} holds the rows of {len(names)} cells ({', '.join(names[:3])}...). "
                "Save each cell's rows in a file of its own."
            )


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
    if "current" not in readings.values:
        return _amps_from_counter(readings, time_s)
    column, values = readings.columns["current"], readings.values["current"]
    if column.unit or not values.any():
        return _scaled(values, factor_to(column.unit, "A"))
    counters = [counter_in_ah(readings, role) for role in ("net", "charged", "discharged", "capacity")]
    counted_ah = sum(np.abs(np.diff(counter)) for counter in counters if counter is not None)
    flow = np.abs(values[1:]) * np.diff(time_s) / 3600
    usable = (flow > 0) & (counted_ah > 0)
    ratio = np.median((counted_ah / np.where(usable, flow, 1))[usable]) if usable.any() else 0
    for unit, factor in (("A", 1.0), ("mA", 1e-3), ("µA", 1e-6)):
        if 0.5 < ratio / factor < 2:
            readings.notes.append(f'"{column.label}" has no unit. The charge counter shows that it is in {unit}.')
            return _scaled(values, factor)
    if np.abs(values).max() >= _MAX_BARE_READING:
        raise MappingNeeded(f'{readings.name} does not say if "{column.label}" is in A or mA.', "current_unit", "A|mA")
    readings.notes.append(
        f'"{column.label}" has no unit, and is assumed to be in amperes (--current-unit changes that).'
    )
    return values


def _amps_from_counter(readings: Readings, time_s: Floats) -> Floats:
    net_ah = counter_in_ah(readings, "net")
    if net_ah is None and (stated := stated_current(readings.preamble, readings.dialect)):
        readings.notes.append(f"The file has no current column. Its preamble gives {stated:g} A, used for every row.")
        return np.full(len(time_s), stated)
    if net_ah is None:
        readings.notes.append("The file is of an open-circuit test and has no current, which is assumed to be zero.")
        return np.zeros(len(time_s))
    readings.notes.append("The file has no current, which is calculated from its charge counter.")
    intervals_s = np.diff(time_s, prepend=time_s[0])
    return np.diff(net_ah, prepend=net_ah[0]) * 3600 / np.where(intervals_s > 0, intervals_s, np.inf)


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
