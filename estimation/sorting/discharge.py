"""Finding a log's last full discharge, and the figures of it that sorting compares."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from estimation.errors import InputError
from estimation.half_cycles import find_half_cycles
from estimation.log import NET_CHARGE, Floats, Ints, Log
from estimation.recovery import LATE_SHARE

CURVE_POINTS = 400
SHARES = (np.arange(CURVE_POINTS) + 0.5) / CURVE_POINTS
"""The shares of a discharge's length that its curve's points stand for."""

END_TOLERANCE = 0.15
"""How far above the cut-off a full discharge's last sample may lie, as a share of the type's voltage window."""

_MATCHED_SHARES = np.linspace(0.025, 0.95, 38)  # takes in the knee, where wear shows first, but not the cut-off
_WINDOW = np.linspace(-0.005, 0.005, 5)
_LONGEST_RESISTANCE_DELAY_S = 35.0


@dataclass(frozen=True, eq=False)
class Discharge:
    """One constant-current discharge, its pauses taken out. `voltage_v` holds means over equal shares of its time.

    `current_a` is a magnitude. `resistance_ohm` is the drop at the first sample after a rest, and `temperature_c` is
    taken at the start; either is NaN where the log does not give it. `upper_s` and `lower_s` are the times of falling
    through the plateau voltages. `noise_v` is the scatter left in a voltage averaged over 1 % of the discharge.
    """

    voltage_v: Floats
    duration_s: float
    capacity_ah: float
    current_a: float
    end_v: float
    upper_s: float = math.nan
    lower_s: float = math.nan
    resistance_ohm: float = math.nan
    temperature_c: float = math.nan
    noise_v: float = 0.0
    after_charge: bool = False

    @property
    def time_s(self) -> Floats:
        return SHARES * self.duration_s


def last_full_discharge(
    log: Log,
    capacity_ah: float,
    window_v: float,
    upper_v: float | None = None,
    lower_v: float | None = None,
    recovered_ah: Mapping[int, float] | None = None,
) -> Discharge:
    """The last discharge that went about as deep as any in the log; `InputError` says why there is none.

    `capacity_ah` and `window_v` (from empty to full) are the cell type's, and only set the scale. `recovered_ah` is
    what the cell gained in pauses, by step, and is taken out with them.
    """
    phases = _discharge_phases(log, capacity_ah)
    if not phases:
        raise InputError("it holds no discharge")
    ends_v = np.array([log.voltage_v[rows[-1]] for rows, _ in phases])
    last = np.flatnonzero(ends_v <= ends_v.min() + END_TOLERANCE * window_v)[-1]
    rows, after_charge = phases[last]
    if not after_charge and last < len(phases) - 1:
        # The only deep discharge emptied the cell as it came; the one that counts was cut short.
        raise InputError(f"its last discharge stops at {ends_v[-1]:.3f} V")
    steps_s = _steps_s(log, rows)
    amps, volts = -log.current_a[rows], log.voltage_v[rows]
    time_s = np.cumsum(steps_s)
    if len(rows) < 5 or time_s[-1] <= 0:
        raise InputError("its discharge has too few samples")
    current_a = float(amps @ steps_s / time_s[-1])
    if steps_s[np.abs(amps / current_a - 1) < 0.1].sum() < 0.7 * time_s[-1]:
        raise InputError("its discharge is not at constant current")
    volts = _without_rebounds(rows, volts)
    if recovered_ah and log.step is not None and (gained_ah := recovered_ah.get(int(log.step[rows[-1]]))):
        time_s = _without_gain(rows, time_s, 3600 * gained_ah / current_a)
    return Discharge(
        voltage_v=_means_over_shares(time_s, volts),
        duration_s=float(time_s[-1]),
        capacity_ah=current_a * float(time_s[-1]) / 3600,
        current_a=current_a,
        end_v=float(volts[-1]),
        upper_s=math.nan if upper_v is None else _time_above(time_s, volts, upper_v),
        lower_s=float(time_s[-1]) if lower_v is None else _time_above(time_s, volts, lower_v),
        resistance_ohm=_step_resistance(log, rows[0], current_a),
        temperature_c=math.nan if log.temperature_c is None else float(log.temperature_c[rows[0]]),
        noise_v=float(np.median(np.abs(np.diff(volts, 2))) / 1.65 / math.sqrt(max(len(rows) / 100, 1))),
        after_charge=after_charge,
    )


def voltages_at(discharges: Sequence[Discharge], shares: Floats) -> Floats:
    """A row per discharge: its voltage about each share of its length (one row for all, or a row each)."""
    curves = np.array([discharge.voltage_v for discharge in discharges])
    total = np.zeros((len(curves), shares.shape[-1]))
    rows = np.arange(len(curves))[:, None]
    for shift in _WINDOW:
        place = np.clip((shares + shift) * CURVE_POINTS - 0.5, 0, CURVE_POINTS - 1)
        left = np.minimum(place.astype(int), CURVE_POINTS - 2)
        total += curves[rows, left] * (1 + left - place) + curves[rows, left + 1] * (place - left)
    return total / len(_WINDOW)


def shapes_v(discharges: Sequence[Discharge]) -> Floats:
    """The curves from 2.5 to 95 % of each one's own length, which is how screening and matching compare them."""
    return voltages_at(discharges, _MATCHED_SHARES)


