"""Tables and curves of a run or a result, ready for the window, a workbook or a sheet to draw."""

from collections.abc import Sequence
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
    moved_ah = swing.moved_ah()[order]
    moved_ah *= np.sign(moved_ah.sum())
    bin_v = span_v / _VOLTAGE_BINS
    sigma = (smoothing_v or 0.005 * span_v) / bin_v
    margin = int(4 * sigma) + 1
    edges_v = swing.voltage_v.min() + bin_v * np.arange(-margin, _VOLTAGE_BINS + margin + 1)
    below_ah = np.interp(edges_v, swing.voltage_v[order], np.cumsum(moved_ah), left=0.0)
    kernel = np.exp(-0.5 * (np.arange(-margin, margin + 1) / sigma) ** 2)
    return edges_v[:-1] + bin_v / 2, np.convolve(np.diff(below_ah), kernel / kernel.sum(), "same") / bin_v


def point_series(name: str, points: Sequence[tuple[float, float]], *, joined: bool = True) -> list[Series]:
    """A series of marked points for a chart, or none if there are no points."""
    x, y = np.array(points, dtype=float).reshape(-1, 2).T
    return [Series(name, x, y, joined, marked=True)] if points else []
