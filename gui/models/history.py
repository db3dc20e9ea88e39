"""A cell's capacity over its runs, with the forecast, its band and the end of life."""

from typing import TYPE_CHECKING

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from estimation.progress import Progress
from gui.session import Session
from gui.widgets.layout import column, row
from gui.widgets.plot import Plot
from gui.widgets.tasks import cancel_tasks, run_task
from gui.widgets.text import Badge, Label
from gui.widgets.trace import Trace

if TYPE_CHECKING:
    from cellbench.training.history import History


class HistoryView(QWidget):
    """Call `show_cell`. It reads only while it is visible, and again when runs or cell types change."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.history: History | None = None
        self.headline, self.notes = Label("", "strong", wrap=True), Label("", "muted", wrap=True)
        self.badge = Badge("SIMULATED", "warning")
        self.plot = Plot("Time since its first run (days)", "Capacity (Ah)", name="capacity-history")
        self.setLayout(column(row((self.headline, 1), self.badge), self.notes, (self.plot, 1), gap=4))
        self._cell_id, self._stale = "", False
        session.runs_changed.connect(self._refresh)
        session.cell_types_changed.connect(self._refresh)
        self._show_text("Select a run to see its cell's history.")

    def show_cell(self, cell_id: str) -> None:
        """An empty id clears the view."""
        if cell_id != self._cell_id:
            self._cell_id = cell_id
            self._show_text(f"Reading the runs of {cell_id}…" if cell_id else "Select a run to see its cell's history.")
            self._refresh()

    def showEvent(self, event: QShowEvent) -> None:
        if self._stale:
            self._refresh()

    def _refresh(self) -> None:
        cell_id = self._cell_id

        def read(progress: Progress) -> "History":
            from cellbench.training.history import cell_history

            return cell_history(cell_id, progress)

        cancel_tasks(self)
        self._stale = not self.isVisible()
        if cell_id and not self._stale:
            task = run_task(self, "Reading the cell's runs", read, self._show, self._show_text)
            task.cancelled_by_user.connect(lambda: self._show_text("Reading was cancelled."))

    def _show_text(self, sentence: str) -> None:
        self.history = None
        self.headline.setText(sentence)
        self.notes.display("")
        self.badge.hide()
        self.plot.clear()

    def _show(self, history: "History") -> None:
        self._show_text(f"{history.cell_id}: {history.headline}" if history.checks else history.headline)
        self.history = history
        self.notes.display(" ".join(history.notes))
        self.badge.setVisible(history.simulated)
        if history.checks is None:
            return
        self.plot.mark(0.0, color="border", style=0)  # so that the axis starts at the first run
        self.plot.points(history.checks.elapsed_h / 24, history.checks.capacity_ah, "Measured")
        if forecast := history.forecast:
            days = forecast.elapsed_h / 24
            self.plot.band(Trace(days, forecast.low_ah), Trace(days, forecast.high_ah), "Forecast", 1)
            self.plot.line(days, forecast.capacity_ah, "Forecast", 1, style=1)
        self.plot.level(history.end_of_life_ah, "End of life", "error", style=2)
