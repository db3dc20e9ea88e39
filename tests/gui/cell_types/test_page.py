from dataclasses import replace

import numpy as np
import pytest

from cellbench.storage.cell_types import SofReference, is_saved, list_cell_types, load_cell_type, save_cell_type
from cellbench.storage.paths import cell_types_dir
from gui.cell_types.page import CellTypesPage
from gui.cell_types.run_picker import RunPicker
from gui.session import Session
from gui.widgets import dialogs

DATA_SHEET = {
    "capacity_ah": "2,0",
    "min_voltage_v": "3",
    "max_voltage_v": "4.2",
    "max_discharge_a": "10",
    "max_charge_a": "2",
}


@pytest.fixture
def page(qtbot):
    page = CellTypesPage(Session())
    page.session.setParent(page)
    qtbot.addWidget(page)
    page.show()
    return page


def fill_in(page, name, **numbers):
    page.buttons["new"].click()
    page.limits.name.set_text(name)
    for key, text in (DATA_SHEET | numbers).items():
        page.limits.numbers[key].set_text(text)


def save(page):
    page.banner.buttons["Save"].click()


def test_a_new_type_is_saved_in_the_files_units(page):
    fill_in(page, "<b>mine", **{"acceptance.max_resistance_ohm": "45", "end_of_life_soh": "80"})
    save(page)
    saved = load_cell_type("<b>mine")
    assert (saved.capacity_ah, saved.acceptance.max_resistance_ohm, saved.end_of_life_soh) == (2.0, 0.045, 0.8)
    assert page.list.selected() == ["<b>mine"] and not page.banner.isVisible()


def test_a_wrong_limit_is_marked_beside_its_field_and_nothing_is_saved(page):
    fill_in(page, "mine", discharge_a="11")
    assert "0 to 10 A" in page.limits.numbers["discharge_a"].problem
    save(page)
    assert "mine" not in list_cell_types()


def test_a_new_type_cannot_take_anothers_name(page):
    fill_in(page, "Li-Ion-18650")
    save(page)
    assert "already" in page.limits.name.problem and not list(cell_types_dir().iterdir())


def test_editing_keeps_the_model_and_a_reference_made_meanwhile_and_reset_undoes_it(page, monkeypatch):
    page.show_type("li-ion-18650")
    page.limits.numbers["max_temperature_c"].set_text("45")
    reference = SofReference(40.0, 1.0, 1.0, 5.0, 3.0)
    save_cell_type(replace(load_cell_type("li-ion-18650"), sof_reference=reference))
    page.session.cell_types_changed.emit()
    save(page)
    saved = load_cell_type("li-ion-18650")
    assert (saved.max_temperature_c, saved.sof_reference, saved.circuit.simulated) == (45, reference, True)
    monkeypatch.setattr(dialogs, "ask", lambda *_: True)
    page.buttons["delete"].click()
    assert not is_saved("li-ion-18650") and page.current.sof_reference is None


def test_a_copy_does_not_inherit_another_cells_model(page):
    page.show_type("zinc-silver-75ah")
    page.buttons["copy"].click()
    page.limits.name.set_text("ours")
    save(page)
    assert (load_cell_type("ours").capacity_ah, load_cell_type("ours").circuit) == (75, None)


def test_unsaved_changes_survive_a_declined_move(page, monkeypatch):
    monkeypatch.setattr(dialogs, "ask", lambda *_: False)
    fill_in(page, "mine")
    page.list.selectRow(0)
    assert page.limits.name.text() == "mine" and page.list.selected() == []
    page.banner.buttons["Discard"].click()
    assert page.current.name == "li-ion-18650"


def test_a_damaged_type_is_listed_with_its_cause(page):
    (cell_types_dir() / "broken.toml").write_text('name = "broken"\n')
    page.session.cell_types_changed.emit()
    page.show_type("broken")
    assert "chemistry is missing" in page.banner.text.text() and page.buttons["delete"].isEnabled()


def test_a_fit_is_shown_before_it_is_saved(page, qtbot, tmp_path, monkeypatch):
    time_s = np.arange(0.0, 24000, 2)
    current_a = np.where(time_s % 1200 > 840, -1.0, 0.0)
    soc = 1 + np.cumsum(current_a) * 2 / 7200
    table = np.column_stack([time_s, 3.1 + 1.1 * soc + 0.1 * current_a, current_a])
    header = "Test Time / s,Voltage / V,Current / A"
    np.savetxt(tmp_path / "pulses.csv", table, delimiter=",", header=header, comments="")
    monkeypatch.setattr(dialogs, "choose_files", lambda *_: [tmp_path / "pulses.csv"])
    fill_in(page, "mine")
    save(page)
    page.circuit.fit_button.click()
    picker = page.findChild(RunPicker)
    picker.add_files()
    picker.ok_button.click()
    qtbot.waitUntil(page.banner.isVisible, timeout=120_000)
    assert "pulses.csv" in page.circuit.run.currentText() and len(page.circuit.voltage.items) == 2
    assert load_cell_type("mine").circuit is None
    save(page)
    assert load_cell_type("mine").circuit.pulse_resistance_ohm(np.array([0.5]), 25, 10) == pytest.approx(0.1, rel=0.05)


def test_a_harmful_voltage_is_shown_and_saved_only_with_the_override(page, monkeypatch):
    refusals = []
    monkeypatch.setattr(dialogs, "inform", lambda _, title, text: refusals.append(text))
    fill_in(page, "typo", max_voltage_v="5.2", capacity_ah="3000", min_charge_temperature_c="10")
    assert "4.45 V" in page.limits.warnings.text.text() and "3000 mAh" in page.limits.warnings.text.text()
    save(page)
    assert "4.45 V" in refusals[0] and "typo" not in list_cell_types()
    page.limits.skip_check.setChecked(True)
    page.limits.numbers["cells_in_series"].set_text("1")
    save(page)
    saved = load_cell_type("typo")
    assert (saved.skip_chemistry_check, saved.cells_in_series, saved.min_charge_temperature_c) == (True, 1, 10)
    assert page.limits.warnings.isVisible() and "4.45 V" not in page.limits.warnings.text.text()
