"""The least-squares problem, and its solution by Levenberg-Marquardt."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dtbtrs

from estimation.circuit.fit.parameters import Parameters
from estimation.circuit.fit.segments import Segment
from estimation.circuit.model import CircuitModel, locate
from estimation.circuit.voltage import Voltage, evaluate, open_circuit_v
from estimation.log import Floats, Ints

CORRELATION_S = 60.0
"""So many seconds of rows count as one independent measurement."""
ROBUST_FROM = 3.0
"""An error of more deviations than this costs as its size, not as its square."""
_DIFFERENCE_STEP = 1e-3


def low_pass(dt_s: Floats, current_a: Floats, tau_s: float) -> Floats:
    """The current through an RC pair's resistor. The recurrence is solved as the bidiagonal system that it is."""
    kept = np.exp(-dt_s / tau_s)
    band = np.empty((2, len(kept)), order="F")
    band[0], band[1] = 1.0, -np.roll(kept, -1)
    return dtbtrs(band, (1 - kept) * current_a, uplo="L", diag="U")[0]


def hysteresis_states(soc: Floats, rate: float) -> Floats:
    """A cell that starts near full has been charged, and one near empty discharged."""
    state = 1.0 if soc[0] > 0.97 else -1.0 if soc[0] < 0.1 else 0.0
    states = []
    for turn in (rate * np.diff(soc, prepend=soc[0])).tolist():
        state += turn
        state = 1.0 if state > 1.0 else -1.0 if state < -1.0 else state
        states.append(state)
    return np.array(states)


@dataclass(frozen=True, eq=False)
class _State:
    model: CircuitModel
    soc: Floats
    currents_a: Floats
    hysteresis: Floats
    parts: Voltage


