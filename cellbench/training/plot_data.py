"""All that the window shows of a learned model, as arrays and text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cellbench.analysis.learned_models import model_in
from cellbench.storage.model_files import ModelFile, read_model
from cellbench.training.summary_text import (
    PER_LABELS,
    amount,
    describe_error,
    describe_rules,
    name_and_unit,
    set_names,
    summary_lines,
)
from estimation.anfis.fade import FadeModel
from estimation.anfis.soc import SocModel
from estimation.anfis.sugeno import Sugeno
from estimation.fuzzy import Variable
from estimation.log import Floats
from estimation.prediction import QUANTITIES
from estimation.sof.model import SofModel

_CURVE_POINTS = 401
_SURFACE_POINTS = 61
_MAX_OUTPUT_SETS = 12
_MEASURES = {"sof": "SOF", "soc": "SOC", "fade": "capacity"}


@dataclass(frozen=True, eq=False)
class Sets:
    """One variable's sets: each one's degree along `x`, by name. `title` ends in the unit of `x`."""

    title: str
    x: Floats
    degrees: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Surface:
    """The output `z[i, j]` at evenly spaced `x[i]` and `y[j]`; NaN where no rule fires. `held` is on the other inputs.

    A model with one input has no `y_title`, and one column in `z`.
    """

    x_title: str
    y_title: str
    z_title: str
    x: Floats
    y: Floats
    z: Floats
    held: str
    y_unit: str = ""

    def cuts(self, count: int) -> list[tuple[int, str]]:
        """Columns of `z` from one end of `y` to the other, each with its `y` as text."""
        columns = np.unique(np.linspace(0, len(self.y) - 1, count).round().astype(int)).tolist()
        return [(at, amount(self.y[at], self.y_unit) if self.y_title else "") for at in columns]


@dataclass(frozen=True, eq=False)
class ModelPlotData:
    """`measured` and `predicted` are in percent, of what `measure` names, and are of data that was left out."""

    file: ModelFile
    error: str
    lines: list[str]
    sets: list[Sets]
    surfaces: list[Surface]
    rules: list[str]
    measure: str
    measured: Floats
    predicted: Floats


@dataclass(frozen=True)
class _Axis:
    """In the units shown."""

    name: str
    unit: str
    low: float
    high: float
    usual: float

    @property
    def title(self) -> str:
        return _title(self.name, self.unit)


def load_plot_data(path: Path) -> ModelPlotData:
    """Raises `InputError` for what is not a valid model."""
    return plot_data_of(read_model(path), path)


def plot_data_of(file: ModelFile, path: Path | None = None) -> ModelPlotData:
    model = model_in(file, path or Path(file.title))
    if isinstance(model, SofModel):
        sets, surfaces = _draw_sof(model)
    else:
        sets, surfaces = _draw_soc(model) if isinstance(model, SocModel) else _draw_fade(model)
    pairs = (file.validation.measured, file.validation.predicted) if file.validation else ([], [])
    texts = describe_error(file), summary_lines(file)
    percents = 100 * np.array(pairs)
    return ModelPlotData(file, *texts, sets, surfaces, describe_rules(model), _MEASURES[file.kind], *percents)


def _draw_sof(model: SofModel) -> tuple[list[Sets], list[Surface]]:
    system = model.system
    factors = [QUANTITIES[name][1] for name in model.inputs]
    axes = [_quantity_axis(each.name, each.low, each.high) for each in system.inputs]
    drawn = [*system.inputs, *[system.output] * (len(system.output.sets) <= _MAX_OUTPUT_SETS)]

    def output(columns: Sequence[Floats]) -> Floats:
        return 100 * model.predict_many(dict(zip(model.inputs, map(np.divide, columns, factors), strict=True)))

    return [_triangles(variable) for variable in drawn], _surfaces(axes, "SOF (%)", output)


def _draw_soc(model: SocModel) -> tuple[list[Sets], list[Surface]]:
    sets = []
    for index, (name, (low, high)) in enumerate(model.inputs.items()):
        label, _, unit = QUANTITIES[name]
        sets += _gaussians(model.system, index, label, unit, np.poly1d([high - low, low]))
    names = ["voltage_v", "current_a", *{"temperature_c"} & set(model.inputs)]
    axes = [_quantity_axis(name, *model.ranges[name]) for name in names]
    return sets, _surfaces(axes, "SOC (%)", lambda c: 100 * model.predict_many(c[0], c[1], c[-1]))


def _draw_fade(model: FadeModel) -> tuple[list[Sets], list[Surface]]:
    sets, axes = [], []
    for index, each in enumerate(model.inputs):
        name, unit = name_and_unit(each)
        sets += _gaussians(model.system, index, name, unit, each.value)
        axes.append(_Axis(name, unit, each.low, each.high, float(each.value(np.array(0.5)))))
    count, per = PER_LABELS[model.per]

    def loss(columns: Sequence[Floats]) -> Floats:
        x = model.scaled({each.name: column for each, column in zip(model.inputs, columns, strict=True)})
        return -100 * count * model.rate * model.system.predict(x)

    return sets, _surfaces(axes, f"Loss (% per {per})", loss)


def _quantity_axis(name: str, low: float, high: float) -> _Axis:
    label, factor, unit = QUANTITIES[name]
    usual = {"soh": 1.0, "temperature_c": 25.0}.get(name, (low + high) / 2)
    return _Axis(label, unit, factor * low, factor * high, factor * min(max(usual, low), high))


def _title(name: str, unit: str) -> str:
    return name[:1].upper() + name[1:] + (f" ({unit})" if unit else "")


def _triangles(variable: Variable) -> Sets:
    label, factor, unit = QUANTITIES.get(variable.name, (variable.name, 1.0, variable.unit))
    corners = np.clip(np.ravel(list(variable.sets.values())), variable.low, variable.high)
    x = np.union1d(np.linspace(variable.low, variable.high, _CURVE_POINTS), corners)
    return Sets(_title(label, unit), factor * x, dict(zip(variable.sets, variable.memberships(x), strict=True)))


def _gaussians(system: Sugeno, index: int, name: str, unit: str, value: Callable[[Floats], Floats]) -> list[Sets]:
    """Nothing for an input with one set, which holds everywhere."""
    centres, widths, x = system.centres[index], system.widths[index], np.linspace(0, 1, _CURVE_POINTS)
    degrees = np.exp(-0.5 * np.square((x - centres[:, None]) / widths[:, None]))
    named = dict(zip(set_names(value(centres), unit), degrees, strict=True))
    return [Sets(_title(name, unit), value(x), named)] if len(centres) > 1 else []


def _surfaces(axes: Sequence[_Axis], z_title: str, output: Callable[[Sequence[Floats]], Floats]) -> list[Surface]:
    """The first input against each of the others."""
    first, *others = axes
    x = np.linspace(first.low, first.high, _SURFACE_POINTS)
    if not others:
        return [Surface(first.title, "", z_title, x, np.zeros(1), output([x])[:, None], "")]
    surfaces = []
    for second in others:
        y = np.linspace(second.low, second.high, _SURFACE_POINTS)
        along_x, along_y = (values.ravel() for values in np.meshgrid(x, y, indexing="ij"))
        columns = [along_x, *(along_y if axis is second else np.full(along_y.size, axis.usual) for axis in others)]
        held = ", ".join(f"{axis.name} {amount(axis.usual, axis.unit)}" for axis in others if axis is not second)
        z = output(columns).reshape(len(x), len(y))
        surfaces.append(Surface(first.title, second.title, z_title, x, y, z, held and f"With {held}.", second.unit))
    return surfaces
