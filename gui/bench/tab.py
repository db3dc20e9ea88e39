"""One channel: the form, the buttons that control its test, the monitor, and the banner when something goes wrong."""

import math
import time
from pathlib import Path

from PySide6.QtCore import QTimer, Signal
from PySide6.QtGui import QHideEvent, QShowEvent
from PySide6.QtWidgets import QWidget

from cellbench.analysis.run_reader import RunUpdate
from cellbench.analysis.tables import Chart
from cellbench.control import commands
from cellbench.control.commands import Command, LiveRun
from cellbench.procedures.results import Description
from cellbench.storage.bench_setup import Channel
from cellbench.storage.run_records import LIVE, RunInfo
from gui.bench.alarm_banner import AlarmBanner
from gui.bench.controls import Controls
from gui.bench.feed import HIDDEN_MS, VISIBLE_MS, Feed
from gui.bench.form import RunForm
from gui.bench.idle_voltage import IdleVoltage
from gui.bench.monitor import Monitor
from gui.live.readouts import Context
from gui.live.speed import SpeedChoice
from gui.session import Session
from gui.widgets import dialogs
from gui.widgets.layout import Card, column, row
from gui.widgets.remembered import recall, remember
from gui.widgets.tasks import run_task


class ChannelTab(QWidget):
    """A `guest` shows a run that has no channel of the set-up to itself, and can start nothing.

    `live` is the listed run that it shows, and `info` the run as last read. `cleared` comes when that is closed.
    """

    changed = Signal()
    cleared = Signal()

    def __init__(
        self, session: Session, channel: Channel, speed: SpeedChoice, monitor: Monitor, *, guest: bool = False
    ) -> None:
        super().__init__()
        self.channel, self.guest = channel, guest
        self.live: LiveRun | None = None
        self.info: RunInfo | None = None
        self._session, self._speed = session, speed
        self._feed: Feed | None = None
        self._ended_unix_s = math.inf
        self._own_start = self._start_when_checked = False
        self.form, self.controls, self.monitor = RunForm(session, channel), Controls(self._press), monitor
        self.banner, self._idle = AlarmBanner(session), IdleVoltage(self)
        left = Card((self.form, 1), self.controls, margin=10)
        left.setFixedWidth(self.fontMetrics().averageCharWidth() * 10 + 250)
        self.setLayout(column(self.banner, (row(left, (self.monitor, 1)), 1)))
        self.form.checked.connect(self._form_checked)
        self.monitor.closed.connect(self.close_run)
        self.banner.dismissed.connect(self._dismissed)
        self.banner.raised.connect(self.changed)
        self.banner.resume_asked.connect(lambda: self.live and self._send(self.live, "resume"))
        self._idle.read.connect(self._show_idle)
        session.run_started.connect(self._resumed)
        last = recall(self._last_run_key(), "")
        if last and not guest and Path(last).exists():
            self._follow(Path(last))
        self._show_state()

    @property
    def path(self) -> Path | None:
        return self._feed.path if self._feed else None

    @property
    def status(self) -> str:
        """That of the test that is going on; empty if there is none."""
        if self.live and self.live.active:
            return self.live.status
        return "starting" if not self.guest and self.channel.name in self._session.starting else ""

    @property
    def state(self) -> str:
        """One word for the tab."""
        ended = self.info if self.info and not self.info.live else None
        if self.status:
            return "alarm" if self.live and self.live.alarm else self.status
        if ended and ended.status == "completed":
            unjudged = "not judged" if ended.result.get("checks") else "done"
            return {"pass": "passed", "fail": "did not pass"}.get(ended.verdict or "", unjudged)
        return self.live.status if self.live else ended.status if ended else "idle"

    def set_channel(self, channel: Channel) -> None:
        if channel != self.channel:
            self.channel = channel
            self.form.set_channel(channel)
            self._show_state()

    def show_live(self, run: LiveRun | None) -> None:
        """Show this tab's entry in the list of live runs; None if it has none."""
        self.live = run
        if run and run.status != "starting":
            resumed = run.status in LIVE and run.updated_unix_s > self._ended_unix_s
            if run.path != self.path or resumed:
                self._follow(run.path)
        if run and run.active and not (self._feed and self._feed.done and run.path == self.path):
            self.monitor.show_live(run)
        if run:
            self.banner.show_live(run)
        self._show_state()

    def close_run(self) -> None:
        if self.live and self.live.alarm and not self.banner.isHidden():
            self._session.notify("Read the message above first, and dismiss it.")
            return
        self.banner.dismiss()
        self._unfollow()
        self._show_state()
        self._form_checked()
        self.form.take_focus()
        self.cleared.emit()

    def set_speed(self) -> None:
        if (run := self.live) and run.active and run.simulated:
            speed = self._speed.speed(run.elapsed_s + (run.remaining_s or 0.0))
            run_task(self, "", lambda _: commands.set_speed(run.path, speed), lambda _: None, self._session.notify)

    def showEvent(self, event: QShowEvent) -> None:
        self._set_feed_interval()

    def hideEvent(self, event: QHideEvent) -> None:
        self._set_feed_interval()

    def _set_feed_interval(self) -> None:
        if self._feed:
            self._feed.interval_ms = VISIBLE_MS if self.isVisible() else HIDDEN_MS

    def _press(self, name: str) -> None:
        run = self.live
        if name == "start":
            self._start()
        elif run and name == "pause":
            self._send(run, "resume" if run.status == "paused" else "pause")
        elif run and name == "skip":
            question = f"Skip the rest of step {run.step}?", f"{run.doing.capitalize()}. The test cannot go back to it."
            if (run.simulated or dialogs.ask(self, *question, "Skip")) and self.live and self.live.step == run.step:
                self._send(run, "skip")
        elif run and name == "stop":
            question = f"Stop the test of {run.cell_id}?", "Its data is kept, and you can resume it later."
            if run.simulated or dialogs.ask(self, *question, "Stop the test", "Let it run"):
                self._send(run, "stop")

    def _send(self, run: LiveRun, command: Command) -> None:
        run_task(self, "", lambda _: commands.send(run.path, command), lambda _: None, self._session.notify)

    def _start(self) -> None:
        form = self.form
        self._start_when_checked = not form.is_checked
        if self._start_when_checked or form.problem.text():
            return
        request = form.request(self._speed.speed(form.preview.duration_s or 0.0))
        if not request.cell_id:
            form.cell_id.set_problem("Scan or type the cell's id first.")
            form.take_focus()
            return
        form.remember_choices()
        form.clear_per_cell()
        self._unfollow()
        self.banner.clear()
        self._own_start = True
        self._session.start_run(request, self._started, self._refused)

    def _started(self, path: Path) -> None:
        if path != self.path:
            self._follow(path)

    def _resumed(self, path: Path) -> None:
        if self._feed and self._feed.done and path == self.path:
            self._follow(path)

    def _refused(self, sentence: str) -> None:
        self._own_start = False
        if self.live:  # the banner is that run's
            self._session.error_raised.emit("The test did not start.", sentence)
        else:
            self.banner.show_refusal(sentence)
        self._show_state()
        self._form_checked()

    def _follow(self, path: Path) -> None:
        self._unfollow()
        self.banner.clear()
        self._feed = Feed(path, self)
        self._feed.updated.connect(self._on_update)
        self._feed.ended.connect(self._ended)
        self._feed.failed.connect(self.banner.show_unreadable)
        self._set_feed_interval()
        if not self.guest:
            remember(self._last_run_key(), str(path))

    def _unfollow(self) -> None:
        if self._feed:
            self._feed.close()
            remember(self._last_run_key(), "")
        self._feed = self.info = None
        self._ended_unix_s = math.inf
        self.monitor.reset()

    def _last_run_key(self) -> str:
        return "bench/guest" if self.guest else f"bench/{self.channel.name}/last run"

    def _on_update(self, update: RunUpdate) -> None:
        if self.info is None:
            if not self._own_start and (update.info.live or self.guest):
                self.form.show_header(update.info.header)
            self._own_start = False
        self.info = update.info
        self.monitor.show_update(update)

    def _ended(self, run: RunInfo, description: Description, charts: list[Chart]) -> None:
        self._ended_unix_s = time.time()
        self.monitor.show_result(run, description, charts)
        self.banner.show_ended(run, self.live)
        self._show_state()

    def _dismissed(self) -> None:
        if self.live and not self.live.active:
            self._session.dismiss(self.live)
        if not self.status and self.info and self.info.status != "completed":
            remember(self._last_run_key(), "")  # or the next window would show it again
        self.changed.emit()

    def _form_checked(self) -> None:
        self._show_state()
        if self.channel.simulated and not self._feed:
            self._show_idle(self.form.preview.simulated_v, "needs a test that can start")
        if self._start_when_checked and self.form.is_checked:
            self._start()

    def _show_idle(self, voltage_v: float | None, why_none: str) -> None:
        if not self.status:
            cell_type = self.form.preview.cell_type
            known = (cell_type.capacity_ah, cell_type.circuit is not None) if cell_type else (1.0, False)
            self.monitor.show_idle(Context(*known, bool(self.channel.thermometer)), voltage_v, why_none)

    def _show_state(self) -> None:
        status, was_busy = self.status, not self.form.cell_id.isEnabled()
        self.controls.show_state(status, not self.guest and not self.form.problem.text())
        self.form.set_editable(not status and not self.guest)
        self._idle.watch(None if status or self.guest or self.channel.simulated else self.channel)
        if status == "starting" and not self._feed:
            self.monitor.status.show_text("Checking the instruments and the cell…")
        elif not status and not self._feed:
            self.monitor.status.show_text("Ready. Scan the cell, choose a test and press Start.")
        if was_busy and not status and self.isVisible():
            QTimer.singleShot(0, self, self.form.take_focus)
        self.changed.emit()
