"""SOC for a cell type without a model: counted charge, from a given start or from the first full or empty."""

import math

import numpy as np

from estimation.log import Floats


def counting_std(start_std: Floats, moved: Floats, hours: Floats) -> Floats:
    """The standard deviation of a counted SOC: 2 % of the charge moved, and a sensor offset of a thousandth of a C."""
    return np.sqrt(start_std**2 + (0.02 * moved) ** 2 + (0.001 * hours) ** 2)


class ChargeCounter:
    """With `anchored`, the count is set to 1 where a charge tapers at the upper limit, and to 0 at the lower.

    A current beyond `max_a` is replaced by the last good one.
    """

    def __init__(
        self,
        capacity_ah: float,
        min_voltage_v: float,
        max_voltage_v: float,
        max_a: float,
        start_soc: float | None,
        anchored: bool,
    ) -> None:
        self._capacity_ah, self._anchored = capacity_ah, anchored or start_soc is None
        margin_v = 0.01 * (max_voltage_v - min_voltage_v)
        self._empty_v, self._full_v = min_voltage_v + margin_v, max_voltage_v - margin_v
        self._from_soc, self._from_std = math.nan if start_soc is None else start_soc, 0.0
        self._moved, self._hours, self._time_s = 0.0, 0.0, math.nan
        self._max_a, self._rate = max_a, 0.0

    def run(self, samples: Floats) -> Floats:
        """From the rows of `Tracker.run` to rows of SOC and its deviation; NaN until known."""
        rows = []
        for time_s, volts, amps, _, counted_ah in samples.tolist():
            hours = (time_s - self._time_s) / 3600 if time_s > self._time_s else 0.0
            rate = self._rate = amps / self._capacity_ah if abs(amps) <= self._max_a else self._rate
            moved = counted_ah / self._capacity_ah if abs(counted_ah) <= self._max_a * hours else rate * hours
            self._time_s, self._hours, self._moved = time_s, self._hours + hours, self._moved + moved
            full = volts >= self._full_v and 0 <= rate <= 0.1
            if self._anchored and (full or (0.5 * self._empty_v < volts <= self._empty_v and -1.1 <= rate <= 0)):
                self._from_soc, self._from_std = float(full), 0.01 + 0.04 * abs(rate)
                self._moved = self._hours = 0.0
            rows.append((self._from_soc + self._moved, self._from_std, self._moved, self._hours))
        soc, *terms = np.array(rows).T
        std = np.where(np.isnan(soc), np.nan, counting_std(*terms))
        return np.column_stack([np.clip(soc, 0, 1) if self._anchored else soc, std])
