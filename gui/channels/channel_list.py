"""The channels of the bench set-up and the guests, and which run each one has."""

from collections.abc import Iterator
from pathlib import Path

from PySide6.QtCore import QObject, Signal

from cellbench.control.commands import LiveRun
from cellbench.formatting import STILL_ON
from cellbench.storage.bench_setup import Channel
from gui.channels.state import ChannelState
from gui.session import Session


class ChannelList(QObject):
    """`listed` comes when channels come or go, `changed` when any changes, and `raised` with each new notice."""

    listed = Signal()
    changed = Signal()
    raised = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.states: dict[str, ChannelState] = {}
        self._session = session
        self._arranging = False
        session.channels_changed.connect(self._arrange)
        session.live_changed.connect(self._arrange)
        self.changed.connect(self._share_alarms)
        self._arrange()

    def __iter__(self) -> Iterator[ChannelState]:
        return iter(self.states.values())

    def needing_attention(self) -> list[ChannelState]:
        """Those with a notice, the most urgent first."""
        urgencies = {state: state.notice.urgency for state in self if state.notice}
        return sorted(urgencies, key=lambda state: -urgencies[state])

    def running(self, path: Path) -> ChannelState | None:
        """The channel on which this run is going on."""
        return next(
            (state for state in self if state.live and path.resolve() in state.live.paths and state.status), None
        )

    def _arrange(self) -> None:
        before, self._arranging = list(self), True
        channels = {channel.name: channel for channel in self._session.channels}
        for state in before:
            if state.guest == (state.name in channels):  # it has left the set-up, or a new channel has a guest's name
                self._remove(state)
        for name, channel in channels.items():
            (self.states.get(name) or self._add(channel)).set_channel(channel)
        self.states = {name: self.states[name] for name in channels} | self.states
        self._assign_runs(self._session.live)
        self._arranging = False
        if list(self) != before:
            self.listed.emit()
        self.changed.emit()

    def _assign_runs(self, runs: list[LiveRun]) -> None:
        """A run goes to its own channel if it can, one that is going on first; any other becomes a guest."""
        shown = {state.live.path if state.live else state.path: state.name for state in self}
        given: dict[str, LiveRun] = {}
        for run in sorted(runs, key=lambda run: (not run.active, run.path not in shown)):
            if not run.active and run.channel in self._session.starting and STILL_ON not in run.alarm:
                continue
            own = run.channel if run.channel in self.states and not self.states[run.channel].guest else None
            places = (own, shown.get(run.path)) if run.active else (shown.get(run.path), own)
            name = next((each for each in places if each and each not in given), "")
            if not name and run.status != "starting":
                name = self._add_guest(run).name
            if name:
                given[name] = run
        for state in list(self):
            moved_or_empty = not state.run or any(run.path == state.path for run in given.values())
            if state.guest and state.name not in given and moved_or_empty:
                self._remove(state)
            else:
                state.show_live(given.get(state.name))

    def _add_guest(self, run: LiveRun) -> ChannelState:
        name = run.cell_id or run.procedure.capitalize()
        while name in self.states:
            name += "′"
        state = self._add(Channel(name, simulated=run.simulated), guest=True)
        state.cleared.connect(lambda: self._close_guest(state))
        return state

    def _close_guest(self, state: ChannelState) -> None:
        self._remove(state)
        self.listed.emit()
        self.changed.emit()

    def _add(self, channel: Channel, *, guest: bool = False) -> ChannelState:
        state = self.states[channel.name] = ChannelState(self._session, channel, self, guest=guest)
        state.changed.connect(self._state_changed)
        state.raised.connect(self.raised)
        return state

    def _remove(self, state: ChannelState) -> None:
        del self.states[state.name]
        state.deleteLater()

    def _share_alarms(self) -> None:
        alarms = {each.name: each.notice.headline for each in self if each.notice and each.notice.level == "error"}
        if alarms != self._session.alarms:
            self._session.alarms = alarms
            self._session.alarms_changed.emit()

    def _state_changed(self) -> None:
        if not self._arranging:
            self.changed.emit()
