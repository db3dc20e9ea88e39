"""What a file does not state is inferred and said, or asked for."""

import datetime
from dataclasses import replace

import numpy as np
import pytest

from cellbench.storage.importing.options import MappingNeeded
from cellbench.storage.importing.read import read_log
from support.exports import LOG, START, assert_same, bdf, biologic, known_log, table

PLAIN = "Time (s),Voltage (V),Current (A)"
DISCHARGE = known_log(((-1.5, 40),), every_s=60)


def plain(current=lambda s: s.i, samples=LOG):
    return table(PLAIN, lambda s: f"{s.t},{s.v},{current(s)}", samples)


@pytest.mark.parametrize("samples", [LOG, DISCHARGE, known_log(((1, 40),), every_s=10)])
@pytest.mark.parametrize("current", [lambda s: s.i, lambda s: -s.i, lambda s: abs(s.i)])
def test_the_sign_comes_from_the_voltage(read, samples, current):
    recording = read(plain(current, samples))
    assert_same(recording.log, samples)
    assert "voltage" in recording.warnings[0]


def test_a_flat_voltage_leaves_the_sign_to_the_user(read):
    flat = [replace(s, v=3.3) for s in DISCHARGE]
    with pytest.raises(MappingNeeded, match="--sign"):
        read(plain(lambda s: -s.i, flat))
    assert_same(read(plain(lambda s: -s.i, flat), sign="discharge-positive").log, flat)


def test_unsigned_charge_and_discharge_without_a_rest_are_not_guessed(read):
    with pytest.raises(MappingNeeded, match="both charge and discharge"):
        read(plain(lambda s: abs(s.i), known_log(((-1, 80), (1, 60)), every_s=60)))


@pytest.mark.parametrize("current", [lambda s: s.i, lambda s: -s.i, lambda s: abs(s.i)])
def test_step_names_give_the_sign(read, current):
    flat = [replace(s, v=3.3) for s in LOG]
    text = table(
        PLAIN + ",Mode", lambda s: f"{s.t},{s.v},{current(s)},{s.word('CC Charge', 'Discharge', 'Rest')}", flat
    )
    assert_same(read(text).log, flat)


def test_a_testers_own_sign_is_kept_with_a_warning(read):
    recording = read(biologic(samples=[replace(s, i=-s.i) for s in LOG]))
    assert recording.log.current_a[5] == 1.5
    assert "may be reversed" in recording.warnings[0]


@pytest.mark.parametrize("samples", [LOG, known_log(((-1.5, 70),), every_s=60)])
def test_the_voltage_goes_before_the_convention_of_the_battery_data_format(read, samples):
    recording = read(bdf([replace(s, i=-s.i) for s in samples]))
    assert_same(recording.log, samples)
    assert "sign is reversed" in recording.warnings[0]


@pytest.mark.parametrize("current", [lambda s: -s.i, lambda s: abs(s.i), lambda s: -abs(s.i)])
@pytest.mark.parametrize(
    ("labels", "cells"),
    [
        ("Step Type / 1", lambda s: s.word("charge", "discharge", "rest")),
        ("Charge Capacity / Ah,Discharge Capacity / Ah", lambda s: f"{s.in_ah},{s.out_ah}"),
    ],
)
def test_step_names_and_counters_go_before_a_convention(read, current, labels, cells):
    flat = [replace(s, v=3.3) for s in LOG]
    header = f"Test Time / s,Voltage / V,Current / A,{labels}"
    recording = read(table(header, lambda s: f"{s.t},{s.v},{current(s)},{cells(s)}", flat))
    assert_same(recording.log, flat)
    assert "the sign follows them" in recording.warnings[0]


def test_a_drifting_voltage_does_not_reverse_a_stated_sign(read):
    samples = [replace(s, v=round(1.86 - s.number * 0.006, 3), i=0.001) for s in DISCHARGE]
    assert_same(read(bdf(samples)).log, samples)


def test_an_unsigned_current_under_the_labels_of_the_battery_data_format(read):
    assert_same(read(bdf([replace(s, i=abs(s.i)) for s in LOG])).log)


def test_a_c_rate_in_a_step_name_is_no_charge(read):
    assert_same(read(table(PLAIN + ",Step Name", lambda s: f"{s.t},{s.v},{-s.i},C/5", DISCHARGE)).log, DISCHARGE)


def test_step_names_do_not_overrule_both_the_sign_and_the_voltage(read):
    recording = read(table(PLAIN + ",Mode", lambda s: f"{s.t},{s.v},{s.i},{s.word('Discharge', 'Charge', 'Rest')}"))
    assert_same(recording.log)
    assert "contradict" in recording.warnings[0]


