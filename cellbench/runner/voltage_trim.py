"""Lowering a source's setting until it reads the charging voltage. It is never raised: the reading may be low."""

import math

from cellbench.runner.voltage_trend import NOISE_V
from estimation.log import Sample


class VoltageTrim:
    """`volts` is what to take off the setting: at most `most_v`, the error that a sound source may have."""

    def __init__(self, most_v: float) -> None:
        self.volts = 0.0
        self._most_v = most_v
        self._high_since_s, self._least_v = math.inf, math.inf

    def update(self, sample: Sample, target_v: float, lag_s: float) -> None:
        """Only what every reading has shown for longer than the lag is trimmed, so that an odd one changes nothing."""
        excess_v = sample.voltage_v - target_v
        self._high_since_s, self._least_v = min(self._high_since_s, sample.time_s), min(self._least_v, excess_v)
        if excess_v > NOISE_V and sample.time_s - self._high_since_s <= lag_s:
            return
        self.lower(self._least_v if excess_v > NOISE_V else 0.0)

    def lower(self, excess_v: float) -> bool:
        """False if a sound source cannot be that far off."""
        self._high_since_s, self._least_v = math.inf, math.inf
        wanted_v = round(self.volts + excess_v, 3)
        self.volts = min(wanted_v, round(self._most_v, 3))
        return wanted_v <= self._most_v + NOISE_V
