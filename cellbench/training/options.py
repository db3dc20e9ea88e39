"""What can be set when a model is trained, for `--set` and for the window's form."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass

from cellbench.storage.importing.labels import key_of
from cellbench.storage.text import parse_number
from estimation.errors import InputError

AUTO = "auto"
_BY_METHOD = {AUTO: "Method's default"}
_SPELLINGS = {"true": "on", "yes": "on", "1": "on", "false": "off", "no": "off", "0": "off"}
_INPUTS = {
    "soc": "soc", "soh": "soh", "temperature": "temperature_c", "crate": "c_rate",
    "voltage": "voltage_v", "current": "current_a", "unloaded": "unloaded_v",
}  # fmt: skip


@dataclass(frozen=True)
class Option:
    """`choices` maps each value to its label; the first is the default. A `free` option takes other text too."""

    key: str
    label: str
    choices: Mapping[str, str]
    free: bool = False


def _method(default: str, paper: str, **others: str) -> Option:
    return Option("method", "Method", {"default": default, "published": f"As published ({paper})", **others})


def _switch(key: str, label: str) -> Option:
    return Option(key, label, _BY_METHOD | {"on": "On", "off": "Off"})


def _number(key: str, label: str) -> Option:
    return Option(key, label, {AUTO: "Automatic"}, free=True)


OPTIONS = {
    "sof": (
        _method("Tuned to the samples", "Wang et al. 2019"),
        Option("inputs", "Inputs", {AUTO: "SOC, SOH, temperature", "soc,soh,c_rate": "SOC, SOH, maximum C-rate"}, True),
        _number("reference_w", "Power of a new, full cell"),
        _number("cutoff_v", "Cut-off of imported staircases"),
    ),
    "soc": (
        _method("Chosen on unseen runs", "Wu et al. 2012"),
        Option("rules", "Rules", {"first-order": "First order", "constant": "Constant"}),
        _number("inputs", "Inputs"),
        _number("sets", "Sets of each input"),
    ),
    "fade": (
        _method("Chosen on unseen cells", "Liu et al. 2024", plain="Plain ANFIS"),
        Option("spearman", "Minimum |ρ| of an input", _BY_METHOD | {"0.35": "0.35", "off": "Off"}, True),
        _switch("activation", "Strongest rules only"),
        _switch("recursive", "Recursive least squares"),
        _switch("particles", "Particle filter"),
        Option("coefficient", "Cell's own factor", _BY_METHOD | {"shrunk": "Reduced", "full": "Full", "off": "Off"}),
        _switch("paths", "Fit whole paths"),
        _switch("trend", "Use the cell's own trend"),
        _number("sets", "Sets"),
        _number("floor", "Lowest SOH to learn from"),
        _number("seed", "Seed"),
    ),
}


def resolve_options(kind: str, given: Mapping[str, object]) -> dict[str, str]:
    """Every option of the kind, as text. Raises `InputError` for an unknown key or choice."""
    if kind not in OPTIONS:
        raise InputError(f'There is no kind of model "{kind}". Give one of: {", ".join(OPTIONS)}.')
    options = {option.key: option for option in OPTIONS[kind]}
    values = {key: next(iter(option.choices)) for key, option in options.items()}
    for key, value in given.items():
        if key not in options:
            close = difflib.get_close_matches(key, options, n=1)
            hint = f"Is it {close[0]}? " if close else ""
            raise InputError(f"Training {kind} has no setting {key}. {hint}Its settings are: {', '.join(options)}.")
        option, text = options[key], str(value).strip().lower()
        text = text if option.free else _SPELLINGS.get(text, text)
        if text not in option.choices and not (option.free and text):
            raise InputError(f'{key} cannot be "{value}". Give one of: {", ".join(option.choices)}.')
        values[key] = text
    return values


def number_in(key: str, text: str, low: float, high: float, *, whole: bool = False) -> float:
    try:
        value = parse_number(text)
    except InputError as error:
        raise InputError(f"{key}: {error}") from error
    if not low <= value <= high or (whole and value % 1):
        raise InputError(f"{key} cannot be {text}. Give a {'whole ' * whole}number from {low:g} to {high:g}.")
    return value


def input_names(text: str, allowed: tuple[str, ...]) -> list[str]:
    """`soc, temperature` as the models' own names."""
    known = {word: name for word, name in _INPUTS.items() if name in allowed} | {key_of(name): name for name in allowed}
    words = [key_of(word) for word in text.split(",")]
    if not set(words) <= set(known):
        raise InputError(f'inputs cannot be "{text}". Give some of these, with commas: {", ".join(allowed)}.')
    return list(dict.fromkeys(known[word] for word in words))
