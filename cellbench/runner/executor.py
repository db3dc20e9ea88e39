"""The one runner of steps, for hardware, the emulator and a dry run alike."""

import math
from dataclasses import dataclass, replace

from cellbench.formatting import duration
from cellbench.procedures.end_conditions import StepProgress
from cellbench.procedures.plan import Plan, describe_step
from cellbench.procedures.steps import Ending, PlannedStep, Step
from cellbench.runner.channel_instruments import ChannelInstruments
from cellbench.runner.clock import Clock
from cellbench.runner.recorder import Recorder
from cellbench.runner.safety.limits import Limits
from cellbench.runner.safety.setpoint_monitor import SetpointMonitor
from cellbench.runner.sampler import RunControl, Sampler
from cellbench.runner.step_end import StepEndDetector
from cellbench.storage.run_records import Status
from estimation.log import Sample

SAFETY_POLL_S = 1.0
"""The limits are checked this often on hardware, however seldom a sample is recorded."""

_POLL_SOC = 0.01  # the knee at empty is a few times as wide
_GAP_S = 2.0
_OFTEN = 20
_SLACK_S = 1e-6
_POWER_DEADBAND = 0.001
_SINK_MARGIN_V = 0.02


@dataclass
class Position:
    """How far a run is. `progress` is that of step `index`, if begun; `start_s` is when this process takes it up."""

    index: int = 0
    start_s: float = 0.0
    progress: StepProgress | None = None
    one_way_ah: float = 0.0
    """The charge of the finished steps since the test last changed direction."""

    def moved_ah(self, step_ah: float) -> float:
        return step_ah + (self.one_way_ah if step_ah * self.one_way_ah >= 0 else 0.0)

    def move_on(self, planned: PlannedStep, ending: Ending) -> None:
        step_ah = self.progress.charge_ah if self.progress and planned.step.kind != "rest" else 0.0
        self.one_way_ah = self.moved_ah(step_ah)
        self.index, self.progress = planned.next_index(ending, step_ah), None


