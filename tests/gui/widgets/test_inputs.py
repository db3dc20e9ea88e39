import math

import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QTextDocumentFragment
from PySide6.QtWidgets import QWidget

from cellbench.storage.paths import state_dir
from gui.widgets import dialogs
from gui.widgets.fields import Choice, NumberField
from gui.widgets.remembered import recall, remember
from gui.widgets.table import Column, Table
from gui.widgets.text import Label, plain_tip
from gui.widgets.theme import DARK, LIGHT


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("2,5", 2.5),
        (" 2.5 ", 2.5),
        ("500 mA", 0.5),
        ("2A", 2),
        ("2 MA", None),
        ("2 V", None),
        ("30", None),
        ("nan", None),
        ("x", None),
    ],
)
def test_a_number_field_takes_a_comma_and_marks_what_is_out_of_range(qtbot, typed, value):
    field = NumberField(None, "A", 0.1, 20)
    qtbot.addWidget(field)
    qtbot.keyClicks(field.edit, typed)
    assert field.value() == value
    assert field.problem == ("" if value else "Enter a number from 0.1 to 20 A.")


def test_a_choice_outlives_new_options(qtbot):
    choice = Choice(["a", "b"], "b")
    qtbot.addWidget(choice)
    with qtbot.assertNotEmitted(choice.changed):
        choice.set_options(["c", "b", "a"])
    assert choice.value() == "b"
    with qtbot.waitSignal(choice.changed):
        choice.set_options([("Z", 26)])
    assert choice.value() == 26


def test_a_table_sorts_by_value_searches_every_word_and_keeps_its_selection(qtbot):
    table = Table([Column("Cell", lambda row: row[0]), Column("Ah", lambda row: row[1], ".1f")], key=lambda row: row[0])
    qtbot.addWidget(table)
    table.set_rows([("A-1", 10.0), ("A-2", math.nan), ("B-1", 9.0), ("B-2", 100.0)])
    table.select(["B-1"])
    table.sort_by(1, descending=True)
    assert [row[0] for row in table.rows] == ["B-2", "A-1", "B-1", "A-2"]
    table.search("b- 9.0")
    assert table.rows == table.selected() == [("B-1", 9.0)]
    with qtbot.waitSignal(table.selection_changed):
        table.search("a-")


def test_a_short_id_is_not_found_inside_a_word(qtbot):
    table = Table([Column("Run", str)], key=str)
    qtbot.addWidget(table)
    table.set_rows(["N-1 acme", "A-0417 li-ion-18650"])
    for text, found in (("n-1", "N-1 acme"), ("417 ion", "A-0417 li-ion-18650")):
        table.search(text)
        assert table.rows == [found]


def test_markup_stays_text(qtbot):
    text = "<b>A&amp;B</b>"
    parent = QWidget()
    qtbot.addWidget(parent)
    box = dialogs.inform(parent, "", text)
    assert box.textFormat() == Label(text).textFormat() == Qt.TextFormat.PlainText
    assert QTextDocumentFragment.fromHtml(plain_tip(text)).toPlainText() == text
    box.close()


@pytest.mark.parametrize("damage", [b"", b"[1]", b"\xff\xfe", b'{"size": "large"}'])
def test_damaged_choices_mean_the_defaults(damage):
    (state_dir() / "window.json").write_bytes(damage)
    assert recall("size", 3) == 3
    remember("size", 5)
    assert recall("size", 3) == 5


@pytest.mark.parametrize("scheme", [LIGHT, DARK])
def test_text_has_the_contrast_that_wcag_asks_for(scheme):
    def luminance(color):
        parts = [int(color[n : n + 2], 16) / 255 for n in (1, 3, 5)]
        red, green, blue = (part / 12.92 if part <= 0.04045 else ((part + 0.055) / 1.055) ** 2.4 for part in parts)
        return 0.2126 * red + 0.7152 * green + 0.0722 * blue

    pairs = [(ink, paper) for ink in ("text", "muted", "good", "warning", "error") for paper in ("card", "window")]
    pairs += [(ink, f"{ink}_fill") for ink in ("good", "warning", "error")] + [("on_accent", "accent")]
    for pair in pairs:
        dark, light = sorted(luminance(getattr(scheme, name)) for name in pair)
        assert (light + 0.05) / (dark + 0.05) >= 4.5, pair
