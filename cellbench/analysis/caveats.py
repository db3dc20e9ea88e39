"""Caveats: the known reasons why a figure of a result may be off."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Caveat:
    """`kind` is a stable name for programs, and `text` says what happened and what to do."""

    kind: str
    text: str
