"""Tables and curves of a run or a result, ready for the window, a workbook or a sheet to draw."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cellbench.analysis.step_detection import recognise_steps
from cellbench.analysis.summaries import StepSummary, summarise_cycles, summarise_steps
from cellbench.storage.reports.document import Chart as Chart
from cellbench.storage.reports.document import Series
from cellbench.storage.run_records import StepRecord
from estimation.half_cycles import find_half_cycles
from estimation.log import Floats, Log

Row = dict[str, Any]
"""Keys end in their unit, as `cellbench.formatting.label_and_unit` reads them. What was not measured is NaN or None."""

_VOLTAGE_BINS = 400


def step_summaries(log: Log, steps: Sequence[StepRecord] = ()) -> list[StepSummary]:
    """Give a run's `steps`; without them, as for an imported log, they are recognised from the current."""
    if not steps:
        log, steps = recognise_steps(log)
    return summarise_steps([log], steps)


def step_table(summaries: Sequence[StepSummary]) -> list[Row]:
    return [
        {
            "step": step.record.index + 1,
            "cycle": step.record.cycle,
            "what": step.record.label or step.record.kind,
            "start_s": step.start_s,
            "duration_s": step.duration_s,
            "start_v": step.before_v,
            "end_v": step.end_v,
            "mean_current_a": step.mean_a,
            "charge_ah": step.net_ah,
            "energy_wh": step.charge_wh - step.discharge_wh,
            "max_temperature_c": step.max_c,
            "ended_by": step.ending,
        }
        for step in summaries
    ]


def cycle_table(summaries: Sequence[StepSummary]) -> list[Row]:
    keys = ("cycle", "charge_ah", "discharge_ah", "charge_wh", "discharge_wh", "efficiency")
    return [{key: getattr(cycle, key) for key in keys} for cycle in summarise_cycles(summaries)]


def last_full_half_cycle(log: Log, *, charging: bool = False) -> Log:
    """The last discharge (or charge), pauses and all, that moved at least half as much as the largest; else empty."""
    if not len(log):
        return log
    least_a = 0.002 * float(np.abs(log.current_a).max())
    swings = find_half_cycles(log, float(np.ptp(log.net_charge_ah())), least_a, charging=charging)
    largest_ah = max((swing.moved_ah for swing in swings), default=0.0)
    full = [swing.rows for swing in swings if swing.moved_ah >= largest_ah / 2]
    return log.rows(slice(full[-1][0], full[-1][-1] + 1) if full else slice(0))


def dq_dv(swing: Log, smoothing_v: float | None = None) -> tuple[Floats, Floats]:
    """Voltages and |dQ/dV| in Ah/V of one charge or discharge, whose area is the charge moved.

    The charge is sorted by the voltage at which it moved, so noise and a voltage that turns back divide by nothing.
    `smoothing_v` is the width (sigma) of a Gaussian, by default 0.5 % of the voltage range.
    """
    if len(swing) < 3 or not (span_v := float(np.ptp(swing.voltage_v))):
        return np.empty(0), np.empty(0)
    order = np.argsort(swing.voltage_v, kind="stable")
    moved_ah = (swing.intervals_s() * swing.current_a)[order] / 3600
    moved_ah *= np.sign(moved_ah.sum())
    bin_v = span_v / _VOLTAGE_BINS
    sigma = (smoothing_v or 0.005 * span_v) / bin_v
    margin = int(4 * sigma) + 1
    edges_v = swing.voltage_v.min() + bin_v * np.arange(-margin, _VOLTAGE_BINS + margin + 1)
    below_ah = np.interp(edges_v, swing.voltage_v[order], np.cumsum(moved_ah), left=0.0)
    kernel = np.exp(-0.5 * (np.arange(-margin, margin + 1) / sigma) ** 2)
    return edges_v[:-1] + bin_v / 2, np.convolve(np.diff(below_ah), kernel / kernel.sum(), "same") / bin_v


def result_table(result: Mapping[str, Any]) -> list[Row]:
    """A result's own rows, if it has any: stairs, points of a map, pulses or cycles."""
    if points := result.get("points"):
        keys = ("soc", "max_current_a", "max_power_w", "crossing_power_w", "sof", "temperature_c", "lower_bound")
        return [{key: point[key] for key in keys} for point in points]
    return next((result[key] for key in ("stairs", "pulses", "cycles") if result.get(key)), [])


def result_charts(result: Mapping[str, Any]) -> list[Chart]:
    """The plots that belong to a result, beside those against time. Most procedures have none."""
    if result.get("stairs"):
        return _staircase_charts(result)
    if points := result.get("points"):
        series = [
            _series(name, [point for point in points if point["lower_bound"] == bounded], "soc", "max_power_w", 100)
            for name, bounded in (("Last step held", False), ("At least", True))
        ]
        return [Chart("Power against SOC", "SOC", "%", "Power", "W", [each for each in series if len(each.x)])]
    if pulses := [pulse for pulse in result.get("pulses", ()) if pulse["held"]]:
        series = [
            _series(name, pulses, "soc", key, 100, 1000, joined=False)
            for name, key in (("End of pulse", "resistance_ohm"), ("First sample", "instant_resistance_ohm"))
        ]
        return [Chart("Resistance against SOC", "SOC", "%", "Resistance", "mΩ", series)]
    if cycles := result.get("cycles"):
        series = [_series("Discharge", cycles, "cycle", "capacity_ah")]
        return [Chart("Capacity against cycle", "Cycle", "", "Capacity", "Ah", series)]
    return []


def _staircase_charts(result: Mapping[str, Any]) -> list[Chart]:
    held = [stair for stair in result["stairs"] if stair["held"]]
    cut_short = [stair for stair in result["stairs"] if not stair["held"]]
    crossing = {"current_a": result["crossing_current_a"], "voltage_v": result["cutoff_v"]}
    crossings = [crossing | {"power_w": result["crossing_power_w"]}] if result["crossing_current_a"] else []
    groups = (("Held in full", held), ("Cut short", cut_short), ("Crossing", crossings))
    reference = {"New, full cell": result["reference_power_w"]} if result["reference_power_w"] else {}
    return [
        Chart(
            f"{label} against current", "Current", "A", label, unit,
            [_series(name, rows, "current_a", key, joined=rows is held) for name, rows in groups if rows], levels,
        )
        for label, unit, key, levels in (
            ("Voltage", "V", "voltage_v", {"Cut-off": result["cutoff_v"]}), ("Power", "W", "power_w", reference),
        )
    ]  # fmt: skip


def _series(
    name: str, rows: Sequence[Row], x: str, y: str, x_scale: float = 1, y_scale: float = 1, *, joined: bool = True
) -> Series:
    xs, ys = (np.array([row[key] for row in rows], dtype=float) for key in (x, y))
    return Series(name, x_scale * xs, y_scale * ys, joined, marked=True)
