"""Finding an interrupted run's place again, from what it recorded."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from bench.procedures.plan import Plan, plan_from_table
from bench.request import RunRequest, from_table
from bench.running.executor import Place
from bench.running.preflight import check_channel
from bench.running.safety import Sample
from bench.steps import Ending, StepProgress
from estimation.errors import InputError
from instruments.emulator.cell import SimulatedCell
from storage import cell_types
from storage.bench_setup import load_channels
from storage.journal import JournalReader
from storage.run_records import RunInfo

_DRIFT_V = 0.02


@dataclass(frozen=True)
class Resumption:
    """`last` is the last sample recorded; `soc` and `soc_std` are the last estimates, where there were any."""

    place: Place
    last: Sample
    soc: float | None = None
    soc_std: float | None = None

    def doubts(self, rest_v: float) -> list[str]:
        """A cell relaxes against its last current. If it went the other way, current flowed on with nobody counting."""
        last = self.last
        if not (rest_v - last.voltage_v) * np.sign(last.current_a) > _DRIFT_V:
            return []
        return [
            f"The cell rests at {rest_v:.3f} V, and was last seen at {last.voltage_v:.3f} V with current flowing. "
            "Charge has moved that was not recorded, or this is another cell, so do not trust this run's capacity."
        ]


def job_of(info: RunInfo) -> tuple[RunRequest, Plan]:
    """The stored steps and limits, on the run's channel as it is set up now: its addresses may have changed."""
    header = info.header
    try:
        request = from_table(header.setup["request"])
        plan = plan_from_table(header.plan, cell_types.from_table(header.cell_type))
    except (KeyError, TypeError) as error:
        raise InputError(f"{info.path} does not hold the steps to go on with. Start a new run.") from error
    if not request.channel.simulated:
        same = (each for each in load_channels() if each.name == request.channel.name and not each.simulated)
        request = replace(request, channel=next(same, request.channel))
    check_channel(plan, request.channel)
    return request, plan


def find_place(info: RunInfo, plan: Plan, cell: SimulatedCell | None) -> Resumption:
    """Pass the recorded samples through the step rules again, in bounded memory. The run's journal must be open.

    A simulated `cell` is taken through the same currents, and so to the state that it had.
    """
    endings = {record.index: cast(Ending, record.ending) for record in info.steps if record.ending}
    idle_from, idle_until = _idle_spells(info)
    place = Place()
    time_s, before_v, current_a, soc, soc_std = 0.0, math.nan, 0.0, math.nan, math.nan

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
        if "soc" in block and len(known := np.flatnonzero(np.isfinite(block["soc"]))):
            soc, soc_std = block["soc"][known[-1]], block["soc_std"][known[-1]] if "soc_std" in block else math.nan
    move_to(len(plan.steps))
    place.start_s = time_s
    last = Sample(time_s, before_v, current_a)
    if math.isnan(soc):
        return Resumption(place, last)
    return Resumption(place, last, min(max(float(soc), 0.0), 1.0), float(soc_std) if soc_std > 0 else None)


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
