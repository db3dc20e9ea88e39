"""The charge that a cell recovers in waits near the end of a discharge, and so gives beyond its capacity.

Under current the electrode's surface runs ahead of its bulk, and in a wait it catches up. That gain fades again over
some tens of minutes of current, so only late waits count.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimation.log import Floats, Ints

LATE_SHARE = 0.15
"""The last part of a discharge. Before it, a rebound of the voltage is no measure of the charge gained."""

_MEMORY_S = 5400.0  # of current: by then a wait has been forgotten
_NEGLIGIBLE = 0.0005  # of the discharge
_ABOVE_V = 0.002
_FITTED_FROM = 0.5
_NOISE_V, _SHAPE_ERROR = 3e-4, 0.01
_QUICK_S = 200.0  # longer than the time constant of a rebound of the voltage
_EXACT_FIT, _WORST_FIT = 0.4, 3.0  # the misfit, in units of the expected spread
# Of the estimate. On cells that recover in another way, or whose knees differ, its error grows with the misfit.
_LEAST_ERROR, _ERROR_PER_MISFIT = 0.1, 0.25
_FLOOR_ERROR = 0.002  # of the discharge: one wait just before the end leaves little curve to fit


@dataclass(frozen=True, eq=False)
class Curve:
    """The rows of one constant-current discharge, from its start to its cut-off, that had the current.

    `drawn_ah` is the charge up to each. `waits` are the rows that a wait follows, and `waited_s` the waits' lengths.
    """

    drawn_ah: Floats
    voltage_v: Floats
    current_a: float
    waits: Ints
    waited_s: Floats

    @property
    def total_ah(self) -> float:
        return float(self.drawn_ah[-1])


@dataclass(frozen=True)
class Recovery:
    """Without its waits the cell would have given `estimate_ah` less; at least `least_ah`, and at most `most_ah`."""

    estimate_ah: float
    least_ah: float
    most_ah: float


def is_undisturbed(curve: Curve) -> bool:
    memory_ah = max(_MEMORY_S * curve.current_a / 3600, LATE_SHARE * curve.total_ah)
    return _rebound_ah(curve, memory_ah) <= _NEGLIGIBLE * curve.total_ah


def _rebound_ah(curve: Curve, last_ah: float) -> float:
    """What it gave after each wait in its `last_ah`, until its voltage was back where it had been."""
    gained = np.zeros(len(curve.drawn_ah), bool)
    for row in curve.waits[curve.drawn_ah[curve.waits] > curve.total_ah - last_ah]:
        above = curve.voltage_v[row + 1 :] > curve.voltage_v[row] + _ABOVE_V
        if rows := int(np.logical_and.accumulate(above).sum()):
            gained[row + 1 : row + rows + 2] = True  # with the interval in which it came back
    return float(np.diff(curve.drawn_ah, prepend=0.0) @ gained)


def recovery_of(curve: Curve, reference: Curve | None) -> Recovery:
    """`reference` is a like cell's undisturbed discharge at that current. Without one there is only a bound."""
    gain_ah, misfit = _fit(curve, reference) if reference else (0.0, math.inf)
    if not misfit < _WORST_FIT:
        return Recovery(0.0, 0.0, _rebound_ah(curve, LATE_SHARE * curve.total_ah))
    share = _LEAST_ERROR + _ERROR_PER_MISFIT * max(misfit - _EXACT_FIT, 0.0)
    error_ah = max(share * gain_ah, _FLOOR_ERROR * curve.total_ah)
    return Recovery(gain_ah, max(gain_ah - error_ah, 0.0), gain_ah + error_ah)


def _fit(curve: Curve, reference: Curve) -> tuple[float, float]:
    """The gain in Ah, and the misfit.

    The curve is taken as the reference's, stretched and shifted, with a slow gain of charge and a quick one of voltage.
    """
    from scipy.optimize import least_squares  # slow to import

    rows = curve.drawn_ah > _FITTED_FROM * curve.total_ah
    if rows.sum() < 20 or len(reference.drawn_ah) < 40:
        return 0.0, math.inf
    share, volts = curve.drawn_ah[rows] / curve.total_ah, curve.voltage_v[rows]
    lasted_s = 3600 * curve.total_ah / curve.current_a
    known_share, known_v = _extended(reference)
    spread_v = _NOISE_V + _SHAPE_ERROR * np.abs(volts[0] - volts)

    def gain(values: Floats) -> Floats:
        return values[2] * _relaxed(curve, share, lasted_s, math.exp(values[3]))

    def misses(values: Floats) -> Floats:
        stretch, offset_v, _, _, quick_v, log_quick_s = values
        expected_v = np.interp(stretch * (share - gain(values)), known_share, known_v) + offset_v
        return (expected_v + quick_v * _relaxed(curve, share, lasted_s, math.exp(log_quick_s)) - volts) / spread_v

    start = [1.0, 0.0, 0.01, math.log(1000.0), 0.01, math.log(50.0)]
    lowest = [0.7, -0.2, 0.0, math.log(300.0), 0.0, math.log(5.0)]
    highest = [1.4, 0.2, 0.3, math.log(7200.0), 0.5, math.log(300.0)]
    found = least_squares(
        misses, start, bounds=(lowest, highest), x_scale=[0.01, 0.01, 0.01, 0.3, 0.01, 0.3], max_nfev=60
    )
    return float(gain(found.x)[-1]) * curve.total_ah, math.sqrt(np.mean(found.fun**2))


def _extended(reference: Curve) -> tuple[Floats, Floats]:
    """Without the rebounds after its own waits. Its last slope is carried on, so that a fit finds its way back."""
    from scipy.interpolate import PchipInterpolator

    share = reference.drawn_ah / reference.total_ah
    lasted_s = 3600 * reference.total_ah / reference.current_a
    steady = (_relaxed(reference, share, lasted_s, _QUICK_S) < 0.01) & (np.diff(share, prepend=-1.0) > 0)
    steady[-1] = share[-1] > share[-2]
    fine = np.linspace(0.0, 1.0, 10_001)
    share, volts = fine, PchipInterpolator(share[steady], reference.voltage_v[steady])(fine)
    slope = (volts[-1] - volts[-3]) / max(share[-1] - share[-3], 1e-9)
    return np.append(share, 1.5), np.append(volts, volts[-1] + 0.5 * slope)


def _relaxed(curve: Curve, share: Floats, lasted_s: float, time_constant_s: float) -> Floats:
    """How far a first-order process stands from its state under steady current towards that at rest, from 0 to 1."""
    relaxed, level, since = np.zeros(len(share)), 0.0, 0.0
    for at, waited_s in zip(curve.drawn_ah[curve.waits] / curve.total_ah, curve.waited_s, strict=True):
        level *= math.exp(-(at - since) * lasted_s / time_constant_s)
        level, since = 1 - (1 - level) * math.exp(-waited_s / time_constant_s), at
        later = share > at
        relaxed[later] = level * np.exp(-(share[later] - at) * lasted_s / time_constant_s)
    return relaxed
