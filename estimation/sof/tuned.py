"""The tuned SOF system: FCM places the sets, then peaks and conclusions are fitted to the samples.

Neighbouring sets add up to 1 and the logic is product-sum, so the output runs straight between the rules'
conclusions. Conclusions that never fall along an input therefore give an output that never does.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from estimation.fcm import fcm
from estimation.fuzzy import Mamdani, Rule, Variable
from estimation.log import Floats
from estimation.prediction import QUANTITIES

NEVER_FALLS = ("soc", "soh", "c_rate")
MIN_SOF = 0.2  # errors are relative, but below this they count as if at this
SMOOTHING = 1e-6
MIN_GAP = 0.025
OUTPUT_REACH = 0.05

_STEPS = (0.16, 0.08, None, 0.04, 0.04, None, 0.02, 0.01)


def max_sets(column: Floats, apart: float) -> int:
    """How many values of an input differ by `apart` or more."""
    count, last = 0, -np.inf
    for value in np.unique(column):
        if value - last >= max(apart, MIN_GAP * np.ptp(column)):
            count, last = count + 1, value
    return count


def learn_tuned(inputs: Mapping[str, Floats], sof: Floats, counts: Sequence[int]) -> Mamdani:
    """`counts` has the number of sets of each input, at least 2."""
    spans = [(float(column.min()), float(np.ptp(column))) for column in inputs.values()]
    x = [(column - low) / width for column, (low, width) in zip(inputs.values(), spans, strict=True)]
    peaks = [_first_peaks(column, count) for column, count in zip(x, counts, strict=True)]
    peaks = _move_peaks(peaks, x, sof)
    rising = [axis for axis, name in enumerate(inputs) if name in NEVER_FALLS]
    conclusions = np.round(_rising_fit(*_normal_equations(peaks, x, sof), tuple(map(len, peaks)), rising), 3)
    variables = [
        _variable(name, low + width * each) for name, each, (low, width) in zip(inputs, peaks, spans, strict=True)
    ]
    labels = {value: f"{100 * value:z.1f} %" for value in np.unique(conclusions).tolist()}
    outputs = {label: (value - OUTPUT_REACH, value, value + OUTPUT_REACH) for value, label in labels.items()}
    whens = itertools.product(*(variable.sets for variable in variables))
    rules = [Rule(when, labels[value]) for when, value in zip(whens, conclusions.ravel().tolist(), strict=True)]
    return Mamdani(variables, Variable("sof", 0.0, max(1.0, *labels), outputs, "%"), rules, "product-sum")


def _first_peaks(x: Floats, count: int) -> Floats:
    """The clusters' centres, with the outer two moved to the ends so that the whole range is reached."""
    peaks = fcm(x, min(count, len(x)), start=np.linspace(0, 1, min(count, len(x)))).centres[:, 0]
    peaks[0], peaks[-1] = 0.0, 1.0
    return peaks if len(peaks) == count and _spaced(peaks) else np.linspace(0, 1, count)


def _spaced(peaks: Floats) -> bool:
    """Peaks that crowd together can follow noise; the fewer there are, the more room each must have."""
    return bool(np.diff(peaks).min() >= max(MIN_GAP, 0.8 / (len(peaks) - 1) ** 2))


def _move_peaks(peaks: list[Floats], x: Sequence[Floats], sof: Floats) -> list[Floats]:
    """A pattern search: each inner peak tries a step to either side, and the steps shrink.

    On the way it also tries the middle of every other gap, or sets would stay where the curve is straight.
    """

    def loss(candidate: list[Floats]) -> float:
        square, product = _normal_equations(candidate, x, sof)
        return -float(product @ np.linalg.solve(square, product))

    least = loss(peaks)
    inner = [(axis, at) for axis, each in enumerate(peaks) for at in range(1, len(each) - 1)]
    for step, (axis, at) in itertools.product(_STEPS, inner):
        others = np.delete(peaks[axis], at)
        for place in peaks[axis][at] + np.array([-step, step]) if step else (others[1:] + others[:-1]) / 2:
            moved = [np.sort(np.append(others, place)) if n == axis else each for n, each in enumerate(peaks)]
            if 0 < place < 1 and _spaced(moved[axis]) and (new := loss(moved)) < least:
                peaks, least = moved, new
    return peaks


def _normal_equations(peaks: Sequence[Floats], x: Sequence[Floats], sof: Floats) -> tuple[Floats, Floats]:
    """For the least relative error. A slight cost on bending settles the rules that no sample supports."""
    weights = 1 / (np.maximum(sof, MIN_SOF) * np.sqrt(len(sof)))
    design = weights[:, None]
    for each, column in zip(peaks, x, strict=True):
        degrees = np.column_stack([np.interp(column, each, unit) for unit in np.eye(len(each))])
        design = (design[:, :, None] * degrees[:, None, :]).reshape(len(sof), -1)
    square, counts = design.T @ design, tuple(map(len, peaks))
    for axis, each in enumerate(peaks):
        slopes = np.diff(np.eye(len(each)), axis=0) / np.diff(each)[:, None]
        bends = np.diff(slopes, axis=0)
        square += SMOOTHING * _along(bends.T @ bends + 1e-2 * slopes.T @ slopes, counts, axis)
    return square, design.T @ (weights * sof)


def _along(matrix: Floats, counts: tuple[int, ...], axis: int) -> Floats:
    """The matrix applied along one axis of the flattened grid of rules."""
    before, after = np.eye(math.prod(counts[:axis])), np.eye(math.prod(counts[axis + 1 :]))
    return np.asarray(np.kron(np.kron(before, matrix), after), dtype=float)


def _rising_fit(square: Floats, product: Floats, counts: tuple[int, ...], rising: Sequence[int]) -> Floats:
    """The best conclusions that do not fall along the `rising` axes. The dual is a non-negative least squares."""
    lower = np.linalg.cholesky(square)
    free = solve_triangular(lower, product, lower=True)
    if rising:
        steps = np.vstack([_along(np.diff(np.eye(counts[axis]), axis=0), counts, axis) for axis in rising])
        limits = solve_triangular(lower, steps.T, lower=True)
        free = free + limits @ nnls(limits, -free, maxiter=100 * len(steps))[0]
    conclusions = solve_triangular(lower.T, free).reshape(counts)
    for axis in rising:  # removes what rounding left
        conclusions = np.maximum.accumulate(conclusions, axis=axis)
    return conclusions


def _variable(name: str, peaks: Floats) -> Variable:
    _, factor, unit = QUANTITIES[name]
    corners = [float(value) for value in (peaks[0], *peaks, peaks[-1])]
    decimals = max(0, -int(np.floor(np.log10(factor * np.diff(peaks).min() / 2))))
    sets = {
        f"about {factor * peak:z.{decimals}f} {unit}": (left, peak, right)
        for left, peak, right in zip(corners, corners[1:], corners[2:], strict=False)
    }
    return Variable(name, corners[0], corners[-1], sets, unit)