def test_every_open_question_is_asked_at_once(read):
    text = table("time,voltage,current", lambda s: f"{s.t * 1000},330,{-s.i * 1000}", DISCHARGE)
    with pytest.raises(MappingNeeded, match=r"(?s)--time-unit.*--voltage-unit.*--current-unit.*--sign") as question:
        read(text)
    assert question.value.options == ("time_unit", "voltage_unit", "current_unit", "sign")
    with pytest.raises(MappingNeeded) as question:
        read(table("time,x,y", lambda s: f"{s.t * 1000},{s.v},{s.i}", DISCHARGE))
    assert question.value.options == ("voltage_column", "time_unit", "current_column")


@pytest.mark.parametrize(
    ("labels", "line", "unit"),
    [
        (
            "Time (s),Current (A),Capacity (Ah)",
            lambda s: f"{s.t},{s.i * 1000},{s.step_ah}",
            '"Current (A)" is read in mA',
        ),
        ("Time (s),Current (A),Capacity (mAh)", lambda s: f"{s.t},{s.i * 1000},{s.step_ah * 1000}", "read in mA"),
        ("Time (s),Current (A),Capacity (Ah)", lambda s: f"{s.t / 60},{s.i},{s.step_ah}", '"Time (s)" is read in min'),
        ("Time (s),Current (A),Capacity (Ah)", lambda s: f"{s.t},{s.i},{s.step_ah * 1000}", "read in mAh"),
    ],
)
def test_a_counter_that_differs_by_a_factor_shows_the_wrong_unit(read, labels, line, unit):
    recording = read(table(f"Voltage (V),{labels}", lambda s: f"{s.v},{line(s)}"))
    assert_same(recording.log)
    assert "a unit is wrong" in recording.warnings[0]
    assert unit in recording.warnings[0]
    assert recording.log.counter_ah[-1] == pytest.approx(LOG[-1].in_ah - LOG[-1].out_ah)


def test_a_factor_that_two_units_would_explain_is_asked_about(read):
    text = table("Time (s),Voltage (V),Current (mA),Capacity (Ah)", lambda s: f"{s.t},{s.v},{s.i},{s.step_ah}")
    with pytest.raises(MappingNeeded, match=r"1,000 times more.*may be in A or.*may be in mAh"):
        read(text)
    assert_same(read(text, current_unit="A").log)


def test_a_factor_that_no_unit_explains_is_named(read):
    text = table(PLAIN + ",Capacity (Ah)", lambda s: f"{s.t},{s.v},{s.i * 10},{s.step_ah}")
    assert "10 times less" in read(text).warnings[0]


@pytest.mark.parametrize(
    "name",
    [
        "panasonic-18650pf/0degC_cycle_1",
        "a123-lfp/25degC_dyn_s1_drive",
        "samsung-30q/s001_cc_4c",
        "a123-lfp/25degC_ocv_s3_charge",
    ],
)
def test_the_sign_of_measured_cells_is_found(read, measured, name):
    log = read_log(measured / f"{name}.csv.gz").log.rows(slice(8000))
    rows = zip(log.time_s.tolist(), log.voltage_v.tolist(), (-log.current_a).tolist(), strict=True)
    found = read(table(PLAIN, lambda row: "{},{},{}".format(*row), rows)).log
    np.testing.assert_array_equal(found.current_a, log.current_a)


def test_bare_labels_are_read_in_base_units_and_said(read):
    recording = read(table("time,voltage,current", lambda s: f"{s.t},{s.v},{s.i}", DISCHARGE))
    assert_same(recording.log, DISCHARGE)
    assert "seconds" in recording.warnings[0]
    assert "amperes" in recording.warnings[1]


@pytest.mark.parametrize(
    ("line", "answer"),
    [
        (lambda s: f"{s.t * 1000},{s.v},{s.i}", {"time_unit": "ms"}),
        (lambda s: f"{s.t / 3600},{s.v},{s.i}", {"time_unit": "h"}),
        (lambda s: f"{s.t // 60:.0f}:00,{s.v},{s.i}", {"time_unit": "min"}),
        (lambda s: f"{s.t},{s.v},{s.i * 1000}", {"current_unit": "mA"}),
    ],
)
def test_a_doubtful_unit_is_asked_for(read, line, answer):
    text = table("time,voltage,current", line, DISCHARGE)
    with pytest.raises(MappingNeeded) as question:
        read(text)
    assert [question.value.option] == list(answer)
    assert_same(read(text, **answer).log, DISCHARGE)


def test_the_counter_gives_a_bare_current_its_unit(read):
    text = table("Time (s),Voltage,Current,Capacity (mAh)", lambda s: f"{s.t},{s.v},{s.i * 1000},{s.step_ah * 1000}")
    assert_same(read(text).log)


def test_a_load_log_without_labels_is_mapped_by_hand(read):
    text = "".join(f"{s.when:%d/%m/%Y %H:%M:%S},{-s.i},{s.v}\n" for s in DISCHARGE)
    with pytest.raises(MappingNeeded, match=r"(?s)--time-column.*--voltage-column.*--current-column.*Column 3"):
        read(text)
    assert_same(read(text, time_column="1", voltage_column="column 3", current_column="2").log, DISCHARGE)
    with pytest.raises(MappingNeeded, match='no column "U"'):
        read(text, voltage_column="U")