class Problem:
    """The segments at a sample of their rows, drawn in proportion to weight, so that long logs cost little more."""

    def __init__(self, segments: list[Segment], parameters: Parameters, max_rows: int | None) -> None:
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

    def state(self, vector: Floats) -> _State:
        model = self.parameters.model(vector)
        soc = vector[self.parameters.at["start"]][self.segment] + self._charge_ah / model.capacity_ah
        currents_a = np.array([self.current_a, *map(self._pair_current, model.tau_s)])
        hysteresis = self._hysteresis(model)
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
            # A model errs more under load, and such rows must not outweigh the resting ones.
            self._scale_v = state.model.error_v[0] + 0.02 * np.abs(state.parts.drop_v).sum(axis=0)
            cost, weight = self._cost(vector, state, used)
            curvature, gradient = self._normal_equations(vector, state, weight)
            _, prior_gradient, prior_curvature = self.parameters.prior(vector)
            curvature, gradient = curvature + prior_curvature, gradient - prior_gradient
            for _ in range(10):
                step = cho_solve(cho_factor(curvature + np.diag(damping * (10 + 1e-4 * np.diag(curvature)))), gradient)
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

    def _cost(self, vector: Floats, state: _State, used: np.ndarray) -> tuple[float, Floats]:
        """The soft absolute loss with the penalty, and the weights that make it a least-squares problem here."""
        size = np.hypot(1, (self.voltage_v - state.parts.total_v) / (ROBUST_FROM * self._scale_v))
        count = used * self.weight_s / CORRELATION_S
        cost = ROBUST_FROM**2 * float(count @ (size - 1)) + self.parameters.prior(vector)[0]
        return cost, count / (size * self._scale_v**2)

    def _normal_equations(self, vector: Floats, state: _State, weight: Floats) -> tuple[Floats, Floats]:
        columns, values = self._jacobian(vector, state)
        root, residual = np.sqrt(weight), self.voltage_v - state.parts.total_v
        curvature, gradient = np.zeros((len(vector), len(vector))), np.zeros(len(vector))
        # Rows of like SOC touch the same few unknowns, so they make a small dense block.
        order = np.argsort(state.parts.surface_soc)
        for rows in np.array_split(order[weight[order] > 0], 24):
            touched = np.bincount(columns[:, rows].ravel(), minlength=len(vector)) > 0
            block = np.zeros((len(rows), touched.sum()))
            block[np.arange(len(rows)), (np.cumsum(touched) - 1)[columns[:, rows]]] = values[:, rows] * root[rows]
            curvature[np.ix_(touched, touched)] += block.T @ block
            gradient[touched] += block.T @ (root * residual)[rows]
        ocv, chain = self.parameters.at["ocv"], self.parameters.ocv_derivative(vector)
        curvature[ocv] = chain.T @ curvature[ocv]
        curvature[:, ocv] = curvature[:, ocv] @ chain
        gradient[ocv] = chain.T @ gradient[ocv]
        return curvature, gradient

    def _jacobian(self, vector: Floats, state: _State) -> tuple[Ints, Floats]:
        """For each row the unknowns that it depends on, and the derivatives; the curve's are by its values."""
        at, model, parts = self.parameters.at, state.model, state.parts
        knot, along = locate(model.ocv_soc, parts.surface_soc, extend=True)
        entries = [(knot, 1 - along), (knot + 1, along)]
        _, temperatures, width = model.resistance_ohm.shape
        by_log_ohm = parts.linear_v * parts.softening(model)
        by_factor = (by_log_ohm * (state.currents_a > 0))[1:].sum(axis=0)
        by_factor /= np.interp(parts.surface_soc, model.table_soc, model.charge_factor)
        for s, share in ((parts.soc_at, 1 - parts.soc_share), (parts.soc_at + 1, parts.soc_share)):
            entries.append((at["hysteresis"].start + s, share * state.hysteresis * model.hysteresis_v[s]))
            entries.append((at["charging"].start + s, share * by_factor * model.charge_factor[s]))
            entries.append((at["entropy"].start + s, share * (self.temperature_c - model.reference_c)))
            for warmer, up in enumerate((1 - parts.temperature_share, parts.temperature_share)):
                corner = at["resistance"].start + (parts.temperature_at + warmer) * width + s
                entries += [(corner + k * temperatures * width, share * up * v) for k, v in enumerate(by_log_ohm)]
        moved = evaluate(model, state.soc + 1e-5, state.currents_a, state.hysteresis, self.temperature_c)
        entries.append((at["start"].start + self.segment, (moved.total_v - parts.total_v) / 1e-5))
        for column in range(at["shape"].start, at["shape"].stop):
            entries.append((np.full(len(knot), column), self._by_difference(vector, column, state)))
        return np.array([column for column, _ in entries]), np.array([value for _, value in entries])

    def _by_difference(self, vector: Floats, column: int, state: _State) -> Floats:
        model = self.parameters.model(vector + _DIFFERENCE_STEP * (np.arange(len(vector)) == column))
        currents_a, hysteresis = state.currents_a.copy(), state.hysteresis
        for k in np.flatnonzero(model.tau_s != state.model.tau_s):
            currents_a[k + 1] = self._pair_current(model.tau_s[k])
        if model.hysteresis_rate != state.model.hysteresis_rate:
            hysteresis = self._hysteresis(model)
        moved = evaluate(model, state.soc, currents_a, hysteresis, self.temperature_c)
        return (moved.total_v - state.parts.total_v) / _DIFFERENCE_STEP

    def _picked(self, column: Callable[[Segment], Floats]) -> Floats:
        return np.concatenate([column(each)[rows] for each, rows in zip(self._segments, self.picks, strict=True)])

    def _pair_current(self, tau_s: float) -> Floats:
        return self._picked(lambda segment: low_pass(segment.dt_s, segment.current_a, tau_s))

    def _hysteresis(self, model: CircuitModel) -> Floats:
        if not model.hysteresis_v.any():
            return np.zeros(len(self.run))
        soc = self.parameters.mean[self.parameters.at["start"]][self.segment] + self._charge_ah / model.capacity_ah
        parts = np.split(soc, np.flatnonzero(np.diff(self.segment)) + 1)
        return np.concatenate([hysteresis_states(part, model.hysteresis_rate) for part in parts])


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
