"""The model as one vector of unknowns, and their priors.

Whatever must stay positive is fitted as its logarithm, the slope of the open-circuit curve too. The priors are
relative, so they suit any size of cell, and they decide only what the data leaves open: tables are smooth over SOC,
follow Arrhenius's law over temperature, and stay level where nothing was measured.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter1d

from estimation.circuit.fit.soc_alignment import SocAlignment
from estimation.circuit.model import CircuitModel, inverse_kelvin
from estimation.log import Floats

TABLE_SOC = np.array([-0.04, 0.0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0])
OCV_SOC = (
    np.concatenate([np.arange(-20, -6, 2), np.arange(-6, 6, 0.5), np.arange(6, 96), np.arange(96, 102.1, 0.5)]) / 100
)
_FULL = int(np.argmin(np.abs(OCV_SOC - 1)))
FULL_STD = 0.006
BEND_STD = 0.12
NEAR_EMPTY = np.exp(-np.maximum(TABLE_SOC, 0) / 0.07)
"""Where a cell's resistances rise, by a factor that says little of the rest of the table."""
KNEE = np.log1p(10 * np.exp(-np.maximum(OCV_SOC[1:], 0) / 0.035))
"""By how much the logarithm of a typical curve's slope rises towards empty."""
SHAPE = {
    "tau_s": 0.3,
    "saturation_v": 0.6,
    "lag_s": 1.2,
    "lag_saturation": 1.0,
    "lag_on_charge": 0.5,
    "hysteresis_rate": 0.7,
    "lag_activation_k": 0.4,
}
"""The model's fields that are not tables, with the deviation of each one's logarithm from its first value."""


class Parameters:
    """`at` gives each block's place in the vector. The prior is a normal distribution about `mean`, plus `bends`."""

    def __init__(self, alignment: SocAlignment, pairs: int, hysteresis: bool) -> None:
        self._hysteresis = hysteresis
        # Away from steps of current, a resistance that is free to vary would take over the shape of the curve. So the
        # fewer the steps, the closer the tables keep to a typical cell's: level, but for a rise near empty.
        unseen = 1 - _stepped_share(alignment)
        self.first = first = _first_model(alignment, pairs, unseen)
        volts = float(first.open_circuit_v(np.array(0.5)))
        smooth = _smooth()
        slopes = np.log(np.diff(first.ocv_v) / np.diff(OCV_SOC))
        shape_std = np.hstack([np.full(np.size(getattr(first, name)), std) for name, std in SHAPE.items()])
        blocks = {
            "ocv": (np.append(volts, slopes), np.diag(np.append(volts, np.full(len(slopes), 5.0)) ** 2)),
            "resistance": (
                np.log(first.resistance_ohm).ravel(),
                block_diag(*[_table_covariance(first, 0.6, unseen)] * pairs, _table_covariance(first, 0.45, unseen)),
            ),
            "charging": (np.zeros(len(TABLE_SOC)), 0.2**2 * (1 + smooth)),
            "hysteresis": (np.log(first.hysteresis_v), 1 + 0.5**2 * smooth),
            "entropy": (first.ocv_v_per_k, (2.7e-5 * volts) ** 2 * (1 + smooth)),
            "shape": (np.log(np.hstack([getattr(first, name) for name in SHAPE])), np.diag(np.square(shape_std))),
            "start": (alignment.start_soc, np.diag(alignment.start_std**2)),
        }
        ends = np.cumsum([len(mean) for mean, _ in blocks.values()]).tolist()
        self.at = {name: slice(end - len(blocks[name][0]), end) for name, end in zip(blocks, ends, strict=True)}
        self.mean = np.concatenate([mean for mean, _ in blocks.values()])
        self._precision = block_diag(*[np.linalg.inv(covariance) for _, covariance in blocks.values()])
        self._bends = np.diff(np.eye(len(OCV_SOC))[1:], axis=0) / BEND_STD
        self._full_v = alignment.full_v if unseen else None
        middle = int(np.argmin(np.abs(OCV_SOC - 0.5)))
        knot, interval = np.ogrid[: len(OCV_SOC), : len(OCV_SOC) - 1]
        self._summing = ((interval < knot) * 1.0 - (interval < middle)) * np.diff(OCV_SOC)

    def model(self, vector: Floats) -> CircuitModel:
        first, ocv, shape = self.first, vector[self.at["ocv"]], np.exp(vector[self.at["shape"]])
        pairs = len(first.tau_s)
        values = [*shape[: 3 * pairs].reshape(3, pairs), *shape[3 * pairs :].tolist()]
        return replace(
            first,
            ocv_v=ocv[0] + self._summing @ np.exp(ocv[1:]),
            resistance_ohm=np.exp(vector[self.at["resistance"]]).reshape(first.resistance_ohm.shape),
            hysteresis_v=np.exp(vector[self.at["hysteresis"]]) * self._hysteresis,
            charge_factor=np.exp(vector[self.at["charging"]]),
            ocv_v_per_k=vector[self.at["entropy"]],
            **dict(zip(SHAPE, values, strict=True)),
        )

    def ocv_derivative(self, vector: Floats) -> Floats:
        """Of the curve's values with respect to its unknowns."""
        return np.column_stack([np.ones(len(OCV_SOC)), self._summing * np.exp(vector[self.at["ocv"]][1:])])

    def prior_cost(self, vector: Floats) -> float:
        """Half the penalty. The curve's bends cost as their size, to spare knees."""
        away, (bends, top) = vector - self.mean, self._curve_terms(vector)
        return float(away @ self._precision @ away / 2 + np.hypot(1, bends).sum() + top**2 / 2)

    def prior_derivatives(self, vector: Floats) -> tuple[Floats, Floats]:
        """The gradient and the curvature of `prior_cost`."""
        gradient, curvature = self._precision @ (vector - self.mean), self._precision.copy()
        ocv, (bends, top) = self.at["ocv"], self._curve_terms(vector)
        size = np.hypot(1, bends)
        by_top = self.ocv_derivative(vector)[_FULL] / (FULL_STD * (self._full_v or np.inf))
        gradient[ocv] += self._bends.T @ (bends / size) + by_top * top
        curvature[ocv, ocv] += (self._bends.T / size) @ self._bends + np.outer(by_top, by_top)
        return gradient, curvature

    def _curve_terms(self, vector: Floats) -> tuple[Floats, float]:
        """In deviations: the curve's bends, and how far its top lies from where a full cell is expected to rest."""
        ocv = vector[self.at["ocv"]]
        top_v = ocv[0] + self._summing[_FULL] @ np.exp(ocv[1:])
        top = (top_v / self._full_v - 1) / FULL_STD if self._full_v else 0.0
        return self._bends @ ocv - np.diff(KNEE) / BEND_STD, top


