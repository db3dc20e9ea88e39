"""The right of a channel's tab: the readouts, the plot, and at the end the result."""

import math
import time

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QPushButton, QStackedWidget, QTabBar, QWidget

from cellbench.analysis.run_reader import RunUpdate, gap_starts
from cellbench.analysis.tables import Chart
from cellbench.control.commands import LiveRun
from cellbench.formatting import duration
from cellbench.procedures.catalogue import procedure_named
from cellbench.procedures.results import Description, read_result
from cellbench.storage.run_records import RunInfo
from gui.bench.controls import StatusLine, in_real_time
from gui.live import actions
from gui.live.charts import Charts, charts_title
from gui.live.plot import LivePlot
from gui.live.readouts import Context, Readouts, context_of, cutoff_of
from gui.live.result import ResultText
from gui.session import Session
from gui.widgets import dialogs
from gui.widgets.layout import Card, button, clear_layout, column, row
from gui.widgets.text import ShortLabel

_STALE_S = 4.0


class Monitor(QWidget):
    """`closed` comes when the result is closed."""

    closed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._values: dict[str, float] = {}
        self._read_at: float | None = None
        self._begun, self._why_no_voltage = False, ""
        self._past: set[str] = set()
        self._ended: tuple[RunInfo, Description] | None = None
        self.buttons: dict[str, QPushButton] = {}
        self.readouts, self.plot, self.status, self.charts = Readouts(), LivePlot(), StatusLine(), Charts()
        self.result, self.notice = ResultText(), ShortLabel("", "warning")
        self.views, stack = QTabBar(expanding=False), QStackedWidget()
        for title, view in (("Against time", self.plot), ("", self.charts)):
            self.views.addTab(title)
            stack.addWidget(view)
        self.views.currentChanged.connect(stack.setCurrentIndex)
        self._actions = column(gap=6)
        self.result_card = Card((self.result, 1), self._actions)
        self.result_card.setFixedWidth(300)
        plots = Card(self.views, (stack, 1), self.notice, self.status, margin=10)
        plots.body.setSpacing(4)
        self.setLayout(column(self.readouts, (row((plots, 1), self.result_card), 1)))
        self._timer = QTimer(self, interval=1000)
        self._timer.timeout.connect(self._show_values)
        self._timer.start()
        session.cell_types_changed.connect(self._fill_card)
        self.reset()

    def reset(self) -> None:
        self._values, self._read_at, self._begun = {}, None, False
        self._past, self._why_no_voltage, self._ended = set(), "", None
        self.readouts.result = None
        self.readouts.realign()
        self.plot.begin()
        self.views.setCurrentIndex(0)
        for part in (self.views, self.notice, self.result_card):
            part.hide()
        self._show_values()

    def show_idle(self, context: Context, voltage_v: float | None, why_none: str = "") -> None:
        """The cell's voltage with no test running. The estimates of a finished test stay beside it."""
        if not self._begun:
            self.readouts.context = context
        self._values["voltage_v"] = math.nan if voltage_v is None else voltage_v
        self._why_no_voltage = why_none
        self._past.discard("voltage_v")
        self._show_values()

    def show_update(self, update: RunUpdate) -> None:
        info, header, columns = update.info, update.info.header, update.columns
        if not self._begun:
            self._begun = True
            self.readouts.context = context_of(header)
            self.plot.name = info.path.stem
            self.plot.begin(cutoff_of(header))
            if procedure_named(header.procedure).mostly_rest:
                self.plot.follow()
        if warnings := [event.message for event in info.events if event.kind in ("warning", "gap")]:
            self.notice.display(warnings[-1])
        if len(columns["time_s"]):
            self._values = {name: float(values[-1]) for name, values in columns.items()}
            self._read_at = time.time()
            self.plot.shade([*(step.start_s for step in info.steps), info.duration_s])
            self.plot.extend(columns, gap_starts(info))
            self._show_values()

    def show_live(self, run: LiveRun) -> None:
        self.status.show_run(run)
        # Between recorded samples, which may be minutes apart, the runner still reads the cell.
        newer = run.elapsed_s > self._values.get("time_s", math.inf)
        if newer and run.voltage_v is not None and run.current_a is not None:
            self._values |= {"time_s": run.elapsed_s, "voltage_v": run.voltage_v, "current_a": run.current_a}
            self._values["power_w"], self._read_at = abs(run.voltage_v * run.current_a), time.time()
        # A slow simulation is read only when a sample is due, and is as recent as its runner's last update.
        if self._read_at is not None and (not in_real_time(run) or time.time() - run.updated_unix_s > _STALE_S):
            self._read_at = run.updated_unix_s
        self._show_values()

    def show_result(self, run: RunInfo, description: Description, charts: list[Chart]) -> None:
        self._read_at, self._ended = None, (run, description)
        self.readouts.result = read_result(run.result)
        self.readouts.realign()
        self._values |= dict.fromkeys(("current_a", "power_w", "charge_ah"), math.nan)
        self._past = {"voltage_v", "temperature_c"}
        self._show_values()
        self.notice.hide()
        self.status.show_text(f"{run.status.capitalize()} after {duration(run.duration_s)}. Saved as {run.path.name}")
        self.charts.show_charts(charts, run.path.stem)
        self.views.setVisible(bool(charts))
        self.views.setTabText(1, charts_title(charts) if charts else "")
        self.views.setCurrentIndex(int(bool(charts) and procedure_named(run.header.procedure).mostly_rest))
        self._fill_card()
        self.result_card.show()

    def _fill_card(self) -> None:
        if self._ended:
            run, description = self._ended
            subject = f"{run.header.cell_id}\n{run.header.plan.get('title', '')}"
            self.result.show_result(subject, run.status, actions.with_reference_note(run, description))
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
        if run.status in ("completed", "stopped") and (
            step := actions.next_step(self, session, run)
        ):  # else: the banner
            self.buttons["next"] = button(*step)
            self._actions.addWidget(self.buttons["next"])
        for pair in (("report", "file"), ("runs", "close")):
            self._actions.addLayout(row(*((self.buttons[name], 1) for name in pair), gap=6))

    def _show_values(self) -> None:
        age_s = 0.0 if self._read_at is None else time.time() - self._read_at
        age = duration(round(age_s)) if age_s > _STALE_S else ""
        self.readouts.show_values(self._values, age=age, past=self._past, why_no_voltage=self._why_no_voltage)
