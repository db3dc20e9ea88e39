"""The dialog in which a procedure is written, checked, tried and saved."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QCheckBox, QDialog, QStackedWidget, QTabBar, QWidget

from cellbench.procedures import editing
from cellbench.procedures.built_in_draft import built_in_draft
from cellbench.procedures.catalogue import PROCEDURES, setting_fields
from cellbench.procedures.custom import Problem
from cellbench.procedures.editing import Row
from cellbench.procedures.rows import KEYS_OF_KIND
from cellbench.runner import draft_check
from cellbench.runner.channel_instruments import ChannelInstruments
from cellbench.runner.draft_check import Review
from cellbench.storage.bench_setup import Channel, suited_to
from cellbench.storage.cell_types import CellType
from cellbench.storage.procedure_files import Draft, kind_of, read_draft
from gui.procedures.preview import Preview
from gui.procedures.step_table import COLUMNS, KINDS, MORE, StepModel, StepView
from gui.widgets import dialogs
from gui.widgets.fields import TextField
from gui.widgets.layout import button, column, menu_button, panel, row, split
from gui.widgets.setting_field import SettingField
from gui.widgets.tasks import cancel_tasks, run_task
from gui.widgets.text import Label, ShortLabel

_BOTH_FROM_HEIGHT = 560
_HINT = "The first end that is met ends a step. You can type 0.5C, 2 h, 1:30:00 or 50 %."


class ProcedureEditor(QDialog):
    """Edits the procedure in `path`, or a new one. Once it has been accepted, `saved_path` is the file."""

    def __init__(
        self,
        cell_type: CellType,
        channel: Channel | None = None,
        path: Path | None = None,
        parent: QWidget | None = None,
    ) -> None:
        super().__init__(parent)
        self.saved_path: Path | None = None
        self.review = Review(None, ())
        channel = channel and suited_to(channel, cell_type.max_voltage_v)
        self._cell_type, self._channel = cell_type, channel
        self._instruments: ChannelInstruments | None = None
        self._path: Path | None = None
        self._opened = Draft("", [])
        self._unknown_ratings = ""
        self._history, self._filling = editing.History(self._opened), False
        self._build()
        self._show(Draft("My procedure", [editing.new_row(kind, cell_type) for kind in ("rest", "discharge")]), None)
        if path:
            self.open_file(path)
        if channel:
            run_task(self, "", lambda _: draft_check.instruments_of(channel), self._set_ratings, self._no_ratings)

    def _build(self) -> None:
        self.setWindowTitle("Procedure editor")
        dialogs.fit_to_screen(self, 1240, 680)
        self.model = StepModel(self._cell_type)
        self.table, self.preview = StepView(self.model), Preview()
        self.name, self.sample = TextField(), SettingField("s")
        self.name.edit.setMaxLength(80)
        self.change = SettingField("V")
        self.sample.edit.setPlaceholderText("1")
        self.change.edit.setPlaceholderText("never")
        self.sample.setFixedWidth(90)
        self.change.setFixedWidth(90)
        self.storage = QCheckBox("End at storage charge")
        self.status, self.origin = ShortLabel(), Label("", "muted", wrap=True)
        self.save_button = button("&Save", self.save, "primary")
        head = row()
        for field, name in ((self.name, "Name"), (self.sample, "Sample every"), (self.change, "and on a change of")):
            field.setAccessibleName(name)
            field.changed.connect(partial(self._edited, field))
            head.addWidget(Label(name, "muted"))
            head.addWidget(field, field is self.name)
        head.addWidget(self.storage)
        steps = panel(column(head, self.origin, (self.table, 1), self._row_tools()))
        self.open_button = menu_button("&Open", ("A file…", self._ask_and_open))
        built_in = self.open_button.menu().addMenu("A built-in test, as a starting point")
        for name, procedure in PROCEDURES.items():
            built_in.addAction(procedure.title, partial(self._ask_and_start_from, name))
        foot = row(
            self.open_button,
            (self.status, 1),
            button("Save &as…", self.save_as),
            button("Cancel", self.reject),
            self.save_button,
        )
        self.setLayout(column((self._with_preview(steps), 1), foot, margin=10))
        self.model.edited.connect(lambda: self._edited(self.model.typing))
        self.storage.toggled.connect(lambda: self._edited(None))
        self.table.selectionModel().currentChanged.connect(self._show_status)
        keys = QKeySequence.StandardKey
        for key, act in ((keys.Save, self.save), (keys.Undo, self.undo), (keys.Redo, self.redo)):
            QShortcut(key, self, act)

    def _with_preview(self, steps: QWidget) -> QWidget:
        """Under the steps, or on a tab of its own where the screen is too low for both."""
        if self.height() >= _BOTH_FROM_HEIGHT:
            return split((steps, 1), (self.preview, 1), vertical=True)
        bar, stack = QTabBar(expanding=False), QStackedWidget()
        for title, page in (("Steps", steps), ("Planned current and dry run", self.preview)):
            bar.addTab(title)
            stack.addWidget(page)
        bar.currentChanged.connect(stack.setCurrentIndex)
        return panel(column(bar, (stack, 1), gap=6))

    def _row_tools(self) -> QWidget:
        add = menu_button("Add s&tep", *((title, partial(self.add_step, kind)) for kind, title in KINDS.items()))
        self._profile_button = button("Profile's &file…", self.choose_profile, tip="A table of time and current")
        self.more = menu_button("&More", *((title, partial(self.table.edit_key, key)) for key, title in MORE.items()))
        self._row_buttons = [
            self.more,
            button("&Copy", self.copy_step),
            button("&Remove", self.remove_step),
            button("&Up", lambda: self.move_step(-1), tip="Move the step up"),
            button("Dow&n", lambda: self.move_step(1), tip="Move the step down"),
        ]
        self.undo_button, self.redo_button = button("Undo", self.undo), button("Redo", self.redo)
        hint = ShortLabel(_HINT if self.width() > 1100 else _HINT.partition(" You")[0], "muted")
        tools = (add, *self._row_buttons, self._profile_button)
        return panel(row(*tools, (row((hint, 1), margin=4), 1), self.undo_button, self.redo_button, gap=4))

    def draft(self) -> Draft:
        typed = {
            "sample_s": editing.as_written(self.sample.text(), "sample_s"),
            "end_at_storage": self.storage.isChecked() or "",
        }
        typed["sample_v"] = editing.as_written(self.change.text())
        settings = {key: value for key, value in typed.items() if value != ""}
        return replace(self._opened, name=self.name.text(), steps=[dict(r) for r in self.model.rows], settings=settings)

    def add_step(self, kind: str) -> None:
        self._insert(editing.new_row(kind, self._cell_type))
        if kind == "profile":
            self.choose_profile()

    def copy_step(self) -> None:
        self._insert(self.model.rows[self._at])

    def remove_step(self) -> None:
        self._arrange([number for number in range(len(self.model.rows)) if number != self._at], self._at)

    def move_step(self, by: int) -> None:
        order: list[int | Row] = list(range(len(self.model.rows)))
        if 0 <= (to := self._at + by) < len(order):
            order.insert(to, order.pop(self._at))
            self._arrange(order, to)

    def choose_profile(self) -> None:
        if path := dialogs.choose_file(self, "Choose a current profile"):
            self.model.setData(self.model.index(self._at, list(COLUMNS).index("level")), str(path))
            self.table.viewport().update()

    def open_file(self, path: Path) -> None:
        with dialogs.showing_errors(self, "The procedure was not opened."):
            self._show(read_draft(path), path)

    def start_from(self, procedure: str, settings: Mapping[str, Any] | None = None) -> None:
        """Show the steps that a built-in test has with these settings, as a new procedure."""
        with dialogs.showing_errors(self, "The test was not opened."):
            draft, differences = built_in_draft(procedure, self._cell_type, settings or {})
            self._show(draft, None, differences)

    def undo(self) -> None:
        self._move_in_history(-1)

    def redo(self) -> None:
        self._move_in_history(1)

    def save(self) -> None:
        if self.save_button.isEnabled():
            self._save_to(self._path)

    def save_as(self) -> None:
        """Also for steps that do not suit this cell type, so that no work is lost."""
        if path := dialogs.choose_save(self, "Save the procedure", self.name.text(), {".toml": "Procedure"}):
            self._save_to(path)

    def reject(self) -> None:
        if self._may_discard():
            cancel_tasks(self.preview)
            super().reject()

    @property
    def _at(self) -> int:
        return self.table.currentIndex().row()

    def _insert(self, new: Row) -> None:
        order: list[int | Row] = list(range(len(self.model.rows)))
        order.insert(self._at + 1, new)
        self._arrange(order, self._at + 1)

    def _arrange(self, order: list[int | Row], current: int) -> None:
        self.model.set_rows(editing.rearranged(self.model.rows, order))
        self.table.go_to(min(current, len(order) - 1))
        self.table.setFocus()

    def _show(self, draft: Draft, path: Path | None, origin: str = "") -> None:
        self._opened, self._path = draft, path
        self.origin.display(origin)
        self._fill(draft, len(draft.steps) - 1)
        self._opened = self.draft()
        self._history = editing.History(self._opened)
        self._check()

    def _fill(self, draft: Draft, current: int) -> None:
        self._filling = True
        self.name.set_text(draft.name)
        self.sample.set_text(str(draft.settings.get("sample_s", "")))
        self.change.set_text(str(draft.settings.get("sample_v", "")))
        self.storage.setChecked(bool(setting_fields(draft, self._cell_type)[-1].value))
        self.model.set_rows([dict(step) for step in draft.steps])
        self.table.go_to(min(current, len(draft.steps) - 1))
        self._filling = False

    def _move_in_history(self, by: int) -> None:
        """The first step that changes becomes the current one."""
        draft = self._history.move(by)
        changed = (n for n, (old, new) in enumerate(zip_longest(self.model.rows, draft.steps)) if old != new)
        self._fill(draft, next(changed, self._at))
        self._check()

    def _edited(self, group: object) -> None:
        if not self._filling:
            self._history.record(self.draft(), group)
            self._check()

    def _check(self) -> None:
        self.review = draft_check.review(self.draft(), self._cell_type, self._channel, self._instruments)
        self.model.mark(self.review.problems, self.review.channel_problems)
        self.table.viewport().update()
        self.preview.show_plan(self.review.plan)
        self.save_button.setEnabled(bool(self.review.plan and self.name.text()))
        self.undo_button.setEnabled(self._history.can_move(-1))
        self.redo_button.setEnabled(self._history.can_move(1))
        self._show_status()

    def _show_status(self) -> None:
        found = self.review.problems or self.review.channel_problems
        if found:
            shown = next((each for each in found if each.row == self._at), found[0])
            text, role = _problem_text(shown, len(found) - 1), "error" if self.review.problems else "warning"
        elif not self.name.text():
            text, role = "Give the procedure a name.", "error"
        else:
            suits = f" and the channel {self._channel.name}" if self._channel and self._instruments else ""
            text, role = f"These steps suit {self._cell_type.name}{suits}. {self._unknown_ratings}", "muted"
        self.status.display(text.strip(), role)
        for each in self._row_buttons:
            each.setEnabled(self._at >= 0)
        kind = kind_of(self.model.rows[self._at]) if self._at >= 0 else ""
        self._profile_button.setVisible(kind == "profile")
        for key, action in zip(MORE, self.more.menu().actions(), strict=True):
            action.setEnabled(key in KEYS_OF_KIND.get(kind, ()))

    def _set_ratings(self, instruments: ChannelInstruments) -> None:
        self._instruments = instruments
        self._check()

    def _no_ratings(self, sentence: str) -> None:
        self._unknown_ratings = f"The instruments' ratings will be checked at the start. {sentence}"
        self._show_status()

    def _ask_and_open(self) -> None:
        if self._may_discard() and (path := dialogs.choose_file(self, "Open a procedure", "Procedures (*.toml)")):
            self.open_file(path)

    def _ask_and_start_from(self, procedure: str) -> None:
        if self._may_discard():
            self.start_from(procedure)

    def _may_discard(self) -> bool:
        return self.draft() == self._opened or dialogs.ask(
            self, "The procedure has changes that are not saved.", "Discard them?", "Discard", "Keep editing"
        )

    def _save_to(self, path: Path | None) -> None:
        with dialogs.showing_errors(self, "The procedure was not saved."):
            self.saved_path = editing.save(self.draft(), path)
            cancel_tasks(self.preview)
            self.accept()


def _problem_text(problem: Problem, others: int) -> str:
    """Named by its column, where the file would name it by its key."""
    where = f"Step {problem.row + 1}, {COLUMNS.get(problem.key, COLUMNS['level'])[0].lower()}: "
    return (where if problem.row >= 0 else "") + problem.message + (f" ({others} more)" if others else "")
