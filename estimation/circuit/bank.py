"""The `auto` filter: a bank of Kalman filters, each a guess at where the cell began, weighted by how well it predicts.

On a real cell the voltage error is the model's, and it lasts. So each filter carries that error as states of its own,
sized by the fit's residuals, and takes one averaged measurement per block of samples. The bank's spread is the band: it
stays wide on a plateau, and narrows at a plateau's edge, at full and at empty, where few guesses fit.
"""

import math

import numpy as np

from estimation.circuit.kernels import AMPS, CELSIUS, CHARGE, DT, HIGH, LOW, MEASURED_C, TIME, VOLTS
from estimation.circuit.model import CircuitModel
from estimation.circuit.voltage import evaluate, open_circuit_v
from estimation.log import Floats

# The states. OFFSET is the current sensor's, in capacities per hour, and SCALE the error of 1 / capacity. BIAS to
# SHIFT are the model's errors, each with unit variance. BRANCH and PAIRS are the cell's unknown past.
SOC, OFFSET, SCALE, BIAS, RIPPLE, GAIN, LOAD, SHIFT, BRANCH, PAIRS = range(10)

SPACING = 0.025
SIGMA_POINTS = np.array([0.0, -math.sqrt(3), math.sqrt(3)])[:, None]
ROWS_PER_BLOCK = 8
T = dict(
    bias=1.0,
    ripple=0.4,
    gain=1.0,
    load=1.0,
    shift=0.01,
    bias_l=0.5,
    ripple_l=0.05,
    load_l=0.1,
    shift_l=1.0,
    white=0.2,
    wload=0.5,
    off0=0.001,
    off1=0.012,
    poff=0.25,
    paged=0.02,
    aged=0.12,
    scale=0.003,
    past=0.4,
    pmean=0.5,
    pfull=0.3,
    nu=6.0,
    block=60.0,
    fullsd=0.002,
    walk=0.001,
)


def gain_deviation(model: CircuitModel, row: list[float]) -> float:
    """How far the resistances may be off as a whole: further without a temperature, or outside the fitted ones."""
    low, high = model.temperature_range_c
    if not row[MEASURED_C]:
        return math.hypot(model.error_share, 0.01 * (high - low))
    return math.hypot(model.error_share, 0.015 * max(low - row[CELSIUS], row[CELSIUS] - high, 0.0))


