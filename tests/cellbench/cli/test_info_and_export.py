import csv
import json
from dataclasses import fields

import numpy as np
import openpyxl
import pytest

from cellbench.reporting.exports import export_file
from cellbench.storage import xlsx_writer
from cellbench.storage.bdf import bdf_columns, write_bdf
from cellbench.storage.importing.read import read_log
from estimation.errors import Cancelled
from estimation.log import Log
from support.exports import EXPORTS, LOG, bdf, table
from support.recorded import finished_run


@pytest.fixture
def export(tmp_path):
    (path := tmp_path / "A1.txt").write_text(EXPORTS["Maccor/bare minutes"])
    return path


@pytest.fixture
def run(tmp_path):
    return finished_run(tmp_path / "run.h5", rows=361, cell_id="=1+1", operator="<b>\x07night & day")


def test_info_on_an_export(cli, export):
    answer = cli("info", export, "--json")
    assert answer.json["rows"] == 60
    assert answer.json["duration_s"] == 59 * 180
    assert (answer.json["voltage_min_v"], answer.json["voltage_max_v"]) == (3.365, 4.1)
    assert (answer.json["charge_ah"], answer.json["discharge_ah"]) == pytest.approx((1.125, 1.5))
    assert "minutes" in answer.json["warnings"][0]
    assert "minutes" in answer.err
    assert "1.500 Ah" in cli("info", export).out


def test_info_on_a_run(cli, run):
    figures = cli("info", run, "--json").json
    assert (figures["status"], figures["result"]["capacity_ah"], figures["cell_id"]) == ("completed", 1.5, "=1+1")
    assert figures["discharge_ah"] == pytest.approx(0.2)
    assert "completed" in cli("info", run).out


def test_momentary_currents_are_integrated_by_trapezoids(cli, tmp_path):
    (path := tmp_path / "a.csv").write_text("Test Time / s,Voltage / V,Current / A\n0,4.2,2\n3600,4.2,0\n")
    assert cli("info", path, "--json").json["charge_ah"] == 1


def test_the_options_answer_what_info_asks(cli, tmp_path):
    (path := tmp_path / "a.csv").write_text(table("a,b,c", lambda s: f"{s.t / 60},{-1000 * s.i},{s.v}"))
    answer = cli("info", path)
    assert answer.status == 2
    assert "--time-column" in answer.err
    options = "--time-column a --time-unit MIN --current-column 2 --current-unit mA --voltage-column C"
    figures = cli("info", path, "--json", "--sign", "discharge-positive", *options.split()).json
    assert (figures["discharge_ah"], figures["warnings"]) == (pytest.approx(1.5), [])


@pytest.mark.parametrize("suffix", [".bdf.csv", ".bdf.csv.gz", ".xlsx"])
def test_an_export_reads_back_equal_to_the_last_bit(cli, tmp_path, suffix):
    random = np.random.default_rng(0)
    time_s, amps = np.cumsum(random.random(500)), random.normal(size=500) * 10.0 ** random.integers(-9, 2, 500)
    celsius = np.where(np.arange(500) % 9, random.normal(25, 3, 500), np.nan)
    counts = np.arange(500) // 100 + 1
    log = Log(time_s, 3 + random.random(500), amps, celsius, counts, counts + 6, np.cumsum(amps), 1.7e9 + time_s)
    write_bdf(tmp_path / "in.csv", bdf_columns(log, ambient=True))
    assert cli("export", tmp_path / "in.csv", "--out", tmp_path / f"out{suffix}", "--json").json["rows"] == 500
    back = read_log(tmp_path / f"out{suffix}")
    assert (back.format, back.ambient) == ("Battery Data Format", True)
    for column in fields(Log):
        np.testing.assert_array_equal(getattr(back.log, column.name), getattr(log, column.name))


def test_the_csv_keeps_the_rules_of_the_format(cli, tmp_path):
    text = table(
        "Rec,Step,Test (Min),mAmps,Volts,Md",
        lambda s: f"1,{s.step % 2},{s.t / 60},{abs(s.i) * 1000},{s.v},{s.word(*'CDR')}",
    )
    (tmp_path / "in.txt").write_text(text)
    cli("export", tmp_path / "in.txt", "--out", tmp_path / "a.bdf.csv")
    with (tmp_path / "a.bdf.csv").open(encoding="ascii", newline="") as file:
        labels, *rows = csv.reader(file)
    assert labels == ["Test Time / s", "Voltage / V", "Current / A", "Step Count / 1"]
    assert [[*map(float, row[:3]), int(row[3])] for row in rows] == [[s.t, s.v, s.i, s.step] for s in LOG]


