"""Fit one fade model of a given design to cells' capacity checks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.anfis.checks import INTERVAL, OWN_FEATURES, THROUGHPUT, TIME, Checks
from estimation.anfis.fade import FadeModel, Input, attenuation
from estimation.anfis.learning import Problem, hybrid, move_centres
from estimation.anfis.sugeno import Sugeno, grid
from estimation.log import Floats, Ints

KEEP = 0.9
EPOCHS = 8
MAX_INPUTS = 12
MAX_GRID_INPUTS = 4
MAX_CHECKS = 200
SHORT_LIFE = 8


@dataclass(frozen=True)
class Design:
    """Every choice that makes a fade model; the defaults are the paper's.

    `spearman` is the least |ρ| of an input, 0 for no selection. `age` names a feature that is always an input and gets
    the `sets`; without one, the strongest inputs get them. Without `particles` the sets move by gradient descent.
    `paths` fits whole capacity paths rather than single steps. For the rest see `FadeModel`.
    """

    spearman: float = 0.35
    activation: bool = True
    recursive: bool = True
    particles: bool = True
    coefficient: str = "full"
    paths: bool = False
    trend: float | None = None
    per: str = "check"
    age: str | None = None
    sets: int = 2
    ridge: float = 0.1
    patience: float = 0.0
    floor: float = 0.7
    seed: int = 0
    epochs: int = EPOCHS


@dataclass(frozen=True, eq=False)
class Life:
    """A cell's trusted checks down to the floor, with the features of the interval before each."""

    checks: Checks
    rows: Ints
    soh: Floats
    features: Mapping[str, Floats]

    @classmethod
    def of(cls, checks: Checks, floor: float) -> "Life | None":
        """None for a cell with fewer than two usable checks."""
        rows = checks.trusted_rows()
        if len(rows) < 2:
            return None
        first_ah = checks.capacity_ah[rows[0]]
        # A dip that the cell comes back from does not end its life.
        above = np.flatnonzero(checks.capacity_ah[rows] >= floor * first_ah)
        rows = rows[: above[-1] + 1]
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), MAX_CHECKS)).round().astype(int))]
        features = {name: column[rows] for name, column in checks.features(first_ah).items()}
        return cls(checks, rows, checks.capacity_ah[rows] / first_ah, features)

    def exposures(self, per: str) -> Floats:
        total = self.checks.exposure(per, self.checks.capacity_ah[self.rows[0]])[self.rows]
        return np.diff(total, prepend=total[0])


class TrainingSet:
    """The intervals of several lives, one after the other. Each life opens with a step of no length."""

    def __init__(self, lives: Sequence[Life]) -> None:
        self.lives = lives
        self.lengths = np.array([len(life.soh) for life in lives])
        self.changes = np.concatenate([np.diff(life.soh, prepend=1.0) for life in lives])
        self.real = np.concatenate([np.arange(length) > 0 for length in self.lengths])
        self.features = {name: np.concatenate([life.features[name] for life in lives]) for name in lives[0].features}
        seen = {name: column[self.real & np.isfinite(column)] for name, column in self.features.items()}
        self.seen = {name: column for name, column in seen.items() if len(column)}

    @cached_property
    def correlations(self) -> dict[str, float]:
        """Spearman's ρ with the change in capacity, for each feature that varies, the strongest first."""
        found = {}
        for name, values in self.seen.items():
            changes = self.changes[self.real & np.isfinite(self.features[name])]
            if np.ptp(values) > 1e-9 * np.abs(values).max():
                found[name] = spearman(values, changes)
        return dict(sorted(found.items(), key=lambda item: -abs(item[1])))

    def input(self, name: str, root: bool) -> Input:
        values = self.seen[name]
        low, high = np.percentile(values, [0.5, 99.5]).tolist()  # one outlier must not compress the rest
        if low == high:
            low, high = float(values.min()), max(float(values.max()), low + 1e-9)
        if name == INTERVAL:
            return Input(name, low, high, "tanh", max(2 * float(values.mean()), 1e-9))
        return Input(name, low, high, "root" if root else "line")


