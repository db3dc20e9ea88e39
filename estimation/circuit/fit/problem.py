"""The least-squares problem, and its solution by Levenberg-Marquardt."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from estimation.circuit.fit.pair_currents import PairCurrents
from estimation.circuit.fit.parameters import SHAPE, Parameters
from estimation.circuit.fit.segments import Segment
from estimation.circuit.model import CircuitModel, inverse_kelvin, locate
from estimation.circuit.voltage import Voltage, evaluate, open_circuit_v
from estimation.log import Floats, Ints

CORRELATION_S = 60.0
"""So many seconds of rows count as one independent measurement."""
ROBUST_FROM = 3.0
"""An error of more deviations than this costs as its size, not as its square."""
_DIFFERENCE_STEP = 1e-3


def hysteresis_states(soc: Floats, rate: float) -> Floats:
    """A cell that starts near full has been charged, and one near empty discharged."""
    state = 1.0 if soc[0] > 0.97 else -1.0 if soc[0] < 0.1 else 0.0
    turns = rate * np.diff(soc, prepend=soc[0])
    # Each row maps the state to clip(state + turn, low, high). Such maps compose, so spans of rows are doubled.
    low, high, span = np.full(len(soc), -1.0), np.ones(len(soc)), 1
    while span < len(soc):
        ends = [np.minimum(np.maximum(end[:-span] + turns[span:], low[span:]), high[span:]) for end in (low, high)]
        low[span:], high[span:], turns[span:] = *ends, turns[:-span] + turns[span:]
        span *= 2
    return np.clip(state + turns, low, high)


@dataclass(frozen=True, eq=False)
class _State:
    model: CircuitModel
    soc: Floats
    currents_a: Floats
    hysteresis: Floats
    parts: Voltage


class Problem:
    """The segments at a sample of their rows, drawn in proportion to weight, so that long logs cost little more."""

    def __init__(
        self, segments: list[Segment], parameters: Parameters, max_rows: int | None, runs: Ints | None = None
    ) -> None:
        """Without `max_rows` it has every row. With `runs` it has theirs alone, and cannot be solved."""
        self._own = [k for k, segment in enumerate(segments) if runs is None or segment.run in runs]
        segments, self._start_soc = [segments[k] for k in self._own], parameters.mean[parameters.at["start"]][self._own]
        self.parameters, self._segments = parameters, segments
        step_s = sum(segment.weight_s.sum() for segment in segments) / (max_rows or np.inf)
        draws = [_draw(segment.weight_s, step_s) for segment in segments]
        self.picks = [rows for rows, _ in draws]
        self.weight_s = np.concatenate([weight for _, weight in draws])
        self.segment = np.repeat(np.arange(len(segments)), [len(rows) for rows in self.picks])
        self.run = np.array([segment.run for segment in segments])[self.segment]
        names = ("voltage_v", "current_a", "temperature_c", "charge_ah")
        self.voltage_v, self.current_a, self.temperature_c, self._charge_ah = map(self._picked, map(attrgetter, names))
        self._scale_v = np.ones(len(self.run))
        self._pairs = PairCurrents(segments, self.picks)
        self._pair_current = self._pairs.at if max_rows else self._pairs.exact

    def state(self, vector: Floats) -> _State:
        model = self.parameters.model(vector)
        soc = vector[self.parameters.at["start"]][self._own][self.segment] + self._charge_ah / model.capacity_ah
        currents_a = np.array([self.current_a, *map(self._pair_current, model.tau_s)])
        hysteresis = self._hysteresis(model, model.hysteresis_rate)
        parts = evaluate(model, soc, currents_a, hysteresis, self.temperature_c)
        return _State(model, soc, currents_a, hysteresis, parts)

    def load_v(self, state: _State) -> Floats:
        """All of the voltage that the load causes."""
        model, parts = state.model, state.parts
        return parts.drop_v.sum(axis=0) + open_circuit_v(model, parts.surface_soc) - open_circuit_v(model, state.soc)

    def solve(self, vector: Floats, used: np.ndarray, steps: int, tick: Callable[[], None]) -> Floats:
        """Improve the vector on the rows that are `used`, until it stops improving or `steps` are taken."""
        state, damping, stalls = self.state(vector), 1.0, 0
        for _ in range(steps):
            tick()
            cost, curvature, gradient = self._linearised(vector, state, used)
            for _ in range(10):
                damped = curvature + np.diag(damping * (10 + 1e-4 * np.diag(curvature)))
                step = cho_solve(cho_factor(damped, check_finite=False), gradient)
                trial = vector + np.clip(step, -1.5, 1.5)
                trial_state = self.state(trial)
                if (gained := cost - self._cost(trial, trial_state, used)[0]) > 0:
                    break
                damping *= 5
            else:
                break
            vector, state, damping = trial, trial_state, max(damping / 4, 1e-3)
            stalls = stalls + 1 if gained < 3e-4 * cost else 0
            if stalls == 3:
                break
        return vector

    def curve_std_v(self, vector: Floats) -> Floats:
        """How far the data and the priors leave the open-circuit curve open, at each of its knots."""
        curvature = self._linearised(vector, self.state(vector), np.ones(len(self.run), dtype=bool))[1]
        chain = np.zeros((len(vector), len(self.parameters.first.ocv_soc)))
        chain[self.parameters.at["ocv"]] = self.parameters.ocv_derivative(vector).T
        return np.sqrt((chain * cho_solve(cho_factor(curvature), chain)).sum(axis=0))

    def _linearised(self, vector: Floats, state: _State, used: np.ndarray) -> tuple[float, Floats, Floats]:
        """The cost, its curvature, and its gradient downhill."""
        # A model errs more under load, and such rows must not outweigh the resting ones.
        self._scale_v = state.model.error_v[0] + 0.02 * np.abs(state.parts.drop_v).sum(axis=0)
        cost, weight = self._cost(vector, state, used)
        curvature, gradient = self._normal_equations(vector, state, weight)
        prior_gradient, prior_curvature = self.parameters.prior_derivatives(vector)
        return cost, curvature + prior_curvature, gradient - prior_gradient

    def _cost(self, vector: Floats, state: _State, used: np.ndarray) -> tuple[float, Floats]:
        """The soft absolute loss with the penalty, and the weights that make it a least-squares problem here."""
        size = np.hypot(1, (self.voltage_v - state.parts.total_v) / (ROBUST_FROM * self._scale_v))
        count = used * self.weight_s / CORRELATION_S
        cost = ROBUST_FROM**2 * float(count @ (size - 1)) + self.parameters.prior_cost(vector)
        return cost, count / (size * self._scale_v**2)

    def _normal_equations(self, vector: Floats, state: _State, weight: Floats) -> tuple[Floats, Floats]:
        values = self._jacobian(state)
        root, residual = np.sqrt(weight), self.voltage_v - state.parts.total_v
        curvature, gradient = np.zeros((len(vector), len(vector))), np.zeros(len(vector))
        # Rows between the same knots of the tables touch the same unknowns, so they make a small dense block.
        parts, at = state.parts, self.parameters.at
        cell = (parts.soc_at * len(state.model.table_c) + parts.temperature_at) * len(self._segments) + self.segment
        order = np.argsort(cell, kind="stable")
        order = order[weight[order] > 0]
        knot, along = locate(state.model.ocv_soc, parts.surface_soc, extend=True)
        for rows in np.split(order, np.flatnonzero(np.diff(cell[order])) + 1):
            first, each = knot[rows].min(), np.arange(len(rows))
            by_knot = np.zeros((knot[rows].max() - first + 2, len(rows)))
            by_knot[knot[rows] - first, each], by_knot[knot[rows] - first + 1, each] = 1 - along[rows], along[rows]
            block = np.concatenate([by_knot, values[:, rows]]) * root[rows]
            corner = parts.temperature_at[rows[0]], parts.soc_at[rows[0]], self.segment[rows[0]]
            touched = np.append(at["ocv"].start + first + np.arange(len(by_knot)), self._columns(*corner))
            curvature[np.ix_(touched, touched)] += block @ block.T
            gradient[touched] += block @ (root[rows] * residual[rows])
        ocv, chain = self.parameters.at["ocv"], self.parameters.ocv_derivative(vector)
        curvature[ocv] = chain.T @ curvature[ocv]
        curvature[:, ocv] = curvature[:, ocv] @ chain
        gradient[ocv] = chain.T @ gradient[ocv]
        return curvature, gradient

    def _columns(self, temperature_at: int, soc_at: int, segment: int) -> list[int]:
        """The unknowns that the rows of `_jacobian` stand for."""
        at, (terms, temperatures, width) = self.parameters.at, self.parameters.first.resistance_ohm.shape
        columns = []
        for s in (soc_at, soc_at + 1):
            columns += [at[name].start + s for name in ("hysteresis", "charging", "entropy")]
            for t in (temperature_at, temperature_at + 1):
                columns += [at["resistance"].start + (k * temperatures + t) * width + s for k in range(terms)]
        return [*columns, at["start"].start + segment, *range(at["shape"].start, at["shape"].stop)]

    def _jacobian(self, state: _State) -> Floats:
        """For each row, the voltage's derivatives by the unknowns that it depends on, other than the curve's."""
        model, parts = state.model, state.parts
        softening = parts.softening(model)
        by_log_ohm = parts.linear_v * softening
        by_factor = (by_log_ohm * (state.currents_a > 0))[1:].sum(axis=0)
        by_factor /= np.interp(parts.surface_soc, model.table_soc, model.charge_factor)
        entries: list[Floats] = []
        for s, share in ((parts.soc_at, 1 - parts.soc_share), (parts.soc_at + 1, parts.soc_share)):
            entries.append(share * state.hysteresis * model.hysteresis_v[s])
            entries.append(share * by_factor * model.charge_factor[s])
            entries.append(share * (self.temperature_c - model.reference_c))
            for up in (1 - parts.temperature_share, parts.temperature_share):
                entries.extend(share * up * by_log_ohm)
        moved = evaluate(model, state.soc + 1e-5, state.currents_a, state.hysteresis, self.temperature_c)
        by_soc = (moved.total_v - parts.total_v) / 1e-5
        by_current = (parts.ohm * softening)[1:] + by_soc * parts.lag_by_pair
        by_log_lag, ahead = by_soc * parts.lag_by_pair * state.currents_a[1:], parts.surface_soc - state.soc
        turned = self._hysteresis(model, model.hysteresis_rate * (1 + _DIFFERENCE_STEP)) - state.hysteresis
        cold = inverse_kelvin(self.temperature_c) - inverse_kelvin(model.reference_c)
        by_log = {
            "tau_s": by_current * [self._pairs.by_log_tau(tau_s) for tau_s in model.tau_s],
            "saturation_v": (parts.drop_v - by_log_ohm)[1:],
            "lag_s": by_log_lag,
            "lag_saturation": by_soc * ahead - by_log_lag.sum(axis=0),
            "lag_on_charge": by_soc * np.maximum(ahead, 0.0),
            "hysteresis_rate": turned
            / _DIFFERENCE_STEP
            * np.interp(parts.surface_soc, model.table_soc, model.hysteresis_v),
            "lag_activation_k": by_log_lag.sum(axis=0) * model.lag_activation_k * cold,
        }
        return np.vstack([*entries, by_soc, *(by_log[name] for name in SHAPE)])

    def _picked(self, column: Callable[[Segment], Floats]) -> Floats:
        return np.concatenate([column(each)[rows] for each, rows in zip(self._segments, self.picks, strict=True)])

    def _hysteresis(self, model: CircuitModel, rate: float) -> Floats:
        if not model.hysteresis_v.any():
            return np.zeros(len(self.run))
        soc = self._start_soc[self.segment] + self._charge_ah / model.capacity_ah
        parts = np.split(soc, np.flatnonzero(np.diff(self.segment)) + 1)
        return np.concatenate([hysteresis_states(part, rate) for part in parts])


def _draw(weight_s: Floats, step_s: float) -> tuple[Ints, Floats]:
    """About one row per `step_s` of weight, with the weight that each then stands for. A step of zero takes all."""
    if not step_s:
        return np.arange(len(weight_s)), weight_s
    total = np.cumsum(weight_s)
    count = max(round(total[-1] / step_s), 10)
    # The jitter keeps the draw from falling into step with a periodic load.
    marks = (np.arange(count) + np.random.default_rng(0).uniform(0.001, 0.999, count)) * total[-1] / count
    rows, times = np.unique(np.searchsorted(total, marks), return_counts=True)
    return rows, times * total[-1] / count
