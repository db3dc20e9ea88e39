"""One trial of the kill campaign: a run in its own process, the blow that it is dealt, and what that leaves."""

import random
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import h5py
import psutil

from cellbench.control import commands, registry
from cellbench.control.checked_units import file_digest, unit_of
from cellbench.control.connect import open_instrument
from cellbench.control.instrument_files import file_named, write_adapted_copy
from cellbench.storage.bench_setup import Channel
from cellbench.storage.calibrations import Calibration, now_utc, save_calibration
from cellbench.storage.journal import has_journal, journal_path
from cellbench.storage.run_lock import lock_if_dead
from cellbench.storage.runs import read_run_info
from instruments.emulator.bench import EmulatedBench
from instruments.emulator.catalogue import model_names
from instruments.emulator.cell import make_cell
from instruments.emulator.series import SeriesString
from instruments.emulator.vxi11 import Vxi11Server
from instruments.interfaces import Identity

_PATIENCE_S = 120.0
_ONE_SAMPLE_S = 0.25  # from a sample's time to the last of its readings, on a unit that needs pauses
_OVER_VXI11 = 7  # one trial in so many

# name: (how often in 200 trials, the statuses that the run may end with). A run that rides a fault out is then stopped.
BLOWS = {
    "kill": (30, {"interrupted"}),
    "kill-early": (15, {"", "interrupted"}),
    "kill-stopping": (15, {"interrupted", "stopped"}),
    "kill-paused": (6, {"interrupted"}),
    "kill-guard-then-runner": (6, {"interrupted"}),
    "kill-while-unplugged": (6, {"interrupted"}),
    "kill-file-spoilt": (6, {"interrupted"}),  # the load is from a user's file, which is deleted or broken first
    "freeze": (12, {"interrupted"}),
    "terminate": (10, {"interrupted"}),
    "full-disk": (6, {"failed"}),
    "unplugged": (8, {"stopped"}),
    "unplugged-long": (4, {"failed"}),
    "silent-vxi11": (4, {"failed"}),  # for longer than the guard waits, which must not take it for a freeze
    "silent": (6, {"stopped"}),
    "late-reply": (6, {"stopped"}),
    "split-reply": (4, {"stopped"}),
    "garbled": (6, {"stopped"}),
    "overflow": (4, {"stopped"}),
    "drop-link": (6, {"stopped"}),
    "power-cycle": (4, {"failed"}),
    "trip": (4, {"failed"}),
    "panel-off": (4, {"failed"}),
    "lead-off": (4, {"failed"}),
    "hot": (4, {"tripped"}),
    "kill-string": (8, {"interrupted"}),
    "freeze-string": (4, {"interrupted"}),
    "loose-tap-string": (4, {"stopped"}),  # it waits for the operator, who stops it
    "silent-scanner-string": (4, {"failed"}),
}
_ON_THE_PROCESS = ("kill", "freeze", "terminate")

# Every trial changes between load and source each second or so, so that blows also land on a changeover.
_STEPS = """name = "to and fro"
sample_s = 0.1
[[steps]]
kind = "discharge"
current_a = 1.0
until_s = 1.3
[[steps]]
kind = "charge"
current_a = 0.9
until_s = 0.9
[[steps]]
kind = "repeat"
from_step = 1
times = 200
"""
_ONE_STEP = 'name = "steady"\nsample_s = 0.1\n[[steps]]\nkind = "{}"\ncurrent_a = 1.0\nuntil_s = 600\n'


@dataclass
class Trial:
    """`off_s` is from the blow to the outputs' off; `lost_s` is from the last sample in the file to the blow.

    An instrument that needs pauses takes seconds to switch on, and no sample is taken meanwhile. With one of those,
    `lost_s` begins at the first reading that was given and is not in the file, and `unread_s` is the time before it.
    """

    blow: str
    models: tuple[str, ...] = ()
    off: bool = False
    readable: bool = False
    off_s: float = 0.0
    lost_s: float = 0.0
    unread_s: float = 0.0
    problem: str = ""


