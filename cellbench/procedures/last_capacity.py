"""The last measured capacity, of which a step may move a share: the charge from a full cell to an empty one."""

from dataclasses import dataclass

from cellbench.analysis.result import Measurements
from cellbench.procedures.plan import Plan
from cellbench.procedures.steps import Ending, Step
from cellbench.storage.cell_types import CellType

_AT_END = ("current", "voltage")
_NICKEL_FULL = ("voltage_drop", "temperature_rise", "charge_limit")


@dataclass
class LastCapacity:
    """Follows a test's steps. `earlier_ah` is from an earlier run of the cell, and counts until this has its own."""

    earlier_ah: float | None = None
    _own_ah: float | None = None
    _since_full_ah: float | None = None

    @property
    def ah(self) -> float | None:
        return self._own_ah or self.earlier_ah

    def add(self, step: Step, ending: Ending, moved_ah: float, end_a: float, cell: CellType) -> None:
        window = Measurements((), cell, {})
        if step.charges and not step.profile:
            top_v = step.voltage_v or step.until.voltage_v or 0.0
            # A source gives less than its limit only at its voltage.
            held = step.kind == "cccv" and ending == "time" and not step.nickel and end_a < 0.5 * step.current_a
            at_end = ending == "current" or ((held or ending == "voltage") and not window.leaves_room(end_a))
            full = (at_end and window.is_full(top_v)) or (step.nickel and ending in _NICKEL_FULL)
            self._since_full_ah = 0.0 if full or (step.floats and self._since_full_ah == 0) else None
        elif step.discharges and self._since_full_ah is not None:
            self._since_full_ah -= moved_ah
            if ending in _AT_END and window.is_empty(step.floor_v or step.until.voltage_v or 0.0):
                self._own_ah = self._since_full_ah


def step_without_capacity(plan: Plan) -> int | None:
    """The index of a step that needs a capacity before the test can have measured one."""
    capacity = LastCapacity()
    for planned in plan.steps:
        step = planned.step
        if capacity.ah:
            break
        if step.until.share:
            return planned.index
        ending: Ending = "time" if step.floats else "charge_limit" if step.nickel else "voltage"
        end_a = 0.0 if step.kind == "cccv" else step.current_a or step.power_w / plan.cell_type.max_voltage_v
        capacity.add(step, ending, -1.0, end_a, plan.cell_type)
    return None
