"""Our fuzzy systems rebuilt in scikit-fuzzy, the oracle of the tests and the peer of the speed figures."""

import functools
import operator
import warnings
from collections.abc import Callable

import numpy as np
import skfuzzy
from skfuzzy import control

from estimation.fuzzy import Mamdani


def in_scikit_fuzzy(system: Mamdani, points: int = 201) -> Callable[..., float]:
    """The same system through the control API, each range sampled at `points` and at the sets' corners."""
    terms = []
    for variable in (*system.inputs, system.output):
        corners = np.ravel(list(variable.sets.values()))
        universe = np.union1d(np.linspace(corners.min(), corners.max(), points), corners)
        terms.append((control.Consequent if variable is system.output else control.Antecedent)(universe, variable.name))
        for label, triangle in variable.sets.items():
            terms[-1][label] = skfuzzy.trimf(universe, triangle)
    *inputs, output = terms
    rules = [
        control.Rule(functools.reduce(operator.and_, map(operator.getitem, inputs, rule.when)), output[rule.then])
        for rule in system.rules
    ]
    simulation = control.ControlSystemSimulation(control.ControlSystem(rules))

    def infer(*values: float) -> float:
        for variable, value in zip(system.inputs, values, strict=True):
            simulation.input[variable.name] = value
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            simulation.compute()
        return float(simulation.output[system.output.name])

    return infer
