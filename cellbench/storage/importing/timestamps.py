"""Durations such as 26:03:00.5, and dates in the notations that testers and spreadsheets write."""

import datetime
import math
import re
from collections.abc import Sequence

import numpy as np

from cellbench.storage.importing.options import MappingNeeded
from estimation.log import Floats

DAY_S = 86400.0
_SLOT_S = 2.0**17
_MONTH_NAMES = ("jan", "feb", "mar mär mrz", "apr", "may mai", "jun", "jul", "aug", "sep", "oct okt", "nov", "dec dez")
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_ZONES = {"UTC": "Z", "GMT": "Z", "Z": "Z", "CET": "+01", "CEST": "+02", "EET": "+02", "EEST": "+03"}
"""Other abbreviations mean different zones in different countries."""
_DURATION = re.compile(
    r"\s*(?:=\")?(?:(\d{1,5}) ?(?:d|days?,?|-|\.(?=\d\d:\d\d:)|:(?=\d\d:\d\d:\d\d(?!\d))) *)?"
    r"(\d{1,6}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d{1,30}))? ?(?:([ap])\.?m\.?)?\"?\s*",
    re.IGNORECASE,
)
_DAY = (
    r"\d{1,4}[-./年] ?\d\d?[-./月] ?\d{1,4}日?|\d\d?[-. ]+[^\W\d]{3,9}[-. ]+\d{2,4}|[^\W\d]{3,9}\.? \d\d?,? \d{4}"
    r"|(?:19|20)\d{6}(?=T)"
)
_STAMP = re.compile(
    rf"\s*(?:[a-z]{{3,9}},? )??({_DAY})"
    r"(?:[T ,_-]+(\d\d?:[\d:.,]+(?: ?[ap]\.?m\.?)?) ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?\s*",
    re.IGNORECASE,
)
_CTIME = re.compile(
    r"\s*(?:[a-z]{3},? +)?([a-z]{3}) +(\d\d?) (\d\d?:[\d:.]+(?: [ap]m)?) (?:([a-z]{1,5}|[+-]\d{4}) )?(\d{4})\s*", re.I
)
_PART = r"(?:(\d{1,9}(?:[.,]\d{1,12})?) ?(?:%s)(?![a-z])[ :,]*)?"
_PARTS = {"d|days?": DAY_S, "h|hrs?|hours?": 3600.0, "m|mins?|minutes?": 60.0, "s|secs?|seconds?": 1.0, "ms": 1e-3}
_SPELT = re.compile(r"\s*(?:PT)?" + "".join(_PART % names for names in _PARTS), re.IGNORECASE)


def is_spelt_duration(cell: str) -> bool:
    """Such as 0h 10m 0s. A number with one unit of time is not, unless the unit is m."""
    match = _SPELT.fullmatch(cell)
    return match is not None and (sum(map(bool, match.groups())) > 1 or cell.rstrip()[-1:] == "m")


def _match_stamp(cell: str) -> re.Match[str] | None:
    cell = cell.replace("\xa0", " ").replace("\u202f", " ")
    if (match := _STAMP.fullmatch(cell)) or not (ctime := _CTIME.fullmatch(cell)):
        return match
    month, day, time, zone, year = ctime.groups("")
    offset = zone if zone[1:].isdigit() else _ZONES.get(zone.upper(), "")
    return _STAMP.fullmatch(f"{day} {month} {year} {time} {offset}")


def is_duration(cell: str) -> bool:
    return _DURATION.fullmatch(cell) is not None


def is_stamp(cell: str) -> bool:
    return _match_stamp(cell) is not None


