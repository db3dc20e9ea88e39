"""One pure function per procedure, from the summaries of its steps to the figures of its result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from cellbench.analysis.staircase import measure_staircase, reference_mismatch, stair_rows
from cellbench.analysis.summaries import StepSummary, summarise_cycles
from cellbench.storage.cell_types import CellType

Result = dict[str, Any]

_EMPTY_SHARE, _FULL_SHARE = 0.31, 0.96  # heights in the voltage window under and over which a cell is empty and full
_REFERENCE_SOC = 0.5


@dataclass(frozen=True)
class Measured:
    """All that an analysis is given. `steps` leaves out a storage ending, unless that is the test itself."""

    steps: Sequence[StepSummary]
    cell: CellType
    settings: Mapping[str, Any]
    simulated: bool

    def having(self, role: str) -> list[StepSummary]:
        return [step for step in self.steps if step.role == role]

    def height(self, voltage_v: float) -> float:
        """0 at the type's lowest voltage, 1 at its highest."""
        return (voltage_v - self.cell.min_voltage_v) / (self.cell.max_voltage_v - self.cell.min_voltage_v)

    def ends_full(self, step: StepSummary) -> bool:
        return step.ending in ("current", "voltage") and self.height(step.end_v) >= _FULL_SHARE

    def ends_empty(self, step: StepSummary) -> bool:
        return step.ending == "voltage" and self.height(self.settings.get("cutoff_v", step.end_v)) <= _EMPTY_SHARE


def _sof(run: Measured) -> Result:
    if not (stairs := run.having("stair")):
        return {}
    return _staircase(run, stairs) | _reference(run) | {"stairs": stair_rows(stairs)}


def _reference(run: Measured) -> Result:
    mismatch = reference_mismatch(run.cell, run.settings, simulated=run.simulated)
    reference_w = run.cell.sof_reference.power_w if run.cell.sof_reference and not mismatch else None
    return {"reference_power_w": reference_w, "no_sof_because": mismatch}


def _staircase(run: Measured, stairs: Sequence[StepSummary]) -> Result:
    result = measure_staircase(stairs, run.settings["cutoff_v"])
    reference_w = _reference(run)["reference_power_w"]
    return result | {
        "max_c_rate": result["max_current_a"] / run.cell.capacity_ah,
        "sof": result["max_power_w"] / reference_w if reference_w else None,
    }


def _range_capacity(run: Measured) -> tuple[float, Result]:
    """For a test that works down from full: the net charge at full, and the capacity if it got to empty."""
    charges, moves = run.having("charge"), run.having("discharge")
    full_ah = charges[0].net_before_ah + charges[0].net_ah if charges else 0.0
    from_full = run.ends_full(charges[0]) if charges else run.height(run.steps[0].before_v) >= _FULL_SHARE
    capacity_ah = None
    if moves and moves[-1].ending == "voltage" and (from_full or not charges):
        capacity_ah = full_ah - moves[-1].net_before_ah - moves[-1].net_ah
    soh = capacity_ah and capacity_ah / run.cell.capacity_ah
    return full_ah, {"capacity_ah": capacity_ah, "soh": soh, "from_full": from_full, "lower_bound": not from_full}


def _soc(run: Measured, step: StepSummary, full_ah: float) -> float:
    return 1 - (full_ah - step.net_before_ah) / run.cell.capacity_ah


def _sof_map(run: Measured) -> Result:
    full_ah, result = _range_capacity(run)
    points = []
    for is_stair, group in groupby(run.steps, key=lambda step: step.role == "stair"):
        stairs = list(group)
        if is_stair and stairs[-1].ending:
            points.append({"soc": _soc(run, stairs[0], full_ah), **_staircase(run, stairs)})
    return result | _reference(run) | {"points": points} if points else {}


def _pulse(run: Measured) -> Result:
    full_ah, result = _range_capacity(run)
    pulses = [
        {
            "soc": _soc(run, step, full_ah),
            "current_a": step.end_a,
            "duration_s": step.duration_s,
            "rest_voltage_v": step.before_v,
            "instant_resistance_ohm": (step.first_v - step.before_v) / (step.first_a - step.before_a),
            "resistance_ohm": (step.end_v - step.before_v) / (step.end_a - step.before_a),
            "temperature_c": step.first_c,
            "held": step.ending == "time",
        }
        for step in run.having("pulse")
        if step.rows and step.before_a not in (step.first_a, step.end_a)
    ]
    whole = [pulse for pulse in pulses if pulse["held"] and pulse["current_a"] < 0]
    typical = min(whole, key=lambda pulse: abs(pulse["soc"] - _REFERENCE_SOC), default=None)
    if typical is None:
        return {"pulses": pulses} if pulses else {}
    picked = {"resistance_ohm": typical["resistance_ohm"], "soc": typical["soc"], "pulse_s": typical["duration_s"]}
    return result | picked | {"pulses": pulses}


