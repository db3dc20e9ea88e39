"""How a Sugeno system learns: least squares for the consequents; gradient descent or particles for the sets."""

from dataclasses import dataclass

import numpy as np

from estimation.anfis.sugeno import Sugeno
from estimation.log import Floats, Ints

BLOCK_ROWS = 16
PARTICLES = 12
MOVED_RULES = 3
MAX_SHIFT = 0.5  # in widths


@dataclass(frozen=True, eq=False)
class Problem:
    """Find a system whose output at `x`, times `gains`, is `y`.

    The loss is half the sum of the squared weighted errors, plus `penalty` (one per consequent) on the squared
    distance from `prior`. With `lengths`, the samples are the steps of consecutive paths of these lengths, and the
    errors are those of the paths, each shifted to fit best: a forecast adds steps up, so their drift is what counts.
    """

    x: Floats
    y: Floats
    weights: Floats
    gains: Floats
    penalty: Floats
    prior: Floats
    lengths: Ints | None = None

    def rows(self, steps: Floats) -> Floats:
        """Columns of values per sample, as they enter the loss."""
        return (steps if self.lengths is None else self._centred(steps.cumsum(axis=0))) * self.weights[:, None]

    def equations(self, system: Sugeno) -> tuple[Floats, Floats]:
        rows = self.rows(np.column_stack([system.design(self.x) * self.gains[:, None], self.y]))
        return rows[:, :-1], rows[:, -1]

    def errors(self, system: Sugeno) -> Floats:
        return self.rows((system.predict(self.x) * self.gains - self.y)[:, None])[:, 0]

    def loss(self, system: Sugeno) -> float:
        errors = self.errors(system)
        return float(errors @ errors + self.penalty @ np.square(system.consequents.ravel() - self.prior)) / 2

    def gradient(self, system: Sugeno) -> Floats:
        """Of the loss, with respect to `system.premises()`."""
        pulls = self.errors(system) * self.weights
        if self.lengths is not None:
            pulls = self._centred(pulls[:, None])[::-1, 0].cumsum()[::-1]
        return system.gradient(self.x, pulls * self.gains)

    def solve(self, system: Sugeno, recursive: bool = False) -> Sugeno:
        """The system with the best consequents for its sets."""
        solver = recursive_least_squares if recursive else least_squares
        return system.with_consequents(solver(*self.equations(system), self.penalty, self.prior))

    def _centred(self, values: Floats) -> Floats:
        assert self.lengths is not None
        means = np.add.reduceat(values, self.lengths.cumsum() - self.lengths) / self.lengths[:, None]
        return values - np.repeat(means, self.lengths, axis=0)


def least_squares(design: Floats, target: Floats, penalty: Floats, prior: Floats) -> Floats:
    return prior + np.linalg.solve(design.T @ design + np.diag(penalty), design.T @ (target - design @ prior))


def recursive_least_squares(design: Floats, target: Floats, penalty: Floats, prior: Floats) -> Floats:
    """The same answer, a few rows at a time (Liu et al. 2024, equations 15 and 16)."""
    estimate, spread = prior.copy(), np.diag(1 / penalty)
    for start in range(0, len(target), BLOCK_ROWS):
        rows, wanted = design[start : start + BLOCK_ROWS], target[start : start + BLOCK_ROWS]
        seen = rows @ spread
        gain = np.linalg.solve(np.eye(len(rows)) + seen @ rows.T, seen).T
        estimate += gain @ (wanted - rows @ estimate)
        spread -= gain @ seen
        spread = (spread + spread.T) / 2  # rounding would otherwise build up
    return estimate


def hybrid(system: Sugeno, problem: Problem, epochs: int, recursive: bool = False) -> Sugeno:
    """Jang's hybrid learning: solve the consequents, step the sets down the gradient, and repeat.

    The step grows while the loss falls; one that would raise it is halved instead of taken. Each set stays near
    where it began: sets that pass each other make rules that cancel, and that mislead when they are read.
    """
    start, size = system.premises(), sum(system.counts)
    max_shift = np.concatenate([*(MAX_SHIFT * widths for widths in system.widths), np.full(size, MAX_SHIFT / 2)])
    lowest, highest = start - max_shift, start + max_shift
    lowest[:size], highest[:size] = np.maximum(lowest[:size], 0), np.minimum(highest[:size], 1)
    system, step = problem.solve(system, recursive), 0.1
    loss = problem.loss(system)
    for _ in range(epochs):
        # A centre moves in units of its width, so that narrow sets do not jump.
        units = np.concatenate([*system.widths, np.ones(size)])
        slope = problem.gradient(system) * units
        if not (length := np.linalg.norm(slope)) > 1e-14:
            break
        premises = np.clip(system.premises() - step * units * slope / length, lowest, highest)
        moved = problem.solve(system.with_premises(premises), recursive)
        if (new_loss := problem.loss(moved)) < loss:
            system, loss, step = moved, new_loss, min(1.3 * step, 0.5)
        else:
            step /= 2
    return system


def move_centres(system: Sugeno, problem: Problem, epoch: int, random: np.random.Generator) -> Sugeno:
    """One epoch of the adaptive particle filter (Liu et al. 2024, equations 10 to 13).

    For each of the most used rules, particles are drawn around its centre, in a range that shrinks exponentially with
    the epoch. With Gaussian errors the likeliest has the least loss; it is taken only if it beats the best so far.
    """
    best = problem.loss(system)
    use = (system.strengths(problem.x) * problem.weights[:, None]).sum(axis=0)
    firsts = np.cumsum(system.counts) - system.counts
    reach = np.exp(-0.4 * epoch) * np.concatenate(system.widths)
    for rule in np.argsort(-use, kind="stable")[:MOVED_RULES]:
        sets, around = firsts + np.unravel_index(rule, system.counts), system.premises()
        for shift in random.uniform(-1, 1, (PARTICLES, len(sets))):
            premises = around.copy()
            premises[sets] = np.clip(around[sets] + shift * reach[sets], 0, 1)
            particle = system.with_premises(premises)
            if _distinct(particle) and (loss := problem.loss(particle)) < best:
                system, best = particle, loss
    return system


def _distinct(system: Sugeno) -> bool:
    """Whether the sets are still in order and apart."""
    pairs = zip(system.centres, system.widths, strict=True)
    return all((np.diff(centres) >= 1.5 * widths.min()).all() for centres, widths in pairs)
