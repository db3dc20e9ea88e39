"""Capacity tests one after the other, on a cell or a parallel pack."""

from dataclasses import dataclass, replace
from itertools import groupby

from cellbench.analysis.capacity import Coverage, coverage
from cellbench.analysis.caveats import Caveat
from cellbench.analysis.result import Measurements, Result, Summary
from cellbench.analysis.summaries import summarise_cycles
from cellbench.analysis.tables import Chart, Row, point_series
from cellbench.analysis.verdict import Check, check
from cellbench.formatting import counted, percent, quantity
from cellbench.procedures.builtin import capacity
from cellbench.procedures.common_settings import END_AT_STORAGE
from cellbench.procedures.common_steps import rest
from cellbench.procedures.procedure import Procedure
from cellbench.procedures.settings import COUNT, FRACTION, Setting, Values
from cellbench.procedures.steps import Repeat, Step, Steps
from cellbench.storage.cell_types import Acceptance, CellType

SETTINGS = (
    Setting("cells_in_parallel", "Cells in parallel", COUNT, 1, 1, 100, "Currents are the whole pack's."),
    Setting("cycles", "Cycles", COUNT, 30, 1, 10_000),
    *capacity.SETTINGS,
    Setting("stop_soh", "Stop below % of rating", FRACTION, 0, 0, 0.99, "0 goes through all cycles."),
    END_AT_STORAGE,
)


def build(cell: CellType, values: Values) -> Steps:
    *fill, down = capacity.build(cell, values)
    if values["stop_soh"] and isinstance(down, Step):
        down = replace(down, leave=1, leave_below_ah=values["stop_soh"] * cell.capacity_ah)
    return [Repeat(values["cycles"], (*fill, down, *rest(values["rest_s"])), cycles=True)]


@dataclass(frozen=True)
class Cycle:
    cycle: int
    capacity_ah: float
    energy_wh: float
    charge_ah: float


def cycles_of(run: Measurements, *, finished_only: bool) -> tuple[Cycle, ...]:
    cycles = (each for each in summarise_cycles(run.steps) if each.finished or not finished_only)
    return tuple(Cycle(each.cycle, each.discharge_ah, each.discharge_wh, each.charge_ah) for each in cycles)


@dataclass(frozen=True, kw_only=True)
class CyclesResult(Result):
    cycles: tuple[Cycle, ...]

    def table(self) -> list[Row]:
        return [vars(cycle) for cycle in self.cycles]

    def charts(self) -> list[Chart]:
        series = point_series("Discharge", [(each.cycle, each.capacity_ah) for each in self.cycles])
        return [Chart("Capacity against cycle", "Cycle", "", "Capacity", "Ah", series)] if series else []


@dataclass(frozen=True, kw_only=True)
class LifeResult(CyclesResult):
    cycles_done: int
    first_capacity_ah: float
    capacity_ah: float
    soh: float | None
    lower_bound: bool = False
    partial_cycles: tuple[int, ...] = ()
    fade: float
    end_of_life_cycle: int | None
    end_of_life_ah: float | None = None

    def check(self, limits: Acceptance) -> list[Check]:
        return check("capacity_ah", self.capacity_ah, limits.min_capacity_ah, limits.max_capacity_ah, self.lower_bound)

    def full_capacities_ah(self) -> dict[int, float]:
        return {each.cycle: each.capacity_ah for each in self.cycles if each.cycle not in self.partial_cycles}

    def summary(self) -> Summary:
        cycles, fade = counted(self.cycles_done, "cycle"), percent(self.fade, 1)
        first, last = quantity(self.first_capacity_ah, "Ah"), quantity(self.capacity_ah, "Ah")
        if self.pack and self.lower_bound:
            return f"At least {last} after {cycles}", [
                f"In {cycles} the pack's capacity went from {first} to {last}, a fade of {fade}.",
                "This cell holds at least that. Its own fade is not known.",
            ]
        end = f", {quantity(self.end_of_life_ah, 'Ah')}," if self.end_of_life_ah else ""
        return f"{last} after {cycles}, fade {fade}", [
            f"In {cycles} the capacity went from {first} to {last}, a fade of {fade}.",
            f"That leaves {percent(self.soh, 1)} of rating." if self.soh else "",
            f"It fell below the type's end of life{end} in cycle {self.end_of_life_cycle}."
            * bool(self.end_of_life_cycle),
        ]


def analyse(run: Measurements) -> LifeResult | None:
    if not (cycles := cycles_of(run, finished_only=True)):
        return None
    steps = {cycle: list(own) for cycle, own in groupby(run.steps, lambda step: step.record.cycle)}
    covered = {each.cycle: _coverage(replace(run, all_steps=steps[each.cycle])) for each in cycles}
    partial = tuple(cycle for cycle, each in covered.items() if not each.exact)
    whole, last = [each for each in cycles if each.cycle not in partial], covered[cycles[-1].cycle]
    first, caveats = (whole or cycles)[0], last.caveats
    if whole and partial:
        numbers = ", ".join(map(str, partial[:10])) + ", …" * (len(partial) > 10)
        text = f"These cycles were not measured from full to empty, so do not use their capacities: {numbers}."
        caveats += (Caveat("partial_cycles", text),)
    worn_ah = run.cell.end_of_life_ah
    return LifeResult(
        cycles_done=len(cycles),
        first_capacity_ah=first.capacity_ah,
        capacity_ah=cycles[-1].capacity_ah,
        soh=cycles[-1].capacity_ah / run.cell.capacity_ah if last.whole else None,
        lower_bound=not last.whole,
        partial_cycles=partial,
        caveats=caveats,
        fade=1 - (whole or cycles)[-1].capacity_ah / first.capacity_ah,
        end_of_life_cycle=next((each.cycle for each in whole if each.capacity_ah < worn_ah), None),
        end_of_life_ah=worn_ah,
        cycles=cycles,
    )


def _coverage(cycle: Measurements) -> Coverage:
    charge = next(iter(cycle.having("charge")), None)
    return coverage(cycle, charge, cycle.having("discharge"), cycle.settings.get("cutoff_v"))


PROCEDURE = Procedure(
    "life", "Cycle life", "Cycles a cell or a parallel pack, and follows its capacity.",
    SETTINGS, build, LifeResult, analyse, ends_empty=True, data_for=("fade",),
)  # fmt: skip
