"""Steps, the stuff that every test is made of, and the rules that end them.

A procedure is a list of `Step` and `Repeat`. `unroll` lays it out flat, so that a place in a test is one integer, and
`StepProgress` follows one step from sample to sample.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from estimation.errors import InputError

Kind = Literal["rest", "current", "cccv", "power", "profile"]

Ending = Literal["time", "voltage", "current", "charge", "limit", "skipped"]
"""Why a step ended. `limit`: the load could not draw the current. `skipped`: by the operator."""

MAX_STEPS = 100_000
_TIME_SLACK_S = 1e-6  # sums of sample periods miss a round duration by a rounding error
_HOLDING_SHARE = 0.98  # of the held voltage; below it, a small current means a lead has come off


@dataclass(frozen=True)
class Until:
    """End conditions, of which the first one met ends the step. Current and charge are magnitudes.

    `voltage_v` is met by falling to it in a discharge or a profile, and by rising to it in a charge. `current_a` ends
    the constant-voltage phase, once the current has stayed at or below it for `hold_s`.
    """

    time_s: float | None = None
    voltage_v: float | None = None
    current_a: float | None = None
    charge_ah: float | None = None
    hold_s: float = 0.0


@dataclass(frozen=True)
class Spike:
    """A charge cannot be full until `charge_ah` has gone in since the voltage was last under `below_v`.

    A zinc-silver cell leaves its lower plateau with a spike that may touch the charging voltage and choke the current.
    A worn cell may have less than `charge_ah` left to take, so a current that stays low for `patience_s` does count.
    """

    below_v: float
    charge_ah: float
    patience_s: float = 3600.0


@dataclass(frozen=True)
class Profile:
    """`current_a[k]` flows from `time_s[k]` until `time_s[k + 1]`. Time starts at 0; the last stamp is the end."""

    time_s: tuple[float, ...]
    current_a: tuple[float, ...]
    file: str = ""

    @cached_property
    def range_a(self) -> tuple[float, float]:
        return min(self.current_a), max(self.current_a)

    @cached_property
    def mean_a(self) -> float:
        spans = zip(self.time_s, self.time_s[1:], self.current_a, strict=False)
        return sum((end - start) * current for start, end, current in spans) / self.time_s[-1]


@dataclass(frozen=True)
class Step:
    """One thing to do to a cell. Current and power are positive while charging.

    `cccv` charges at `current_a` up to `voltage_v` and then holds that voltage. `role` tells the analysis what the
    step is for. If the step ends on `voltage` or `limit`, the test leaves `leave` enclosing repeats, unless the step
    had moved `leave_below_ah` or more. With `ends_on_limit`, a load that cannot draw the current ends the step;
    without, that is a fault. `sample_s` overrides the procedure's sample period.
    """

    kind: Kind
    until: Until = Until()
    current_a: float = 0.0
    voltage_v: float | None = None
    power_w: float = 0.0
    profile: Profile | None = None
    role: str = ""
    sample_s: float | None = None
    leave: int = 0
    leave_below_ah: float | None = None
    ends_on_limit: bool = False
    spike: Spike | None = None

    @property
    def charges(self) -> bool:
        return self.current_a > 0 or self.power_w > 0 or bool(self.profile and self.profile.range_a[1] > 0)

    @property
    def discharges(self) -> bool:
        return self.current_a < 0 or self.power_w < 0 or bool(self.profile and self.profile.range_a[0] < 0)

    @property
    def time_limit_s(self) -> float | None:
        """When the step ends at the latest, if that is known; a profile also ends with its last stamp."""
        limits = (self.until.time_s, self.profile.time_s[-1] if self.profile else None)
        return min((limit for limit in limits if limit is not None), default=None)


@dataclass(frozen=True)
class Repeat:
    """Steps done `times` over. With `cycles`, each pass counts as a new cycle."""

    times: int
    steps: tuple["Step | Repeat", ...]
    cycles: bool = False


@dataclass(frozen=True)
class PlannedStep:
    """A step at its place in the unrolled test. Cycles count from 1."""

    index: int
    step: Step
    cycle: int
    leave_to: int

    def next_index(self, ending: Ending, charge_ah: float = 0.0) -> int:
        """Where the test goes on after this step has moved `charge_ah`; past the last step, the test is over."""
        spared = self.step.leave_below_ah is not None and abs(charge_ah) >= self.step.leave_below_ah
        return self.leave_to if ending in ("voltage", "limit") and not spared else self.index + 1


def count_steps(items: Sequence[Step | Repeat]) -> int:
    return sum(item.times * count_steps(item.steps) if isinstance(item, Repeat) else 1 for item in items)


def unroll(items: Sequence[Step | Repeat]) -> tuple[PlannedStep, ...]:
    """Every step in order, with the repeats written out. More than `MAX_STEPS` is an `InputError`."""
    if (count := count_steps(items)) > MAX_STEPS:
        raise InputError(f"This test has {count:,} steps, and the most is {MAX_STEPS:,}. Use fewer repeats.")
    planned: list[PlannedStep] = []
    cycle = 0

    def lay_out(items: Sequence[Step | Repeat], exits: tuple[int, ...]) -> None:
        nonlocal cycle
        for item in items:
            index = len(planned)
            if isinstance(item, Step):
                leave_to = exits[-min(item.leave, len(exits))] if item.leave else index + 1
                planned.append(PlannedStep(index, item, max(cycle, 1), leave_to))
                continue
            inner = (*exits, index + count_steps([item]))
            for _ in range(item.times):
                cycle += item.cycles
                lay_out(item.steps, inner)

    lay_out(items, (count,))
    return tuple(planned)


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
