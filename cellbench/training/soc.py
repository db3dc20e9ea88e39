"""Train the ANFIS SOC model from discharges, ours or imported."""

import re
from pathlib import Path

import numpy as np

from cellbench.formatting import counted, percent
from cellbench.storage.importing.read import read_log
from cellbench.storage.model_files import ModelFile
from cellbench.training.context import READING, TrainingContext, validation
from cellbench.training.options import AUTO, input_names, number_in
from cellbench.training.summary_text import listed
from estimation.anfis.soc import INPUTS
from estimation.anfis.soc_training import Discharge, Form, candidate_forms, discharge_of, published_form, train_soc
from estimation.anfis.sugeno import grid
from estimation.errors import InputError
from estimation.prediction import QUANTITIES
from estimation.progress import share


def train_soc_model(context: TrainingContext) -> ModelFile:
    first_order, published = context.settings["rules"] == "first-order", context.settings["method"] == "published"
    asked = _asked_form(context, first_order)
    runs = _discharges(context)
    if published and not asked:
        asked = published_form(runs, first_order)
    forms = [asked] if asked else candidate_forms(runs, first_order)
    trained = train_soc(runs, forms, share(context.progress, READING, 1.0))
    model, measured, unseen = trained.model, np.concatenate([run.soc for run in runs]), np.concatenate(trained.unseen)
    low_a, high_a = model.ranges["current_a"]
    notes = [
        f"Its inputs: {listed(QUANTITIES[name][0] for name in model.inputs)}.",
        f"It is valid during steady discharges of {-high_a:.3g} to {-low_a:.3g} A.",
    ]
    if len(runs) < 5:
        notes.append("With so few runs this error is pessimistic: expect less at currents between theirs.")
    errors = {"rms": model.rms or 0.0, "max": float(np.abs(unseen - measured).max())}
    title = "ANFIS, published grid" if published else "ANFIS"
    tested = validation(counted(len(runs), "run"), errors, measured, unseen)
    return ModelFile("soc", title, model.to_table(), notes=notes, validation=tested)


def _asked_form(context: TrainingContext, first_order: bool) -> Form | None:
    """The form that the settings ask for. It is checked before any file is read."""
    inputs, sets = context.settings["inputs"], context.settings["sets"]
    if inputs == sets == AUTO:
        return None
    published = context.settings["method"] == "published"
    counts = [3 if published else 5]
    if sets != AUTO:
        counts = [int(number_in("sets", text, 1, 10_000, whole=True)) for text in re.split(r"[,x×]", sets)]
    names = ["voltage_v", "current_a", "temperature_c"] if published or len(counts) > 1 else ["unloaded_v"]
    if inputs != AUTO:
        names = input_names(inputs, INPUTS)
    elif len(counts) > 1:
        names = names[: len(counts)]
    if len(counts) not in (1, len(names)):
        raise InputError(f"sets has {len(counts)} numbers for {counted(len(names), 'input')}. Give one, or one each.")
    counts *= len(names) // len(counts)
    grid(counts, first_order)
    return Form(dict(zip(names, counts, strict=True)), first_order, follow_data=not published)


def _discharges(context: TrainingContext) -> list[Discharge]:
    found: dict[str, Discharge] = {}
    cell_type = context.cell_type
    for path, reading in context.files():
        recording = read_log(path, context.import_options, reading)
        if recording.run and not context.add_run(recording.run):
            continue
        if cell_type is None and recording.run is None:
            raise InputError(f"SOC is a share of the capacity, which {path.name} does not state. Give the cell type.")
        capacity_ah = cell_type.capacity_ah if cell_type else context.runs[0].header.cell_type["capacity_ah"]
        context.warnings += [f"{path.name}: {warning}" for warning in recording.warnings]
        try:
            run = discharge_of(recording.log, capacity_ah)
        except InputError as error:
            raise InputError(f"{path.name} cannot be trained on: {error}") from error
        if any(np.array_equal(run.voltage_v, other.voltage_v) for other in found.values()):
            context.warn(f"{path.name} repeats another file's discharge, and is left out.")
        else:
            found[str(path)] = run
    longest = max(1 - run.soc[-1] for run in found.values())
    if longest > 1.05:
        context.warn(f"A discharge moves {percent(longest)} of the capacity, and SOC stops at 0. Check the cell type.")
    for name, run in found.items():
        if 1 - run.soc[-1] < 0.75 * longest:
            context.warn(
                f"{Path(name).name} moves much less charge than the other runs. It is assumed to start from full; "
                "if it did not, leave it out."
            )
    return list(found.values())
