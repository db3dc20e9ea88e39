"""How an instrument that works differs from an exact one: it lags, and is off within its data sheet."""

import random
from dataclasses import dataclass

from instruments.interfaces import Accuracy, Tolerance


@dataclass(frozen=True)
class Lag:
    """A reading is made every `refresh_s` and repeated in between. It shows the value of `delay_s` before that."""

    delay_s: float = 0.0
    refresh_s: float = 0.0


@dataclass(frozen=True)
class Deviation:
    """An error of calibration, in V or A. A `gain` of 0.001 is 0.1 % too much."""

    offset: float = 0.0
    gain: float = 0.0

    def applied_to(self, value: float) -> float:
        return value + self.gain * value + self.offset

    def scaled(self, wide: Tolerance, narrow: Tolerance) -> "Deviation":
        """The same share of a narrower tolerance."""
        return Deviation(self.offset * narrow.offset / wide.offset, self.gain * narrow.share / wide.share)


@dataclass(frozen=True)
class Flaws:
    """One instrument's; the default is exact.

    Those of a current hold on the highest range, and shrink on the lower ones as the data sheet's do. They apply to
    its magnitude, except in a source meter's reading. A load's `set_v` moves Von; its stop voltage goes by `read_v`.
    """

    voltage_lag: Lag = Lag()
    current_lag: Lag = Lag()
    read_v: Deviation = Deviation()
    read_a: Deviation = Deviation()
    set_v: Deviation = Deviation()
    set_a: Deviation = Deviation()
    off_a: float = 0.0  # what a load shows while it is off


def draw_flaws(sheet: Accuracy, longest_lag_s: float, generator: random.Random, *, to_edge: bool = False) -> Flaws:
    """Those of a typical unit, well inside its data sheet, or with `to_edge` of any unit that meets it."""
    reach, least_lag, most_lag = (0.97, 0.0, 0.99) if to_edge else (0.2, 0.25, 0.8)

    def between(low: float, high: float) -> float:
        return low + (high - low) * generator.betavariate(0.5, 0.5)  # most often near either end

    def lag() -> Lag:
        total_s = between(least_lag, most_lag) * longest_lag_s
        refresh_s = total_s * (between(0.0, 1.0) if to_edge else generator.uniform(0.2, 0.5))
        return Lag(total_s - refresh_s, refresh_s)

    def deviation(tolerance: Tolerance) -> Deviation:
        return Deviation(between(-reach, reach) * tolerance.offset, between(-reach, reach) * tolerance.share)

    read_v, read_a, set_v, set_a = map(deviation, (sheet.read_v, sheet.read_a, sheet.set_v, sheet.set_a))
    return Flaws(lag(), lag(), read_v, read_a, set_v, set_a, off_a=between(0.0, reach) * sheet.read_a.offset)
