"""How far a run has got."""

from dataclasses import dataclass, field

from cellbench.procedures.end_conditions import StepProgress
from cellbench.procedures.last_capacity import LastCapacity
from cellbench.procedures.steps import Ending, PlannedStep
from cellbench.runner.charge_counter import ChargeCounter
from cellbench.storage.cell_types import CellType


@dataclass
class Position:
    """`progress` is that of step `index`, if begun; `start_s` is when this process takes the run up."""

    index: int = 0
    start_s: float = 0.0
    progress: StepProgress | None = None
    counter: ChargeCounter = field(default_factory=ChargeCounter)
    one_way_ah: float = 0.0
    """The charge of the finished steps since the test last changed direction."""
    capacity: LastCapacity = field(default_factory=LastCapacity)

    def moved_ah(self, step_ah: float) -> float:
        return step_ah + (self.one_way_ah if step_ah * self.one_way_ah >= 0 else 0.0)

    def move_on(self, planned: PlannedStep, ending: Ending, cell: CellType) -> None:
        step_ah = self.progress.charge_ah if self.progress and planned.step.kind != "rest" else 0.0
        self.one_way_ah = self.moved_ah(step_ah)
        self.capacity.add(planned.step, ending, step_ah, self.progress.current_a if self.progress else 0.0, cell)
        self.index, self.progress = planned.next_index(ending, step_ah), None
