"""The last measured capacity, of which a step may move a share: the charge from a full cell to an empty one."""

from dataclasses import dataclass

from cellbench.analysis.full_charge import ends_full, is_empty, is_full
from cellbench.procedures.plan import Plan
from cellbench.procedures.steps import Ending, PlannedStep
from cellbench.storage.cell_types import CellType


@dataclass
class LastCapacity:
    """Follows a test's steps. `earlier_ah` counts until the test has a capacity of its own, from step `own_index`.

    `short_index` is a charge that reached the full voltage and yet left the cell short of full, if that has kept a
    later discharge from counting. An assembled pack's is from its first full cell to its first empty one.
    """

    earlier_ah: float | None = None
    earlier_name: str = "what an earlier test measured"
    own_index: int | None = None
    short_index: int | None = None
    _own_ah: float | None = None
    _since_full_ah: float | None = None
    _short_index: int | None = None

    @property
    def ah(self) -> float | None:
        return self._own_ah or self.earlier_ah

    def add(
        self, planned: PlannedStep, ending: Ending, moved_ah: float, end_v: float, end_a: float, cell: CellType
    ) -> None:
        step = planned.step
        if ending == "other_cell" and not step.until.share:
            ending = "current" if step.until.current_a else "voltage"
            end_v = step.voltage_v or step.until.voltage_v or end_v
        if step.charges and not step.profile:
            full = ends_full(cell, ending, end_v, end_a, step.current_a if step.kind == "cccv" else 0.0)
            self._since_full_ah = 0.0 if full or (step.floats and self._since_full_ah == 0) else None
            self._short_index = planned.index if ending == "spike" or is_full(cell, end_v) else None
        elif step.discharges:
            empty = ending in ("current", "voltage") and is_empty(cell, step.floor_v or step.until.voltage_v or 0.0)
            if self._since_full_ah is not None:
                self._since_full_ah -= moved_ah
                if empty:
                    self._own_ah, self.own_index, self.short_index = self._since_full_ah, planned.index, None
            elif empty and self._short_index is not None:
                self.short_index = self._short_index


def not_full_advice(index: int) -> str:
    return (
        f"Step {index + 1} does not fill the cell, so the discharge after it measures no capacity. "
        "Make it a cccv step that ends on its current."
    )


def missing_capacity(plan: Plan, cell_id: str, assembled: bool = False) -> str:
    """Why a cell with no earlier capacity cannot be tested, if a step needs one before the test has measured it."""
    capacity, cell = LastCapacity(), plan.cell_type
    for planned in plan.steps:
        step = planned.step
        if capacity.ah:
            break
        if step.until.share:
            remedy = "Run a capacity test on it first, or put a full charge and a discharge to empty before that step."
            if assembled:  # an earlier test of the pack gave its cells only lower bounds
                remedy = "For an assembled pack, put a full charge and a discharge to empty before that step."
            return (
                f"Step {planned.index + 1} ends at a share of the last measured capacity, and {cell_id} has none. "
                + (remedy if capacity.short_index is None else not_full_advice(capacity.short_index))
            )
        ending: Ending = "time" if step.floats else "charge_limit" if step.nickel else "voltage"
        end_a = 0.0 if step.kind == "cccv" else step.current_a or step.power_w / cell.max_voltage_v
        capacity.add(planned, ending, -1.0, step.voltage_v or step.until.voltage_v or 0.0, end_a, cell)
    return ""
