from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from PySide6.QtCore import QDate, QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent
from python_calamine import CalamineWorkbook

from cellbench.analysis.live_estimates import estimate_log
from cellbench.control.registry import LiveRun
from cellbench.formatting import STILL_ON
from cellbench.storage.cell_types import CellType, load_cell_type, save_cell_type
from cellbench.storage.importing.options import ImportOptions
from cellbench.storage.importing.read import read_log
from cellbench.storage.opened_files import opened_files
from cellbench.storage.paths import runs_dir
from cellbench.storage.run_index import read_note
from cellbench.training.circuit import fit_cell_type
from gui.importing.dialog import MappingDialog
from gui.models.train_dialog import TrainDialog
from gui.widgets import dialogs
from gui.widgets.plot_items import Points
from support.learning import simulated_run
from support.recorded import finished_run


@pytest.fixture
def page(user):
    """Two discharges at 2 A, of half an hour and of an hour, whose voltage falls by 10 µV a second."""
    finished_run(runs_dir() / "a.h5", 1801, cell_id="<b>A-1", operator="night shift")
    finished_run(runs_dir() / "b.h5", 3601, cell_id="B-2")
    user.open_window()
    return user.runs_page()


def drop(window, *paths):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    window.dropEvent(QDropEvent(QPointF(), Qt.DropAction.CopyAction, data, Qt.MouseButton.LeftButton, Qt.NoModifier))


def look_at(user, page, view):
    page.views.show_view(view)
    user.settle(page)
    return page.views.widgets[view]


def write_log(path, header="Test Time / s,Voltage / V,Current / A"):
    rows = (f"{10 * n},{4.1 - 0.004 * n:.3f},{-2.5 * (n > 0)}" for n in range(361))
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    return path


def test_an_empty_page_says_what_to_do(user):
    user.open_window()
    page = user.runs_page()
    assert not page.table.isVisible()
    user.click(page.empty.buttons[0])
    assert user.window.bench.isVisible()


def test_selected_runs_are_overlaid_in_every_view(user, page):
    page.table.selectAll()
    by_charge = {item.name: item.x_span()[1] for item in look_at(user, page, "Charge").items}
    assert by_charge == pytest.approx({"<b>A-1": 1.0, "B-2": 2.0})
    assert [item.x_span()[1] for item in look_at(user, page, "Time").items] == [3600, 3600, 1800, 1800]
    per_cycle = look_at(user, page, "Per cycle")
    assert [item.y[0] for item in per_cycle.items if isinstance(item, Points)] == pytest.approx([2.0, 1.0], rel=1e-3)
    for item in look_at(user, page, "dQ/dV").items:
        assert item.value_at(3.99) == pytest.approx(2 / 3600 / 1e-5, rel=0.02)
    assert [row["charge_ah"] for row in look_at(user, page, "Steps").rows] == pytest.approx([-2.0], rel=1e-3)


def test_a_note_is_saved_and_searched(user, page, qtbot):
    qtbot.keyClicks(page.summary.note, "=dented can")
    qtbot.keyClicks(page.search, "night")
    user.wait(lambda: [row.cell_id for row in page.table.rows] == ["<b>A-1"])
    assert read_note(runs_dir() / "b.h5") == "=dented can"
    page.search.setText("DENTED")
    user.wait(lambda: [row.cell_id for row in page.table.rows] == ["B-2"])


def test_a_run_is_exported(user, page, monkeypatch, tmp_path):
    monkeypatch.setattr(dialogs, "choose_save", lambda *_: tmp_path / "b.bdf.csv")
    user.click(page.tools.buttons["export"])
    user.wait(lambda: "b.bdf.csv" in user.window.toast.text())
    assert len(read_log(tmp_path / "b.bdf.csv").log) == 3601


