import pytest
from PySide6.QtWidgets import QWidget

from gui.importing.dialog import MappingDialog
from gui.importing.reading import read_in_background
from support.exports import assert_same, bdf, known_log, table

TIMEOUT_MS = 60_000


@pytest.fixture
def start(qtbot, tmp_path):
    page = QWidget()
    qtbot.addWidget(page)

    def call(text):
        (path := tmp_path / "load.csv").write_text(text)
        page.recordings, page.errors = [], []
        read_in_background(page, path, page.recordings.append, page.errors.append)
        qtbot.waitUntil(
            lambda: bool(page.recordings or page.errors or page.findChild(MappingDialog)), timeout=TIMEOUT_MS
        )
        return page, page.findChild(MappingDialog)

    return call


def test_a_clear_file_is_read_without_a_question(start):
    page, dialog = start(bdf())
    assert dialog is None
    assert_same(page.recordings[0].log)


def test_a_file_that_no_answer_would_help_gives_its_error(start):
    page, dialog = start("")
    assert dialog is None
    assert "is empty" in page.errors[0]


def test_the_dialog_asks_until_the_file_reads(start, qtbot):
    page, dialog = start(table("when,load,Voltage", lambda s: f"{s.when:%d/%m/%Y %H:%M:%S},{-1000 * s.i},{s.v}"))
    for option, answer in (("time_column", "1"), ("current_column", "2"), ("current_unit", "mA")):
        qtbot.waitUntil(lambda name=option: dialog.choices[name].property("wrong") is True, timeout=TIMEOUT_MS)
        assert not dialog.import_button.isEnabled()
        dialog.choices[option].set_value(answer)
    qtbot.waitUntil(dialog.import_button.isEnabled, timeout=TIMEOUT_MS)
    assert dialog.table.rows[0] == ["04/03/2025 22:30:00", "0", "4.1"]
    assert dialog.choices["voltage_column"].currentText() == "Voltage (automatic)"
    assert "1.500 Ah" in dialog.summary.text()
    assert len(dialog.plot.items) == 2
    dialog.import_button.click()
    qtbot.waitUntil(lambda: bool(page.recordings), timeout=TIMEOUT_MS)
    assert_same(page.recordings[0].log)
    assert page.recordings[0].options.current_unit == "mA"


def test_all_questions_are_marked_and_a_constant_current_answers_one(start, qtbot):
    samples = known_log(((-1.5, 40),), every_s=60)
    page, dialog = start(table("time,Voltage", lambda s: f"{s.t * 1000},{s.v}", samples))
    qtbot.waitUntil(lambda: dialog.choices["time_unit"].property("wrong") is True, timeout=TIMEOUT_MS)
    assert dialog.constant_current.isVisible()
    assert dialog.constant_current.edit.property("wrong") is True
    dialog.choices["time_unit"].set_value("ms")
    dialog.constant_current.set_text("-1500 mA")
    qtbot.waitUntil(dialog.import_button.isEnabled, timeout=TIMEOUT_MS)
    dialog.import_button.click()
    qtbot.waitUntil(lambda: bool(page.recordings), timeout=TIMEOUT_MS)
    assert_same(page.recordings[0].log, samples)


def test_cancelling_reports_the_open_question(start):
    page, dialog = start(table("a,b,c", lambda s: f"{s.t},{s.v},{s.i}"))
    dialog.reject()
    assert not page.recordings
    assert "recognised as the time" in page.errors[0]
