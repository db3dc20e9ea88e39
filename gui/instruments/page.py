"""The Instruments page."""

import itertools

from PySide6.QtCore import QSignalBlocker
from PySide6.QtWidgets import QWidget

from cellbench.control import instrument_check
from cellbench.storage.bench_setup import MAX_CHANNELS, Channel, setup_path
from estimation.errors import CellbenchError
from gui.instruments.editor import ChannelEditor
from gui.instruments.search import SearchCard
from gui.session import Session
from gui.widgets import dialogs
from gui.widgets.banner import Banner
from gui.widgets.layout import STRETCH, Card, button, column, panel, row, scrolled, split
from gui.widgets.table import Column, Table
from gui.widgets.text import Label, ShortLabel

_FIRST_STEP = "To test real cells, press Add channel and type the addresses of the load and the source."


class InstrumentsPage(QWidget):
    """The channels on the left, the chosen one on the right. Nothing is kept until Save."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._saved: Channel | None = None  # what the editor shows, as it is stored; None for a new one
        self._busy: set[str] = set()
        self.banner = Banner()
        self.table = Table(
            [
                Column("Channel", lambda channel: channel.name, stretch=True),
                Column("Kind", lambda channel: "Simulated" if channel.simulated else "Real"),
                Column("State", lambda channel: "Testing" if channel.name in self._busy else "Idle"),
            ],
            key=lambda channel: channel.name,
            multi=False,
        )
        self.add_button = button("Add channel", self._add, tip=f"A bench has up to {MAX_CHANNELS} channels.")
        self.remove_button = button("Remove", self._remove)
        self._first_hint = Label("", "muted", wrap=True)
        self.editor, self.search = ChannelEditor(), SearchCard()
        self.save_button = button("Save", self._save, "primary")
        self.revert_button = button("Discard changes", self._revert)
        self._title, self._state = ShortLabel("", "heading"), Label("", "muted")
        self.problem = Label("", "error", wrap=True)
        self._lay_out()

        self.table.selection_changed.connect(self._chosen)
        self.editor.changed.connect(self._edited)
        self.search.chosen.connect(self._use)
        session.channels_changed.connect(self._list)
        session.live_changed.connect(self._update_busy)
        self._list()
        self._update_busy()

    def _lay_out(self) -> None:
        buttons = row(self.add_button, self.remove_button, STRETCH)
        channels = Card((self.table, 1), self._first_hint, buttons, title="Channels")
        heading = row((self._title, 1), self._state, self.revert_button, self.save_button)
        details = scrolled(column(Card(heading, self.problem, self.editor), self.search, STRETCH))
        self.setLayout(column(self.banner, (split((channels, 3), (panel(column(details)), 7)), 1)))

    def _list(self) -> None:
        channels = self._session.channels
        if self._session.setup_problem:
            again = ("Read it again", self._session.channels_changed.emit)
            self.banner.display("error", "The bench set-up cannot be read.", self._session.setup_problem, again)
        else:
            self.banner.hide()
        self._first_hint.display(_FIRST_STEP if all(channel.simulated for channel in channels) else "")
        wanted = self.editor.channel().name
        with QSignalBlocker(self.table):
            self.table.set_rows(channels)
        self._show(next((channel for channel in channels if channel.name == wanted), channels[0]))

    def _show(self, channel: Channel) -> None:
        self._saved = channel
        self.table.select([channel.name])
        self._title.setText(channel.name)
        self.editor.show_channel(channel)

    def _chosen(self) -> None:
        chosen = self.table.selected()
        if chosen and chosen[0] != self._saved and self._may_leave():
            self._show(chosen[0])
        else:
            self.table.select([self._saved.name] if self._saved else [])

    def _may_leave(self) -> bool:
        typed = self.editor.channel()
        if typed == self._saved or not (self._saved or typed.instruments):
            return True
        return dialogs.ask(self, "This channel has changes that are not saved.", "Discard them?", "Discard")

    def _add(self) -> None:
        if not self._may_leave():
            return
        taken = {channel.name.casefold() for channel in self._session.channels}
        name = next(name for number in itertools.count(1) if (name := f"Channel {number}").casefold() not in taken)
        self._saved = None
        self.table.select([])
        self._title.setText("New channel")
        self.editor.show_channel(Channel(name))
        self.editor.slots["load"].setFocus()

    def _use(self, found: instrument_check.SearchResult) -> None:
        if self.editor.channel().simulated or not self.editor.isEnabled():
            self._add()
        if found.role and self.editor.isEnabled() and not self.editor.channel().simulated:
            self.editor.slots[found.role].address.set_text(found.address)
            self.editor.slots[found.role].test()

    def _revert(self) -> None:
        self._show(self._saved or self._session.channels[0])

    def _save(self) -> None:
        if self.editor.mark_problems():
            return
        typed, channels = self.editor.channel(), self._session.channels
        changed = [typed if channel == self._saved else channel for channel in channels]
        if self._store(changed if self._saved else [*channels, typed]):
            self._session.notify(f"Saved. {typed.name} is on the Bench page.")

    def _remove(self) -> None:
        removed = self._saved
        if removed and dialogs.ask(self, f"Remove {removed.name}?", "The tests that were run on it stay.", "Remove"):
            self._store([channel for channel in self._session.channels if channel != removed])

    def _store(self, channels: list[Channel]) -> bool:
        if self._session.setup_problem and not dialogs.ask(
            self, f"{setup_path()} cannot be read.", "Saving replaces it, and the channels in it are lost.", "Replace"
        ):
            return False
        try:
            instrument_check.save_setup(channels)
        except CellbenchError as error:
            self.problem.display(str(error))
            return False
        self._session.channels_changed.emit()
        return True

    def _update_busy(self) -> None:
        free = {channel.name for channel in self._session.free_channels()}
        busy = {channel.name for channel in self._session.channels} - free
        if busy != self._busy:
            self._busy = busy
            self.table.viewport().update()
            for slot in self.editor.slots.values():
                slot.clear_reading()
            self._edited()

    def _edited(self) -> None:
        busy = self._saved is not None and self._saved.name in self._busy
        unsaved = self.editor.channel() != self._saved
        self.problem.display("")
        self.editor.setEnabled(not busy)
        self._state.setText("A test is using it, so it cannot be changed." if busy else "Not saved" * unsaved)
        self.save_button.setEnabled(unsaved and not busy)
        self.revert_button.setEnabled(unsaved)
        channels = self._session.channels
        is_only_simulated = len(channels) == 1 and channels[0].simulated
        self.remove_button.setEnabled(self._saved is not None and not busy and not is_only_simulated)
        self.add_button.setEnabled(len(channels) < MAX_CHANNELS)
