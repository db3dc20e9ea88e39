"""Testers' binary files, read by optional libraries."""

import importlib
from typing import Any

import numpy as np

from cellbench.storage.importing.dialects import ARBIN, NEWARE_BINARY, Dialect
from cellbench.storage.importing.layout import Column
from cellbench.storage.importing.source import Source
from cellbench.storage.importing.table_reader import Readings
from cellbench.storage.importing.workbooks import library_errors
from estimation.errors import InputError

_NEWARE = {
    "time": ("total_time_s", "s"),
    "voltage": ("voltage_V", "V"),
    "current": ("current_mA", "mA"),
    "temperature": ("aux_temperature_degC", "degC"),
    "step": ("step_count", ""),
    "cycle": ("cycle_count", ""),
    "capacity": ("capacity_mAh", "mAh"),
    "unix": ("unix_time_s", "s"),
}
_ARBIN = {
    "time": ("Test_Time", "s"),
    "voltage": ("Voltage", "V"),
    "current": ("Current", "A"),
    "step": ("Step_Index", ""),
    "cycle": ("Cycle_Index", ""),
    "charged": ("Charge_Capacity", "Ah"),
    "discharged": ("Discharge_Capacity", "Ah"),
}


def read_neware(source: Source) -> Readings:
    fastnda = _library("fastnda", "neware", f"{source.name} is a Neware binary file")
    with library_errors(source.name), source.as_file() as path:
        frame = fastnda.read(path, cycle_mode="raw")
        return _readings(source, NEWARE_BINARY, _NEWARE, {name: frame[name].to_numpy() for name in frame.columns})


def read_arbin(source: Source) -> Readings:
    access = _library("access_parser", "arbin", f"{source.name} is an Arbin database")
    with library_errors(source.name), source.as_file() as path:
        table = access.AccessParser(str(path)).parse_table("Channel_Normal_Table")
        if len(set(table["Test_ID"])) > 1:
            raise InputError(f"{source.name} holds several tests. Export the one that you want as CSV or xlsx.")
        order = np.argsort(table["Data_Point"])  # the database keeps its rows in no order
        return _readings(source, ARBIN, _ARBIN, {name: np.array(table[name])[order] for name, _ in _ARBIN.values()})


def _library(module: str, extra: str, what: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.replace("_", "-")
        raise InputError(
            f'{what}, which needs the optional extra "{extra}". Install the library {library} beside cellbench, '
            "or export the test as CSV."
        ) from error


def _readings(source: Source, dialect: Dialect, roles: dict[str, tuple[str, str]], table: dict[str, Any]) -> Readings:
    columns = {role: Column(0, name, unit=unit) for role, (name, unit) in roles.items() if name in table}
    values = {role: np.asarray(table[column.label], dtype=float) for role, column in columns.items()}
    good = np.isfinite(values["time"] + values["voltage"] + values["current"])
    if len(good) > source.limits.rows:
        raise source.too_large()
    if not good.any():
        raise InputError(f"{source.name} holds no rows of data. Save the test again.")
    notes = [] if good.all() else [f"{np.count_nonzero(~good):,} rows without time, voltage or current were dropped."]
    return Readings(source.name, dialect, columns, {role: each[good] for role, each in values.items()}, notes=notes)
