"""Signs that a table holds the tests of more than one cell."""

import re

import numpy as np

from cellbench.storage.importing.dialects import PLAIN
from cellbench.storage.importing.table_reader import Readings
from estimation.errors import InputError
from estimation.log import Floats, Log

_TITLE = re.compile(
    r"\W*(?:cell|battery|batt|sample|dut|serial|barcode)[ _]?(?:id|no|nr|number|name)?"
    r"[\s:=#.,-]*([a-z]{0,6}[-_]?\d[\w./-]*)\W*",
    re.IGNORECASE,
)
_JUMP = 0.12  # of the voltage


def check_one_cell(readings: Readings) -> None:
    """`InputError` if a column of ids, or the titles between the rows, name several cells."""
    titles = [*readings.preamble.splitlines()[-4:], *readings.text_rows]
    named = [match[1] for line in titles if (match := _TITLE.fullmatch(line[:100]))]
    listed = list(readings.lone_ids)
    if listed:
        listed += [line.strip(",") for line in readings.preamble.splitlines()[-2:] if re.fullmatch(",+[^,]+,*", line)]
    if "cell" in readings.values:
        words, codes = list(readings.columns["cell"].words), np.unique(readings.values["cell"])
        if 2 * len(codes) <= len(readings.values["cell"]) or readings.columns["cell"].label.lower().endswith("id"):
            listed += [words[int(code)].strip() for code in codes]
    first = [readings.values[role][:2000] for role in ("time", "voltage") if role in readings.values]
    if len(listed) < 2 and len(first) == 2 and readings.dialect is PLAIN:
        count = _take_turns(first[0], first[1], _unexplained(readings))
        listed = [f"row {number + 1} of every {count}" for number in range(count)] or listed
    for found in (listed, named if any(map(_TITLE.fullmatch, readings.text_rows)) else []):
        if len(names := [name for name in dict.fromkeys(found) if name]) > 1:
            raise InputError(
                f"{readings.name} holds the rows of {len(names)} cells or channels "
                f"({', '.join(name[:30] for name in names[:3])}{', ...' * (len(names) > 3)}). "
                "Save each one's rows in a file of its own."
            )


def _unexplained(readings: Readings) -> bool:
    """Whether the current is steady, so that pulses cannot be why the voltage alternates."""
    amps = readings.values.get("current", np.zeros(0))[:2000]
    if len(amps) < 40:
        return False
    return bool(np.mean(np.abs(np.diff(amps)) < 0.02 * np.abs(amps[1:])) > 0.95)


def _take_turns(time: Floats, volts: Floats, in_turn: bool) -> int:
    """How many cells take turns, if every so many rows have nearly the same voltage; else 0."""
    if len(time) < 40 or not (in_turn or np.mean(np.diff(time) == 0) >= 0.45):
        return 0
    apart_v = [float(np.median(np.abs(volts[count:] - volts[:-count]))) for count in range(1, 17)]
    counts = (count for count, each in enumerate(apart_v, 1) if apart_v[0] > max(10 * each, 0.003 * volts.max()))
    return next(counts, 0)


def separate_tests(log: Log) -> list[str]:
    """A sentence if the voltage leaps back while the same current flows, as where another test was appended."""
    volts, amps = log.voltage_v, log.current_a
    some = np.append(volts[:: len(log) // 50_000 + 1], volts[-1])  # a lasting leap shows in these too
    limit_v = _JUMP * np.abs(some).max()
    if np.abs(np.diff(some)).max() <= limit_v:
        return []
    leaps = np.diff(volts)
    at = np.flatnonzero(np.abs(leaps) > limit_v)
    at = at[(leaps[at] * amps[at] < 0) & (np.abs(amps[at + 1] - amps[at]) < 0.2 * np.abs(amps[at]))]
    # A single stray reading comes back at once.
    around = np.clip([at - 1, at + 2], 0, len(log) - 1)
    at = at[np.abs(volts[around[1]] - volts[around[0]]) > 0.5 * limit_v]
    if not len(at):
        return []
    return [
        f"The voltage jumps from {volts[at[0]]:.3g} to {volts[at[0] + 1]:.3g} V against the current, so the file may "
        f"hold {len(at) + 1:,} separate tests or cells. Its totals are those of all of them."
    ]
