"""What a run consists of, wherever it is kept."""

import uuid
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np

from estimation.log import Floats, Log

FORMAT = "cellbench-run"
FORMAT_VERSION = 2

Status = Literal["running", "paused", "completed", "stopped", "tripped", "failed", "interrupted"]
LIVE: tuple[Status, ...] = ("running", "paused")
RESUMABLE: tuple[Status, ...] = ("interrupted", "failed", "stopped", "tripped")
NOT_DONE = ("left_out", "skip")
"""The kinds of event that name a step that was not done."""

MEASURED = ("time_s", "voltage_v", "current_a", "temperature_c", "step", "cycle")
"""The columns that every sample has. Extra measured columns and the estimates follow them."""

EXTRA = "data/"
"""How the name of an extra measured column begins, which tells it from an estimate."""


def _now_utc() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@dataclass(frozen=True)
class RunHeader:
    """What is known before the first sample. Tables hold only what JSON can.

    `cell_type` is the type's table, `plan` the plan's, and `instruments` maps a role (load, source, thermometer) to
    its identity. `setup` is the runner's: addresses, protections, and whatever else it needs in order to resume.
    """

    cell_id: str
    cell_type: dict[str, Any]
    procedure: str
    settings: dict[str, Any] = field(default_factory=dict)
    plan: dict[str, Any] = field(default_factory=dict)
    operator: str = ""
    channel: str = ""
    instruments: dict[str, str] = field(default_factory=dict)
    four_wire: bool = False
    simulated: bool = False
    batch: str = ""
    setup: dict[str, Any] = field(default_factory=dict)
    program_version: str = ""
    started_utc: str = field(default_factory=_now_utc)
    run_id: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def started(self) -> datetime:
        return datetime.fromisoformat(self.started_utc)

    @property
    def cell_type_name(self) -> str:
        return str(self.cell_type.get("name", ""))


@dataclass(frozen=True)
class StepRecord:
    """A step as it went. `index` is its place in the plan, and the `step` of its samples.

    `ending` is empty and `end_s` is None while the step lasts, and if the run ended inside it. `end_v` and
    `end_a` are the settled reading at its real end, and it went on for `late_s` after that, until readings showed it.
    """

    index: int
    kind: str
    role: str
    label: str
    cycle: int
    setpoint_a: float
    start_s: float
    end_s: float | None = None
    ending: str = ""
    end_v: float | None = None
    end_a: float | None = None
    late_s: float = 0.0


@dataclass(frozen=True)
class Event:
    """Something that happened, as a sentence. `kind` is one word: gap, pause, resume, trip, warning, info...

    `step` is the index of the step that was begun last, or -1. Because of it, that step moved between `low_ah` and
    `high_ah` more charge than was counted.
    """

    time_s: float
    kind: str
    message: str
    step: int = -1
    low_ah: float = 0.0
    high_ah: float = 0.0


@dataclass(frozen=True, eq=False)
class RunInfo:
    """A run without its samples. `result` is empty until the run has ended."""

    path: Path
    header: RunHeader
    status: Status
    reason: str
    steps: tuple[StepRecord, ...]
    events: tuple[Event, ...]
    result: dict[str, Any]
    rows: int
    duration_s: float

    @property
    def live(self) -> bool:
        return self.status in LIVE

    @property
    def headline(self) -> str:
        return self.result.get("headline", "")

    @property
    def verdict(self) -> str | None:
        return self.result.get("verdict")


@dataclass(frozen=True, eq=False)
class Samples:
    """A stretch of a run. Each estimate has one value per row of `log`, NaN where it was unavailable."""

    log: Log
    estimates: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Run(RunInfo):
    """A whole run in memory."""

    log: Log
    estimates: dict[str, Floats]


def is_measured(column: str) -> bool:
    return column in MEASURED or column.startswith(EXTRA)


def samples_from(columns: dict[str, Any]) -> Samples:
    """Separate the measured columns from the estimates. A temperature that was never measured becomes None."""
    temperature_c = columns.get("temperature_c")
    log = Log(
        columns["time_s"],
        columns["voltage_v"],
        columns["current_a"],
        None if temperature_c is None or np.isnan(temperature_c).all() else temperature_c,
        np.asarray(columns["step"], dtype=np.int64),
        np.asarray(columns["cycle"], dtype=np.int64),
        extra={name.removeprefix(EXTRA): values for name, values in columns.items() if name.startswith(EXTRA)},
    )
    return Samples(log, {name: values for name, values in columns.items() if not is_measured(name)})
