"""Whole runs for tests: on the virtual clock with things done at chosen cell times, or in real processes."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from cellbench.control import commands
from cellbench.control.request import RunRequest, Simulation
from cellbench.runner import channel_session, sampler
from cellbench.runner import session as run_module
from cellbench.runner.cell_run import Outcome
from cellbench.runner.clock import VirtualClock
from cellbench.runner.estimates import RunEstimates
from cellbench.storage.bench_setup import Channel
from cellbench.storage.run_records import Run
from cellbench.storage.runs import open_run
from instruments.connect import TIMEOUT_S, open_instrument
from instruments.emulator import bench as emulator
from instruments.emulator.faults import Truth

os.environ.setdefault("WAKEPY_FAKE_SUCCESS", "1")  # tests leave the desktop's power settings alone

PLAIN_TYPE = """name = "plain"
chemistry = "li-ion"
capacity_ah = 0.5
min_voltage_v = 2.5
max_voltage_v = 4.2
max_discharge_a = 5
max_charge_a = 1
"""


def plain_type(folder, **changes):
    """A small type without a model, so that its runs are short."""
    lines = dict(line.split(" = ") for line in PLAIN_TYPE.splitlines()) | changes
    path = Path(folder) / "plain.toml"
    path.write_text("".join(f"{key} = {value}\n" for key, value in lines.items()), encoding="utf-8")
    return str(path)


def procedure_file(folder, *steps, sample_s=1):
    rows = ("[[steps]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in step.items()) for step in steps)
    path = Path(folder) / "steps.toml"
    path.write_text(f'name = "steps"\nsample_s = {sample_s}\n' + "".join(rows), encoding="utf-8")
    return str(path)


def until(condition, patience_s=90):
    deadline = time.monotonic() + patience_s
    while not (answer := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.03)
    return answer


def start_cli(*arguments):
    command = [sys.executable, "-m", "cellbench", *map(str, arguments)]
    flags = subprocess.CREATE_NEW_PROCESS_GROUP if os.name == "nt" else 0
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, creationflags=flags)


def until_current_flows(bench, runner):
    until(lambda: runner.poll() is not None or abs(bench.truth().current_a) > 0.1)
    assert runner.poll() is None, runner.stderr.read()


def state_of(path):
    return next((state for state in commands.live_runs() if state.path == Path(path).resolve()), None)


@dataclass
class Staged:
    outcome: Outcome
    run: Run
    truth: Truth

    def events(self, kind):
        return [event.message for event in self.run.events if event.kind == kind]


class Stage:
    """Runs through the real drivers on the virtual clock. `at` maps a cell time to a call that takes this stage."""

    def __init__(self, monkeypatch, folder):
        self.folder, self.bench, self.control, self.clock = folder, None, None, None
        self.untidy, self.flaws = False, None
        self._cues, self._before = [], None
        stage, real_wait = self, VirtualClock.wait

        class Watched(emulator.EmulatedBench):
            def __init__(self, *arguments, **options):
                super().__init__(*arguments, **options | {"untidy": stage.untidy, "flaws": stage.flaws})
                stage.bench = self
                if stage._before:
                    stage._before(self)

        def control():
            self.control = sampler.RunControl()
            return self.control

        def wait(clock, deadline_s):
            self.clock, clock.paused = clock, False  # a pause at full speed
            while self._cues and clock.now() >= self._cues[0][0]:
                self._cues.pop(0)[1](self)
                return False
            return real_wait(clock, deadline_s)

        monkeypatch.setattr(emulator, "EmulatedBench", Watched)
        monkeypatch.setattr(run_module, "RunControl", control)
        monkeypatch.setattr(VirtualClock, "wait", wait)
        self._monkeypatch, self.estimating, estimate = monkeypatch, False, RunEstimates.estimate
        # Most tests look at no estimate, and they take much of a run's time.
        monkeypatch.setattr(
            RunEstimates, "estimate", lambda own, sample: estimate(own, sample) if self.estimating else {}
        )

    def impatient(self):
        """For faults that never end, and so are only waited out."""
        self._monkeypatch.setattr(sampler, "RECONNECT_S", 0.3)
        self._monkeypatch.setattr(channel_session, "SWITCH_OFF_S", 0.1)

    def short_time_out(self, role="load"):
        def impatient(address, wanted, *_):
            return open_instrument(address, 0.5 if wanted == role else TIMEOUT_S, wanted)

        self._monkeypatch.setattr(channel_session, "open_on_channel", impatient)

    def request(self, procedure="discharge", *, cell=None, soc=None, models=None, four_wire=True, out=None, **settings):
        models = models or ("rigol-dl3000", "keithley-2460", "keithley-dmm6500")
        channel = Channel("", *models, four_wire=four_wire, simulated=True)
        simulation = Simulation(soc=soc, seed=1)
        return RunRequest(
            procedure, cell or plain_type(self.folder), "c1", channel, settings, out=out, simulation=simulation
        )

    def cue(self, at, before):
        self._cues, self._before = sorted((at or {}).items()), before

    def run(self, procedure="discharge", *, at=None, before=None, **options):
        self.cue(at, before)
        return self._staged(run_module.run(self.request(procedure, **options)))

    def resume(self, path, at=None, before=None, **options):
        self.cue(at, before)
        return self._staged(run_module.resume(path, **options))

    def _staged(self, outcome):
        run = open_run(outcome.path)
        assert (run.status, self._cues) == (outcome.status, [])
        return Staged(outcome, run, self.bench.truth())


def fault(name, role="load", value=None, seconds=None):
    return lambda stage: stage.bench.inject(name, role, value, seconds)


def off_at_the_panel(stage, after_s, least_a=0.9):
    """For `before`: a hand switches the load off, once, so long after it has begun to draw this current."""

    def watch(bench):
        staged_wait, began_s = VirtualClock.wait, []

        def wait(clock, deadline_s):
            if not began_s and bench.truth().current_a < -least_a:
                began_s.append(clock.now())
            if len(began_s) == 1 and clock.now() >= began_s[0] + after_s:
                began_s.append(bench.inject("panel-off", "load"))
            return staged_wait(clock, deadline_s)

        stage._monkeypatch.setattr(VirtualClock, "wait", wait)

    return watch


def command(word):
    return lambda stage: stage.control.stop() if word == "stop" else stage.control.commands.append(word)


@pytest.fixture
def stage(monkeypatch, tmp_path):
    return Stage(monkeypatch, tmp_path)
