"""Train a model from files, and give it to a cell type."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from cellbench.storage.cell_types import CellType, list_cell_types, load_cell_type, save_cell_type
from cellbench.storage.files import real_path, safe_name, unused_path
from cellbench.storage.importing.options import AUTOMATIC, ImportOptions
from cellbench.storage.model_files import ModelFile, write_model
from cellbench.storage.paths import models_dir
from cellbench.training.context import TrainingContext
from cellbench.training.fade import train_fade_model
from cellbench.training.options import resolve_options
from cellbench.training.soc import train_soc_model
from cellbench.training.sof import train_sof_model
from estimation.errors import InputError
from estimation.progress import Progress, no_progress

_TRAINERS = {"sof": train_sof_model, "soc": train_soc_model, "fade": train_fade_model}


@dataclass(frozen=True)
class TrainingResult:
    file: ModelFile
    warnings: list[str]


def train_model(
    kind: str,
    paths: Sequence[Path],
    cell_type: CellType | None = None,
    settings: Mapping[str, object] | None = None,
    options: ImportOptions = AUTOMATIC,
    progress: Progress = no_progress,
) -> TrainingResult:
    """Train a model of `kind` (sof, soc or fade); the same files give the same model. Nothing is written.

    Without a cell type, a model trained on runs belongs to their type, and one trained on tables to any.
    """
    values = resolve_options(kind, settings or {})
    paths = list({real_path(path): path for path in map(Path, paths)}.values())
    if not paths:
        raise InputError("There is nothing to train on. Choose some runs or files.")
    context = TrainingContext(paths, cell_type, values, options, progress)
    file = _TRAINERS[kind](context)
    if cell_type:
        file = replace(file, cell_type=cell_type.name, chemistry=cell_type.chemistry)
    elif context.runs:
        header = context.runs[0].header
        file = replace(file, cell_type=header.cell_type_name, chemistry=header.cell_type["chemistry"])
    file = replace(file, simulated=context.simulated, sources=sorted(path.name for path in paths))
    return TrainingResult(file, list(dict.fromkeys(context.warnings)))


def assign_model(file: ModelFile, cell_type: CellType) -> Path:
    """Keep the model among the user's, and save the type with it in place of its last one of that kind."""
    path = unused_path(models_dir(), f"{safe_name(cell_type.name)}-{file.kind}", ".json")
    write_model(path, file)
    if cell_type.name in list_cell_types():
        cell_type = load_cell_type(cell_type.name)  # it may have been edited since training began
    save_cell_type(replace(cell_type, models={**cell_type.models, file.kind: path}))
    return path
