"""What the tests share that work down from full to empty, and measure something at each level."""

import math
from dataclasses import dataclass, replace

from cellbench.analysis.capacity import coverage
from cellbench.analysis.result import Measurements, Result
from cellbench.analysis.summaries import StepSummary
from cellbench.analysis.verdict import Check, check
from cellbench.formatting import percent, quantity
from cellbench.procedures.common_settings import discharge_current
from cellbench.procedures.common_steps import discharge, full_charge, rest, usual_charge_a, with_slow_sampling
from cellbench.procedures.settings import FRACTION, SWITCH, Setting, Values
from cellbench.procedures.steps import Repeat, Steps
from cellbench.storage.cell_types import Acceptance, CellType

CHARGE_FIRST = Setting(
    "charge_first", "Charge first", SWITCH, lambda cell, _: cell.max_charge_a > 0, help="Off: the cell must be full."
)
SOC_STEP = Setting(
    "soc_step", "SOC between sets", FRACTION, 0.1, 0.01, 0.5, "Of the rated capacity, besides what each set takes."
)
CURRENT_BETWEEN = discharge_current("discharge_a", "Current between sets")


def sweep_steps(cell: CellType, values: Values, test: Steps) -> Steps:
    """From full: rest, test, take out some charge, and again until the cell is empty."""
    sample_s = values["sample_s"]
    down = with_slow_sampling(discharge(values["discharge_a"], cell.min_voltage_v), cell, sample_s)
    move = replace(down, until=replace(down.until, charge_ah=values["soc_step"] * cell.capacity_ah), leave=1)
    level = (*rest(values["rest_s"], sample_s), *test, move)
    fill = [with_slow_sampling(full_charge(cell, usual_charge_a(cell)), cell, sample_s)] * values["charge_first"]
    return [*fill, Repeat(math.ceil(1 / values["soc_step"] - 1e-9), level), down, *rest(values["rest_s"], sample_s)]


@dataclass(frozen=True, kw_only=True)
class SweepResult(Result):
    """The capacity is there if the test got to empty."""

    capacity_ah: float | None = None
    soh: float | None = None
    from_full: bool = False
    lower_bound: bool = True

    def check(self, limits: Acceptance) -> list[Check]:
        return check("capacity_ah", self.capacity_ah, limits.min_capacity_ah, limits.max_capacity_ah, self.lower_bound)

    def capacity_line(self) -> str:
        if not self.capacity_ah:
            return ""
        given = quantity(self.capacity_ah, "Ah")
        if not self.lower_bound:
            return f"From full to empty the cell gave {given}, {percent(self.soh)} of rating."
        if self.from_full:
            return f"From full the cell gave at least {given}."
        return f"The cell gave {given}. SOC and SOH take it to have been full at the start."


def analyse_sweep(run: Measurements) -> SweepResult:
    charge, moves = next(iter(run.having("charge")), None), run.having("discharge")
    drawing = [step for step in run.steps if step.discharge_ah or step.role == "discharge"]
    last = next((step for step in moves if step.ending in ("voltage", "protection")), None)
    if last is None or not moves[-1].ending:
        return SweepResult(from_full=run.ends_full(charge) if charge else run.is_full(run.steps[0].before_v))
    covered = coverage(run, charge, drawing[: drawing.index(last) + 1], run.cell.min_voltage_v)
    capacity_ah = None
    if covered.from_full or not charge:
        capacity_ah = _full_ah(run) - moves[-1].net_before_ah - moves[-1].net_ah
    return SweepResult(
        capacity_ah=capacity_ah,
        soh=capacity_ah and capacity_ah / run.cell.capacity_ah,
        from_full=covered.from_full,
        lower_bound=not covered.whole,
        caveats=covered.caveats,
    )


def soc_before(run: Measurements, step: StepSummary) -> float:
    return 1 - (_full_ah(run) - step.net_before_ah) / run.cell.capacity_ah


def _full_ah(run: Measurements) -> float:
    return next((step.net_before_ah + step.net_ah for step in run.steps if step.role == "charge"), 0.0)