class Executor:
    """`run` returns when the steps are done, and raises `Cancelled`, `Tripped`, `Fault` or any other error otherwise.

    It switches nothing off on its way out: that is for its caller's `finally`. Other threads may read `position`,
    `paused` and `last`.
    """

    def __init__(
        self,
        plan: Plan,
        instruments: ChannelInstruments,
        clock: Clock,
        recorder: Recorder,
        control: RunControl,
        position: Position | None = None,
    ) -> None:
        self.position = position or Position()
        self.paused = False
        self.last = Sample(math.nan, math.nan, time_s=0.0)
        self._plan, self._recorder, self._control = plan, recorder, control
        self._limits = Limits(plan.cell_type, plan.max_step_ah)
        self._sampler = Sampler(instruments, clock, self._limits, recorder, control, self.position.start_s)
        self._floor_a = 0.001 * max(plan.needs.top_discharge_a, plan.needs.charge_a)
        self._floor_a += max(output.offset_a for output in instruments.outputs)
        self._setpoint_monitor = SetpointMonitor(plan.cell_type, self._floor_a)
        self._step_end = StepEndDetector(self._limits, self._sampler, recorder, self._setpoint_monitor)
        self._unrecorded: Sample | None = None
        self._slope_v_s = math.inf
        self._times_behind = 0

    def run(self, resumed: bool = False) -> None:
        position = self.position
        self._read_at_rest()
        self.record_last()
        if resumed:
            self._announce("running", "resume", "The interrupted test was resumed.")
        while position.index < len(self._plan.steps):
            self._control.alive()
            planned = self._plan.steps[position.index]
            progress = position.progress = position.progress or StepProgress(planned.step, self.last.voltage_v)
            progress.voltage_v = self.last.voltage_v
            position.move_on(planned, self._run_step(planned, progress))

    def record_last(self) -> None:
        """Record the latest reading unless that is done. After a trip, call it once the outputs are off."""
        sample, self._unrecorded = self._unrecorded, None
        if sample:
            self._recorder.sample(sample)

    def _run_step(self, planned: PlannedStep, progress: StepProgress) -> Ending:
        step = planned.step
        if progress.already_over() == "voltage" and self._setpoint_monitor.setpoint_a:
            self._read_at_rest()  # that was the voltage under the last step's current
            progress.voltage_v = self.last.voltage_v
        record = (planned.index, step.kind, step.role, describe_step(step), planned.cycle, progress.setpoint_a())
        self._recorder.write(lambda journal: journal.begin_step(*record))
        ending = progress.already_over()
        if step.ends_on_limit and -step.current_a > self._sampler.instruments.most_discharge_a(self.last.voltage_v):
            ending = ending or "limit"
        while ending is None:
            ending = self._sample_step(progress)
            command = self._control.commands.popleft() if ending is None else ""
            if command == "pause":
                command = self._pause(step)
            if command == "skip":
                self._recorder.event("skip", f"Step {planned.index + 1} was skipped by the operator.")
                ending = "skipped"
        self._recorder.write(lambda journal: journal.end_step(ending))
        return ending

    def _pause(self, step: Step) -> str:
        """Rest until the operator says resume or skip."""
        self._drive(0.0, step)
        self._announce("paused", "pause", "The test was paused by the operator.")
        rest = StepProgress(Step("rest", sample_s=max(self._plan.sample_s(step), SAFETY_POLL_S)), self.last.voltage_v)
        command = "pause"
        while command == "pause":
            self._sample_step(rest)
            command = self._control.commands.popleft()
        self._sampler.verify()
        self._announce("running", "resume", "The test was resumed by the operator.")
        return command

    def _announce(self, status: Status, kind: str, message: str) -> None:
        self.paused = self._sampler.clock.paused = status == "paused"
        self._recorder.event(kind, message)
        self._recorder.write(lambda journal: journal.set_status(status))

    def _sample_step(self, progress: StepProgress) -> Ending | None:
        """Sample a step until it ends, or until a command waits (None)."""
        sampler, step = self._sampler, progress.step
        period_s = self._plan.sample_s(step)
        max_s = math.inf if self.paused else self._plan.max_step_s(step)
        self._drive(progress.setpoint_a(), step)
        # Deadlines are multiples of the period from the step's start, so that lateness never adds up.
        start_s = counted_s = sampler.now()
        beat = 1
        while True:
            record_s = min(start_s + beat * period_s, counted_s + self._until_change_s(progress))
            poll_s = counted_s + self._poll_interval_s(step)
            due_s = record_s if record_s <= poll_s + _SLACK_S else poll_s
            on_time = sampler.wait(due_s)
            sample = self._read()
            interval_s, counted_s = sample.time_s - counted_s, sample.time_s
            ending = self._step_end.judge(progress, sample, interval_s)
            if ending is None:
                self._limits.check_totals(self.position.moved_ah(progress.charge_ah), progress.elapsed_s, max_s)
            if sample.time_s - due_s > _GAP_S:
                self._note_gap(sample.time_s, interval_s, carry_on=ending is None)
            ending = ending or self._step_end.poll(progress, sample.time_s)
            if ending or not on_time or sample.time_s >= record_s - _SLACK_S:
                self.record_last()
                passed = max(math.floor((sample.time_s - start_s + _SLACK_S) / period_s) + 1 - beat, 0)
                beat += passed
                if passed > 1:
                    self._note_missed(period_s)
            if ending or not on_time:
                return ending
            if step.kind in ("power", "profile"):
                self._drive(progress.setpoint_a(), step)

    def _until_change_s(self, progress: StepProgress) -> float:
        """A sample is due when the step's time or charge is reached, or its profile moves on."""
        until_s, end_ah = progress.next_change_s(), progress.step.until.charge_ah
        if end_ah is not None and self._setpoint_monitor.setpoint_a:
            left_s = (end_ah - abs(progress.charge_ah)) * 3600 / abs(self._setpoint_monitor.setpoint_a)
            until_s = min(until_s, max(left_s, 0.02))
        return until_s

    def _poll_interval_s(self, step: Step) -> float:
        """A simulation saves the readings between samples, except while the voltage is heading for a cut-off."""
        if self._sampler.clock.real:
            return SAFETY_POLL_S
        setpoint_a, cell = self._setpoint_monitor.setpoint_a, self._limits.cell_type
        if setpoint_a == 0 or step.voltage_v is not None:
            return math.inf
        bound_v = step.until.voltage_v or (cell.min_voltage_v if setpoint_a < 0 else cell.max_voltage_v)
        heading_s = 0.25 * abs(self.last.voltage_v - bound_v) / max(self._slope_v_s, 1e-9)
        return max(min(heading_s, _POLL_SOC * 3600 * cell.capacity_ah / abs(setpoint_a)), SAFETY_POLL_S)

    def _drive(self, setpoint_a: float, step: Step) -> None:
        before_a = self._setpoint_monitor.setpoint_a
        if step.kind == "power" and abs(setpoint_a - before_a) < _POWER_DEADBAND * abs(before_a):
            setpoint_a = before_a
        level_v = None
        if setpoint_a > 0:
            level_v = step.voltage_v or self._limits.backstop_high_v
        elif setpoint_a < 0 and step.until.voltage_v and not step.ends_on_limit:
            level_v = step.until.voltage_v - _SINK_MARGIN_V  # where a source meter leaves the cell if the PC dies
        self._sampler.drive(setpoint_a, level_v)
        self._setpoint_monitor.ask(self._sampler.now(), setpoint_a, level_v)
        if setpoint_a != before_a:
            self._slope_v_s = math.inf

    def _read(self) -> Sample:
        sample, before = self._sampler.read(), self.last
        if not self._setpoint_monitor.setpoint_a and abs(sample.current_a) <= self._floor_a:
            # What an idle instrument shows is its offset, and over a long rest that would add up to a charge.
            sample = replace(sample, current_a=0.0)
        if sample.time_s > before.time_s:
            self._slope_v_s = abs(sample.voltage_v - before.voltage_v) / (sample.time_s - before.time_s)
        self.last = self._unrecorded = sample
        return sample

    def _read_at_rest(self) -> None:
        rest, sampler = Step("rest"), self._sampler
        changes = (
            self._setpoint_monitor.setpoint_a or sampler.instruments.load is None
        )  # a source must first come on to measure
        self._drive(0.0, rest)
        if changes and sampler.clock.real:
            sampler.wait(sampler.now() + sampler.instruments.active.settle_s, interruptible=False)
        sample = self._read()
        self._step_end.judge(StepProgress(rest, sample.voltage_v), sample, 0.0)

    def _note_missed(self, period_s: float) -> None:
        self._times_behind += 1
        if self._times_behind == _OFTEN:
            message = f"The bench cannot keep up with a sample every {period_s:g} s, so there are fewer."
            self._recorder.event("warning", message)

    def _note_gap(self, time_s: float, interval_s: float, carry_on: bool) -> None:
        message = f"No reading was taken for {duration(interval_s)}: the PC slept or stalled, or a link was down."
        self._recorder.event("gap", message, time_s - interval_s)
        if carry_on:
            self._sampler.verify()
