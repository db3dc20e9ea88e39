"""The editor's table: a row per step, each cell checked while it is typed."""

from collections.abc import Iterable
from pathlib import PureWindowsPath
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QPainter, QResizeEvent
from PySide6.QtWidgets import (
    QAbstractItemDelegate,
    QAbstractItemView,
    QComboBox,
    QHeaderView,
    QLineEdit,
    QStyle,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableView,
    QWidget,
)

from cellbench.formatting import clock
from cellbench.procedures.custom import Problem
from cellbench.procedures.editing import Row, as_written, new_row, time_text
from cellbench.procedures.rows import CHARGING_KINDS, KEYS_OF_KIND, LEVEL_KEYS, level_key
from cellbench.storage.cell_types import CellType
from cellbench.storage.procedure_files import kind_of
from gui.widgets.table import Index
from gui.widgets.text import plain_tip
from gui.widgets.theme import qcolor, restyle

Role = Qt.ItemDataRole

KINDS = {
    "rest": "Rest",
    "discharge": "Discharge",
    "charge": "Charge",
    "cccv": "Charge and hold",
    "discharge-power": "Discharge by power",
    "charge-power": "Charge by power",
    "discharge-resistance": "Discharge by resistance",
    "discharge-voltage": "Discharge and hold",
    "profile": "Current profile",
    "pause": "Pause with a message",
    "repeat": "Repeat",
}
COLUMNS = {
    "kind": ("Step", ""),
    "level": ("Level", "A current (2.5, 500 mA, 0.5C), a power in W, a resistance in Ω, a file, or a message."),
    "from_step": ("From step", "The first step to repeat."),
    "times": ("Times", "How many times the steps run in total."),
    "scale": ("Scale", "A profile's currents are multiplied by this. -1 suits a file in which discharge is positive."),
    "voltage_v": ("Hold at", "The voltage to hold once it is reached."),
    "float": ("Float", "While the cell is above this voltage the step waits, and is not left out."),
    "until_s": ("For", "The step ends after this time: 90, 10 min, 2 h, 1:30 (minutes and seconds) or 1:30:00."),
    "until_v": ("To voltage", "The step ends at this voltage. Empty: at the cell type's limit."),
    "until_a": ("To current", "The hold ends when the current has fallen to this."),
    "until_ah": ("To charge", "The step ends once it has moved this much: 1.2, or 50 % of the rated capacity."),
    "until_wh": ("To energy", "The step ends once it has moved this much energy: 4.5, 900 mWh."),
    "until_share": ("To share", "The step ends once it has moved this share of the last measured capacity: 50 %."),
    "until_c": ("To °C", "A rest ends when the cell has cooled to this, and any other step when it has warmed to it."),
    "until_drop_v": ("To -dV", "The charge ends when the voltage has dropped this far from its peak: 5 mV."),
    "until_settled_v": ("Settled to", "The rest ends when the voltage has stayed within this for 5 minutes: 1 mV."),
    "sample_s": ("Sample", "The time between samples. Empty: as for the whole procedure."),
    "sample_v": ("Sample ΔV", "A change of voltage by this much is recorded too. Empty: as for the whole procedure."),
    "leave": ("Exit loop", "If the step ends at its voltage, exit its repeat, or else end the test."),
}
MORE = {
    "until_wh": "End at an energy",
    "until_share": "End at a share of the last measured capacity",
    "until_c": "End at a temperature",
    "until_drop_v": "End at a voltage drop (-dV)",
    "until_settled_v": "End when settled",
    "sample_s": "Its own sample period",
    "sample_v": "Sample on a change of voltage",
}
"""The columns that are shown only once a step has a value in them."""

_ALWAYS_SHOWN = ("kind", "level", "until_s", "until_v")
_SWITCHES = ("leave", "float")
_UNITS = {"a": "A", "v": "V", "w": "W", "s": "s", "ah": "Ah", "wh": "Wh", "ohm": "Ω", "c": "°C"}
_ROOT = QModelIndex()


