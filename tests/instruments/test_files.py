"""Instruments from files: the forms of reply and of link that a file can describe."""

import copy
import math
import os
import sys
import tomllib
from contextlib import suppress
from itertools import pairwise
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from instruments import link
from instruments.connect import open_instrument, switch_off
from instruments.emulator.bench import EmulatedBench
from instruments.emulator.cell import ideal_source
from instruments.emulator.device import Assumptions
from instruments.emulator.server import Server, Service
from instruments.files.library import nearest, shipped_files
from instruments.files.parsing import parse
from instruments.files.tables import Mistake
from instruments.interfaces import GarbledReply, Identity, InstrumentError, OverRange, Refused, Setup, WrongInstrument
from support.acme import SAMPLE, add_to_the_emulator
from support.benches import PATIENT_S, LoneBench

SETUP = Setup(3.0, 4.2, 1.0)
TABLE = tomllib.loads(SAMPLE.read_text(encoding="utf-8"))
SHIPPED = {file.name: file for file in shipped_files()}


def changed(table=TABLE, **sections):
    table = table | {
        name: table.get(name, {}) | keys if isinstance(keys, dict) else keys for name, keys in sections.items()
    }
    return parse(table, SAMPLE)


@pytest.fixture
def acme(monkeypatch):
    add_to_the_emulator(monkeypatch)
    with LoneBench("acme-el60") as bench:
        yield bench


@pytest.fixture
def server():
    server = Server()
    yield server
    server.close()


def test_the_sample_of_version_1_drives_a_load_that_speaks_no_scpi(acme):
    with open_instrument(acme.address, PATIENT_S, files=[changed()]) as load:
        assert [each.kind for each in load.prepare(SETUP) if each.armed] == ["under-voltage"]
        load.drive(-0.75)
        reading = load.read()
        assert (reading.voltage_v, reading.current_a) == pytest.approx((3.825, -0.75), abs=2e-3)
        assert acme.truth().current_a == -0.75 and (load.fault(), load.changed_settings()) == (None, [])
        assert (load.name, load.identity.simulated, load.user_file.path) == ("Acme EL60", True, SAMPLE)
    switch_off(acme.address, load.identity.text, PATIENT_S, [changed()])
    assert not acme.truth().any_on


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ({"setup": "RESET"}, "'ERR' to RESET"),
        ({"set_current": {"send": "ISET {current_a:.0f}", "ask": "GET ISET", "expect": "{current_ma}"}}, "reads back"),
        ({"mode": {"send": "MODE R", "ask": "GET MODE", "expect": "I"}}, "did not accept MODE R"),
        ({"setup": {"ask": "GET STATE", "expect": "READY"}}, "a run needs READY"),
        ({"on": "GO", "setup": "START"}, "came on while it was set up"),
        ({"current_range": {"up_to": 0.5, "send": "MODE I"}}, "no range for 1"),
    ],
)
def test_a_file_that_does_not_suit_the_unit_is_refused_with_it_off(acme, commands, words):
    with open_instrument(acme.address, PATIENT_S, files=[changed(commands=commands)]) as load:
        load.lag_s = 0
        with pytest.raises(Refused, match=words):
            load.prepare(SETUP)
    assert not acme.truth().any_on


def test_a_protection_is_armed_only_if_it_reads_back_and_is_confirmed(acme):
    wrong = {"under_voltage": {"send": "VMIN {min_voltage_v}", "ask": "GET UMIN"}}
    for protections in (wrong, {"unconfirmed": "under_voltage"}):
        with open_instrument(acme.address, PATIENT_S, files=[changed(protections=protections)]) as load:
            assert not any(each.armed for each in load.prepare(SETUP)) and not load.move_cut_off(3.1)


@pytest.mark.parametrize(
    ("reply", "query", "volts"),
    [
        ("3.9V", {}, 3.9),
        ("3900 mV", {}, 3.9),
        ("3900", {"unit": "mV"}, 3.9),
        ("3.9V", {"unit": "mV"}, 3.9),
        ("0.5 A, 3.9 V", {"field": 2}, 3.9),
        ("0.5 A 3.9 V", {"field": 2}, 3.9),
        ("3.9A", {}, GarbledReply),
        ("3.9kV", {}, GarbledReply),
        ("3,9", {}, GarbledReply),
        ("3.9M", {}, GarbledReply),
        ("nan", {}, GarbledReply),
        ("3.9", {"field": 2}, GarbledReply),
        ("9.9E37V", {}, OverRange),
    ],
)
def test_a_reading_is_taken_in_its_unit_or_not_at_all(server, reply, query, volts):
    replies = {"*IDN?": "ACME EL60 SN:1\n", "V?": f"{reply}\n", "GET DATA": "1;2\n"}
    port = server.listen(Service(lambda line, _: [(0.0, replies[line])]))
    server.start()
    file = changed(commands={"read_voltage": {"ask": "V?", **query}})
    with open_instrument(f"127.0.0.1:{port}", PATIENT_S, files=[file]) as load:
        if isinstance(volts, float):
            assert load.read().voltage_v == pytest.approx(volts)
        else:
            with pytest.raises(volts):
                load.read()


