"""Runs a kernel over rows: as plain Python, or compiled by numba where there are enough rows to repay its start-up."""

import functools
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from estimation.circuit import kernels
from estimation.circuit.model import CircuitModel, inverse_kelvin
from estimation.log import Floats

Kernel = Callable[[kernels.Tables, Any, Any, Any, Any], None]


def tables_of(model: CircuitModel, capacity_ah: float) -> kernels.Tables:
    """The model's tables as lists, for a cell of this capacity."""
    return kernels.Tables(
        model.ocv_soc.tolist(),
        model.ocv_v.tolist(),
        model.table_soc.tolist(),
        (-inverse_kelvin(model.table_c)).tolist(),
        np.log(model.resistance_ohm).ravel().tolist(),
        model.charge_factor.tolist(),
        model.tau_s.tolist(),
        model.saturation_v.tolist(),
        (model.lag_s / (3600 * model.capacity_ah)).tolist(),
        model.hysteresis_v.tolist(),
        model.ocv_v_per_k.tolist(),
        float(model.lag_activation_k),
        float(model.lag_saturation),
        float(model.lag_on_charge),
        float(model.hysteresis_rate),
        float(model.reference_c),
        float(capacity_ah),
    )


class KernelRunner:
    """A kernel with its settings and the state that it carries from one call to the next."""

    def __init__(
        self, kernel: Kernel, tables: kernels.Tables, settings: Sequence[float], state: Sequence[float], width: int
    ) -> None:
        self.state = [float(value) for value in state]
        self._kernel, self._tables, self._width = kernel, tables, width
        self._settings = [float(value) for value in settings]

    def run(self, rows: Floats, compile_it: bool) -> Floats:
        if not compile_it:
            lists = [[0.0] * self._width for _ in range(len(rows))]
            self._kernel(self._tables, self._settings, self.state, rows.tolist(), lists)
            return np.array(lists)
        parts: list[Any] = [np.array(part) if isinstance(part, list) else part for part in self._tables]
        state, out = np.array(self.state), np.empty((len(rows), self._width))
        arguments = (kernels.Tables(*parts), np.array(self._settings), state, np.ascontiguousarray(rows), out)
        try:
            _compile(self._kernel, cache=True)(*arguments)
        except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):  # numba's cache is unwritable or damaged
            _compile(self._kernel, cache=False)(*arguments)
        self.state = state.tolist()
        return out


@functools.cache
def _compile(kernel: Kernel, cache: bool) -> Kernel:
    return _numba().njit(cache=cache, nogil=True, _nrt=False)(kernel)


@functools.cache
def _numba() -> Any:
    import numba
    from numba.extending import register_jitable

    # The kernels allocate nothing, and counting references to their arrays would take most of their time.
    for helper in kernels.HELPERS:
        register_jitable(_nrt=False)(helper)
    return numba
