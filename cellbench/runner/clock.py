"""The runner's two clocks: the real one for hardware, and a virtual one for the simulated bench."""

import math
import sys
import time
from typing import Protocol

LONGEST_SLEEP_S = 0.05
"""A wait returns at least this often, so that a stop is seen at once whatever the sampling interval."""


def _steady_s() -> float:
    """Seconds that ignore changes of the wall clock but go on while the PC sleeps, so that a sleep shows as a gap."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    elif sys.platform == "darwin":  # noqa: RET505 (mypy skips the other platforms' branches only in this form)
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    else:
        return time.perf_counter()


class Clock(Protocol):
    real: bool
    paused: bool

    def now(self) -> float:
        """Seconds from an arbitrary origin."""

    def wait(self, deadline_s: float) -> bool:
        """Wait towards a time, for `LONGEST_SLEEP_S` of real time at most. True once it has come."""


class RealClock:
    real = True
    paused = False

    def now(self) -> float:
        return _steady_s()

    def wait(self, deadline_s: float) -> bool:
        left_s = deadline_s - _steady_s()
        if left_s > 0:
            time.sleep(min(left_s, LONGEST_SLEEP_S))
        return left_s <= LONGEST_SLEEP_S


class VirtualClock:
    """Time that moves only while the runner waits, so a simulated run gives the same samples at any speed.

    `speed` is cell seconds per real second, and may be changed at any moment; infinity is as fast as the PC can.
    A paused run passes in real time, or it would fill the disk with samples of a rest.
    """

    real = False
    paused = False

    def __init__(self, speed: float = math.inf) -> None:
        self.speed = speed
        self._now_s = 0.0
        self._paced_until = time.perf_counter()

    def now(self) -> float:
        return self._now_s

    def wait(self, deadline_s: float) -> bool:
        speed = 1.0 if self.paused else self.speed
        reached_s = max(self._now_s, min(deadline_s, self._now_s + LONGEST_SLEEP_S * speed))
        if speed < math.inf:
            real_s = time.perf_counter()
            # Time lost to a busy PC is made up only briefly, or the plots would lurch.
            self._paced_until = max(self._paced_until, real_s - 0.2) + (reached_s - self._now_s) / speed
            if self._paced_until - real_s > 0.002:
                time.sleep(self._paced_until - real_s)
        self._now_s = reached_s
        return reached_s >= deadline_s
