"""Load a learned model. A damaged file, another kind of model or one for another cell type raises `InputError`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

from cellbench.storage.cell_types import CellType
from cellbench.storage.model_files import ModelFile, damaged, preset_path, read_model
from estimation.anfis.fade import FadeModel
from estimation.anfis.soc import SocModel
from estimation.errors import InputError, JobError
from estimation.prediction import QUANTITIES, Prediction
from estimation.sof.model import SofModel

Model = TypeVar("Model", covariant=True)

AnyModel = SofModel | SocModel | FadeModel
_MODELS: dict[str, type[AnyModel]] = {"sof": SofModel, "soc": SocModel, "fade": FadeModel}

POSSIBLE = {"soc": (0, 1), "soh": (0, 1.5), "sof": (0, 3), "c_rate": (0, 1000), "temperature_c": (-100, 200)}


@dataclass(frozen=True)
class Learned(Generic[Model]):
    """A model, and what its file says of it: `file.title` names it for a readout, `file.simulated` must be shown."""

    model: Model
    file: ModelFile


@cache
def published_sof() -> Learned[SofModel]:
    """The system of Wang et al. (2019). It describes their 18650 cells, and needs the maximum C-rate."""
    return load_sof(preset_path("wang-2019-sof"))


def load_sof(path: Path, cell_type: CellType | None = None) -> Learned[SofModel]:
    return _load(path, "sof", cell_type)


def load_soc(path: Path, cell_type: CellType | None = None) -> Learned[SocModel]:
    return _load(path, "soc", cell_type)


def load_fade(path: Path, cell_type: CellType | None = None) -> Learned[FadeModel]:
    return _load(path, "fade", cell_type)


def model_in(file: ModelFile, path: Path) -> AnyModel:
    """The model that a file holds. `path` is for the message if it is damaged."""
    try:
        return _MODELS[file.kind].from_table(file.model)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(path, error) from error


def predict_sof(model: SofModel, given: Mapping[str, float]) -> Prediction:
    """`model.predict` for values that a user typed: what is impossible, missing or unanswered is an error."""
    for name, value in given.items():
        check_possible(name, value)
    answer = model.predict(**given)
    if math.isnan(answer.value):
        lacking = any(math.isnan(given[name]) for name in model.inputs)
        raise InputError(f"{answer.warning} Give that too.") if lacking else JobError(answer.warning)
    return answer


def check_possible(name: str, value: float, where: str = "") -> None:
    """Refuse an SOC, SOH, SOF, C-rate or temperature that no cell has, such as a percentage given for a fraction."""
    low, high = POSSIBLE[name]
    if value < low or value > high:
        label, _, unit = QUANTITIES[name]
        form = "as a fraction (0.8 for 80 %)" if unit == "%" else f"in {unit}"
        raise InputError(f"The {label}{where} is {value:g}. Give it {form}, from {low:g} to {high:g}.")


def _load(path: Path, kind: str, cell_type: CellType | None) -> Learned[Any]:
    file = read_model(path, kind)
    if cell_type and not _suits(file, path, cell_type):
        raise InputError(
            f'{path} was trained for the cell type "{file.cell_type}" ({file.chemistry}), not for "{cell_type.name}" '
            f"({cell_type.chemistry}). Choose that type, or train a model for this one."
        )
    return Learned(model_in(file, path), file)


def _suits(file: ModelFile, path: Path, cell_type: CellType) -> bool:
    if file.cell_type is None:
        return True
    # A type that was renamed or copied keeps the models that it lists.
    named = file.cell_type.casefold() == cell_type.name.casefold() or path in cell_type.models.values()
    return named and file.chemistry == cell_type.chemistry
