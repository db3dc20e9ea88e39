"""What the lines above a table say about its current."""

import re

from cellbench.storage.importing.dialects import BATTERY_SCRIPT, Dialect


def stated_current(preamble: str, dialect: Dialect) -> float | None:
    found = re.search(r"\.(?:discharge_current|average_curr):,+(\d+\.?\d*(?:e[+-]?\d+)?)", preamble, re.IGNORECASE)
    return -float(found[1]) if found and dialect is BATTERY_SCRIPT else None