def _discharge_phases(log: Log, capacity_ah: float) -> list[tuple[Ints, bool]]:
    """The rows of each discharge between two charges, and whether a charge came before it."""
    half_cycles = find_half_cycles(log, capacity_ah, least_a=capacity_ah / 500)
    largest_ah = max((half.moved_ah for half in half_cycles), default=0.0)
    intervals_s = log.intervals_s()
    return [
        (_without_tail(half.rows, -log.current_a[half.rows], intervals_s[half.rows]), half.after_reversal)
        for half in half_cycles
        if half.moved_ah >= 0.02 * largest_ah
    ]


def _without_tail(rows: Ints, amps: Floats, intervals_s: Floats) -> Ints:
    """What follows at another current than the main one (a constant-voltage tail, a slow emptying) is left out."""
    order = np.argsort(amps)
    drawn = np.cumsum((amps * intervals_s)[order])
    main_a = amps[order[np.searchsorted(drawn, drawn[-1] / 2)]]
    return rows[: np.flatnonzero(np.abs(amps / main_a - 1) < 0.1)[-1] + 1]


def _steps_s(log: Log, rows: Ints) -> Floats:
    """The time under load up to each row. A rest logged seldom must not add its length to the row after it."""
    steps_s = log.time_s[rows] - log.time_s[np.maximum(rows - 1, 0)]
    starts = np.flatnonzero(np.diff(rows, prepend=-2)[:-1] > 1)
    steps_s[starts] = np.minimum(steps_s[starts], 2 * steps_s[starts + 1])
    if NET_CHARGE in log.extra:  # a run's counter also has what flowed during an interruption
        since = np.where(starts > 0, rows[starts - 1], np.maximum(rows[starts] - 1, 0))
        net_ah = log.net_charge_ah()
        steps_s[starts] = np.maximum(3600 * (net_ah[rows[starts]] - net_ah[since]) / log.current_a[rows[starts]], 0)
    return steps_s


def _without_rebounds(rows: Ints, volts: Floats) -> Floats:
    """After a pause the voltage stands too high for some minutes. It is held until it has come back."""
    volts = volts.copy()
    for start in np.flatnonzero(np.diff(rows) > 1):
        after = volts[start + 1 :]
        after[np.logical_and.accumulate(after > volts[start])] = volts[start]
    return volts


def _without_gain(rows: Ints, time_s: Floats, gained_s: float) -> Floats:
    """It is taken off evenly from the first late pause on."""
    paused_s = time_s[np.flatnonzero(np.diff(rows) > 1)]
    from_s = min(paused_s[paused_s > (1 - LATE_SHARE) * time_s[-1]].min(initial=time_s[-1]), time_s[-1] - 2 * gained_s)
    return time_s - np.interp(time_s, [from_s, time_s[-1]], [0.0, gained_s])


def _means_over_shares(time_s: Floats, volts: Floats) -> Floats:
    edges_s = np.linspace(0, time_s[-1], CURVE_POINTS + 1)
    fine_s = np.union1d(time_s, edges_s)
    fine_v = np.interp(fine_s, time_s, volts)
    area = np.concatenate([[0], np.cumsum(np.diff(fine_s) * (fine_v[1:] + fine_v[:-1]) / 2)])
    return np.diff(np.interp(edges_s, fine_s, area)) / edges_s[1]


def _time_above(time_s: Floats, volts: Floats, level_v: float) -> float:
    """When a falling curve crosses the level. Unlike the first crossing, it is not moved by a dip or by noise."""
    high, low = np.maximum(volts[1:], volts[:-1]), np.minimum(volts[1:], volts[:-1])
    above = np.clip((high - level_v) / np.maximum(high - low, 1e-12), 0, 1)
    return float(above @ np.diff(time_s) + time_s[0] * (volts[0] > level_v))


def _step_resistance(log: Log, first: int, current_a: float) -> float:
    rested = first >= 2 and np.abs(log.current_a[first - 2 : first]).max() < 0.02 * current_a
    if not rested or log.time_s[first] - log.time_s[first - 1] > _LONGEST_RESISTANCE_DELAY_S:
        return math.nan
    drop_v = log.voltage_v[first - 1] - log.voltage_v[first]
    return float(drop_v / -log.current_a[first]) if drop_v > 0 and -log.current_a[first] > 0.9 * current_a else math.nan
