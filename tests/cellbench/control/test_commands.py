"""Runs in real processes and in real time, against an emulator that outlives them."""

import json
import os
import queue
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from types import SimpleNamespace

import h5py
import psutil
import pytest

from benchmarks import kill_campaign
from cellbench.control import commands, guard, heartbeat, locks, registry
from cellbench.control.processes import Spawned
from cellbench.control.registry import LiveRun
from cellbench.control.request import RunRequest, Simulation
from cellbench.runner import launch
from cellbench.runner.session import run
from cellbench.storage.bench_setup import Channel, save_channels, simulated_channel
from cellbench.storage.paths import state_dir
from cellbench.storage.runs import open_run
from estimation.errors import Cancelled, InputError
from instruments.connect import open_load
from instruments.interfaces import Setup
from support.live import guard_of
from support.running import plain_type, procedure_file, start_cli, state_of, until, until_current_flows


def test_sof_against_the_emulator_in_another_process(cli):
    with start_cli("emulate", "--volts", 3.9, "--ohms", 0.1, "--json") as emulator:
        try:
            address = json.loads(emulator.stdout.readline())["load"]
            settings = ["rest_s=0", "start_a=1", "step_a=1", "cutoff_v=3.45", "dwell_s=0.3"]
            arguments = [word for setting in settings for word in ("--set", setting)]
            answer = cli("run", "sof", "--cell", "li-ion-18650", "--id", "a", "--load", address, *arguments, "--json")
            with open_load(address, 20) as load:
                assert not load.is_on()
        finally:
            emulator.terminate()
    result = answer.json["result"]
    assert (answer.status, answer.json["status"], result["lower_bound"]) == (0, "completed", False)
    assert (result["max_current_a"], result["max_power_w"]) == pytest.approx((4, 14.0), rel=0.002)
    assert "SIMULATED" in answer.err
    assert "Armed: The Rigol DL3031A switches off at 2.375 V." in answer.err


def test_a_detached_run_is_controlled_from_the_command_line(bench, start, cli, tmp_path):
    steps = [{"kind": "discharge", "current_a": amps, "until_s": 600} for amps in (1, 2)]
    path = start(procedure_file(tmp_path, *steps))
    until(lambda: state_of(path).step)
    (listed,) = cli("status", "--json").json["runs"]
    assert (listed["file"], listed["status"], listed["channel"], listed["steps"]) == (str(path), "running", "Left", 2)
    assert "step 1 of 2: discharge at 1 A" in cli("status").out
    assert state_of(path).process not in psutil.Process().children(recursive=True)

    assert (cli("pause", "c1", "--json").json["status"], bench.truth().any_on) == ("paused", False)
    assert cli("resume", "Left", "--json").json["status"] == "running"
    assert cli("skip", path.name).status == 0
    until(lambda: bench.truth().current_a == pytest.approx(-2, abs=0.01))
    assert (cli("stop", path, "--json").json["status"], bench.truth().any_on) == ("stopped", False)
    assert cli("status", "--json").json == {"runs": []}
    assert cli("stop", path).status == 2


def test_a_killed_run_is_switched_off_and_resumes_only_when_asked(bench, start, cli, tmp_path):
    path = start(procedure_file(tmp_path, {"kind": "discharge", "current_a": 1, "until_ah": 0.0012}))
    state_of(path).process.kill()
    until(lambda: "guard has switched the outputs off" in state_of(path).alarm)
    assert (state_of(path).status, bench.truth().any_on, open_run(path).status) == ("interrupted", False, "interrupted")
    with h5py.File(path) as file:
        assert len(file["data/voltage_v"]) > 3

    bench.inject("no-cell")
    with pytest.raises(InputError, match="no cell"):
        launch.resume_interrupted(path)
    assert (state_of(path).status, open_run(path).status) == ("interrupted", "interrupted")
    bench.heal()
    assert cli("resume", "c1", "--json").json["status"] == "completed"
    assert open_run(path).log.net_charge_ah()[-1] == pytest.approx(-0.0012, rel=0.25)
    assert (commands.live_runs(), bench.truth().any_on) == ([], False)