@pytest.mark.parametrize("refusal", ["", "Rcmd err\r\n"])
def test_a_unit_with_its_own_query_for_the_identity_and_cr_after_replies_is_found(server, refusal):
    replies = {"*IDN?": refusal, "ID?": "ACME EL60 SN:1\r", "GET STATE": "RUN\r", "GET DATA": "3.9;-250\r"}
    port = server.listen(Service(lambda line, _: [(0.0, replies[line])] if line in replies else []))
    server.start()
    current = {"ask": "GET DATA", "field": 2, "unit": "mA", "negative": True}
    file = changed(link={"identity_query": "ID?", "reply_ending": "CR"}, commands={"read_current": current})
    with open_instrument(f"127.0.0.1:{port}", 0.4, files=[file]) as load:
        assert load.is_on() and load.read().current_a == -0.25


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("baud", [115200, 9600])
def test_a_korad_is_found_at_its_usual_speed_and_any_other_is_named(server, baud):
    import termios

    def answer(line, _):
        legible = termios.tcgetattr(terminal)[4] == getattr(termios, f"B{baud}")
        return [(0.0, "KORAD-KEL103 V3.30 SN:00022116\n")] if legible and line.strip() == "*IDN?" else []

    path = server.open_terminal(Service(answer))
    terminal = os.open(path, os.O_RDWR | os.O_NOCTTY)
    server.start()
    try:
        with open_instrument(f"{path},pause_ms=0", 0.4) as load:
            assert (load.name, load.link.baud, baud) == ("Korad KEL103", 115200, 115200)
    except WrongInstrument as error:
        assert baud == 9600 and str(error).endswith(",baud=9600.")
    finally:
        os.close(terminal)


@pytest.mark.parametrize("model", ["korad-kel103", "east-tester-et5410", "siglent-spd1000x"])
def test_commands_are_paced_as_the_unit_needs(model, monkeypatch):
    now, sent_s = [0.0], []
    clock = SimpleNamespace(monotonic=lambda: now[0], sleep=lambda seconds: now.append(now.pop() + seconds))
    monkeypatch.setattr(link, "time", clock)
    monkeypatch.setattr(link._log, "debug", lambda form, *_: sent_s.append(now[0]) if ">" in form else None)
    with LoneBench(model) as bench, open_instrument(bench.address.partition(",")[0], PATIENT_S) as output:
        output.prepare(SETUP)
        output.drive(0.5 if bench.role == "source" else -0.5)
    assert min(after - before for before, after in pairwise(sent_s)) > bench.devices[bench.role].least_gap_s > 0


def test_a_dropped_setting_is_sent_again():
    with LoneBench("siglent-spd1000x") as bench, open_instrument(bench.address, PATIENT_S) as supply:
        supply.prepare(SETUP)
        device, dropped = bench.devices["source"], []
        interpret = device.interpret
        device.interpret = lambda line: dropped.append(line) if "CURR 0.5" in line and not dropped else interpret(line)
        supply.drive(0.5)
        assert dropped and bench.truth().current_a == 0.5


def test_a_korad_whose_recall_ends_its_test_goes_on_at_the_new_level():
    with (
        LoneBench("korad-kel103", assume=Assumptions(recall_switches_off=True)) as bench,
        open_instrument(bench.address, PATIENT_S) as load,
    ):
        load.prepare(SETUP)
        for current_a in (-0.2, -1.0):
            load.drive(current_a)
            assert bench.truth().current_a == current_a and bench.devices["load"].values["battery"]


def test_a_korad_without_its_battery_test_runs_with_no_cut_off():
    with LoneBench("korad-kel103") as bench, open_instrument(bench.address, PATIENT_S) as load:
        bench.devices["load"].without(":BATTery")
        assert not any(each.armed for each in load.prepare(SETUP))
        load.drive(-1.0)
        assert bench.truth().current_a == -1.0 and load.changed_settings() == []


def adapted(name, identity):
    table = SHIPPED[name].table
    return changed(table, model=[table["model"][0] | {"identity": identity}])


def test_the_template_for_a_multimeter_reads_volts_or_raises():
    with (
        EmulatedBench(ideal_source(3.9, 0.1), None, None, voltmeter="keysight-34461a") as bench,
        open_instrument(
            bench.addresses["voltmeter"], PATIENT_S, files=[adapted("scpi-voltmeter", "*34461A*")]
        ) as meter,
    ):
        meter.prepare((), 10.0)
        assert meter.user_file and meter.read_v() == pytest.approx([3.9], abs=1e-3)
        bench.inject("overflow", "voltmeter")
        assert math.isnan(meter.read_v()[0])
        bench.devices["voltmeter"].values["function"] = "RES"
        with pytest.raises(Refused, match="no longer measures volts"):
            meter.read_v()


