"""What a procedure is. docs/how-to/add-a-procedure.md shows how to write one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from cellbench.analysis.result import Measurements, Result
from cellbench.analysis.step_detection import Roles
from cellbench.procedures.settings import Setting, Values
from cellbench.procedures.steps import Steps
from cellbench.storage.cell_types import CellType

Use = Literal["circuit", "sof", "soc", "fade", "sorting", "batch"]
"""What a run is data for: a kind of model, sorting its cell, or as the cycle of a saved batch."""


@dataclass(frozen=True)
class Procedure:
    """`analyse` gives a `result_type`, or None if nothing was measured."""

    name: str
    title: str
    summary: str
    settings: tuple[Setting, ...]
    build: Callable[[CellType, Values], Steps]
    result_type: type[Result]
    analyse: Callable[[Measurements], Result | None]
    start_soc: float = 1.0
    """The charge that the test suits, for its planned duration and for a simulated cell."""
    ends_empty: bool = False
    takes_empty_cell: bool = False
    """A cell below its lowest voltage is recorded as such, with no current drawn, and is not refused."""
    data_for: tuple[Use, ...] = ()
    roles: Roles | None = None
    """How to find its steps in another cycler's log, if they are more than rests, charges and discharges."""
    offered_for_imports: bool = True
    mostly_rest: bool = False
    """A plot of the whole run would hide the measurement, so the window shows the latest samples, then the charts."""
