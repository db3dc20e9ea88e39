"""The editor of a type's limits, acceptance limits and test defaults."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any, NamedTuple

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from cellbench.formatting import quantity
from cellbench.storage.cell_types import Acceptance, CellType, SortingThresholds, problems
from gui.widgets.fields import Choice, Form, NumberField, TextField
from gui.widgets.layout import STRETCH, Card, column, row, scrolled
from gui.widgets.text import Label, set_tip


class _Number(NamedTuple):
    key: str
    name: str
    unit: str
    tip: str = ""


_SHOWN_AS = {"%": 100.0, "mΩ": 1000.0}
_CHEMISTRIES = [("Li-ion", "li-ion"), ("LFP", "lfp"), ("Zinc-silver", "zinc-silver"), ("Other", "other")]
_CAPACITY = _Number("capacity_ah", "Capacity", "Ah", "The rated capacity. A current of 1C discharges it in one hour.")
_SAFETY = [
    _Number("min_voltage_v", "Min voltage", "V"),
    _Number("max_voltage_v", "Max voltage", "V"),
    _Number("max_discharge_a", "Max discharge", "A"),
    _Number("max_charge_a", "Max charge", "A", "0 for a cell that must never be charged."),
    _Number("min_temperature_c", "Min temperature", "°C", "Checked only on a channel with a thermometer."),
    _Number("max_temperature_c", "Max temperature", "°C", "Checked only on a channel with a thermometer."),
]
_DEFAULTS = [
    _Number("discharge_a", "Discharge at", "A"),
    _Number("charge_a", "Charge at", "A"),
    _Number("storage_voltage_v", "Storage voltage", "V"),
    _Number("end_of_life_soh", "End of life at SOH", "%"),
]
_ACCEPTANCE = [
    _Number("acceptance.min_capacity_ah", "Capacity from", "Ah"),
    _Number("acceptance.max_capacity_ah", "Capacity up to", "Ah"),
    _Number("acceptance.max_resistance_ohm", "Resistance up to", "mΩ"),
    _Number("acceptance.min_rest_voltage_v", "Rest voltage from", "V"),
    _Number("acceptance.max_rest_voltage_v", "Rest voltage up to", "V"),
    _Number("acceptance.min_power_w", "Power from", "W"),
    _Number("acceptance.min_sof", "SOF from", "%"),
]
_SORTING = [
    _Number("sorting.upper_plateau_v", "Upper plateau ends", "V", "Leave it empty for a cell with one plateau."),
    _Number("sorting.lower_plateau_v", "Lower plateau ends", "V"),
]
_NUMBERS = [_CAPACITY, *_SAFETY, *_DEFAULTS, *_ACCEPTANCE, *_SORTING]
_OPTIONAL = {each.name for each in fields(CellType) if each.default is None}
NEW_TYPE = {each.name: each.default for each in fields(CellType) if each.default is not MISSING}


class LimitsEditor(QWidget):
    """`numbers` holds the number fields by their key in the type's file."""

    edited = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.name, self.description = TextField(placeholder="such as acme-21700"), TextField(placeholder="optional")
        self.chemistry = Choice(_CHEMISTRIES)
        self.numbers = {each.key: self._field(each) for each in _NUMBERS}
        self._reference = Label("", "muted", wrap=True)
        self._loading = False
        identity = Form(("Name", self.name), ("Chemistry", self.chemistry))
        identity.add(_CAPACITY.name, self.numbers[_CAPACITY.key], _CAPACITY.tip)
        identity.add("Note", self.description)
        safety = self._card("Safety limits", "A test stops outside these. Take them from the data sheet.", _SAFETY)
        first = column(Card(identity, title="Cell"), (safety, 1))
        second = column(
            (self._card("Acceptance", "A cell passes within these. An empty limit is not checked.", _ACCEPTANCE), 1),
            Card(self._reference, title="SOF reference"),
        )
        third = column(
            self._card("Test defaults", "What the Bench page suggests.", _DEFAULTS),
            (self._card("Sorting", "For cells with two plateaus, such as zinc-silver.", _SORTING), 1),
        )
        self.setLayout(column(scrolled(row((first, 1), (second, 1), (third, 1)))))
        self.chemistry.changed.connect(self._changed)
        for field in (self.name, self.description, *self.numbers.values()):
            field.changed.connect(self._changed)

    def show_values(self, values: Mapping[str, Any], new: bool) -> None:
        """Fill the fields from a type's attributes. Only a new type can be named: runs find their type by name."""
        self._loading = True
        self.name.set_text(values.get("name", ""))
        self.name.edit.setReadOnly(not new)
        self.description.set_text(values["description"])
        self.description.edit.setCursorPosition(0)
        set_tip(self.description, values["description"])
        chemistry = values.get("chemistry", "li-ion")
        self.chemistry.set_options(_CHEMISTRIES + [chemistry] * (chemistry not in dict(_CHEMISTRIES).values()))
        self.chemistry.set_value(chemistry)
        for each in _NUMBERS:
            part, _, key = each.key.rpartition(".")
            value = getattr(values[part], key) if part else values.get(key)
            self.numbers[each.key].set_value(None if value is None else value * _SHOWN_AS.get(each.unit, 1))
            self.numbers[each.key].set_problem("")
        self.name.set_problem("")
        self._reference.setText(_describe_reference(values))
        self._loading = False

    def values(self) -> dict[str, Any] | None:
        """The edited attributes of the type, or None after marking the fields that are wrong."""
        if not all([field.is_valid() for field in self.numbers.values()]):  # noqa: C419 (every field is to be marked)
            return None
        values = self._read()
        return None if self._mark(problems(values)) else values

    def _read(self) -> dict[str, Any]:
        parts: dict[str, dict[str, Any]] = {"": {}, "acceptance": {}, "sorting": {}}
        for each in _NUMBERS:
            part, _, key = each.key.rpartition(".")
            value = self.numbers[each.key].value()
            parts[part][key] = None if value is None else float(f"{value / _SHOWN_AS.get(each.unit, 1):.10g}")
        return parts[""] | {
            "name": self.name.text(),
            "chemistry": self.chemistry.value(),
            "description": self.description.text(),
            "acceptance": Acceptance(**parts["acceptance"]),
            "sorting": SortingThresholds(**parts["sorting"]),
        }

    def _mark(self, found: Mapping[str, str]) -> bool:
        for key, field in {"name": self.name, **self.numbers}.items():
            if not isinstance(field, NumberField) or field.value() is not None:
                field.set_problem(f"It {found[key]}." if key in found else "")
        return bool(found)

    def _changed(self) -> None:
        if self._loading:
            return
        values = self._read()
        if all(values[each.key] is not None for each in (_CAPACITY, *_SAFETY)):
            self._mark(problems(values))
        self.edited.emit()

    def _field(self, number: _Number) -> NumberField:
        optional = number.key in _OPTIONAL or "." in number.key
        placeholder = "none" if "." in number.key else "automatic" if optional else ""
        return NumberField(None, number.unit, optional=optional, placeholder=placeholder)

    def _card(self, title: str, hint: str, numbers: list[_Number]) -> Card:
        form = Form()
        for each in numbers:
            form.add(each.name, self.numbers[each.key], each.tip)
        return Card(Label(hint, "muted", wrap=True), form, STRETCH, title=title)


def _describe_reference(values: Mapping[str, Any]) -> str:
    if (reference := values["sof_reference"]) is None:
        return "None yet. Run the SOF test on a new, full cell, and make its result the reference."
    return (
        f"{quantity(reference.power_w, 'W')}{', simulated' if reference.simulated else ''}: steps of "
        f"{reference.step_a:g} A every {reference.dwell_s:g} s, from {reference.start_a:g} A, down to "
        f"{reference.cutoff_v:g} V."
    )
