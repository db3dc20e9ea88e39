"""The Overview page: which channels need the operator, and when the next test ends."""

from datetime import datetime
from itertools import pairwise

from PySide6.QtCore import Signal
from PySide6.QtGui import QHideEvent, QShowEvent
from PySide6.QtWidgets import QWidget

from gui.channels.actions import notice_actions
from gui.channels.channel_list import ChannelList
from gui.channels.state import ChannelState
from gui.live import actions
from gui.live.speed import SpeedChoice
from gui.overview import facts
from gui.overview.grid import Grid
from gui.overview.start_dialog import StartDialog
from gui.overview.tile import Tile
from gui.session import Session
from gui.widgets.layout import STRETCH, Action, button, column, panel, row
from gui.widgets.pacing import PacedTimer
from gui.widgets.text import ShortLabel, set_tip
from gui.widgets.theme import restyle

_EVERY_MS, _AFTER_CHANGE_MS = 1000, 100
_TILES_IN_A_TURN = 4


class OverviewPage(QWidget):
    """`header` is for the window to put beside Stop all. `opened` carries the name of a channel for the Bench."""

    opened = Signal(str)

    def __init__(self, session: Session, channels: ChannelList, speed: SpeedChoice) -> None:
        super().__init__()
        self.tiles: dict[ChannelState, Tile] = {}
        self._session, self._channels, self._speed = session, channels, speed
        self._shown: list[object] = []
        self.attention, self.next_end = ShortLabel("", "title"), ShortLabel("", "title")
        self.counts = ShortLabel("", "muted")
        self.start_button = button("", self.start_several)
        self.header = panel(row(self.counts, STRETCH, self.start_button))
        self.grid = Grid()
        self.setLayout(column(row(self.attention, STRETCH, self.next_end, gap=12), (self.grid, 1), gap=6))
        self._due: list[ChannelState] = []
        self._timer, self._tile_timer = PacedTimer(self, self._refresh), PacedTimer(self, self._show_due)
        channels.listed.connect(self._list)
        channels.changed.connect(self._changed)
        self._list()

    def tile(self, name: str) -> Tile:
        return self.tiles[self._channels.states[name]]

    def start_several(self) -> None:
        """On the selected channels, or else on all that are free."""
        if states := self._selected() or [state for state in self._channels if state.is_free]:
            dialog = StartDialog(self._session, states, self._speed, self)
            dialog.finished.connect(dialog.deleteLater)
            dialog.open()

    def showEvent(self, event: QShowEvent) -> None:
        self._set_shown(True)
        self._refresh(every_tile=True)

    def hideEvent(self, event: QHideEvent) -> None:
        self._set_shown(False)

    def _set_shown(self, shown: bool) -> None:
        for n, state in enumerate(self.tiles, 1):
            state.set_on_tile(shown * n / len(self.tiles))

    def _selected(self) -> list[ChannelState]:
        return [state for state, tile in self.tiles.items() if tile.tick.isChecked() and state.is_free]

    def _list(self) -> None:
        for state in self.tiles.keys() - set(self._channels):
            gone = self.tiles.pop(state)
            gone.hide()
            gone.deleteLater()
        self.tiles = {state: self.tiles.get(state) or self._make_tile(state) for state in self._channels}
        self.grid.set_tiles(list(self.tiles.values()))
        for before, after in pairwise(self.tiles.values()):
            self.setTabOrder(before, after)
        self._set_shown(self.isVisible())
        self._refresh(every_tile=True)

    def _make_tile(self, state: ChannelState) -> Tile:
        tile = Tile(state.name, self.grid.area)
        tile.opened.connect(lambda: self.opened.emit(state.name))
        tile.tick.toggled.connect(self._label_start)
        return tile

    def _changed(self) -> None:
        """Values are shown once a second, but a new state at once."""
        if self._stages() != self._shown and self._timer.remainingTime() > _AFTER_CHANGE_MS:
            self._timer.start(_AFTER_CHANGE_MS)

    def _stages(self) -> list[object]:
        return [(each.word, each.notice, bool(each.info), bool(each.ended)) for each in self.tiles]

    def _refresh(self, *, every_tile: bool = False) -> None:
        """The tiles follow a few at a time, unless all must be painted anyway."""
        if not self.isVisible():
            return
        self._timer.start(_EVERY_MS)
        now, states, needing = datetime.now(), list(self.tiles), self._channels.needing_attention()
        first = facts.next_to_end(states)
        self._shown = self._stages()
        self._due += [state for state in states if state not in self._due]
        self._show_due(len(self._due) if every_tile else _TILES_IN_A_TURN)
        self.attention.setText(facts.attention_line(needing))
        restyle(self.attention, "role", needing[0].notice.level if needing and needing[0].notice else "muted")
        self.next_end.setText(facts.next_end_line(first, now))
        self.counts.setText(facts.counts_line(states))
        self._label_start()

    def _show_due(self, count: int = _TILES_IN_A_TURN) -> None:
        now, first = datetime.now(), facts.next_to_end(list(self.tiles))
        states, self._due = self._due[:count], self._due[count:]
        for state in states:
            if tile := self.tiles.get(state):
                voltage = state.run.traces.get("voltage_v") if state.run else None
                tile.show_facts(facts.facts_of(state, now), voltage, is_free=state.is_free, is_next=state is first)
                tile.set_actions(self._actions(state))
        if self._due:
            self._tile_timer.start(0)

    def _label_start(self) -> None:
        selected, free = len(self._selected()), sum(state.is_free for state in self.tiles)
        self.start_button.setText(f"Start a test on {selected} selected…" if selected else "Start several channels…")
        self.start_button.setEnabled(bool(free))
        self.start_button.setVisible(len(self._session.channels) > 1)
        restyle(self.start_button, "role", "primary" if selected else "")
        tip = "One test, with a cell for each channel. Tick the channels first, or take all that are free."
        set_tip(self.start_button, tip if free else "No channel is free.")

    def _actions(self, state: ChannelState) -> list[Action]:
        def show() -> None:
            self.opened.emit(state.name)

        def report() -> None:
            if state.path:
                actions.save_report(self, self._session, [cell.path for cell in state.cells] or [state.path])

        def close() -> None:
            if state.close_run() and not state.guest:
                show()

        if notice := state.notice:  # any other is read in full before it is acted on
            return notice_actions(self, self._session, state) if notice.action == "continue" else [("Show", show)]
        if state.status:
            return [("Resume", lambda: state.send("resume"))] if state.word == "paused" else []
        if state.run:
            return [("Report…", report), ("Close" if state.guest else "Next", close)] if state.ended else []
        return [] if state.guest else [("Start…", show)]
