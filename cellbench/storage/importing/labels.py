"""Column labels as a name and a unit, however they are spelt: `Current (mA)`, `I/mA`, `current_ma`."""

import functools
import re
import unicodedata
from dataclasses import dataclass

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}


def _scaled(base: str, spellings: str, factor: float = 1.0) -> dict[str, tuple[str, float]]:
    return {prefix + word: (base, factor * by) for word in spellings.split() for prefix, by in _PREFIXES.items()}


def _aliases(base: str, spellings: str, factor: float = 1.0) -> dict[str, tuple[str, float]]:
    return dict.fromkeys(spellings.split(), (base, factor))


# Letter case is ignored, as no cell is measured in megavolts.
_UNITS = {
    **_scaled("V", "v volt volts vdc voltdc vvsref"),
    **_scaled("A", "a amp amps ampere amperes adc ampdc"),
    **_scaled("Ah", "ah ahr amphr amphour amphours amperehour"),
    **_scaled("Ah", "as", 1 / 3600),
    **_scaled("W", "w watt watts"),
    **_scaled("Wh", "wh watthr watthour"),
    **_scaled("ohm", "ohm ohms ω"),
    **_aliases("s", "s sec secs second seconds sek sekunden 秒 с"),
    **_aliases("s", "ms msec millis millisecond milliseconds", 1e-3),
    **_aliases("s", "us micros microsecond microseconds", 1e-6),
    **_aliases("s", "ns nanosecond nanoseconds", 1e-9),
    **_aliases("s", "min mins minute minutes minuten", 60),
    **_aliases("s", "h hr hrs hour hours std stunden", 3600),
    **_aliases("s", "d day days", 86400),
    **_aliases("degC", "c degc celsius degreecelsius degreesc oc"),
    **_aliases("degF", "f degf fahrenheit"),
    **_aliases("K", "k kelvin"),
    **_aliases("1", "1 #"),
    **_aliases("1", "% percent pct", 0.01),
    **_aliases("V", "в"),
    **_aliases("V", "мв", 1e-3),
    **_aliases("A", "а"),
    **_aliases("A", "ма", 1e-3),
}
_BRACKETED = re.compile(r"(.*?)[(\[{]([^()\[\]{}]*)[)\]}]\W*")
_TRAILING = re.compile(r"(.*?[^\s_,:#-])(?:[ _]in)?[\s_,:#-]+(ampere_hour|watt_hour|deg[ _]?[cf]|[^\s_,:#-]+)", re.I)
_CAMEL = re.compile(r"(volt(?:age)?|current|time|temp(?:erature)?|capacity)(.+)", re.I)


@dataclass(frozen=True)
class Label:
    """`name` is without the unit and `whole` with it, both reduced by `key_of`. `unit` is as written, or empty."""

    text: str
    name: str
    whole: str
    unit: str = ""


@functools.lru_cache(maxsize=4096)
def key_of(text: str) -> str:
    """Letters and digits only, in lower case and without accents, so that spellings of one name compare equal."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


@functools.lru_cache(maxsize=4096)
def unit_of(text: str) -> tuple[str, float] | None:
    """The base unit and the factor to it, such as ("A", 0.001) for mA; None for anything that is not a unit."""
    word = re.sub(r"[\s()\[\]._·*-]", "", unicodedata.normalize("NFKC", text).casefold())
    if word in _UNITS:
        return _UNITS[word]
    # A degree or micro sign, intact or damaged by a wrong code page.
    sign = re.fullmatch(r"(?:[^\x00-\x7f]|\?)[^a-z]*(?:o?1⁄2)?([a-z]+)", word)
    if sign is None:
        return None
    return _UNITS.get(sign[1] if sign[1] in "cfk" else "u" + sign[1])


def factor_to(unit: str, wanted: str) -> float | None:
    """What a value in `unit` is multiplied by to be in `wanted`; None if they measure different things."""
    given, target = unit_of(unit), unit_of(wanted)
    return given[1] / target[1] if given and target and given[0] == target[0] else None


@functools.lru_cache(maxsize=4096)
def parse_label(text: str) -> Label:
    text = " ".join(text.split())
    plain = unicodedata.normalize("NFKC", text[:200]).strip("\"'~ ")
    whole = key_of(plain)
    if (match := _BRACKETED.fullmatch(plain)) and key_of(match[1]):
        return Label(text, key_of(match[1]), whole, match[2].strip())
    name, slash, unit = plain.partition(" / ") if " / " in plain else plain.rpartition("/")
    if slash and key_of(name) and (unit_of(unit) or slash != "/"):
        return Label(text, key_of(name), whole, unit.strip())
    for pattern in (_TRAILING, _CAMEL):
        if (match := pattern.fullmatch(plain)) and unit_of(match[2]) and match[2] != "1":
            return Label(text, key_of(match[1]), whole, match[2])
    return Label(text, whole, whole)