def test_a_dead_guard_is_replaced_and_the_new_one_keeps_trying(bench, start):
    path = start()
    first = until(lambda: guard_of(path))
    first.kill()
    until(lambda: any("new one was started" in event.message for event in open_run(path).events))
    bench.inject("silent")
    state_of(path).process.kill()
    until(lambda: "CURRENT MAY STILL BE FLOWING" in state_of(path).alarm)
    with pytest.raises(InputError, match="did not answer"):
        launch.resume_interrupted(path)  # which must not make the guard give up
    assert bench.truth().load_on
    bench.heal()
    until(lambda: "guard has switched the outputs off" in state_of(path).alarm)
    assert not bench.truth().any_on


def test_a_run_that_died_with_its_guard_is_an_alarm_until_stop_all(bench, start):
    path = start()
    runner = state_of(path).process
    runner.suspend()
    guard_of(path).kill()
    runner.kill()
    until(lambda: "CURRENT MAY STILL BE FLOWING" in state_of(path).alarm)
    assert (state_of(path).status, bench.truth().load_on) == ("interrupted", True)
    assert (commands.stop_all(), bench.truth().any_on) == ([], False)
    assert (state_of(path).status, state_of(path).alarm) == ("interrupted", "Stop all has switched the outputs off.")


def test_the_guard_outlives_a_kill_of_the_whole_process_tree(bench):
    with start_cli(
        "run", "discharge", "--cell", "li-ion-18650", "--id", "a", "--load", bench.addresses["load"]
    ) as runner:
        until_current_flows(bench, runner)
        for process in psutil.Process(runner.pid).children(recursive=True):
            process.kill()
        runner.kill()
    until(lambda: not bench.truth().any_on)


def test_the_guard_goes_on_trying_when_its_alarm_is_dismissed(bench, tmp_path, monkeypatch):
    with open_load(bench.addresses["load"], 20) as load:
        load.prepare(Setup(2.0, 4.3, 2))
        load.drive(-1)
    dead = LiveRun(tmp_path / "a.h5", "running", outputs={load.address: load.identity.text})
    registry.publish(dead)
    bench.inject("unplugged")
    naps = iter([lambda: commands.dismiss(dead.path), lambda: None, bench.heal])
    monkeypatch.setattr(guard, "_EMULATOR_RETRY_FOR_S", (90, 90))
    monkeypatch.setattr(guard, "time", SimpleNamespace(monotonic=time.monotonic, sleep=lambda _: next(naps, int)()))
    guard.take_over(dead, b"")
    assert (bench.truth().any_on, commands.live_runs()) == (False, [])


def test_an_output_that_is_stuck_on_at_the_start_is_left_to_the_guard(bench, monkeypatch):
    monkeypatch.setattr("cellbench.runner.channel_session.SWITCH_OFF_S", 0)
    bench.inject("panel-on")
    bench.inject("stuck-on")
    with pytest.raises(InputError, match="still on"):
        run(RunRequest("discharge", "li-ion-18650", "c1", Channel("", **bench.addresses)))
    assert "CURRENT MAY STILL BE FLOWING" in commands.live_runs()[0].alarm
    bench.heal()
    until(lambda: not bench.truth().any_on)


@pytest.mark.skipif(os.name == "nt", reason="Windows does not delete an open file")
def test_a_run_keeps_its_instruments_when_the_state_folder_is_deleted(bench, start):
    path = start()
    shutil.rmtree(state_dir() / "locks")
    registry.remove(path)
    until(lambda: state_of(path))
    with pytest.raises(locks.InUse), locks.hold([bench.addresses["load"]]):
        pass
    commands.send(path, "stop")
    until(lambda: not bench.truth().any_on)


