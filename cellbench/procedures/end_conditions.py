"""Follows one step from sample to sample, and says when an end condition is met."""

from bisect import bisect_right

from cellbench.procedures.steps import Ending, Step

_TIME_SLACK_S = 1e-6  # sums of sample periods miss a round duration by a rounding error
_HOLDING_SHARE = 0.98  # of the held voltage; below it, a small current means a lead has come off


class StepProgress:
    """Follows one step: what current it wants now, and whether it is over.

    `voltage_v` is the last reading before the step. A resumed step is given the time and the signed charge that it
    had reached; time spent paused is not passed to `update`.
    """

    def __init__(self, step: Step, voltage_v: float, elapsed_s: float = 0.0, charge_ah: float = 0.0) -> None:
        self.step = step
        self.voltage_v = voltage_v
        self.elapsed_s = elapsed_s
        self.charge_ah = charge_ah
        self._time_limit_s = step.time_limit_s
        self._falling = step.discharges or step.kind == "profile"
        self._tapered_since_s: float | None = None
        self._full_from_ah = float("-inf")
        self._watch_for_spike()

    def already_over(self) -> Ending | None:
        """Ask before any current flows: a cell that is past the step's voltage is left alone."""
        held_v = self.step.voltage_v
        if self._voltage_reached() or (held_v is not None and self.voltage_v >= held_v):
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
        due_s = float("inf") if self._time_limit_s is None else self._time_limit_s
        if profile := self.step.profile:
            row = bisect_right(profile.time_s, self.elapsed_s + _TIME_SLACK_S)
            due_s = min(due_s, profile.time_s[min(row, len(profile.time_s) - 1)])
        return max(due_s - self.elapsed_s, 0.0)

    def update(self, interval_s: float, voltage_v: float, current_a: float) -> Ending | None:
        """Take the sample that ends an interval, and say why the step is over, if it is."""
        self.elapsed_s += interval_s
        self.charge_ah += current_a * interval_s / 3600
        self.voltage_v = voltage_v
        self._watch_for_spike()
        if self._voltage_reached():
            return "voltage"
        if self._tapered(current_a):
            return "current"
        return self._time_or_charge()

    def _watch_for_spike(self) -> None:
        spike = self.step.spike
        if spike and self.voltage_v < spike.below_v:
            self._full_from_ah = self.charge_ah + spike.charge_ah

    def _voltage_reached(self) -> bool:
        end_v = self.step.until.voltage_v
        if end_v is None:
            return False
        return self.voltage_v <= end_v if self._falling else self.voltage_v >= end_v

    def _tapered(self, current_a: float) -> bool:
        until = self.step.until
        holding = self.voltage_v >= _HOLDING_SHARE * (self.step.voltage_v or 0.0)
        if until.current_a is None or abs(current_a) > until.current_a or not holding:
            self._tapered_since_s = None
            return False
        if self._tapered_since_s is None:
            self._tapered_since_s = self.elapsed_s
        spike = self.step.spike
        hold_s = spike.patience_s if spike and self.charge_ah < self._full_from_ah else until.hold_s
        return self.elapsed_s - self._tapered_since_s + _TIME_SLACK_S >= hold_s

    def _time_or_charge(self) -> Ending | None:
        end_ah = self.step.until.charge_ah
        if end_ah is not None and abs(self.charge_ah) >= end_ah * (1 - 1e-9):
            return "charge"
        if self._time_limit_s is not None and self.elapsed_s + _TIME_SLACK_S >= self._time_limit_s:
            return "time"
        return None
