"""The simulated cell for a test."""

import zlib

from cellbench.control.request import Simulation
from cellbench.procedures.plan import Plan
from cellbench.storage.cell_types import CellType
from cellbench.storage.chemistries import cells_in_series, chemistry_of
from estimation.errors import InputError
from instruments.emulator.cell import Cell, make_cell

_SIMULATED = {
    "Li-ion": "li-ion",
    "LFP": "lfp",
    "zinc-silver": "zinc-silver",
    "NiMH": "nimh",
    "NiCd": "nimh",
    "lead-acid": "lead-acid",
}
_USUAL_MAX_V = {"li-ion": 4.2, "lfp": 3.65, "zinc-silver": 2.05}


def simulated_cell(plan: Plan, cell_id: str = "", simulation: Simulation | None = None) -> Cell:
    """A rested cell of the plan's type. With neither an id nor a seed it is the chemistry's typical cell."""
    simulation, cell_type = simulation or Simulation(), plan.cell_type
    if simulation.soc is not None and not 0 <= simulation.soc <= 1:
        raise InputError(f"The simulated cell's SOC cannot be {simulation.soc:g}. Give a fraction from 0 to 1.")
    seed = simulation.seed
    if seed is None and cell_id:
        seed = zlib.crc32(cell_id.strip().encode())

    def at(soc: float) -> Cell:
        return cell_of_type(cell_type, soc, simulation.soh, seed, simulation.ambient_c)

    if simulation.soc is not None:
        return at(simulation.soc)
    # A type with a narrower window than its chemistry's has a full and an empty of its own.
    for soc in sorted((percent / 100 for percent in range(101)), key=lambda soc: abs(soc - plan.start_soc)):
        if cell_type.min_voltage_v < (cell := at(soc)).voltage_v(0.0) < cell_type.max_voltage_v:
            return cell
    raise InputError(
        f"The simulated {_chemistry(cell_type)} cell is never between {cell_type.min_voltage_v:g} and "
        f"{cell_type.max_voltage_v:g} V, the limits of {cell_type.name}. Check the type's chemistry and limits."
    )


def cell_of_type(
    cell_type: CellType, soc: float, soh: float = 1.0, seed: int | None = None, ambient_c: float = 25.0
) -> Cell:
    """With the type's chemistry, capacity and cells in series."""
    chemistry, count = _chemistry(cell_type), cells_in_series(cell_type)
    return make_cell(
        chemistry, cell_type.capacity_ah, soc=soc, soh=soh, seed=seed, ambient_c=ambient_c, in_series=count
    )


def _chemistry(cell_type: CellType) -> str:
    """One that is not simulated stands for a simulated one with its voltage, if there is such."""
    known = chemistry_of(cell_type)
    if known and known.name in _SIMULATED:
        return _SIMULATED[known.name]
    max_v = cell_type.max_voltage_v / cells_in_series(cell_type)
    alike = (name for name, volts in _USUAL_MAX_V.items() if abs(max_v / volts - 1) < 0.05)
    return next(alike, known.name if known else cell_type.chemistry)
