"""What is refused before any current flows, with nothing left behind."""

import shutil
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import pytest

from cellbench.control import commands, locks
from cellbench.control.request import RunRequest, Simulation
from cellbench.control.unit_locks import hold_unit
from cellbench.runner.request_check import check_request
from cellbench.runner.session import run
from cellbench.storage.bench_setup import Channel, simulated_channel
from cellbench.storage.runs import open_run
from estimation.errors import InputError
from instruments.connect import open_load
from instruments.emulator.bench import EmulatedBench
from instruments.emulator.cell import ideal_source
from instruments.interfaces import Identity, Setup
from support.running import plain_type


def assert_untouched(stage, home):
    truth = stage.bench.truth()
    assert (truth.any_on, truth.soc) == (False, pytest.approx(0.5, abs=1e-6))
    assert list((home / "runs").iterdir()) == []
    assert commands.live_runs() == []


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (("no-cell",), "there is no cell"),
        (("reversed",), "reversed|right way round"),
        (("cell-voltage", "load", -1.5), "outside the 2.5 to 4.2 V"),
        (("cell-voltage", "load", 0.8), "outside the 2.5 to 4.2 V"),
        (("other-cell", "source"), "wired to the same cell"),
        (("lead-off", "source"), "Keithley 2460 sees"),
        (("hot",), "temperature is 80.0 °C"),
        (("wrong-language", "source"), "TSP"),
        (("unplugged", "load"), "closed the connection"),
        (("silent", "thermometer"), "did not answer"),
    ],
)
def test_a_bench_that_is_not_ready_is_refused(stage, home, fault, words):
    if fault[0] == "silent":
        stage.short_time_out("thermometer")
    with pytest.raises(InputError, match=words):
        stage.run(soc=0.5, before=lambda bench: bench.inject(*fault))
    assert_untouched(stage, home)


@pytest.mark.parametrize(
    ("procedure", "models", "settings", "words"),
    [
        ("discharge", (None, "keithley-2450"), {"current_a": 2}, "2 A of discharge, and the Keithley 2450 is rated"),
        ("discharge", (None, "rigol-dp800"), {}, "Add a load"),
        ("sof", (None, "keithley-2450"), {"end_a": 3}, "3 A of discharge"),
        ("charge", (None, "keithley-2400"), {"current_a": 2}, "2 A of charge"),
    ],
)
def test_more_than_the_instrument_can_do_is_refused(stage, home, procedure, models, settings, words):
    with pytest.raises(InputError, match=words):
        stage.run(procedure, cell=plain_type(stage.folder, max_charge_a=3), soc=0.5, models=models, **settings)
    assert_untouched(stage, home)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"cell_type": "nope"}, "no cell type"),
        ({"procedure": "nope"}, "no procedure"),
        ({"cell_id": "  "}, "no id"),
        ({"cell_id": "a\nb"}, "one line"),
        ({"operator": "x" * 201}, "at most 200"),
        ({"settings": {"current_a": 21}}, "current_a"),
        ({"procedure": "charge", "channel": Channel("", load="127.0.0.1:1")}, "no source"),
        ({"channel": Channel("", load="nonsense")}, "not an instrument address"),
        ({"channel": Channel("", load="127.0.0.1:1", source="localhost:1")}, "given twice"),
        ({"channel": Channel("", thermometer="127.0.0.1:1")}, "No load and no source"),
        ({"simulation": Simulation(soc=80)}, "from 0 to 1"),
        ({"simulation": Simulation(speed=0)}, "above zero"),
        ({"start_soc": 60}, "from 0 to 1"),
        ({"method": "magic"}, "no method"),
    ],
)
def test_a_bad_request_is_refused(changes, words, home):
    with pytest.raises(InputError, match=words):
        run(replace(RunRequest("discharge", "li-ion-18650", "c1"), **changes))
    assert list(home.glob("runs/*")) == []


