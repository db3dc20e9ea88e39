"""The one way from a table of plain values to a dataclass, and back."""

from typing import Any, TypeVar

import msgspec

T = TypeVar("T")


def from_table(kind: type[T], table: object) -> T:
    """Keys that a later release may have added are left out. Raises `ValueError` for a value of the wrong kind."""
    return msgspec.convert(table, kind)


def to_table(record: object) -> dict[str, Any]:
    """Plain values that JSON can hold."""
    return msgspec.to_builtins(record)
