import numpy as np
import pytest
from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent, QGuiApplication, QImage

from cellbench.storage.batches import Batch, create_batch
from cellbench.storage.bench_setup import Channel, save_channels, simulated_channel
from cellbench.storage.cell_types import CellType, save_cell_type
from gui.importing.dialog import MappingDialog
from gui.session import Session
from gui.sorting.page import SortingPage
from gui.widgets import dialogs
from gui.widgets.tasks import running_tasks
from gui.widgets.theme import apply_theme
from support.discharges import sloping_log, write_log

TIMEOUT_MS = 100_000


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
    qtbot.waitUntil(lambda: not running_tasks(page), timeout=TIMEOUT_MS)
    return page


def states(page):
    return {member.id: member.state for member in page.members.table.rows}


def scan(qtbot, page, text):
    qtbot.keyClicks(page.members.scan.edit, text)
    qtbot.keyClick(page.members.scan.edit, Qt.Key.Key_Return)
    settled(qtbot, page)


def test_a_click_on_a_point_highlights_its_row_and_its_pack(qtbot, open_page, box):
    page = open_page()
    page.add_files([box])
    plot = settled(qtbot, page).classes.stage1
    qtbot.waitUntil(lambda: any(line.key for line in page.classes.curves.items), timeout=TIMEOUT_MS)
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
    page.banner.buttons["Ignore"].click()
    assert not settled(qtbot, page).banner.isVisible()

    monkeypatch.setattr(dialogs, "choose_folder", lambda *_: tmp_path)
    monkeypatch.setattr(dialogs, "choose_save", lambda *_: tmp_path / "table.csv")
    page.export_button.save_pictures()
    page.export_button.save_table()
    qtbot.waitUntil((tmp_path / "table.csv").exists, timeout=TIMEOUT_MS)
    assert len((tmp_path / "table.csv").read_text(encoding="utf-8").splitlines()) == 10
    assert min(QImage(str(tmp_path / f"Box-{name}.png")).width() for name in ("curves", "stage-1")) > 300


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


def test_pasted_ids_are_added_once_and_a_done_cell_can_be_retested(qtbot, open_page, box, monkeypatch):
    page = open_page()
    page.add_files([box / "c0.csv"])
    scan(qtbot, settled(qtbot, page), "AZ-1")
    QGuiApplication.clipboard().setText("<b>2\naz-1\n")
    page.members.scan.edit.paste()
    scan(qtbot, page, "")
    assert states(page) == {"c0": "done", "AZ-1": "waiting", "<b>2": "waiting"}
    assert "already" in page.members.scan.problem
    monkeypatch.setattr(dialogs, "ask", lambda *_: True)
    page.members.select(["c0"])
    page.members.retest_button.click()
    assert states(settled(qtbot, open_page()))["c0"] == "waiting"


def test_dropped_files_with_unknown_labels_are_mapped_once_for_all(qtbot, open_page, box):
    for name in ("c0.csv", "c1.csv"):
        log = sloping_log(2.4, 0.0)
        table = np.column_stack([log.time_s, log.voltage_v, log.current_a])
        np.savetxt(box / name, table, delimiter=",", header="Test Time / s,Voltage / V,ch7", comments="")
    page, dragged = open_page(), QMimeData()
    dragged.setUrls([QUrl.fromLocalFile(str(box))])
    page.dropEvent(
        QDropEvent(
            QPointF(), Qt.DropAction.CopyAction, dragged, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
        )
    )
    assert settled(qtbot, page).banner.title.text() == "Cannot be read: c0.csv, c1.csv"
    page.banner.buttons["Map columns…"].click()
    dialog = page.findChild(MappingDialog)
    qtbot.waitUntil(lambda: dialog.choices["current_column"].property("wrong") is True, timeout=TIMEOUT_MS)
    dialog.choices["current_column"].set_value("3")
    dialog.choices["current_unit"].set_value("A")
    qtbot.waitUntil(dialog.import_button.isEnabled, timeout=TIMEOUT_MS)
    dialog.import_button.click()
    assert states(settled(qtbot, page)) == {f"c{number}": "done" for number in range(9)}
    assert page.survey.outcome.cells[0].capacity_ah == pytest.approx(2.4, abs=0.1)