class StepModel(QAbstractTableModel):
    """`rows` are as in a procedure's file. `edited` comes whenever they change."""

    edited = Signal()

    def __init__(self, cell_type: CellType) -> None:
        super().__init__()
        self.rows: list[Row] = []
        self.typing: object = None
        """Stands for one visit to a cell, while that lasts."""
        self._cell_type = cell_type
        self._marks: dict[tuple[int, str], tuple[str, str]] = {}

    def set_rows(self, rows: list[Row]) -> None:
        self.beginResetModel()
        self.rows, self.typing = rows, None
        self.endResetModel()
        self.edited.emit()

    def put_back(self, number: int, row: Row) -> None:
        self.rows[number] = row
        self.edited.emit()

    def mark(self, problems: Iterable[Problem], channel_problems: Iterable[Problem]) -> None:
        """Problems are errors; channel_problems, which another channel may not have, are warnings."""
        found = [(each, "warning") for each in channel_problems] + [(each, "error") for each in problems]
        self._marks = {(each.row, each.key): (level, each.message) for each, level in found}
        self.headerDataChanged.emit(Qt.Orientation.Vertical, 0, len(self.rows))

    def key_at(self, index: Index) -> str:
        name, row = list(COLUMNS)[index.column()], self.rows[index.row()]
        if name != "level":
            return name
        wanted = level_key(kind_of(row))
        # A key that this kind does not take is shown first, so that it can be cleared.
        return next((key for key in LEVEL_KEYS if key in row and key != wanted), wanted)

    def mark_at(self, index: Index) -> tuple[str, str]:
        return self._marks.get((index.row(), self.key_at(index)), ("", ""))

    def takes(self, index: Index) -> bool:
        row, key = self.rows[index.row()], self.key_at(index)
        return key == "kind" or key in row or key in KEYS_OF_KIND.get(kind_of(row), ())

    def needs_column(self, key: str) -> bool:
        taken = key not in MORE and any(key in KEYS_OF_KIND.get(kind_of(row), ()) for row in self.rows)
        return key in _ALWAYS_SHOWN or taken or any(key in row for row in self.rows)

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return len(COLUMNS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Role.DisplayRole) -> Any:
        if orientation == Qt.Orientation.Vertical:
            marked = any(row == section for row, _ in self._marks)
            return f"{section + 1}{' !' if marked else ''}" if role == Role.DisplayRole else None
        title, tip = list(COLUMNS.values())[section]
        return {Role.DisplayRole: title, Role.ToolTipRole: plain_tip(tip)}.get(Role(role))

    def flags(self, index: Index) -> Qt.ItemFlag:
        flags = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
        if not index.isValid() or not self.takes(index):
            return flags
        return flags | (
            Qt.ItemFlag.ItemIsUserCheckable if self.key_at(index) in _SWITCHES else Qt.ItemFlag.ItemIsEditable
        )

    def data(self, index: Index, role: int = Role.DisplayRole) -> Any:
        if not self.takes(index):
            return None
        key, row = self.key_at(index), self.rows[index.row()]
        if role == Role.ToolTipRole:
            return plain_tip(self.mark_at(index)[1] or list(COLUMNS.values())[index.column()][1])
        if key in _SWITCHES:
            ticked = str(row.get(key)).lower() in ("true", "yes", "on", "1")
            return {Role.CheckStateRole: Qt.CheckState(2 * ticked), Role.DisplayRole: "yes" if ticked else "no"}.get(
                Role(role)
            )
        if role == Role.EditRole:
            value = row.get(key, "")
            if key.endswith("_s") and isinstance(value, int) and value >= 60:
                return clock(value)
            return kind_of(row) if key == "kind" else str(value)
        if role == Role.ForegroundRole:
            return qcolor(self.mark_at(index)[0] or ("text" if key in row else "muted"))
        return self._text(row, key) if role == Role.DisplayRole else None

    def setData(self, index: Index, value: Any, role: int = Role.EditRole) -> bool:
        key, row = self.key_at(index), self.rows[index.row()]
        before = dict(row)
        if key == "kind":
            if value != kind_of(row):
                row = self.rows[index.row()] = new_row(value, self._cell_type, row)
        elif key in _SWITCHES:
            row[key] = Qt.CheckState(value) == Qt.CheckState.Checked or ""
        else:
            row[key] = str(value).strip() if key in ("file", "message") else as_written(str(value), key)
        if row.get(key) == "":
            del row[key]
        if row != before:
            self.edited.emit()
        return True

    def _text(self, row: Row, key: str) -> str:
        kind, cell = kind_of(row), self._cell_type
        if key == "kind":
            return KINDS.get(kind, kind)
        if key == "file":
            return PureWindowsPath(str(row.get(key, ""))).name
        limit_v = cell.max_voltage_v if kind in CHARGING_KINDS else cell.min_voltage_v
        value = row.get(key, limit_v if key in ("voltage_v", "until_v") else "")
        if isinstance(value, int | float) and key == "until_share":
            return f"{100 * value:g} %"
        if isinstance(value, int | float) and key.endswith("_s"):
            return time_text(value)
        if isinstance(value, int | float):
            return f"{value:g} {_UNITS.get(key.rpartition('_')[2], '')}".strip()
        return str(value)


