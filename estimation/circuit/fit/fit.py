"""From logs to a circuit model, with its errors and what it could not identify."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation.circuit.fit.parameters import Parameters
from estimation.circuit.fit.problem import Problem
from estimation.circuit.fit.residuals import with_errors
from estimation.circuit.fit.segments import Ratings, Segment, split_log
from estimation.circuit.fit.soc_alignment import SocAlignment, align_soc
from estimation.circuit.model import CircuitModel
from estimation.errors import InputError
from estimation.log import Floats, Ints, Log
from estimation.progress import Progress, no_progress

MAX_ROWS = 20_000
MAX_FOLDS = 6
MAX_SEGMENTS = 500
_STEPS, _FOLD_STEPS = 50, 4
_OPEN_SHARE = 0.003


@dataclass(frozen=True, eq=False)
class FittedRun:
    """One log against the open-loop model. `model_v` is NaN in rows that the fit could not use.

    The errors are RMS over time. `unseen_rmse_v` is of a model fitted without this log; None if there is no other.
    """

    name: str
    time_s: Floats
    measured_v: Floats
    model_v: Floats
    start_soc: float
    rmse_v: float
    unseen_rmse_v: float | None


@dataclass(frozen=True, eq=False)
class Fit:
    """`runs` lacks any log that was left out; `warnings` says why."""

    model: CircuitModel
    runs: list[FittedRun]
    warnings: list[str]


def fit_circuit(
    logs: Sequence[Log], names: Sequence[str], ratings: Ratings, *, pairs: int = 5, progress: Progress = no_progress
) -> Fit:
    """Fit a circuit of so many RC pairs; the published one has two. Raises `InputError` if the logs cannot give one."""
    alignment, warnings, unmeasured = _align(logs, names, ratings)
    both_ways = all(
        max(_longest_rise(sign * each.charge_ah) for each in alignment.segments) > 0.2 * alignment.capacity_ah
        for sign in (1, -1)
    )
    problem = Problem(alignment.segments, Parameters(alignment, pairs, both_ways), MAX_ROWS)
    vector, folds = _solve(problem, progress)
    lowest_v = min(ratings.min_voltage_v, float(problem.voltage_v.min()))

    every_row = Problem(alignment.segments, problem.parameters, None)
    both_v = np.array([every_row.state(vector).parts.total_v] * 2)  # the model's, and that of one without the row's run
    for runs, without in folds:
        left_out = Problem(alignment.segments, problem.parameters, None, runs)
        both_v[1, np.isin(every_row.run, runs)] = left_out.state(without).parts.total_v
    both_v, rows = np.maximum(both_v, lowest_v), np.concatenate([each.rows for each in alignment.segments])
    seconds = np.concatenate([np.minimum(each.dt_s, 60.0) * (each.weight_s > 0) for each in alignment.segments])

    def errors(weights: Floats) -> tuple[float, float | None]:
        seen, unseen = np.sqrt(np.average((both_v - every_row.voltage_v) ** 2, axis=1, weights=weights)).tolist()
        return seen, unseen if folds else None

    results = []
    for run in np.unique(problem.run):
        own, whole_v = every_row.run == run, np.full(len(logs[run]), np.nan)
        whole_v[rows[own]] = both_v[0, own]
        start_soc = float(vector[problem.parameters.at["start"]][every_row.segment[own][0]])
        result = FittedRun(
            names[run], logs[run].time_s, logs[run].voltage_v, whole_v, start_soc, *errors(seconds * own)
        )
        results.append(result)
        if (result.unseen_rmse_v or 0.0) > max(0.03 * ratings.level(0.5), 3 * result.rmse_v):
            warnings.append(
                f"{names[run]}: The other runs do not predict this one. Unless it is the only test of its kind, check "
                "that all are of the same cell at the same age."
            )
    unseen_v = [both_v[1, every_row.segment == k][picks] for k, picks in enumerate(problem.picks)]
    model, open_v = with_errors(problem, vector, np.concatenate(unseen_v))
    rmse_v, unseen_rmse_v = errors(seconds)
    sources = tuple(result.name for result in results)
    notes = _notes(model, alignment, both_ways, open_v, unmeasured)
    model = replace(model, lowest_v=lowest_v, rmse_v=rmse_v, unseen_rmse_v=unseen_rmse_v, sources=sources, notes=notes)
    return Fit(model, results, warnings)


def _align(logs: Sequence[Log], names: Sequence[str], ratings: Ratings) -> tuple[SocAlignment, list[str], bool]:
    """The aligned segments, the warnings so far, and whether a temperature had to be assumed."""
    segments: list[Segment] = []
    warnings = []
    for run, (log, name) in enumerate(zip(logs, names, strict=True)):
        parts, sentences = split_log(run, log, ratings)
        segments += parts
        warnings += [f"{name}: {sentence}" for sentence in sentences]
    if not segments:
        raise InputError(f"There is nothing to fit. {' '.join(warnings[:3])} Check the files and the cell type.")
    if len(segments) > MAX_SEGMENTS:
        raise InputError(f"The logs break into {len(segments)} parts; a fit takes {MAX_SEGMENTS}. {warnings[0]}")
    measured_c = np.concatenate([segment.temperature_c for segment in segments])
    usual_c = 25.0 if np.isnan(measured_c).all() else float(np.nanmedian(measured_c))
    segments = [replace(each, temperature_c=np.nan_to_num(each.temperature_c, nan=usual_c)) for each in segments]
    try:
        alignment = align_soc(segments, ratings)
    except InputError as error:
        raise InputError(" ".join([*warnings[:3], str(error)])) from error
    for run in sorted({each.run for each in segments if each not in alignment.segments}):
        warnings.append(f"{names[run]}: Part or all of it was left out, since its voltages overlap no other run's.")
    return alignment, warnings, bool(np.isnan(measured_c).any())


def _solve(problem: Problem, progress: Progress) -> tuple[Floats, list[tuple[Ints, Floats]]]:
    """The solution on all runs; and for each group of runs, the solution without it."""
    runs, start = np.unique(problem.run), problem.parameters.at["start"]
    groups = [runs[k::MAX_FOLDS] for k in range(min(len(runs), MAX_FOLDS))] if len(runs) > 1 else []
    ticks = itertools.count()

    def tick() -> None:
        progress(next(ticks) / (_STEPS + _FOLD_STEPS * len(groups) + 1), "Fitting")

    vector = problem.solve(problem.parameters.mean, np.ones(len(problem.run), dtype=bool), _STEPS, tick)
    folds = []
    for group in groups:
        without = problem.solve(vector, ~np.isin(problem.run, group), _FOLD_STEPS, tick).copy()
        without[start] = vector[start]
        folds.append((group, without))
    return vector, folds


def _longest_rise(values: Floats) -> float:
    return float((values - np.minimum.accumulate(values)).max())


def _notes(
    model: CircuitModel, alignment: SocAlignment, both_ways: bool, open_v: float, unmeasured: bool
) -> tuple[str, ...]:
    notes = list(alignment.notes)
    if unmeasured:
        notes.append(f"Runs without a temperature were assumed to be at {model.reference_c:.0f} °C.")
    if np.ptp([np.median(each.temperature_c) for each in alignment.segments]) < 8:
        notes.append(
            "The runs share one temperature, so a typical cell's effect is assumed. Add a colder or a warmer run."
        )
    if not both_ways:
        notes.append("Hysteresis is not identified: that needs both a charge and a discharge.")
    if open_v > _OPEN_SHARE * model.open_circuit_v(np.array(0.5)):
        notes.append(
            "The current changes too seldom to tell the resistances from the open-circuit curve, which may be "
            f"{2000 * open_v:.0f} mV off. SOC has a wide band. Add a pulse test."
        )
    if model.soc_range[0] > 0.05 or model.soc_range[1] < 0.95:
        notes.append("Outside the SOC range of the data the open-circuit curve is extrapolated, not measured.")
    return tuple(notes)
