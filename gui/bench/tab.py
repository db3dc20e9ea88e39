"""The channel in front: its form, the buttons that control its test, the monitor, and its notice."""

from itertools import pairwise
from pathlib import Path

from PySide6.QtCore import QTimer, Signal
from PySide6.QtGui import QHideEvent, QResizeEvent, QShowEvent
from PySide6.QtWidgets import QWidget

from cellbench.control.naming import job_of
from cellbench.control.request import RunRequest
from gui.bench.controls import Controls
from gui.bench.form import RunForm
from gui.bench.monitor import Monitor
from gui.channels import actions
from gui.channels.followed_run import FollowedRun
from gui.channels.shown_test import ShownTest
from gui.channels.state import ChannelState
from gui.live.readouts import Context
from gui.live.speed import SpeedChoice
from gui.session import Session
from gui.widgets import dialogs
from gui.widgets.banner import Banner
from gui.widgets.layout import Card, Stack, column, row, scrolled
from gui.widgets.pacing import PacedTimer

_LOW_HEIGHT = 480
_SPARE_AFTER_MS, _SPARE_FORMS = 400, 3


class ChannelTab(QWidget):
    """One serves all channels, since a plot is slow to build. Only the form is a channel's own, made on first use."""

    changed = Signal()

    def __init__(self, session: Session, state: ChannelState, speed: SpeedChoice) -> None:
        super().__init__()
        self.state = state
        self._session, self._speed = session, speed
        self._forms: dict[ChannelState, RunForm] = {}
        self._described: dict[ChannelState, ShownTest] = {}
        self._started: dict[ChannelState, RunRequest] = {}
        self._run: FollowedRun | None = None
        self._shown_notice: object = None
        self._start_when_checked = False
        self.controls, self.monitor, self.banner = Controls(self._press), Monitor(session), Banner()
        self._form_stack = Stack()
        self._spares: list[RunForm] = []
        self._spare_timer = PacedTimer(self, self._prepare_spare)
        left = Card((self._form_stack, 1), self.controls, margin=10)
        left.setFixedWidth(self.fontMetrics().averageCharWidth() * 10 + 250)
        self.setLayout(column(self.banner, (row(left, (scrolled(Stack(self.monitor)), 1)), 1)))
        self.monitor.closed.connect(self.close_run)
        self.monitor.cells.chosen.connect(self._show_cell)
        self.banner.dismissed.connect(self._dismiss)
        self._attach()

    @property
    def form(self) -> RunForm:
        return self._forms[self.state]

    def show_state(self, state: ChannelState) -> None:
        if state is not self.state:
            self.state.changed.disconnect(self._refresh)
            self.state.idle.changed.disconnect(self._show_idle)
            self.state.set_on_bench(False)
            self.state, self._start_when_checked = state, False
            self._attach()

    def keep_only(self, states: list[ChannelState]) -> None:
        for state in self._forms.keys() - set(states):
            self._forms.pop(state).deleteLater()
            self._described.pop(state, None)

    def close_run(self) -> None:
        if self.state.close_run():
            self.form.take_focus()
        else:
            self._session.notify("Read the message above first, and dismiss it.")

    def set_speed(self) -> None:
        if run := self.state.live:
            self.state.set_speed(self._speed.speed(run.elapsed_s + (run.remaining_s or 0.0)))

    def showEvent(self, event: QShowEvent) -> None:
        self.state.set_on_bench(True)

    def hideEvent(self, event: QHideEvent) -> None:
        self.state.set_on_bench(False)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._fit_height()

    def _fit_height(self) -> None:
        low = self.height() < _LOW_HEIGHT
        self.form.planned.set_compact(low)
        self.controls.set_compact(low)

    def _order_tab_stops(self) -> None:
        """Qt puts a form that is made later at the end."""
        for before, after in pairwise([self.form.options.cell_soh.edit, *self.controls.buttons.values()]):
            self.setTabOrder(before, after)

    def _make_form(self) -> RunForm:
        form = RunForm(self._session)
        form.checked.connect(self._form_checked)
        form.type_suggested.connect(self._call_start_off)
        return form

    def _place(self, form: RunForm) -> None:
        if form.parentWidget() is None:
            self._form_stack.addWidget(form)
            form.ensurePolished()

    def _prepare_spare(self) -> None:
        """Making a form, placing it and drawing another channel would add up to a stall, so each has its own turn."""
        if self._spares and self._spares[-1].parentWidget() is None:
            self._place(self._spares[-1])
            self._spare_timer.start(_SPARE_AFTER_MS)
        elif len(self._spares) < min(len(self._session.channels) - len(self._forms), _SPARE_FORMS):
            self._spares.append(self._make_form())
            self.destroyed.connect(self._spares[-1].deleteLater)  # it has no parent yet
            self._spare_timer.start(0)

    def _show_cell(self, path: Path) -> None:
        if self.state.test:
            self.state.test.show_cell(path)

    def _attach(self) -> None:
        state = self.state
        if state not in self._forms:
            self._forms[state] = self._spares.pop(0) if self._spares else self._make_form()
            self._place(self.form)
            self.form.open_for(state.channel)
            if not self._spare_timer.isActive():
                self._spare_timer.start(_SPARE_AFTER_MS)
        self._form_stack.setCurrentWidget(self.form)
        self._order_tab_stops()
        self._fit_height()
        state.changed.connect(self._refresh)
        state.idle.changed.connect(self._show_idle)
        state.set_on_bench(self.isVisible())
        self._show_run()
        self._refresh()

    def _show_run(self) -> None:
        if self._run is not None:
            self._run.updated.disconnect(self._describe_run)
        self._run = self.state.run
        self.monitor.show_run(self._run)
        if self._run is not None:
            self._run.updated.connect(self._describe_run)
            self._describe_run()

    def _describe_run(self) -> None:
        """The form shows the choices of a run that it did not start itself."""
        state, run = self.state, self._run
        if run and run.info and state.test and self._described.get(state) is not state.test:
            self._described[state] = state.test
            own = state.asked is not None and state.asked is self._started.pop(state, None)
            if not own and (run.info.live or state.guest or state.asked):
                self.form.show_header(run.info.header)
            self.changed.emit()

    def _refresh(self) -> None:
        state, form = self.state, self.form
        if state.run is not self._run:
            self._show_run()
        if form.channel != state.channel:
            form.set_channel(state.channel)
        status, was_busy = state.status, not form.cells.isEnabled()
        can_start = not (state.guest or state.may_be_on or form.problem.text())
        self.controls.show_state(state.live, "checking" if state.word == "checking" else status, can_start)
        if status and not was_busy and form.isAncestorOf(self.focusWidget() or self):
            self.setFocus()  # or Qt would pass it on to Pause, which a scanner could then press
        form.set_editable(not status and not state.guest)
        if state.live and state.is_being_checked:
            self.monitor.status.show_text(f"Bench check: {state.live.doing}" if status else "")
        elif state.live and state.live.active and not (state.run and state.run.ending):
            self.monitor.show_live(state.live)
        elif not state.run:
            ready = "Ready. Scan the cell, choose a test and press Start."
            self.monitor.status.show_text("Checking the instruments and the cell…" if status else ready)
        self.monitor.cells.show_cells(state.cells, state.run.path if state.run else None)
        self._show_idle()
        self._show_notice()
        if was_busy and not status and self.isVisible():
            QTimer.singleShot(0, form, form.take_focus)
        self.changed.emit()

    def _show_notice(self) -> None:
        notice = self.state.notice
        # A file ends a moment before its run leaves the list, and only then can the test be resumed.
        if (shown := (self.state, notice, bool(self.state.status))) == self._shown_notice:
            return
        self._shown_notice = shown
        if notice is None:
            self.banner.hide()
        else:
            buttons = actions.notice_actions(self, self._session, self.state)
            self.banner.display(notice.level, notice.headline, notice.text, *buttons, dismissible=not notice.lasting)

    def _dismiss(self) -> None:
        self.banner.show()  # until the question is answered
        actions.dismiss(self, self.state)

    def _show_idle(self) -> None:
        state, preview = self.state, self.form.preview
        voltage_v, why_none = state.idle.voltage_v, state.idle.why_none
        if not state.status:
            self.form.set_rest_voltage(voltage_v)
        if state.channel.simulated and not state.run and self.form.is_checked:
            voltage_v, why_none = preview.simulated_v, "needs a test that can start"
        if not (state.status or state.cells) and (voltage_v is not None or why_none):
            cell_type = preview.cell_type
            known = (cell_type.capacity_ah, cell_type.circuit is not None) if cell_type else (1.0, False)
            self.monitor.show_idle(Context(*known, bool(state.channel.thermometer)), voltage_v, why_none)

    def _press(self, name: str) -> None:
        state, run = self.state, self.state.live
        if name == "start":
            self._start()
        elif run and name == "pause":
            state.send("resume" if run.status == "paused" else "pause")
        elif run and name == "skip":
            question = f"Skip the rest of step {run.step}?", f"{run.doing.capitalize()}. The test cannot go back to it."
            if run.skip_ends:
                question = f"End the test of {', '.join(run.skip_ends)}?", "The other cells of the string go on."
            if run.simulated or dialogs.ask(self, *question, "Skip"):
                state.skip(run.step)
        elif run and name == "stop":
            question = f"Stop the {job_of(run)}?", "Its data is kept, and you can resume it later."
            if run.simulated or dialogs.ask(self, *question, "Stop the test", "Let it run"):
                state.send("stop")

    def _start(self) -> None:
        form = self.form
        if self.state.may_be_on or not form.cells.check():
            return
        self._start_when_checked = not form.is_checked
        if self._start_when_checked or form.problem.text():
            return
        request = form.request(self._speed.speed(form.preview.duration_s or 0.0))
        form.remember_choices()
        form.clear_per_cell()
        self._started[self.state] = request
        self.state.start(request)

    def _call_start_off(self) -> None:
        """Start was pressed for another type than the one that is now chosen."""
        self._start_when_checked = False

    def _form_checked(self) -> None:
        self._refresh()
        if self._start_when_checked and self.form.is_checked:
            self._start()
