"""Whether the measured current follows its setpoint, and what it means when it does not."""

import math
from collections import deque
from typing import Literal

from cellbench.storage.cell_types import CellType
from estimation.log import Sample

TrackingState = Literal["on", "settling", "short", "over", "open"]
"""`settling`: still at a recent setpoint. `open`: a source holds its voltage against no cell, which looks full."""

LAG_S = 1.5
"""The slowest instrument shows a new current this long after it was set."""

NO_CELL_SHARE = 0.25
"""Under this share of the type's lowest voltage, an instrument is taken to see no cell."""

_SHARE = 0.05
_HOLDING_SHARE = 0.99
_GLITCH_S = 2.0


class SetpointMonitor:
    """`floor_a` is the offset that the instruments may show on the range in use."""

    def __init__(self, cell_type: CellType, floor_a: float) -> None:
        self.setpoint_a = 0.0
        self.last_good: Sample | None = None
        self._span_v = cell_type.max_voltage_v - cell_type.min_voltage_v
        self._floor_a = floor_a
        self._level_v: float | None = None
        self._recent: deque[tuple[float, float]] = deque()
        self._ohms = 2 * self._span_v / cell_type.max_discharge_a  # generous, until a change of current shows it
        self._off_setpoint_since_s: float | None = None

    def ask(self, time_s: float, setpoint_a: float, level_v: float | None) -> None:
        """`level_v` is the voltage at which a source lets the current taper."""
        if setpoint_a != self.setpoint_a:
            self._recent.append((time_s, self.setpoint_a))
        self.setpoint_a, self._level_v = setpoint_a, level_v

    def judge(self, sample: Sample) -> TrackingState:
        while self._recent and sample.time_s - self._recent[0][0] > LAG_S:
            self._recent.popleft()
        state = self._state(sample)
        if state == "on":
            self._learn(sample)
            self._off_setpoint_since_s = None
        elif state != "settling" and self._off_setpoint_since_s is None:
            self._off_setpoint_since_s = sample.time_s
        return state

    def off_setpoint_too_long(self, sample: Sample) -> bool:
        """Whether it has been astray for longer than a glitch lasts."""
        return self._off_setpoint_since_s is not None and sample.time_s - self._off_setpoint_since_s >= _GLITCH_S

    def could_have_reached(self, voltage_v: float) -> bool:
        """Whether the present discharge may have pulled the cell down to this voltage since the last good sample."""
        if self.last_good is None:
            return False
        more_a = self.last_good.current_a - self.setpoint_a
        sag_v = self._ohms * more_a if more_a > self._tolerance_a(self.setpoint_a) else 0.0
        return self.last_good.voltage_v - 1.5 * sag_v <= voltage_v + 0.1 * self._span_v

    def collapsed(self, sample: Sample) -> bool:
        """Whether the voltage fell at a steady current as no sound cell's does, however empty."""
        before = self.last_good
        if before is None or abs(before.current_a - self.setpoint_a) > self._tolerance_a(self.setpoint_a):
            return False
        return sample.time_s - before.time_s <= 2 * LAG_S and before.voltage_v - sample.voltage_v > 0.4 * self._span_v

    def _tolerance_a(self, setpoint_a: float) -> float:
        return _SHARE * abs(setpoint_a) + self._floor_a

    def _state(self, sample: Sample) -> TrackingState:
        wanted_a, current_a = self.setpoint_a, sample.current_a
        tolerance_a = self._tolerance_a(wanted_a)
        if abs(current_a - wanted_a) <= min(tolerance_a, 0.5 * abs(wanted_a) or math.inf):
            return "on"
        if self._level_v is not None and wanted_a > 0 and sample.voltage_v >= _HOLDING_SHARE * self._level_v:
            if self._open(sample):
                return "open"
            if -tolerance_a <= current_a <= wanted_a:
                return "on"
        lately = [wanted_a, *(setpoint_a for _, setpoint_a in self._recent)]
        if self._recent and min(lately) - tolerance_a <= current_a <= max(lately) + tolerance_a:
            return "settling"
        return "short" if wanted_a and current_a / wanted_a < 1 else "over"

    def _open(self, sample: Sample) -> bool:
        """A real taper takes time. A current that vanishes at once, or a voltage that rises with none, is a lead."""
        none_a = 0.005 * self.setpoint_a
        if self.last_good is None or abs(sample.current_a) > none_a:
            return False
        vanished = self.last_good.current_a > 8 * none_a and sample.time_s - self.last_good.time_s < 300
        return vanished or sample.voltage_v - self.last_good.voltage_v > 0.02 * sample.voltage_v

    def _learn(self, sample: Sample) -> None:
        if before := self.last_good:
            change_a = sample.current_a - before.current_a
            if abs(change_a) > self._tolerance_a(self.setpoint_a):
                self._ohms = max((sample.voltage_v - before.voltage_v) / change_a, 0.0)
        self.last_good = sample
