"""The one way from a table of plain values to a dataclass, and back. msgspec is imported late, to start quickly."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

_KINDS = {"str": "text in quotes", "bool": "true or false", "float": "a number", "array": "a list", "object": "a table"}


def from_table(kind: type[T], table: object) -> T:
    """Keys that a later release may have added are left out. `ValueError` names a key that is missing or wrong."""
    import msgspec

    try:
        return msgspec.convert(table, kind, dec_hook=lambda wanted, text: wanted(text))  # for paths
    except msgspec.ValidationError as error:
        cause, _, key = str(error).removesuffix("`").partition(" - at `$.")
        if missing := re.match(r"Object missing required field `(\w+)", cause):
            raise ValueError(f"{key}.{missing[1]} is missing".lstrip(".")) from error
        if (wanted := re.match(r"Expected `(\w+)", cause)) and wanted[1] in _KINDS:
            raise ValueError(f"{key or 'it'} must be {_KINDS[wanted[1]]}") from error
        raise


def to_table(record: object, *, keep_none: bool = True) -> dict[str, Any]:
    """Plain values that JSON can hold. TOML has no None: for it, `keep_none=False` leaves those keys out."""
    import msgspec

    table = msgspec.to_builtins(record, enc_hook=_plain)
    return table if keep_none else _without_none(table)


def _plain(value: Any) -> object:
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        return value.tolist()
    if isinstance(value, Path | Mapping):
        return str(value) if isinstance(value, Path) else dict(value)
    raise TypeError(f"A table cannot hold a {type(value).__name__}")


def _without_none(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {key: _without_none(item) for key, item in value.items() if item is not None}
