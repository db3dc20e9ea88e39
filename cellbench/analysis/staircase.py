"""The step-current test of Wang et al. (2019): the most power a cell gives above a cut-off, and its SOF."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cellbench.analysis.summaries import StepSummary
from cellbench.storage.cell_types import CellType, SofReference
from cellbench.storage.run_records import RunInfo
from estimation.errors import InputError

_FOLLOWED, _OFFSET_A = 0.98, 0.02
_SHAPE = {"start_a": "first current", "step_a": "step", "dwell_s": "dwell", "cutoff_v": "cut-off"}


def measure_staircase(stairs: Sequence[StepSummary], cutoff_v: float) -> dict[str, Any]:
    """The last stair held for its whole dwell, and the crossing. Currents and powers are magnitudes."""
    held = [stair for stair in stairs if stair.ending == "time" and stair.rows]
    last = stairs[-1]
    ended_by = {"voltage": "cutoff", "time": "end_current", "limit": "load_limit"}.get(last.ending, "operator")
    if ended_by == "end_current" and last.end_a > _FOLLOWED * last.record.setpoint_a + _OFFSET_A:
        ended_by = "load_limit"  # it fell short by too little for the runner to end the step
    best = held[-1] if held else None
    skipped = any(stair.ending == "skipped" for stair in stairs[-2:])
    crossing_a = _crossing_a(best, last, cutoff_v) if ended_by == "cutoff" and not skipped else None
    return {
        "max_current_a": -best.end_a if best else 0.0,
        "max_power_w": -best.end_a * best.end_v if best else 0.0,
        "voltage_v": best.end_v if best else None,
        "lower_bound": ended_by != "cutoff" or skipped,
        "ended_by": "operator" if skipped else ended_by,
        "crossing_current_a": crossing_a,
        "crossing_power_w": None if crossing_a is None else crossing_a * cutoff_v,
        "cutoff_v": cutoff_v,
        "paused": any(stair.duration_s - stair.flowing_s > 0.1 * stair.duration_s for stair in held),
        "rest_voltage_v": stairs[0].before_v,
        "temperature_c": stairs[0].first_c,
    }


def stair_rows(stairs: Sequence[StepSummary]) -> list[dict[str, Any]]:
    """Each stair at its end: the points of the plot of voltage and power against current."""
    return [
        {"current_a": -s.end_a, "voltage_v": s.end_v, "power_w": -s.end_a * s.end_v, "held": s.ending == "time"}
        for s in stairs
        if s.rows
    ]


def _crossing_a(held: StepSummary | None, failed: StepSummary, cutoff_v: float) -> float:
    """The current at which a whole dwell would just have ended at the cut-off.

    The failed stair was cut short, so its voltage is first carried on to the end of the dwell, by as much as the stair
    before it sagged over the same stretch. The line between the two stairs' ends then crosses the cut-off.
    """
    if not failed.rows:
        return -held.end_a if held else 0.0
    low_a, low_v, high_v = 0.0, failed.before_v, failed.end_v
    if held:
        low_a, low_v = -held.end_a, held.end_v
        high_v -= max(float(np.interp(failed.duration_s, *held.trace.T)) - held.end_v, 0.0)
    high_a = max(-failed.end_a, low_a)
    share = (low_v - cutoff_v) / (low_v - high_v) if low_v > high_v else 0.0
    return low_a + min(max(share, 0.0), 1.0) * (high_a - low_a)


def reference_mismatch(cell_type: CellType, settings: Mapping[str, Any], *, simulated: bool) -> str:
    """Why a staircase with these settings cannot be divided by the type's reference; empty if it can."""
    reference = cell_type.sof_reference
    if reference is None:
        return "This type has no reference yet. Test a new, full cell and make that run the reference."
    if reference.simulated != simulated:
        kinds = ("simulated", "measured") if reference.simulated else ("measured", "simulated")
        return "The type's reference is {} and this run is {}, so they are not compared.".format(*kinds)
    other = [
        f"{name} {getattr(reference, key):g} {key[-1].upper() if key != 'dwell_s' else 's'}"
        for key, name in _SHAPE.items()
        if not math.isclose(getattr(reference, key), settings.get(key, math.nan), rel_tol=1e-3)
    ]
    if other:
        return f"The type's reference used another staircase ({', '.join(other)}). Test with those settings to compare."
    return ""


def with_reference(cell_type: CellType, run: RunInfo) -> CellType:
    """The type with this run as its SOF reference. Raises `InputError` if the run cannot be one."""
    result, header = run.result, run.header
    if header.procedure != "sof" or run.status != "completed" or not result.get("max_power_w"):
        raise InputError(
            "Only a completed SOF test that held a step can be the reference. Run one on a new, full cell."
        )
    if header.cell_type_name != cell_type.name:
        raise InputError(
            f"This run tested a {header.cell_type_name}, so it cannot be the reference of {cell_type.name}."
        )
    if result["paused"]:
        raise InputError("This run was paused in its staircase, so it may read high. Test again for a reference.")
    if result["lower_bound"]:
        raise InputError(
            "This run never reached its cut-off, so its power is only a lower bound and cannot be the reference. "
            "Test again with a higher cut-off or a higher last current."
        )
    shape = {key: float(header.settings[key]) for key in _SHAPE}
    reference = SofReference(result["max_power_w"], **shape, run=run.path.name, simulated=header.simulated)
    return replace(cell_type, sof_reference=reference)
