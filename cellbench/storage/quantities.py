"""A quantity as people type it, in a cell type or in a procedure: `2900 mAh`, `4,2 V`, `0.5C`, `C/5`, `80 %`."""

import re

from cellbench.storage.importing.labels import factor_to
from cellbench.storage.text import is_ambiguous, parse_number
from estimation.errors import InputError

FRACTION = "fraction"

_EXAMPLES = {
    "s": "90, 10 min, 2 h or 1:30:00",
    "A": "2.5, 500 mA or 0.5C",
    "V": "4.2 or 4200 mV",
    "Ah": "1.2, 1200 mAh or 50 %",
    "Wh": "10 or 500 mWh",
    "ohm": "0.05, 50 mohm or 15 kohm",
    "degC": "45 or 45 °C",
    FRACTION: "0.1 or 10 %",
}
_SAME_UNITS = {"Ω": "ohm", "°C": "degC"}
_IN_PARTS = re.compile(r"(?:(\d{1,6}) ?h ?)?(?:(\d{1,6}) ?min ?)?(?:(\d{1,2}(?:[.,]\d{1,6})?) ?s)?", re.ASCII)
_UNIT = re.compile(r"[^\d.,]*$")


def parse_quantity(text: str, unit: str, capacity_ah: float | None = None, example: str = "") -> float:
    """The value in `unit`, which a bare number is taken to be in. `InputError` for anything else.

    With `capacity_ah`, a current may be a C-rate, and a charge a percentage of that capacity.
    """
    text, unit = text.strip(), _SAME_UNITS.get(unit, unit)
    if unit == "s" and ":" in text:
        return _clock_s(text)
    if unit == "s" and (parts := _IN_PARTS.fullmatch(text)) and sum(map(bool, parts.groups())) > 1:
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in parts.groups("0"))
        return 3600 * hours + 60 * minutes + seconds
    typed = _UNIT.search(text[-16:])[0].strip()  # type: ignore[index]
    number = text.removesuffix(typed)
    if is_ambiguous(number):
        parse_number(number.strip())  # it refuses, and gives both readings
    try:
        if capacity_ah and unit == "A" and (divisor := re.fullmatch(r"[cC]\s*/(.+)", text)):
            return capacity_ah / parse_number(divisor[1])
        factor = _factor(typed, unit, capacity_ah)
        if factor is not None:
            # Rounding gives the very number that the same digits in `unit` would.
            return parse_number(number) if factor == 1 else float(f"{parse_number(number) * factor:.15g}")
    except (InputError, ZeroDivisionError):
        pass
    example = example or _EXAMPLES.get(unit, "2.5")
    raise InputError(f'"{text[:40]}" is not understood. Give a number such as {example}.')


def _clock_s(text: str) -> float:
    """`1:30:00` is hours, minutes and seconds. `1:30` is minutes and seconds, unless it is `1:30 h`."""
    match = re.fullmatch(r"(?:(\d{1,6}):(?=[0-5]\d:))?(\d{1,6}):([0-5]\d(?:[.,]\d{1,6})?)\s*(h|min|)", text, re.ASCII)
    if match is None or (match[1] and match[4] == "min"):
        raise InputError(f'"{text[:40]}" is not understood. Give 1:30 for 1 min 30 s, or 1:30:00 for 1 h 30 min.')
    seconds = 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))
    return 60 * seconds if match[4] == "h" and not match[1] else seconds


def check_thousands(text: str) -> None:
    """`InputError` for 2.900 mAh, where many countries' point sets off the thousands."""
    if match := re.fullmatch(r"\s*([1-9]\d{0,2})\.(\d{3})\s*([mµμu][^\W\d]+)\s*", text):
        whole, rest, unit = match.groups()
        small = f"{whole}.{rest}".rstrip("0").rstrip(".") if rest.endswith("0") else f"{whole}.{rest}0"
        raise InputError(f'"{text}" could mean two numbers. Type {whole}{rest} {unit} or {small} {unit}.')


def _factor(typed: str, unit: str, capacity_ah: float | None) -> float | None:
    if not typed:
        return 1.0
    if capacity_ah and (unit, typed.upper()) in (("A", "C"), ("Ah", "%")):
        return capacity_ah if unit == "A" else capacity_ah / 100
    if re.search(r"[-?#()\[\]]", typed) or (unit == "ohm" and typed.startswith("M")):
        return None  # a trailing minus would be lost, and megohms would be taken for milliohms
    return factor_to(typed, "1" if unit == FRACTION else unit)
