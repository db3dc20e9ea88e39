"""Capacity fade on measured cells: each part of the improved ANFIS, beside a Gaussian process and a straight line.

A test cell's first fifth of checks is given, and the rest is predicted down to 70 % of its first capacity.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from benchmarks.figures import Figure
from benchmarks.measured import measured_dir
from cellbench.storage.tables import read_table
from cellbench.training.fade import design_from
from cellbench.training.fade_tables import read_cells, usage_labels
from estimation.anfis.checks import Checks
from estimation.anfis.fade import FadeModel
from estimation.anfis.fade_fitting import Life, TrainingSet
from estimation.anfis.fade_training import train_fade
from estimation.log import Floats

Predict = Callable[[Checks], Floats]
Split = tuple[list[Checks], list[Checks]]

FLOOR = 0.7
DEPTH = "Depth of Discharge / 1"
PLAIN = {"method": "plain"}
VARIANTS = {
    "Plain ANFIS": PLAIN,
    "Plain, with Spearman selection": PLAIN | {"spearman": "0.35"},
    "Plain, with strongest rules only": PLAIN | {"activation": "on"},
    "Plain, with recursive least squares": PLAIN | {"recursive": "on"},
    "Plain, with the particle filter": PLAIN | {"particles": "on"},
    "Plain, with the cell's coefficient": PLAIN | {"coefficient": "full"},
    "All five, as published": {"method": "published"},
    "Default": {"method": "default"},
    "Default, without whole paths": {"method": "default", "paths": "off"},
    "Default, without the cell's trend": {"method": "default", "trend": "off"},
    "Default, without the coefficient": {"method": "default", "coefficient": "off"},
    "Default, coefficient in full": {"method": "default", "coefficient": "full"},
}


def measure() -> list[Figure]:
    figures, slowest_s = [], 0.0
    for data, splits in _data_sets().items():
        for name, settings in VARIANTS.items():
            start_s = time.perf_counter()
            models = [train_fade(training, *design_from(settings)).model for training, _ in splits]
            slowest_s = max(slowest_s, (time.perf_counter() - start_s) / len(splits))
            predictors = [_predictor(model) for model in models]
            limit = 6 if (data, name) == ("ISU-ILCC", "Default") else math.inf
            figures.append(Figure(f"{data}, {name}", _rms(predictors, splits), "%", at_most=limit))
            if name == "Default":
                figures += _band(f"{data}, {name}", models, splits)
        processes = [_gaussian_process(training) for training, _ in splits]
        figures.append(Figure(f"{data}, Gaussian process", _rms(processes, splits), "%"))
        figures.append(Figure(f"{data}, straight line", _rms([_straight_line] * len(splits), splits), "%"))
    return [*figures, *unlike_uses(), Figure("Slowest training", slowest_s, "s", at_most=60)]


def unlike_uses() -> list[Figure]:
    """The default on ISU-ILCC's training cells, split so that the tested ones were used harder than any learned."""
    cells, figures = _cells("isu-ilcc/train.csv"), []
    for label, most in {DEPTH: 0.8, "Charge Rate / C": 1.6, "Discharge Rate / C": 1.2}.items():
        gentle = [cell for cell in cells if cell.usage[label][0] < most]
        splits = [(gentle, [cell for cell in cells if cell not in gentle])]
        model, name = train_fade(gentle).model, f"ISU-ILCC, {label} beyond {most:g}"
        figures.append(Figure(name, _rms([_predictor(model)], splits), "%"))
        figures += _band(name, [model], splits)
    return figures


def _predictor(model: FadeModel) -> Predict:
    return lambda checks: model.forecast(checks).capacity_ah


def _band(name: str, models: Sequence[FadeModel], splits: Sequence[Split]) -> list[Figure]:
    inside, widths = [], []
    for model, (_, cells) in zip(models, splits, strict=True):
        for whole, shown, later in _trials(cells):
            forecast = model.forecast(shown)
            inside.append(np.mean(np.abs(forecast.capacity_ah - whole.capacity_ah)[later] <= forecast.band_ah[later]))
            widths.append(forecast.band_ah[later].mean() / whole.capacity_ah[0])
    return [
        Figure(f"{name}, checks inside the band", 100 * float(np.mean(inside)), "%"),
        Figure(f"{name}, the band's mean half-width", 100 * float(np.mean(widths)), "%"),
    ]


