"""One cell of a string: where it is in its test, and what was last read of it."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from cellbench.procedures.end_conditions import StepProgress
from cellbench.runner.position import Position
from cellbench.runner.recorder import Recorder
from cellbench.runner.safety.limits import Tripped
from estimation.log import Sample

_TAP_NOISE_V, _LEAST_SLOPE_S = 1.5e-4, 0.05


@dataclass(eq=False)
class StringCell:
    """`ohms` is its resistance as the last wiring check found it. A cell that has `tripped` takes no further step."""

    cell_id: str
    tap: int
    recorder: Recorder
    position: Position
    last: Sample = field(default_factory=lambda: Sample(math.nan, 0.0))
    ohms: float = 0.0
    tripped: Tripped | None = None
    recorded: Sample | None = None
    slope_v_per_s: float = 0.0
    """Signed, between its last two readings at one current."""
    slope_over_s: float = 0.0
    """The time between those two. It counts for less with each reading since."""
    _course: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=64))

    @property
    def name(self) -> str:
        return cell_name(self.cell_id, self.tap)

    @property
    def progress(self) -> StepProgress:
        """Of the step that it is in."""
        assert self.position.progress
        return self.position.progress

    def see(self, sample: Sample, *, adjusted: bool) -> None:
        """`adjusted`: the current has been changed a little since the last reading."""
        self.slope_over_s /= 4
        if self._course and not adjusted and sample.time_s > self.last.time_s:
            self.slope_over_s = sample.time_s - self.last.time_s
            self.slope_v_per_s = (sample.voltage_v - self.last.voltage_v) / self.slope_over_s
        self.last = self.position.counter.stamped(sample)
        self._course.append((sample.time_s, sample.voltage_v))

    def forget_course(self) -> None:
        """When the current changes."""
        self._course.clear()
        self.slope_v_per_s = self.slope_over_s = 0.0

    @property
    def fastest_v_per_s(self) -> float:
        """How fast its voltage may be moving: a slope over a short time is mostly noise."""
        return abs(self.slope_v_per_s) + _TAP_NOISE_V / max(self.slope_over_s, _LEAST_SLOPE_S)

    @property
    def has_course(self) -> bool:
        return len(self._course) > 1

    @property
    def lowest_lately_v(self) -> float:
        """Of its last few readings, which may be from after the current had stopped."""
        return min((voltage_v for _, voltage_v in list(self._course)[-8:]), default=self.last.voltage_v)

    def voltage_at(self, time_s: float) -> float:
        return float(np.interp(time_s, *np.transpose(self._course)))

    def record(self) -> None:
        """Its last reading, unless that is recorded already."""
        if self.last is not self.recorded and not math.isnan(self.last.voltage_v):
            self.recorded = self.last
            self.recorder.sample(self.last)


def cell_name(cell_id: str, tap: int) -> str:
    return f"{cell_id} (tap {tap})"


def names(cells: list[StringCell]) -> str:
    *first, last = (cell.name for cell in cells)
    return f"{', '.join(first)} and {last}" if first else last
