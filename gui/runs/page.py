"""The table of runs, with what can be done with those selected."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QTimer
from PySide6.QtGui import QKeySequence, QResizeEvent, QShortcut, QShowEvent
from PySide6.QtWidgets import QLineEdit, QStackedWidget, QWidget

from cellbench.formatting import counted
from cellbench.storage.importing.options import AUTOMATIC, ImportOptions
from cellbench.storage.importing.recording import Recording
from cellbench.storage.opened_files import OpenedFile, forget_files, opened_files, remember_files
from cellbench.storage.run_index import RunEntry, RunListing
from estimation.errors import InputError
from estimation.progress import Progress
from gui.importing.reading import ask_mapping, read_in_background
from gui.runs.filters import Filters
from gui.runs.listing import RunTable, entry_of, with_headline
from gui.runs.log_cache import LogCache
from gui.runs.summary import Summary
from gui.runs.tools import Tools
from gui.runs.views import Views
from gui.session import Session
from gui.widgets import dialogs
from gui.widgets.banner import Banner
from gui.widgets.layout import EmptyHint, button, column, panel, row, split
from gui.widgets.reflow import Reflow
from gui.widgets.tasks import Task, run_task
from gui.widgets.text import ShortLabel, first_lines, set_tip

if TYPE_CHECKING:
    from gui.runs.replay import Replay

_BOTH_FROM_HEIGHT = 600
_FIRST_RUNS = 25


class RunsPage(QStackedWidget):
    """Files opened from elsewhere stay in the table until they are removed from it."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.log_cache, self.table, self.banner = LogCache(), RunTable(), Banner()
        self.views, self.summary = Views(session, self.log_cache), Summary(session, self.log_cache)
        self.tools = Tools(session, self.log_cache, self.start_replay)
        self.search = QLineEdit(placeholderText="Search", clearButtonEnabled=True)
        self.replay: Replay | None = None
        self.listed: dict[Path, RunEntry] | None = None
        self._opened: dict[Path, RunEntry] = {}
        self._shown: list[tuple[Path, str, float]] | None = None
        self._listing: Task | None = None
        self._session, self._total, self.unread = session, 0, 0
        self._wants_details = False
        self.filters, self.tally = Filters(), ShortLabel("", "muted")
        self._clear_button = button("Show all", self._clear_filters, "quiet", "Clear the search and the filters")
        self.empty = EmptyHint(
            "No runs yet",
            "Every test is listed here. You can also open a file from another tester, or drop it on this window.",
            ("Run a test", lambda: session.go_to("bench")),
            ("Open a file…", self._choose_files),
        )
        self._lay_out()
        self._delay = QTimer(self, singleShot=True, interval=150)
        self._delay.timeout.connect(self._search)
        self.search.textChanged.connect(lambda: self._delay.start())
        self.table.selection_changed.connect(self._show_selection)
        self.table.opened.connect(self.start_replay)
        self.summary.charts_found.connect(self.views.set_charts)
        self.summary.mapping_asked.connect(self._map_again)
        session.runs_changed.connect(self._refresh_if_shown)
        self._live_delay = QTimer(self, singleShot=True, interval=500)
        self._live_delay.timeout.connect(lambda: self.table.show_live(session.live))
        session.live_changed.connect(self._show_live)
        self.filters.changed.connect(self._fill)
        self.tools.forget_asked.connect(self._forget)
        self._show_selection()
        run_task(self, "", lambda _: opened_files(), self._set_opened, self._warn)

    def open_files(self, files: Sequence[Path]) -> None:
        """Select these. Any that is not a listed run is read first, and its columns are asked for if need be."""
        self.setCurrentWidget(self._main)
        self._clear_filters()
        self.banner.hide()
        run_task(self, "Opening", lambda _: _files_in(files), lambda found: self._open_next(found, [], []), self._warn)

    def start_replay(self, entry: RunEntry) -> None:
        if self.replay is None:
            from gui.runs.replay import Replay

            self.replay = Replay(self.log_cache)
            self.replay.closed.connect(lambda: self.setCurrentWidget(self._main))
            self.addWidget(self.replay)
        self.setCurrentWidget(self.replay)
        self.replay.open_run(entry)

    def refresh(self) -> None:
        """The newest runs come first, and the others are filled in."""
        if self._listing is not None:
            self._listing.cancel()
        self._listing = run_task(self, "Listing the runs", _list_newest, self._set_listed, self._warn)

    def showEvent(self, event: QShowEvent) -> None:
        self.refresh()  # other PCs may have copied runs in
        self.table.show_live(self._session.live)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._share_room()

    def _lay_out(self) -> None:
        open_button = button("Open a file…", self._choose_files, tip="A run from elsewhere, or another tester's export")
        self.details_button = button("", self._toggle_details)
        self._finders = Reflow((self.search, 1), self.filters)
        self.search.setMinimumWidth(140)
        tools = row(self.details_button, (self.tally, 1), self._clear_button, open_button, self.tools, gap=4)
        self._details = split((self.views, 8), (self.summary, 3))
        both = split((self.table, 2), (self._details, 3), vertical=True)
        self._filled = panel(column(self._finders, tools, (both, 1), gap=6))
        self._main: QWidget = panel(column(self.banner, (self._filled, 1), (self.empty, 1)))
        self.empty.hide()
        self.addWidget(self._main)
        self.search.setAccessibleName("Search")
        set_tip(
            self.search, "Words of a run's cell, type, test, date, status, result, operator, channel, batch or note"
        )
        QShortcut(QKeySequence.StandardKey.Find, self, self._find)

    def _toggle_details(self) -> None:
        self._wants_details = not self._wants_details
        self._share_room()

    def _share_room(self) -> None:
        """A low window shows the list or the details, since both together would leave the list no row."""
        low = self.window().height() < _BOTH_FROM_HEIGHT
        details_only = low and self._wants_details
        self.details_button.setText("‹ List" if details_only else "Details ›")
        self.details_button.setVisible(low)
        self._details.setVisible(details_only or not low)
        for part in (self._finders, self.table):
            part.setVisible(not details_only)

    def _find(self) -> None:
        self._wants_details = False
        self._share_room()
        self.search.setFocus()

    def _choose_files(self) -> None:
        if files := dialogs.choose_files(self, "Open"):
            self.open_files(files)

    def _warn(self, sentence: str) -> None:
        self.banner.display("warning", "", sentence)

    def _refresh_if_shown(self) -> None:
        if self.isVisible():
            self.refresh()

    def _set_listed(self, outcome: tuple[RunListing, dict[Path, RunEntry]]) -> None:
        listing, listed = outcome
        first_time, changed = self.listed is None, listed != self.listed
        self.listed, self.unread = listed, len(listing.unread)
        if changed:
            self._fill()
        self._show_count()
        if first_time and self.table.rows and not self.table.selected():
            self.table.selectRow(0)
        if listing.unread:
            self._listing = run_task(self, "", lambda _: _list_more(listing), self._set_listed, self._warn)

    def _set_opened(self, files: list[OpenedFile]) -> None:
        for file in files:
            if file.entry.path not in self._opened:
                self._opened[file.entry.path], self.log_cache.options[file.entry.path] = file.entry, file.options
        if files:
            self._fill()

    def _forget(self) -> None:
        paths = [run.path for run in self.table.selected() if self._opened.pop(run.path, None)]
        self._fill()
        run_task(self, "", lambda _: forget_files(paths), lambda _: None, self._warn)

    def _fill(self) -> None:
        entries = list((self._opened | (self.listed or {})).values())
        self._total = len(entries)
        self.filters.offer(entries)
        self.table.set_rows(self.filters.kept(entries))
        self._filled.setVisible(bool(entries))
        self.empty.setVisible(not entries and self.listed is not None)
        self._show_selection()

    def _show_live(self) -> None:
        if self.isVisible() and not self._live_delay.isActive():
            self._live_delay.start()

    def _show_count(self) -> None:
        shown, selected = len(self.table.rows), len(self.table.selected())
        parts = [counted(shown, "run") if shown == self._total else f"{shown:,} of {counted(self._total, 'run')}"]
        parts += [f"{selected:,} selected"] * (selected > 1) + [f"reading {self.unread:,} more…"] * bool(self.unread)
        self.tally.setText(", ".join(parts))
        self._clear_button.setVisible(self.filters.in_use or bool(self.search.text()))

    def _clear_filters(self) -> None:
        self.search.clear()
        self.filters.clear()
        self._search()

    def _search(self) -> None:
        self._delay.stop()
        self.table.find_runs(self.search.text())
        self._show_selection()

    def select(self, paths: list[Path]) -> None:
        self.table.select(paths)
        self._show_selection()

    def _show_selection(self) -> None:
        selected = self.table.selected()
        self._show_count()
        self.tools.set_runs(selected, any(run.path in self._opened for run in selected))
        if (shown := [(run.path, run.status, run.duration_s) for run in selected]) != self._shown:
            self._shown = shown
            self.views.show_runs([run for run in selected if run.status != "unreadable"])
            self.summary.show_run(selected[0] if selected else None)

    def _open_next(self, files: list[Path], opened: list[Path], problems: list[str]) -> None:
        """One file at a time, since each may ask a question."""
        while files and files[0] in (self.listed or {}):
            opened.append(files.pop(0))
        if files:
            path = files.pop(0)
            read_in_background(
                self,
                path,
                lambda recording: self._open_next(files, [*opened, self._register(recording)], problems),
                lambda sentence: self._open_next(files, opened, [*problems, sentence]),
                self.log_cache.options.get(path, AUTOMATIC),
            )
            return
        if problems:
            title = "Some files could not be opened." if opened else "Nothing was opened."
            self.banner.display("warning", title, first_lines(problems))
        if opened:
            self._shown = None
            self._search()
            self._fill()
            self.select(opened)
            self._wants_details = True
            self._share_room()
            new = [
                OpenedFile(self._opened[path], self.log_cache.options[path]) for path in opened if path in self._opened
            ]
            run_task(self, "", lambda _: remember_files(new), lambda _: None, self._warn)

    def _register(self, recording: Recording) -> Path:
        entry = self._opened[recording.path] = entry_of(recording)
        self.log_cache.keep(entry, recording)
        return entry.path

    def _map_again(self) -> None:
        path = self.table.selected()[0].path
        ask_mapping(self, path, partial(self._read_as, path), self.log_cache.options.get(path, AUTOMATIC))

    def _read_as(self, path: Path, options: ImportOptions) -> None:
        read_in_background(
            self, path, lambda read: self._open_next([], [self._register(read)], []), self._warn, options
        )


def _list_newest(progress: Progress) -> tuple[RunListing, dict[Path, RunEntry]]:
    listing = RunListing()
    listing.read(progress, _FIRST_RUNS)
    return listing, _by_path(listing)


def _list_more(listing: RunListing) -> tuple[RunListing, dict[Path, RunEntry]]:
    listing.read_more()
    return listing, _by_path(listing)


def _by_path(listing: RunListing) -> dict[Path, RunEntry]:
    return {run.path: with_headline(run) for run in listing.entries()}


def _files_in(given: Sequence[Path]) -> list[Path]:
    from cellbench.sorting.reading import find_files

    try:
        return [path.absolute() for path in find_files(given)]
    except InputError as error:
        raise InputError(str(error).replace("to sort", "to open")) from error
