from pathlib import Path

import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import QLineEdit

from cellbench.procedures.catalogue import build_plan
from cellbench.storage.bench_setup import Channel
from cellbench.storage.paths import procedures_dir
from cellbench.storage.procedure_files import procedure_files, read_draft
from gui.procedures.editor import ProcedureEditor
from gui.procedures.step_table import COLUMNS
from gui.widgets import dialogs
from support.dry import LI_ION

SAMPLE = Path(__file__).parents[2] / "samples" / "v1" / "procedure.toml"
TIMEOUT_MS = 60_000


@pytest.fixture
def make(qtbot, monkeypatch):
    monkeypatch.setattr(dialogs, "ask", lambda *_: True)

    def made(channel=None, path=None):
        editor = ProcedureEditor(LI_ION, channel, path)
        qtbot.addWidget(editor)
        editor.show()
        return editor

    return made


def cell(editor, row, column):
    return editor.model.index(row, list(COLUMNS).index(column))


def type_in(qtbot, editor, row, column, text, then=Qt.Key.Key_Return):
    editor.table.setCurrentIndex(cell(editor, row, column))
    editor.table.edit(cell(editor, row, column))
    edit = editor.table.indexWidget(cell(editor, row, column))
    assert isinstance(edit, QLineEdit)
    edit.selectAll()
    qtbot.keyClicks(edit, text)
    if then:
        qtbot.keyClick(edit, then)
        qtbot.waitUntil(lambda: editor.table.indexWidget(cell(editor, row, column)) is None, timeout=TIMEOUT_MS)
    return edit


def test_a_procedure_is_typed_tried_saved_and_run(qtbot, make, cli):
    editor = make()
    editor.name.set_text("../Night <b>shift")
    type_in(qtbot, editor, 1, "level", "0,4C")
    type_in(qtbot, editor, 1, "until_s", "1.5 min")
    editor.add_step("repeat")
    type_in(qtbot, editor, 2, "times", "4")
    editor.sample.set_text("30")
    assert editor.preview.length.text() == "8 steps, about 46 min"
    qtbot.mouseClick(editor.preview.dry_run_button, Qt.MouseButton.LeftButton)
    qtbot.waitUntil(lambda: editor.preview.trial is not None, timeout=TIMEOUT_MS)
    assert editor.preview.trial.log.net_charge_ah()[-1] == pytest.approx(-0.1)
    qtbot.mouseClick(editor.save_button, Qt.MouseButton.LeftButton)
    assert editor.saved_path.parent == procedures_dir()
    answer = cli("run", editor.saved_path, "--cell", "li-ion-18650", "--id", "A1", "--sim", "--json").json
    assert (answer["status"], answer["result"]["discharge_ah"]) == ("completed", pytest.approx(0.1, rel=0.02))


def test_a_wrong_value_is_marked_while_it_is_typed_and_escape_takes_it_back(qtbot, make):
    editor = make()
    edit = type_in(qtbot, editor, 1, "level", "25", then=None)
    assert editor.status.text() == "Step 2, level: 25 A is out of range. Give 0.001 mA to 20 A."
    assert (edit.property("wrong"), editor.save_button.isEnabled()) == (True, False)
    assert not editor.preview.dry_run_button.isEnabled()
    qtbot.keyClick(edit, Qt.Key.Key_Escape)
    assert (editor.model.rows[1]["current_a"], editor.save_button.isEnabled(), editor.isVisible()) == (2.5, True, True)


def test_steps_are_checked_against_the_channel(qtbot, make):
    editor = make(Channel("Small", source="keithley-2450", simulated=True))
    qtbot.waitUntil(lambda: bool(editor.review.channel_problems), timeout=TIMEOUT_MS)
    assert editor.model.mark_at(cell(editor, 1, "level"))[0] == "warning"
    assert "1.05 A" in editor.status.text()
    type_in(qtbot, editor, 1, "level", "1")
    assert editor.status.text() == "These steps suit li and the channel Small."


def test_a_step_takes_only_the_values_of_its_kind(make):
    editor = make()
    assert not editor.model.flags(cell(editor, 1, "voltage_v")) & Qt.ItemFlag.ItemIsEditable
    editor.model.setData(cell(editor, 1, "kind"), "cccv")
    assert editor.model.flags(cell(editor, 1, "voltage_v")) & Qt.ItemFlag.ItemIsEditable
    assert (editor.review.plan.steps[1].step.voltage_v, editor.review.plan.needs.charge_a) == (4.2, 1.25)


def test_rows_are_moved_copied_and_removed(make):
    editor = make()
    editor.move_step(-1)
    editor.copy_step()
    assert [row["kind"] for row in editor.model.rows] == ["discharge", "discharge", "rest"]
    for _ in range(3):
        editor.remove_step()
    assert (editor.status.text(), editor.save_button.isEnabled()) == ("There are no steps yet. Add one.", False)