def cell_trial(blow: str, seed: int, turn: int, folder: Path) -> Trial:
    dice, trial = random.Random(seed), Trial(blow)
    path, steps = (folder / f"{seed}.h5").resolve(), folder / f"{seed}.toml"
    # A fault belongs to one instrument, which must then be the one at work.
    role = dice.choice(("load", "source"))
    steady = _ONE_STEP.format("discharge" if role == "load" else "charge")
    steps.write_text(_STEPS if blow.startswith(_ON_THE_PROCESS) else steady, encoding="utf-8")
    # Each model in turn, with another partner in each round.
    loads, sources = model_names("load"), model_names("source")
    load = "itech-it8800" if blow == "kill-file-spoilt" else loads[turn % len(loads)]
    trial.models = (load, sources[(turn + turn // len(sources)) % len(sources)])
    cell = make_cell("li-ion", 2.5, soc=0.6)
    with EmulatedBench(cell, *trial.models, "keithley-dmm6500", seed=seed) as bench, ExitStack() as stack:
        addresses, read_unix_s = dict(bench.addresses), _times_of_readings(bench, "load", "source")
        before: Callable[[], object] = _nothing
        if blow == "kill-file-spoilt":
            before = _describe_in_a_users_file(bench, seed, dice)
        elif blow == "silent-vxi11" or seed % _OVER_VXI11 == _OVER_VXI11 - 1:
            gateway = stack.enter_context(Vxi11Server(addresses[role]))
            addresses[role] = gateway.address
            if blow == "silent-vxi11":
                before = partial(_silence, gateway)
        command = [sys.executable, "-m", "cellbench", "run", str(steps), "--cell", "li-ion-18650", "--id", str(seed)]
        command += ["--out", str(path), *(f"--{name}={address}" for name, address in addresses.items())]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
            try:
                struck_unix_s = _strike(trial, bench, role, path, dice, before)
                _until(lambda: child.poll() is not None, "the runner to end")
                _until(lambda: not bench.truth().any_on, "the outputs to go off")
                time.sleep(0.3)  # a command may still have been on its way
                trial.off = not bench.truth().any_on
                _inspect(trial, path, struck_unix_s, read_unix_s)
                if bench.truth().ever_both_on:
                    trial.problem = "load and source were on together"
            except Exception as error:
                trial.problem = f"{type(error).__name__}: {error}"
                child.kill()
        trial.problem += f" (seed {seed}, {role} of {trial.models})" if trial.problem else ""
        with suppress(TimeoutError):  # the guard is to be done before these ports are another trial's
            _until(lambda: not (state := _state(path)) or not state.outputs, "the guard", 5)
        commands.dismiss(path)
    return trial


def string_trial(blow: str, seed: int, turn: int, folder: Path) -> Trial:
    dice, loads, steps = random.Random(seed), model_names("load"), folder / f"{seed}.toml"
    trial, ids = Trial(blow, (loads[-1 - turn % len(loads)],)), [f"{seed}{letter}" for letter in "abc"]
    steps.write_text(_ONE_STEP.format("discharge"), encoding="utf-8")
    string = SeriesString([make_cell("li-ion", 2.5, soc=0.6, seed=number) for number in range(len(ids))])
    with EmulatedBench(string, trial.models[0], None, None, "keysight-34972a", seed=seed) as bench:
        read_unix_s = _times_of_readings(bench, "voltmeter")
        command = [sys.executable, "-m", "cellbench", "run", str(steps), "--cell", "li-ion-18650", "--taps", "101-103"]
        command += [f"--out={folder}", *(f"--id={name}" for name in ids)]
        command += [f"--{name}={address}" for name, address in bench.addresses.items()]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
            try:
                _until(lambda: bench.truth().current_a < -0.9, "current")
                time.sleep(dice.uniform(1, 3))
                state, struck_unix_s = commands.find_run(ids[-1]), time.time()
                runner = state.process
                assert runner, "the runner ended by itself"
                {
                    "kill-string": runner.kill,
                    "freeze-string": runner.suspend,
                    "loose-tap-string": partial(bench.inject, "loose-tap", "voltmeter", dice.randint(1, len(ids))),
                    "silent-scanner-string": partial(bench.inject, "silent", "voltmeter"),
                }[trial.blow]()
                _until(lambda: not bench.truth().any_on, "the outputs to go off")
                trial.off_s = time.time() - struck_unix_s
                if trial.blow == "loose-tap-string":
                    commands.wait_for(state.path, ("paused",), _PATIENCE_S)
                    commands.send(state.path, "stop")
                _until(lambda: child.poll() is not None, "the runner to end")
                trial.off = not bench.truth().any_on
                for path in state.paths:
                    trial.readable = False
                    _inspect(trial, path, struck_unix_s if trial.blow == "kill-string" else None, read_unix_s)
                _until(lambda: not (left := _state(state.path)) or not left.outputs, "the guard")
                commands.dismiss(state.path)
            except Exception as error:
                trial.problem = f"{type(error).__name__}: {error}"
                child.kill()
    trial.problem += f" (seed {seed}, {trial.models})" if trial.problem else ""
    return trial


def _describe_in_a_users_file(bench: EmulatedBench, seed: int, dice: random.Random) -> Callable[[], object]:
    """Make the load a model that only a checked file of the user's knows. Returns what spoils that file."""
    device, address = bench.devices["load"], bench.addresses["load"]
    vars(device)["identities"] = {device.model: f"Acme,L{seed},{{}},1.0"}
    file = write_adapted_copy(file_named("bk-8600"), Identity.parse(device.identity()))
    with open_instrument(address, _PATIENCE_S) as load:
        unit = unit_of(load, Channel("", address))
        save_calibration(Calibration(unit, now_utc(), proved=True, file_digest=file_digest(load)))
    return dice.choice((file.unlink, partial(file.write_text, "[commands")))


def _times_of_readings(bench: EmulatedBench, *roles: str) -> list[float] | None:
    """A list that grows as these instruments give readings, or None if no instrument needs pauses."""
    if not any(device.least_gap_s for device in bench.devices.values()):
        return None
    times: list[float] = []

    def noted(reading: Callable[..., str], *fields: float, overflow: str) -> str:
        times.append(time.time())
        return reading(*fields, overflow=overflow)

    for role in roles:
        vars(bench.devices[role])["reading"] = partial(noted, bench.devices[role].reading)
    return times


def _nothing() -> None:
    pass


def _silence(gateway: Vxi11Server) -> None:
    gateway.silent = True
    time.sleep(25)
    gateway.silent = False


def _strike(
    trial: Trial, bench: EmulatedBench, role: str, path: Path, dice: random.Random, before: Callable[[], object]
) -> float | None:
    """Deal the blow, after `before`. Returns its time if it is one after which samples may be missing."""
    blow = trial.blow
    _until(lambda: _state(path), "the runner to start")
    state = _state(path)
    runner = state and state.process
    assert runner, "the runner ended by itself"
    if blow == "kill-early":
        _until(lambda: any(bench.received_lines.values()), "the first command")
        time.sleep(dice.uniform(0, 0.6))
        runner.kill()
        return None
    _until(lambda: abs(bench.truth().current_a) > 0.5, "current")
    time.sleep(dice.uniform(0, 2.5))
    before()
    if blow == "silent-vxi11":
        return None
    if blow.startswith(_ON_THE_PROCESS):
        return _strike_process(trial, bench, runner, path, dice)
    if blow == "full-disk":
        size = journal_path(path).stat().st_size + dice.randrange(2000)
        runner.rlimit(psutil.RLIMIT_FSIZE, (size, size))
        return None
    lasts_s = {"unplugged": dice.uniform(0.2, 3), "silent": dice.uniform(0.2, 3), "unplugged-long": 18.0}.get(blow)
    bench.inject(blow.removesuffix("-long"), role, seconds=lasts_s)
    if BLOWS[blow][1] == {"stopped"}:
        time.sleep(lasts_s or 0.0)
        for _ in range(2):  # the first news may be from before the fault
            _await_more_samples(path)
        commands.send(path, "stop")
    return None


def _strike_process(
    trial: Trial, bench: EmulatedBench, runner: psutil.Process, path: Path, dice: random.Random
) -> float | None:
    blow = trial.blow
    if blow == "kill-guard-then-runner":
        state = _state(path)
        guard = state and registry.find_process(*state.guard)
        assert guard, "it has no guard"
        guard.kill()
        _until(lambda: any("guard" in event.message for event in read_run_info(path).events), "a new guard")
    elif blow == "kill-paused":
        commands.send(path, "pause")
        commands.wait_for(path, ("paused",), _PATIENCE_S)
    elif blow == "kill-stopping":
        commands.send(path, "stop")
        time.sleep(dice.uniform(0.05, 0.3))
    elif blow == "kill-while-unplugged":
        for role in ("load", "source"):
            bench.inject("unplugged", role, seconds=dice.uniform(1, 4))
    struck_unix_s = time.time()
    with suppress(psutil.NoSuchProcess):
        {"freeze": runner.suspend, "terminate": runner.terminate}.get(blow, runner.kill)()
    _until(lambda: not bench.truth().any_on, "the outputs to go off")
    trial.off_s = time.time() - struck_unix_s
    return None if blow in ("kill-paused", "kill-stopping") else struck_unix_s


def _inspect(trial: Trial, path: Path, struck_unix_s: float | None, read_unix_s: list[float] | None) -> None:
    """Recover the run as any reader would, then read it with plain h5py."""
    status, reason = "", ""
    if path.exists() and (path.stat().st_size or journal_path(path).exists()):
        _until(lambda: not is_live(path), "another reader to finish rebuilding it")
        info = read_run_info(path)
        status, reason = info.status, info.reason
        with h5py.File(path) as file:
            time_s, voltage_v = file["data/time_s"][:], file["data/voltage_v"][:]
        assert len(time_s) == len(voltage_v) == info.rows, "its columns differ in length"
        assert (time_s[1:] >= time_s[:-1]).all(), "its time runs backwards"
        assert trial.blow == "lead-off" or ((voltage_v > 3.6) & (voltage_v < 4.1)).all(), "it holds a wrong voltage"
        if struck_unix_s:
            since_s = kept_s = info.header.started.timestamp() + info.duration_s
            if read_unix_s:
                since_s = min([struck_unix_s, *(each for each in read_unix_s if each > kept_s + _ONE_SAMPLE_S)])
            trial.lost_s, trial.unread_s = (
                max(trial.lost_s, struck_unix_s - since_s),
                max(trial.unread_s, since_s - kept_s),
            )
    trial.readable = True
    if status not in BLOWS[trial.blow][1]:
        trial.problem = f"it ended {status or 'without a file'}: {reason}"


def _state(path: Path) -> registry.LiveRun | None:
    return registry.read_run(path)


def _await_more_samples(path: Path) -> None:
    if before := _state(path):
        _until(lambda: not (now := _state(path)) or now.elapsed_s > before.elapsed_s, "more samples")


def is_live(run: Path) -> bool:
    """Whether a process is writing this run now."""
    if not has_journal(run):
        return False
    with lock_if_dead(run) as dead:
        return not dead


def _until(condition: Callable[[], object], what: str, patience_s: float = _PATIENCE_S) -> None:
    deadline_s = time.monotonic() + patience_s
    while not condition():
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"waited in vain for {what}")
        time.sleep(0.03)
