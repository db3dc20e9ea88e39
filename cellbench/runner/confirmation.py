"""Readings that can be trusted. One that jumps, or that would end something, is checked against further ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

from cellbench.formatting import counted
from cellbench.procedures.end_conditions import StepProgress
from cellbench.runner.recorder import Recorder
from cellbench.runner.safety.limits import Limits, Tripped
from cellbench.runner.safety.setpoint_monitor import CONTACT_WAIT_S, SetpointMonitor
from cellbench.runner.sampler import Sampler
from cellbench.runner.voltage_trend import NOISE_V, VoltageTrend
from estimation.log import Sample

FAST_POLL_S = 0.1
CLEAR_WITHIN_S = 0.8
"""A reading beyond a safety limit is cleared within this time, or the output goes off, within 1 s in all."""

_JUMP_SHARE = 0.02  # of the type's voltage window
_JUMP_C = 2.0
_MAX_ODD_EVENTS = 20


@dataclass
class NotCleared(Exception):
    """`sample` passed a limit, and so did all after it. `before` are the doubtful readings that led up to it."""

    sample: Sample
    error: Tripped
    before: list[Sample]


class ConfirmedReadings:
    """Of the last `read`: `jump_v` is by how much the voltage left its trend for good, and `confirming_s` how long
    the further readings took. `odd_s` is when readings last left the trend and came back.
    """

    def __init__(
        self, sampler: Sampler, limits: Limits, monitor: SetpointMonitor, trend: VoltageTrend, recorder: Recorder
    ) -> None:
        self.jump_v, self.confirming_s, self.odd_s = 0.0, 0.0, -float("inf")
        self._sampler, self._limits, self._monitor = sampler, limits, monitor
        self._trend, self._recorder = trend, recorder
        self._temperature_c: float | None = None
        self._odd_events = 0

    def read(self, progress: StepProgress) -> list[Sample]:
        """The next reading, or several if the first needed confirming. Raises `NotCleared` with the output still on."""
        sampler, doubtful = self._sampler, list[Sample]()
        beyond: NotCleared | None = None
        self.jump_v = self.confirming_s = 0.0
        while True:
            asked_s = sampler.now()
            sample = self._monitor.corrected(sampler.read())
            error = self._limits.violation(sample, self._monitor.setpoint_a, holds=progress.step.holds_voltage)
            if not sampler.max_lag_s or self._is_sound(progress, sample, error):
                self._temperature_c = sample.temperature_c
                return self._without_odd(doubtful, sample)
            if error and self._is_urgent(sample, error):
                beyond = beyond or NotCleared(sample, error, list(doubtful))
            else:
                beyond = None
            doubtful.append(sample)
            if (error is None or error.quantity != "current") and self._is_continuous(doubtful):
                return doubtful
            if beyond and 2 * sampler.now() - asked_s + FAST_POLL_S > beyond.sample.time_s + CLEAR_WITHIN_S:
                raise beyond
            lasts_s = CONTACT_WAIT_S if abs(sample.voltage_v) < self._limits.no_cell_v else 2 * sampler.max_lag_s
            if not beyond and sample.time_s - doubtful[0].time_s > lasts_s:
                return self._as_new_level(doubtful)
            self.confirming_s += FAST_POLL_S + sampler.now() - asked_s
            sampler.wait(sampler.now() + FAST_POLL_S, interruptible=False)

    def _is_sound(self, progress: StepProgress, sample: Sample, error: Tripped | None) -> bool:
        if error and error.quantity == "temperature":
            return abs((sample.temperature_c or 0.0) - (self._temperature_c or -999.0)) < _JUMP_C
        if error and (error.quantity == "current" or progress.step.holds_voltage):
            return False
        critical = bool(error) or progress.reaches_voltage(sample.voltage_v)
        slack_v = (
            NOISE_V if critical or progress.step.measures or progress.step.nickel else _JUMP_SHARE * self._limits.span_v
        )
        if progress.step.measures and progress.step.kind == "current" and self._trend.turns_back(sample):
            return False
        if self._trend.explains(sample, slack_v, critical):
            return True
        # A profile changes its current faster than the readings follow, and a current that has gone explains a jump.
        return not critical and (progress.step.kind == "profile" or self._monitor.has_left_setpoint(sample))

    def _is_urgent(self, sample: Sample, error: Tripped) -> bool:
        """No current makes a cell worse, and a source that has just come on may read 0 V or the step before."""
        setpoint_a = self._monitor.setpoint_a
        late = error.quantity == "low" and setpoint_a > 0 and self._trend.is_stale(sample.time_s)
        return error.quantity == "current" or (bool(setpoint_a) and not late)

    def _is_continuous(self, doubtful: list[Sample]) -> bool:
        """A real knee goes on as it began. A bad contact jumps, and then stays or comes back."""
        fresh = [next(same) for _, same in groupby(doubtful, key=lambda sample: sample.voltage_v)]
        first, last = fresh[0], fresh[-1]
        if len(fresh) < (3 if last.time_s - first.time_s >= 1 else 4) or not self._trend.settled:
            return False
        jump_v = first.voltage_v - self._trend.voltage_v
        rate = abs(last.voltage_v - first.voltage_v) / (last.time_s - first.time_s)
        onward = all((b.voltage_v - a.voltage_v) * jump_v > 0 for a, b in pairwise(fresh))
        return onward and abs(jump_v) <= 3 * rate * (first.time_s - self._trend.fresh_s)

    def _as_new_level(self, doubtful: list[Sample]) -> list[Sample]:
        trend, last = self._trend, doubtful[-1]
        self._temperature_c = last.temperature_c
        jump_v = last.voltage_v - trend.voltage_v
        smeared = not trend.established and jump_v * trend.jump_v > 0
        if trend.settled and not smeared and abs(jump_v) > max(2.5 * NOISE_V, 0.1 * abs(trend.jump_v)):
            self.jump_v = jump_v
        if trend.settled:
            trend.forget()
        return [last] if self._monitor.has_left_setpoint(last) else doubtful

    def _without_odd(self, doubtful: list[Sample], sound: Sample) -> list[Sample]:
        trend = self._trend
        worst = max(doubtful, key=lambda sample: abs(sample.voltage_v - sound.voltage_v), default=sound)
        if abs(worst.voltage_v - sound.voltage_v) > _JUMP_SHARE * self._limits.span_v and trend.settled:
            self.odd_s, self._odd_events = sound.time_s, self._odd_events + 1
            if self._odd_events <= _MAX_ODD_EVENTS:
                count = counted(len({sample.voltage_v for sample in doubtful}), "odd reading")
                message = f"Left out: {count}, as far as {worst.voltage_v:z.3f} V. Check the contacts if this recurs."
                self._recorder.event("odd_reading", message, doubtful[0].time_s)
        return [sound]

    def at_rest(self, until_s: float, is_well: Callable[[Sample], bool]) -> Sample | None:
        """With no current: the first settled reading that `is_well`, or None if there is none by `until_s`."""
        sampler = self._sampler
        sampler.wait(sampler.now() + sampler.max_lag_s, interruptible=False)
        while not is_well(sample := replace(sampler.read(), current_a=0.0)):
            if sample.time_s >= until_s:
                return None
            sampler.wait(sampler.now() + 2 * FAST_POLL_S, interruptible=False)
        return sample
