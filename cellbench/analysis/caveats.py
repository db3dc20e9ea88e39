"""Caveats: the known reasons why a figure of a result may be off."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

Error = tuple[float | None, float | None]
"""The least and the most by which the true value lies above a figure, in its unit. None is not known."""

AT_LEAST: Error = (0.0, None)
AT_MOST: Error = (None, 0.0)
UNKNOWN: Error = (None, None)


@dataclass(frozen=True)
class Caveat:
    """`kind` is a stable name for programs, `text` says what happened and what to do, `figures` are result keys."""

    kind: str
    text: str
    figures: dict[str, Error] = field(default_factory=dict)


def possible_range(key: str, value: float, caveats: Iterable[Caveat]) -> tuple[float, float]:
    """Where a figure's true value lies, whichever way the caveats fall."""
    errors = [caveat.figures[key] for caveat in caveats if key in caveat.figures]
    low = sum(-math.inf if error[0] is None else error[0] for error in errors)
    high = sum(math.inf if error[1] is None else error[1] for error in errors)
    return value + low, value + high


def leads_in_resistance() -> Caveat:
    text = "Without sense leads the resistance includes the leads, so the cell's own is lower. Connect sense leads."
    return Caveat("two_wire", text, {"resistance_ohm": AT_MOST})


def disturbed(*keys: str) -> Caveat:
    text = "A pause, an interruption or a bad contact disturbed the measurement. Check the contacts, and test again."
    return Caveat("disturbed", text, dict.fromkeys(keys, UNKNOWN))