def _discharge(run: Measured) -> Result:
    """The last discharge. It is the cell's capacity only if it went from full to empty."""
    if not (discharges := run.having("discharge")):
        return {}
    step = discharges[-1]
    charges = [each for each in run.having("charge") if each.record.index < step.record.index]
    from_full = run.ends_full(charges[-1]) if charges else run.height(step.before_v) >= _FULL_SHARE
    whole = from_full and run.ends_empty(step)
    after_empty = any(each.ending == "voltage" for each in run.having("empty"))
    return {
        "capacity_ah": step.discharge_ah,
        "energy_wh": step.discharge_wh,
        "soh": step.discharge_ah / run.cell.capacity_ah if whole else None,
        "lower_bound": not whole,
        "from_full": from_full,
        "ended_by": step.ending,
        "current_a": -step.mean_a or None,
        "discharge_s": step.flowing_s,
        "mean_voltage_v": step.discharge_wh / step.discharge_ah if step.discharge_ah else None,
        "end_voltage_v": step.end_v,
        "charge_ah": charges[-1].charge_ah if charges else None,
        "efficiency": step.discharge_ah / charges[-1].charge_ah if whole and after_empty and charges[-1].rows else None,
        "max_temperature_c": step.max_c,
    }


def _charge(run: Measured) -> Result:
    if not (charges := run.having("charge")):
        return {}
    step = charges[-1]
    return {
        "capacity_ah": step.charge_ah,
        "energy_wh": step.charge_wh,
        "full": run.ends_full(step),
        "ended_by": step.ending,
        "charge_s": step.flowing_s,
        "end_voltage_v": step.end_v,
        "end_current_a": step.end_a,
        "max_temperature_c": step.max_c,
    }


def _cycle_rows(run: Measured, *, finished_only: bool) -> list[dict[str, Any]]:
    return [
        {"cycle": c.cycle, "capacity_ah": c.discharge_ah, "energy_wh": c.discharge_wh, "charge_ah": c.charge_ah}
        for c in summarise_cycles(run.steps)
        if c.finished or not finished_only
    ]


def _life(run: Measured) -> Result:
    if not (cycles := _cycle_rows(run, finished_only=True)):
        return {}
    first_ah, last_ah = cycles[0]["capacity_ah"], cycles[-1]["capacity_ah"]
    worn_ah = run.cell.end_of_life_soh * run.cell.capacity_ah
    return {
        "cycles_done": len(cycles),
        "first_capacity_ah": first_ah,
        "capacity_ah": last_ah,
        "soh": last_ah / run.cell.capacity_ah,
        "fade": 1 - last_ah / first_ah,
        "end_of_life_cycle": next((cycle["cycle"] for cycle in cycles if cycle["capacity_ah"] < worn_ah), None),
        "cycles": cycles,
    }


def _two_step(run: Measured) -> Result:
    """R = ΔV / ΔI between the ends of the two steps, which cancels the meter's offset and most slow polarisation."""
    rests, lows, highs = run.having("rest"), run.having("low"), run.having("high")
    if not (rests or lows):
        return {}
    result: Result = {"rest_voltage_v": rests[-1].mean_v if rests else lows[0].before_v, "resistance_ohm": None}
    result["collapsed"] = any(step.ending == "voltage" for step in lows + highs)
    if lows and highs and (low := lows[-1]).ending == (high := highs[-1]).ending == "time" and high.end_a < low.end_a:
        result |= {
            "resistance_ohm": (low.end_v - high.end_v) / (low.end_a - high.end_a),
            "low_current_a": -low.end_a,
            "high_current_a": -high.end_a,
            "temperature_c": high.first_c,
        }
    return result


def _storage(run: Measured) -> Result:
    return {"end_voltage_v": run.steps[-1].end_v, "net_charge_ah": sum(step.net_ah for step in run.steps)}


def _monitor(run: Measured) -> Result:
    step = max(run.steps, key=lambda step: step.duration_s)
    return {
        "start_voltage_v": step.first_v,
        "end_voltage_v": step.end_v,
        "min_voltage_v": step.min_v,
        "max_voltage_v": step.max_v,
        "drift_v_per_day": step.slope_v_per_s * 86400,
        "monitored_s": step.duration_s,
    }


def _totals(run: Measured) -> Result:
    active = [step for step in run.steps if step.role != "rest"]  # at rest, a meter reads only its own offset
    keys = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
    cycles = _cycle_rows(run, finished_only=False)
    totals = {key: float(sum(getattr(step, key) for step in active)) for key in keys}
    return totals | {"end_voltage_v": run.steps[-1].end_v, "cycles": cycles if len(cycles) > 1 else []}


ANALYSES: dict[str, Callable[[Measured], Result]] = {
    "sof": _sof,
    "sof-map": _sof_map,
    "pulse": _pulse,
    "sorting": _discharge,
    "capacity": _discharge,
    "discharge": _discharge,
    "charge": _charge,
    "life": _life,
    "resistance": _two_step,
    "incoming": _two_step,
    "storage": _storage,
    "monitor": _monitor,
    "custom": _totals,
}