def test_training_asks_for_the_type_when_the_runs_name_none_that_is_known(user, page, monkeypatch):
    monkeypatch.setattr(dialogs, "choose_item", lambda _, question, items: "zinc-silver-75ah")
    page.table.selectAll()
    page.tools.train("soc")
    user.wait(lambda: page.findChild(TrainDialog))
    dialog = page.findChild(TrainDialog)
    assert "zinc-silver-75ah" in dialog.windowTitle()
    assert {path.name for path in dialog.files.rows} == {"a.h5", "b.h5"}
    dialog.reject()


def test_anfis_is_trained_on_the_selected_runs_and_then_runs_beside_the_filter(user):
    cell_type = load_cell_type("li-ion-18650")
    for current_a in (1, 2.5, 5):
        simulated_run(
            runs_dir() / f"{current_a}.h5", "discharge", "N-1", None, cell_type, current_a=current_a, sample_s=30
        )
    user.open_window()
    page = user.runs_page()
    page.table.selectAll()
    user.pick(page.tools.buttons["train"], "State of charge (ANFIS)…")
    user.wait(lambda: page.findChild(TrainDialog))
    user.click(page.findChild(TrainDialog).use_button)

    user.visit("bench")
    tab = user.start("discharge", "N-2", "Fastest", current_a="2", sample_s="30")
    user.await_result()
    traces = tab.monitor.plot.traces
    half_s = traces["soc"].span[1] / 2
    assert [traces[name].nearest(half_s) for name in ("soc", "soc_anfis")] == pytest.approx([50, 50], abs=6)
    assert "ANFIS" in tab.monitor.readouts.soc.note


def test_dropped_files_are_opened_or_refused_each_by_itself(user, page, tmp_path):
    (runs_dir() / "torn.h5").write_bytes(b"\x89HDF\r\n\x1a\n torn")
    (tmp_path / "empty.csv").touch()
    user.window.go_to("bench")
    drop(user.window, write_log(tmp_path / "cell 7.csv"), tmp_path / "empty.csv")
    user.wait(lambda: [row.cell_id for row in page.table.selected()] == ["cell 7"])
    assert "empty.csv" in page.banner.text.text()
    user.settle(page)
    page.summary.cell_type.set_value("li-ion-18650")
    page.summary.analysis.set_value("discharge")
    user.wait(lambda: page.summary.result.headline.text().startswith("2.500"))

    user.wait(lambda: len(page.table.rows) == 4)
    page.select([runs_dir() / "torn.h5"])
    user.settle(page)
    assert "torn.h5" in page.summary.result.lines.text()
    assert not page.tools.buttons["replay"].isEnabled()


def test_a_file_with_unknown_labels_opens_through_the_mapping_dialog(user, page, tmp_path):
    drop(user.window, write_log(tmp_path / "odd.csv", "alpha,beta,gamma"))
    user.wait(lambda: page.findChild(MappingDialog))
    dialog = page.findChild(MappingDialog)
    user.wait(lambda: dialog.choices["time_column"].count() > 1)
    for number, name in enumerate(("time_column", "voltage_column", "current_column"), 1):
        dialog.choices[name].setCurrentIndex(number)
    for name, unit in (("time_unit", "s"), ("voltage_unit", "V"), ("current_unit", "A")):
        dialog.choices[name].set_value(unit)
    user.click(dialog.import_button)
    user.wait(lambda: [row.cell_id for row in page.table.selected()] == ["odd"])
    assert look_at(user, page, "Charge").items[0].x_span()[1] == pytest.approx(2.5, rel=0.01)


def replay(user, page, path, cell_type, method, percent):
    user.window.open_files([path])
    user.wait(lambda: [row.path for row in page.table.selected()] == [path])
    user.click(page.tools.buttons["replay"])
    user.wait(lambda: page.replay.data)
    page.replay.cell_type.set_value(cell_type)
    page.replay.method.set_value(method)
    user.type(page.replay.start_soc, percent)
    user.wait(lambda: page.replay.data)
    return page.replay