@pytest.mark.parametrize(
    ("name", "model", "current_a"), [("scpi-load", "rigol-dl3021", -1.0), ("scpi-supply", "rigol-dp800", 1.0)]
)
def test_the_templates_drive_a_unit_that_speaks_plain_scpi(name, model, current_a):
    with (
        LoneBench(model) as bench,
        open_instrument(bench.address, PATIENT_S, files=[adapted(name, "RIGOL*")]) as output,
    ):
        output.prepare(SETUP)
        output.drive(current_a)
        assert output.user_file and output.read().current_a == pytest.approx(current_a, abs=1e-3)


@pytest.mark.parametrize(
    ("identity", "role", "name"),
    [
        ("ITECH Ltd., IT8816B, 1, 1.0", None, "bk-8600"),
        ("ITECH Ltd., IT8516C+, 1, 1.0", None, "itech-it8500"),
        ("B&K Precision, 8620, 1, 1", None, "bk-8600"),
        ("BK PRECISION,BK8620,1,1", None, "bk-8600"),
        ("B&K Precision,BK8551,1,1", "load", "itech-it8500"),
        ("ITECH,8816,1,1", None, "bk-8600"),
        ("Keysight Technologies,34420A,1,1", None, "scpi-load"),
        ("ET5406A+ 1 V1.0 V1.0", None, "east-tester-et5400"),
        ("KORAD-KEL2010 V1.1 SN:1", None, "korad-kel100"),
        ("Keysight Technologies,E36234A,1,1", None, "keysight-e36300"),
        ("Siglent Technologies,SPD3303X,1,1,1", "source", "siglent-spd1000x"),
        ("Chroma,63206A,1,1", None, "scpi-load"),
        ("OWON,SPE3103,1,1", "source", "scpi-supply"),
        ("Siglent Technologies,SDM3055,1,1", "voltmeter", "scpi-voltmeter"),
    ],
)
def test_the_nearest_file(identity, role, name):
    assert nearest(Identity.parse(identity), shipped_files(), role).name == name


def places(value):
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield value, key
        yield from places(inner)


ODD = [
    "",
    "{",
    "{current_a}",
    "{0.__class__}",
    "A\nB",
    "é",
    -1,
    10**400,
    math.nan,
    True,
    [],
    [[]],
    {},
    {"ask": 1},
    [{}],
]


@settings(max_examples=100)
@given(st.sampled_from(list(SHIPPED)), st.integers(0, 10_000), st.sampled_from([None, *ODD]))
def test_any_one_change_gives_a_file_or_a_mistake(name, at, value):
    table = copy.deepcopy(SHIPPED[name].table)
    every = list(places(table))
    holder, key = every[at % len(every)]
    holder[key] = value
    if value is None:
        del holder[key]
    with suppress(Mistake):
        file = parse(table, SAMPLE)
        values = dict.fromkeys(("current_a", "voltage_v", "min_voltage_v", "max_voltage_v", "max_current_a"), 1.0)
        values |= dict.fromkeys(("trip_current_a", "trip_voltage_v", "time_s"), 1.0)
        commands = "".join(step.command(values) for steps in file.steps.values() for step in steps)
        assert commands.isascii() and commands.isprintable() and "{" not in commands


def test_a_command_pasted_with_a_no_break_space_is_sent_with_a_plain_one():
    assert changed(commands={"off": "INP\xa0ＯＦＦ"}).steps["off"][0].send == "INP OFF"


def test_the_how_to_shows_the_sample():
    page = (SAMPLE.parents[3] / "docs/how-to/add-an-instrument.md").read_text(encoding="utf-8")
    assert f"```toml\n{SAMPLE.read_text(encoding='utf-8')}```" in page


def test_each_value_of_a_reply_may_have_its_own_prefix(server):
    replies = {"*IDN?": "ACME EL60 SN:1\n", "GET DATA": "U=3.9 I=250\n", "GET STATE": "ERR=RUN\n"}
    port = server.listen(Service(lambda line, _: [(0.0, replies[line])]))
    server.start()
    with open_instrument(f"127.0.0.1:{port}", PATIENT_S, files=[changed(link={"reply_prefix": ["u=", "I="]})]) as load:
        assert ((reading := load.read()).voltage_v, reading.current_a) == (3.9, -0.25)
        with pytest.raises(GarbledReply):
            load.is_on()


def test_swapped_on_and_off_draw_nothing_of_what_the_last_user_left_set(acme):
    def leave_set():
        acme.devices["load"].values |= {"function": "CURR", "battery_level": 5.0}

    swapped = [changed(commands={"on": "STOP", "off": "START"})]
    leave_set()
    with open_instrument(acme.address, PATIENT_S, files=swapped) as load:
        load.lag_s = 0
        with pytest.raises(Refused, match="Swap on and off"):
            load.prepare(SETUP)
        load.off()
    assert not acme.truth().any_on and acme.truth().discharged_ah == 0
    leave_set()
    with pytest.raises(InstrumentError, match="still on"):  # as the guard does, with no query first
        switch_off(acme.address, load.identity.text, PATIENT_S, swapped)
    assert acme.truth().current_a == 0
