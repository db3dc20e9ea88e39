"""The column-mapping options, shared by every command that reads measured data."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from cellbench.storage.importing import options as known

_OPTIONS = {  # each one's help, and its choices if it has any
    "time_column": ("Label or number of the input's time column.", None),
    "voltage_column": ("Label or number of its voltage column.", None),
    "current_column": ("Label or number of its current column.", None),
    "temperature_column": ("Label or number of its temperature column.", None),
    "time_unit": ("Unit of its time.", known.TIME_UNITS),
    "voltage_unit": ("Unit of its voltage.", known.VOLTAGE_UNITS),
    "current_unit": ("Unit of its current.", known.CURRENT_UNITS),
    "sign": ("What its current's sign means.", known.SIGNS),
    "date_order": ("How it writes dates.", known.DATE_ORDERS),
    "decimal": ("Its decimal mark.", known.DECIMALS),
    "encoding": ("Its text encoding, such as cp1251.", None),
    "sheet": ("The sheet to read, in a workbook.", None),
    "constant_current": ("The current of a log that has none, in A. Positive charges, negative discharges.", None),
    "gaps": ("Whether the cell rested or its current continued where it has no rows.", known.GAPS),
}


def import_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to a command, which receives them as one argument, `options: ImportOptions`."""
    names = [field.name for field in fields(known.ImportOptions)]

    @functools.wraps(command)
    def wrapper(*args: Any, **given: Any) -> None:
        options = known.ImportOptions(**{name: given.pop(name) for name in names})
        command(*args, options=options, **given)

    decorated: Callable[..., None] = wrapper
    for name in reversed(names):
        text, choices = _OPTIONS[name]
        kind = click.Choice(choices, case_sensitive=False) if choices else str
        metavar = "A" if name == "constant_current" else None
        decorated = click.option(f"--{name.replace('_', '-')}", type=kind, help=text, metavar=metavar)(decorated)
    return decorated
