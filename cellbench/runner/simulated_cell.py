"""The simulated cell for a test."""

import zlib

from cellbench.control.request import Simulation
from cellbench.procedures.plan import Plan
from cellbench.storage.cell_types import CellType
from estimation.errors import InputError
from instruments.emulator.cell import Cell, make_cell
from instruments.emulator.chemistries import CHEMISTRIES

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
        chemistry, soh, ambient_c = _chemistry(cell_type), simulation.soh, simulation.ambient_c
        return make_cell(chemistry, cell_type.capacity_ah, soc=soc, soh=soh, seed=seed, ambient_c=ambient_c)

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


def _chemistry(cell_type: CellType) -> str:
    """Names such as `nmc` stand for the simulated chemistry with their voltage."""
    if cell_type.chemistry in CHEMISTRIES:
        return cell_type.chemistry
    alike = (name for name, volts in _USUAL_MAX_V.items() if abs(cell_type.max_voltage_v / volts - 1) < 0.05)
    return next(alike, cell_type.chemistry)
