"""A cell's capacity, carried from run to run in the results of its runs."""

from estimation.circuit.capacity import Capacity
from storage.cell_types import CellType


def known_capacity(cell_id: str, cell_type: CellType, simulated: bool) -> Capacity | None:
    """What the latest run of this cell knew. A simulated cell and a real one of the same id are different cells."""
    return None
