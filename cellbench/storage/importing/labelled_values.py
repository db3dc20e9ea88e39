"""Lines that label each value, as scripts print them: `Time: 60 s, Voltage: 4.1 V`, `t=60 V=4.1`, or JSON."""

import re
from collections import Counter

_KEY = r"[^\W\d](?:[\w./°µ]| (?=[^\W\d]|[(\[/]))*(?:[(\[][^()\[\]]{1,12}[)\]])?"
_PAIR = re.compile(rf"(?<![\w.])({_KEY}) ?[:=]\s*")
_UNIT_FIRST = re.compile(r"(?:[mµμu]?[VAWs]h?|mAh|Ah|sec|min|h|°?[CF]|[AP]M|%)\s+(?=\S)")
_STAMP_FIRST = re.compile(r"\W*((?:\w{3} \w{3} +)?\d[\d:./ T,-]*?\d:\d\d(?:[.,]\d+)?(?: [AP]M| \d{4})?)(?!:?\d)\W*")
_CELL_FIRST = re.compile(r"\W*((?:ch|channel|cell|slot|bay|battery) ?#?\d+)[\])>|,-]*\s+(?=[^\W\d])", re.IGNORECASE)
_MAX_LINE = 1000


def pairs_of(line: str) -> dict[str, str]:
    """A time stamp that leads the line gets the label Timestamp, and a cell's number the label Cell ID."""
    line, pairs = line[:_MAX_LINE].replace('"', "").replace("'", ""), {}
    if stamp := _STAMP_FIRST.match(line):
        pairs["Timestamp"], line = stamp[1], line[stamp.end() :]
    if cell := _CELL_FIRST.match(line):
        pairs["Cell ID"], line = cell[1], line[cell.end() :]
    keys: list[tuple[str, int, int]] = []
    for match in _PAIR.finditer(line):
        key, start = match[1], match.start()
        # With only spaces between the pairs, one value's unit seems to begin the next label.
        if keys and line[:start].rstrip(" ")[-1:].isdigit() and (unit := _UNIT_FIRST.match(key)):
            key, start = key[unit.end() :], start + unit.end()
        keys.append((key, start, match.end()))
    names = [key for key, _, _ in keys]
    for at, (key, _, start) in enumerate(keys):
        end = keys[at + 1][1] if at + 1 < len(keys) else len(line)
        label = key if names.count(key) == 1 else f"{key} no. {names[: at + 1].count(key)}"
        pairs[label] = line[start:end].rstrip(" \t,;|}-").strip()
    return pairs


def common_labels(text: str) -> list[str]:
    """The labels, if most lines have the same ones with numbers; else none."""
    lines = [line for line in text[-20_000:].split("\n")[-40:] if line.strip()]
    if not any(":" in line or "=" in line for line in lines):
        return []
    found = [pairs for pairs in map(pairs_of, lines) if sum(bool(re.match(r"[-+.]?\d", v)) for v in pairs.values()) > 1]
    found = [pairs for pairs in found if len(pairs.keys() - {"Timestamp"}) > ("Timestamp" not in pairs)]
    labels, count = Counter(map(tuple, found)).most_common(1)[0] if found else ((), 0)
    return list(labels) if count > max(1, len(lines) / 2) else []


def values_of(line: str, labels: list[str]) -> list[str]:
    """A line with none of the labels is kept as text."""
    pairs = pairs_of(line)
    return [pairs.get(label, "") for label in labels] if pairs.keys() & labels else [line.strip()]
