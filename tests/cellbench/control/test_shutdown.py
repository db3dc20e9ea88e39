"""What a run does at a shutdown, on any system. The messages of Windows are in ../windows."""

import threading
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from cellbench.check.request import CheckRequest
from cellbench.check.session import run_check
from cellbench.control import commands, pc_warnings, registry, shutdown
from cellbench.control.registry import LiveRun
from cellbench.runner.sampler import RunControl
from cellbench.runner.status_publisher import StatusPublisher
from cellbench.storage.bench_setup import simulated_channel
from cellbench.storage.check_reports import transcript_path
from cellbench.storage.runs import open_run
from support.running import plain_type, procedure_file, stage, state_of, until
from support.strings import strings

__all__ = ["stage", "strings"]


def test_a_run_pauses_while_a_shutdown_is_undecided_and_is_interrupted_if_it_goes_ahead(bench, start, tmp_path):
    discharge = {"kind": "discharge", "current_a": 1, "until_s": 600}
    path = start(procedure_file(tmp_path, discharge, {"kind": "pause", "message": "Swap the leads."}, discharge))
    response = shutdown.ShutdownResponse(state_of(path), lambda: None)
    response.hold()
    until(lambda: state_of(path).status == "paused" and not bench.truth().any_on)
    response.release()
    until(lambda: state_of(path).status == "running" and bench.truth().load_on)

    commands.send(path, "pause")  # neither the operator's pause nor a pause step is ended by a cancelled shutdown
    response.hold()
    response.release()
    commands.send(path, "skip")
    until(lambda: state_of(path).message)
    response.hold()
    response.release()
    rows = open_run(path).rows
    until(lambda: open_run(path).rows > rows)

    response.interrupt("shutdown")
    until(lambda: not state_of(path).active)
    run = open_run(path)
    assert (run.status, state_of(path).status, bench.truth().any_on) == ("interrupted", "interrupted", False)
    assert run.reason.startswith("Windows was shut down")
    assert [event.kind for event in run.events].count("resume") == 2  # after the first hold, and by the skip
    assert sum("asked to shut down" in event.message for event in run.events) == 1


def test_a_string_goes_on_after_a_shutdown_that_is_cancelled_at_once(strings, monkeypatch):
    """Both commands arrive before the pause has begun."""
    publishers, init = [], StatusPublisher.__init__
    monkeypatch.setattr(StatusPublisher, "__init__", lambda own, *rest: init(own, *rest) or publishers.append(own))

    def refuse_and_cancel(stage):
        for command in ("hold", "release"):
            registry.post(publishers[0].state.path, command)
        until(lambda: stage.control.commands and not list(publishers[0]._folder.glob("*.command")))

    def await_resume(stage):
        assert not stage.bench.truth().any_on
        until(lambda: stage.control.commands, 20)

    ended = strings.run("discharge", [1, 1], at={100: refuse_and_cancel, 101: await_resume}, max_s=300)
    assert ended.status == "completed"
    assert [event.kind for event in ended.runs["B"].events if event.kind in ("pause", "resume")] == ["pause", "resume"]


def test_the_guard_takes_over_from_a_runner_that_does_not_switch_off_in_time(tmp_path, monkeypatch):
    monkeypatch.setitem(shutdown._RUNNER_S, "suspend", 0.01)
    taken_over = threading.Event()
    shutdown.ShutdownResponse(LiveRun(tmp_path / "a.h5"), taken_over.set).interrupt("suspend")
    assert taken_over.wait(60)


@pytest.mark.parametrize(("plugged", "warned"), [(False, True), (True, False), (None, False)])
def test_only_a_pc_that_is_known_to_be_on_its_battery_is_warned_of(monkeypatch, plugged, warned):
    monkeypatch.setattr(psutil, "sensors_battery", lambda: SimpleNamespace(power_plugged=plugged))
    assert (pc_warnings.ON_BATTERY in pc_warnings.pc_warnings()) == warned


def test_a_run_that_starts_on_battery_says_so_first_and_records_it(bench, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(psutil, "sensors_battery", lambda: SimpleNamespace(power_plugged=False))
    steps = procedure_file(tmp_path, {"kind": "rest", "until_s": 0.1})
    run = ["run", steps, "--cell", plain_type(tmp_path), "--id", "a", "--json"]
    answer = cli(*run, "--load", bench.addresses["load"])
    assert answer.err.startswith(f"Warning: {pc_warnings.ON_BATTERY}")
    assert answer.err.count(pc_warnings.ON_BATTERY) == 1
    assert pc_warnings.ON_BATTERY in [event.message for event in open_run(Path(answer.json["file"])).events]
    assert "battery" not in cli(*run, "--sim").err


def test_commands_within_one_tick_of_the_clock_keep_their_order(tmp_path, monkeypatch):
    monkeypatch.setattr(registry.time, "time_ns", lambda: 1)
    registry.publish(LiveRun(path := tmp_path / "a.h5"))
    for command in ("release", "hold"):
        registry.post(path, command)
    assert registry.collect(registry.folder_of(path)) == ["release", "hold"]


@pytest.mark.parametrize("command", ["hold", "interrupt=suspend"])
def test_a_bench_check_stops(command):
    request, control = CheckRequest(simulated_channel(), "li-ion-18650"), RunControl()

    def send_at_the_first_beat():
        control.beat = lambda: None
        registry.post(transcript_path(request.channel), command)
        until(lambda: control.stopped_by)

    control.beat = send_at_the_first_beat
    assert run_check(request, control=control).outcome == "stopped"