def _data_sets() -> dict[str, list[Split]]:
    training, test = _cells("isu-ilcc/train.csv"), _cells("isu-ilcc/test.csv")
    deep = [cell for cell in training if cell.usage[DEPTH][0] > 0.7]
    shallow = [cell for cell in test if cell.usage[DEPTH][0] < 0.6]
    # Some of NASA's checks were cut short, or made at another temperature: no method is judged on those.
    nasa = [_rows(cell, cell.trusted_rows()) for cell in _cells("nasa-pcoe/ageing.csv")]
    nasa.sort(key=lambda cell: (cell.group, cell.cell))
    return {
        "ISU-ILCC": [(training, test)],
        "ISU-ILCC, deep to shallow cycles": [(deep, shallow)],
        "NASA PCoE": [(nasa[::2], nasa[1::2]), (nasa[1::2], nasa[::2])],
    }


def _cells(name: str) -> list[Checks]:
    table = read_table(measured_dir() / name)
    return [cell for cell, _ in read_cells(table, [x for x in usage_labels(table) if x not in ("Check", "Suspect")])]


def _rows(cell: Checks, rows: Sequence[int] | np.ndarray) -> Checks:
    usage = {name: column[rows] for name, column in cell.usage.items()}
    return Checks(cell.cell, cell.elapsed_h[rows], cell.throughput_ah[rows], cell.capacity_ah[rows], usage, cell.group)


def _trials(cells: Sequence[Checks]) -> list[tuple[Checks, Checks, slice]]:
    """Each cell with eight or more checks: as measured, as shown to a method, and which rows are hidden."""
    trials = []
    for cell in cells:
        count = int(np.argmin(np.r_[cell.capacity_ah >= FLOOR * cell.capacity_ah[0], False]))
        if count >= 8:
            whole, known = _rows(cell, range(count)), math.ceil(count / 5)
            shown = replace(whole, capacity_ah=np.where(np.arange(count) < known, whole.capacity_ah, np.nan))
            trials.append((whole, shown, slice(known, None)))
    return trials


def _rms(predictors: Sequence[Predict], splits: Sequence[Split]) -> float:
    squares = [
        np.mean(np.square((predict(shown) - whole.capacity_ah)[later] / whole.capacity_ah[0]))
        for predict, (_, cells) in zip(predictors, splits, strict=True)
        for whole, shown, later in _trials(cells)
    ]
    return 100 * math.sqrt(np.mean(squares))


def _straight_line(checks: Checks) -> Floats:
    known = np.isfinite(checks.capacity_ah)
    slope, offset = np.polyfit(checks.throughput_ah[known], checks.capacity_ah[known], 1)
    return offset + slope * checks.throughput_ah


def _gaussian_process(cells: Sequence[Checks]) -> Predict:
    """On the same features and target: a squared-exponential kernel, a length per feature by marginal likelihood."""
    sample = TrainingSet([life for cell in cells if (life := Life.of(cell, FLOOR))])
    inputs = [sample.input(name, root=False) for name in sample.correlations]
    x = np.column_stack([each.scaled(sample.features[each.name]) for each in inputs])[sample.real]
    mean, size = sample.changes[sample.real].mean(), sample.changes[sample.real].std()
    y = (sample.changes[sample.real] - mean) / size

    def kernel(a: Floats, b: Floats, logs: Floats) -> Floats:
        return np.exp(logs[0] - cdist(a / np.exp(logs[2:]), b / np.exp(logs[2:]), "sqeuclidean") / 2)

    def factor(rows: Floats, logs: Floats) -> tuple[Floats, bool]:
        return cho_factor(kernel(rows, rows, logs) + np.exp(logs[1]) * np.eye(len(rows)))

    def unlikelihood(logs: Floats) -> float:
        some = np.random.default_rng(0).permutation(len(y))[:350]
        root = factor(x[some], logs)
        return float(y[some] @ cho_solve(root, y[some]) / 2 + np.log(np.diag(root[0])).sum())

    start = np.r_[0.0, -1.0, np.zeros(len(inputs))]
    logs = minimize(unlikelihood, start, method="L-BFGS-B", bounds=[(-5, 4)] * len(start), options={"maxiter": 20}).x
    weights = cho_solve(factor(x, logs), y)

    def predict(checks: Checks) -> Floats:
        features, last = checks.features(checks.capacity_ah[0]), int(np.isfinite(checks.capacity_ah).sum()) - 1
        rows = np.column_stack([each.scaled(features[each.name]) for each in inputs])
        path = np.cumsum(mean + size * kernel(rows, x, logs) @ weights) * checks.capacity_ah[0]
        return np.clip(path - path[last] + checks.capacity_ah[last], 0, np.nanmax(checks.capacity_ah))

    return predict
