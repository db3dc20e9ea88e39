"""The four how-tos, step by step in the main window."""

import numpy as np
import pytest

from cellbench.sorting import demo
from cellbench.storage.cell_types import load_cell_type
from cellbench.storage.runs import open_run
from gui.sorting.batch_dialog import BatchDialog
from gui.widgets import dialogs
from instruments.emulator.bench import EmulatedBench
from instruments.emulator.cell import make_cell


def peak_power_w(path, cutoff_v=3.0):
    """Where the line through the last two whole steps meets the cut-off."""
    log = open_run(path).log
    ends = np.flatnonzero(np.diff(log.step))[-2:]
    return cutoff_v * np.polyval(np.polyfit(log.voltage_v[ends], -log.current_a[ends], 1), cutoff_v)


def test_measure_sof(user):
    user.open_window()
    tab = user.start("sof", "NEW-1", "Fastest", rest_s="10 min")
    result, new_w = user.await_result(), peak_power_w(tab.path)
    _, percent, _, power_w, *_ = result.headline.text().split()
    assert float(power_w) == pytest.approx(new_w, rel=0.01)
    assert tab.monitor.readouts.sof.digits == percent and "Measured" in tab.monitor.readouts.sof.note
    assert tab.monitor.charts.isVisible()
    assert tab.monitor.charts.plot.titles[1:] == ["Voltage (V)", "Power (W)"]
    assert tab.monitor.plot.follow_button.isChecked()
    assert "10 min" in tab.form.planned.rest
    user.wait(tab.form.cell_id.edit.hasFocus)
    assert tab.form.cell_id.edit.selectedText() == "NEW-1"

    assert "model of a simulated cell" in result.lines.text()
    user.click(tab.monitor.buttons["next"])
    user.wait(lambda: "next" not in tab.monitor.buttons)
    assert "is now the reference" in result.lines.text()

    user.click(tab.form.options.more_button)
    user.type(tab.form.options.cell_soh, "80")
    user.start("sof", "USED-1", "Fastest")
    assert tab.form.settings.fields["rest_s"].text() == "10 min"
    user.await_result()
    sof = peak_power_w(tab.path) / new_w
    assert sof < 0.9
    assert float(result.headline.text().split()[1]) == pytest.approx(100 * sof, abs=1.5)
    assert "reference" in tab.monitor.readouts.sof.note


def test_set_up_a_cell_type_fit_it_and_watch_its_soc(user):
    user.open_window()
    page = user.visit("cell_types")
    user.click(page.buttons["new"])
    user.type(page.limits.name, "Acme 21700")
    sheet = {"capacity_ah": "4000 mAh", "min_voltage_v": "2,5", "max_voltage_v": "4.2 V", "max_discharge_a": "15"}
    for key, text in (sheet | {"max_charge_a": "4"}).items():
        user.type(page.limits.numbers[key], text)
    user.click(page.banner.buttons["Save"])
    assert load_cell_type("Acme 21700").capacity_ah == 4
    assert "pulse test" in user.window.toast.text()

    user.visit("bench")
    tab = user.start("pulse", "N-1", "Fastest", "Acme 21700", rest_s="10 min", soc_step="20", sample_s="1")
    result, readouts, log = user.await_result(), tab.monitor.readouts, open_run(tab.path).log
    jumps = np.flatnonzero(np.diff(log.current_a) < -3)
    instant_mohm = 1000 * np.median(np.diff(log.voltage_v)[jumps] / np.diff(log.current_a)[jumps])
    assert instant_mohm < float(result.headline.text().split()[0]) < 2 * instant_mohm
    assert "Needs a fitted model" in readouts.sof.note
    user.click(tab.monitor.buttons["next"])
    user.wait(page.banner.isVisible)
    user.click(page.banner.buttons["Save"])

    user.visit("bench")
    user.start("discharge", "N-1", "×600", sample_s="10")
    user.wait(lambda: readouts.soc.digits.isdigit() and int(readouts.soc.digits) < 90)
    if tab.status:  # unless this machine is so busy that the window saw nothing but the end
        taken_ah = -float(readouts.charge.digits.replace("−", "-"))
        assert int(readouts.soc.digits) == pytest.approx(100 * (1 - taken_ah / 4), abs=4)
    assert readouts.soc.note.startswith("Kalman filter")
    assert readouts.sof.unit.endswith("W for 10 s")
    user.window.bench.speed.set_value("Fastest")
    user.await_result()
    assert int(readouts.soh.digits) == pytest.approx(100, abs=4)


