"""The cell types that ship with the program or that users save, and the one place to import cell types from."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from cellbench.storage.cell_type_records import Acceptance as Acceptance
from cellbench.storage.cell_type_records import CellType as CellType
from cellbench.storage.cell_type_records import SofReference as SofReference
from cellbench.storage.cell_type_records import SortingThresholds as SortingThresholds
from cellbench.storage.cell_type_records import problems as problems
from cellbench.storage.cell_type_tables import from_table as from_table
from cellbench.storage.cell_type_tables import to_table as to_table
from cellbench.storage.chemistries import charge_problem
from cellbench.storage.files import is_file, safe_name, unused_path, with_retry
from cellbench.storage.paths import cell_types_dir, resource
from cellbench.storage.toml_files import normalise_keys, read_toml, write_toml
from estimation.errors import InputError


def list_cell_types() -> list[str]:
    """The names of the shipped and the saved types. The most common one is first, since a menu starts there."""
    return sorted(cell_type_files(), key=lambda name: (name != "li-ion-18650", name.casefold()))


def cell_type_files() -> dict[str, Path]:
    """Each type's file by its name. A saved type hides a shipped one of the same name."""
    shipped = {path.stem: path for path in resource("cell_types").glob("*.toml")}
    return shipped | {_name_in(path): path for path in sorted(cell_types_dir().glob("*.toml"))}


def is_shipped(name: str) -> bool:
    return resource(f"cell_types/{safe_name(name)}.toml").is_file()


def is_saved(name: str) -> bool:
    return name in (known := cell_type_files()) and known[name].parent == cell_types_dir()


def find_cell_type(name_or_path: str | Path) -> Path:
    """The file of the type with this name, in any letter case, or the path itself."""
    known = cell_type_files() if isinstance(name_or_path, str) else {}
    text = str(name_or_path)
    path = known.get(text) or {name.casefold(): file for name, file in known.items()}.get(text.strip().casefold())
    if path or is_file(text):
        return path or Path(text)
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
    """Write the type to `path`, or among the saved types, where it replaces one of the same name.

    Among the saved types, limits that would harm the cell are refused, unless the stored type has them already. So a
    finished fit or a model is never lost; such a type is still refused before any charge.
    """
    if path is None:
        if (problem := charge_problem(cell_type)) and problem != _stored_problem(cell_type.name):
            raise InputError(problem)
        name = cell_type.name
        path = cell_type_files()[name] if is_saved(name) else unused_path(cell_types_dir(), safe_name(name), ".toml")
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


def _stored_problem(name: str) -> str:
    with suppress(InputError):
        return charge_problem(load_cell_type(name))
    return ""


def _name_in(path: Path) -> str:
    try:
        return str(normalise_keys(read_toml(path)).get("name", path.stem)).strip()
    except InputError:
        return path.stem  # still listed, so that choosing it says what is wrong
