"""The column-mapping dialog: the file's first rows, the choices, and a plot of the result."""

from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path

from PySide6.QtCore import QSignalBlocker
from PySide6.QtWidgets import QDialog, QWidget

from cellbench.analysis.gaps import broken, gap_rows
from cellbench.reporting.file_summary import overview, overview_lines
from cellbench.storage.importing import options as known
from cellbench.storage.importing.options import ImportOptions, MappingNeeded
from cellbench.storage.importing.preview import Preview, preview
from cellbench.storage.importing.read import read_log
from cellbench.storage.importing.recording import Recording
from estimation.errors import InputError
from estimation.progress import Progress
from gui.widgets import dialogs
from gui.widgets.banner import Banner
from gui.widgets.fields import Choice, Form, TextField
from gui.widgets.layout import Card, button, column, panel, row, scrolled
from gui.widgets.plot import TIME, Plot
from gui.widgets.table import Column, Table
from gui.widgets.tasks import cancel_tasks, run_task
from gui.widgets.text import Label, ShortLabel
from gui.widgets.theme import restyle

_AUTOMATIC = ("Automatic", None)
_ROLES = ("time", "voltage", "current", "temperature")
_FIXED_CHOICES: dict[str, list[tuple[str, str]]] = {
    "time_unit": [(unit, unit) for unit in known.TIME_UNITS],
    "voltage_unit": [(unit, unit) for unit in known.VOLTAGE_UNITS],
    "current_unit": [(unit.replace("u", "µ"), unit) for unit in known.CURRENT_UNITS],
    "sign": [
        ("Positive while charging", "charge-positive"),
        ("Positive while discharging", "discharge-positive"),
        ("All of it is discharge", "all-discharge"),
        ("All of it is charge", "all-charge"),
    ],
    "date_order": [("Day first (31/01)", "day-first"), ("Month first (01/31)", "month-first")],
    "gaps": [("The cell rested", "idle"), ("The current continued", "continuous")],
    "decimal": [("Point (1.5)", "point"), ("Comma (1,5)", "comma")],
    "encoding": [
        ("Unicode (UTF-8)", "utf-8"),
        ("Western", "cp1252"),
        ("Central European", "cp1250"),
        ("Cyrillic", "cp1251"),
        ("Chinese", "gbk"),
        ("Japanese", "cp932"),
        ("Korean", "cp949"),
    ],
}


@dataclass
class _Attempt:
    """How far a file could be read with some options."""

    table: Preview | None = None
    recording: Recording | None = None
    lines: list[tuple[str, str]] = field(default_factory=list)
    problem: str = ""
    asked: tuple[str, ...] = ()


def _attempt(path: Path, options: ImportOptions, progress: Progress) -> _Attempt:
    attempt = _Attempt()
    try:
        attempt.table = preview(path, options)
        attempt.recording = read_log(path, options, progress)
        attempt.lines = overview_lines(attempt.recording, overview(attempt.recording))
    except MappingNeeded as question:
        attempt.problem, attempt.asked = question.cause, question.options
    except InputError as error:
        attempt.problem = str(error)
    return attempt


