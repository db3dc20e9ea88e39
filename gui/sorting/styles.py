"""The name, colour and marker that a cell has in every plot and table of the page."""

from typing import NamedTuple

from cellbench.sorting.outcome import SortedCell
from gui.widgets.theme import Color


class Look(NamedTuple):
    name: str
    color: Color
    marker: int
    dashes: int


_TYPES = {"power": Look("Class 1, power", 0, 2, 0), "capacity": Look("Class 1, capacity", 2, 0, 0)}
_CLASSES = {
    1: Look("Class 1", 0, 0, 0),
    2: Look("Class 2", 1, 1, 1),
    3: Look("Class 3", 3, 3, 3),
    4: Look("Class 4", 4, 6, 1),
}
_REJECTED = Look("Rejected", "muted", 4, 2)


def look_of(cell: SortedCell) -> Look:
    return _TYPES.get(cell.type or "") or _CLASSES.get(cell.class_number or 0, _REJECTED)
