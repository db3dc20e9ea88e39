"""Choose a fade model's design by leaving out whole usage groups, and measure it the same way."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimation.anfis.checks import THROUGHPUT, TIME, Checks
from estimation.anfis.fade import FadeModel
from estimation.anfis.fade_fitting import Design, Life, TrainingSet, choose_sets, fit_fade
from estimation.anfis.sugeno import grid
from estimation.errors import InputError
from estimation.log import Floats
from estimation.progress import Progress, no_progress, share

MIN_CELLS = 3
MAX_CELLS = 2000
MIN_CHECKS = 4
FOLDS = 5
KNOWN_SHARE = 0.2
BAND_COVERS = 0.9
MAX_COVERED = 0.95  # with few groups the worst miss would set the band, and it may be a bad check
BAND_STARTS = (0.03, 0.1, 0.3, 1.0)
CLEARLY_NARROWER = 0.9
MAX_CELLS_TO_CHOOSE = 120
CLEAR_GAIN = 0.98

PUBLISHED = Design()
PLAIN = Design(spearman=0.0, activation=False, recursive=False, particles=False, coefficient="off")
DEFAULT = Design(
    spearman=0.0,
    coefficient="shrunk",
    patience=10.0,
    paths=True,
    trend=0.25,
    per="throughput",
    age=THROUGHPUT,
    sets=4,
    ridge=0.5,
)

# Each group is tried in turn, with the best of those before it.
_CHOICES: list[dict[str, list[Any]]] = [
    {"age": [THROUGHPUT, TIME], "per": ["throughput", "time"]},
    {"spearman": [0.0, 0.1, 0.35], "ridge": [0.5, 0.1, 3.0]},
    {"sets": [4, 2, 6]},
    {"patience": [10.0, 3.0, 30.0], "trend": [0.25, 0.0, 0.5]},
]


@dataclass(frozen=True, eq=False)
class Trial:
    """One cell's SOH after its first fifth of checks, measured and predicted, with the band's half-width."""

    group: int
    measured: Floats
    predicted: Floats
    band: Floats


@dataclass(frozen=True, eq=False)
class TrainedFade:
    """`trials` are of cells that the tested model had not seen, nor any of their group."""

    model: FadeModel
    design: Design
    correlations: Mapping[str, float]
    trials: list[Trial]
    cells: int
    groups: int


def train_fade(
    cells: Sequence[Checks],
    design: Design = DEFAULT,
    fixed: Iterable[str] = (),
    progress: Progress = no_progress,
) -> TrainedFade:
    """Train a model. If `design` has an `age`, its fields that are not `fixed` are chosen on cells left out."""
    lives = _lives(cells, design.floor)
    sample = TrainingSet(lives)
    design, fixed = _with_changing_age(sample, design, set(fixed))
    grid(list(choose_sets(sample, design).values()), first_order=True)
    if design.age:
        design = _choose(lives[:: -(-len(lives) // MAX_CELLS_TO_CHOOSE)], design, fixed, share(progress, 0, 0.7))
    groups, tested = _groups(lives), []
    for number, (rest, left_out) in enumerate(folds := _folds(groups, extremes=False)):
        progress(0.7 + 0.25 * number / len(folds), "Testing on cells left out")
        tested.append((fit_fade(rest, design), left_out))
    progress(0.95, "Training on all cells")
    band_start, spread, trials = _size_band(tested)
    model = replace(fit_fade(sample, design), spread=spread, band_start=band_start)
    return TrainedFade(model, design, sample.correlations, trials, len(lives), len(groups))


def band_spread(trials: Sequence[Trial]) -> float:
    """The factor on the trials' bands with which they would hold nine in ten checks of a new usage group.

    Cells of a group miss together, so each group counts once, however many checks it has. A new group is the worst
    of n + 1 once in n + 1 times, which the share of the n must make up for, as in conformal prediction.
    """
    cells_in = Counter(trial.group for trial in trials)
    misses = np.concatenate([np.abs(trial.predicted - trial.measured) / trial.band for trial in trials])
    weights = np.concatenate([np.full(len(t.band), 1 / len(t.band) / cells_in[t.group]) for t in trials])
    covered, order = min(BAND_COVERS * (1 + 1 / len(cells_in)), MAX_COVERED), np.argsort(misses)
    return float(misses[order[np.searchsorted(weights[order].cumsum(), covered * len(cells_in))]])


def rms_error(trials: Sequence[Trial]) -> float:
    """In fractions of the first capacity; every cell counts alike (Liu et al. 2024, equation 21)."""
    return float(np.sqrt(np.mean([np.mean(np.square(trial.predicted - trial.measured)) for trial in trials])))


def mean_error(trials: Sequence[Trial]) -> float:
    return float(np.mean([np.mean(np.abs(trial.predicted - trial.measured)) for trial in trials]))


def _lives(cells: Sequence[Checks], floor: float) -> list[Life]:
    if len(cells) > MAX_CELLS:
        raise InputError(f"There are {len(cells):,} cells, and training takes up to {MAX_CELLS:,}. Pick some of them.")
    found = (Life.of(cell, floor) for cell in sorted(cells, key=lambda cell: cell.cell))
    lives = [life for life in found if life and len(life.soh) >= MIN_CHECKS]
    if len(lives) < MIN_CELLS:
        raise InputError(
            f"Training needs {MIN_CELLS} cells with {MIN_CHECKS} or more capacity checks above {100 * floor:.0f} % of "
            f"their first capacity, and found {len(lives)}. Add cells, or later checks of these."
        )
    if not any(np.ptp(life.soh) > 0 for life in lives):
        raise InputError("The capacity never changes, so there is no fade to learn. Check the capacity column.")
    return lives


def _with_changing_age(sample: TrainingSet, design: Design, fixed: set[str]) -> tuple[Design, set[str]]:
    """Cells in storage have no throughput to count fade by."""
    moving = {per: age for per, age in (("time", TIME), ("throughput", THROUGHPUT)) if sample.seen[age].any()}
    if not moving:
        raise InputError("Time and throughput never change from check to check, so fade has no cause. Check them.")
    if len(moving) == 2:
        return design, fixed
    per, age = moving.popitem()
    design = replace(design, per=design.per if design.per == "check" else per, age=design.age and age)
    return design, fixed | {"per", "age"}


def _groups(lives: Sequence[Life]) -> list[list[Life]]:
    """The usage groups, the slowest to fade first. With fewer than three, each cell is its own."""
    named: dict[str, list[Life]] = {}
    for life in lives:
        named.setdefault(life.checks.group or f"cell {life.checks.cell}", []).append(life)
    groups = list(named.values()) if len(named) >= MIN_CELLS else [[life] for life in lives]
    return sorted(groups, key=lambda group: np.mean([_fade_rate(life) for life in group]))


def _fade_rate(life: Life) -> float:
    return float((1 - life.soh[-1]) / max(life.exposures("throughput").sum() or life.exposures("time").sum(), 1e-9))


def _folds(groups: Sequence[Sequence[Life]], extremes: bool) -> list[tuple[TrainingSet, list[tuple[int, Life]]]]:
    """Pairs of a training sample and the cells left out, each with its group's number.

    `extremes` also leaves out the slowest and the fastest quarter.
    """
    numbers = range(len(groups))
    parts = [numbers[start::FOLDS] for start in range(min(FOLDS, len(groups)))]
    if extremes and (quarter := len(groups) // 4) > 1:
        parts += [numbers[:quarter], numbers[-quarter:]]
    return [
        (
            TrainingSet([life for at in numbers if at not in part for life in groups[at]]),
            [(at, life) for at in part for life in groups[at]],
        )
        for part in parts
    ]


def _run_trials(model: FadeModel, lives: Iterable[tuple[int, Life]]) -> list[Trial]:
    trials = []
    for group, life in lives:
        known = math.ceil(KNOWN_SHARE * len(life.rows))
        later, shown = life.rows[known:], life.checks.capacity_ah.copy()
        first_ah = shown[life.rows[0]]
        shown[later[0] :] = np.nan
        forecast = model.forecast(replace(life.checks, capacity_ah=shown))
        predicted, band = forecast.capacity_ah[later] / first_ah, forecast.band_ah[later] / first_ah
        trials.append(Trial(group, life.soh[known:], predicted, band))
    return trials


def _size_band(tested: Sequence[tuple[FadeModel, Sequence[tuple[int, Life]]]]) -> tuple[float, float, list[Trial]]:
    """The narrowest band's start and spread, and the trials with it. Checks that scatter need a wide start."""
    least, best = math.inf, None
    for start in BAND_STARTS:
        trials = [
            t for model, lives in tested for t in _run_trials(replace(model, spread=1.0, band_start=start), lives)
        ]
        spread = band_spread(trials)
        if (width := spread * float(np.mean([trial.band.mean() for trial in trials]))) < CLEARLY_NARROWER * least:
            least, best = width, (start, spread, [replace(trial, band=spread * trial.band) for trial in trials])
    assert best is not None
    return best


def _choose(lives: Sequence[Life], design: Design, fixed: set[str], progress: Progress) -> Design:
    """A choice must be clearly better to displace the one before it, as differences between few cells are noise."""
    folds = _folds(_groups(lives), extremes=True)

    def error(candidate: Design) -> float:
        quick = replace(candidate, epochs=0, recursive=False)
        return rms_error([trial for rest, left_out in folds for trial in _run_trials(fit_fade(rest, quick), left_out)])

    stages = []
    for choices in _CHOICES:
        free = {name: values for name, values in choices.items() if name not in fixed}
        stages.append([dict(zip(free, values, strict=True)) for values in itertools.product(*free.values())])
    least, total, done = error(design), sum(map(len, stages)), itertools.count()
    for stage in stages:
        tried = []
        for change in stage:
            progress(next(done) / total, "Choosing inputs on cells left out")
            if (candidate := replace(design, **change)) != design:
                tried.append((error(candidate), candidate))
        best = min(tried, key=lambda pair: pair[0], default=(least, design))
        if best[0] < CLEAR_GAIN * least:
            least, design = best
    return design
