"""Each way in which Windows ends a run's processes. How soon the load was off is printed after the tests."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from cellbench.control import commands, registry, sign_in_entry
from cellbench.control.pc_warnings import GUARD_IN_JOB
from cellbench.control.request import RunRequest
from cellbench.formatting import STILL_ON
from cellbench.runner import launch
from cellbench.storage.bench_setup import Channel
from cellbench.storage.runs import open_run
from cellbench.windows import run_once, session_window
from instruments.emulator.bench import EmulatedBench
from instruments.emulator.cell import ideal_source
from instruments.emulator.series import SeriesString
from support import win32
from support.live import guard_of
from support.running import plain_type, state_of, until

ENDINGS = {
    "sign-out": ([(win32.QUERY_END_SESSION, 0, win32.LOG_OFF), (win32.END_SESSION, 1, win32.LOG_OFF)], "signed out"),
    "forced": ([(win32.QUERY_END_SESSION, 0, win32.CRITICAL), (win32.END_SESSION, 1, win32.CRITICAL)], "shut down"),
    "suspend": ([(win32.POWER_BROADCAST, win32.SUSPEND, 0)], "sleep"),
}


def guard_window(path):
    return win32.window_of(until(lambda: guard_of(path)), session_window.TITLE)


@pytest.fixture
def switches_off(bench, record_property):
    @contextmanager
    def timed():
        assert bench.truth().load_on
        with ThreadPoolExecutor(1) as pool:
            started_s = time.monotonic()
            off_s = pool.submit(lambda: until(lambda: not bench.truth().any_on) and time.monotonic())
            yield
            record_property("off_after_s", off_s.result() - started_s)

    return timed


def assert_it_resumes(bench, path, cli):
    until(lambda: not state_of(path).active and not state_of(path).process and not guard_of(path))
    before = open_run(path)
    assert (before.status, state_of(path).status) == ("interrupted", "interrupted")
    assert cli("resume", path, "--detach").status == 0
    until(lambda: bench.truth().load_on and open_run(path).rows > before.rows + 3)
    assert cli("stop", path, "--json").json["status"] == "stopped"
    assert list(open_run(path).log.voltage_v[: before.rows]) == list(before.log.voltage_v)


def test_every_run_follows_what_windows_says_to_the_first_guard(bench, start, switches_off, tmp_path):
    """It asks no other program after a refusal, and waits for each in turn. The second run is a string."""
    path, cells, taps = start(), SeriesString([ideal_source(3.9, 0.1) for _ in "AB"]), (101, 102)
    with EmulatedBench(cells, source=None, voltmeter="keysight-34972a", taps=taps, lead_ohm=0) as other:
        channel = Channel("Right", **other.addresses, taps=taps)
        string = launch.start_detached(RunRequest("discharge", plain_type(tmp_path), "A", channel, other_ids=("B",)))

        def both_are(status):
            loads_on = {each.truth().load_on for each in (bench, other)}
            return (loads_on, {state_of(path).status, state_of(string).status}) == ({status == "running"}, {status})

        until(lambda: both_are("running") and state_of(string).current_a)
        window = guard_window(path)
        win32.send(window, win32.CLOSE)
        with switches_off():
            assert win32.send(window, win32.QUERY_END_SESSION) == 0
        until(lambda: both_are("paused"))
        win32.send(window, win32.END_SESSION, 0)
        until(lambda: both_are("running"))
        win32.send(window, win32.END_SESSION, 1)
        until(lambda: both_are("interrupted") and not any(guard_of(each) for each in (path, string)))
    until(lambda: not state_of(string).process)
    for run in map(open_run, state_of(string).paths):
        assert (run.status, sum("asked to shut down" in event.message for event in run.events)) == ("interrupted", 1)


def test_windows_is_given_the_reason(monkeypatch):
    reasons = []
    monkeypatch.setattr(session_window._user32, "ShutdownBlockReasonCreate", lambda _, text: reasons.append(text))
    monkeypatch.setattr(session_window._user32, "GetMessageW", lambda *_: 0)
    session_window.listen("A test is running.", None)
    assert reasons == ["A test is running."]


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_load_is_off_when_windows_goes_ahead(bench, start, switches_off, cli, ending):
    path, (messages, cause) = start(), ENDINGS[ending]
    window = guard_window(path)
    with switches_off():
        for message in messages:
            win32.send(window, *message)
        assert ending == "suspend" or not bench.truth().any_on  # a suspend does not wait for a slow PC
    until(lambda: not state_of(path).active and not guard_of(path))
    assert cause in open_run(path).reason or "The guard has switched the outputs off" in state_of(path).alarm
    assert_it_resumes(bench, path, cli)


def test_the_load_is_off_at_a_shutdown_even_if_the_runner_is_frozen(bench, start, switches_off, cli):
    path = start()
    window = guard_window(path)
    state_of(path).process.suspend()
    with switches_off():
        win32.send(window, win32.END_SESSION, 1)
        assert not bench.truth().any_on
    assert state_of(path).alarm == "The PC was shut down or went to sleep. The guard has switched the outputs off."
    assert_it_resumes(bench, path, cli)


def test_taskkill(bench, start, switches_off, cli):
    path = start()
    with switches_off():
        subprocess.run(["taskkill", "/F", "/PID", str(state_of(path).pid)], check=True, capture_output=True)
    until(lambda: "ended unexpectedly. The guard has switched the outputs off" in state_of(path).alarm)
    assert_it_resumes(bench, path, cli)


@pytest.fixture
def run_command(bench, tmp_path):
    arguments = [
        "--cell",
        plain_type(tmp_path),
        "--id",
        "a",
        "--load",
        bench.addresses["load"],
        "--set",
        "sample_s=0.05",
    ]
    return [sys.executable, "-m", "cellbench", "run", "discharge", *arguments, "--out", str(tmp_path / "a.h5")]


def test_the_guard_leaves_a_job_that_allows_it(bench, run_command, switches_off, cli, tmp_path):
    with win32.in_job(run_command, allows_breakaway=True) as (runner, end_job):
        until(lambda: bench.truth().load_on and open_run(tmp_path / "a.h5").rows > 3)
        with switches_off():
            end_job()
        assert GUARD_IN_JOB not in runner.stderr.read()
    assert_it_resumes(bench, tmp_path / "a.h5", cli)


@pytest.mark.parametrize("options", [[], ["--detach"]], ids=["foreground", "detached"])
def test_a_job_that_holds_the_guard_is_warned_of_before_any_current(bench, run_command, cli, tmp_path, options):
    path = tmp_path / "a.h5"
    with win32.in_job([*run_command, *options], allows_breakaway=False) as (runner, end_job):
        assert runner.stderr.readline() == f"Warning: {GUARD_IN_JOB}\n"
        assert not bench.truth().any_on
        until(lambda: bench.truth().load_on and open_run(path).rows > 3)
        state_of(path).process.suspend()  # or it might replace a guard that the job ends first
        guard_of(path).suspend()
        end_job()
    until(lambda: STILL_ON in state_of(path).alarm)
    assert GUARD_IN_JOB in [event.message for event in open_run(path).events]
    assert_it_resumes(bench, path, cli)


def test_after_a_power_cut_the_sign_in_entry_switches_off_and_tells_the_user(
    bench, start, switches_off, cli, monkeypatch
):
    path = start()
    runner = state_of(path).process
    runner.suspend()
    guard_of(path).kill()
    runner.kill()
    (registry.folder_of(path) / "state.json").write_bytes(b"")
    command = win32.user_values(run_once.KEY)[sign_in_entry.name()]
    with monkeypatch.context() as new_session, switches_off():
        new_session.delenv("CELLBENCH_HOME")
        new_session.setenv("PATH", "")  # without PowerShell the message is a box, which can be found
        subprocess.run(command, check=True)
    title = "cellbench: 1 battery test interrupted"
    (box,) = until(lambda: [window for window, _, text in win32.windows(visible=True) if text == title])
    win32.send(box, win32.CLOSE)
    assert_it_resumes(bench, path, cli)
    until(lambda: not commands.live_runs() and sign_in_entry.name() not in win32.user_values(run_once.KEY))


def test_a_sign_in_entry_that_windows_would_ignore_is_a_warning(monkeypatch, tmp_path):
    monkeypatch.setattr(sign_in_entry, "home", lambda: tmp_path / ("x" * 200))
    (warning,) = sign_in_entry.add()
    assert "too long" in warning
