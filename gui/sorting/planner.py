"""Keeps a batch's plan up to date, and starts and resumes its runs."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from PySide6.QtCore import QObject, QTimer, Signal
from PySide6.QtWidgets import QWidget

from cellbench.control import registry
from cellbench.control.request import RunRequest
from cellbench.sorting import starting
from cellbench.sorting.comparability import start_warnings
from cellbench.sorting.schedule import Cycle, Schedule, make_schedule, waiting_cells
from cellbench.sorting.starting import Places, Start
from cellbench.sorting.status import BatchStatus
from cellbench.storage.batches import Batch
from cellbench.storage.bench_setup import Channel
from cellbench.storage.run_records import RunInfo
from cellbench.storage.runs import read_run_info
from gui.live import actions
from gui.session import Session
from gui.widgets.remembered import recall
from gui.widgets.tasks import Task, run_task

_REFRESH_MS = 5000
_FOLLOWS_WITHIN_S = 600.0  # later, as after a sleep of the PC, the cells may have been changed


@dataclass
class _Launch:
    """Its channel and cells stay reserved until a status shows its run, or until its cycle follows its check."""

    start: Start
    is_check: bool
    asked_unix_s: float
    begun: bool = False

    @property
    def still_wanted(self) -> bool:
        return time.time() - self.asked_unix_s < _FOLLOWS_WITHIN_S and not registry.stop_all_since(self.asked_unix_s)


class Planner(QObject):
    """`changed` comes with each new `schedule`. `problems` has, by channel, why its last start came to nothing."""

    changed = Signal()
    status_needed = Signal()

    def __init__(self, page: QWidget, session: Session) -> None:
        super().__init__(page)
        self._page, self._session = page, session
        self.batch: Batch | None = None
        self.status, self.schedule = BatchStatus(), Schedule()
        self.problems: dict[str, str] = {}
        self._cycle: Cycle | None = None
        self._cycle_for: object = None
        self._cycle_task: Task | None = None
        self._rated: dict[Channel, Places | None] = {}
        self._asking: set[Channel] = set()
        self._launches: dict[str, _Launch] = {}
        self._first: Sequence[str] = ()
        self._live_shape: object = None
        self._begun: set[Path] = set()
        timer = QTimer(self, interval=_REFRESH_MS)
        timer.timeout.connect(self._update_if_shown)
        timer.start()
        session.live_changed.connect(self._live_changed)
        session.channels_changed.connect(self._update)
        session.alarms_changed.connect(self._update_if_shown)
        session.cell_types_changed.connect(lambda: setattr(self, "_cycle_for", None))

    @property
    def is_busy(self) -> bool:
        """Whether it needs each new status, also while the page is hidden."""
        return bool(self._launches)

    @property
    def is_ready(self) -> bool:
        """Whether it knows the cycle, and what each free channel takes."""
        return self._cycle is not None and not self._asking

    def forget(self) -> None:
        self._launches.clear()
        self.problems.clear()

    def started(self) -> list[Start]:
        return [each.start for each in self._launches.values() if each.begun]

    def put_first(self, ids: Sequence[str]) -> None:
        waiting = {each.id for each in self.status.members if each.state == "waiting"}
        if (first := [name for name in ids if name in waiting]) != self._first:
            self._first = first
            self._update()

    def show_status(self, batch: Batch | None, status: BatchStatus, started: Sequence[Start]) -> None:
        """`started` are those of `started()` from before the status was taken."""
        self.batch, self.status = batch, status
        if batch and self._cycle_for != (wanted := (batch.cell_type, batch.settings)):
            self._cycle_for, self._cycle, self._rated = wanted, None, {}
            if self._cycle_task:
                self._cycle_task.cancel()
            self._cycle_task = run_task(self._page, "", lambda _: Cycle.of(batch), self._set_cycle, self._no_cycle)
        for launch in list(self._launches.values()):
            if any(launch.start is each for each in started):
                self._follow(launch)
        self._update()

    def fill(self, channels: Sequence[Channel]) -> list[Start]:
        places = {each.channel: each.places for each in self.schedule.channels if each.channel in channels}
        return starting.fill(waiting_cells(self.status, self.schedule.channels, self._first), places, self.status.wired)

    def warnings(self, starts: Sequence[Start]) -> list[str]:
        channels = [each.channel for each in starts]
        return start_warnings(self._cycle.plan, channels, self.status.cycles) if self._cycle and channels else []

    def needs_check(self, start: Start) -> bool:
        checked = {each.id for each in self.status.members if each.checked}
        return not checked.issuperset(start.cells)

    def start(self, starts: Sequence[Start], check_first: bool) -> None:
        """Leaves out what has been taken since it was offered."""
        self._update()
        waiting = set(waiting_cells(self.status, self.schedule.channels))
        free = {each.channel for each in self.schedule.channels if each.state in ("free", "unlike")}
        for start in starts:
            if start.channel in free and waiting.issuperset(start.cells):
                self._launch(start, check_first and self.needs_check(start))
            else:
                self.problems[start.channel.name] = "Nothing was started, as the channel or a cell is in use now."
        self._update()

    def resume(self, path: Path) -> None:
        def ask(info: RunInfo) -> None:
            self.problems.pop(info.header.channel, None)
            if actions.resume(self._page, self._session, info):
                self._session.go_to("sorting")

        run_task(self._page, "", lambda _: read_run_info(path, brief=True), ask)

    def _launch(self, start: Start, is_check: bool) -> None:
        batch, name, operator = self.batch, start.channel.name, recall("bench/operator", "")
        assert batch is not None
        launch = self._launches[name] = _Launch(start, is_check, time.time())
        self.problems.pop(name, None)

        def begun(_: Path) -> None:
            launch.begun = True
            self.status_needed.emit()

        def refused(sentence: str) -> None:
            self._launches.pop(name, None)
            self._rated.pop(start.channel, None)  # its instruments may have been off when they were asked
            self.problems[name] = f"It did not start. {sentence}"
            self._update()

        def begin(request: RunRequest) -> None:
            if registry.stop_all_since(launch.asked_unix_s):
                refused("Stop all was pressed.")
            else:
                self._session.start_run(request, begun, refused)

        if is_check:
            run_task(self._page, "", lambda _: starting.check_request(batch, start, operator), begin, refused)
        else:
            begin(starting.cycle_request(batch, start, operator))

    def _follow(self, launch: _Launch) -> None:
        """The cycle follows the check by itself only if every cell passed, since the wiring then stays as it is."""
        start, name = launch.start, launch.start.channel.name
        members = [each for each in self.status.members if each.id in start.cells]
        active = any(run.active and run.channel == name for run in self._session.live)
        if launch.is_check and (active or any(each.state == "running" for each in members)):
            return
        del self._launches[name]
        if not launch.is_check:
            return
        if failed := [each.id for each in members if each.state == "done"]:
            self.problems[name] = f"{', '.join(failed)} failed the incoming check. Press Start for the next cells."
        elif unchecked := [each.check for each in members if not each.checked]:
            self.problems[name] = f"The incoming check did not finish. {unchecked[0].reason if unchecked[0] else ''}"
        elif len(members) == len(start.cells) and self._is_free(name) and launch.still_wanted:
            self._launch(start, False)

    def _is_free(self, name: str) -> bool:
        return any(channel.name == name for channel in self._session.free_channels())

    def _live_changed(self) -> None:
        shape = [(run.path, run.status, run.step, run.message, run.alarm) for run in self._session.live]
        if shape != self._live_shape:
            self._live_shape = shape
            # A run is listed before it has a file, so the status that its listing set off may have missed it.
            begun = {run.path for run in self._session.live if run.status in ("running", "paused")}
            if begun - self._begun and self._page.isVisible():
                self.status_needed.emit()
            self._begun = begun
            self._update_if_shown()

    def _update_if_shown(self) -> None:
        if self._page.isVisible():
            self._update()

    def _set_cycle(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self.problems.pop("", None)
        self._update()

    def _no_cycle(self, sentence: str) -> None:
        self.problems[""] = sentence
        self._update()

    def _update(self) -> None:
        batch, cycle, self.schedule = self.batch, self._cycle, Schedule()
        if batch and cycle:
            places = {each: self._places(batch, cycle, each) for each in starting.bench_of(self._session.channels)}
            pending = [each.start for each in self._launches.values()]
            live, alarms = self._session.live, self._session.alarms
            self.schedule = make_schedule(
                batch, self.status, cycle, places, live, datetime.now(), pending, self._first, alarms
            )
        self.changed.emit()

    def _places(self, batch: Batch, cycle: Cycle, channel: Channel) -> Places:
        """A string's instruments are asked for their ratings once, when cells wait and the channel is free."""
        alike = replace(channel, name="") if channel.simulated else channel
        found = starting.places_for(batch, cycle.plan, channel, self._rated.get(alike))
        if found.count > 1 and alike not in self._rated and alike not in self._asking:
            free = channel.simulated or (self._is_free(channel.name) and channel.name not in self._launches)
            if free and any(each.state == "waiting" for each in self.status.members):
                self._asking.add(alike)
                run_task(
                    self,
                    "",
                    lambda _: starting.rated_places(cycle.plan, alike),
                    lambda rated: self._set_rated(cycle, alike, rated),
                )
        return found

    def _set_rated(self, cycle: Cycle, channel: Channel, rated: Places | None) -> None:
        self._asking.discard(channel)
        if cycle is self._cycle:
            self._rated[channel] = rated
        self._update()
