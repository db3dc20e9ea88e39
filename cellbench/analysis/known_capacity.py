"""A cell's capacity, carried from run to run in the results of its runs."""

import math

from cellbench.storage.cell_types import CellType
from cellbench.storage.run_index import runs_of_cell
from estimation.circuit.capacity import Capacity


def known_capacity(cell_id: str, cell_type: CellType, simulated: bool) -> Capacity | None:
    """What the latest run of this cell knew. A simulated cell and a real one of the same id are different cells."""
    runs = runs_of_cell(cell_id, cell_type.name, simulated) if cell_id else []
    for run in sorted(runs, key=lambda run: run.started, reverse=True):
        found = run.estimates
        try:
            known = Capacity(
                float(found["capacity_ah"]), float(found["capacity_std_ah"]), int(found["capacity_events"])
            )
        except (KeyError, TypeError, ValueError):
            continue
        if 0.1 < known.ah / cell_type.capacity_ah < 3 and 0 < known.std_ah < math.inf:
            return known
    return None
