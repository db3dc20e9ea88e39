"""A learned model as text: how good it is, and its rules."""

import itertools
from collections.abc import Iterable

import numpy as np

from cellbench.analysis.learned_models import AnyModel
from cellbench.formatting import counted, percent
from cellbench.storage.model_files import ModelFile
from estimation.anfis.fade import FadeModel, Input
from estimation.anfis.soc import SocModel
from estimation.log import Floats
from estimation.prediction import QUANTITIES
from estimation.sof.model import SofModel

PER_LABELS = {"check": (1, "check"), "throughput": (100, "100 full cycles"), "time": (1000, "1,000 h")}
"""For each way of counting fade, a convenient amount and its label."""

_RANKS = {
    2: ("low", "high"),
    3: ("low", "medium", "high"),
    4: ("low", "fairly low", "fairly high", "high"),
    5: ("very low", "low", "medium", "high", "very high"),
}


def describe_error(file: ModelFile) -> str:
    if file.validation is None:
        return "It has not been tested on your cells."
    errors = {name: percent(value, 1) for name, value in file.validation.errors.items()}
    if file.kind == "soc":
        figures = f"{errors.get('rms')} SOC RMS, {errors.get('max')} at worst"
    elif file.kind == "fade":
        figures = f"{errors.get('rms')} of the first capacity RMS, {errors.get('mean')} on average"
    elif "mean" in errors:
        figures = f"{errors['mean']} of the measured SOF on average, {errors.get('max')} at worst"
        if file.validation.errors.get("unanswered"):
            figures += f"; {errors['unanswered']} of the samples matched no rule"
    else:
        figures = "unknown, as no sample matched a rule"
    return f"Error on {file.validation.left_out}: {figures}."


def summary_lines(file: ModelFile) -> list[str]:
    """What the model was trained on, and what to know about it."""
    count = f"{counted(len(file.sources), 'simulated run' if file.simulated else 'file')}: " if file.validation else ""
    return [*file.notes, f"From {count}{listed(file.sources, 8)}."]


def describe_rules(model: AnyModel) -> list[str]:
    if isinstance(model, SofModel):
        names = [QUANTITIES[name][0] for name in model.inputs]
        return [
            f"If {' and '.join(map('{} is {}'.format, names, rule.when))}, then SOF is {rule.then}."
            for rule in model.system.rules
        ]
    return _soc_rules(model) if isinstance(model, SocModel) else _fade_rules(model)


def set_names(centres: Floats, unit: str) -> list[str]:
    """`low (about 3.21 V)` for each set, in the order given."""
    ranks = None if centres.min() < 0 and unit == "A" else _RANKS.get(len(centres))  # a "low" current is a heavy load
    values = [f"about {amount(centre, unit)}" for centre in centres]
    return [
        f"{ranks[rank]} ({text})" if ranks else text
        for text, rank in zip(values, centres.argsort().argsort(), strict=True)
    ]


def listed(names: Iterable[str], most: int = 5) -> str:
    """`a, b and c`, or `a, b and 7 more`."""
    names = list(names)
    if len(names) > most:
        names[most - 1 :] = [f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def amount(value: float, unit: str) -> str:
    digits = f"{value:z,.0f}" if abs(value) >= 1000 else f"{value:z.{4 if unit == 'V' else 3}g}"
    return f"{digits} {unit}".rstrip()


def name_and_unit(each: Input) -> tuple[str, str]:
    """`Mean Temperature / degC` gives `Mean Temperature` and `°C`."""
    name, _, unit = each.name.partition(" / ")
    return name, "" if unit == "1" else unit.replace("degC", "°C")


def _conditions(names: list[str], sets: list[list[str]]) -> list[str]:
    """The if-part of each rule. An input with one set is no condition."""
    parts = [
        [f"{name} is {each}" if len(own) > 1 else "" for each in own] for name, own in zip(names, sets, strict=True)
    ]
    whens = (" and ".join(filter(None, when)) for when in itertools.product(*parts))
    return [f"If {when}, then" if when else "Always," for when in whens]


def _soc_rules(model: SocModel) -> list[str]:
    system, quantities = model.system, [QUANTITIES[name] for name in model.inputs]
    lows, highs = np.array(list(model.inputs.values())).T
    sets = [
        set_names(low + centres * (high - low), unit)
        for centres, low, high, (_, _, unit) in zip(system.centres, lows, highs, quantities, strict=True)
    ]
    levels = (system.terms(system.rule_centres()) * system.consequents).sum(axis=1)
    rules = []
    for when, level, row in zip(_conditions([q[0] for q in quantities], sets), levels, system.consequents, strict=True):
        slopes = [
            f"{10 * slope / width:+z.3g} % per 0.1 V" if unit == "V" else f"{100 * slope / width:+z.3g} % per {unit}"
            for slope, width, (_, _, unit) in zip(row[1:], highs - lows, quantities, strict=False)
        ]
        rules.append(f"{when} SOC is {percent(level, 1)}{' there, ' + listed(slopes) if slopes else ''}.")
    return rules


def _fade_rules(model: FadeModel) -> list[str]:
    system, labels = model.system, [name_and_unit(each) for each in model.inputs]
    sets = [
        set_names(each.value(centres), unit)
        for each, centres, (_, unit) in zip(model.inputs, system.centres, labels, strict=True)
    ]
    count, per = PER_LABELS[model.per]
    scale = 100 * count * model.rate
    levels = scale * (system.terms(system.rule_centres()) * system.consequents).sum(axis=1)
    rules = []
    conditions = _conditions([name for name, _ in labels], sets)
    for when, level, row in zip(conditions, levels, system.consequents, strict=True):
        effects = zip(scale * row[1:], model.inputs, labels, system.counts, strict=False)
        more = [
            f"{effect:+z.2g} % as {name} goes from {amount(each.low, '')} to {amount(each.high, unit)}"
            for effect, each, (name, unit), sets_of_it in sorted(effects, key=lambda e: -abs(e[0]))
            if sets_of_it == 1 and abs(effect) > 0.1 * abs(level)
        ]
        extra = f" That shifts by {listed(more[:3])}." if more else ""
        rules.append(f"{when} capacity changes by {level:+z.3g} % per {per}.{extra}")
    return rules