def test_a_file_saved_elsewhere_keeps_its_steps_and_its_profile(make, monkeypatch, tmp_path):
    monkeypatch.setattr(dialogs, "choose_save", lambda *_: tmp_path / "copy.toml")
    editor = make(path=SAMPLE)
    editor.save_as()
    assert build_plan(editor.saved_path, LI_ION).steps == build_plan(SAMPLE, LI_ION).steps


def test_a_shipped_example_is_saved_as_a_copy(make):
    example = procedure_files()["constant-power"]
    editor = make(path=example)
    editor.save()
    assert editor.saved_path.parent == procedures_dir()
    assert read_draft(editor.saved_path).steps == read_draft(example).steps


def test_changes_are_not_thrown_away_unasked(make, monkeypatch):
    editor, questions = make(), []
    editor.add_step("rest")
    with monkeypatch.context() as declining:
        declining.setattr(dialogs, "ask", lambda *question: questions.append(question))
        editor.close()
    assert (len(questions), editor.isVisible()) == (1, True)


def test_the_further_kinds_and_ends_are_typed_and_saved(qtbot, make):
    editor = make()
    energy = list(COLUMNS).index("until_wh")
    editor.add_step("discharge-resistance")
    type_in(qtbot, editor, 2, "level", "3.9")
    assert editor.table.isColumnHidden(energy)
    offered = {action.text(): action for action in editor.more.menu().actions() if action.isEnabled()}
    assert "End when settled" not in offered
    offered["End at an energy"].trigger()
    type_in(qtbot, editor, 2, "until_wh", "900 mWh")
    editor.add_step("pause")
    type_in(qtbot, editor, 3, "level", "1,5")
    editor.add_step("cccv")
    editor.model.setData(cell(editor, 4, "float"), Qt.CheckState.Checked, Qt.ItemDataRole.CheckStateRole)
    type_in(qtbot, editor, 4, "until_s", "1 h")
    editor.model.setData(cell(editor, 4, "until_a"), "")
    editor.add_step("discharge-voltage")
    assert not editor.table.isColumnHidden(energy)
    editor.save()
    resistor, pause, floating, hold = (each.step for each in build_plan(editor.saved_path, LI_ION).steps[2:])
    assert (resistor.resistance_ohm, resistor.until.energy_wh) == (3.9, 0.9)
    assert (pause.message, floating.floats, hold.kind) == ("1,5", True, "voltage")


def test_undo_and_redo_take_a_typed_value_or_a_step_at_a_time(qtbot, make):
    editor = make()
    states = [editor.draft()]
    for change in (
        lambda: type_in(qtbot, editor, 1, "level", "1.25"),
        lambda: type_in(qtbot, editor, 1, "level", "2"),
        lambda: qtbot.keyClicks(editor.name.edit, " two"),
        lambda: editor.add_step("repeat"),
        lambda: editor.move_step(-1),
        editor.remove_step,
    ):
        change()
        states.append(editor.draft())
    type_in(qtbot, editor, 1, "level", "7", then=Qt.Key.Key_Escape)
    for state in reversed(states[:-1]):
        editor.undo_button.click()
        assert editor.draft() == state
    assert not editor.undo_button.isEnabled()
    editor.activateWindow()
    editor.table.setFocus()
    qtbot.waitUntil(editor.isActiveWindow)
    qtbot.keySequence(editor.table, QKeySequence(QKeySequence.StandardKey.Redo))
    assert (editor.draft(), editor.review.plan.needs.discharge_a) == (states[1], 1.25)
    editor.add_step("rest")
    assert not editor.redo_button.isEnabled()


@pytest.mark.parametrize(
    ("typed", "seconds", "shown"),
    [("1:30", 90, "1 min 30 s"), ("1:30:00", 5400, "1 h 30 min"), ("2h5min", 7500, "2 h 5 min")],
)
def test_a_time_typed_as_on_a_clock_shows_how_it_was_read(qtbot, make, typed, seconds, shown):
    editor = make()
    type_in(qtbot, editor, 0, "until_s", typed)
    assert (editor.review.plan.steps[0].step.until.time_s, cell(editor, 0, "until_s").data()) == (seconds, shown)


def test_a_built_in_test_is_opened_changed_and_saved_as_a_new_procedure(qtbot, make):
    editor = make()
    editor.start_from("life", {"cycles": "3", "discharge_a": "1"})
    assert [row["kind"] for row in editor.model.rows] == ["cccv", "rest", "discharge", "rest", "repeat"]
    assert "without the built-in test's own figures or verdict" in editor.origin.text()
    type_in(qtbot, editor, 4, "times", "5")
    editor.save()
    plan = build_plan(editor.saved_path, LI_ION)
    assert (plan.title, len(plan.steps), plan.needs.discharge_a) == ("My Cycle life", 20, 1)
