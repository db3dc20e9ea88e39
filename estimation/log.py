"""Measured data in memory, whatever file it came from."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Log:
    """Samples of one cell, as arrays of equal length.

    Time never decreases, though stamps may repeat. Current is positive while charging, and a row's current applies
    to the interval that ends at that row. Time, voltage and current are finite; a missing temperature is NaN.
    `counter_ah` is the tester's own net charge counter, where the file has one.
    """

    time_s: Floats
    voltage_v: Floats
    current_a: Floats
    temperature_c: Floats | None = None
    step: Ints | None = None
    cycle: Ints | None = None
    counter_ah: Floats | None = None
    unix_time_s: Floats | None = None

    def __len__(self) -> int:
        return len(self.time_s)

    def rows(self, which: slice | NDArray[Any]) -> "Log":
        """The rows picked by a slice, a mask or indices."""
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        return Log(**{name: values[which] for name, values in columns.items() if values is not None})

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0]) if len(self) else 0.0

    def intervals_s(self) -> Floats:
        """The length of the interval that ends at each row; zero for the first."""
        return np.diff(self.time_s, prepend=self.time_s[:1])

    def net_charge_ah(self) -> Floats:
        """Charge put in since the first row, at each row; it falls during a discharge."""
        return np.cumsum(self.intervals_s() * self.current_a) / 3600
