import numpy as np
import pytest
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QGuiApplication, QImage

from bench.sorting import demo
from gui.session import Session
from gui.sorting.page import SortingPage
from gui.widgets import dialogs
from gui.widgets.theme import apply_theme
from storage.batches import Batch, create_batch
from storage.bench_setup import Channel, save_channels, simulated_channel
from storage.cell_types import CellType, save_cell_type
from support.discharges import sloping_log, write_log

PATIENCE_MS = 100_000


@pytest.fixture
def open_page(qtbot):
    def make():
        apply_theme("light")
        page = SortingPage(session := Session())
        session.setParent(page)
        qtbot.addWidget(page)
        page.resize(1250, 630)
        page.show()
        return settled(qtbot, page)

    return make


@pytest.fixture
def box(tmp_path):
    save_cell_type(CellType("plain", "li-ion", 2.5, 2.5, 4.2, 10, 2.5))
    create_batch(Batch("Box", "plain"))
    generator = np.random.default_rng(0)
    (folder := tmp_path / "box").mkdir()
    for number in range(9):
        write_log(folder / f"c{number}.csv", sloping_log(generator.normal(2.4, 0.03), generator.normal(0, 0.004)))
    return folder


def settled(qtbot, page):
    qtbot.waitUntil(lambda: not page.busy, timeout=PATIENCE_MS)
    return page


def states(page):
    return {member.id: member.state for member in page.members.table.rows}


def scan(qtbot, page, text):
    qtbot.keyClicks(page.members.scan.edit, text)
    qtbot.keyClick(page.members.scan.edit, Qt.Key.Key_Return)
    settled(qtbot, page)


def test_from_an_empty_batch_to_a_pack(qtbot, open_page, monkeypatch):
    page = open_page()
    assert page.empty.isVisible()
    dialog = page.new_batch()
    dialog.name.set_text("Week 12")
    dialog.settings["discharge_a"].set_text("900")
    dialog.save_button.click()
    assert "out of range" in dialog.settings["discharge_a"].problem
    dialog.settings["discharge_a"].set_text("")
    dialog.settings["sample_s"].set_text("60")
    dialog.save_button.click()

    scan(qtbot, page, "AZ-1")
    QGuiApplication.clipboard().setText("<b>2\naz-1\n")
    page.members.scan.edit.paste()
    scan(qtbot, page, "")
    assert states(page) == {"AZ-1": "waiting", "<b>2": "waiting"}
    assert "already" in page.members.scan.problem

    for name in states(page):
        qtbot.waitUntil(page.members.start_button.isEnabled, timeout=PATIENCE_MS)
        assert name in page.members.start_button.text()
        page.members.start_button.click()
        assert "1 running" in page.members.counts.text()
        qtbot.waitUntil(lambda name=name: states(page)[name] == "done", timeout=PATIENCE_MS)
    page.packs.layout_field.set_text("2p")
    qtbot.keyClick(page.packs.layout_field.edit, Qt.Key.Key_Return)
    settled(qtbot, page)
    assert [sorted(pack.ids) for _, pack in page.packs.table.rows] == [["<b>2", "AZ-1"]]

    later = open_page()
    assert len(later.packs.table.rows) == 1
    monkeypatch.setattr(dialogs, "ask", lambda *_: True)
    later.members.select(["AZ-1"])
    later.members.retest_button.click()
    assert states(settled(qtbot, later)) == {"AZ-1": "waiting", "<b>2": "done"}


def test_a_click_on_a_point_lights_up_its_row_and_its_pack(qtbot, open_page, box):
    page = open_page()
    page.add_files([box])
    plot = settled(qtbot, page).classes.stage1
    plot.redraw()
    points = plot.items[0]
    place = plot.views[0].mapViewToScene(QPointF(points.x[0], points.y[0]))
    qtbot.mouseClick(plot.canvas.viewport(), Qt.MouseButton.LeftButton, pos=plot.canvas.mapFromScene(place))
    (member,) = page.members.table.selected()
    assert member.id == points.keys[0]
    page.tabs.setCurrentIndex(1)
    qtbot.waitUntil(lambda: page.packs.table.height() > 200)
    assert member.id in page.packs.table.selected()[0][1].ids
    assert [line.key for line in page.classes.curves.items if line.graphic.zValue() > 0] == [member.id]


def test_an_unreadable_file_is_named_and_the_rest_are_saved(qtbot, open_page, box, tmp_path, monkeypatch):
    (box / "notes.txt").write_text("arrived on Monday", encoding="utf-8")
    page = open_page()
    page.add_files([box])
    assert "notes.txt" in settled(qtbot, page).banner.title.text()
    page.banner.buttons["Leave out"].click()
    assert not settled(qtbot, page).banner.isVisible()

    monkeypatch.setattr(dialogs, "choose_folder", lambda *_: tmp_path)
    monkeypatch.setattr(dialogs, "choose_save", lambda *_: tmp_path / "table.csv")
    page.export_button.save_pictures()
    page.export_button.save_table()
    qtbot.waitUntil((tmp_path / "table.csv").exists, timeout=PATIENCE_MS)
    assert len((tmp_path / "table.csv").read_text(encoding="utf-8").splitlines()) == 10
    assert min(QImage(str(tmp_path / f"Box-{name}.png")).width() for name in ("curves", "stage-1")) > 300


def test_the_sheet_and_the_labels_are_written_and_opened(qtbot, open_page, box, tmp_path, monkeypatch):
    page, opened = open_page(), []
    page.add_files([box])
    monkeypatch.setattr(dialogs, "open_outside", opened.append)
    monkeypatch.setattr(dialogs, "choose_save", lambda _, __, stem, ___: tmp_path / f"{stem}.pdf")
    settled(qtbot, page).export_button.save_sheet()
    qtbot.waitUntil(lambda: len(opened) == 1, timeout=PATIENCE_MS)
    page.export_button.save_labels()
    qtbot.waitUntil(lambda: len(opened) == 2, timeout=PATIENCE_MS)
    assert [(path.name, path.read_bytes()[:4]) for path in opened] == [
        ("Box-sheet.pdf", b"%PDF"),
        ("Box-labels.pdf", b"%PDF"),
    ]


def test_a_real_channel_starts_only_once_the_cell_is_confirmed(qtbot, open_page, box, monkeypatch):
    save_channels([simulated_channel(), Channel("Left", "TCPIP::127.0.0.1::1::SOCKET", "TCPIP::127.0.0.1::2::SOCKET")])
    requests, answers = [], [True, False]
    monkeypatch.setattr(Session, "start_run", lambda _, request, *__: requests.append(request))
    monkeypatch.setattr(dialogs, "ask", lambda *_: answers.pop())
    page = open_page()
    scan(qtbot, page, "A, B")
    page.members.start_button.click()
    assert requests == []
    page.members.start_button.click()
    assert [(each.cell_id, each.channel.name, each.batch) for each in requests] == [("A", "Left", "Box")]
    assert page.members.next_cell().id == "B"


def test_the_empty_page_makes_a_demo_batch_in_one_click(qtbot, open_page, monkeypatch):
    monkeypatch.setattr(demo, "plan_demo", lambda _, seed, plan=demo.plan_demo: plan(6, seed))
    page = open_page()
    page.empty.buttons[1].click()
    qtbot.waitUntil(lambda: len(page.packs.table.rows) == 2, timeout=PATIENCE_MS)
    assert "6 simulated cells" in page.summary.text()
