"""The two fuzzy c-means stages of Li et al. (2019)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.fcm import fcm
from estimation.log import Floats, Ints
from estimation.sorting.discharge import Discharge, voltages_at

SAMPLING_SHARES = np.array([0.3, 0.6, 0.9])
CLASS_COUNTS = (2, 3, 4)
BORDERLINE = 0.6
"""A cell whose largest membership is below this could as well be in another class."""

_REPEATABILITY_V = 0.25e-3  # of a bench load's voltage reading, from one day to the next
_REPEATABILITY = 0.0015  # of a capacity or a time, relative


@dataclass(frozen=True, eq=False)
class Classes:
    """Stage 1. Rows follow the cells given; class 1, the consistent one, is the first centre and membership column.

    `xie_beni` has the index of each class count tried. A `uniform` batch, or one too small to split, has one class.
    `shortened` says that the times are shares of the shortest discharge, as that ends before 90 % of the mean one.
    """

    times_s: Floats
    voltages_v: Floats
    features: Floats
    centres: Floats
    memberships: Floats
    xie_beni: dict[int, float]
    noise_v: float
    uniform: bool
    shortened: bool

    @property
    def numbers(self) -> Ints:
        return self.memberships.argmax(axis=1) + 1


@dataclass(frozen=True, eq=False)
class Types:
    """Stage 2. The first centre and membership column is the capacity type, the second the power type."""

    features: Floats
    centres: Floats
    memberships: Floats

    @property
    def names(self) -> list[str]:
        return [("capacity", "power")[label] for label in self.memberships.argmax(axis=1)]


def voltage_features(voltages_v: Floats, signed: bool = False) -> Floats:
    """Equations 7 and 8: each column's deviations from its mean, absolute unless `signed`, scaled to 0..1."""
    deviations_v = voltages_v - voltages_v.mean(axis=0)
    return _scaled(deviations_v if signed else np.abs(deviations_v))


def time_features(upper_s: Floats, lower_s: Floats) -> Floats:
    """Equations 9 and 10: a long upper plateau and an early end both give 1."""
    return _scaled(np.column_stack([upper_s, -lower_s]))


def find_classes(discharges: Sequence[Discharge], signed: bool = False) -> Classes:
    """Cluster one or more discharges by their voltage at 30, 60 and 90 % of the mean discharge time."""
    durations_s = np.array([each.duration_s for each in discharges])
    shortened = bool(durations_s.min() < SAMPLING_SHARES[-1] * durations_s.mean())
    times_s = SAMPLING_SHARES * (durations_s.min() if shortened else durations_s.mean())
    voltages_v = voltages_at(discharges, times_s / durations_s[:, None])
    features = voltage_features(voltages_v, signed)
    noise_v = math.hypot(float(np.median([each.noise_v for each in discharges])), _REPEATABILITY_V)
    uniform = len(discharges) > 1 and bool(
        voltages_v.std(axis=0, ddof=1).max() <= 2 * noise_v and _alike(durations_s, durations_s.mean())
    )
    most = 1 if uniform else min(len(np.unique(features.round(9), axis=0)), len(features) - 1)
    tried = {count: fcm(features, count) for count in CLASS_COUNTS if count <= most}
    best = min(tried.values(), key=lambda each: each.xie_beni) if tried else fcm(features, 1)
    batch_mean = features.mean(axis=0) if signed else 0
    order = np.argsort(np.linalg.norm(best.centres - batch_mean, axis=1), kind="stable")
    indices = {count: each.xie_beni for count, each in tried.items()}
    centres, memberships = best.centres[order], best.memberships[:, order]
    return Classes(times_s, voltages_v, features, centres, memberships, indices, noise_v, uniform, shortened)


def find_types(discharges: Sequence[Discharge]) -> Types | None:
    """Split the consistent class by its plateau times. None for under three cells, or times that are all alike."""
    upper_s, lower_s = np.array([(each.upper_s, each.lower_s) for each in discharges]).T
    if len(discharges) < 3 or (_alike(upper_s, lower_s.mean()) and _alike(lower_s, lower_s.mean())):
        return None
    features = time_features(upper_s, lower_s)
    clustering = fcm(features, 2)  # its centres rise, so the one nearer (1, 1) comes second
    return Types(features, clustering.centres, clustering.memberships)


def _alike(times_s: Floats, duration_s: float) -> bool:
    return bool(times_s.std(ddof=1) <= 2 * _REPEATABILITY * duration_s)


def _scaled(columns: Floats) -> Floats:
    """Each column from 0 to 1; one without a range is all zeros."""
    ranges = np.ptp(columns, axis=0)
    return (columns - columns.min(axis=0)) / np.where(ranges > 1e-9, ranges, np.inf)
