"""The selected runs drawn over each other: against time or charge, as dQ/dV, or as capacity per cycle."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cellbench.analysis.gaps import broken, gap_rows
from cellbench.analysis.run_reader import step_edges
from cellbench.analysis.tables import cycle_table, dq_dv, last_full_half_cycle, step_summaries
from cellbench.storage.importing.recording import Recording
from cellbench.storage.run_index import RunEntry
from estimation.log import Floats, Log
from estimation.progress import Progress, share
from gui.runs.log_cache import LogCache
from gui.widgets.plot import TIME, Plot
from gui.widgets.trace import Trace, thinned

MAX_OVERLAID = 24
PARTS = {"discharge": "Last discharge", "charge": "Last charge", "whole": "Whole run"}
_OVERLAID_POINTS = 100_000
_Curves = list[tuple[Floats, Floats]]


@dataclass(frozen=True)
class View:
    """`curves` gives x and y for each panel, from a recording and one of `PARTS`. `missing` ends "It has no ..."."""

    axes: tuple[str, ...]
    curves: Callable[[Recording, str], _Curves]
    missing: str
    has_parts: bool = False


@dataclass
class Overlay:
    """What to draw: each run's traces, or its points in an order of their own."""

    runs: dict[Path, tuple[str, list[Trace | tuple[Floats, Floats]]]] = field(default_factory=dict)
    without: list[str] = field(default_factory=list)
    edges: Floats = field(default_factory=lambda: np.empty(0))


def _against_time(recording: Recording, _: str) -> _Curves:
    log = recording.log
    gaps = gap_rows(log.time_s, recording.run)
    return [broken(log.time_s, log.voltage_v, gaps), broken(log.time_s, log.current_a, gaps)]


def _temperature(recording: Recording, _: str) -> _Curves:
    log = recording.log
    if log.temperature_c is None:
        return []
    return [broken(log.time_s, log.temperature_c, gap_rows(log.time_s, recording.run))]


def _part(log: Log, part: str) -> Log:
    return log if part == "whole" else last_full_half_cycle(log, charging=part == "charge")


def _against_charge(recording: Recording, part: str) -> _Curves:
    log = _part(recording.log, part)
    return [(log.net_charge_ah() * (1 if part == "charge" else -1), log.voltage_v)]


def _dq_dv(recording: Recording, part: str) -> _Curves:
    return [dq_dv(_part(recording.log, part))]


def _per_cycle(recording: Recording, _: str) -> _Curves:
    cycles = cycle_table(step_summaries(recording.log, recording.run.steps if recording.run else ()))
    drawn = np.array([(row["cycle"], row["discharge_ah"]) for row in cycles if row["discharge_ah"]]).reshape(-1, 2)
    return [(drawn[:, 0], drawn[:, 1])]


VIEWS = {
    "Time": View((TIME, "Voltage (V)", "Current (A)"), _against_time, "samples"),
    "Charge": View(("Charge moved (Ah)", "Voltage (V)"), _against_charge, "such part", has_parts=True),
    "dQ/dV": View(("Voltage (V)", "dQ/dV (Ah/V)"), _dq_dv, "such part", has_parts=True),
    "Per cycle": View(("Cycle", "Discharged (Ah)"), _per_cycle, "discharge"),
    "Temperature": View((TIME, "Temperature (°C)"), _temperature, "temperature"),
}


def read_overlay(
    view: View, part: str, entries: Sequence[RunEntry], log_cache: LogCache, progress: Progress
) -> Overlay:
    """One run keeps every sample. Of several, each keeps its outline, so that memory stays bounded."""
    overlay, alone = Overlay(), len(entries) == 1
    for n, (entry, name) in enumerate(zip(entries, _names(entries), strict=True)):
        progress(n / len(entries), entry.path.name)
        recording = log_cache.read(entry, share(progress, n / len(entries), (n + 1) / len(entries)))
        curves = view.curves(recording, part) if len(recording.log) else []
        if curves and len(curves[0][0]):
            overlay.runs[entry.path] = (name, [_drawable(x, y, view.axes[0] == TIME, alone) for x, y in curves])
        else:
            overlay.without.append(name)
        if alone and view.axes[0] == TIME:
            overlay.edges = step_edges(recording.log)
    return overlay


def draw_overlay(plot: Plot, overlay: Overlay) -> None:
    plot.clear()
    plot.shade(overlay.edges)
    for n, (path, (name, curves)) in enumerate(overlay.runs.items()):
        # Eight colours, and each round of them starts one dash pattern on: no two runs look alike.
        style = (n + n // 8) % 4
        for panel, curve in enumerate(curves):
            if isinstance(curve, Trace):
                line = plot.trace(curve, name, n, panel=panel, style=style, key=path)
                line.stepped = plot.titles[1 + panel] == "Current (A)"
            elif plot.titles[0] == "Cycle":
                plot.points(*curve, name, n, style=n + n // 8)
                plot.line(*curve, name, n, key=path)
            else:
                plot.line(*curve, name, n, panel=panel, style=style, key=path)


def _drawable(x: Floats, y: Floats, against_time: bool, alone: bool) -> Trace | tuple[Floats, Floats]:
    if not against_time:
        return thinned(x, y)
    if alone:
        return Trace(x, y).prepared()
    trace = Trace(limit=_OVERLAID_POINTS)
    trace.append(x - x[0], y)
    return trace.prepared()


def _names(entries: Sequence[RunEntry]) -> list[str]:
    """The cell's id, with the date where ids repeat, and the file's name where that repeats too."""
    names = [entry.cell_id for entry in entries]
    for fuller in (
        lambda entry: f"{entry.cell_id}, {entry.started.astimezone():%d %b %H:%M}" if entry.started_utc else "",
        lambda entry: entry.path.name,
    ):
        counts = Counter(names)
        names = [
            name if name and counts[name] == 1 else fuller(entry) for name, entry in zip(names, entries, strict=True)
        ]
    return names
