"""The keys of a table that a person may have typed."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any

from estimation.errors import InputError


def tidy_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    """The table with its keys trimmed and in lower case."""
    tidy = {key.strip().lower(): value for key, value in table.items()}
    if len(tidy) < len(table):
        raise InputError("A key is given twice, in different letter case. Keep one.")
    return tidy


def known_keys(table: Mapping[str, Any], known: Collection[str], where: str = "") -> dict[str, Any]:
    """As `tidy_keys`, and refuses any key that is not `known`, naming it after `where`.

    A misspelt key that was passed over would leave a cell without its limit, or a step without its end.
    """
    tidy = tidy_keys(table)
    for key in sorted(tidy.keys() - set(known)):
        close = difflib.get_close_matches(key, known, n=1)
        remedy = f"Is it {close[0]}?" if close else f"Remove it, or use one of: {', '.join(known)}."
        raise InputError(f"{where}{key} is not a known key. {remedy}")
    return tidy
