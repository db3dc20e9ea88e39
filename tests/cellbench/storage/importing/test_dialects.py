import datetime
import json
import subprocess
import sys
import types
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

from cellbench.storage.importing.options import ImportOptions, MappingNeeded
from cellbench.storage.importing.read import read_log
from estimation.errors import InputError
from support.exports import (
    EXPORTS,
    LOG,
    assert_same,
    battery_script,
    bdf,
    biologic,
    hms,
    icharger,
    known_log,
    maccor,
    novonix,
    powerlab,
    table,
    zketech,
)


@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_gives_the_known_log(read, name):
    recording = read(EXPORTS[name])
    assert recording.format == name.split("/")[0]
    assert_same(recording.log)
    assert not any("dropped" in warning or "own counter" in warning for warning in recording.warnings)
    if recording.log.counter_ah is not None:
        np.testing.assert_allclose(recording.log.counter_ah, [s.in_ah - s.out_ah for s in LOG], atol=1e-5)


@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_survives_windows(read, name):
    assert_same(read(EXPORTS[name].replace("\n", "\r\n").encode("cp1252")).log)
    assert_same(read(EXPORTS[name].upper().encode("utf-16")).log)


def test_nested_records_inherit_their_step_and_cycle(read):
    log = read(EXPORTS["Neware/nested"]).log
    assert log.step[3:].tolist() == [s.step for s in LOG[3:]]
    assert set(log.cycle) == {1}


def test_a_restarted_novonix_test_is_joined_and_said(read):
    recording = read(novonix(LOG[:30]) + novonix(LOG[29:]))
    assert_same(recording.log, LOG[:30] + LOG[29:])
    assert recording.warnings == ("Time starts again from zero once; the parts are joined end to end.",)


def test_a_restart_that_logged_nothing_leaves_the_first_part(read):
    assert_same(read(novonix() + "[Protocol]\n" + "[Save data after 30 seconds]\n" * 20).log)


def test_chinese_labels_in_their_own_code_page(read):
    text = table("数据序号,时间,总时间,电流(mA),电压(V)", lambda s: f"1,0:00:01,{hms(s.t)},{s.i * 1000},{s.v}")
    assert_same(read(text.encode("gbk")).log)


def test_a_damaged_date_or_fraction_does_not_move_a_keithley_reading(read):
    text = EXPORTS["Keithley"].replace("03/05/2025,00:30:00,.250000", "?,00:30:00,1e999")
    assert_same(read(text).log, time_within_s=0.26)


def test_an_unplugged_sensor_gives_no_temperature(read):
    assert read(novonix()).log.temperature_c.tolist() == [s.celsius for s in LOG]
    text = table("Rec,Step,Test (Sec),Amps,Volts,Temp 1", lambda s: f"1,1,{s.t},{s.i},{s.v},-9999")
    assert read(text).log.temperature_c is None


def test_millivolts_under_volts_are_noticed(read):
    text = table("Rec#\tStep\tTest (Sec)\tmAmps\tVolts", lambda s: f"1\t1\t{s.t}\t{s.i * 1000}\t{s.v * 1000}")
    recording = read(text)
    assert_same(recording.log)
    assert "millivolts" in recording.warnings[0]


def test_maccor_bare_time_is_taken_from_the_counter_without_a_clock(read):
    text = maccor("TestTime", lambda t: t / 60).replace("DPt Time", "Remark")
    assert_same(read(text).log)
    with pytest.raises(MappingNeeded, match="--time-unit"):
        read(text.replace("Amp-hr", "Other"))


def test_zketech_is_cut_by_its_summary_where_no_rest_parts_the_steps(read):
    samples = known_log(((0, 2), (-1, 50), (1, 40), (-0.5, 30)), every_s=60)
    assert_same(read(zketech(samples)).log, samples)


def test_zketech_without_a_summary_goes_by_the_voltage(read):
    recording = read(zketech(summary=False))
    assert_same(recording.log)
    assert "identified from the voltage" in recording.warnings[0]


def test_biologic_without_current_uses_its_counter(read):
    assert_same(read(biologic().replace("<I>/mA", "x")).log)


def test_an_open_circuit_test_has_no_current(read):
    text = "EC-Lab ASCII FILE\nOpen Circuit Voltage\n" + table("mode\ttime/s\tEwe/V", lambda s: f"3\t{s.t}\t{s.v}")
    assert not read(text).log.current_a.any()