def test_sort_a_batch_and_print_its_report(user, monkeypatch, tmp_path):
    opened = []
    monkeypatch.setattr(dialogs, "open_outside", opened.append)
    monkeypatch.setattr(dialogs, "choose_save", lambda _, __, stem, ___: tmp_path / f"{stem}.pdf")
    monkeypatch.setattr(demo, "plan_demo", lambda _, seed, plan=demo.plan_demo: plan(6, seed))
    monkeypatch.setattr(demo, "_SAMPLE_S", 240)
    user.open_window()
    page = user.visit("sorting")
    user.click(page.empty.buttons[1])
    user.wait(lambda: len(page.packs.table.rows) == 2)
    assert "6 simulated cells" in page.summary.text()

    for count, item in enumerate(("Batch report…", "Labels…"), 1):
        user.pick(page.export_button, item)
        user.wait(lambda count=count: len(opened) == count)
    assert {path.name: path.read_bytes()[:4] for path in opened} == dict.fromkeys(
        ("Demo 1-report.pdf", "Demo 1-labels.pdf"), b"%PDF"
    )

    user.pick(page.new_button, "Batch…")
    dialog = page.findChild(BatchDialog)
    user.type(dialog.name, "Box 7")
    dialog.cell_type.set_value("li-ion-18650")
    user.type(dialog.settings.fields["discharge_a"], "900")
    user.click(dialog.save_button)
    assert "out of range" in dialog.settings.fields["discharge_a"].problem
    user.type(dialog.settings.fields["discharge_a"], "2C")
    user.click(dialog.save_button)
    assert (page.batch.name, page.batch.settings) == ("Box 7", {"discharge_a": "2C"})


def test_connect_instruments_lose_one_and_recover(user):
    with EmulatedBench(make_cell("li-ion", 2.5, soc=0.8)) as bench:
        window = user.open_window()
        user.click(window.bench.add_button)
        page = window.page("instruments")
        for role, address in bench.addresses.items():
            slot = page.editor.slots[role]
            user.enter(slot.address, ":".join(address.split("::")[1:3]))
            user.wait(lambda slot=slot: slot.finding.text().startswith("✓"))
        user.click(page.save_button)
        user.visit("bench")
        window.bench.show_channel("Channel 1")
        tab = user.start("discharge", sample_s="0.2")
        user.wait(lambda: tab.monitor.readouts.current.text() == "−2.50 A")
        assert not window.bench.speed.isVisible()

        user.visit("runs")
        bench.inject("unplugged", "load")
        user.wait(lambda: "A-1 on Channel 1 failed. Current may still be flowing." in window.alarms.title.text())
        assert bench.truth().load_on
        user.click(window.alarms.show_button)
        assert tab.banner.text.text().count("FLOWING") == 1
        bench.heal()
        user.wait(lambda: "switched the outputs off" in tab.banner.text.text())
        assert not bench.truth().any_on
        shown = (tab.banner.title, tab.banner.text, tab.monitor.result.lines)
        assert not any("flowing" in label.text().lower() for label in shown)

        user.open_window().go_to("bench")
        user.wait(lambda: user.tab.channel.name == "Channel 1" and "Resume the test" in user.tab.banner.buttons)
        tab = user.tab
        rows = tab.info.rows
        user.click(tab.banner.buttons["Resume the test"])
        user.wait(lambda: tab.status == "running" and tab.info and tab.info.rows > rows + 2)
        assert bench.truth().current_a == pytest.approx(-2.5, abs=0.01)
        user.press("stop")
        user.await_result()
        assert open_run(tab.path).status == "stopped"
        assert not bench.truth().any_on
