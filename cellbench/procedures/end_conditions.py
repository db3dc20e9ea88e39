"""Follows one step from sample to sample, and says when an end condition is met."""

import math
from bisect import bisect_right

from cellbench.procedures.nickel_charge import NickelFullDetector
from cellbench.procedures.steps import Ending, Step
from estimation.log import Sample

_TIME_SLACK_S = 1e-6  # sums of sample periods miss a round duration by a rounding error
_LEAST_HOLD_S = 2.5  # longer than two odd readings of the slowest instrument last


class StepProgress:
    """What current a step wants now, and whether it is over.

    `voltage_v` is the last reading before the step. Time spent paused is not passed to `update`. `least_end_a` is the
    least current that the source can tell from none.
    """

    def __init__(self, step: Step, voltage_v: float, elapsed_s: float = 0.0, charge_ah: float = 0.0) -> None:
        self.step = step
        self.voltage_v = voltage_v
        self.elapsed_s = elapsed_s
        self.charge_ah = charge_ah
        self.least_end_a = 0.0
        self._time_limit_s = step.time_limit_s
        self._falling = step.discharges or step.kind == "profile"
        self._full_from_ah = -math.inf
        self._watch_for_spike()
        self.restart()

    def restart(self) -> None:
        """The current is switched on, for the first time or after a pause."""
        self._tapered_since_s: float | None = None
        self._nickel = NickelFullDetector(self.step.nickel, self.charge_ah) if self.step.nickel else None

    def already_over(self) -> Ending | None:
        """Ask before any current flows: a cell that is past the step's voltage is left alone."""
        held_v = self.step.voltage_v
        if self.reaches_voltage(self.voltage_v) or (held_v is not None and self.voltage_v >= held_v):
            return "voltage"
        return self._time_or_charge()

    def setpoint_a(self) -> float:
        """The signed current to ask for now; for `cccv`, the source's current limit."""
        step = self.step
        if step.profile:
            row = bisect_right(step.profile.time_s, self.elapsed_s + _TIME_SLACK_S) - 1
            return step.profile.current_a[row]
        if step.kind == "power":
            # A discharge never asks for more than its current at the cut-off.
            floor_v = step.until.voltage_v if self._falling else None
            return step.power_w / max(self.voltage_v, floor_v or 0.1)
        return step.current_a

    def next_change_s(self) -> float:
        """Seconds until the step's time is up or its profile moves on, which is when a sample is due at the latest."""
        due_s = math.inf if self._time_limit_s is None else self._time_limit_s
        if profile := self.step.profile:
            row = bisect_right(profile.time_s, self.elapsed_s + _TIME_SLACK_S)
            due_s = min(due_s, profile.time_s[min(row, len(profile.time_s) - 1)])
        return due_s - self.elapsed_s if due_s - self.elapsed_s > _TIME_SLACK_S else 0.0

    def charge_left_ah(self) -> float:
        limits = (self.step.until.charge_ah, self.step.nickel and self.step.nickel.limit_ah)
        return min((limit for limit in limits if limit), default=math.inf) - abs(self.charge_ah)

    def reaches_voltage(self, voltage_v: float) -> bool:
        end_v = self.step.until.voltage_v
        return end_v is not None and (voltage_v <= end_v if self._falling else voltage_v >= end_v)

    def update(
        self, interval_s: float, sample: Sample, moved_ah: float, *, steady: bool = True, holding: bool = True
    ) -> Ending | None:
        """Take the sample that ends an interval, and say why the step is over, if it is.

        `steady`: the sample is settled, and its current is as asked. `holding`: the source is at its voltage.
        """
        self.elapsed_s += interval_s
        self.charge_ah += moved_ah
        self.voltage_v = sample.voltage_v
        self._watch_for_spike()
        if self.reaches_voltage(sample.voltage_v):
            return "voltage"
        if self._tapered(sample.current_a, steady and holding):
            return "voltage" if self.step.voltage_v is None else "current"
        if self._nickel and steady and (ending := self._nickel.update(self.elapsed_s, sample, self.charge_ah)):
            return ending
        return self._time_or_charge()

    def _watch_for_spike(self) -> None:
        spike = self.step.spike
        if spike and self.voltage_v < spike.below_v:
            self._full_from_ah = self.charge_ah + spike.charge_ah

    def _tapered(self, current_a: float, holding: bool) -> bool:
        step, end_a = self.step, self.step.until.current_a
        if end_a is not None:
            end_a = max(end_a, min(self.least_end_a, 0.5 * step.current_a))
        elif step.holds_voltage and step.voltage_v is None:
            end_a = 0.9 * self.setpoint_a()  # a source that is a little low levels off before the step's voltage
        if end_a is None or current_a > end_a or not holding:
            self._tapered_since_s = None
            return False
        if self._tapered_since_s is None:
            self._tapered_since_s = self.elapsed_s
        hold_s = step.spike.patience_s if step.spike and self.charge_ah < self._full_from_ah else step.until.hold_s
        return self.elapsed_s - self._tapered_since_s + _TIME_SLACK_S >= max(hold_s, _LEAST_HOLD_S)

    def _time_or_charge(self) -> Ending | None:
        end_ah, nickel = self.step.until.charge_ah, self.step.nickel
        if end_ah is not None and abs(self.charge_ah) >= end_ah * (1 - 1e-9):
            return "charge"
        if nickel and self.charge_ah >= nickel.limit_ah * (1 - 1e-9):
            return "charge_limit"
        if self._time_limit_s is not None and self.elapsed_s + _TIME_SLACK_S >= self._time_limit_s:
            return "time"
        return None
