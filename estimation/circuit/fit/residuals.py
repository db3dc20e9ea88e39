"""What the fit's residuals say of the model's errors. The `auto` filter's band rests on this."""

from dataclasses import replace

import numpy as np

from estimation.circuit.fit.problem import Problem
from estimation.circuit.model import CircuitModel
from estimation.log import Floats

MIN_ERROR = 0.0015
"""As a share of the cell's voltage: no other day, tester or cell agrees with the fitted runs better than this."""


def with_errors(problem: Problem, vector: Floats, unseen_v: Floats) -> tuple[CircuitModel, float]:
    """The model with the sizes of its slow errors and the ranges of its data. `unseen_v` is fitted without its run.

    Where the current seldom changes, the load's drop cannot be told from the curve, and no residual shows that. The
    solution's covariance does. The second value is the typical deviation that it leaves the curve.
    """
    state = problem.state(vector)
    model, knots = state.model, state.model.table_soc
    volts = float(model.open_circuit_v(np.array(0.5)))
    charging = state.currents_a[1:-1].min(axis=0) > 0.005 * model.capacity_ah
    # Means over each 2 % of each segment are the errors that the filter meets; quicker errors average out.
    _, block = np.unique((problem.segment * 2 + charging) * 1000 + np.round(state.soc / 0.02), return_inverse=True)
    columns = (state.soc, charging, problem.load_v(state), state.parts.total_v, unseen_v, problem.voltage_v)
    total_s = np.bincount(block, problem.weight_s)
    soc, charge, load_v, seen_v, unseen_v, true_v = (
        np.bincount(block, problem.weight_s * x) / total_s for x in columns
    )
    # A run left out may have been the only one of its kind, so its error overstates as the fitted one understates.
    error_v2 = np.abs((true_v - seen_v) * (true_v - unseen_v))
    typical_v = np.maximum(1.5 * np.sqrt(error_v2), np.abs(true_v - unseen_v))
    share = float(np.clip(np.median(typical_v / (np.abs(load_v) + 0.01 * volts)), 0.04, 0.3))

    near = np.exp(-0.5 * ((knots[:, None] - soc) / np.gradient(knots)[:, None]) ** 2)
    resting = near * (1 - charge) / (1 + (share * load_v / (0.002 * volts)) ** 2)
    usual_v2 = (resting @ error_v2 + 1e-3 * error_v2.mean()) / (resting.sum(axis=1) + 1e-3)
    # Where no charge was seen, its error is taken to be a usual hysteresis, which is larger on plateaus.
    hysteresis_v = (0.003 + 0.007 * model.flatness) * volts
    charge_v2 = ((near * charge) @ error_v2 + 0.1 * hysteresis_v**2) / (near @ charge + 0.1)
    low, high = float(state.soc.min()), float(state.soc.max())
    uncovered = np.maximum(np.maximum(low - np.maximum(knots, 0), knots - high), 0.0)
    error_v = np.sqrt(usual_v2 + (MIN_ERROR * volts) ** 2 + (0.3 * volts * uncovered) ** 2)
    open_v = np.interp(np.clip(knots, max(low, 0.1), high), model.ocv_soc, problem.curve_std_v(vector))
    # What the curve lacks, the resistances have in excess. It is one error, so each takes half of its variance.
    open_share = np.median(np.interp(soc, knots, open_v) / (np.abs(load_v) + 0.01 * volts))
    error_v, share = np.maximum(error_v, open_v / 2**0.5), min(max(share, float(open_share) / 2**0.5), 0.3)
    seen_c = np.quantile(problem.temperature_c, np.linspace(0.002, 0.998, 25), method="nearest")
    model = replace(
        model,
        error_v=error_v,
        charge_error_v=np.maximum(1.5 * np.sqrt(charge_v2) - error_v, 0.0),
        error_share=share,
        soc_range=(max(low, 0.0), min(high, 1.0)),
        seen_c=tuple(np.unique(seen_c.round()).tolist()),
        current_range_a=(float(problem.current_a.min()), float(problem.current_a.max())),
    )
    return model, float(np.median(np.interp(soc, knots, open_v)))