def test_icharger_rows_are_samples_unless_they_report_resistance(read):
    recording = read(icharger())
    assert (recording.format, recording.warnings, recording.log.temperature_c) == ("iCharger", (), None)
    assert_same(recording.log, [replace(s, v=int(f"{s.v * 1000:.0f}") / 1000) for s in LOG])
    assert len(read(icharger() + "$2;4;99000000;1;0;0;24100;39").log) == len(LOG)


def test_icharger_logs_that_would_be_misread_are_refused(read):
    with pytest.raises(InputError, match="2 cells or channels"):
        read(icharger() + icharger().replace("$2", "$1"))
    with pytest.raises(InputError, match="no time"):
        read("$1;1;;12000;4190;70;0;0;0;0;0;0;328;0;6;40\n" * 9)


def test_powerlab_without_balance_wires_gives_the_pack_voltage(read):
    text = powerlab().replace("Cell1Volts\tCell2Volts", "a\tb")
    np.testing.assert_allclose(read(text).log.voltage_v, [s.v + 0.03 for s in LOG], atol=6e-4)


@pytest.mark.parametrize(
    "setting",
    [
        "TEST_PARAM.discharge_current:,1.5",
        "TEST_PARAM.discharge_curr_list:,Index,Current (A),Duration (s)\n,1,0.5,1\n,2,2.5,1\n"
        "TEST_PARAM.discharge_curr_list.average_curr:,,1.5",
    ],
)
def test_a_battery_script_gives_its_raw_rows_with_the_current_of_its_preamble(read, setting):
    samples = [replace(s, t=s.t + 9000 * (s.number > 20)) for s in known_log(((-1.5, 40),), every_s=60)]
    recording = read(battery_script(samples, setting))
    assert_same(recording.log, samples)
    assert not any("dropped" in warning for warning in recording.warnings)


def test_a_source_meter_is_not_asked_for_its_sign(read):
    above = EXPORTS["Keithley KickStart"].partition("\n1,")[0]
    assert read(table(above, lambda s: f"{s.number},{s.t},0.5,3.3")).log.current_a.min() == 0.5


@pytest.mark.parametrize(
    "line",
    [
        lambda s: f"t={s.t}s V={s.v} V I={s.i} A",
        lambda s: (
            f"{s.when:%H:%M:%S}.000 -> Voltage: {s.v} V | Current (mA): {s.i * 1000} | Mode: {s.word('C', 'D', 'R')}"
        ),
        lambda s: f"{s.when.ctime()}: Voltage = {s.v} V, Current = {s.i} A",
        lambda s: f"[{s.when}] Voltage: {s.v}V Current: {s.i}A",
        lambda s: f"Time: {hms(s.t)}; Voltage: {s.v} V; Current: {s.i} A".replace(".", ","),
        lambda s: json.dumps({"time_s": s.t, "voltage_v": s.v, "current_a": s.i}),
    ],
)
def test_lines_that_label_their_values(read, line):
    assert_same(read(table("Logger ready", line)).log)


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def arbin_rows(samples):
    labels = ["Data_Point", "Test_Time(s)", "Date_Time", "Step_Index", "Voltage(V)", "Current(A)"]
    return [labels, *([s.number, s.t, s.when, s.step, s.v, s.i] for s in samples)]


def test_arbin_sheets_that_continue_each_other_are_joined(tmp_path):
    sheets = {
        "Global_Info": [["TEST REPORT"], ["Channel", 1]],
        "Channel_1_1": arbin_rows(LOG[:40]),
        "Channel_1_2": arbin_rows(LOG[40:]),
        "Statistics_1": arbin_rows(LOG[-1:]),
        "Chart": [],
    }
    assert_same(read_log(workbook(tmp_path / "book.bin", sheets)).log)


@pytest.mark.parametrize("members", [slice(None), slice(3, 4)])
def test_a_workbook_whose_zip_headers_differ_in_their_times(tmp_path, members):
    path = workbook(tmp_path / "a.xlsx", {"Channel_1": arbin_rows(LOG)})
    data = bytearray(path.read_bytes())
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist()[members]:
            data[member.header_offset + 10] ^= 1
    path.write_bytes(data)
    assert_same(read_log(path).log)


