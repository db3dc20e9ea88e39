"""Staircases in another cycler's log, which states neither their shape nor their cut-off."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from cellbench.analysis.result import Measurements
from cellbench.analysis.step_detection import recognise_steps
from cellbench.analysis.summaries import StepSummary, summarise_steps
from cellbench.procedures.builtin import sof_map
from cellbench.storage.cell_types import CellType
from cellbench.storage.importing.recording import Recording
from estimation.errors import InputError

_NEAR_V = 0.005  # a cycler may log a step's last sample a little short of its cut-off
_CUT_SHORT = 0.8  # of the dwell
_SAME_START = 0.5  # of a step


@dataclass(frozen=True)
class StairLog:
    """A log's steps, and the `start_a`, `step_a` and `dwell_s` of its staircases."""

    path: Path
    cell_id: str
    steps: Sequence[StepSummary]
    shape: dict[str, float]


def stair_log(recording: Recording, cell_type: CellType | None) -> StairLog:
    """Raises `InputError` without a cell type, or if no short discharges rise one after the other."""
    name = recording.path.name
    if cell_type is None:
        raise InputError(f"SOC is a share of the capacity, which {name} does not state. Give the cell type.")
    log, records = recognise_steps(recording.log, sof_map.PROCEDURE.roles, cell_type)
    steps = summarise_steps([log], records)
    rising = [own for own in _staircases(steps) if len(own) > 1 and all(b.end_a < a.end_a for a, b in pairwise(own))]
    if not rising:
        raise InputError(
            f"{name} holds no staircase: discharge steps of rising current, each under two minutes long. "
            "Give logs of SOF tests, or a table of samples."
        )
    pairs = [pair for own in rising for pair in pairwise(own)]
    start_a = float(np.median([-own[0].end_a for own in rising]))
    step_a = float(np.median([low.end_a - high.end_a for low, high in pairs]))
    dwell_s = float(np.median([low.duration_s for low, _ in pairs]))
    # A short discharge at another current is a pulse, or the last of the charge being taken out.
    others = [own for own in _staircases(steps) if abs(own[0].end_a + start_a) > _SAME_START * step_a]
    for step in (step for own in others for step in own):
        step.record = replace(step.record, role="discharge")
    shape = {"start_a": start_a, "step_a": step_a, "dwell_s": dwell_s}
    return StairLog(recording.path, recording.cell_id, steps, shape)


def cutoff_of(logs: Sequence[StairLog]) -> float | None:
    """The highest voltage at which a staircase was cut short; None if none was.

    One that ended above where others went on was stopped for another reason.
    """
    found = [(own, log.shape["dwell_s"]) for log in logs for own in _staircases(log.steps)]
    held_v = min((stair.end_v for own, _ in found for stair in own[:-1]), default=np.inf)
    ends_v = [own[-1].end_v for own, dwell_s in found if own[-1].duration_s < _CUT_SHORT * dwell_s]
    return max((round(end_v, 2) for end_v in ends_v if end_v <= held_v + _NEAR_V), default=None)


def maps_in(log: StairLog, cell_type: CellType, cutoff_v: float) -> list[sof_map.SofMapResult]:
    """The result of an SOF map for each period from one charge to the next that has staircases."""
    for own in _staircases(log.steps):
        for stair in own:
            reached = stair is own[-1] and stair.end_v <= cutoff_v + _NEAR_V
            stair.record = replace(stair.record, ending="voltage" if reached else "time")
    edges = sorted({0, len(log.steps), *(at for at, step in enumerate(log.steps) if step.role == "charge")})
    parts = (Measurements(log.steps[a:b], cell_type, {"cutoff_v": cutoff_v}) for a, b in pairwise(edges))
    return [result for result in map(sof_map.analyse, parts) if result]


def _staircases(steps: Sequence[StepSummary]) -> list[list[StepSummary]]:
    return [list(own) for is_stair, own in groupby(steps, key=lambda step: step.role == "stair") if is_stair]
