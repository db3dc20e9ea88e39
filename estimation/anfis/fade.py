"""Capacity fade predicted by the improved ANFIS of Liu et al. (2024): the model, and a cell's forecast from it."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.anfis.checks import Checks
from estimation.anfis.sugeno import Sugeno
from estimation.log import Floats
from estimation.prediction import MARGIN, ranges_from_table

PER = ("check", "throughput", "time")
COEFFICIENTS = ("off", "full", "shrunk")
CURVES = ("line", "root", "tanh")
LEARNING_RATE = 0.05
BATCHES = 5
ATTENUATION_LIMITS = (0.2, 3.0)
HALF_NOVEL = 0.2  # of an input's range: this far outside, the use counts as half unlike the training's
NOVEL_TREND_SHARE = 0.75


@dataclass(frozen=True)
class Input:
    """A feature and its scaling to 0..1, between `low` and `high`, after the `curve`.

    `root` spreads out the start of life, where fade changes fastest. `tanh`, of value / `scale`, lets the recovery
    after a rest level off (equation 20).
    """

    name: str
    low: float
    high: float
    curve: str = "line"
    scale: float = 1.0

    def scaled(self, values: Floats) -> Floats:
        """A value beyond the range counts as that end, and a missing one as the middle."""
        low, high = self._transformed(np.array([self.low, self.high]))
        x = (self._transformed(np.clip(values, self.low, self.high)) - low) / max(high - low, 1e-12)
        return np.where(np.isnan(x), 0.5, x)

    def value(self, scaled: Floats) -> Floats:
        values = np.linspace(self.low, self.high, 2001)
        return np.interp(scaled, self.scaled(values), values)

    def _transformed(self, values: Floats) -> Floats:
        if self.curve == "line":
            return values
        return np.sqrt(values) if self.curve == "root" else np.tanh(values / self.scale)


@dataclass(frozen=True, eq=False)
class Forecast:
    """Per row: the capacity, measured or predicted; the band's half-width (0 if measured); `novelty`, from 0 for a use
    like the training cells' towards 1. All are NaN before the cell's first measured capacity."""

    capacity_ah: Floats
    band_ah: Floats
    novelty: Floats
    first_ah: float


@dataclass(frozen=True, eq=False)
class FadeModel:
    """`system` gives the change of SOH `per` check, full cycle or hour, in units of the training cells' mean `rate`.

    `coefficient` says how the cell's factor is applied; `shrunk` gives it half weight after `patience` intervals.
    `trend` is the share of the forecast that follows the cell's own trend, or None for never; the share rises where
    the use lies outside `ranges`, and is 1 below the SOH `floor`, where training ended. The band's half-width is
    `spread` times the sum of `band_start` and the predicted fade.
    """

    system: Sugeno
    inputs: tuple[Input, ...]
    per: str
    rate: float
    floor: float
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    coefficient: str = "off"
    patience: float = 0.0
    trend: float | None = None
    spread: float = 0.0
    band_start: float = 0.03

    def scaled(self, features: Mapping[str, Floats]) -> Floats:
        return np.column_stack([each.scaled(features[each.name]) for each in self.inputs])

    def forecast(self, checks: Checks) -> Forecast:
        """Predict each empty capacity from its row and the rows before it."""
        capacity_ah = checks.capacity_ah.copy()
        empty = np.isnan(capacity_ah)
        band_ah, novelty = np.where(empty, np.nan, np.zeros((2, len(checks))))
        first_ah = math.nan
        edges = np.flatnonzero(np.diff(np.r_[False, empty, False]))
        for start, end in zip(edges[::2], edges[1::2], strict=True):
            if len(known := checks.trusted_rows(start)):
                first_ah = float(checks.capacity_ah[known[0]])
                soh, band, unlike = (
                    values[start - known[-1] - 1 :] for values in self._extrapolate(checks, known, end)
                )
                capacity_ah[start:end], band_ah[start:end], novelty[start:end] = soh * first_ah, band * first_ah, unlike
        return Forecast(capacity_ah, band_ah, novelty, first_ah)

    def outside(self, checks: Checks) -> list[str]:
        """The labels of the usage columns that leave the training range."""
        return [name for name, distance in self._distances(checks.usage).items() if (distance[1:] > 0).any()]

    def _extrapolate(self, checks: Checks, known: NDArray[np.intp], end: int) -> tuple[Floats, Floats, Floats]:
        """SOH, band and novelty for the rows from after the last of `known` to `end`."""
        first_ah, last = checks.capacity_ah[known[0]], known[-1]
        features, exposure = checks.features(first_ah), checks.exposure(self.per, first_ah)[:end]
        steps = self.rate * self.system.predict(self.scaled(features)[:end]) * np.diff(exposure, prepend=0.0)
        distance = np.max([np.zeros(len(checks)), *self._distances(features).values()], axis=0)[last + 1 : end]
        novelty = distance / (distance + HALF_NOVEL)
        soh = checks.capacity_ah[known] / first_ah
        # The first checks fall for reasons that do not last, so a cell is judged by the later half of what is known.
        recent = slice((len(known) - 1) // 2, None)
        evidence = len(known[recent]) - 1
        changes, modelled = steps[last + 1 :], steps.cumsum()[known]
        if self.coefficient == "full":
            changes = changes * attenuation(np.diff(modelled), np.diff(soh))
        elif self.coefficient == "shrunk" and evidence:
            own = attenuation(modelled[recent] - modelled[recent].mean(), soh[recent] - soh[recent].mean())
            changes = changes * (1 + (own - 1) * evidence / (evidence + self.patience * (1 - novelty)))
        if self.trend is not None and evidence:
            trend = _root_trend(exposure, known[recent], soh[recent])
            share = self.trend + (NOVEL_TREND_SHARE - self.trend) * novelty
            changes = changes + share * evidence / (evidence + 0.5) * (trend - changes)
            below = np.minimum.accumulate(soh[-1] + changes.cumsum() - changes) < self.floor
            changes = np.where(below, trend, changes)
        path = np.clip(soh[-1] + changes.cumsum(), 0.0, soh.max())
        usual = self.rate * (exposure[last + 1 :] - exposure[last])
        reach = self.band_start + (np.abs(soh[-1] - path) + usual) / 2
        return path, self.spread * reach * (1 + novelty), novelty

    def _distances(self, features: Mapping[str, Floats]) -> dict[str, Floats]:
        """How far each row lies outside each range, in widths of that range."""
        distances = {}
        for name, (low, high) in self.ranges.items():
            if name in features:
                width = max(high - low, 0.25 * abs(high), 1e-9)
                beyond = np.maximum(low - features[name], features[name] - high) / width
                distances[name] = np.fmax(beyond - MARGIN, 0.0)
        return distances

    def to_table(self) -> dict[str, Any]:
        return vars(self) | {"system": self.system.to_table(), "inputs": [asdict(each) for each in self.inputs]}

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "FadeModel":
        model = cls(
            system=Sugeno.from_table(table["system"]),
            inputs=tuple(
                Input(str(each["name"]), float(each["low"]), float(each["high"]), each["curve"], float(each["scale"]))
                for each in table["inputs"]
            ),
            per=table["per"],
            ranges=ranges_from_table(table["ranges"]),
            coefficient=table["coefficient"],
            trend=None if table["trend"] is None else float(table["trend"]),
            **{key: float(table[key]) for key in ("rate", "floor", "patience", "spread", "band_start")},
        )
        valid = all(
            each.curve in CURVES and each.low < each.high and each.scale > 0 and (each.low >= 0 or each.curve != "root")
            for each in model.inputs
        )
        if not valid or len(model.inputs) != len(model.system.counts):
            raise ValueError("its inputs do not fit its sets")
        known = model.per in PER and model.coefficient in COEFFICIENTS
        if not known or min(model.patience, model.spread, model.band_start) < 0:
            raise ValueError("a setting has an impossible value")
        return model


def attenuation(outputs: Floats, changes: Floats, start: float = 1.0, passes: int = 40) -> float:
    """A cell's coefficient α: gradient descent on ½‖α·outputs − changes‖² in batches of a fifth (equations 14, 18).

    The loss is divided by the batches' mean square, so that the paper's learning rate holds in any unit.
    """
    if not (size := float(outputs @ outputs)) > 1e-18:
        return start
    sums = [
        (float(outputs[at::BATCHES] @ outputs[at::BATCHES]), float(outputs[at::BATCHES] @ changes[at::BATCHES]))
        for at in range(min(BATCHES, len(outputs)))
    ]
    step, alpha = LEARNING_RATE * len(sums) / size, start
    for square, product in sums * (passes * BATCHES // len(sums)):
        alpha -= step * (alpha * square - product)
    return min(max(alpha, ATTENUATION_LIMITS[0]), ATTENUATION_LIMITS[1])


def _root_trend(exposure: Floats, rows: NDArray[np.intp], soh: Floats) -> Floats:
    """The steps after the last of `rows` if SOH goes on falling with the square root of use, as in film growth."""
    roots = np.sqrt(exposure)
    centred = roots[rows] - roots[rows].mean()
    slope = centred @ soh / max(centred @ centred, 1e-12)
    return min(slope, 0.0) * np.diff(roots[rows[-1] :])
