"""What a staircase of currents shows (Wang et al. 2019), and whether the type's reference suits it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cellbench.analysis.caveats import AT_LEAST, AT_MOST, Caveat, disturbed
from cellbench.analysis.result import Measurements
from cellbench.analysis.summaries import StepSummary
from cellbench.storage.cell_types import CellType

_FOLLOWED, _OFFSET_A = 0.98, 0.02
SHAPE = {"start_a": "first current", "step_a": "step", "dwell_s": "dwell", "cutoff_v": "cut-off"}


@dataclass(frozen=True, kw_only=True)
class Staircase:
    """The last stair held for its whole dwell, and the crossing. Currents and powers are magnitudes."""

    max_current_a: float
    max_power_w: float
    voltage_v: float | None
    lower_bound: bool
    ended_by: str
    crossing_current_a: float | None
    crossing_power_w: float | None
    cutoff_v: float
    paused: bool
    rest_voltage_v: float | None
    temperature_c: float | None
    max_c_rate: float
    sof: float | None


def measure_staircase(run: Measurements, stairs: Sequence[StepSummary]) -> Staircase:
    cutoff_v, reference_w = run.settings["cutoff_v"], reference_of(run)[0]
    held = [stair for stair in stairs if stair.ending == "time" and stair.rows]
    last = stairs[-1]
    ended_by = {"voltage": "cutoff", "time": "end_current", "limit": "load_limit"}.get(last.ending, "operator")
    if ended_by == "end_current" and last.end_a > _FOLLOWED * last.record.setpoint_a + _OFFSET_A:
        ended_by = "load_limit"  # it fell short by too little for the runner to end the step
    best = held[-1] if held else None
    current_a, power_w = (-best.end_a, -best.end_a * best.end_v) if best else (0.0, 0.0)
    skipped = any(stair.ending == "skipped" for stair in stairs[-2:])
    crossing_a = _crossing_a(best, last, cutoff_v) if ended_by == "cutoff" and not skipped else None
    return Staircase(
        max_current_a=current_a,
        max_power_w=power_w,
        voltage_v=best.end_v if best else None,
        lower_bound=ended_by != "cutoff" or skipped,
        ended_by="operator" if skipped else ended_by,
        crossing_current_a=crossing_a,
        crossing_power_w=None if crossing_a is None else crossing_a * cutoff_v,
        cutoff_v=cutoff_v,
        paused=any(stair.disturbed for stair in stairs),
        rest_voltage_v=stairs[0].before_v,
        temperature_c=stairs[0].first_c,
        max_c_rate=current_a / run.cell.capacity_ah,
        sof=power_w / reference_w if reference_w else None,
    )


def staircase_caveats(run: Measurements, staircase: Staircase) -> tuple[Caveat, ...]:
    reference, caveats = run.cell.sof_reference, []
    if staircase.paused:
        caveats.append(disturbed("max_power_w", "sof"))
    if staircase.ended_by == "load_limit":
        text = "The load reached its limit first, so the cell can give more. Use thicker leads or a larger load."
        caveats.append(Caveat("load_limit", text, dict.fromkeys(("max_power_w", "sof"), AT_LEAST)))
    two_wire_reference = bool(reference and reference.two_wire and staircase.sof is not None)
    if not run.four_wire:
        text = "The drop along the leads counts against the cell, so its power is higher. Connect sense leads."
        caveats.append(
            Caveat("two_wire", text, {"max_power_w": AT_LEAST} | ({} if two_wire_reference else {"sof": AT_LEAST}))
        )
    elif two_wire_reference:
        text = "The reference was measured without sense leads, so the SOF reads high. Measure it again with them."
        caveats.append(Caveat("two_wire", text, {"sof": AT_MOST}))
    return tuple(caveats)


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
        high_v -= max(float(np.interp(failed.duration_s + held.record.late_s, *held.trace.T)) - held.end_v, 0.0)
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
        for key, name in SHAPE.items()
        if not math.isclose(getattr(reference, key), settings.get(key, math.nan), rel_tol=1e-3)
    ]
    if other:
        return f"The type's reference used another staircase ({', '.join(other)}). Test with those settings to compare."
    return ""


def reference_of(run: Measurements) -> tuple[float | None, str]:
    """The power that is 100 % SOF for this run, or why there is none."""
    mismatch = reference_mismatch(run.cell, run.settings, simulated=run.simulated)
    return run.cell.sof_reference.power_w if run.cell.sof_reference and not mismatch else None, mismatch
