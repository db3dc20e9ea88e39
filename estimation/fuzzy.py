"""Mamdani inference over triangular sets, with an exact centroid."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any, Literal

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from estimation.log import Floats

Triangle = tuple[float, float, float]
"""Left foot, peak and right foot. A foot on the peak makes an upright side."""

Logic = Literal["min-max", "product-sum"]

MAX_OVERLAPS = 2000


@dataclass(frozen=True)
class Variable:
    """A quantity with its named sets. An input beyond `low` or `high` counts as that end."""

    name: str
    low: float
    high: float
    sets: Mapping[str, Triangle]
    unit: str = ""

    def __post_init__(self) -> None:
        if not (math.isfinite(self.high - self.low) and self.low < self.high and self.sets):
            raise ValueError(f"{self.name} needs a rising range and at least one set")
        for label, (left, peak, right) in self.sets.items():
            if not (left <= peak <= right and 0 < right - left < math.inf):
                raise ValueError(f"set {label!r} of {self.name} is not a triangle")

    def memberships(self, values: ArrayLike) -> Floats:
        """Degrees from 0 to 1, with a row per set and a column per value."""
        return np.array([triangle(values, corners) for corners in self.sets.values()])


@dataclass(frozen=True)
class Rule:
    """If each input is in the set that `when` names for it, the output is in the set `then`."""

    when: tuple[str, ...]
    then: str


def triangle(values: ArrayLike, corners: Triangle) -> Floats:
    left, peak, right = corners
    x = np.asarray(values, dtype=float)
    rising = (x - left) / (peak - left) if peak > left else np.where(x >= left, 1.0, 0.0)
    falling = (right - x) / (right - peak) if right > peak else np.where(x <= right, 1.0, 0.0)
    return np.maximum(np.minimum(rising, falling), 0.0)


class Mamdani:
    """A fuzzy system with one output, the centroid of its whole sets (they are not cut at the output's range).

    `min-max` takes the minimum for AND and implication and the maximum to aggregate. `product-sum` takes products and
    sums, so it interpolates between the rules without the ripples of `min-max`. The result is NaN where an input is
    NaN or no rule fires. A malformed system raises ValueError.
    """

    def __init__(
        self, inputs: Sequence[Variable], output: Variable, rules: Sequence[Rule], logic: Logic = "min-max"
    ) -> None:
        if logic not in ("min-max", "product-sum") or not inputs or not rules:
            raise ValueError("a fuzzy system needs inputs, rules, and min-max or product-sum logic")
        self.inputs, self.output, self.logic = tuple(inputs), output, logic
        self.rules = tuple(dict.fromkeys(rules))
        self._numbered = [self._number(rule) for rule in self.rules]
        self._intervals = [_intervals(variable) for variable in self.inputs]
        self._tree = _rule_tree(self._numbered)
        shapes = list(output.sets.values())
        self._areas = [(right - left) / 2 for left, _, right in shapes]
        self._moments = [area * sum(shape) / 3 for area, shape in zip(self._areas, shapes, strict=True)]
        self._overlaps = _overlaps(shapes) if logic == "min-max" else []

    def infer(self, *values: float) -> float:
        """The output for one value of each input, in a few microseconds."""
        if len(values) != len(self.inputs):
            raise ValueError(f"the system takes {len(self.inputs)} inputs, not {len(values)}")
        if math.isnan(sum(values)):
            return math.nan
        product = self.logic == "product-sum"
        firing = [(self._tree, 1.0)]
        for x, (low, high, edges, intervals) in zip(values, self._intervals):  # noqa: B905 - strict costs 5 %
            x = low if x < low else high if x > high else x
            deeper = []
            for index, foot, slope, base in intervals[bisect_right(edges, x)]:
                degree = (x - foot) * slope + base
                if degree > 0.0:
                    for node, strength in firing:
                        if index in node:
                            joint = strength * degree if product else degree if degree < strength else strength
                            deeper.append((node[index], joint))
            firing = deeper
        area, moment = self._add(firing) if product else self._unite(firing)
        return moment / area if area > 0.0 else math.nan

    def infer_many(self, *columns: ArrayLike) -> Floats:
        """The outputs for an array of each input; the arrays are broadcast against each other."""
        arrays = np.broadcast_arrays(*(np.asarray(column, dtype=float) for column in columns))
        heights = self._heights([array.ravel() for array in arrays])
        if self.logic == "product-sum":
            area, moment = np.array(self._areas) @ heights, np.array(self._moments) @ heights
        else:
            area, moment = np.zeros((2, heights.shape[1]))
            for first, others, levels, pieces in self._overlaps:
                height = heights[[first, *others]].min(axis=0)
                a0, a1, a2, m0, m1, m2, m3 = np.array(pieces).T[:, np.searchsorted(levels, height, side="right")]
                area += a0 + height * (a1 + height * a2)
                moment += m0 + height * (m1 + height * (m2 + height * m3))
        result = np.divide(moment, area, out=np.full_like(area, np.nan), where=area > 0)
        return result.reshape(arrays[0].shape)

    def to_table(self) -> dict[str, Any]:
        """The system as plain values, for JSON."""
        return {
            "logic": self.logic,
            "inputs": [_variable_table(variable) for variable in self.inputs],
            "output": _variable_table(self.output),
            "rules": [[*rule.when, rule.then] for rule in self.rules],
        }

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "Mamdani":
        rules = [Rule(tuple(row[:-1]), row[-1]) for row in table["rules"]]
        return cls([_variable(entry) for entry in table["inputs"]], _variable(table["output"]), rules, table["logic"])

    def _number(self, rule: Rule) -> tuple[list[int], int]:
        variables, labels = (*self.inputs, self.output), (*rule.when, rule.then)
        if len(labels) != len(variables) or any(a not in b.sets for a, b in zip(labels, variables, strict=True)):
            raise ValueError(f"the rule {', '.join(labels)} does not name one set of each variable")
        *when, then = (list(variable.sets).index(label) for variable, label in zip(variables, labels, strict=True))
        return when, then

    def _add(self, firing: list[tuple[Any, float]]) -> tuple[float, float]:
        area = moment = 0.0
        for conclusions, strength in firing:
            for then in conclusions:
                area += strength * self._areas[then]
                moment += strength * self._moments[then]
        return area, moment

    def _unite(self, firing: list[tuple[Any, float]]) -> tuple[float, float]:
        heights = [0.0] * len(self._areas)
        for conclusions, strength in firing:
            for then in conclusions:
                if strength > heights[then]:
                    heights[then] = strength
        area = moment = 0.0
        for first, others, levels, pieces in self._overlaps:
            if height := heights[first]:
                for other in others:
                    if heights[other] < height:
                        height = heights[other]
                if height:
                    a0, a1, a2, m0, m1, m2, m3 = pieces[bisect_right(levels, height)]
                    area += a0 + height * (a1 + height * a2)
                    moment += m0 + height * (m1 + height * (m2 + height * m3))
        return area, moment

    def _heights(self, columns: list[Floats]) -> Floats:
        degrees = [
            variable.memberships(np.clip(column, variable.low, variable.high))
            for variable, column in zip(self.inputs, columns, strict=True)
        ]
        both, either = (np.multiply, np.add) if self.logic == "product-sum" else (np.minimum, np.maximum)
        heights = np.zeros((len(self._areas), len(columns[0])))
        for when, then in self._numbered:
            strength = degrees[0][when[0]]
            for degree, index in zip(degrees[1:], when[1:], strict=True):
                strength = both(strength, degree[index])
            either(heights[then], strength, out=heights[then])
        heights[:, np.isnan(sum(columns))] = 0.0
        return heights


_Line = tuple[int, float, float, float]
_Overlap = tuple[int, tuple[int, ...], list[float], list[tuple[float, ...]]]


def _intervals(variable: Variable) -> tuple[float, float, list[float], list[list[_Line]]]:
    """The corners of an input's sets, and between them each live set's line: index, foot, slope, base."""
    lines: list[tuple[float, float, _Line]] = []
    for index, (left, peak, right) in enumerate(variable.sets.values()):
        if peak > left:
            lines.append((left, peak, (index, left, 1 / (peak - left), 0.0)))
        if right > peak:
            lines.append((peak, right, (index, right, -1 / (right - peak), 0.0)))
        else:  # an upright right side: the peak itself still belongs to the set
            lines.append((peak, math.nextafter(peak, math.inf), (index, peak, 0.0, 1.0)))
    edges = sorted({edge for start, end, _ in lines for edge in (start, end)})
    between = [[line for start, end, line in lines if start <= edge < end] for edge in edges]
    return variable.low, variable.high, edges, [[], *between]


def _rule_tree(rules: list[tuple[list[int], int]]) -> Any:
    """Rules as nested dictionaries by set index, so that an inference visits only those that fire."""
    tree: dict[int, Any] = {}
    for when, then in rules:
        node = tree
        for index in when[:-1]:
            node = node.setdefault(index, {})
        node.setdefault(when[-1], []).append(then)
    return tree


def _overlaps(shapes: list[Triangle]) -> list[_Overlap]:
    """Every group of sets with a common part, for inclusion and exclusion.

    The union of cut triangles is the signed sum of their intersections, each cut at its lowest member's height. An
    intersection's area and moment are piecewise polynomials of that height, and are worked out here once.
    """
    groups: list[tuple[int, ...]] = [(index,) for index in range(len(shapes))]
    for group in groups:  # grows while it is walked
        for other in range(group[-1] + 1, len(shapes)):
            members = [shapes[index] for index in (*group, other)]
            if max(shape[0] for shape in members) < min(shape[2] for shape in members):
                groups.append((*group, other))
        if len(groups) > MAX_OVERLAPS:
            raise ValueError("too many of the output's sets overlap")
    return [(group[0], group[1:], *_cut_polynomials([shapes[index] for index in group])) for group in groups]


def _cut_polynomials(shapes: list[Triangle]) -> tuple[list[float], list[tuple[float, ...]]]:
    """The heights at which the intersection's outline bends, and between them its signed area and moment."""
    lefts = [(left, peak - left) for left, peak, _ in shapes]
    rights = [(right, peak - right) for _, peak, right in shapes]
    crossings = {(b[0] - a[0]) / (a[1] - b[1]) for a, b in combinations(lefts + rights, 2) if a[1] != b[1]}
    levels = [0.0, *sorted(level for level in crossings if 0 < level < 1), 1.0]
    sign = 1.0 if len(shapes) % 2 else -1.0
    area = moment = Polynomial([0.0])
    pieces: list[tuple[Any, ...]] = []
    for bottom, top in pairwise(levels):
        middle = (bottom + top) / 2
        left = max(map(Polynomial, lefts), key=lambda side: side(middle))
        right = min(map(Polynomial, rights), key=lambda side: side(middle))
        width = (right - left) * (sign if right(middle) > left(middle) else 0.0)
        area = width.integ(k=area(bottom), lbnd=bottom)
        moment = (width * (right + left) / 2).integ(k=moment(bottom), lbnd=bottom)
        pieces.append((*(*area.coef.tolist(), 0.0, 0.0)[:3], *(*moment.coef.tolist(), 0.0, 0.0, 0.0)[:4]))
    return levels[1:-1], pieces


def _variable_table(variable: Variable) -> dict[str, Any]:
    sets = {label: list(corners) for label, corners in variable.sets.items()}
    return {"name": variable.name, "unit": variable.unit, "range": [variable.low, variable.high], "sets": sets}


def _variable(table: Mapping[str, Any]) -> Variable:
    low, high = table["range"]
    sets = {label: (float(a), float(b), float(c)) for label, (a, b, c) in table["sets"].items()}
    return Variable(str(table["name"]), float(low), float(high), sets, str(table["unit"]))
