"""The column-mapping options, shared by every command that reads measured data."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from cellbench.storage.importing import options as known

_CHOICES = {
    "time_unit": known.TIME_UNITS,
    "voltage_unit": known.VOLTAGE_UNITS,
    "current_unit": known.CURRENT_UNITS,
    "sign": known.SIGNS,
    "date_order": known.DATE_ORDERS,
    "decimal": known.DECIMALS,
}
_HELP = {
    "time_column": "Label or number of the input's time column.",
    "voltage_column": "Label or number of its voltage column.",
    "current_column": "Label or number of its current column.",
    "temperature_column": "Label or number of its temperature column.",
    "time_unit": "Unit of its time.",
    "voltage_unit": "Unit of its voltage.",
    "current_unit": "Unit of its current.",
    "sign": "What its current's sign means.",
    "date_order": "How it writes dates.",
    "decimal": "Its decimal mark.",
    "encoding": "Its text encoding, such as cp1251.",
    "sheet": "The sheet to read, in a workbook.",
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
        kind = click.Choice(_CHOICES[name], case_sensitive=False) if name in _CHOICES else str
        decorated = click.option(f"--{name.replace('_', '-')}", type=kind, help=_HELP[name])(decorated)
    return decorated
