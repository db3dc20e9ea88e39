"""One channel: its live run, what has been read of it, and what it has to tell the operator."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QObject, Signal

from cellbench.control import commands
from cellbench.control.commands import Command, LiveRun
from cellbench.control.naming import BENCH_CHECK, job_on
from cellbench.control.request import RunRequest
from cellbench.storage.bench_setup import Channel
from cellbench.storage.run_records import LIVE, RunInfo
from gui.channels import notices
from gui.channels.followed_run import FollowedRun
from gui.channels.idle_voltage import IdleVoltage
from gui.channels.notices import Notice
from gui.channels.shown_test import ShownTest
from gui.channels.string_cells import StringCell, live_cells, word_of_ended
from gui.session import Session
from gui.widgets.remembered import recall, remember
from gui.widgets.tasks import run_task

_IDLE_ON_BENCH_S, _IDLE_ON_TILE_S = 2.0, 10.0


class ChannelState(QObject):
    """A `guest` shows a run that has no channel of the set-up to itself, and can start nothing.

    `live` is its entry in the list of live runs, and `test` the test that it shows, which stays after its end until it
    is closed. `changed` comes for all but new samples, and `raised` for each new notice.
    """

    changed = Signal()
    raised = Signal()
    cleared = Signal()

    def __init__(self, session: Session, channel: Channel, parent: QObject, *, guest: bool = False) -> None:
        super().__init__(parent)
        self.channel, self.guest = channel, guest
        self.live: LiveRun | None = None
        self.test: ShownTest | None = None
        self.asked: RunRequest | None = None
        """What this window last asked to start here."""
        self.idle = IdleVoltage(self)
        self._session = session
        self._notice: Notice | None = None
        self._last_raised: Notice | None = None
        self._on_bench, self._tile_turn = False, 0.0
        self._was_starting = self._checks_wiring = self._dismissed = False
        session.run_started.connect(self._resumed)
        last = recall(self._last_run_key(), "")
        if last and not guest and Path(last).exists():
            self._follow(Path(last))

    @property
    def name(self) -> str:
        return self.channel.name

    @property
    def path(self) -> Path | None:
        return self.test.path if self.test else None

    @property
    def run(self) -> FollowedRun | None:
        """Of a string, that of the cell which is chosen."""
        return self.test.run if self.test else None

    @property
    def ended(self) -> RunInfo | None:
        return self.test.ended if self.test else None

    @property
    def cells(self) -> tuple[StringCell, ...]:
        """Those of its string; none for a single cell."""
        if self.test and self.test.string:
            return self.test.string.cells
        return live_cells(self.live) if self.live else ()

    @property
    def info(self) -> RunInfo | None:
        return self.run.info if self.run else None

    @property
    def status(self) -> str:
        """That of the test that is going on; empty if there is none."""
        if self.live and self.live.active:
            return self.live.status
        return "starting" if not self.guest and self.name in self._session.starting else ""

    @property
    def notice(self) -> Notice | None:
        """Only a warning about the outputs stays up while a test is being started or resumed."""
        notice = self._notice
        return notice if notice and (self.status != "starting" or notice.still_on or notice.lasting) else None

    @property
    def word(self) -> str:
        """Its state in a word or two."""
        if self.notice:
            return self.notice.word
        if self.status:
            return BENCH_CHECK if self.is_being_checked else "checking" if self._checks_wiring else self.status
        if self.test and self.test.string:
            return self.test.string.word
        return word_of_ended(self.ended) if self.ended else "reading" if self.test else "idle"

    @property
    def is_being_checked(self) -> bool:
        return self.live is not None and self.live.procedure == BENCH_CHECK

    @property
    def may_be_on(self) -> bool:
        """Whether its notice says that current may still be flowing."""
        return bool(self.notice and self.notice.still_on)

    @property
    def is_free(self) -> bool:
        """Whether a test can be started here without leaving a notice unread."""
        return not (self.guest or self.status or self.live or (self.notice and self.notice.word != "not started"))

    def set_channel(self, channel: Channel) -> None:
        if channel != self.channel:
            self.channel = channel
            self._announce()

    def set_on_bench(self, shown: bool) -> None:
        self._on_bench = shown
        if self.test:
            self.test.set_watched(shown)
        self._watch_idle()

    def set_on_tile(self, turn: float) -> None:
        """`turn` is zero while its tile is hidden. Else it is up to 1, and spreads the tiles' readings over time."""
        self._tile_turn = turn
        self._watch_idle()

    def show_live(self, run: LiveRun | None) -> None:
        """Take this channel's entry in the list of live runs; None if it has none."""
        starting = self.name in self._session.starting
        if (run, starting) == (self.live, self._was_starting):
            return
        before, self.live, self._was_starting = self.live, run, starting
        asked = self._checks_wiring or bool(before and (before.take_out or before.put_back))
        self._checks_wiring = asked and bool(run and run.status == "paused" and not run.message)
        if self.is_being_checked:
            if self.test:
                self._unfollow()
        elif run and run.status != "starting":
            resumed = self.test and run.status in LIVE and run.updated_unix_s > self.test.ended_unix_s
            if run.path != self.path or resumed:
                self._follow(run.path)
        self._update_notice(before)
        self._announce()

    def start(self, request: RunRequest) -> None:
        self._unfollow()
        self.asked = request
        self._session.start_run(request, self._started, self._refused)
        self._announce()

    def send(self, command: Command) -> None:
        self._ask(lambda path: commands.send(path, command))

    def skip(self, step: int) -> None:
        self._ask(lambda path: commands.skip_step(path, step))

    def set_speed(self, speed: float | None) -> None:
        if self.live and self.live.active and self.live.simulated:
            self._ask(lambda path: commands.set_speed(path, speed))

    def resumption_refused(self, sentence: str) -> None:
        if self.ended:
            self._notice = notices.of_refused_resumption(self.ended, self.live, sentence)
            self._announce()

    def dismiss(self) -> None:
        """Only at the operator's request: the guard then stops trying to switch off."""
        self._notice, self._dismissed = None, bool(self.ended)
        if self.live and not self.live.active:
            self._session.dismiss(self.live)
        if not self.status and self.ended and self.ended.status != "completed":
            remember(self._last_run_key(), "")  # or the next window would show it again
        self._announce()

    def close_run(self) -> bool:
        """False, and the run stays, while its alarm has not been dismissed."""
        if self.live and self.live.alarm and self.notice:
            return False
        self.dismiss()
        self._unfollow()
        self._announce()
        self.cleared.emit()
        return True

    def _ask(self, post: Callable[[Path], None]) -> None:
        if run := self.live:
            run_task(self, "", lambda _: post(run.path), lambda _: None, self._session.notify)

    def _update_notice(self, before: LiveRun | None) -> None:
        run, notice = self.live, self._notice
        if run is None and before and before.alarm and not before.active:  # dismissed, here or elsewhere
            self._notice, self._dismissed = None, True
        elif self.ended and (run is None or run.path == self.path):
            if notice and notice.lasting:
                self._notice = None
            if run.status != "starting" if run else not self._dismissed:
                self._raise(notices.of_ended(self.ended, run))
        elif run and (listed := notices.of_listed(run)):
            self._raise(listed)
        elif run and before and run.status in LIVE and before.active and before.alarm:
            self._raise(notices.of_recovered(run, before.alarm))
        elif self.test and self.test.problem:
            self._raise(notices.of_unreadable(self.name, self.test.problem))
        elif notice and notice.lasting:
            self._notice = self._last_raised = None

    def _raise(self, notice: Notice | None) -> None:
        """Each is raised once, and stays until it is dismissed or another comes."""
        if notice and notice != self._last_raised:
            self._notice = self._last_raised = notice
            self.raised.emit()

    def _started(self, path: Path) -> None:
        if path != self.path:
            self._follow(path)

    def _resumed(self, path: Path) -> None:
        if self.test and self.test.ended and self.test.has_file(path):
            self._follow(path)

    def _refused(self, sentence: str) -> None:
        refusal = notices.of_refusal(job_on(self.asked.cell_ids if self.asked else [""], self.name), sentence)
        if self.live:  # the notice is that run's
            self._session.error_raised.emit(refusal.title, sentence)
        else:
            self._raise(refusal)
        self._announce()

    def _follow(self, path: Path) -> None:
        self._unfollow()
        self.test = ShownTest(path, self._on_bench, self)
        self.test.changed.connect(self._test_changed)
        if not self.guest:
            remember(self._last_run_key(), str(path))
        self._announce()

    def _unfollow(self) -> None:
        if self.test:
            self.test.close()
            remember(self._last_run_key(), "")
        self.test = self._notice = self._last_raised = None
        self._dismissed = False

    def _last_run_key(self) -> str:
        return "bench/guest" if self.guest else f"bench/{self.name}/last run"

    def _test_changed(self) -> None:
        self._update_notice(self.live)
        self._announce()

    def _announce(self) -> None:
        self._watch_idle()
        self.changed.emit()

    def _watch_idle(self) -> None:
        """Not under an alarm either: the guard needs the instruments to switch them off."""
        busy = self.status or self.guest or self.channel.simulated or self.may_be_on
        if self._on_bench:
            self.idle.watch(None if busy else self.channel, _IDLE_ON_BENCH_S)
        else:
            shown = bool(self._tile_turn and not self.test)
            self.idle.watch(None if busy else self.channel, _IDLE_ON_TILE_S * shown, _IDLE_ON_BENCH_S * self._tile_turn)
