"""The pack builder's choices, its packs with their spreads, and the spares."""

from collections.abc import Sequence

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from cellbench.sorting.outcome import POOLS, Outcome
from cellbench.sorting.tables import pack_cells
from estimation.errors import InputError
from estimation.sorting.packs import Pack, parse_layout
from gui.sorting.classes import draw_curves
from gui.widgets.fields import Choice, TextField
from gui.widgets.layout import Card, column, panel, row, split
from gui.widgets.plot import TIME, Plot
from gui.widgets.table import Column, Table
from gui.widgets.text import Label, ShortLabel, set_tip

_Row = tuple[int, Pack]
_NUMBER: Column[_Row] = Column("Pack", lambda row: row[0], "d")
_SPREADS: list[Column[_Row]] = [
    Column("Ah", lambda row: row[1].capacity_ah, "#.4g"),
    Column("Δ capacity %", lambda row: 100 * row[1].capacity_spread, ".2f"),
    Column("Δ curve mV", lambda row: 1000 * row[1].curve_spread_v, ".1f"),
    Column("Δ R %", lambda row: 100 * row[1].resistance_spread, ".1f"),
]
_GROUPS: Column[_Row] = Column("Δ groups %", lambda row: 100 * row[1].group_spread, ".2f")
_CELLS: Column[_Row] = Column(
    "  Cells",
    lambda row: ("  Loose: " if row[1].loose else "  ") + pack_cells(row[1]),
    color=lambda row: "warning" if row[1].loose else None,
    stretch=True,
)


class PacksView(QWidget):
    """`changed` comes when the layout or the pool is changed to a good one; `picked` carries a pack's ids."""

    changed = Signal()
    picked = Signal(list)

    def __init__(self) -> None:
        super().__init__()
        self.layout_field = TextField("3p", placeholder="3p, 4s or 4s2p")
        self.pool = Choice((text, key) for key, text in POOLS.items())
        self.table = Table([], key=lambda row: row[0], multi=False)
        self.members, self.spares = ShortLabel("", "strong"), ShortLabel()
        self.curves = Plot(TIME, "Voltage (V)", name="pack")
        self._outcome: Outcome | None = None
        set_tip(self.layout_field, "Cells in series (s) and in parallel (p), such as 3p, 4s or 4s2p. Press Enter.")
        self.layout_field.setAccessibleName("Pack layout")
        choices = row(Label("Layout", "muted"), (self.layout_field, 1), Label("From", "muted"), (self.pool, 1))
        self._chosen = Card(self.members, (self.curves, 1), margin=6)
        listed = panel(column((self.table, 1), self.spares, gap=4))
        self.setLayout(column(choices, (split((listed, 5), (self._chosen, 4), vertical=True), 1)))
        self.layout_field.edit.editingFinished.connect(self._choices_made)
        self.pool.activated.connect(self._choices_made)
        self.table.selection_changed.connect(self._pack_picked)

    def set_choices(self, pack: str, pool: str) -> None:
        self.layout_field.set_text(pack)
        self.pool.set_value(pool)

    def show_outcome(self, outcome: Outcome) -> None:
        self._outcome = outcome
        balanced = outcome.layout.series > 1 and outcome.layout.parallel > 1
        self.table.set_columns([_NUMBER, *_SPREADS, *([_GROUPS] if balanced else []), _CELLS])
        self.table.set_rows(enumerate(outcome.packs, 1))
        too_few = "" if outcome.packs else f"Too few cells for one {outcome.layout} pack. "
        self.spares.setText(f"{too_few}Spares: {', '.join(outcome.spares) or 'none'}")
        self.table.select([1])
        self._show_pack()

    def highlight(self, ids: Sequence[str]) -> None:
        """Show the pack of the first of these cells that is in one."""
        wanted = set(ids)
        if numbers := [number for number, pack in self.table.rows if not wanted.isdisjoint(pack.ids)]:
            self.table.select(numbers[:1])
            self._show_pack()

    def _choices_made(self) -> None:
        try:
            parse_layout(self.layout_field.text())
        except InputError as error:
            self.layout_field.set_problem(str(error))
        else:
            self.changed.emit()

    def _pack_picked(self) -> None:
        self._show_pack()
        for _, pack in self.table.selected():
            self.picked.emit(pack.ids)

    def _show_pack(self) -> None:
        self.curves.clear()
        self._chosen.setVisible(bool(self.table.selected()))
        for number, pack in self.table.selected():
            assert self._outcome is not None
            self.members.setText(f"Pack {number}: {pack_cells(pack)}")
            draw_curves(self.curves, [cell for cell in self._outcome.cells if cell.pack == number][:100])
