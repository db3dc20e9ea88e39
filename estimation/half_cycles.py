"""Splitting a log into its discharges, or its charges."""

from dataclasses import dataclass

import numpy as np

from estimation.log import Ints, Log

_REVERSAL = 0.02  # of the capacity; less charge the other way is a pulse, or a meter's offset at rest


@dataclass(frozen=True, eq=False)
class HalfCycle:
    """The rows in which its current flowed, the charge that they moved, and whether the opposite came before it."""

    rows: Ints
    moved_ah: float
    after_reversal: bool


def find_half_cycles(log: Log, capacity_ah: float, least_a: float, *, charging: bool = False) -> list[HalfCycle]:
    """Each discharge between two charges, or the reverse. A pause, at `least_a` or less, does not end one."""
    current_a = log.current_a if charging else -log.current_a
    moved_ah = log.intervals_s() * current_a / 3600
    flowing = np.flatnonzero(current_a > least_a)
    if not len(flowing):
        return []
    reversed_before = np.diff(np.cumsum(np.maximum(-moved_ah, 0))[flowing], prepend=0) > _REVERSAL * capacity_ah
    parts = np.split(flowing, np.flatnonzero(reversed_before[1:]) + 1)
    return [
        HalfCycle(rows, float(moved_ah[rows].sum()), number > 0 or bool(reversed_before[0]))
        for number, rows in enumerate(parts)
    ]
