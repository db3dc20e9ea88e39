"""From logs to a circuit model, with its errors and what it could not identify."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation.circuit.fit.parameters import Parameters
from estimation.circuit.fit.placing import Placing, place
from estimation.circuit.fit.problem import Problem
from estimation.circuit.fit.residuals import with_errors
from estimation.circuit.fit.runs import Ratings, Stretch, step_resistance_ohm, stretches_of
from estimation.circuit.model import CircuitModel
from estimation.errors import InputError
from estimation.log import Floats, Log
from estimation.progress import Progress, no_progress

MOST_ROWS = 16_000
MOST_FOLDS = 6
_STEPS, _FOLD_STEPS = 40, 3


@dataclass(frozen=True, eq=False)
class RunFit:
    """One log against the model. The errors are RMS over time; `model_v` is NaN in rows that were not placed."""

    model_v: Floats
    start_soc: float
    rmse_v: float
    unseen_rmse_v: float | None


@dataclass(frozen=True, eq=False)
class Fit:
    """`runs` has None for a log that was left out; `warnings` says why."""

    model: CircuitModel
    runs: list[RunFit | None]
    warnings: list[str]


def fit_circuit(
    logs: Sequence[Log], names: Sequence[str], ratings: Ratings, *, pairs: int = 5, progress: Progress = no_progress
) -> Fit:
    """Fit a circuit of so many RC pairs; the published one has two. Raises `InputError` if the logs cannot give one."""
    stretches, warnings = _prepare(logs, names, ratings)
    measured_c = np.concatenate([stretch.temperature_c for stretch in stretches])
    usual_c = 25.0 if np.isnan(measured_c).all() else float(np.nanmedian(measured_c))
    stretches = [replace(each, temperature_c=np.nan_to_num(each.temperature_c, nan=usual_c)) for each in stretches]
    try:
        placing = place(stretches, ratings)
    except InputError as error:
        raise InputError(" ".join([*warnings[:3], str(error)])) from error
    for run in sorted({each.run for each in stretches if each not in placing.stretches}):
        warnings.append(f"{names[run]}: Part or all of it was left out, since its voltages overlap no other run's.")

    charged_ah = max(float((s.charge_ah - np.minimum.accumulate(s.charge_ah)).max()) for s in placing.stretches)
    discharged_ah = max(float((np.maximum.accumulate(s.charge_ah) - s.charge_ah).max()) for s in placing.stretches)
    both_ways = min(charged_ah, discharged_ah) > 0.2 * placing.capacity_ah
    temperature_c = np.concatenate(
        [np.quantile(each.temperature_c, np.linspace(0, 1, 101)) for each in placing.stretches]
    )
    parameters = Parameters(placing, temperature_c, pairs, both_ways)
    problem = Problem(placing.stretches, parameters, MOST_ROWS)
    runs = np.unique(problem.run)
    folds = [runs[k::MOST_FOLDS] for k in range(min(len(runs), MOST_FOLDS))] if len(runs) > 1 else []
    ticks = itertools.count()

    def tick() -> None:
        progress(next(ticks) / (_STEPS + _FOLD_STEPS * len(folds) + 1), "Fitting")

    vector = problem.solve(parameters.mean, np.ones(len(problem.run), dtype=bool), _STEPS, tick)
    every_row = Problem(placing.stretches, parameters, None)
    model_v = every_row.state(vector).parts.total_v
    unseen_v, sampled_unseen_v = model_v.copy(), problem.state(vector).parts.total_v
    for fold in folds:
        without = problem.solve(vector, ~np.isin(problem.run, fold), _FOLD_STEPS, tick)
        without[parameters.at["start"]] = vector[parameters.at["start"]]
        unseen_v = np.where(np.isin(every_row.run, fold), every_row.state(without).parts.total_v, unseen_v)
        sampled_unseen_v = np.where(np.isin(problem.run, fold), problem.state(without).parts.total_v, sampled_unseen_v)

    seconds = np.concatenate([np.minimum(each.dt_s, 60.0) * (each.weight_s > 0) for each in placing.stretches])

    lowest_v = min(ratings.min_voltage_v, float(problem.voltage_v.min()))
    model_v, unseen_v = np.maximum(model_v, lowest_v), np.maximum(unseen_v, lowest_v)

    def rms(volts: Floats, rows: np.ndarray) -> float:
        return float(np.sqrt(np.average((volts - every_row.voltage_v)[rows] ** 2, weights=seconds[rows] + 1e-12)))

    results: list[RunFit | None] = [None] * len(logs)
    rows = np.concatenate([each.rows for each in placing.stretches])
    for run in runs:
        own, whole_v = every_row.run == run, np.full(len(logs[run]), np.nan)
        whole_v[rows[own]] = model_v[own]
        start_soc = float(vector[parameters.at["start"]][every_row.stretch[own][0]])
        results[run] = RunFit(whole_v, start_soc, rms(model_v, own), rms(unseen_v, own) if folds else None)
    volts = ratings.level(0.5)
    for name, result in zip(names, results, strict=True):
        if result and (result.unseen_rmse_v or 0.0) > max(0.03 * volts, 3 * result.rmse_v):
            warnings.append(
                f"{name}: The other runs do not predict this one. Unless it is the only test of its kind, check that "
                "all are of the same cell at the same age."
            )
    model = replace(
        with_errors(problem, vector, np.maximum(sampled_unseen_v, lowest_v)),
        lowest_v=lowest_v,
        rmse_v=rms(model_v, seconds >= 0),
        unseen_rmse_v=rms(unseen_v, seconds >= 0) if folds else None,
        sources=tuple(names[run] for run in runs),
    )
    notes = _notes(model, placing, ratings, both_ways, bool(np.isnan(measured_c).any()))
    return Fit(replace(model, notes=notes), results, warnings)


def _prepare(logs: Sequence[Log], names: Sequence[str], ratings: Ratings) -> tuple[list[Stretch], list[str]]:
    stretches, warnings = [], []
    for run, (log, name) in enumerate(zip(logs, names, strict=True)):
        parts, sentences = stretches_of(run, log, ratings)
        stretches += parts
        warnings += [f"{name}: {sentence}" for sentence in sentences]
    if not stretches:
        raise InputError(f"There is nothing to fit. {' '.join(warnings[:3])} Check the files and the cell type.")
    return stretches, warnings


def _notes(
    model: CircuitModel, placing: Placing, ratings: Ratings, both_ways: bool, unmeasured: bool
) -> tuple[str, ...]:
    notes = list(placing.notes)
    if unmeasured:
        notes.append(f"Runs without a temperature were taken to be at {model.reference_c:.0f} °C.")
    if np.ptp([np.median(each.temperature_c) for each in placing.stretches]) < 8:
        notes.append("The runs share one temperature, so its effect is a typical cell's. Add a colder or a warmer run.")
    if not both_ways:
        notes.append("Hysteresis is not identified: that takes both a charge and a discharge.")
    if all(np.isnan(step_resistance_ohm(each, ratings)) for each in placing.stretches):
        notes.append("The current never steps, so the resistances are poorly identified. Add a pulse test.")
    if model.soc_range[0] > 0.05 or model.soc_range[1] < 0.95:
        notes.append("Outside the SOC range of the data the open-circuit curve is only continued straight.")
    return tuple(notes)
