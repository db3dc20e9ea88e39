"""What a report holds, whatever it is written as. All text is plain: the writers escape it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from estimation.log import Floats


@dataclass(frozen=True)
class Series:
    """Points that are `joined` by a line, `marked` each, or both. Series of one name share a colour and a legend."""

    name: str
    x: Floats
    y: Floats
    joined: bool = True
    marked: bool = False


@dataclass(frozen=True)
class Chart:
    """The window draws these too. `levels` are named horizontal lines.

    `order` fixes which name gets which colour and marker, so that several charts agree.
    """

    title: str
    x_label: str
    x_unit: str
    y_label: str
    y_unit: str
    series: Sequence[Series]
    levels: Mapping[str, float] = field(default_factory=dict)
    order: Sequence[str] = ()


@dataclass(frozen=True)
class Charts:
    """Charts side by side."""

    charts: Sequence[Chart]
    height: int = 170


@dataclass(frozen=True)
class Facts:
    """Labelled values, in two columns."""

    title: str
    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Lines:
    title: str
    lines: Sequence[str]


Block = Charts | Facts | Table | Lines


@dataclass(frozen=True)
class Report:
    """`notices` and `caveats` stand boxed above the blocks. `tone` colours the `verdict`, which says the same in words.

    An empty block is left out.
    """

    title: str
    subtitle: str
    headline: str
    verdict: str
    tone: Literal["good", "bad", "plain"]
    notices: Sequence[str]
    blocks: Sequence[Block]
    caveats: Sequence[str] = ()


@dataclass(frozen=True)
class Label:
    """The QR code holds `cell_id` alone, so that scanning it fills a cell field."""

    cell_id: str
    lines: Sequence[str]
