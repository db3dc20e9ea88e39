"""What an instrument file says, once it has been checked."""

import fnmatch
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from instruments.interfaces import Ratings, Role, Tolerance
from instruments.link import LinkSettings

PLACEHOLDER = re.compile(r"\{(\w+)(?::(0\d)?\.(\d)f)?\}", re.ASCII)


def quantity_of(placeholder: str) -> tuple[str, float]:
    """`current_ma` stands for `current_a`, in units of 0.001."""
    name = re.sub(r"_m([av])$", r"_\1", placeholder)
    return name, 1.0 if name == placeholder else 0.001


def plain(identity: str) -> str:
    """Without the differences of case and spacing that units of one model show."""
    return re.sub(r" ?, ?", ",", " ".join(identity.upper().split()))


@dataclass(frozen=True)
class Query:
    """A query, and where its value is in the reply. `field` counts from 1. A bare number is `scale` times `unit`."""

    text: str
    field: int | None = None
    bit: int | None = None
    hexadecimal: bool = False
    unit: str = ""
    scale: float = 1.0
    sign: float = 1.0

    @property
    def label(self) -> str:
        """It tells the values of one reply apart."""
        parts = [f"{name} {at}" for name, at in (("field", self.field), ("bit", self.bit)) if at is not None]
        return f"{self.text} ({', '.join(parts)})" if parts else self.text


@dataclass(frozen=True)
class Step:
    """A command, a read-back, or both. The reply is to be the value of `quantity`, or else `expect`."""

    send: str = ""
    query: Query | None = None
    quantity: str = ""
    expect: bool | float | tuple[str, ...] = ()
    optional: bool = False
    up_to: float = float("inf")  # of a range

    @property
    def quantities(self) -> set[str]:
        return {quantity_of(found[1])[0] for found in PLACEHOLDER.finditer(self.send)}

    @property
    def unrounded(self) -> "Step":
        """With all the decimals of a level in mA."""
        return replace(self, send=re.sub(r"\{current_ma:[^}]*\}", "{current_ma}", self.send))

    def command(self, values: Mapping[str, float]) -> str:
        def fill(found: re.Match[str]) -> str:
            name, scale = quantity_of(found[1])
            if found[3]:
                return f"{values[name] / scale:{found[2] or ''}.{found[3]}f}"
            return f"{values[name] / scale:.5f}".rstrip("0").rstrip(".")

        return PLACEHOLDER.sub(fill, self.send)


@dataclass(frozen=True)
class Figure:
    """An accuracy: ±(`share` of the value + `offset` + `share_of_range` of the range)."""

    share: float
    offset: float = 0.0
    share_of_range: float = 0.0

    def on_range(self, top: float) -> Tolerance:
        return Tolerance(self.share, self.offset + self.share_of_range * top)


@dataclass(frozen=True)
class Model:
    """`lacks` and `unconfirmed` name commands and protections of its file."""

    name: str
    patterns: tuple[str, ...]
    ratings: Ratings
    low_range_a: float = 0.0
    least_current_a: float = 0.0
    lacks: frozenset[str] = frozenset()
    unconfirmed: frozenset[str] = frozenset()

    def matches(self, identity_text: str) -> bool:
        text = plain(identity_text[:200])
        return any(fnmatch.fnmatchcase(text, plain(pattern).replace("[", "[[]")) for pattern in self.patterns)


@dataclass(frozen=True)
class InstrumentFile:
    """`steps` and `queries` are by their keys in the file, and `table` is the file as it was read.

    `trips` has, for each cause, the word or the bit weights in the reply to the query `trip`.
    """

    path: Path
    shipped: bool
    role: Role
    title: str
    models: tuple[Model, ...]
    link: LinkSettings
    steps: Mapping[str, tuple[Step, ...]]
    queries: Mapping[str, Query]
    accuracy: Mapping[str, Figure]
    table: Mapping[str, Any] = field(repr=False)
    state_words: tuple[str, str] | None = None  # on, off
    trips: Mapping[str, int | str] = field(default_factory=dict)
    wait_query: str = ""
    acknowledgement: str = ""
    reply_prefixes: tuple[str, ...] = ()
    longest_lag_s: float = 1.2
    setting_step: float = 0.01

    @property
    def name(self) -> str:
        return re.sub(r"(?i)\.toml(\.txt)?$", "", self.path.name)

    def model_for(self, identity_text: str) -> Model | None:
        return next((model for model in self.models if model.matches(identity_text)), None)