@pytest.mark.parametrize(
    ("labels", "stamp"),
    [
        ("Date,Time", lambda s: f"{s.when:%d.%m.%Y,%H:%M:%S}"),
        ("Timestamp", lambda s: f"{1.7e9 + s.t}"),
        ("Time", lambda s: s.when.ctime()),
        ("Time", lambda s: f"{s.when:%a %b %d %H:%M:%S CET %Y}"),
        ("Time", lambda s: f"{s.t // 3600:.0f}h {s.t // 60 % 60:.0f}m 0s"),
        ("Time", lambda s: f"{s.t // 3600:.0f}h{s.t // 60 % 60:.0f}m".removeprefix("0h")),
        ("Timestamp", lambda s: f"{1.7e12 + 1000 * s.t:.0f}"),
        ("Date", lambda s: f"{45720.9 + s.t / 86400:.10f}"),
        ("Time", lambda s: f"{s.when:%I:%M:%S %p}"),
        ("Time", lambda s: f"{s.t // 60 % 60:02.0f}:{s.t % 60:04.1f}"),
        ("Time (h:m:s:ms)", lambda s: f"{s.t // 3600:.0f}:{s.t // 60 % 60:02.0f}:00:000"),
        ("Time", lambda s: f"{s.when + datetime.timedelta(hours=s.number > 9)}+0{1 + (s.number > 9)}:00"),
    ],
)
def test_clocks_become_test_time(read, labels, stamp):
    assert_same(read(table(f"{labels},Voltage (V),Current (A)", lambda s: f"{stamp(s)},{s.v},{s.i}")).log)


def test_unix_time_is_kept_only_where_the_zone_is_known(read):
    for zone, first in (("", None), ("Z", START.replace(tzinfo=datetime.UTC).timestamp())):
        log = read(table("Time,U (V),I (A)", lambda s, zone=zone: f"{s.when}{zone},{s.v},{s.i}")).log
        assert (log.unix_time_s is None and first is None) or log.unix_time_s[0] == first


def test_day_or_month_is_asked_for_where_both_would_do(read):
    text = "Date,Voltage (V),Current (A)\n01/02/2025 10:00,4.1,0\n06/07/2025 10:00,4.0,0\n"
    with pytest.raises(MappingNeeded, match="--date-order"):
        read(text)
    assert read(text, date_order="day-first").log.duration_s == 155 * 86400
    assert read(text, date_order="month-first").log.duration_s == 156 * 86400


def test_a_clock_set_back_an_hour_is_joined(read):
    def line(s):
        return f"{s.when - datetime.timedelta(hours=s.number > 30)},{s.v},{s.i}"

    recording = read(table("Date,Voltage (V),Current (A)", line))
    assert_same(recording.log)
    assert "clock is set" in recording.warnings[0]


def test_a_clock_that_skips_an_hour_is_pointed_out(read):
    def line(s):
        return f"{s.when + datetime.timedelta(hours=s.number > 30)},{s.v},{s.i}"

    assert "summer time" in read(table("Date,Voltage (V),Current (A)", line)).warnings[0]


@pytest.mark.parametrize("stray_s", [0.0, 5e6])
def test_one_stray_stamp_does_not_stretch_the_test(read, stray_s):
    recording = read(bdf([*LOG[:30], replace(LOG[30], t=stray_s), *LOG[31:]]))
    assert_same(recording.log, time_within_s=180)
    assert recording.log.duration_s == LOG[-1].t
    assert "out of order" in recording.warnings[0]


def test_time_that_restarts_with_each_step_is_added_up(read):
    assert_same(read(table(PLAIN, lambda s: f"{s.step_t},{s.v},{s.i}")).log)


def test_rows_with_the_newest_first_are_reversed(read):
    assert_same(read(bdf(LOG[::-1])).log)


@pytest.mark.parametrize(("unit", "value"), [("°F", 77), ("K", 298.15), ("degC", 25)])
def test_temperatures_become_celsius(read, unit, value):
    log = read(table(f"{PLAIN},T ({unit})", lambda s: f"{s.t},{s.v},{s.i},{value}")).log
    assert log.temperature_c == pytest.approx(25)


def test_a_counter_that_disagrees_is_a_warning(read):
    def text(samples):
        return table(
            "Test Time / s,Voltage / V,Current / A,Net Capacity / Ah",
            lambda s: f"{s.t},{s.v},{s.i},{s.in_ah - s.out_ah}",
            samples,
        )

    assert read(text(LOG)).warnings == ()
    (warning,) = read(text(LOG[:13] + LOG[23:])).warnings
    assert "1.5 Ah out" in warning
    assert "0.75 Ah out" in warning