def spearman(a: Floats, b: Floats) -> float:
    """Rank correlation, ties sharing their mean rank; 0 if either is constant."""
    first, second = _centred_ranks(a), _centred_ranks(b)
    return float(first @ second / max(float(np.linalg.norm(first) * np.linalg.norm(second)), 1e-12))


def choose_sets(sample: TrainingSet, design: Design) -> dict[str, int]:
    """The inputs and how many sets each gets. One set means that the input only enters the rules' conclusions."""
    kept = [name for name, rho in sample.correlations.items() if abs(rho) >= design.spearman]
    if design.age is None:
        kept = kept[:MAX_INPUTS] or list(sample.correlations)[:1] or [TIME]
        return {name: design.sets if rank < MAX_GRID_INPUTS else 1 for rank, name in enumerate(kept)}
    others = [name for name in kept if name not in (TIME, THROUGHPUT)]
    return {design.age: design.sets} | dict.fromkeys(others[: MAX_INPUTS - 1], 1)


def fit_fade(sample: TrainingSet, design: Design) -> FadeModel:
    sets = choose_sets(sample, design)
    exposures = np.concatenate([life.exposures(design.per) for life in sample.lives])
    rate = max(sum(float(np.ptp(life.soh)) for life in sample.lives), 1e-9) / max(float(exposures.sum()), 1e-9)
    ranges = {name: (float(seen.min()), float(seen.max())) for name, seen in sample.seen.items()}
    model = FadeModel(
        system=grid(list(sets.values()), first_order=True, keep=KEEP if design.activation else 1.0),
        inputs=tuple(sample.input(name, root=name == design.age) for name in sets),
        per=design.per,
        rate=rate,
        floor=design.floor,
        ranges={name: span for name, span in ranges.items() if name not in OWN_FEATURES},
        coefficient=design.coefficient,
        patience=design.patience,
        trend=design.trend,
    )
    problem = _problem(sample, design, model.system, model.scaled(sample.features), rate * exposures)
    return replace(model, system=_learn(model.system, problem, sample.lengths, design))


def _problem(sample: TrainingSet, design: Design, system: Sugeno, x: Floats, gains: Floats) -> Problem:
    """Every cell counts alike, however often it was checked, and less if it is far worse fitted than most."""
    lengths = sample.lengths
    weights = np.repeat(np.maximum(lengths, SHORT_LIFE) ** -0.5, lengths)
    zeros = np.zeros(system.consequents.size)
    problem = Problem(x, sample.changes, weights, gains, zeros, zeros, lengths if design.paths else None)
    size = max(float(np.square(problem.equations(system)[0]).sum(axis=0).mean()), 1e-18)
    penalty = np.tile(np.r_[1e-4, np.full(x.shape[1], design.ridge)], len(system.consequents))
    problem = replace(problem, weights=weights / np.sqrt(size), penalty=penalty)
    misfits = np.sqrt(np.add.reduceat(np.square(problem.errors(problem.solve(system))), lengths.cumsum() - lengths))
    trust = np.minimum(1.0, (2.5 * np.median(misfits) + 1e-12) / (misfits + 1e-12))
    return replace(problem, weights=problem.weights * np.repeat(trust, lengths))


def _learn(system: Sugeno, problem: Problem, lengths: Ints, design: Design) -> Sugeno:
    random, gains, alphas = np.random.default_rng(design.seed), problem.gains, np.ones(len(lengths))
    if not design.particles:
        system = hybrid(system, problem, design.epochs, design.recursive)
    for epoch in range(design.epochs if design.particles or design.coefficient == "full" else 0):
        system = problem.solve(system, design.recursive)
        if design.particles:
            system = move_centres(system, problem, epoch, random)
        if design.coefficient == "full":
            outputs, ends = system.predict(problem.x) * gains, lengths.cumsum()
            for cell, rows in enumerate(map(slice, ends - lengths, ends)):
                alphas[cell] = attenuation(outputs[rows], problem.y[rows], alphas[cell], passes=1)
            alphas /= alphas.mean()  # a new cell starts from 1
            problem = replace(problem, gains=gains * np.repeat(alphas, lengths))
    return problem.solve(system, design.recursive)


def _centred_ranks(values: Floats) -> Floats:
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - counts / 2)[which]
    return ranks - ranks.mean()