def to_seconds(cell: str, pair_s: float = 60.0) -> float:
    """A duration or a time of day; NaN for anything else. `pair_s` is the last field's length in 12:30."""
    match = _DURATION.fullmatch(cell)
    if match is None:
        spelt = _SPELT.fullmatch(cell)
        if spelt is None or not spelt.lastindex:
            return math.nan
        parts = zip(spelt.groups("0"), _PARTS.values(), strict=True)
        return sum(float(part.replace(",", ".")) * size_s for part, size_s in parts)
    days, first, second, third, fraction, half = match.groups()
    lead = int(first) % 12 + 12 * (half in "pP") if half else int(first)
    if third is None:
        whole = (lead * 60 + int(second)) * (1 if fraction else 60 if half else pair_s)
    else:
        whole = lead * 3600 + int(second) * 60 + int(third)
    return whole + int(days or 0) * DAY_S + float(f"0.{fraction or 0}")


class Calendar:
    """Reads a column of dates in two passes, as only the whole column can tell the day from the month."""

    def __init__(self) -> None:
        self._slots: dict[tuple[str, str], int] = {}

    @property
    def has_zone(self) -> bool:
        return all(zone for _, zone in self._slots)

    def encode(self, cells: Sequence[str]) -> Floats:
        """Numbers that stand for the cells until `resolve`; NaN for what is no date."""
        return np.array([self._encode(cell) for cell in cells], dtype=float)

    def _encode(self, cell: str) -> float:
        match = _match_stamp(cell)
        seconds = math.nan if match is None else to_seconds(match[2]) if match[2] else 0.0
        if match is None or not seconds <= DAY_S:
            return math.nan
        key = match[1], match[3] or ""
        if key not in self._slots:
            if math.isnan(_midnight_s(*key, True)) and math.isnan(_midnight_s(*key, False)):
                return math.nan
            self._slots[key] = len(self._slots)
        return self._slots[key] * _SLOT_S + seconds

    def resolve(self, codes: Floats, order: str | None, name: str, notes: list[str]) -> Floats:
        """Seconds since 1970, on the file's own clock unless it states a zone."""
        days = self._midnights(order, name, notes)
        slots, seconds = np.divmod(np.nan_to_num(codes), _SLOT_S)
        return np.where(np.isnan(codes), np.nan, days[slots.astype(int)] + seconds) if len(days) else codes

    def _midnights(self, order: str | None, name: str, notes: list[str]) -> Floats:
        readings = {
            each: np.array([_midnight_s(*key, each == "day-first") for key in self._slots])
            for each in ([order] if order else ["day-first", "month-first"])
        }
        valid = {each: days for each, days in readings.items() if not np.isnan(days).any()}
        example = next(iter(self._slots), ("",))[0]
        if not valid:
            cause = f"The dates in {name} are not all {order or 'written in one order'}."
            raise MappingNeeded(cause, "date_order", "day-first|month-first")
        first, *others = valid.values()
        if not others or np.array_equal(np.diff(first), np.diff(others[0])):
            return first
        gaps = {each: np.abs(np.diff(days)).max() / DAY_S for each, days in valid.items()}
        close = min(gaps, key=lambda each: gaps[each])
        if gaps[close] > 3:
            raise MappingNeeded(
                f'In {name}, "{example}" could have the day or the month first.', "date_order", "day-first|month-first"
            )
        notes.append(f"Dates are read {close}, as that makes the days follow one another.")
        return valid[close]


def _midnight_s(text: str, zone: str, day_first: bool) -> float:
    numbers = re.findall(r"\d+", text)
    if word := re.search(r"[^\W\d]{3}", text):
        day, month, year = int(numbers[0]), _MONTHS.get(word[0].lower(), 0), int(numbers[1])
    elif len(numbers) == 1:
        year, month, day = int(text[:4]), int(text[4:6]), int(text[6:])
    elif len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    else:
        first, second, year = map(int, numbers)
        day, month = (first, second) if day_first else (second, first)
    offset = re.fullmatch(r"([+-])(\d\d):?(\d\d)?", zone)
    offset_s = int(offset[1] + "60") * (int(offset[2]) * 60 + int(offset[3] or 0)) if offset else 0
    try:
        date = datetime.date(year + 2000 if year < 100 else year, month, day)
    except ValueError:
        return math.nan
    return (date - datetime.date(1970, 1, 1)).days * DAY_S - offset_s