class MappingDialog(QDialog):
    """`choices` and `constant_current` hold the fields of `ImportOptions`. Import is enabled once the file reads."""

    def __init__(self, path: Path, options: ImportOptions, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setWindowTitle("Import a file")
        self._path = path
        self.choices: dict[str, Choice] = {}
        given_a = "" if options.constant_current is None else str(options.constant_current)
        self.constant_current = TextField(given_a, placeholder="Negative for a discharge: -0.5 A")
        self.constant_current.setAccessibleName("constant current")
        self.constant_current.changed.connect(self._refresh)
        for name, value in vars(options).items():
            if name == "constant_current":
                continue
            offered = _FIXED_CHOICES.get(name, [])
            automatic = ("File's unit", None) if name.endswith("unit") else _AUTOMATIC
            given = [(value, value)] if value and value not in map(itemgetter(1), offered) else []
            self.choices[name] = Choice([automatic, *offered, *given], value)
            self.choices[name].setAccessibleName(name.replace("_", " "))
            self.choices[name].changed.connect(self._refresh)
        self.banner, self.table = Banner(), Table([])
        self.table.horizontalHeader().setSectionsClickable(False)
        self.plot = Plot(TIME, "Voltage (V)", "Current (A)", name=path.name)
        self.summary = Label("", "muted", wrap=True)
        self.import_button = button("Import", self.accept, "primary")
        self.import_button.setDefault(True)
        self._lay_out()
        dialogs.fit_to_screen(self, 1060, 660)
        self._refresh()

    def options(self) -> ImportOptions:
        chosen = {name: choice.value() for name, choice in self.choices.items()}
        return ImportOptions(**chosen, constant_current=self.constant_current.text() or None)

    def _lay_out(self) -> None:
        form = Form()
        for role in _ROLES:
            fields = row((self.choices[f"{role}_column"], 2))
            if role != "temperature":
                fields.addWidget(self.choices[f"{role}_unit"], 1)
            form.add(role.capitalize(), panel(fields))
            if role == "current":
                form.add("Constant current", self.constant_current)
        form.setRowVisible(self.constant_current, bool(self.constant_current.text()))
        for title, name in (
            ("Sign of current", "sign"),
            ("Gaps in the log", "gaps"),
            ("Dates", "date_order"),
            ("Decimal mark", "decimal"),
            ("Text", "encoding"),
            ("Sheet", "sheet"),
        ):
            form.add(title, self.choices[name])
        self._form = form
        choices = Card((scrolled(column(form, None, self.summary)), 1), title="Columns and units")
        choices.setFixedWidth(440)
        self._plot_card = Card(self.plot, margin=4)
        shown = column((self.table, 2), (self._plot_card, 3))
        buttons = row(None, button("Cancel", self.reject), self.import_button)
        heading = ShortLabel(self._path.name, "heading")
        self.setLayout(column(heading, self.banner, (row(choices, (shown, 1)), 1), buttons, margin=14))

    def _refresh(self) -> None:
        self.import_button.setEnabled(False)
        cancel_tasks(self)
        path, options = self._path, self.options()
        run_task(
            self,
            f"Reading {path.name}",
            lambda progress: _attempt(path, options, progress),
            self._show,
            lambda sentence: self._show(_Attempt(problem=sentence)),
        )

    def _show(self, attempt: _Attempt) -> None:
        if attempt.table is not None:
            self._show_table(attempt.table)
        for name, choice in self.choices.items():
            restyle(choice, "wrong", name in attempt.asked)
        restyle(self.constant_current.edit, "wrong", bool({"constant_current", "current_column"} & set(attempt.asked)))
        self.plot.clear()
        self._plot_card.setVisible(attempt.recording is not None)
        self.summary.display("\n".join(f"{name}: {text}" for name, text in attempt.lines[2:]))
        self.import_button.setEnabled(attempt.recording is not None)
        if attempt.recording is None:
            count = len(attempt.asked)
            titles = {0: "The file cannot be read this way", 1: "One thing is missing"}
            title = titles.get(count, f"{count} things are missing")
            self.banner.display("warning" if count else "error", title, attempt.problem, dismissible=False)
            if count and attempt.asked[0] in self.choices and not self.constant_current.edit.hasFocus():
                self.choices[attempt.asked[0]].setFocus()
            return
        log = attempt.recording.log
        gaps = gap_rows(log.time_s, None)
        self.plot.line(*broken(log.time_s, log.voltage_v, gaps), color=0)
        self.plot.line(*broken(log.time_s, log.current_a, gaps), color=1, panel=1)
        advice = ["Check the plot: a discharge has a negative current.", *attempt.recording.warnings[:3]]
        self.banner.display("good", "The file can be read", " ".join(advice), dismissible=False)

    def _show_table(self, table: Preview) -> None:
        titles = list(table.labels)
        numbered = [(label, str(at + 1)) for at, label in enumerate(table.labels)]
        for role in _ROLES:
            at, name = table.roles.get(role), f"{role}_column"
            chosen = self.choices[name].value()
            if at is not None and at < len(titles):
                titles[at] += f"  →  {role}"
                automatic = "Automatic" if chosen else f"{table.labels[at]} (automatic)"
                self._fill(name, [(automatic, None), *numbered], chosen and str(at + 1))
            else:
                self._fill(name, [("Automatic" if chosen else "Not found", None), *numbered], chosen)
        self._fill("sheet", [_AUTOMATIC, *((name, name) for name in table.sheets)], self.choices["sheet"].value())
        needs_current = "current" not in table.roles or bool(self.constant_current.text())
        self._form.setRowVisible(self.constant_current, needs_current or self.constant_current.edit.hasFocus())
        self._form.setRowVisible(self.choices["sheet"], bool(table.sheets))
        self._form.setRowVisible(self.choices["encoding"], not table.sheets)
        self.table.set_columns([Column(title, itemgetter(at)) for at, title in enumerate(titles)])
        self.table.set_rows(table.rows)

    def _fill(self, name: str, offered: list[tuple[str, str | None]], value: str | None) -> None:
        choice = self.choices[name]
        with QSignalBlocker(choice):
            choice.set_options(offered)
            choice.set_value(value)