def test_stop_all_switches_off_even_without_a_state_folder(bench, home):
    save_channels([Channel("Left", **bench.addresses)])
    bench.inject("panel-on")
    (home / "state").write_text("in the way")
    assert (commands.stop_all(), bench.truth().any_on) == ([], False)
    (home / "state").unlink()


def test_a_terminal_that_takes_no_output_holds_up_no_command(tmp_path, monkeypatch):
    monkeypatch.setattr("cellbench.runner.status_publisher._CLOSE_WAIT_S", 0)
    done = threading.Event()

    def blocked(state):
        commands.send(state.path, "stop")
        done.wait(120)

    request = RunRequest(
        "discharge", plain_type(tmp_path), "c1", settings={"max_s": 60}, simulation=Simulation(speed=1)
    )
    with suppress(Cancelled):  # if the stop came before the start
        assert run(request, blocked).status == "stopped"
    done.set()


@pytest.mark.parametrize("name", ["", " ", "x" * 300])
def test_a_name_that_is_blank_or_unknown_matches_no_run(cli, tmp_path, name):
    registry.publish(
        LiveRun(tmp_path / "a.h5", "running", pid=os.getpid(), creation_id=registry.creation_id(os.getpid()))
    )
    assert [cli(command, name).status for command in ("stop", "resume")] == [2, 2]
    assert registry.collect(registry.folder_of(tmp_path / "a.h5")) == []


def test_stop_all_ends_a_frozen_runner_whose_guard_is_gone_too(bench, start, monkeypatch):
    monkeypatch.setattr(commands, "_STOP_ALL_TIMEOUT_S", 0.3)
    path = start()
    watcher, runner = until(lambda: guard_of(path)), state_of(path).process
    runner.suspend()
    watcher.kill()
    assert commands.stop_all() == ["The test of c1 on Left did not answer and was ended. Its data is kept."]
    assert not bench.truth().any_on
    until(lambda: state_of(path).status == "interrupted")


def test_stop_all_stops_simulations_and_switches_off_what_no_run_holds(bench, cli):
    save_channels([Channel("Left", **bench.addresses)])
    with open_load(bench.addresses["load"], 20) as load:
        load.prepare(Setup(2.0, 4.3, 2))
        load.drive(-1)
    slow = RunRequest("discharge", "li-ion-18650", "s1", simulated_channel(), simulation=Simulation(speed=1))
    path = launch.start_detached(slow)
    commands.set_speed(path, 20)
    until(lambda: state_of(path).speed == 20)
    assert (cli("stop", "--all").status, bench.truth().any_on) == (0, False)
    until(lambda: not commands.live_runs())
    assert open_run(path).status == "stopped"


def test_stop_all_reaches_a_run_that_is_still_loading(home):
    commands.stop_all()
    with pytest.raises(Cancelled):
        run(RunRequest("discharge", "li-ion-18650", "c1"), asked_unix_s=1.0)
    assert list(home.glob("runs/*")) == []


