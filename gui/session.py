"""What the pages share: the channels, this PC's live runs, and the signals between pages."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, QTimer, Signal

from cellbench.control import commands
from cellbench.control.commands import LiveRun
from cellbench.control.naming import BENCH_CHECK, channel_of, job_on, recorded_job
from cellbench.formatting import STILL_ON
from cellbench.runner import launch
from cellbench.storage.bench_setup import Channel, load_channels, simulated_channel
from estimation.errors import CellbenchError
from gui.widgets.tasks import Task, run_task

if TYPE_CHECKING:
    from cellbench.control.request import RunRequest
    from cellbench.storage.run_records import RunInfo

_POLL_MS = 250


class Session(QObject):
    """One for the window, handed to every page. It works without a window too, so a page can be tested alone.

    A page that saves a cell type, the channels, a procedure or something about a run emits that `..._changed` signal.
    `runs_changed` also comes by itself when a run starts or ends, whoever started it, and `live_changed` whenever
    `live` differs, which is a few times a second during a test.
    """

    cell_types_changed = Signal()
    channels_changed = Signal()
    procedures_changed = Signal()
    runs_changed = Signal()
    live_changed = Signal()
    alarms_changed = Signal()
    run_started = Signal(Path)
    """This window has started or resumed it."""
    run_ended = Signal(Path)
    """The run is no longer going on, and its file can be read."""

    page_asked = Signal(str)
    channel_asked = Signal(str)
    show_asked = Signal(Path)
    fit_asked = Signal(list)
    notified = Signal(str)
    error_raised = Signal(str, str)

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.live: list[LiveRun] = []
        """Runs that are going on, were interrupted, or ended with an alarm that is not dismissed."""
        self.channels: list[Channel] = []
        self.setup_problem = ""
        self.starting: set[str] = set()
        """The channels on which this window is starting a run."""
        self.alarms: dict[str, str] = {}
        """By channel, the alarms that have not been dismissed."""
        self._poll_task: Task | None = None
        self._load_channels()
        self.channels_changed.connect(self._load_channels)
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._poll)
        self._timer.start()
        self._poll()

    def free_channels(self) -> list[Channel]:
        busy = self.starting | {run.channel for run in self.live if run.active or STILL_ON in run.alarm}
        return [each for each in self.channels if each.name not in busy]

    def start_run(
        self,
        request: "RunRequest",
        on_started: Callable[[Path], object] | None = None,
        on_error: Callable[[str], object] | None = None,
    ) -> None:
        """Start a run in its own process, and return at once. Its channel is taken from now on.

        A refusal goes to `on_error` as a sentence, or else to the window's banner.
        """
        channel = request.channel.name
        refused = on_error or self._raising(f"The {job_on(request.cell_ids, channel)} did not start.")
        self._launch(channel, lambda: launch.start_detached(request), on_started, refused)

    def resume_run(
        self, run: "RunInfo", on_error: Callable[[str], object] | None = None, *, confirm_trip: bool = False
    ) -> None:
        """Resume a run that did not complete. A tripped one needs the operator's confirmation."""
        channel = run.header.channel
        refused = on_error or self._raising(f"The {recorded_job(run.header)} was not resumed.")
        self._launch(channel, lambda: launch.resume_interrupted(run.path, confirm_trip=confirm_trip), None, refused)

    def dismiss(self, run: LiveRun) -> None:
        """Take an interrupted or alarmed run off the list. Only at the operator's request: the guard then stops."""
        commands.dismiss(run.path)
        self._cancel_poll()
        self._set_live([each for each in self.live if each.path != run.path])

    def stop_all(self, on_done: Callable[[list[str]], object]) -> None:
        """Stop every run, also those still starting. `on_done` gets a sentence for each thing that went wrong."""
        run_task(self, "", lambda _: commands.stop_all(), on_done, lambda sentence: on_done([sentence]))

    def go_to(self, page: str) -> None:
        """`page` is "overview", "bench", "runs", "sorting", "cell_types" or "instruments"."""
        self.page_asked.emit(page)

    def show_channel(self, name: str) -> None:
        """Open the Bench on this channel, or where it was if there is none of that name."""
        self.channel_asked.emit(name)

    def show_run(self, path: Path) -> None:
        """Open a run, or any importable file, on the Runs page; a live run shows on its Bench tab."""
        self.show_asked.emit(path)

    def fit_runs(self, paths: Iterable[Path]) -> None:
        self.fit_asked.emit(list(paths))

    def notify(self, sentence: str) -> None:
        """A confirmation that is shown briefly, such as "Saved."."""
        self.notified.emit(sentence)

    def _raising(self, title: str) -> Callable[[str], object]:
        return lambda sentence: self.error_raised.emit(title, sentence)

    def _launch(
        self,
        channel: str,
        launch: Callable[[], Path],
        on_started: Callable[[Path], object] | None,
        on_error: Callable[[str], object],
    ) -> None:
        def work(_: object) -> tuple[Path, list[LiveRun]]:
            return launch(), commands.live_runs()

        def started(outcome: tuple[Path, list[LiveRun]]) -> None:
            path, live = outcome
            self._cancel_poll()
            known = any(run.path == path and run.active for run in self.live + live)
            self.starting.discard(channel)
            if on_started:
                on_started(path)
            self.run_started.emit(path)
            self._set_live(live)
            if not known:  # it began and ended between two polls
                self.run_ended.emit(path)
                self.runs_changed.emit()
            self.live_changed.emit()

        def refused(sentence: str) -> None:
            self.starting.discard(channel)
            self._cancel_poll()
            self._set_live([run for run in self.live if (run.channel, run.status) != (channel, "starting")])
            self.live_changed.emit()
            on_error(sentence)

        self.starting.add(channel)
        self.live_changed.emit()
        run_task(self, "", work, started, refused)

    def _load_channels(self) -> None:
        try:
            self.channels, self.setup_problem = load_channels(), ""
        except CellbenchError as error:
            self.channels, self.setup_problem = [simulated_channel()], str(error)

    def _poll(self) -> None:
        if self._poll_task is None or not self._poll_task.running:
            self._poll_task = run_task(self, "", lambda _: commands.live_runs(), self._set_live, self._poll_failed)

    def _cancel_poll(self) -> None:
        """The result of a poll that has already started is out of date."""
        if self._poll_task is not None:
            self._poll_task.cancel()

    def _poll_failed(self, sentence: str) -> None:
        self.error_raised.emit("The list of running tests cannot be read.", sentence)

    def _set_live(self, live: list[LiveRun]) -> None:
        live = [run if run.channel else replace(run, channel=channel_of(run, self.channels)) for run in live]
        if live == self.live:
            return
        before, now = (
            {path for run in runs if run.active and run.procedure != BENCH_CHECK for path in run.paths}
            for runs in (self.live, live)
        )
        self.live = live
        self.live_changed.emit()
        for path in before - now:
            self.run_ended.emit(path)
        if before != now:
            self.runs_changed.emit()
