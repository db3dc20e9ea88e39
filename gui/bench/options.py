"""The choices that most tests leave alone, hidden under the settings."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from cellbench.control.request import Simulation
from gui.bench.settings import NAME_WIDTH
from gui.live.readouts import METHOD_TITLES
from gui.widgets.fields import Choice, Form, NumberField
from gui.widgets.layout import STRETCH, button, column, panel, row


class Options(QWidget):
    changed = Signal()
    toggled = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.method = Choice((title, name) for name, title in METHOD_TITLES.items())
        self.start_soc = NumberField(None, "%", 0, 100, optional=True, placeholder="unknown")
        self.cell_soc = NumberField(None, "%", 0, 100, optional=True, placeholder="automatic")
        self.cell_soh = NumberField(None, "%", 30, 100, optional=True, placeholder="100")
        self._form = Form(name_width=NAME_WIDTH)
        self._form.add("SOC method", self.method, "How the live state of charge is estimated.")
        self._form.add("Start SOC", self.start_soc, "The SOC at the start, if known. An estimate is enough.")
        self._form.add("Simulated SOC", self.cell_soc, "How full the simulated cell is at the start.")
        self._form.add("Simulated SOH", self.cell_soh, "How much of its capacity the simulated cell has left.")
        self._details = panel(self._form)
        self.more_button = button("More options ▾", self._toggle, "quiet")
        self.setLayout(column(row(self.more_button, STRETCH), self._details, gap=4))
        self._details.hide()
        for field in (self.method, self.start_soc, self.cell_soc, self.cell_soh):
            field.changed.connect(self.changed)

    def set_simulated(self, simulated: bool) -> None:
        for field in (self.cell_soc, self.cell_soh):
            self._form.setRowVisible(field, simulated)

    @property
    def problem(self) -> str:
        wrong = [field for field in (self.start_soc, self.cell_soc, self.cell_soh) if field.problem]
        return f"Correct {wrong[0].accessibleName()}, under More options." if wrong else ""

    def simulation(self, speed: float | None) -> Simulation:
        return Simulation(speed, self.cell_soc.fraction(), self.cell_soh.fraction() or 1.0)

    def _toggle(self) -> None:
        self._details.setVisible(self._details.isHidden())
        self.more_button.setText("More options ▾" if self._details.isHidden() else "Fewer options ▴")
        self.toggled.emit()
