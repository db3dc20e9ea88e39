"""A cell's capacity checks, and the features of the intervals between them (Liu et al. 2024, section 1.2)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from estimation.log import Floats

TIME = "Time so far / h"
THROUGHPUT = "Throughput so far / full cycles"
INTERVAL = "Time between checks / h"
INTERVAL_THROUGHPUT = "Throughput between checks / full cycles"
OWN_FEATURES = (TIME, THROUGHPUT, INTERVAL, INTERVAL_THROUGHPUT)

OUTLIER = 0.1
OUTLIER_WINDOW = 5
MAX_RECOVERY = 0.15


@dataclass(frozen=True, eq=False)
class Checks:
    """One cell's rows in order of time. Time and throughput are cumulative; a capacity that is not known is NaN.

    `usage` holds further columns by label, each row describing the interval that ends at it. Cells of one `group` were
    used alike, and are left out together when a model is tested.
    """

    cell: str
    elapsed_h: Floats
    throughput_ah: Floats
    capacity_ah: Floats
    usage: Mapping[str, Floats] = field(default_factory=dict)
    group: str = ""

    def __len__(self) -> int:
        return len(self.elapsed_h)

    def features(self, first_ah: float) -> dict[str, Floats]:
        """Every candidate input, for the interval that ends at each row. Ages are taken at the interval's middle."""
        hours, cycles = self.elapsed_h - self.elapsed_h[0], (self.throughput_ah - self.throughput_ah[0]) / first_ah
        more_hours, more_cycles = np.diff(hours, prepend=0.0), np.diff(cycles, prepend=0.0)
        own = (hours - more_hours / 2, cycles - more_cycles / 2, more_hours, more_cycles)
        return dict(zip(OWN_FEATURES, own, strict=True)) | {
            name: _forward_filled(column) for name, column in self.usage.items()
        }

    def trusted_rows(self, end: int | None = None) -> NDArray[np.intp]:
        """The rows before `end` that have a capacity, without outliers.

        An outlier lies 10 % from its neighbours' median, or far below what the cell gave later: capacity does not come
        back by that much, so such a check was cut short or made in the cold.
        """
        rows = np.flatnonzero(self.capacity_ah[:end] > 0)
        if len(rows) < 3:
            return rows
        values = self.capacity_ah[rows]
        # The median leaves a steady fall alone, however steep. At the last row only a rise shows an outlier.
        usual = np.median(sliding_window_view(np.pad(values, OUTLIER_WINDOW // 2, "edge"), OUTLIER_WINDOW), axis=1)
        usual[-1] = min(usual[-1], np.median(values[-OUTLIER_WINDOW:]))
        later = np.maximum.accumulate(usual[::-1])[::-1]
        kept = rows[(np.abs(values / usual - 1) <= OUTLIER) & (values >= (1 - MAX_RECOVERY) * later)]
        return kept if len(kept) else rows

    def exposure(self, per: str, first_ah: float) -> Floats:
        """The running total of what fade is counted `per`: `throughput` (full cycles), `time` (h) or `check`."""
        if per == "check":
            return np.arange(len(self), dtype=float)
        total = self.elapsed_h if per == "time" else self.throughput_ah / first_ah
        return total - total[0]


def continued(checks: Checks, steps: int) -> Checks:
    """The checks, then empty rows in which the use goes on as in the later half so far."""
    start = (len(checks) - 1) // 2
    ahead = np.arange(1, steps + 1) / (len(checks) - 1 - start)
    elapsed_h, throughput_ah = (
        np.r_[total, total[-1] + ahead * (total[-1] - total[start])]
        for total in (checks.elapsed_h, checks.throughput_ah)
    )
    usual = {name: np.median(_forward_filled(column)[start + 1 :]) for name, column in checks.usage.items()}
    usage = {name: np.r_[column, np.full(steps, usual[name])] for name, column in checks.usage.items()}
    return Checks(checks.cell, elapsed_h, throughput_ah, np.r_[checks.capacity_ah, np.full(steps, np.nan)], usage)


def _forward_filled(column: Floats) -> Floats:
    return column[np.maximum.accumulate(np.where(np.isnan(column), 0, np.arange(len(column))))]
