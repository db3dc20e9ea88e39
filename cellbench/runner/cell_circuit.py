"""One cell and the output that drives it: what is asked for, what is read, and the charge that has moved."""

import math
from dataclasses import replace

from cellbench.procedures.end_conditions import StepProgress
from cellbench.procedures.plan import Plan
from cellbench.procedures.steps import Step
from cellbench.runner.charge_counter import ChargeCounter
from cellbench.runner.confirmation import ConfirmedReadings
from cellbench.runner.lead_drop import LeadDrop
from cellbench.runner.recorder import Recorder
from cellbench.runner.safety.limits import Limits
from cellbench.runner.safety.setpoint_monitor import SetpointMonitor
from cellbench.runner.sampler import Sampler
from cellbench.runner.step_notes import note_disturbance
from cellbench.runner.voltage_trend import VoltageTrend
from cellbench.runner.voltage_trim import VoltageTrim
from estimation.log import Sample

REST = Step("rest")

_DEADBAND = 0.001
_ADJUSTMENT = 0.05  # a smaller change of a current that follows the voltage does not restart the trend
_SINK_MARGIN_V = 0.02


class CellCircuit:
    """`last` is the latest reading that was counted, and `changed_s` when the current was last changed."""

    def __init__(
        self, plan: Plan, sampler: Sampler, limits: Limits, recorder: Recorder, counter: ChargeCounter
    ) -> None:
        self.sampler, self.limits, self.recorder = sampler, limits, recorder
        self.monitor = SetpointMonitor(0.001 * max(plan.needs.top_discharge_a, plan.needs.charge_a))
        self.trend, self.trim = VoltageTrend(), VoltageTrim(limits.tolerance_v)
        self.readings = ConfirmedReadings(sampler, limits, self.monitor, self.trend, recorder)
        self.last = Sample(math.nan, math.nan, time_s=sampler.now())
        self.changed_s = self._counted_s = sampler.now()
        self.recorded_v = math.nan
        self._counter, self._most_charge_a = counter, plan.needs.charge_a
        self._lead_drop = LeadDrop(sampler, limits.backstop_low_v)
        self._unrecorded: Sample | None = None
        self._counted: Sample | None = None

    def drive(self, setpoint_a: float, step: Step = REST) -> None:
        before_a, sampler = self.monitor.setpoint_a, self.sampler
        setpoint_a = min(setpoint_a, self._most_charge_a)  # a power asks for more from just under the lowest voltage
        change = abs(setpoint_a - before_a) / (abs(before_a) or 1e-9)
        if step.follows_voltage and change < _DEADBAND:
            setpoint_a = before_a
        level_v = None
        if setpoint_a > 0 or step.floats:
            level_v = (step.voltage_v or self.limits.backstop_high_v) - self.trim.volts
        elif setpoint_a < 0 and step.until.voltage_v and not step.ends_on_limit:
            level_v = step.until.voltage_v - _SINK_MARGIN_V  # where a source meter leaves the cell if the PC dies
        self._lead_drop.before(setpoint_a)
        sampler.drive(setpoint_a, level_v)
        self.monitor.floating = step.floats
        self.monitor.ask(sampler.now(), setpoint_a, level_v, sampler.instruments.active)
        if change > (_ADJUSTMENT if step.follows_voltage else 0):
            self.changed_s, self._counted = sampler.now(), None
            self.trend.expect_change(self.changed_s, setpoint_a - before_a, sampler.max_lag_s)

    def count(self, sample: Sample, *, joined: bool = True) -> float:
        """Take an accepted reading, and return the charge since the last. `joined`: the course between is known."""
        state = self.monitor.judge(sample)
        self.trend.add(sample)
        # A reading that lags still shows the current before, and the output has confirmed the new one.
        late = state == "settling" and not self.monitor.is_holding(sample)
        now = replace(sample, current_a=self.monitor.setpoint_a) if late else sample
        then = self._counted if joined and self._counted else now
        current_a, voltage_v = (now.current_a + then.current_a) / 2, (now.voltage_v + then.voltage_v) / 2
        moved_ah = self._counter.add(sample.time_s - self._counted_s, current_a, voltage_v)
        self._counted, self._counted_s = now, sample.time_s
        self.last = self._unrecorded = self._counter.stamped(sample)
        return moved_ah

    def follow_lead_drop(self) -> None:
        """While a step goes on."""
        if self.monitor.state == "on" and self.last.time_s - self.changed_s > self.sampler.max_lag_s:
            self._lead_drop.follow(self.last, self.monitor.setpoint_a)

    def count_unread(self, until_s: float, current_a: float) -> float:
        """Count a current that is known to have flowed since the last reading."""
        seconds, self._counted_s = until_s - self._counted_s, until_s
        return self._counter.add(seconds, current_a, self.last.voltage_v) if current_a else 0.0

    def keep_as_evidence(self, sample: Sample) -> None:
        """Have `record_last` record the reading that ended the run."""
        self.record_last()
        if sample.time_s > self.last.time_s:
            self.last = self._unrecorded = self._counter.stamped(sample)

    def record_last(self) -> None:
        sample, self._unrecorded = self._unrecorded, None
        if sample:
            self.recorded_v = sample.voltage_v
            self.recorder.sample(sample)

    def note_disturbance(self, progress: StepProgress) -> None:
        note_disturbance(self.recorder, progress.step)