class StepView(QTableView):
    def __init__(self, model: StepModel) -> None:
        super().__init__()
        self.setModel(model)
        self.setItemDelegate(_StepDelegate(model, self))
        self.setAccessibleName("Steps")
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        triggers = QAbstractItemView.EditTrigger
        self.setEditTriggers(
            triggers.DoubleClicked | triggers.SelectedClicked | triggers.AnyKeyPressed | triggers.EditKeyPressed
        )
        self.setCornerButtonEnabled(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)  # Tab goes on to the buttons; in a cell being typed, to the next cell
        self.verticalHeader().setFixedWidth(self.fontMetrics().horizontalAdvance("000 !") + 8)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 12)
        header = self.horizontalHeader()
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
        header.setHighlightSections(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self._model = model
        model.edited.connect(self._show_columns)

    def go_to(self, number: int) -> None:
        """To the first value that this step takes, so that it can be typed at once."""
        cells = [self._model.index(number, column) for column in range(1, len(COLUMNS))]
        self.setCurrentIndex(next((cell for cell in cells if cell.isValid() and self._model.takes(cell)), cells[0]))

    def edit_key(self, key: str) -> None:
        """Start typing this value of the current step, in a column that may have been hidden."""
        index = self._model.index(self.currentIndex().row(), list(COLUMNS).index(key))
        self.setColumnHidden(index.column(), False)
        self._fit_columns()
        self.setCurrentIndex(index)
        self.setFocus()
        self.edit(index)

    def _show_columns(self) -> None:
        """All columns at once would not fit. A message has the width of its row."""
        model, typing = self._model, self.state() == QAbstractItemView.State.EditingState
        for column, key in enumerate(COLUMNS):
            if not (typing and column == self.currentIndex().column()):
                self.setColumnHidden(column, not model.needs_column(key))
        self.clearSpans()
        for number, row in enumerate(model.rows):
            if kind_of(row) == "pause" and row.keys() <= {"kind", "message"}:
                self.setSpan(number, 1, 1, len(COLUMNS) - 1)
        if not typing:
            self._fit_columns()
        self.viewport().update()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit_columns()

    def closeEditor(self, editor: QWidget, hint: QAbstractItemDelegate.EndEditHint) -> None:
        super().closeEditor(editor, hint)
        self._fit_columns()

    def _fit_columns(self) -> None:
        """Each is as wide as its text, and they share what is left. If that is too wide, the table scrolls."""
        model, advance = self._model, self.fontMetrics().horizontalAdvance
        rows = [number for number, row in enumerate(model.rows) if kind_of(row) != "pause"][:100]
        widths = {}
        for column, (key, (title, _)) in enumerate(COLUMNS.items()):
            if not self.isColumnHidden(column):
                texts = [title, *(model.index(number, column).data() or "" for number in rows)]
                texts += {"kind": [KINDS.get(kind_of(row), "") for row in model.rows], "level": ["0.000 A"]}.get(
                    key, []
                )
                box = advance("yes") + 26 if key in _SWITCHES else 0
                widths[column] = min(max(box, *map(advance, texts)), 240) + 16
        spare = max(self.viewport().width() - sum(widths.values()), 0) // max(len(widths), 1)
        for column, width in widths.items():
            self.setColumnWidth(column, width + spare)


class _StepDelegate(QStyledItemDelegate):
    """Hands every key press to the model, and fills the cells that are wrong or not taken."""

    def __init__(self, model: StepModel, parent: QWidget) -> None:
        super().__init__(parent)
        self._model = model

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        if level := self._model.mark_at(index)[0]:
            painter.fillRect(option.rect, qcolor(f"{level}_fill"))
            option.state &= ~QStyle.StateFlag.State_Selected
        elif not self._model.takes(index):
            painter.fillRect(option.rect, qcolor("window"))
        super().paint(painter, option, index)

    def createEditor(self, parent: QWidget, option: QStyleOptionViewItem, index: Index) -> QWidget:
        if self._model.key_at(index) == "kind":
            choice = QComboBox(parent)
            for kind, title in KINDS.items():
                choice.addItem(title, kind)
            choice.setCurrentIndex(choice.findData(index.data(Role.EditRole)))
            choice.activated.connect(lambda: self.commitData.emit(choice))
            return choice
        edit, at = QLineEdit(index.data(Role.EditRole), parent), QPersistentModelIndex(index)
        before, self._model.typing = dict(self._model.rows[index.row()]), object()

        def take(text: str) -> None:
            self._model.setData(at, text)
            restyle(edit, "wrong", self._model.mark_at(at)[0] == "error")

        def undo_if_escaped(editor: QWidget, hint: QStyledItemDelegate.EndEditHint) -> None:
            self.closeEditor.disconnect(undo_if_escaped)
            if hint == QStyledItemDelegate.EndEditHint.RevertModelCache and at.isValid():
                self._model.put_back(at.row(), before)
            self._model.typing = None

        edit.textEdited.connect(take)
        self.closeEditor.connect(undo_if_escaped)
        return edit

    def setEditorData(self, editor: QWidget, index: Index) -> None:
        """The editor was filled when it was made. Filling it again would rewrite `1.` while `1.5` is being typed."""

    def setModelData(self, editor: QWidget, model: Any, index: Index) -> None:
        if isinstance(editor, QComboBox) and editor.currentData():
            model.setData(index, editor.currentData())
