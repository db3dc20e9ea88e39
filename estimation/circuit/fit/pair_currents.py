"""The currents through the RC pairs' resistors, for any time constant, without filtering the logs anew for each."""

import math

import numpy as np
from scipy.linalg.lapack import dtbtrs

from estimation.circuit.fit.segments import Segment
from estimation.log import Floats, Ints

_SPACING = 0.3
"""Between the logarithms of the time constants that are filtered. The error between them is under 0.02 % of a step."""
_CUBIC = np.linalg.inv(np.vander(np.arange(-1.0, 3.0), increasing=True))


def low_pass(dt_s: Floats, current_a: Floats, tau_s: float) -> Floats:
    """The current through an RC pair's resistor. The recurrence is solved as the bidiagonal system that it is."""
    kept = np.exp(-dt_s / tau_s)
    band = np.empty((2, len(kept)), order="F")
    band[0], band[1] = 1.0, -np.roll(kept, -1)
    # The tiny current keeps a long rest clear of subnormal numbers, which are very slow.
    return dtbtrs(band, (1 - kept) * (current_a - 1e-30), uplo="L", diag="U")[0]


class PairCurrents:
    """At the picked rows of the segments, interpolated between time constants that are each filtered once."""

    def __init__(self, segments: list[Segment], picks: list[Ints]) -> None:
        self._parts = list(zip(segments, picks, strict=True))
        self._filtered: dict[int, Floats] = {}

    def exact(self, tau_s: float) -> Floats:
        return np.concatenate([low_pass(each.dt_s, each.current_a, tau_s)[rows] for each, rows in self._parts])

    def at(self, tau_s: float) -> Floats:
        below, x = divmod(math.log(tau_s) / _SPACING, 1.0)
        return np.array([1, x, x**2, x**3]) @ _CUBIC @ self._around(int(below))

    def by_log_tau(self, tau_s: float) -> Floats:
        below, x = divmod(math.log(tau_s) / _SPACING, 1.0)
        return np.array([0, 1, 2 * x, 3 * x**2]) / _SPACING @ _CUBIC @ self._around(int(below))

    def _around(self, below: int) -> Floats:
        knots = range(below - 1, below + 3)
        for knot in knots:
            if knot not in self._filtered:
                self._filtered[knot] = self.exact(math.exp(knot * _SPACING))
        return np.array([self._filtered[knot] for knot in knots])
