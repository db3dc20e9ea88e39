from datetime import date
from pathlib import Path

import pytest
from PySide6.QtCore import Qt

from cellbench.control import commands
from cellbench.storage.bench_setup import Channel, load_channels, save_channels, setup_path, simulated_channel
from cellbench.storage.paths import instruments_dir
from gui.instruments.page import InstrumentsPage
from gui.session import Session
from gui.widgets import dialogs
from instruments import link
from instruments.emulator.bench import EmulatedBench
from instruments.emulator.cell import ideal_source
from support.staged_channels import STILL_ON_ALARM, StagedBench

PATIENT_MS = 30_000


@pytest.fixture
def bench():
    with EmulatedBench(ideal_source(3.9, 0.1)) as bench:
        yield bench


@pytest.fixture
def open_page(qtbot):
    def make():
        session = Session()
        page = InstrumentsPage(session)
        session.setParent(page)
        qtbot.addWidget(page)
        page.resize(1250, 630)
        page.show()
        return page

    return make


def answer(monkeypatch, yes):
    asked = []
    monkeypatch.setattr(dialogs, "ask", lambda _, title, *__: asked.append(title) or yes)
    return asked


def test_a_channel_is_added_tested_live_and_saved(qtbot, open_page, bench):
    page = open_page()
    page.add_button.click()
    slot = page.editor.slots["load"]
    qtbot.keyClicks(slot.address.edit, bench.addresses["load"])
    qtbot.keyClick(slot.address.edit, Qt.Key.Key_Return)
    qtbot.waitUntil(lambda: "3.900 V" in slot.finding.text(), timeout=PATIENT_MS)
    assert "DL3031A (simulated)" in slot.finding.text()
    bench.inject("reversed")
    qtbot.waitUntil(lambda: "backwards" in slot.note.text(), timeout=PATIENT_MS)
    page.save_button.click()
    assert load_channels() == [simulated_channel(), Channel("Channel 1", bench.addresses["load"])]
    assert [channel.name for channel in page.table.selected()] == ["Channel 1"] and not page.save_button.isEnabled()


def test_a_failed_test_names_its_cause(qtbot, open_page, bench):
    page = open_page()
    page.add_button.click()
    slot = page.editor.slots["load"]
    slot.address.set_text(bench.addresses["source"])
    slot.test_button.click()
    qtbot.waitUntil(lambda: "swapped" in slot.finding.text(), timeout=PATIENT_MS)


def test_what_is_wrong_is_marked_and_not_saved(open_page):
    page = open_page()
    page.add_button.click()
    page.save_button.click()
    assert "neither a load nor a source" in page.problem.text()
    page.editor.slots["source"].address.set_text("<b>left</b>")
    page.save_button.click()
    assert '"<b>left</b>" is not an instrument address' in page.editor.slots["source"].address.problem
    assert not setup_path().exists()


def test_a_search_happens_only_on_request_and_fills_the_address(qtbot, open_page, bench, monkeypatch):
    searches = []
    monkeypatch.setattr(link, "search", lambda: searches.append(1) or list(bench.addresses.values()))
    page = open_page()
    assert not searches
    page.search.search_button.click()
    qtbot.waitUntil(lambda: len(page.search.table.rows) == 2, timeout=PATIENT_MS)
    assert "never finds a Siglent" in page.search.hint.text()
    page.search.table.selectRow(1)
    page.search.use_button.click()
    assert page.editor.channel() == Channel("Channel 1", source=bench.addresses["source"])
    qtbot.waitUntil(lambda: "3.900 V" in page.editor.slots["source"].finding.text(), timeout=PATIENT_MS)


def test_changes_are_not_lost_and_channels_not_removed_unasked(open_page, monkeypatch):
    channels = [Channel("A", "COM1"), Channel("B", "COM2")]
    save_channels(channels)
    page = open_page()
    asked = answer(monkeypatch, yes=False)
    page.editor.name.set_text("A2")
    page.table.selectRow(1)
    page.remove_button.click()
    assert len(asked) == 2 and page.editor.channel().name == "A2" and load_channels() == channels
    page.save_button.click()
    answer(monkeypatch, yes=True)
    page.table.selectRow(1)
    page.remove_button.click()
    assert load_channels() == [Channel("A2", "COM1")]


def test_a_channel_under_test_cannot_be_changed(qtbot, open_page, monkeypatch):
    save_channels([Channel("A", "COM1")])
    monkeypatch.setattr(commands, "live_runs", lambda: [commands.LiveRun(Path("a.h5"), "running", "A")])
    page = open_page()
    qtbot.waitUntil(lambda: not page.editor.isEnabled(), timeout=PATIENT_MS)
    assert not page.remove_button.isEnabled()


