"""A Sugeno fuzzy system with Gaussian sets on a grid (Jang 1993). Inputs are scaled to about 0..1, a row per sample."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimation.errors import InputError
from estimation.log import Floats

MAX_PARAMETERS = 1024
HALF_WIDTH = 1 / math.sqrt(8 * math.log(2))  # of the spacing: neighbours cross at a degree of one half


@dataclass(frozen=True, eq=False)
class Sugeno:
    """There is a rule for each combination of sets, the last input's changing fastest.

    `consequents` has a row per rule: a constant, then for first-order rules a slope per input. Only the strongest
    rules that together pass the share `keep` of the firing strength take part (Liu et al. 2024, equation 8).
    """

    centres: tuple[Floats, ...]
    widths: tuple[Floats, ...]
    consequents: Floats
    keep: float = 1.0

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(len(centres) for centres in self.centres)

    @property
    def first_order(self) -> bool:
        return bool(self.consequents.shape[1] > 1)

    def strengths(self, x: Floats) -> Floats:
        """Each rule's share of the firing strength. Beyond 0..1 the rules at that end still apply."""
        shares = np.ones((len(x), 1))
        for column, centres, widths in zip(np.clip(x, 0, 1).T, self.centres, self.widths, strict=True):
            exponents = -0.5 * np.square((column[:, None] - centres) / widths)
            degrees = np.exp(exponents - exponents.max(axis=1, keepdims=True))
            degrees /= degrees.sum(axis=1, keepdims=True)
            shares = (shares[:, :, None] * degrees[:, None, :]).reshape(len(x), -1)
        return shares if self.keep >= 1 else _strongest(shares, self.keep)

    def terms(self, x: Floats) -> Floats:
        """What a rule's consequents multiply: 1, and for first-order rules the inputs less one half."""
        return np.column_stack([np.ones(len(x)), x - 0.5]) if self.first_order else np.ones((len(x), 1))

    def design(self, x: Floats) -> Floats:
        """The matrix whose product with the flattened consequents is the output."""
        return (self.strengths(x)[:, :, None] * self.terms(x)[:, None, :]).reshape(len(x), -1)

    def predict(self, x: Floats) -> Floats:
        return ((self.strengths(x) @ self.consequents) * self.terms(x)).sum(axis=1)

    def rule_centres(self) -> Floats:
        """A row per rule: the centres of its sets."""
        return np.stack(np.meshgrid(*self.centres, indexing="ij"), axis=-1).reshape(-1, len(self.counts))

    def with_consequents(self, flat: Floats) -> "Sugeno":
        return replace(self, consequents=flat.reshape(self.consequents.shape))

    def premises(self) -> Floats:
        """All centres, then the logarithms of all widths."""
        return np.concatenate([*self.centres, *map(np.log, self.widths)])

    def with_premises(self, flat: Floats) -> "Sugeno":
        parts = np.split(flat, np.cumsum(self.counts * 2)[:-1])
        size = len(self.counts)
        return replace(self, centres=tuple(parts[:size]), widths=tuple(map(np.exp, parts[size:])))

    def gradient(self, x: Floats, weights: Floats) -> Floats:
        """The gradient of the sum of weights × outputs with respect to `premises()`.

        With the residuals as weights it is the gradient of half the squared error.
        """
        shares, outputs = self.strengths(x), self.terms(x) @ self.consequents.T
        pulls = weights[:, None] * shares * (outputs - (shares * outputs).sum(axis=1, keepdims=True))
        on_grid = pulls.reshape(len(x), *self.counts)
        by_centre, by_width = [], []
        for index, (centres, widths) in enumerate(zip(self.centres, self.widths, strict=True)):
            pull = on_grid.sum(axis=tuple(axis + 1 for axis in range(len(self.counts)) if axis != index))
            distance = (np.clip(x[:, index, None], 0, 1) - centres) / widths
            by_centre.append((pull * distance).sum(axis=0) / widths)
            by_width.append((pull * np.square(distance)).sum(axis=0))
        return np.concatenate(by_centre + by_width)

    def to_table(self) -> dict[str, Any]:
        return {
            "centres": [centres.tolist() for centres in self.centres],
            "widths": [widths.tolist() for widths in self.widths],
            "consequents": self.consequents.tolist(),
            "keep": self.keep,
        }

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "Sugeno":
        """Raises ValueError if the parts do not fit each other."""
        centres, widths = (tuple(np.array(row, dtype=float) for row in table[key]) for key in ("centres", "widths"))
        system = cls(centres, widths, np.array(table["consequents"], dtype=float), float(table["keep"]))
        rules = math.prod(system.counts)
        if not (
            rules
            and [row.shape for row in widths] == [row.shape for row in centres] == [(n,) for n in system.counts]
            and all((row > 0).all() for row in widths)
            and system.consequents.shape in ((rules, 1), (rules, 1 + len(centres)))
            and np.isfinite(system.premises()).all()
            and np.isfinite(system.consequents).all()
            and system.keep > 0
        ):
            raise ValueError("its sets and rules do not fit each other")
        return system


def grid(counts: Sequence[int], first_order: bool, keep: float = 1.0) -> Sugeno:
    """Sets spread evenly over 0..1, and rules that all give 0. Refuses a grid too large to train."""
    rules, terms = math.prod(counts), 1 + len(counts) * first_order
    if min(counts, default=1) < 1:
        raise InputError("Every input needs at least one set.")
    if rules * terms > MAX_PARAMETERS:
        raise InputError(
            f"A grid of {' × '.join(map(str, counts))} sets has {rules * terms:,} parameters, and at most "
            f"{MAX_PARAMETERS:,} can be trained. Use fewer inputs or fewer sets."
        )
    centres = tuple(np.linspace(0, 1, count) if count > 1 else np.array([0.5]) for count in counts)
    widths = tuple(np.full(count, HALF_WIDTH / max(count - 1, 1)) for count in counts)
    return Sugeno(centres, widths, np.zeros((rules, terms)), keep)


def _strongest(shares: Floats, keep: float) -> Floats:
    ranked = -np.sort(-shares, axis=1)
    last = np.minimum((np.cumsum(ranked, axis=1) <= keep).sum(axis=1), shares.shape[1] - 1)
    kept = np.where(shares >= ranked[np.arange(len(shares)), last, None], shares, 0.0)
    return kept / kept.sum(axis=1, keepdims=True)