def _first_model(alignment: SocAlignment, pairs: int, unseen: float) -> CircuitModel:
    curve_v = np.interp(OCV_SOC, alignment.curve_soc, alignment.curve_v)
    volts = float(np.interp(0.5, OCV_SOC, curve_v))
    slopes = np.diff(curve_v) / np.diff(OCV_SOC)
    covered = np.flatnonzero((OCV_SOC[:-1] >= alignment.curve_soc[0]) & (OCV_SOC[1:] <= alignment.curve_soc[-1]))
    slopes = np.maximum(gaussian_filter1d(slopes[covered], 1.0), 0.003 * volts)
    slopes = np.interp(np.arange(len(OCV_SOC) - 1), covered, slopes / np.exp(KNEE[covered])) * np.exp(KNEE)
    ocv_v = np.append(0.0, np.cumsum(slopes * np.diff(OCV_SOC)))
    ocv_v += np.median((curve_v - ocv_v)[covered])

    temperature_c = [np.quantile(each.temperature_c, np.linspace(0, 1, 101)) for each in alignment.segments]
    low, reference_c, high = np.quantile(temperature_c, [0.01, 0.5, 0.99]).tolist()
    margin = max(10 - (high - low), 0.0) / 2
    table_c = np.linspace(low - margin, high + margin, int(np.clip(round((high - low) / 13) + 1, 2, 6)))
    activation_k = np.array([1500.0, *[3000.0] * pairs])
    warming = np.exp(activation_k[:, None] * (inverse_kelvin(table_c) - inverse_kelvin(reference_c)))
    tau_s = np.geomspace(0.5, 1000, pairs) if pairs > 2 else np.array([10.0, 150.0])
    # The measured step includes what the pairs added before its sample was taken.
    shares = np.array([0.7, *[1.2 / pairs] * pairs])
    ohm = alignment.resistance_ohm * shares / max(shares[0] - shares[1:] @ np.expm1(-alignment.step_s / tau_s), 1.0)
    return CircuitModel(
        capacity_ah=alignment.capacity_ah,
        ocv_soc=OCV_SOC,
        ocv_v=ocv_v,
        table_soc=TABLE_SOC,
        table_c=table_c,
        resistance_ohm=(ohm[:, None] * warming)[:, :, None] * np.exp(unseen * NEAR_EMPTY),
        charge_factor=np.ones(len(TABLE_SOC)),
        tau_s=tau_s,
        saturation_v=np.full(pairs, 0.03 * volts),
        lag_s=1.5 * np.sqrt(tau_s),
        lag_saturation=0.2,
        lag_activation_k=3000.0,
        hysteresis_v=np.full(len(TABLE_SOC), 0.003 * volts),
        ocv_v_per_k=np.zeros(len(TABLE_SOC)),
        error_v=np.full(len(TABLE_SOC), 0.001 * volts),
        charge_error_v=np.zeros(len(TABLE_SOC)),
        reference_c=reference_c,
    )


def _stepped_share(alignment: SocAlignment) -> float:
    """The share of the fifths of the SOC range, away from its ends, in which the current steps."""
    socs = []
    for each, start in zip(alignment.segments, alignment.start_soc, strict=True):
        steps = np.abs(np.diff(each.current_a)) > 0.1 * np.abs(each.current_a).max()
        socs.append(start + each.charge_ah[1:][steps] / alignment.capacity_ah)
    return float(np.mean(np.histogram(np.concatenate(socs), 5, (0.08, 0.92))[0] > 0))


def _smooth() -> Floats:
    """Matérn correlation between knots, by their distance in knots; these lie closer where cells change faster."""
    apart = np.sqrt(3) * np.abs(np.subtract.outer(*[np.arange(len(TABLE_SOC))] * 2)) / 4
    return (1 + apart) * np.exp(-apart)


def _table_covariance(model: CircuitModel, over_soc: float, unseen: float) -> Floats:
    """Of one term's logarithms: a level, an activation energy and a small departure from it, each varying with SOC."""
    smooth, cold = _smooth(), inverse_kelvin(model.table_c) - inverse_kelvin(model.reference_c)
    varying = ((1 - 2 / 3 * unseen) * over_soc) ** 2 + unseen * np.outer(NEAR_EMPTY, NEAR_EMPTY)
    level = np.kron(np.ones((len(cold), len(cold))), (0.8 - 0.3 * unseen) ** 2 + varying * smooth)
    arrhenius = np.kron(np.outer(cold, cold), 1200**2 + 500**2 * smooth)
    return level + arrhenius + np.kron(np.eye(len(cold)), 0.07**2 * smooth)
