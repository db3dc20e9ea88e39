"""The power that is 100 % SOF for a staircase: the type's reference, else its data-sheet power, else its model's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cellbench.storage.cell_types import CellType, SofReference
from estimation.log import Floats
from estimation.sof.peak import first_limit, slope_ohm

SHAPE = {"start_a": "first current", "step_a": "step", "dwell_s": "dwell", "cutoff_v": "cut-off"}
_MOST_STEPS = 2000
_MODEL_ERROR = 0.1  # of its voltage drop, at the least


@dataclass(frozen=True)
class Shape:
    """What makes two staircases comparable. Where each ends does not."""

    start_a: float
    step_a: float
    dwell_s: float
    cutoff_v: float

    def currents_a(self, largest_a: float) -> Floats:
        """Zero for the rest, and then every step up to the largest current."""
        count = min(max(math.ceil((largest_a - self.start_a) / self.step_a - 1e-6), 0), _MOST_STEPS)
        return np.concatenate([[0.0], self.start_a + self.step_a * np.arange(count), [largest_a]])


def shape_of(settings: Mapping[str, Any]) -> Shape | None:
    """None if these are not the settings of a staircase."""
    return Shape(*(float(settings[key]) for key in SHAPE)) if all(key in settings for key in SHAPE) else None


@dataclass(frozen=True)
class Basis:
    """`last_step`: `power_w` is that of the last step held, as in a reference from before there was a peak power."""

    name: str
    power_w: float
    range_w: tuple[float, float]
    slope_ohm: float | None = None
    last_step: bool = False
    two_wire: bool = False
    from_model: bool = False
    simulated: bool = False


def usual_cutoff_v(cell_type: CellType) -> float:
    """That of the data-sheet power, or else 30 % of the way up the type's voltage window."""
    low_v, high_v = cell_type.min_voltage_v, cell_type.max_voltage_v
    return cell_type.rated_power_cutoff_v or round(low_v + 0.3 * (high_v - low_v), 1)


def basis_of(cell_type: CellType, settings: Mapping[str, Any], *, simulated: bool) -> tuple[Basis | None, str]:
    """The best there is for a staircase with these settings, and why the type's better ones do not suit it."""
    reference, rated_w = cell_type.sof_reference, cell_type.rated_power_w
    unused = reference_mismatch(cell_type, settings, simulated=simulated) if reference else ""
    if reference and not unused:
        return _of_reference(reference), ""
    if rated_w and math.isclose(settings["cutoff_v"], usual_cutoff_v(cell_type), rel_tol=1e-3):
        return Basis("the type's data-sheet power", rated_w, (rated_w, rated_w)), unused
    if rated_w and not unused:
        unused = f"The type's data-sheet power is for a cut-off of {usual_cutoff_v(cell_type):g} V."
    if (shape := shape_of(settings)) and (basis := _of_model(cell_type, shape, settings.get("end_a", math.inf))):
        return basis, unused
    return None, unused or (
        "This type has nothing to compare with yet. Test a new, full cell and make that run the reference, "
        "or give the type its data-sheet power."
    )


def reference_mismatch(cell_type: CellType, settings: Mapping[str, Any], *, simulated: bool) -> str:
    """Why a staircase with these settings cannot be divided by the type's reference; empty if it can."""
    reference = cell_type.sof_reference
    if reference is None:
        return "This type has no reference yet. Test a new, full cell and make that run the reference."
    if reference.simulated != simulated:
        kinds = ("simulated", "measured") if reference.simulated else ("measured", "simulated")
        return "The type's reference is {} and this run is {}, so they are not compared.".format(*kinds)
    other = [
        f"{name} {getattr(reference, key):g} {key[-1].upper() if key != 'dwell_s' else 's'}"
        for key, name in SHAPE.items()
        if not math.isclose(getattr(reference, key), settings.get(key, math.nan), rel_tol=1e-3)
    ]
    if other:
        return f"The type's reference used another staircase ({', '.join(other)}). Test with those settings to compare."
    if peak_a := reference.peak_current_a:
        at_cutoff, share = reference.power_w < 1.001 * peak_a * reference.cutoff_v, peak_a / cell_type.max_discharge_a
        if share > 1.001 or (share < 0.999 and not at_cutoff):
            return "The type's largest current has changed since its reference was made. Make the reference again."
    return ""


def _of_reference(reference: SofReference) -> Basis:
    power_w = reference.power_w
    range_w = (reference.low_w or power_w, reference.high_w or power_w)
    basis = Basis("the type's reference", power_w, range_w, reference.slope_ohm, two_wire=reference.two_wire)
    return replace(basis, last_step=reference.peak_current_a is None, simulated=reference.simulated)


def _of_model(cell_type: CellType, shape: Shape, end_a: float) -> Basis | None:
    if (model := cell_type.circuit) is None:
        return None
    from estimation.circuit.staircase import staircase_voltages  # slow to import

    current_a = shape.currents_a(cell_type.max_discharge_a)
    voltage_v = staircase_voltages(model, current_a, shape.dwell_s)
    drop_v, error = voltage_v[0] - voltage_v, min(max(_MODEL_ERROR, 2 * model.error_share), 0.9)
    power_w, low_w, high_w = (
        math.prod(first_limit(current_a, voltage_v - side * error * drop_v, shape.cutoff_v, current_a[-1]))
        for side in (0, 1, -1)
    )
    if not power_w > 0:
        return None
    held = (current_a > 0) & (current_a <= end_a) & (voltage_v > shape.cutoff_v)
    name = "the type's model" + " of a simulated cell" * model.simulated
    slope = slope_ohm(current_a[held], voltage_v[held])
    return Basis(name, power_w, (low_w, high_w), slope, from_model=True, simulated=model.simulated)
