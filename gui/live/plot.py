"""Voltage, current, SOC and SOF on one time axis."""

from collections.abc import Mapping, Sequence

import numpy as np

from cellbench.analysis.run_reader import Columns
from gui.widgets.plot import TIME, Plot
from gui.widgets.trace import Trace

_LIVE_POINTS = 32_768
_LINES = {  # name, colour, panel, style
    "voltage_v": ("Voltage", 0, 0, 0),
    "model_voltage_v": ("Model", 4, 0, 1),
    "current_a": ("Current", 1, 1, 0),
    "soc": ("SOC", 2, 2, 0),
    "soc_anfis": ("ANFIS", 6, 2, 2),
    "sof": ("SOF", 3, 2, 3),
}
_IN_PERCENT = ("soc", "soc_low", "soc_high", "soc_anfis", "sof")


def traces_of(columns: Columns) -> dict[str, Trace]:
    """Whole curves for `LivePlot.begin`. Slow for a long log, so call it in a task."""
    return {name: Trace(columns["time_s"], values).prepared() for name, values in _drawn(columns).items()}


class LivePlot(Plot):
    def __init__(self, *, live: bool = True) -> None:
        super().__init__(TIME, "Voltage (V)", "Current (A)", "State (%)", live=live)
        self.traces: dict[str, Trace] = {}
        self._cutoff_v: float | None = None
        self.set_min_span(0.05, panel=0)
        self.set_min_span(0.02, panel=1)
        self.set_y_range(0, 100, panel=2, grows=True)

    def begin(self, cutoff_v: float | None = None, traces: Mapping[str, Trace] | None = None) -> None:
        self.clear()
        self.traces, self._cutoff_v = dict(traces or {}), cutoff_v
        self._add_items()

    def extend(self, columns: Columns, gap_starts_s: Sequence[float] = ()) -> None:
        """Take new samples, in bounded memory. A curve appears with its first value; a hidden plot is not redrawn.

        Nothing is drawn from the start of a gap to the next sample, as nothing was measured there.
        """
        time_s = columns["time_s"]
        drawn_s = max((trace.span[1] for trace in self.traces.values() if len(trace)), default=time_s[0])
        breaks = time_s.searchsorted([at_s for at_s in gap_starts_s if drawn_s <= at_s < time_s[-1]], "right")
        drawn = {name: np.insert(values, breaks, np.nan) for name, values in _drawn(columns).items()}
        time_s = np.insert(time_s, breaks, time_s[breaks])
        if new := drawn.keys() - self.traces.keys():
            self.traces |= {name: Trace(limit=_LIVE_POINTS) for name in new}
            self.clear(keep_view=True)
            self._add_items()
        for name, trace in self.traces.items():
            trace.append(time_s, drawn[name] if name in drawn else np.full(len(time_s), np.nan))
        if self.isVisible():
            self.redraw()

    def _add_items(self) -> None:
        for column, (name, color, panel, style) in _LINES.items():
            if column in self.traces:
                line = self.trace(self.traces[column], name, color, panel=panel, style=style)
                line.stepped = column == "current_a"
            if column == "model_voltage_v" and self._cutoff_v is not None:
                self.level(self._cutoff_v, "Cut-off", style=2)
            if column == "soc" and "soc_low" in self.traces:
                self.band(self.traces["soc_low"], self.traces["soc_high"], "Band", color, panel=panel)


def _drawn(columns: Columns) -> Columns:
    return {
        name: values * 100 if name in _IN_PERCENT else values
        for name, values in columns.items()
        if (name in _LINES or name in _IN_PERCENT) and not np.isnan(values).all()
    }
