"""Train the SOC model on constant-current discharges, and choose its form by leaving out whole runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from estimation.anfis.learning import Problem, hybrid, least_squares
from estimation.anfis.soc import INPUTS, SocModel, VoltageDrop
from estimation.anfis.sugeno import Sugeno, grid
from estimation.errors import InputError
from estimation.log import Floats, Log
from estimation.prediction import QUANTITIES
from estimation.progress import Progress, no_progress

SAMPLES_PER_RUN = 300
MAX_SAMPLES = 3000
SETTLE_S = 20.0
RESTING_C = 0.005
EPOCHS = 40
RIDGE = 1e-3
MAX_FOLDS = 5
MIN_ROOM_SPREAD_C = 5.0
MIN_CURRENT_RATIO = 1.2
CLEAR_GAIN = 0.8
CLEAR_GAIN_OF_FEW = 0.6  # with under five runs, what is left after taking one out says little of the whole
KNEE_C = 0.1
USUAL_KINETIC_V = 0.025  # RT/F
KINETIC_PRIOR_WEIGHT = 0.15  # doubling that costs as much as missing one run's voltage by 4 mV


@dataclass(frozen=True, eq=False)
class Discharge:
    """Samples spread evenly over one discharge from full. The temperature is NaN where it was not logged.

    `start_ohm` is the voltage's fall from rest to the first sample, over the current; 0 if the log starts under load.
    """

    voltage_v: Floats
    current_a: Floats
    temperature_c: Floats
    soc: Floats
    capacity_ah: float
    start_ohm: float


@dataclass(frozen=True)
class Form:
    """Inputs with their numbers of sets. With `follow_data` the sets start where the samples are, else evenly."""

    sets: dict[str, int]
    first_order: bool = True
    follow_data: bool = True


@dataclass(frozen=True, eq=False)
class TrainedSoc:
    """`unseen` holds each run's SOC as predicted by a model trained without it."""

    model: SocModel
    unseen: list[Floats]


def discharge_of(log: Log, capacity_ah: float) -> Discharge:
    """The log's largest discharge from one charge to the next, which is taken to start from full.

    It must be at a constant current, but may have pauses.
    """
    moved_ah, resting_a = -log.net_charge_ah(), RESTING_C * capacity_ah
    loaded = np.flatnonzero(log.current_a < -resting_a)
    opens = np.flatnonzero(np.diff(np.cumsum(log.current_a > resting_a)[loaded], prepend=-1))
    firsts, lasts = loaded[opens], loaded[np.roll(opens, -1) - 1]
    amounts_ah = moved_ah[lasts] - moved_ah[np.maximum(firsts - 1, 0)]
    share = amounts_ah.max(initial=0) / capacity_ah
    if not 0.3 <= share <= 1.5:
        raise InputError(
            f"its longest discharge moves {share:.0%} of the type's {capacity_ah:g} Ah. Give whole discharges from "
            "full, and check the cell type and the sign of the current."
        )
    first, last = firsts[amounts_ah.argmax()], lasts[amounts_ah.argmax()]
    soc = 1 - (moved_ah - moved_ah[max(first - 1, 0)]) / capacity_ah
    # The first seconds' voltage is still falling from rest, and would teach a second SOC for the same inputs.
    rows = loaded[(loaded >= first) & (loaded <= last)]
    started_s = np.maximum.accumulate(np.where(np.diff(rows, prepend=-2) > 1, log.time_s[rows], -np.inf))
    rows = rows[log.time_s[rows] >= started_s + min(SETTLE_S, 0.02 * (log.time_s[last] - log.time_s[first]))]
    if len(rows) < 20:
        raise InputError(f"its discharge has only {len(rows)} samples under a steady load. Log at least 20.")
    evenly = np.searchsorted(-soc[rows], np.linspace(-soc[rows[0]], -soc[last], SAMPLES_PER_RUN))
    rows = rows[np.unique(np.minimum(evenly, len(rows) - 1))]
    low_a, high_a = np.percentile(-log.current_a[rows], [10, 90])
    if high_a > 1.5 * low_a:
        raise InputError(f"its current varies from {low_a:.3g} to {high_a:.3g} A. Give constant-current discharges.")
    temperature_c = np.full(len(log), np.nan) if log.temperature_c is None else log.temperature_c
    start_ohm = max(float(log.voltage_v[first - 1] - log.voltage_v[rows[0]]) / high_a, 0.0) if first else 0.0
    return Discharge(log.voltage_v[rows], log.current_a[rows], temperature_c[rows], soc[rows], capacity_ah, start_ohm)


