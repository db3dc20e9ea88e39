"""The card beside the plots: the result of the first selected run, what it leads to, and its note."""

from dataclasses import dataclass, field, replace
from functools import partial

from PySide6.QtCore import Signal

from cellbench.analysis.tables import Chart
from cellbench.procedures.catalogue import PROCEDURES
from cellbench.procedures.results import Description, analyse_log, describe, describe_run, read_result
from cellbench.reporting.file_summary import overview, overview_lines
from cellbench.storage.cell_types import list_cell_types, load_cell_type
from cellbench.storage.run_index import RunEntry, read_note
from cellbench.storage.run_records import RunInfo
from cellbench.storage.runs import read_run_info
from estimation.progress import Progress
from gui.live import actions
from gui.live.result import ResultText
from gui.runs.listing import IMPORTED
from gui.runs.log_cache import LogCache
from gui.runs.note import NoteField
from gui.session import Session
from gui.widgets.fields import Choice
from gui.widgets.layout import Action, Card, button, clear_layout, column, panel, row
from gui.widgets.tasks import Task, run_task


@dataclass(frozen=True)
class _Told:
    description: Description
    charts: list[Chart] = field(default_factory=list)
    run: RunInfo | None = None
    note: str = ""
    cell_types: list[str] = field(default_factory=list)


class Summary(Card):
    """`charts_found` carries the charts of the result; `mapping_asked` comes to have a file's columns read anew."""

    charts_found = Signal(list)
    mapping_asked = Signal()

    def __init__(self, session: Session, shelf: LogCache) -> None:
        self.result, self.note, self._actions = ResultText(), NoteField(session), column()
        analyses = [(each.title, each.name) for each in PROCEDURES.values() if each.offered_for_imports]
        self.analysis = Choice([("Analyse as…", ""), *analyses])
        self.cell_type = Choice()
        self.analysis.setAccessibleName("Analyse as")
        self.cell_type.setAccessibleName("Cell type")
        self._importing = panel(row(self.analysis, self.cell_type, gap=4))
        super().__init__((self.result, 1), self._importing, self._actions, self.note, margin=10)
        self.setMinimumWidth(280)
        self.offered: Action | None = None
        self._session, self._shelf = session, shelf
        self._entry: RunEntry | None = None
        self._task: Task | None = None
        self.analysis.changed.connect(self._load)
        self.cell_type.changed.connect(self._load)
        session.cell_types_changed.connect(self._load)

    @property
    def busy(self) -> bool:
        return self._task is not None and self._task.running

    def show_run(self, entry: RunEntry | None) -> None:
        self._entry = entry
        self.setVisible(entry is not None)
        self._importing.setVisible(entry is not None and entry.status == IMPORTED)
        self._load()

    def _load(self) -> None:
        if self._task is not None:
            self._task.cancel()
        self._offer(None)
        if (entry := self._entry) is None:
            self.note.show_note(None)
            self.charts_found.emit([])
            return
        work = partial(_tell_run, entry)
        if entry.status == IMPORTED:
            work = partial(_tell_import, entry, self._shelf, self.analysis.value(), self.cell_type.value())
        self._task = run_task(
            self,
            "",
            work,
            partial(self._show, entry),
            lambda why: self._show(entry, _Told(Description("", (why,), None))),
        )

    def _show(self, entry: RunEntry, told: _Told) -> None:
        run = told.run
        self.result.show_result(f"{entry.cell_id or entry.path.name}\n{entry.title}", entry.status, told.description)
        self.note.show_note(run.path if run else None, told.note)
        self.charts_found.emit(told.charts)
        if run and run.live:
            self._offer(("Show it on the Bench", lambda: self._session.show_run(run.path)))
        elif run:
            self._offer(actions.next_step(self, self._session, run))
        elif entry.status == IMPORTED:
            self._offer(("Columns and units…", self.mapping_asked.emit))
            if told.cell_types:
                self.cell_type.set_options(told.cell_types)

    def _offer(self, action: Action | None) -> None:
        self.offered = action
        clear_layout(self._actions)
        if action:
            self._actions.addWidget(button(*action))


def _tell_run(entry: RunEntry, _: Progress) -> _Told:
    run = read_run_info(entry.path, brief=True)
    described, header = actions.noting_reference(run, describe_run(run)), run.header
    facts = {"Operator": header.operator, "Channel": header.channel, "Batch": header.batch, "File": run.path.name}
    lines = (*described.lines, "\n".join(f"{name}: {text}" for name, text in facts.items() if text))
    return _Told(replace(described, lines=lines), read_result(run.result).charts(), run, read_note(run.path))


def _tell_import(entry: RunEntry, shelf: LogCache, procedure: str, cell_type: str | None, progress: Progress) -> _Told:
    recording = shelf.read(entry, progress)
    if procedure and cell_type:
        result = analyse_log(recording.log, procedure, load_cell_type(cell_type))
        described = describe(result)
        return _Told(replace(described, lines=(*described.lines, *recording.warnings)), result.charts())
    facts = "\n".join(f"{name}: {text}" for name, text in overview_lines(recording, overview(recording))[2:])
    return _Told(Description("", (*recording.warnings, facts), None), cell_types=list_cell_types())