def test_an_existing_file_is_never_replaced(tmp_path):
    out = tmp_path / "old.h5"
    out.write_text("precious")
    with pytest.raises(InputError, match="exists already"):
        run(RunRequest("resistance", "li-ion-18650", "c1", out=out))
    with pytest.raises(InputError, match="does not exist"):
        run(RunRequest("resistance", "li-ion-18650", "c1", out=tmp_path / "none" / "new.h5"))
    assert out.read_text() == "precious"


def test_a_disk_without_room_for_the_whole_test_is_refused(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100e6))
    check_request(RunRequest("monitor", "li-ion-18650", "c1"))
    with pytest.raises(InputError, match="100 MB free"):
        check_request(RunRequest("monitor", "li-ion-18650", "c1", settings={"duration_s": 3 * 86400, "sample_s": 0.1}))


def test_swapped_addresses_are_refused():
    with EmulatedBench(ideal_source(3.9, 0.1)) as bench:
        channel = Channel("", load=bench.addresses["source"], source=bench.addresses["load"])
        with pytest.raises(InputError, match="is a source and not a load"):
            run(RunRequest("discharge", "li-ion-18650", "c1", channel))


def test_an_instrument_or_a_named_channel_takes_one_run_at_a_time(monkeypatch):
    monkeypatch.setattr("cellbench.runner.channel_session._LOCK_WAIT_S", 0)
    with EmulatedBench(ideal_source(3.9, 0.1)) as bench:
        other_spelling = f"localhost:{bench.addresses['load'].split('::')[2]}"
        with locks.hold([other_spelling]), pytest.raises(InputError, match="in use by another run"):
            run(RunRequest("discharge", "li-ion-18650", "c1", Channel("", load=bench.addresses["load"])))
        assert not bench.received_lines["load"]
    with locks.hold(['The channel "Left"']), pytest.raises(InputError, match='"Left" is in use'):
        run(RunRequest("resistance", "li-ion-18650", "c1", simulated_channel("Left")))


def test_an_instrument_is_known_by_its_serial_number_under_any_address(monkeypatch):
    monkeypatch.setattr(Identity, "simulated", False)
    with EmulatedBench(ideal_source(3.9, 0.1), source=None) as bench:
        channel = Channel("", **bench.addresses)
        with open_load(channel.load, 20) as load, hold_unit(load):
            load.prepare(Setup(2.0, 4.3, 2))
            load.drive(-1)
            with pytest.raises(InputError, match="serial number SIMULATED is in use"):
                run(RunRequest("discharge", "li-ion-18650", "c1", channel))
            assert bench.truth().load_on


@pytest.mark.parametrize("awake", [True, False])
def test_the_pc_is_kept_awake_throughout_or_the_run_says_that_it_is_not(monkeypatch, awake):
    heard = []

    @contextmanager
    def running(**_):
        heard.append(len(bench.received_lines["load"]))
        yield SimpleNamespace(active=awake)
        heard.append(bench.truth().any_on)

    monkeypatch.setattr("wakepy.keep.running", running)
    with EmulatedBench(ideal_source(3.9, 0.1), source=None) as bench:
        channel = Channel("", **bench.addresses)
        path = run(RunRequest("discharge", "li-ion-18650", "c1", channel, {"max_s": 0.1})).path
    assert heard == [0, False]
    assert any("kept awake" in event.message for event in open_run(path).events) != awake


def test_the_run_says_which_protections_outlive_the_pc(stage):
    said = stage.run("capacity", models=("rigol-dl3000", "keithley-2460"), soc=1.0, rest_s=0, cutoff_v=4.1, end_a=0.2)
    protections = "\n".join(said.events("protection"))
    assert "Armed: The Rigol DL3031A switches off at 2.375 V." in protections
    assert "Not armed: The Keithley 2460 has no time limit" in protections
    assert "Not armed: The channel has no thermometer" in protections