def published_form(runs: Sequence[Discharge], first_order: bool = True) -> Form:
    """Three sets on each of voltage, current and temperature: 27 rules, or 9 without a temperature."""
    names = ["voltage_v", "current_a", "temperature_c"][: 2 + _have_temperature(runs)]
    return Form(dict.fromkeys(names, 3), first_order, follow_data=False)


def candidate_forms(runs: Sequence[Discharge], first_order: bool = True) -> list[Form]:
    """The forms worth trying, the likeliest first.

    The temperature is tried only if the runs start at different ones. Otherwise it tells nothing but self-heating,
    which looks like SOC at this room temperature and fails at another.
    """
    more = 1 if first_order else 2
    fine, coarse = {"unloaded_v": 9 * more}, {"unloaded_v": 6 * more}
    sets, distinct = [fine, coarse], _distinct_currents(runs)
    if distinct > 1:
        # The drop changes with SOC, which the rules can only follow if they are told the current. With two sets on
        # it, the fine steps of a slow discharge stay out of the rules for a fast one.
        by_current = {"current_a": more + (distinct > 2)}
        sets = [fine | by_current, coarse | {"current_a": more}, coarse, {"voltage_v": 6 * more, "current_a": more + 1}]
    if len(runs) > 2 and _have_temperature(runs):
        starts_c = [run.temperature_c[np.isfinite(run.temperature_c)][0] for run in runs]
        if np.ptp(starts_c) >= MIN_ROOM_SPREAD_C:
            sets += [each | {"temperature_c": count} for count in (more, 2 * more) for each in sets[:2]]
    return [Form(each, first_order) for each in sets]


def train_soc(runs: Sequence[Discharge], forms: Sequence[Form], progress: Progress = no_progress) -> TrainedSoc:
    """Train the form that does best on runs left out; a later form must be clearly better than an earlier one."""
    if len(runs) < 2:
        raise InputError("One discharge is too few, as none is left to test on. Give two or more, at different rates.")
    for form in forms:
        _check(form, runs)
    # Neighbours in current go to different folds, and the order of the files does not matter.
    order = sorted(range(len(runs)), key=lambda at: (runs[at].current_a.mean(), runs[at].voltage_v.mean()))
    folds = [order[start::MAX_FOLDS] for start in range(min(MAX_FOLDS, len(runs)))]
    gain = CLEAR_GAIN if len(runs) >= MAX_FOLDS else CLEAR_GAIN_OF_FEW
    best: tuple[float, Form, list[Floats]] | None = None
    for number, form in enumerate(forms):
        unseen = [np.empty(0)] * len(runs)
        for done, fold in enumerate(folds):
            progress((number + done / len(folds)) / len(forms), "Testing on runs left out")
            model = fit_soc([runs[at] for at in order if at not in fold], form)
            for at in fold:
                unseen[at] = model.predict_many(runs[at].voltage_v, runs[at].current_a, runs[at].temperature_c)
        rms = float(np.sqrt(np.mean([np.mean(np.square(unseen[at] - runs[at].soc)) for at in order])))
        if best is None or rms < gain * best[0]:
            best = rms, form, unseen
    assert best is not None
    return TrainedSoc(replace(fit_soc([runs[at] for at in order], best[1]), rms=best[0]), best[2])


