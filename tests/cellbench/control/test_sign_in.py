import os
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from cellbench.control import commands, registry, sign_in
from cellbench.control.registry import LiveCell, LiveRun
from cellbench.formatting import STILL_ON
from instruments.connect import open_load
from instruments.emulator.bench import EmulatedBench
from instruments.emulator.cell import ideal_source
from instruments.interfaces import Setup
from support.running import state_of


@pytest.fixture
def shown(monkeypatch):
    messages = []
    monkeypatch.setattr(sign_in.desktop, "show", lambda title, body, urgent: messages.append(f"{title}\n{body}"))
    return messages


@pytest.fixture
def dead(bench, tmp_path):
    """A run whose runner and guard are gone, with 1 A flowing."""
    with open_load(bench.addresses["load"], 20) as load:
        load.prepare(Setup(2.0, 4.3, 2))
        load.drive(-1)
    run = LiveRun(tmp_path / "a.h5", "running", "Left", "AZ-7", outputs={load.address: load.identity.text})
    run.path.touch()
    registry.publish(run)
    return run


def between_attempts(monkeypatch, *actions):
    turns = iter(actions)
    monkeypatch.setattr(sign_in, "time", SimpleNamespace(monotonic=time.monotonic, sleep=lambda _: next(turns)()))
    monkeypatch.setattr(sign_in, "retry_times_s", lambda _: (200, 200))


def test_outputs_are_read_and_switched_off_and_the_user_is_told_once(bench, dead, shown, tmp_path):
    orderly = LiveRun(tmp_path / "b.h5", "interrupted", "Right", "AZ-8")
    orderly.path.touch()
    registry.publish(orderly)
    sign_in.check_interrupted_runs()
    assert not bench.truth().any_on
    assert state_of(dead.path).found == pytest.approx((3.8, -1.0), abs=0.01)
    assert [message.splitlines()[:3] for message in shown] == [
        [
            "cellbench: 2 battery tests interrupted",
            "Left, AZ-7: The check at sign-in has switched the outputs off.",
            "Right, AZ-8: The outputs are off.",
        ]
    ]


def test_another_instrument_at_the_address_is_left_alone(bench, dead, shown, monkeypatch):
    outputs = {address: text.replace("SIMULATED", "SIMULATED-OTHER") for address, text in dead.outputs.items()}
    registry.publish(replace(dead, outputs=outputs))
    between_attempts(monkeypatch, lambda: commands.dismiss(dead.path))
    sign_in.check_interrupted_runs()
    assert bench.truth().load_on
    (message,) = shown
    assert message.startswith(f"cellbench: {STILL_ON}") and "is now another instrument" in message


def test_an_instrument_that_is_slower_to_start_than_the_pc_is_waited_for(bench, dead, shown, monkeypatch):
    bench.inject("unplugged")
    between_attempts(monkeypatch, lambda: None, bench.heal)
    sign_in.check_interrupted_runs()
    assert not bench.truth().any_on
    assert [STILL_ON in message for message in shown] == [True, False]


def test_a_state_that_a_power_cut_has_wiped_is_still_found(bench, dead, shown):
    registry.keep_through_power_cut(dead)
    (registry.folder_of(dead.path) / "state.json").write_bytes(bytes(700))
    assert STILL_ON in state_of(dead.path).alarm
    sign_in.check_interrupted_runs()
    assert (bench.truth().any_on, len(shown)) == (False, 1)


def test_a_live_run_is_neither_touched_nor_mentioned_and_keeps_its_entry(bench, dead, shown, monkeypatch):
    entries = []
    monkeypatch.setattr(sign_in.sign_in_entry, "add", lambda: entries.append("added"))
    registry.publish(replace(dead, pid=os.getpid(), creation_id=registry.creation_id(os.getpid())))
    sign_in.check_interrupted_runs()
    assert (bench.truth().load_on, shown, entries) == (True, [], ["added"])


@pytest.mark.parametrize(("serials", "off"), [(("DL3A251", "DL3A374"), True), (("0", "1"), False)])
def test_loads_that_have_each_others_address_are_switched_off_if_their_serial_numbers_prove_it(
    bench, shown, tmp_path, monkeypatch, serials, off
):
    texts = [f"RIGOL TECHNOLOGIES,DL3031A,{serial},00.01.05.00.01" for serial in serials]
    with EmulatedBench(ideal_source(3.9, 0.1), source=None) as other:
        for each, now, before in zip((bench, other), texts, reversed(texts), strict=True):
            each.devices["load"].identity = lambda now=now: now
            each.inject("panel-on")
            registry.publish(LiveRun(tmp_path / now, "running", outputs={each.addresses["load"]: before}))
            (tmp_path / now).touch()
        monkeypatch.setattr(sign_in, "retry_times_s", lambda _: (0, 0))
        sign_in.check_interrupted_runs()
        assert (bench.truth().load_on, other.truth().load_on) == (not off, not off)
    (message,) = shown
    assert (STILL_ON not in message, message.count("have changed addresses")) == (off, 2 * off)


def test_each_cell_of_a_string_is_named(dead, shown):
    registry.publish(replace(dead, cells=(LiveCell("AZ-7", 101, dead.path), LiveCell("AZ-8", 102, dead.path))))
    sign_in.check_interrupted_runs()
    assert "Left, AZ-7, AZ-8: " in shown[0]