@pytest.mark.parametrize("name", ["CTRL_BREAK_EVENT"] if os.name == "nt" else ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_stops_the_run_cleanly(bench, name):
    if name == "SIGHUP" and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        pytest.skip("under nohup")
    arguments = ["--cell", "li-ion-18650", "--id", "a", "--load", bench.addresses["load"], "--json"]
    with start_cli("run", "discharge", *arguments) as runner:
        until_current_flows(bench, runner)
        runner.send_signal(getattr(signal, name))
        out, err = runner.communicate(timeout=120)
    status = "interrupted" if name in ("SIGHUP", "SIGTERM") else "stopped"  # those two are not the operator's wish
    assert (runner.returncode, json.loads(out)["status"], bench.truth().any_on) == (1, status, False)
    assert [run.status for run in commands.live_runs()] == [status] * (status == "interrupted")
    assert ("by the operator" in out) == (name not in ("SIGHUP", "SIGTERM"))
    assert "Traceback" not in err


def test_the_guard_tells_silence_from_heartbeats():
    lines = queue.SimpleQueue()
    for line in (b".\n", b".\n", b"release\n"):
        lines.put(line)
    assert guard.watch(lines) == b"release\n"
    assert guard.watch(lines, frozen_after_s=0.2) is None


def test_the_guard_ends_only_the_process_that_it_watches(tmp_path):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as process:
        creation_id = registry.creation_id(process.pid)
        guard.take_over(LiveRun(tmp_path / "a.h5", pid=process.pid, creation_id=creation_id - 5), None)
        assert registry.find_process(process.pid, creation_id)
        guard.take_over(LiveRun(tmp_path / "a.h5", pid=process.pid, creation_id=creation_id), None)
        assert process.wait(60) != 0


def test_a_process_is_still_known_after_the_clock_was_set(monkeypatch):
    creation_id = registry.creation_id(os.getpid())
    monkeypatch.setattr(psutil.Process, "create_time", lambda _: 1e9)
    assert registry.find_process(os.getpid(), creation_id)


def test_a_guard_that_is_told_to_end_still_tries_once(bench, tmp_path):
    bench.inject("panel-on")
    outputs = dict.fromkeys(bench.addresses.values(), "")
    bench.inject("unplugged", "source")
    guard.take_over(LiveRun(tmp_path / "a.h5", outputs=outputs), b"", ["SIGTERM"])
    until(lambda: not bench.truth().load_on)


def test_only_the_sampling_loop_keeps_the_guard_quiet_once_current_may_flow(monkeypatch, tmp_path):
    sent, turns = [], []
    pipe = SimpleNamespace(write=lambda line: sent.append(line) or 1, readline=lambda: heartbeat.READY, close=int)
    monkeypatch.setattr(heartbeat, "spawn", lambda *_: Spawned(0, pipe, pipe))
    monkeypatch.setattr(heartbeat, "_BEAT_S", 0.002)
    heart = heartbeat.Heartbeat()
    wait = heart._closing.wait
    monkeypatch.setattr(heart._closing, "wait", lambda seconds: turns.append(1) or wait(seconds))

    def beats_in_some_turns():
        before, turn = len(sent), len(turns)
        until(lambda: len(turns) > turn + 3)
        return len(sent) - before

    heart.arm(LiveRun(tmp_path / "a.h5"))
    assert beats_in_some_turns() > 0
    heart.strict = True
    beats_in_some_turns()
    assert beats_in_some_turns() == 0
    before = len(sent)
    heart.beat()
    until(lambda: len(sent) > before)
    heart.close(outputs_off=False)
    assert sent[before:] == [heartbeat.BEAT, heartbeat.TAKE_OVER]


def test_a_short_campaign_leaves_no_output_on_and_no_file_unreadable():
    trials = kill_campaign.campaign(["freeze", "kill", "full-disk", "drop-link"])
    assert [trial.problem for trial in trials] == [""] * len(trials)
    assert all(trial.off and trial.readable for trial in trials)


@pytest.mark.parametrize("arguments", [["status"], ["--help"], ["run", "--help"]])
def test_quick_commands_import_nothing_heavy(arguments):
    script = (
        f"import sys; from cellbench.cli.app import run; assert run({arguments}) == 0; "
        "assert not {'PySide6', 'scipy', 'numpy', 'pyvisa', 'h5py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize(
    "bench_options",
    [[], ["--sim", "--load", "127.0.0.1:1"], ["--load", "127.0.0.1:1", "--speed", 5], ["--channel", "x"]],
)
def test_the_bench_is_chosen_in_exactly_one_way(cli, bench_options):
    answer = cli("run", "sof", "--cell", "li-ion-18650", "--id", "a", *bench_options, "--json")
    assert (answer.status, answer.out) == (2, "")


def test_a_run_that_trips_exits_with_one(cli):
    answer = cli(
        "run", "discharge", "--cell", "li-ion-18650", "--id", "a", "--sim", "--sim-ambient", 58, "--set", "current_a=10"
    )
    assert answer.status == 1
    assert answer.out.startswith("Tripped. The cell's temperature is 60")