class Bank:
    """Takes the rows of `kernels.follow`. `start_soc` is a rough guess; `start_std` says if it is better than that."""

    def __init__(
        self, model: CircuitModel, capacity_ah: float, start_soc: float | None = None, start_std: float | None = None
    ) -> None:
        self._model, self._capacity_ah = model, capacity_ah
        self._start_soc, self._start_std = start_soc, start_std
        size = PAIRS + len(model.tau_s)
        self._x, self._p, self._log_weight = np.empty((0, size)), np.empty((0, size, size)), np.empty(0)
        self._block: list[list[float]] = []
        self._last: list[float] = []
        self._updated: list[float] = []
        self._block_s = self._age_s = self._usual_dt = self._unknown_ah = 0.0
        self._surprises = 0
        self._soc, self._std, self._offset, self._scale = 0.5, 0.3, 0.0, 0.0

    def update(self, row: list[float]) -> tuple[float, float]:
        """SOC and its standard deviation after this row."""
        dt = row[DT]
        if not self._last:
            self._updated = row
            self._seed(row, 1.0, self._start_soc)
        elif dt > 30 and dt > 10 * self._usual_dt > 0:
            self._bridge_gap(row)
        self._last = row
        self._usual_dt = max(dt, 0.9 * self._usual_dt)
        self._block_s += dt
        if not math.isnan(row[VOLTS]):
            self._block.append(row)
        moved = (row[CHARGE] - self._updated[CHARGE]) / self._capacity_ah
        due = self._block_s >= min(self._age_s / 4, T["block"]) or abs(moved) > 0.01 or len(self._block) > 5000
        if due and (self._block_s > 0 or row is self._updated):
            self._close_block(row)
            return self._soc, self._std
        return self._soc + moved * (1 + self._scale) - self._offset * self._block_s / 3600, self._std

    def _bridge_gap(self, row: list[float]) -> None:
        """Nobody knows what flowed in a gap. Less is known the more the current varied, and all may have changed."""
        self._close_block(self._last)
        varied_a = max(abs(row[AMPS] - amps) for amps in self._last[AMPS : AMPS + 3])
        self._unknown_ah = varied_a * row[DT] / 3600 / 2
        if row[DT] > 600:
            self._close_block(row, row[DT])
            self._block_s = -row[DT]
            self._seed(row, 0.01, None)

    def _seed(self, row: list[float], weight: float, guess: float | None) -> None:
        """Add guesses for each SOC, for a rested and a worked cell, and for each kind of sensor and of capacity."""
        grid = np.arange(SPACING / 2, 1, SPACING)
        soc, std = np.append(grid, 1.0), np.append(np.full(len(grid), 0.6 * SPACING), T["fullsd"])
        prior = np.append(np.full(len(grid), (1 - T["pfull"]) / len(grid)), T["pfull"])
        if guess is not None:
            prior *= np.exp(-0.5 * ((soc - guess) / 0.3) ** 2)
            if self._start_std is not None:
                soc, std = np.append(soc, guess), np.append(std, self._start_std)
                prior = np.append(prior, 1000 * prior.sum())
        full = soc == 1
        idle = abs(row[AMPS]) < 0.03 * self._capacity_ah
        rested = np.where(full, 0.95, 0.5 if idle else 0.2)
        kinds = [
            (worked, offset, scale, prior * (1 - rested if worked else rested) * share)
            for worked in (False, True)
            for offset, scale, share in [
                (T["off0"], T["scale"], 1 - T["poff"] - T["paged"]),
                (T["off1"], T["scale"], T["poff"]),
                (T["off0"], T["aged"], T["paged"]),
            ]
        ]
        size = self._x.shape[1]
        for worked, offset, scale, chance in kinds:
            x, deviation = np.zeros((len(soc), size)), np.ones((len(soc), size))
            x[:, SOC], x[:, BRANCH] = soc, full
            deviation[:, SOC], deviation[:, OFFSET], deviation[:, SCALE] = std, offset, scale
            deviation[:, BRANCH] = np.where(full, 0.3, 0.8)
            past_a = self._capacity_ah * (T["past"] if worked else 0.01)
            # The longer a pair's memory, the more of the past current averages out in it.
            deviation[:, PAIRS:] = past_a * (self._model.tau_s / 300) ** -0.2
            if worked:
                x[:, PAIRS:] = -T["pmean"] * past_a * (1 if row[AMPS] <= 0.03 * self._capacity_ah else 0)
            deviation[:, PAIRS:] += np.abs(row[AMPS]) * np.exp(-self._model.tau_s / 5)
            self._x = np.concatenate([self._x, x])
            self._p = np.concatenate([self._p, deviation[:, :, None] ** 2 * np.eye(size)])
            self._log_weight = np.append(self._log_weight, np.log(weight * chance / prior.sum()))
        self._age_s = 0.0

    def _close_block(self, row: list[float], block_s: float | None = None) -> None:
        block_s = self._block_s if block_s is None else block_s
        self._predict(block_s, (row[CHARGE] - self._updated[CHARGE]) / self._capacity_ah)
        if self._block:
            stride = -(-len(self._block) // ROWS_PER_BLOCK)
            self._correct(np.array(self._block[::-stride]).T, row, block_s)
        self._age_s += block_s
        self._block, self._block_s, self._updated = [], 0.0, row
        weight = np.exp(self._log_weight - self._log_weight.max())
        weight /= weight.sum()
        keep = weight > 1e-7
        if not keep.all():
            self._x, self._p, weight = self._x[keep], self._p[keep], weight[keep]
        self._log_weight = np.log(weight)
        self._soc, self._offset, self._scale = (weight @ self._x[:, :BIAS]).tolist()
        self._std = math.sqrt(weight @ (self._p[:, SOC, SOC] + (self._x[:, SOC] - self._soc) ** 2))
        if self._surprises >= 5:
            self._surprises = 0
            self._seed(row, 1e-3, None)

    def _predict(self, dt: float, moved: float) -> None:
        """The model's errors belong to a place on the curve, so they fade with the charge moved more than with time."""
        hours, way = dt / 3600, abs(moved)
        fading = [
            way / T["bias_l"] + hours / 24,
            way / T["ripple_l"] + hours / 0.5,
            0.0,
            way / T["load_l"] + hours,
            way / T["shift_l"],
        ]
        kept = np.exp(-np.array([0, 0, 0, *fading, 0, *(dt / self._model.tau_s)]))
        step = np.diag(kept)
        step[SOC, OFFSET], step[SOC, SCALE] = -hours, moved
        noise = np.zeros(len(kept))
        noise[BIAS:BRANCH] = 1 - kept[BIAS:BRANCH] ** 2
        noise[SOC] = T["walk"] ** 2 * (way + hours / 10) + (self._unknown_ah / self._capacity_ah) ** 2
        self._unknown_ah = 0.0
        self._x = self._x @ step.T
        self._x[:, SOC] += moved
        self._p = step @ self._p @ step.T + np.diag(noise)

    def _correct(self, block: Floats, now: list[float], block_s: float) -> None:
        model, x, p = self._model, self._x, self._p
        # Three points across each guess's own spread give a slope that holds at a plateau's edge too.
        spread = np.sqrt(p[:, SOC, SOC] + (T["shift"] * (1 - x[:, SOC])) ** 2 + 1e-6)
        centre = x[:, SOC] + T["shift"] * (1 - x[:, SOC]) * x[:, SHIFT]
        soc = (centre + SIGMA_POINTS * spread)[:, :, None] + (block[CHARGE] - now[CHARGE]) / self._capacity_ah
        branch = (block[LOW] + block[HIGH]) / 2
        parts = evaluate(model, soc, block[AMPS:, None, None, :], branch, block[CELSIUS])
        errors = block[VOLTS] - parts.total_v
        middle, below, above = _trimmed_mean(errors)
        slope = (below - above) / (2 * math.sqrt(3) * spread)
        bend = (below + above - 2 * middle) / 6
        count = block.shape[1]
        load_v = (parts.total_v[0] - open_circuit_v(model, soc[0])).sum(axis=1) / count
        load_v -= np.interp(centre, model.table_soc, model.hysteresis_v) * branch.sum() / count
        error_v = np.interp(centre, model.table_soc, model.error_v)

        h = np.zeros_like(x)
        h[:, SOC], h[:, SHIFT] = slope, slope * T["shift"] * (1 - x[:, SOC])
        h[:, BIAS], h[:, RIPPLE] = T["bias"] * error_v, T["ripple"] * error_v
        h[:, GAIN], h[:, LOAD] = T["gain"] * gain_deviation(model, now) * load_v, T["load"] * model.error_share * load_v
        h[:, BRANCH] = np.interp(centre, model.table_soc, model.hysteresis_v) * (now[HIGH] - now[LOW]) / 2
        unknown_v = 0.0
        if self._age_s < 10 * model.tau_s[-1]:
            ohm = np.array(
                [np.interp(centre, model.table_soc, row) for row in model.resistance_ohm[1:, parts.temperature_at[0]]]
            )
            ohm2 = np.array(
                [
                    np.interp(centre, model.table_soc, row)
                    for row in model.resistance_ohm[1:, parts.temperature_at[0] + 1]
                ]
            )
            ohm = ohm * (ohm2 / ohm) ** parts.temperature_share[0]
            since = np.exp(np.minimum((now[TIME] - block[TIME]) / model.tau_s[:, None], 1.0)).mean(axis=1)
            h[:, PAIRS:] = ((ohm + parts.lag_by_pair[:, 0, 0, :1] * slope) * since[:, None]).T
        explained = (h * x).sum(axis=1) - h[:, SOC] * x[:, SOC] - h[:, SHIFT] * x[:, SHIFT]
        innovation = middle + bend - explained

        swing_v2 = (parts.drop_v[:, 0].sum(axis=0) ** 2).sum(axis=1) / count
        noise = (T["white"] * error_v) ** 2 + (T["wload"] * model.error_share) ** 2 * swing_v2
        noise = noise * min(max(30 / max(block_s, 1e-9), 1.0), 10.0) + 2 * bend**2 + unknown_v
        cross = (p @ h[:, :, None])[:, :, 0]
        variance = (cross * h).sum(axis=1) + noise
        # Student's t in place of the normal law: one wild block neither moves a guess far nor rules it out.
        surprise = innovation**2 / variance
        self._log_weight -= 0.5 * np.log(variance) + (T["nu"] + 1) / 2 * np.log1p(surprise / T["nu"])
        gain = cross / (variance * np.maximum(surprise / 9, 1.0))[:, None]
        x += gain * innovation[:, None]
        p -= gain[:, :, None] * cross[:, None, :]
        self._surprises = self._surprises + 1 if surprise.min() > 16 else 0


def _trimmed_mean(values: Floats) -> Floats:
    """Along the last axis, without the largest and the smallest, so that one bad reading has no say."""
    count = values.shape[-1]
    if count < 3:
        return values.sum(axis=-1) / count
    return (values.sum(axis=-1) - values.max(axis=-1) - values.min(axis=-1)) / (count - 2)