def test_an_unreadable_set_up_is_shown_and_not_replaced_unasked(open_page, monkeypatch):
    setup_path().write_text("[[channel]\n", encoding="utf-8")
    page = open_page()
    assert page.banner.isVisible() and "bench.toml" in page.banner.text.text()
    asked = answer(monkeypatch, yes=False)
    page.editor.name.set_text("Other")
    page.save_button.click()
    assert asked and setup_path().read_text(encoding="utf-8") == "[[channel]\n"


def test_the_page_agrees_with_an_alarm(qtbot, open_page):
    with StagedBench(2) as staged:
        staged.begin("Bay 1", "AZ-1")
        staged.end("Bay 1", "failed", "The load does not answer.", alarm=STILL_ON_ALARM)
        page = open_page()
        qtbot.waitUntil(lambda: "Current may still be flowing" in page.state.text(), timeout=PATIENT_MS)
        assert [page.table.model().index(row, 1).data() for row in (0, 1)] == ["Alarm", "Idle"]
        assert not (page.check_button.isEnabled() or page.remove_button.isEnabled())


def test_a_voltmeter_and_its_taps_are_kept_and_a_shared_address_is_only_a_warning(open_page):
    first = Channel("A", "192.168.1.20:5555")
    save_channels([first, Channel("B", "COM2")])
    page = open_page()
    page.table.selectRow(1)
    editor = page.editor
    editor.slots["load"].address.set_text("TCPIP::192.168.1.20::INSTR")
    assert 'also the load of "A"' in editor.slots["load"].shared.text()
    editor.slots["voltmeter"].address.set_text("COM3")
    editor.taps.set_text("101-one")
    page.save_button.click()
    assert "is not a tap" in editor.taps.problem and load_channels()[1].load == "COM2"
    editor.taps.set_text("101-103")
    page.save_button.click()
    assert load_channels() == [
        first,
        Channel("B", "TCPIP::192.168.1.20::INSTR", voltmeter="COM3", taps=(101, 102, 103)),
    ]
    assert not page.save_button.isEnabled() and not page.check.isVisible()


def test_an_unknown_model_is_offered_the_nearest_file(qtbot, open_page):
    with EmulatedBench(ideal_source(3.9, 0.1), "bk-8600", None) as bench:
        bench.devices["load"].identities = {"bk-8600": "B&K Precision, 8614, {}, 1.36"}
        page = open_page()
        page.add_button.click()
        slot = page.editor.slots["load"]
        slot.address.set_text(bench.addresses["load"])
        slot.test()
        qtbot.waitUntil(slot.unknown.isVisible, timeout=PATIENT_MS)
        assert "8600" in slot.unknown.files.currentText()
        slot.unknown.try_button.click()
        slot.unknown.try_button.click()
        qtbot.waitUntil(lambda: "3.900 V" in slot.finding.text(), timeout=PATIENT_MS)
        assert "has not passed the bench check" in slot.note.text() and len(list(instruments_dir().iterdir())) == 1
        page.hide()


def test_a_check_shows_its_report_and_the_list_its_outcome(qtbot, open_page, monkeypatch, tmp_path):
    save_channels([Channel("A", "rigol-dl3000", simulated=True)])
    page = open_page()
    page.check_button.click()
    page.check.form.reference.setCurrentText("A voltmeter")
    page.check.buttons["start"].click()
    qtbot.waitUntil(lambda: page.table.model().index(0, 2).data() == "Passed", timeout=3 * PATIENT_MS)
    qtbot.waitUntil(lambda: page.check.report is not None, timeout=PATIENT_MS)
    assert page.check.report.load.voltage_offset_v is not None
    assert set(page.check.lines.lines) == set(page.check.report.lines)
    monkeypatch.setattr(dialogs, "choose_save", lambda *_: tmp_path / "sent.txt")
    page.check.buttons["transcript"].click()
    assert "> :INP ON" in (tmp_path / "sent.txt").read_text(encoding="utf-8")
    page.check.buttons["done"].click()
    assert page.last_check.text().startswith(f"{date.today()}: SIMULATED. The bench check passed")
    qtbot.waitUntil(lambda: not commands.live_runs() and page.editor.isEnabled(), timeout=PATIENT_MS)
    page.editor.sense.set_value(True)
    page.save_button.click()
    qtbot.waitUntil(lambda: "changed since" in page.last_check.text(), timeout=PATIENT_MS)


def test_stop_all_ends_a_check_that_the_window_started(qtbot, open_page, bench):
    page = open_page()
    page.add_button.click()
    page.editor.slots["load"].address.set_text(bench.addresses["load"])
    page.save_button.click()
    assert page.check.isVisible()
    page.check.buttons["start"].click()
    qtbot.waitUntil(lambda: bench.truth().load_on, timeout=3 * PATIENT_MS)
    assert commands.stop_all() == [] and not bench.truth().any_on
    qtbot.waitUntil(lambda: "was stopped" in page.check.banner.title.text(), timeout=PATIENT_MS)
