"""Cell types: limits, acceptance limits and models, as TOML files that ship with the program or that users save."""

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, Field, asdict, dataclass, field, fields
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimation.errors import InputError
from storage.files import safe_name, unused_path, with_retry
from storage.paths import cell_types_dir, models_dir
from storage.text import parse_number
from storage.toml_files import check_version, read_toml, write_toml

if TYPE_CHECKING:
    from estimation.circuit.model import CircuitModel

FORMAT_VERSION = 1
MODEL_KINDS = ("sof", "soc", "fade")


@dataclass(frozen=True)
class Acceptance:
    """What a cell must measure to pass. A limit that is None is not judged. Voltages are at rest, on arrival."""

    min_capacity_ah: float | None = None
    max_capacity_ah: float | None = None
    max_resistance_ohm: float | None = None
    min_rest_voltage_v: float | None = None
    max_rest_voltage_v: float | None = None
    min_power_w: float | None = None
    min_sof: float | None = None


@dataclass(frozen=True)
class SortingThresholds:
    """The voltages whose crossing times are the second sorting stage's features. One plateau: no upper voltage."""

    upper_plateau_v: float | None = None
    lower_plateau_v: float | None = None


@dataclass(frozen=True)
class SofReference:
    """The power of a new, full cell, with the staircase that measured it."""

    power_w: float
    start_a: float
    step_a: float
    dwell_s: float
    cutoff_v: float
    run: str = ""
    simulated: bool = False


@dataclass(frozen=True)
class CellType:
    """Currents are magnitudes. `models` maps a kind of learned model to its JSON file.

    `discharge_a` and `charge_a` are the usual test currents, where the type has such. `end_of_life_soh` is the SOH at
    which no life is left. Making a type whose values contradict each other raises `InputError`.
    """

    name: str
    chemistry: str
    capacity_ah: float
    min_voltage_v: float
    max_voltage_v: float
    max_discharge_a: float
    max_charge_a: float
    min_temperature_c: float = -20.0
    max_temperature_c: float = 60.0
    discharge_a: float | None = None
    charge_a: float | None = None
    storage_voltage_v: float | None = None
    end_of_life_soh: float = 0.75
    description: str = ""
    acceptance: Acceptance = Acceptance()
    sorting: SortingThresholds = SortingThresholds()
    sof_reference: SofReference | None = None
    circuit: "CircuitModel | None" = None
    models: Mapping[str, Path] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key, problem in problems(vars(self)).items():
            raise InputError(f"{key} {problem}.")


_PARTS = {"acceptance": Acceptance, "sorting": SortingThresholds, "sof_reference": SofReference}


def problems(values: Mapping[str, Any]) -> dict[str, str]:
    """What is wrong with a type's values, by key (`acceptance.min_sof` for a part's), as the end of a sentence."""
    flat = dict(values)
    for part in _PARTS:
        flat |= {f"{part}.{key}": value for key, value in (asdict(values[part]) if values.get(part) else {}).items()}
    found = {key: "must not be empty" for key in ("name", "chemistry") if not flat[key].strip()}
    for key, value in flat.items():
        may_be_zero = key in ("max_charge_a", "min_voltage_v")
        if isinstance(value, float | int) and not isinstance(value, bool) and not key.endswith("_c"):
            if value < 0 or (value == 0 and not may_be_zero):
                found[key] = "must be zero or more" if may_be_zero else "must be above zero"
            elif key in ("end_of_life_soh", "acceptance.min_sof") and value >= 1:
                found[key] = "must be a fraction below 1 (100 %)"
    for low, high in [
        ("min_voltage_v", "max_voltage_v"),
        ("min_temperature_c", "max_temperature_c"),
        ("acceptance.min_capacity_ah", "acceptance.max_capacity_ah"),
        ("acceptance.min_rest_voltage_v", "acceptance.max_rest_voltage_v"),
        ("sorting.lower_plateau_v", "sorting.upper_plateau_v"),
    ]:
        if flat.get(low) is not None and flat.get(high) is not None and flat[low] >= flat[high]:
            found.setdefault(high, f"must be above its lower counterpart, {flat[low]:g}")
    volts = (flat["min_voltage_v"], flat["max_voltage_v"], "V")
    for key, (least, most, unit) in {
        "discharge_a": (0, flat["max_discharge_a"], "A"),
        "charge_a": (0, flat["max_charge_a"], "A"),
        "storage_voltage_v": volts,
        "sorting.upper_plateau_v": volts,
        "sorting.lower_plateau_v": volts,
    }.items():
        if flat.get(key) is not None and not least <= flat[key] <= most:
            found.setdefault(key, f"must lie within the type's limits, {least:g} to {most:g} {unit}")
    return found


