"""The current of a profile, from whichever of a table's columns states it."""

import math
from functools import partial

import numpy as np

from cellbench.storage.importing.dialects import direction_of
from cellbench.storage.importing.labels import factor_to
from cellbench.storage.quantities import parse_quantity
from cellbench.storage.tables import Table
from estimation.errors import InputError
from estimation.log import Floats


def profile_current(table: Table, capacity_ah: float | None) -> Floats:
    """In amperes, positive while charging. A column is signed like that, unless its label names a direction."""
    column = partial(_amperes, table, capacity_ah)
    if (signed := column("Current", "I")) is not None:
        return _directed(table, signed)
    out = column("Discharge Current", "Load Current", "Discharge C-rate", "Discharge Rate")
    into = column("Charge Current", "Charge C-rate", "Charge Rate")
    if out is not None and into is not None:
        return np.where(
            np.isnan(out) & np.isnan(into), np.nan, np.nan_to_num(np.abs(into)) - np.nan_to_num(np.abs(out))
        )
    if out is not None:
        # A negative value among positive ones is a regenerative pulse. With none positive, the sign is already there.
        return 0.0 - out if (out > 0).any() else out
    if into is not None:
        return into
    rates = column("C-rate", "Rate")
    return table.numbers(table.require("Current"), "A") if rates is None else _directed(table, rates)


def _directed(table: Table, amps: Floats) -> Floats:
    """A current without a sign takes it from a column that names each row's direction."""
    for label in filter(None, map(table.find, ("Mode", "Direction", "Type", "Step Type", "State", "Action", "Step"))):
        directions = np.array([direction_of(word) for word in table.texts(label)])
        if (amps < 0).any() or not (directions == -1).any():
            continue
        if (unclear := (np.abs(directions) != 1) & (amps > 0)).any():
            raise InputError(
                f'In line {table.lines[int(unclear.argmax())]} of {table.path.name}, "{label}" does not say whether '
                "the current charges or discharges. Write Charge or Discharge there."
            )
        return np.where(directions == -1, 0.0 - amps, amps)
    return amps


def _amperes(table: Table, capacity_ah: float | None, *names: str) -> Floats | None:
    label = table.find(*names)
    if label is None:
        return None
    unit, cells = table.unit(label), table.texts(label)
    is_rate = unit.upper() in ("C", "C-RATE") or ("rate" in label.lower() and not factor_to(unit, "A"))
    if not is_rate and (unit or "C" not in "".join(cells).upper()):
        return table.numbers(label, "A")
    if capacity_ah is None:
        raise InputError(f'The column "{label}" of {table.path.name} holds C-rates. Give the currents in amperes.')
    amps = dict.fromkeys(cells, math.nan)
    for cell in filter(None, amps):
        bare = is_rate and cell[-1].isdigit() and "C" not in cell.upper()
        sign, text = (-1, cell[1:]) if cell.upper().startswith("-C") else (1, cell + "C" * bare)
        try:
            amps[cell] = sign * parse_quantity(text, "A", capacity_ah)
        except InputError as error:
            raise InputError(f"Line {table.lines[cells.index(cell)]} of {table.path.name}: {error}") from error
    return np.array([amps[cell] for cell in cells])
