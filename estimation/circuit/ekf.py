"""The filters of Fadeev et al. (2020): the EKF, and the EKF whose measurement noise a fuzzy controller sets."""

import functools

import numpy as np

from estimation.circuit import kernels
from estimation.circuit.compiled import KernelRunner
from estimation.fuzzy import Mamdani, Rule, Variable

SOC_NOISE_PER_S = 4e-8
VOLTAGE_NOISE_PER_S = 1.6e-7
START_VARIANCES = (0.16, 1.0, 1.0)
NOISE_BOUNDS_V2 = (1e-7, 1.0)


@functools.cache
def noise_controller() -> Mamdani:
    """Table 1 of the paper: from the mismatch of expected and actual innovation variance to the factor on R."""
    mismatches = ("highly negative", "negative", "zero", "positive", "highly positive")
    factors = ("greatly increase", "slightly increase", "unchanged", "slightly decrease", "greatly decrease")
    mismatch = {name: (k / 2 - 1.5, k / 2 - 1.0, k / 2 - 0.5) for k, name in enumerate(mismatches)}
    factor = {name: (1.25 - k / 4, 1.5 - k / 4, 1.75 - k / 4) for k, name in enumerate(factors)}
    rules = [Rule((when,), then) for when, then in zip(mismatches, factors, strict=True)]
    return Mamdani([Variable("mismatch", -1.0, 1.0, mismatch)], Variable("factor", 0.25, 1.75, factor), rules)


def make_ekf(tables: kernels.Tables, start_soc: float, noise_v: float, *, fuzzy: bool) -> KernelRunner:
    """A stage that turns `preprocess`'s rows into SOC, its standard deviation and the predicted voltage.

    Of a circuit with more than two pairs the filter corrects the two next to the slowest.
    """
    settings = [
        *(tables.tau_s[-3:-1] if len(tables.tau_s) > 2 else tables.tau_s),
        SOC_NOISE_PER_S,
        VOLTAGE_NOISE_PER_S,
        *NOISE_BOUNDS_V2,
    ]
    if fuzzy:
        settings += noise_controller().infer_many(np.linspace(-1, 1, 401)).tolist()
    soc, v1, v2 = START_VARIANCES
    state = [start_soc, 0, 0, soc, 0, 0, v1, 0, v2, noise_v**2, 0, *[0] * kernels.EKF_WINDOW]
    return KernelRunner(kernels.ekf, tables, settings, state, 3)
