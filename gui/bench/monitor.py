"""The right of the Bench: the readouts, the plot, and at the end the result."""

import math
import time

from PySide6.QtCore import QSize, QTimer, Signal
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QPushButton, QTabBar, QWidget

from cellbench.control.commands import LiveRun
from cellbench.formatting import duration
from cellbench.procedures.catalogue import procedure_named
from cellbench.procedures.results import read_result
from cellbench.storage.run_records import RunInfo
from gui.bench.cell_strip import CellStrip
from gui.bench.controls import StatusLine
from gui.channels.end_time import in_real_time
from gui.channels.followed_run import STALE_S, Ending, FollowedRun
from gui.live import actions
from gui.live.charts import Charts, charts_title
from gui.live.plot import LivePlot
from gui.live.readouts import Context, Readouts, context_of, cutoff_of
from gui.live.result import ResultText
from gui.live.status import status_word
from gui.session import Session
from gui.widgets import dialogs
from gui.widgets.layout import Card, Stack, button, clear_layout, column, row
from gui.widgets.pacing import PacedTimer
from gui.widgets.text import ShortLabel

_RESULT_WIDTH, _WIDTH_FOR_BOTH = 300, 780
_TIME, _CHARTS, _RESULT = range(3)


class Monitor(QWidget):
    """Where it is too narrow for both, the result is a tab beside the plots. `closed` comes when that is closed."""

    closed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._run: FollowedRun | None = None
        self._values: dict[str, float] = {}
        self._read_at: float | None = None
        self._begun, self._why_no_voltage = False, ""
        self._past: set[str] = set()
        self._narrow, self._drawn_rows = False, 0
        self.buttons: dict[str, QPushButton] = {}
        self.readouts, self.plot, self.status, self.charts = Readouts(), LivePlot(), StatusLine(), Charts()
        self.cells = CellStrip()
        self.result, self.notice = ResultText(), ShortLabel("", "warning")
        self.views, self._stack = QTabBar(expanding=False), Stack(self.plot, self.charts)
        for title in ("Against time", "", "Result"):
            self.views.addTab(title)
        self.views.currentChanged.connect(self._show_view)
        self._actions = column(gap=6)
        self.result_card = Card((self.result, 1), self._actions)
        self._plots = Card((self._stack, 1), self.notice, self.status, margin=10)
        self._plots.body.setSpacing(4)
        self.setLayout(column(self.cells, self.readouts, self.views, (row((self._plots, 1), self.result_card), 1)))
        self._first_drawing = PacedTimer(self, self._draw)
        self._timer = QTimer(self, interval=1000)
        self._timer.timeout.connect(self._show_values)
        self._timer.start()
        session.cell_types_changed.connect(self._fill_card)
        self._reset()

    def show_run(self, run: FollowedRun | None) -> None:
        """Show this run from now on, as far as it has been read."""
        if self._run is not None:
            self._run.updated.disconnect(self._show_update)
        self._run = run
        self._reset()
        if run is not None:
            run.updated.connect(self._show_update)
            if run.rows:  # with the rest of a change of channel, its curves would add up to a stall
                self._first_drawing.start(40)
            self._show_update()

    def show_idle(self, context: Context, voltage_v: float | None, why_none: str = "") -> None:
        """The cell's voltage with no test running. The estimates of a finished test stay beside it."""
        if not self._begun:
            self.readouts.context = context
        self._values["voltage_v"] = math.nan if voltage_v is None else voltage_v
        self._why_no_voltage = why_none
        self._past.discard("voltage_v")
        self._show_values()

    def show_live(self, run: LiveRun) -> None:
        self.status.show_run(run)
        # Between recorded samples, which may be minutes apart, the runner still reads the cell.
        newer = run.elapsed_s > self._values.get("time_s", math.inf)
        voltage_v, current_a = run.voltage_v, run.current_a
        cell = next((cell for cell in run.cells if self._run and cell.path == self._run.path), None)
        if run.cells:
            voltage_v = cell.voltage_v if cell and cell.in_circuit else None
        if newer and voltage_v is not None and current_a is not None:
            self._values |= {"time_s": run.elapsed_s, "voltage_v": voltage_v, "current_a": current_a}
            self._values["power_w"], self._read_at = abs(voltage_v * current_a), time.time()
        if cell and not cell.in_circuit:
            self._values |= {"current_a": 0.0, "power_w": 0.0}
        # A slow simulation is read only when a sample is due, and is as recent as its runner's last update.
        if self._read_at is not None and (not in_real_time(run) or time.time() - run.updated_unix_s > STALE_S):
            self._read_at = run.updated_unix_s
        self._show_values()

    def minimumSizeHint(self) -> QSize:
        widths = (part.minimumSizeHint().width() for part in (self.readouts, self._plots))
        return QSize(max(widths), super().minimumSizeHint().height())

    def resizeEvent(self, event: QResizeEvent) -> None:
        if (narrow := self.width() < _WIDTH_FOR_BOTH) != self._narrow:
            self._narrow = narrow
            self._fill_card()
            self._offer_views()

    def _reset(self) -> None:
        self._values, self._read_at, self._begun = {}, None, False
        self._past, self._why_no_voltage, self._drawn_rows = set(), "", 0
        self.readouts.result = None
        self.plot.begin()
        self.notice.hide()
        self._offer_views()
        self._show_values()

    def _show_update(self) -> None:
        if (run := self._run) is None or (info := run.info) is None:
            return
        if not self._begun:
            self._begun = True
            self.readouts.context = context_of(info.header)
            self.plot.name = info.path.stem
            self.plot.begin(cutoff_of(info.header))
            if procedure_named(info.header.procedure).mostly_rest:
                self.plot.follow()
        if warnings := [event.message for event in info.events if event.kind in ("warning", "gap")]:
            self.notice.display(warnings[-1])
        if run.rows != self._drawn_rows or run.ending:
            self._drawn_rows, self._values, self._read_at = run.rows, dict(run.values), run.read_unix_s
            if not self._first_drawing.isActive():
                self._draw()
        if run.ending:
            self._show_result(info, run.ending)
        self._show_values()

    def _draw(self) -> None:
        if self._run and (info := self._run.info):
            self.plot.shade([*(step.start_s for step in info.steps), info.duration_s])
            self.plot.show_grown(self._run.traces)

    def _show_result(self, run: RunInfo, ending: Ending) -> None:
        self._read_at = None
        self.readouts.result = read_result(run.result)
        self._values |= dict.fromkeys(("current_a", "power_w", "charge_ah"), math.nan)
        self._past = {"voltage_v", "temperature_c"}
        self.notice.hide()
        word = status_word(run.status).capitalize()
        self.status.show_text(f"{word} after {duration(run.duration_s)}. Saved as {run.path.name}")
        self.charts.show_charts(ending.charts, run.path.stem)
        self._fill_card()
        self._offer_views()

    def _offer_views(self) -> None:
        info, ending = (self._run.info, self._run.ending) if self._run else (None, None)
        charts = ending.charts if ending else []
        self.views.setTabText(_CHARTS, charts_title(charts) if charts else "")
        self.views.setTabVisible(_CHARTS, bool(charts))
        self.views.setTabVisible(_RESULT, bool(ending) and self._narrow)
        self.views.setVisible(bool(charts) or self.views.isTabVisible(_RESULT))
        if self.views.isTabVisible(_RESULT):
            self.views.setCurrentIndex(_RESULT)
        else:
            charts_first = info and charts and procedure_named(info.header.procedure).mostly_rest
            self.views.setCurrentIndex(_CHARTS if charts_first else _TIME)
        self._show_view()

    def _show_view(self) -> None:
        view, ended = self.views.currentIndex(), bool(self._run and self._run.ending)
        self._stack.setCurrentIndex(int(view == _CHARTS))
        self._plots.setVisible(view != _RESULT)
        self.result_card.setVisible(view == _RESULT or (ended and not self._narrow))
        self.result_card.setMinimumWidth(_RESULT_WIDTH)
        self.result_card.setMaximumWidth(_WIDTH_FOR_BOTH if self._narrow else _RESULT_WIDTH)

    def _fill_card(self) -> None:
        if self._run and (run := self._run.info) and self._run.ending:
            subject = (", " if self._narrow else "\n").join((run.header.cell_id, run.header.plan.get("title", "")))
            self.result.show_result(subject, run.status, actions.with_reference_note(run, self._run.ending.description))
            self._show_actions(run)

    def _show_actions(self, run: RunInfo) -> None:
        session = self._session
        self.buttons = {
            "report": button("Report…", lambda: actions.save_report(self, session, [run.path]), tip="Save it to print"),
            "file": button("Show the file", lambda: dialogs.open_outside(run.path.parent), tip=str(run.path)),
            "runs": button("Open in Runs", lambda: session.show_run(run.path)),
            "close": button("Close", self.closed.emit, tip="Clear this channel. The run stays on the Runs page."),
        }
        clear_layout(self._actions)
        has_no_banner = run.status in ("completed", "stopped")
        if has_no_banner and (step := actions.next_step(self, session, run)):
            self.buttons["next"] = button(*step)
        lines = [["next"] * ("next" in self.buttons), ["report", "file"], ["runs", "close"]]
        if self._narrow:  # a second line would leave the result two lines of text
            lines = [["next", "report", "close"] if lines[0] else ["report", "file", "runs", "close"]]
        for line in filter(None, lines):
            self._actions.addLayout(row(*((self.buttons[name], 1) for name in line), gap=6))

    def _show_values(self) -> None:
        age_s = 0.0 if self._read_at is None else time.time() - self._read_at
        age = duration(round(age_s)) if age_s > STALE_S else ""
        self.readouts.show_values(self._values, age=age, past=self._past, why_no_voltage=self._why_no_voltage)