def test_separate_channels_in_one_workbook_are_asked_about(tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"Channel_1": arbin_rows(LOG[:9]), "Channel_2": arbin_rows(LOG)})
    with pytest.raises(MappingNeeded, match=r"Channel_2.*--sheet"):
        read_log(path)
    assert_same(read_log(path, ImportOptions(sheet="channel_2")).log)


@pytest.mark.parametrize(
    "cell", [datetime.timedelta, lambda **span: datetime.datetime(1899, 12, 31) + datetime.timedelta(**span)]
)
def test_neware_workbook_with_durations_over_a_day(tmp_path, cell):
    labels = ["DataPoint", "Time", "Total Time", "Current(A)", "Voltage(V)"]
    rows = [[s.number, "00:00:01", cell(seconds=s.t + 90_000), s.i, s.v] for s in LOG]
    sheets = {
        "unit": [["Time", "Current", "Voltage"], ["s", "A", "V"]],
        "step": [labels, rows[0]],
        "record": [labels, *rows],
    }
    recording = read_log(workbook(tmp_path / "a.xlsx", sheets))
    assert recording.format == "Neware"
    assert_same(recording.log)


def test_mpr_is_refused_with_what_to_export(read):
    with pytest.raises(InputError, match="mpt"):
        read(b"BIO-LOGIC MODULAR FILE\x1a" + bytes(200))


def test_neware_binary_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastnda", None)
    with pytest.raises(InputError, match=r'extra "neware". Install the library fastnda'):
        read(b"NEWARE" + bytes(200))


def test_damaged_neware_binary_is_refused(read):
    pytest.importorskip("fastnda")
    with pytest.raises(InputError, match="damaged"):
        read(b"NEWARE" + bytes(2000))


def test_arbin_database_rows_are_put_in_order(read, monkeypatch):
    names = "Test_ID Data_Point Test_Time Voltage Current Step_Index Cycle_Index Charge_Capacity Discharge_Capacity"
    rows = [(1, s.number, s.t, s.v, s.i, s.step, 1, s.in_ah, s.out_ah) for s in LOG[20:] + LOG[:20]]
    tables = {"Channel_Normal_Table": dict(zip(names.split(), zip(*rows, strict=True), strict=True))}
    parser = types.SimpleNamespace(parse_table=tables.get)
    monkeypatch.setitem(sys.modules, "access_parser", types.SimpleNamespace(AccessParser=lambda path: parser))
    assert_same(read(b"\0\x01\0\0Standard Jet DB" + bytes(200)).log)


def test_real_exports_give_their_published_figures(measured):
    for name, want in json.loads((measured / "exports/expected.json").read_text(encoding="utf-8"))["files"].items():
        try:
            log = read_log(measured / "exports" / name, ImportOptions(gaps="continuous")).log  # as they are defined
        except InputError as error:
            assert "optional extra" in str(error)
            continue
        flows = [np.trapezoid(np.maximum(sign * log.current_a, 0), log.time_s) / 3600 for sign in (1, -1)]
        got = [len(log), log.duration_s, log.voltage_v.min(), log.voltage_v.max(), *flows]
        keys = ("rows", "duration_s", "voltage_min_v", "voltage_max_v", "charge_ah", "discharge_ah")
        assert got == pytest.approx([want[key] for key in keys], rel=1e-5), name


def test_a_small_csv_loads_no_heavy_library(tmp_path):
    (path := tmp_path / "a.csv").write_text(bdf())
    code = f"import sys, cellbench.storage.importing.read as r; r.read_log({str(path)!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy", "h5py", "numba", "python_calamine"} & set(loaded)


@pytest.mark.parametrize("width", [8, 11])
def test_a_nested_export_with_its_columns_reversed_gives_only_its_records(read, width):
    rows = [(line.split(",") + [""] * width)[:width] for line in EXPORTS["Neware/nested"].splitlines()]
    assert_same(read("".join(",".join(reversed(row)) + "\n" for row in rows)).log)


def test_megabytes_of_blank_lines_are_passed_over_and_counted(read):
    first, *rest = bdf().splitlines(keepends=True)
    recording = read(first + "".join(rest[:20]) + f"{' ' * 99}\n" * 40_000 + "x,x,x\n" + "".join(rest[20:]))
    assert_same(recording.log)
    assert "line 40022," in recording.warnings[0]
