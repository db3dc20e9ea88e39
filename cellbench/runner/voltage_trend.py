"""The course of the voltage since the last change of current: when the change showed, and what may come next.

An instrument repeats its last reading until it refreshes, so only a reading that differs from the one before is fresh.
"""

import math
from collections import deque
from itertools import pairwise

import numpy as np

from estimation.log import Sample

NOISE_V = 0.002
"""The most by which sound readings of a steady voltage differ."""

_LONGEST_LAGS = 2.5  # how long to wait for a change that does not show, in stated lags
_SMEAR_S = 0.35  # a meter averages, so a change may take two readings to show in full


class VoltageTrend:
    """Give it accepted readings only. `lag_s` and `ohms` are those of the last change that showed."""

    def __init__(self) -> None:
        self.lag_s = 0.0
        self.ohms: float | None = None
        self.jump_v = 0.0
        self._fresh: deque[tuple[float, float]] = deque(maxlen=128)
        self._changed_s, self._change_a, self._max_lag_s = -math.inf, 0.0, 0.0
        self._before_v = math.nan
        self._refresh_s = math.inf
        self._waiting = False

    def expect_change(self, time_s: float, change_a: float, max_lag_s: float) -> None:
        self._changed_s, self._change_a, self._max_lag_s = time_s, change_a, max_lag_s
        self._waiting, self._before_v = bool(self._fresh), self.voltage_v

    def forget(self) -> None:
        """After a gap or a jump, the earlier readings say nothing of the next."""
        self._fresh.clear()
        self._waiting, self.jump_v = False, 0.0

    def add(self, sample: Sample) -> None:
        time_s, voltage_v = sample.time_s, sample.voltage_v
        fresh = voltage_v != self.voltage_v
        if fresh and self._fresh:
            self._refresh_s = min(self._refresh_s, time_s - self._fresh[-1][0])
        if self._waiting and self._has_shown(time_s, voltage_v):
            self._fresh.clear()
            self._waiting, fresh = False, True
        if fresh:
            self._fresh.append((time_s, voltage_v))

    @property
    def voltage_v(self) -> float:
        return self._fresh[-1][1] if self._fresh else math.nan

    @property
    def fresh_s(self) -> float:
        return self._fresh[-1][0] if self._fresh else -math.inf

    @property
    def settled(self) -> bool:
        """Whether the readings are those of the present current."""
        return not self._waiting

    @property
    def established(self) -> bool:
        return not self._waiting and len(self._fresh) > 1

    @property
    def confirmed(self) -> bool:
        """Whether there are enough readings of the present current for an odd one to have shown."""
        return not self._waiting and len(self._fresh) > 2

    @property
    def slope_v_per_s(self) -> float:
        """A magnitude: the steepest between the last few fresh readings."""
        last = [self._fresh[k] for k in range(-min(len(self._fresh), 4), 0)]
        return max((abs(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(last) if b[0] > a[0]), default=0.0)

    def is_stale(self, time_s: float) -> bool:
        """Whether a reading may still be that of the current before."""
        return self._waiting and time_s - self._changed_s < self._max_lag_s

    def voltage_at(self, time_s: float) -> float:
        return float(np.interp(time_s, *np.transpose(self._fresh)))

    def explains(self, sample: Sample, slack_v: float, critical: bool) -> bool:
        """Whether the reading follows from those before. A `critical` one needs evidence, not just no objection."""
        if not self._fresh:
            return not critical
        change_v, since_s = sample.voltage_v - self.voltage_v, sample.time_s - self.fresh_s
        if abs(change_v) <= slack_v + 3 * self.slope_v_per_s * since_s:
            return True
        if self._waiting and self.ohms is None:
            return not critical and change_v * self._change_a > 0
        if self._waiting and self.ohms is not None:
            expected_v = self.ohms * self._change_a
            if critical:
                return abs(change_v - expected_v) <= slack_v + 0.25 * abs(expected_v)
            return change_v * expected_v > 0 and abs(change_v) <= slack_v + 2 * abs(expected_v)
        if len(self._fresh) > 1 or critical or change_v * self.jump_v < 0:
            return False
        return abs(change_v) <= abs(self.jump_v) * (1 if since_s <= _SMEAR_S else 0.5)

    def turns_back(self, sample: Sample) -> bool:
        """Whether the voltage moves against the last change of current, as after an odd reading that went unnoticed."""
        return self.settled and math.copysign(1.0, self._change_a) * (self.voltage_v - sample.voltage_v) > 1.5 * NOISE_V

    def could_fall_to(self, voltage_v: float, time_s: float) -> bool:
        """Whether the cell may by now have got there, unseen."""
        fall_v = 3 * self.slope_v_per_s * (time_s - self.fresh_s + self._max_lag_s)
        if not self.established:
            fall_v += 3 * (self.ohms or 0.0) * max(-self._change_a, 0.0)
        return self.voltage_v - fall_v <= voltage_v

    def _has_shown(self, time_s: float, voltage_v: float) -> bool:
        since_s, sign = time_s - self._changed_s, math.copysign(1.0, self._change_a)
        least_v = max(0.75 * NOISE_V, 0.3 * (self.ohms or 0.0) * abs(self._change_a))
        drift_v = 2 * self.slope_v_per_s * (time_s - self.fresh_s)
        if sign * (voltage_v - self.voltage_v) > max(least_v, drift_v):
            self.jump_v = voltage_v - self.voltage_v
            self.ohms = self.jump_v / self._change_a
            # A reading that is repeated between refreshes is late, but it was up to date when it was new.
            self.lag_s = max(since_s - self._refresh_s, 0.0)
            return True
        self.jump_v = 0.0
        moved = sign * (voltage_v - self._before_v) > least_v
        return since_s >= self._max_lag_s * (1 if moved else _LONGEST_LAGS)