def from_table(table: Mapping[str, Any], folder: Path | None = None) -> CellType:
    """The type that a TOML table describes. Relative model paths start at `folder`."""
    table = _tidy_keys(table)
    check_version(table, FORMAT_VERSION, "The cell type")
    table.pop("format_version", None)
    values = _read_fields(CellType, table, "")
    values["chemistry"] = values["chemistry"].lower()
    for key, part in _PARTS.items():
        if key in table:
            values[key] = part(**_read_fields(part, _tidy_keys(_subtable(table, key)), f"{key}."))
    if "circuit" in table:
        from estimation.circuit.model import CircuitModel

        try:
            values["circuit"] = CircuitModel.from_table(_subtable(table, "circuit"))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"Its [circuit] model is damaged ({error}). Delete that part and fit again.") from error
    models = _tidy_keys(_subtable(table, "models"))
    _refuse_unknown(models, MODEL_KINDS, "models.")
    values["models"] = {kind: (folder or Path()) / str(name).replace("\\", "/") for kind, name in models.items()}
    return CellType(**values)


def to_table(cell_type: CellType, folder: Path | None = None) -> dict[str, Any]:
    """The inverse of `from_table`, in plain values that TOML and JSON can hold."""
    table: dict[str, Any] = {"format_version": FORMAT_VERSION}
    for key, value in vars(cell_type).items():
        if value is None:
            continue
        if key in _PARTS:
            value = {name: limit for name, limit in asdict(value).items() if limit is not None}
        elif key == "circuit":
            value = value.to_table()
        elif key == "models":
            value = {kind: _portable(path, folder) for kind, path in value.items()}
        if value not in ({}, ""):
            table[key] = value
    return table


def list_cell_types() -> list[str]:
    """The names of the shipped and the saved types."""
    return sorted(cell_type_files(), key=str.casefold)


def cell_type_files() -> dict[str, Path]:
    """Each type's file by its name. A saved type hides a shipped one of the same name."""
    shipped = {path.stem: path for path in _shipped_dir().glob("*.toml")}
    return shipped | {_name_in(path): path for path in sorted(cell_types_dir().glob("*.toml"))}


def is_shipped(name: str) -> bool:
    return (_shipped_dir() / f"{safe_name(name)}.toml").is_file()


def is_saved(name: str) -> bool:
    return name in (known := cell_type_files()) and known[name].parent == cell_types_dir()


def find_cell_type(name_or_path: str | Path) -> Path:
    """The file of the type with this name, in any letter case, or the path itself."""
    known = cell_type_files() if isinstance(name_or_path, str) else {}
    text = str(name_or_path)
    path = known.get(text) or {name.casefold(): file for name, file in known.items()}.get(text.strip().casefold())
    try:
        if path or Path(text).is_file():
            return path or Path(text)
    except (OSError, ValueError):
        pass  # not even a possible file name
    raise InputError(
        f'There is no cell type "{text}". Give the path of a TOML file, or one of: {", ".join(list_cell_types())}.'
    )


