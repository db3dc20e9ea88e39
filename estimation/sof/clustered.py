"""Sets and rules from samples by two-level FCM, as published (Wang et al. 2019, section 3.2)."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from estimation.fcm import best_fcm, fcm
from estimation.fuzzy import Mamdani, Rule, Triangle, Variable
from estimation.log import Floats
from estimation.prediction import QUANTITIES

LAMBDA = 0.5
CLASSES = ("low", "medium", "high")
MIN_REACH = 0.02


def widened(low: float, high: float) -> Triangle:
    """Equation 14: the peak at mid-range, and the feet so far out that the cluster's ends have the degree λ."""
    peak = (low + high) / 2
    return peak - (peak - low) / (1 - LAMBDA), peak, peak + (high - peak) / (1 - LAMBDA)


def learn_by_fcm(inputs: Mapping[str, Floats], sof: Floats) -> Mamdani:
    """Cluster the SOF into three classes, and within each class every input, into as many as Xie-Beni favours.

    A combination of input clusters becomes a rule only if a sample supports it. Where two classes claim the same
    combination, the one with more samples has it.
    """
    classes = fcm(sof, min(len(CLASSES), len(np.unique(sof)))).labels
    members = {CLASSES[number]: np.flatnonzero(classes == number) for number in np.unique(classes)}
    outputs = {label: _triangle(sof[rows], sof) for label, rows in members.items()}
    variables, labels = [], []
    for name, column in inputs.items():
        sets: dict[str, Triangle] = {}
        label_of = np.empty(len(sof), dtype=object)
        for rows in members.values():
            clusters = best_fcm(column[rows]).labels
            for cluster in (rows[clusters == number] for number in np.unique(clusters)):
                label_of[cluster] = label = _span_label(name, column[cluster])
                sets.setdefault(label, _triangle(column[cluster], column))
        ordered = dict(sorted(sets.items(), key=lambda item: item[1][1]))
        variables.append(Variable(name, float(column.min()), float(column.max()), ordered, QUANTITIES[name][2]))
        labels.append(label_of)
    support = Counter((tuple(each[row] for each in labels), then) for then, rows in members.items() for row in rows)
    rules: dict[tuple[str, ...], Rule] = {}
    for when, then in sorted(support, key=lambda rule: (-support[rule], rule)):
        rules.setdefault(when, Rule(when, then))
    ordered_rules = sorted(rules.values(), key=lambda rule: CLASSES.index(rule.then))
    return Mamdani(variables, Variable("sof", 0.0, max(1.0, float(sof.max())), outputs, "%"), ordered_rules)


def _triangle(cluster: Floats, column: Floats) -> Triangle:
    """Tests are made at a few set values, so a cluster may have no width: it then reaches to the next value."""
    low, high = float(cluster.min()), float(cluster.max())
    least = MIN_REACH * (float(np.ptp(column)) or 1.0)
    if high - low >= least:
        return widened(low, high)
    middle = (low + high) / 2
    distances = np.abs(column - middle)
    others = distances[distances > least]
    reach = 0.999 * float(others.min()) if len(others) else least  # short of it, or rounding would fire rules there
    return middle - reach, middle, middle + reach


def _span_label(name: str, cluster: Floats) -> str:
    _, factor, unit = QUANTITIES[name]
    low, high = (f"{round(factor * value, 2 if unit == 'C' else 1):zg}" for value in (cluster.min(), cluster.max()))
    return f"about {low} {unit}" if low == high else f"{low} to {high} {unit}"
