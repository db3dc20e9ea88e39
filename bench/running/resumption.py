"""Finding an interrupted run's place again, from what it recorded."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import cast

from bench.procedures.plan import Plan
from bench.running.executor import Place
from bench.steps import Ending, StepProgress
from instruments.emulator.cell import SimulatedCell
from storage.journal import JournalReader
from storage.run_records import RunInfo


@dataclass(frozen=True)
class Resumption:
    """`soc` and `soc_std` are the last estimates, where there were any."""

    place: Place
    soc: float | None = None
    soc_std: float | None = None


def find_place(info: RunInfo, plan: Plan, cell: SimulatedCell | None) -> Resumption:
    """Pass the recorded samples through the step rules again, in bounded memory. The run's journal must be open.

    A simulated `cell` is taken through the same currents, and so to the state that it had.
    """
    endings = {record.index: cast(Ending, record.ending) for record in info.steps if record.ending}
    idle_from, idle_until = _idle_spells(info)
    place = Place()
    time_s, before_v, soc, soc_std = 0.0, math.nan, math.nan, math.nan

    def move_to(index: int) -> None:
        while place.index < index and place.index in endings:
            place.move_on(plan.steps[place.index], endings[place.index])

    for block in JournalReader(info.path).blocks():
        columns = (block[name].tolist() for name in ("time_s", "voltage_v", "current_a", "step"))
        for now_s, voltage_v, current_a, index in zip(*columns, strict=True):
            interval_s, time_s = now_s - time_s, now_s
            if cell:
                cell.advance(current_a, interval_s)
            move_to(int(index))
            spell = bisect_left(idle_from, now_s) - 1
            if index == place.index and not (spell >= 0 and now_s <= idle_until[spell]):
                place.progress = place.progress or StepProgress(plan.steps[place.index].step, before_v)
                place.progress.update(interval_s, voltage_v, current_a)
            before_v = voltage_v
        known = [(a, b) for a, b in zip(block.get("soc", ()), block.get("soc_std", ()), strict=False) if a == a]
        soc, soc_std = known[-1] if known else (soc, soc_std)
    move_to(len(plan.steps))
    place.start_s = time_s
    if math.isnan(soc):
        return Resumption(place)
    return Resumption(place, min(max(float(soc), 0.0), 1.0), float(soc_std) if soc_std > 0 else None)


def _idle_spells(info: RunInfo) -> tuple[list[float], list[float]]:
    """When each pause or interruption began and ended."""
    began: list[float] = []
    ended: list[float] = []
    for event in info.events:
        if event.kind in ("pause", "interrupted", "fault") and len(began) == len(ended):
            began.append(event.time_s)
        elif event.kind == "resume" and len(began) > len(ended):
            ended.append(event.time_s)
    return began, [*ended, math.inf]