def load_cell_type(name_or_path: str | Path) -> CellType:
    path = find_cell_type(name_or_path)
    table = read_toml(path)
    try:
        return from_table(table, path.absolute().parent)
    except InputError as error:
        raise InputError(f"The cell type in {path} cannot be used: {error}") from error


def save_cell_type(cell_type: CellType, path: Path | None = None, inputs: Iterable[Path] = ()) -> Path:
    """Write the type to `path`, or among the saved types, where it replaces one of the same name."""
    if path is None:
        path = _saved_path(cell_type.name)
    write_toml(path, to_table(cell_type, path.absolute().parent), inputs)
    return path


def delete_cell_type(name: str) -> None:
    """Delete a saved type. A shipped one that it hid is then in use again. Runs keep their own copy of their type."""
    path = find_cell_type(name)
    if not is_saved(name):
        raise InputError(f'"{name}" ships with cellbench, and cannot be deleted.')
    try:
        with_retry(path.unlink)
    except OSError as error:
        raise InputError(f"{path} cannot be deleted ({error.strerror}). Close it if it is open elsewhere.") from error


def _saved_path(name: str) -> Path:
    return cell_type_files()[name] if is_saved(name) else unused_path(cell_types_dir(), safe_name(name), ".toml")


def _shipped_dir() -> Path:
    return Path(str(files("resources") / "cell_types"))


def _name_in(path: Path) -> str:
    try:
        return str(_tidy_keys(read_toml(path)).get("name", path.stem)).strip()
    except InputError:
        return path.stem  # still listed, so that choosing it says what is wrong


def _portable(model: Path, folder: Path | None) -> str:
    """A model's path, relative where it will move together with the type."""
    model = model.resolve()
    if folder and model.is_relative_to(folder.resolve()):
        return model.relative_to(folder.resolve()).as_posix()
    if folder == cell_types_dir() and model.parent == models_dir().resolve():
        return f"../{models_dir().name}/{model.name}"
    return model.as_posix()


def _tidy_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    tidy = {key.strip().lower(): value for key, value in table.items()}
    if len(tidy) < len(table):
        raise InputError("A key is given twice, in different letter case. Keep one.")
    return tidy


def _subtable(table: Mapping[str, Any], key: str) -> dict[str, Any]:
    if not isinstance(part := table.get(key, {}), dict):
        raise InputError(f"{key} must be a section that starts with the line [{key}].")
    return part


def _refuse_unknown(table: Mapping[str, Any], known: Iterable[str], prefix: str) -> None:
    # A misspelt limit that was passed over would leave the cell without it.
    for key in sorted(table.keys() - set(known)):
        close = difflib.get_close_matches(key, list(known), n=1)
        raise InputError(f"{prefix}{key} is not a known key. " + (f"Is it {close[0]}?" if close else "Remove it."))


def _read_fields(kind: type[Any], table: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """The text, number and yes-or-no fields of a dataclass."""
    _refuse_unknown(table, [each.name for each in fields(kind)], prefix)
    values = {}
    for each in fields(kind):
        if each.name in table and each.type in (str, bool, float, float | None):
            values[each.name] = _read_value(each, table[each.name], prefix + each.name)
        elif each.default is MISSING and each.default_factory is MISSING:
            raise InputError(f"{prefix}{each.name} is missing. Add a line for it.")
    return values


def _read_value(spec: Field[Any], value: object, key: str) -> str | bool | float:
    if spec.type is str and isinstance(value, str | int):
        return str(value).strip()
    if spec.type is bool and isinstance(value, bool):
        return value
    if spec.type not in (str, bool) and isinstance(value, str):
        try:
            return parse_number(value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from error
    if spec.type not in (str, bool) and type(value) in (int, float) and math.isfinite(number := float(str(value))):
        return number
    wanted = "text in quotes" if spec.type is str else "true or false" if spec.type is bool else "a number"
    raise InputError(f"{key} is {value}, but must be {wanted}.")
