"""The ends of a NiMH or NiCd charge. Such a cell's current never tapers: at full its voltage drops and it warms up."""

import math
from collections import deque
from dataclasses import replace

from cellbench.procedures.steps import Ending, NickelEnd, Step
from cellbench.storage.cell_types import CellType
from cellbench.storage.chemistries import cells_in_series, chemistry_of
from estimation.log import Sample

_FAST_SHARE, _SLOW_SHARE = 1.2, 1.4  # of the rating: the most to put in, above and below C/5
BLIND_SHARE = 0.03  # of the rating: a cell that has stood long shows a false peak at first
_RISE_C_PER_S = 1 / 60
_RISE_OVER_S = 60.0
_HOLD_S, _HOLD_READINGS = 4.0, 3


def with_nickel_ends(step: Step, cell: CellType) -> Step:
    """Every charge of a nickel cell gets them, whichever procedure it is in."""
    chemistry = chemistry_of(cell)
    if not (chemistry and chemistry.nickel and step.charges) or step.profile:
        return step
    least_a = step.current_a or step.power_w / cell.max_voltage_v
    limit_ah = _limit_ah(cell, least_a)
    drop_v = step.until.drop_v or chemistry.drop_v * cells_in_series(cell)
    ends = NickelEnd(drop_v, limit_ah, 1.03 * 3600 * limit_ah / least_a, BLIND_SHARE * cell.capacity_ah)
    return replace(step, nickel=ends)


def _limit_ah(cell: CellType, current_a: float) -> float:
    return cell.capacity_ah * (_FAST_SHARE if current_a > cell.capacity_ah / 5 else _SLOW_SHARE)


def longest_charge_s(cell: CellType, current_a: float) -> float:
    """How long a source may be left on at this current limit, as it may be when the PC is away."""
    chemistry = chemistry_of(cell)
    return 3600 * _limit_ah(cell, current_a) / current_a if chemistry and chemistry.nickel else math.inf


def full_detector(step: Step, start_ah: float) -> "NickelFullDetector | None":
    """A charge of any other chemistry may end on -dV alone."""
    if step.nickel:
        return NickelFullDetector(step.nickel.drop_v, start_ah + step.nickel.blind_ah, on_warming=True)
    drop_v, blind_ah = step.until.drop_v, step.until.blind_ah or 0.0
    return NickelFullDetector(drop_v, start_ah + blind_ah, on_warming=False) if drop_v else None


class NickelFullDetector:
    """Each sign must last for `_HOLD_S`, and a voltage for three readings, so that odd ones make no peak or drop."""

    def __init__(self, drop_v: float, from_ah: float, on_warming: bool) -> None:
        self._drop_v, self._from_ah, self._on_warming = drop_v, from_ah, on_warming
        self.dropping = False
        self._peak_v = -math.inf
        self._recent: deque[tuple[float, Sample]] = deque()

    def update(self, time_s: float, sample: Sample, charge_ah: float) -> Ending | None:
        if charge_ah < self._from_ah:
            return None
        recent = self._recent
        recent.append((time_s, sample))
        while len(recent) > _HOLD_READINGS and time_s - recent[1][0] >= _RISE_OVER_S + _HOLD_S:
            recent.popleft()
        self.dropping = sample.voltage_v <= self._peak_v - self._drop_v
        held = self._between(time_s - _HOLD_S, time_s)
        if not held:
            return None
        volts = [each.voltage_v for _, each in list(recent)[-max(len(held), _HOLD_READINGS) :]]
        if len(volts) < _HOLD_READINGS:
            return None
        self._peak_v = max(self._peak_v, min(volts))
        if max(volts) <= self._peak_v - self._drop_v:
            return "voltage_drop"
        earlier = self._between(time_s - _RISE_OVER_S - _HOLD_S, time_s - _RISE_OVER_S)
        if not (earlier and self._on_warming) or sample.temperature_c is None:
            return None
        rise_c = min(each.temperature_c or 0.0 for each in held) - max(each.temperature_c or 0.0 for each in earlier)
        return "temperature_rise" if rise_c >= _RISE_C_PER_S * (held[0].time_s - earlier[-1].time_s) > 0 else None

    def _between(self, start_s: float, end_s: float) -> list[Sample]:
        """The samples that cover this time, from the last one before it; none if there is none before it."""
        before = [sample for time_s, sample in self._recent if time_s <= start_s]
        return before[-1:] + [sample for time_s, sample in self._recent if before and start_s < time_s <= end_s]