def fit_soc(runs: Sequence[Discharge], form: Form) -> SocModel:
    form = _limit_current_sets(form, _distinct_currents(runs))
    voltage_v, current_a, temperature_c, soc = (
        np.concatenate([getattr(run, name) for run in runs])
        for name in ("voltage_v", "current_a", "temperature_c", "soc")
    )
    drop = fit_drop(runs) if "unloaded_v" in form.sets else VoltageDrop()
    values = (voltage_v, drop.unloaded_v(voltage_v, current_a), current_a, temperature_c)
    spans = {
        name: (float(np.nanmin(column)), float(np.nanmax(column)))
        for name, column in zip(INPUTS, values, strict=True)
        if np.isfinite(column).any()
    }
    inputs = {name: (spans[name][0], max(spans[name][1], spans[name][0] + 1e-6)) for name in form.sets}
    ranges = {name: spans[name] for name in sorted(spans.keys() - {"unloaded_v"})}
    model = SocModel(grid(list(form.sets.values()), form.first_order), inputs, drop, ranges)
    stride = -(-len(soc) // MAX_SAMPLES)
    x, soc = model.scaled(voltage_v, current_a, temperature_c)[::stride], soc[::stride]
    system = _place_by_density(model.system, x) if form.follow_data else model.system
    weights, penalty = np.full(len(soc), len(soc) ** -0.5), np.full(system.consequents.size, RIDGE)
    problem = Problem(x, soc, weights, np.ones(len(soc)), penalty, _local_planes(system, x, soc))
    return replace(model, system=hybrid(system, problem, EPOCHS))


def fit_drop(runs: Sequence[Discharge]) -> VoltageDrop:
    """The drop that best lays the runs' curves on each other.

    Its kinetic part is drawn towards the usual one, as only three currents far apart can tell it from the resistance.
    With one current, only the fall at the start of a run is left.
    """
    knee_a = KNEE_C * runs[0].capacity_ah
    if _distinct_currents(runs) < 2:
        return VoltageDrop(float(np.mean([run.start_ohm for run in runs])))
    lowest, highest = max(run.soc[-1] for run in runs), min(run.soc[0] for run in runs)
    at = highest - (highest - lowest) * np.linspace(0.05, 0.75, 15)  # the knee near empty follows other laws
    volts = np.array([np.interp(-at, -run.soc, run.voltage_v) for run in runs]).mean(axis=1)
    amps = np.array([run.current_a.mean() for run in runs])
    volts, terms = volts - volts.mean(), np.column_stack([amps, np.arcsinh(amps / knee_a)])
    terms -= terms.mean(axis=0)
    fitted = nnls(
        np.vstack([terms, [0, KINETIC_PRIOR_WEIGHT]]), np.append(volts, KINETIC_PRIOR_WEIGHT * USUAL_KINETIC_V)
    )[0]
    return VoltageDrop(float(fitted[0]), float(fitted[1]), knee_a)


def _limit_current_sets(form: Form, currents: int) -> Form:
    """Fewer sets on the current where the runs cannot fill them, as when one of three is left out."""
    sets = dict(form.sets)
    if "current_a" in sets and currents < 2 and len(sets) > 1:
        del sets["current_a"]
    elif "current_a" in sets and form.follow_data:
        sets["current_a"] = min(sets["current_a"], max(currents - form.first_order, 1))
    return replace(form, sets=sets)


def _check(form: Form, runs: Sequence[Discharge]) -> None:
    grid(list(form.sets.values()), form.first_order)
    if "temperature_c" in form.sets and not _have_temperature(runs):
        raise InputError("Not every run has a temperature. Train without that input, or leave those runs out.")
    for name in {"voltage_v", *form.sets} - {"unloaded_v"}:
        values = np.concatenate([getattr(run, name) for run in runs])
        if _distinct_currents(runs) < 2 if name == "current_a" else np.nanmax(values) == np.nanmin(values):
            raise InputError(
                f"The {QUANTITIES[name][0]} is the same in all runs, so nothing can be learned from it. "
                "Add runs in which it differs, or train without it."
            )


def _have_temperature(runs: Sequence[Discharge]) -> bool:
    return all(np.isfinite(run.temperature_c).mean() > 0.5 for run in runs)


def _distinct_currents(runs: Sequence[Discharge]) -> int:
    count, last_a = 0, 0.0
    for current_a in sorted(-run.current_a.mean() for run in runs):
        if current_a > MIN_CURRENT_RATIO * last_a:
            count, last_a = count + 1, current_a
    return count


def _place_by_density(system: Sugeno, x: Floats) -> Sugeno:
    """Put the voltage's sets where the samples are: on a plateau most of the charge lies within a few millivolts."""
    even = system.centres[0]
    if len(even) < 3:
        return system
    centres = 0.9 * np.quantile(x[:, 0], even) + 0.1 * even
    gaps = np.diff(centres)
    widths = 0.6 * np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])
    return replace(system, centres=(centres, *system.centres[1:]), widths=(widths, *system.widths[1:]))


def _local_planes(system: Sugeno, x: Floats, soc: Floats) -> Floats:
    """Consequents that fit each rule's own samples, or the plane through all where a rule has none.

    Training is drawn towards them, so that a rule is still right when it is read alone.
    """
    terms = np.column_stack([np.ones(len(x)), x - 0.5])
    penalty = np.full(terms.shape[1], 1e-6 * len(x))
    overall = least_squares(terms, soc, penalty, np.zeros(terms.shape[1]))
    planes = np.array(
        [least_squares(terms * root[:, None], soc * root, penalty, overall) for root in np.sqrt(system.strengths(x).T)]
    )
    if system.first_order:
        return planes.ravel()
    return planes[:, 0] + ((system.rule_centres() - 0.5) * planes[:, 1:]).sum(axis=1)
