"""All four SOC methods, and the peak power, on measured cells."""

import math

import numpy as np

from benchmarks.figures import Figure
from benchmarks.soc_cases import POWER_CASES, SOC_CASES, fitted, measured_log, power_errors, soc_figures
from estimation.circuit.tracker import METHODS


def measure() -> list[Figure]:
    figures = []
    for case in SOC_CASES:
        logs = [measured_log(case.cell_type.name, name) for name in case.test]
        for method in METHODS:
            each = [soc_figures(fitted(case), log, method) for log in logs]
            for name in each[0]:
                value, unit = float(np.mean([one[name] for one in each])), "mV" if name == "voltage" else "%"
                limit = case.limits[name] if method == "auto" else math.inf
                figures.append(Figure(f"{case.name}, {method}, {name}", value, unit, at_most=limit))
    for case in POWER_CASES:
        errors = power_errors(fitted(case), measured_log(case.cell_type.name, case.test[0]))
        for name, value in (("mean", errors.mean()), ("worst", errors.max())):
            figures.append(Figure(f"10 s power, {case.name}, {name}", value, "%", at_most=case.limits[name]))
    return figures