def test_a_replay_plays_on_the_readouts_with_the_chosen_method_and_start(user, page, tmp_path):
    shown = replay(user, page, write_log(tmp_path / "log.csv"), "li-ion-18650", "coulomb", "90")
    user.wait(lambda: shown.time_s > 0)
    user.click(shown.play_button)
    shown.slider.setValue(shown.slider.maximum() // 4)
    readouts = shown.readouts
    assert (readouts.voltage.text(), readouts.charge.text()) == ("3.740 V", "−0.625 Ah")
    assert int(readouts.soc.digits) == pytest.approx(65, abs=1)
    shown.method.set_value("anfis")
    user.wait(shown.banner.isVisible)
    assert "no ANFIS model" in shown.banner.text.text()


def test_a_measured_drive_cycle_replays_close_to_the_testers_counter(user, page, measured):
    folder = measured / "panasonic-18650pf"
    bare = CellType("measured", "li-ion", 2.9, 2.5, 4.2, 20, 2.9)
    save_cell_type(fit_cell_type([folder / "25degC_hppc_full.csv.gz"], bare).cell_type)
    drive = folder / "25degC_us06.csv.gz"
    soc = replay(user, page, drive, "measured", "auto", "60").data.columns["soc"]
    log = read_log(drive).log
    np.testing.assert_array_equal(soc, estimate_log(log, load_cell_type("measured"), "auto", 0.6).columns["soc"])
    error = (soc - (1 + (log.counter_ah - log.counter_ah[0]) / 2.9))[log.time_s > log.time_s[0] + 300]
    assert np.sqrt(np.mean(error**2)) < 0.04


def test_filters_narrow_the_table_and_caveats_are_marked(user):
    doubtful = {"headline": "2 Ah", "caveats": [{"kind": "disturbed", "text": "Test again."}]}
    for name, days, more in (
        ("new", 0, {"channel": "Bay 10", "batch": "March"}),
        ("week", 5, {"channel": "Bay 2", "result": {"verdict": "fail"}}),
        ("old", 40, {"channel": "Bay 2", "batch": "March", "result": doubtful}),
    ):
        started = (datetime.now(UTC) - timedelta(days)).isoformat(timespec="milliseconds")
        finished_run(runs_dir() / f"{name}.h5", cell_id=name, started_utc=started, **more)
    user.open_window()
    page = user.runs_page()
    user.wait(lambda: len(page.table.rows) == 3)
    filters = page.filters

    def left(**values):
        filters.clear()
        for name, value in values.items():
            getattr(filters, name).setCurrentText(value)
        return [row.cell_id for row in page.table.rows]

    assert [filters.channel.itemText(n) for n in range(3)] == ["Any channel", "Bay 2", "Bay 10"]
    assert (left(date="Today"), left(date="Last 7 days")) == (["new"], ["new", "week"])
    assert (left(channel="Bay 2"), left(channel="Bay 2", batch="March")) == (["week", "old"], ["old"])
    assert (left(verdict="Fail"), left(verdict="With caveats")) == (["week"], ["old"])
    assert ("⚠ 1 caveat" in page.table._row_text(page.table.rows[0]), page.tally.text()) == (True, "1 of 3 runs")
    filters.first.setDate(QDate.currentDate().addDays(-41))
    filters.last.setDate(QDate.currentDate().addDays(-4))
    assert left(date="From, to") == ["week", "old"]


def test_several_runs_are_exported_at_once(user, page, monkeypatch, tmp_path):
    (tmp_path / "a.bdf.csv").write_text("mine")
    page.table.selectAll()
    monkeypatch.setattr(dialogs, "choose_item", lambda _, question, items: items[1])
    monkeypatch.setattr(dialogs, "choose_folder", lambda *_: tmp_path)
    user.click(page.tools.buttons["export"])
    user.wait(lambda: "Saved 2 files" in user.window.toast.text())
    assert [len(read_log(tmp_path / name).log) for name in ("a-2.bdf.csv", "b.bdf.csv")] == [1801, 3601]
    assert (tmp_path / "a.bdf.csv").read_text() == "mine"

    monkeypatch.setattr(dialogs, "choose_item", lambda _, question, items: items[0])
    monkeypatch.setattr(dialogs, "choose_save", lambda *_: tmp_path / "results.xlsx")
    user.click(page.tools.buttons["export"])
    user.wait(lambda: "results.xlsx" in user.window.toast.text())
    labels, *rows = CalamineWorkbook.from_path(str(tmp_path / "results.xlsx")).get_sheet_by_index(0).to_python()
    found = [[row[labels.index(label)] for label in ("Cell", "Verdict", "Capacity / Ah")] for row in rows]
    assert found == [["B-2", "pass", 1.5], ["<b>A-1", "pass", 1.5]]


def test_an_opened_file_stays_listed_with_its_mapping_until_it_is_removed(user, page, tmp_path, monkeypatch):
    odd, gone = write_log(tmp_path / "odd.csv", "alpha,beta,gamma"), write_log(tmp_path / "gone.csv")
    page.log_cache.options[odd] = ImportOptions("1", "2", "3", None, "s", "V", "A")
    drop(user.window, odd, gone)
    user.wait(lambda: len(opened_files()) == 2)
    gone.unlink()
    user.open_window()
    page = user.runs_page()
    user.wait(lambda: len(page.table.rows) == 4)
    page.select([odd])
    assert look_at(user, page, "Charge").items[0].x_span()[1] == pytest.approx(2.5, rel=0.01)

    monkeypatch.setattr(dialogs, "choose_save", lambda *_: tmp_path / "both.html")
    monkeypatch.setattr(dialogs, "open_outside", lambda path: None)
    page.select([odd, runs_dir() / "b.h5"])
    user.click(page.tools.buttons["report"])
    user.wait(lambda: "both.html" in user.window.toast.text())
    assert all(name in (tmp_path / "both.html").read_text(encoding="utf-8") for name in ("odd.csv", "B-2"))

    page.select([gone])
    user.wait(lambda: "is not there any more" in page.summary.result.lines.text())
    user.pick(page.tools.buttons["file"], "Remove from the list")
    user.wait(lambda: [file.entry.path for file in opened_files()] == [odd])
    assert len(page.table.rows) == 3


def test_a_running_row_follows_its_test_and_an_alarm_only_while_it_lasts(user, page):
    run = LiveRun(runs_dir() / "b.h5", "running", step=2, steps=3, elapsed_s=7200.2, remaining_s=600)
    user.window.session._timer.stop()
    user.window.session._cancel_poll()
    page._live_delay.setInterval(0)

    def shows(text, *live):
        user.window.session.live = list(live)
        user.window.session.live_changed.emit()
        user.wait(lambda: text in page.table._row_text(page.table.rows[0]))

    shows("running\t✓ pass\tStep 2 of 3, about 10 min left\t2 h", run)
    shows(STILL_ON, replace(run, status="failed", alarm=f"{STILL_ON}: the load did not confirm."))
    shows("completed\t✓ pass\tdone")


def test_a_damaged_file_among_the_selected_is_named_and_the_others_are_reported(user, monkeypatch):
    good, asked, reported = finished_run(runs_dir() / "good.h5"), [], []
    (runs_dir() / "damaged.h5").write_text("x")
    monkeypatch.setattr(dialogs, "ask", lambda _, title, text, yes: asked.append(text) or True)
    monkeypatch.setattr("gui.live.actions.save_report", lambda _, session, paths, options: reported.extend(paths))
    user.open_window()
    page = user.runs_page()
    page.table.selectAll()
    user.click(page.tools.buttons["report"])
    assert "damaged.h5" in asked[0] and reported == [good]
