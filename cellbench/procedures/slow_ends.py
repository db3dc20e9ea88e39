"""The ends that take several readings to show: a temperature that is reached, and a cell that has settled."""

import math
from collections import deque
from statistics import fmean

from estimation.log import Sample

SETTLED_OVER_S = 300.0
SETTLED_C = 0.2

_BLOCK_S = 60.0
_WATCH_S, _CONFIRM_S = 5.0, 1.0  # between readings
_LEAST_READINGS = 4


class TemperatureEnd:
    """Met once four readings in a row, over 3 s or more, have reached `end_c`."""

    def __init__(self, end_c: float, rising: bool) -> None:
        self._end_c, self._sign = end_c, 1 if rising else -1
        self._count, self._since_s = 0, math.inf

    @property
    def poll_s(self) -> float:
        return _CONFIRM_S if self._count else _WATCH_S

    def is_met(self, time_s: float, sample: Sample) -> bool:
        reached = sample.temperature_c is not None and self._sign * (sample.temperature_c - self._end_c) >= 0
        self._count, self._since_s = (self._count + 1, min(self._since_s, time_s)) if reached else (0, math.inf)
        return self._count >= _LEAST_READINGS and time_s - self._since_s >= (_LEAST_READINGS - 1.1) * _CONFIRM_S


class SettledEnd:
    """Met once the means of each minute have stayed within `within_v`, and `SETTLED_C`, for `SETTLED_OVER_S`."""

    poll_s = _WATCH_S

    def __init__(self, within_v: float) -> None:
        self._within_v = within_v
        self._block: list[Sample] = []
        self._from_s = math.inf
        self._means: deque[tuple[float, float]] = deque(maxlen=round(SETTLED_OVER_S / _BLOCK_S) + 1)

    def is_met(self, time_s: float, sample: Sample) -> bool:
        block = self._block
        block.append(sample)
        self._from_s = min(self._from_s, time_s)
        if time_s - self._from_s < _BLOCK_S - 1e-6:
            return False
        self._means.append((_mean([s.voltage_v for s in block]), _mean([s.temperature_c or 0.0 for s in block])))
        self._block, self._from_s = [], time_s
        span_v, span_c = (max(values) - min(values) for values in zip(*self._means, strict=True))
        return len(self._means) == self._means.maxlen and span_v <= self._within_v and span_c <= SETTLED_C


def _mean(values: list[float]) -> float:
    """Of the middle half, which leaves out odd readings."""
    cut = len(values) // 4
    return fmean(sorted(values)[cut : len(values) - cut])
