"""The table of runs, with what can be done with those selected."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QTimer
from PySide6.QtGui import QKeySequence, QShortcut, QShowEvent
from PySide6.QtWidgets import QLineEdit, QStackedWidget, QWidget

from cellbench.storage.importing.options import AUTOMATIC, ImportOptions
from cellbench.storage.importing.read import Recording
from cellbench.storage.run_index import RunEntry, list_runs
from estimation.errors import InputError
from gui.importing.reading import ask_mapping, read_in_background
from gui.runs.listing import RunTable, entry_of, with_headline
from gui.runs.log_cache import LogCache
from gui.runs.summary import Summary
from gui.runs.tools import Tools
from gui.runs.views import Views
from gui.session import Session
from gui.widgets import dialogs
from gui.widgets.banner import Banner
from gui.widgets.layout import EmptyHint, button, column, panel, row, split
from gui.widgets.tasks import Task, run_task
from gui.widgets.text import Label, first_lines

if TYPE_CHECKING:
    from gui.runs.replay import Replay


class RunsPage(QStackedWidget):
    """Files opened from elsewhere stay in the table until the window closes."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.log_cache, self.table, self.banner = LogCache(), RunTable(), Banner()
        self.views, self.summary = Views(session, self.log_cache), Summary(session, self.log_cache)
        self.tools = Tools(session, self.log_cache, self.start_replay)
        self.search = QLineEdit(
            placeholderText="Search: cell, type, test, date, operator, note", clearButtonEnabled=True
        )
        self.replay: Replay | None = None
        self.listed: dict[Path, RunEntry] | None = None
        self._opened: dict[Path, RunEntry] = {}
        self._shown: list[tuple[Path, str, float]] | None = None
        self._listing: Task | None = None
        self._count = Label("", "muted")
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
        self._show_selection()

    def open_files(self, files: Sequence[Path]) -> None:
        """Select these. Any that is not a listed run is read first, and its columns are asked for if need be."""
        self.setCurrentWidget(self._main)
        self.search.clear()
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
        if self._listing is not None:
            self._listing.cancel()
        self._listing = run_task(
            self,
            "Listing the runs",
            lambda p: {run.path: with_headline(run) for run in list_runs(None, p)},
            self._set_listed,
            self._warn,
        )

    def showEvent(self, event: QShowEvent) -> None:
        self.refresh()  # other PCs may have copied runs in

    def _lay_out(self) -> None:
        open_button = button("Open a file…", self._choose_files, tip="A run from elsewhere, or another tester's export")
        top = row((self.search, 1), self._count, open_button, self.tools)
        lower = split((self.views, 8), (self.summary, 3))
        self._filled = panel(column(top, (split((self.table, 1), (lower, 2), vertical=True), 1)))
        self._main: QWidget = panel(column(self.banner, (self._filled, 1), (self.empty, 1)))
        self.empty.hide()
        self.addWidget(self._main)
        self.search.setAccessibleName("Search")
        QShortcut(QKeySequence.StandardKey.Find, self, self.search.setFocus)

    def _choose_files(self) -> None:
        if files := dialogs.choose_files(self, "Open"):
            self.open_files(files)

    def _warn(self, sentence: str) -> None:
        self.banner.display("warning", "", sentence)

    def _refresh_if_shown(self) -> None:
        if self.isVisible():
            self.refresh()

    def _set_listed(self, listed: dict[Path, RunEntry]) -> None:
        first_time, changed = self.listed is None, listed != self.listed
        self.listed = listed
        if changed:
            self._fill()
        if first_time and self.table.rows and not self.table.selected():
            self.table.selectRow(0)

    def _fill(self) -> None:
        entries = self._opened | (self.listed or {})
        self.table.set_rows(entries.values())
        self._filled.setVisible(bool(entries))
        self.empty.setVisible(not entries)
        self._show_selection()

    def _search(self) -> None:
        self._delay.stop()
        self.table.find_runs(self.search.text())
        self._show_selection()

    def select(self, paths: list[Path]) -> None:
        self.table.select(paths)
        self._show_selection()

    def _show_selection(self) -> None:
        selected = self.table.selected()
        self._count.setText(f"{len(selected):,} of {len(self.table.rows):,} selected")
        self.tools.set_runs(selected)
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


def _files_in(given: Sequence[Path]) -> list[Path]:
    from cellbench.sorting.reading import find_files

    try:
        return [path.absolute() for path in find_files(given)]
    except InputError as error:
        raise InputError(str(error).replace("to sort", "to open")) from error