def test_batterydf_accepts_the_csv(cli, run, tmp_path):
    validator = pytest.importorskip("bdf", reason="batterydf is heavy; install it to run its validator")
    cli("export", run, "--out", tmp_path / "a.bdf.csv")
    report = validator.validate(tmp_path / "a.bdf.csv")
    assert report["ok"]
    assert report["time_stats"]["monotonic"]
    assert report["extras"] == ["Surface Temperature / degC"]


def test_the_cells_temperature_has_the_validators_label_and_the_released_one():
    columns = bdf_columns(Log(*np.ones((4, 2))))
    assert list(columns)[3:] == ["Surface Temperature / degC", "Surface Temperature T1 / degC"]
    assert list(bdf_columns(Log(*np.ones((4, 2))), ambient=True))[3:] == ["Ambient Temperature / degC"]


@pytest.mark.parametrize("command", [["info"], ["train", "sof"], ["fit", "--cell", "li-ion-18650"]])
def test_a_loop_of_links_is_named(cli, tmp_path, command):
    try:
        (loop := tmp_path / "loop.csv").symlink_to("loop.csv")
    except OSError:
        pytest.skip("this account may not make links")
    out = [] if command == ["info"] else ["--out", tmp_path / ("a.toml" if "fit" in command else "a.json")]
    answer = cli(*command, loop, *out)
    assert answer.status == 2
    assert "cannot be read" in answer.err


def test_a_run_and_its_csv_have_the_same_figures(cli, run, tmp_path):
    cli("export", run, "--out", tmp_path / "a.bdf.csv")
    ours, exported = (cli("info", path, "--json").json for path in (run, tmp_path / "a.bdf.csv"))
    assert all(exported[key] == ours[key] for key in exported.keys() - {"file", "format", "cell_id"})
    described = json.loads((tmp_path / "a.bdf.csv.json").read_text(encoding="utf-8"))
    assert (described["cell_id"], described["simulated"]) == ("=1+1", False)


def test_the_workbook_has_its_sheets_and_no_formula(cli, run, tmp_path):
    cli("export", run, "--out", tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == ["Summary", "Steps", "Cycles", "Events", "Data"]
    summary = {row[0].value: row[1] for row in book["Summary"].rows}
    assert (summary["Cell id"].value, summary["Cell id"].data_type) == ("=1+1", "s")
    assert summary["Operator"].value == "<b>\ufffdnight & day"
    steps, cycles = (dict(zip(*book[name].values, strict=True)) for name in ("Steps", "Cycles"))
    assert (steps["Charge / Ah"], cycles["Discharge / Ah"]) == pytest.approx((-0.2, 0.2))
    assert "State of Charge / 1" in next(book["Data"].values)


@pytest.mark.parametrize(("sheet_rows", "counts"), [(26, [25, 25, 10]), (31, [30, 30])])
def test_a_full_sheet_goes_on_in_the_next(cli, export, tmp_path, monkeypatch, sheet_rows, counts):
    monkeypatch.setattr(xlsx_writer, "SHEET_ROWS", sheet_rows)
    cli("export", export, "--out", tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert [sheet.max_row - 1 for sheet in book if sheet.title.startswith("Data")] == counts
    assert read_log(tmp_path / "a.xlsx").log.voltage_v.tolist() == [s.v for s in LOG]


@pytest.mark.parametrize(("out", "words"), [("a.csv", "never replaced"), ("a.pdf", ".xlsx"), ("no/a.csv", "not exist")])
def test_a_wrong_output_is_refused_and_nothing_is_written(cli, tmp_path, out, words):
    (tmp_path / "a.csv").write_text(bdf())
    answer = cli("export", tmp_path / "a.csv", "--out", tmp_path / out)
    assert answer.status == 2
    assert words in answer.err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", bdf())]


@pytest.mark.parametrize("name", ["a.bdf.csv", "a.xlsx"])
def test_a_cancelled_export_leaves_the_old_file(run, tmp_path, name):
    def cancel(fraction, doing):
        if "Writing" in doing:
            raise Cancelled

    (out := tmp_path / "out").mkdir()
    (out / name).write_text("old")
    with pytest.raises(Cancelled):
        export_file(run, out / name, progress=cancel)
    assert [(path.name, path.read_text()) for path in out.iterdir()] == [(name, "old")]
