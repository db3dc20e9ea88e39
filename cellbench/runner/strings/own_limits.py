"""Where the instruments' own limits belong, which see only the whole string and are all that is left without the PC."""

from collections import deque
from statistics import median

from cellbench.runner.safety.limits import Limits
from cellbench.runner.strings.cell import StringCell
from cellbench.runner.strings.checks import SOURCE_MARGIN_V
from instruments.interfaces import Output

_SLOPE_SAFETY = 3.0
_SETTLED_SWEEPS = 2
_LEAST_CHANGE_V = 0.01
_HELD_SPARE = 0.03  # of the voltage window
_STEEPEST = 10.0  # voltage windows for each unit of SOC, as between two plateaus
_DROP_SAFETY = 1.25  # it was measured with a smaller current


class OwnLimits:
    """For one current. Each limit is the string's voltage if the cell nearest to its own limit alone moved there.

    `drop_v` is what the leads and links are expected to take of that voltage, until the readings show it.
    """

    def __init__(self, limits: Limits, output: Output, cells: list[StringCell], drop_v: float = 0.0) -> None:
        self._limits, self._output, self._cells = limits, output, cells
        self._offsets_v: deque[float] = deque(maxlen=5)
        # Until the readings show how far the current pulls the cells.
        self.cut_off_v = round(max(len(cells) * limits.backstop_low_v - _DROP_SAFETY * drop_v, 0.0), 3)
        self._level_v, self._drop_v = 0.0, drop_v

    def learn(self, offset_v: float) -> None:
        """By how much the output's settled reading exceeds the sum of the taps: its error, and the leads' drop."""
        self._offsets_v.append(offset_v)

    def follow_discharge(self, interval_s: float, current_a: float, switches_off: bool) -> float:
        """`interval_s` is the time until the next call. The other cells may fall meanwhile without a false stop.

        Behind an output that holds its cut-off, all that the other cells recover is taken from the lowest. So that one
        is given no more room than the string needs until the next call.
        """
        if len(self._offsets_v) < _SETTLED_SWEEPS:
            return self.cut_off_v
        limits, weakest = self._limits, min(self._cells, key=lambda cell: cell.last.voltage_v)
        others = [cell for cell in self._cells if cell is not weakest]
        others_v = sum(cell.last.voltage_v for cell in others)
        fall_v = _SLOPE_SAFETY * sum(max(-cell.slope_v_per_s, 0.0) for cell in others) * (interval_s + 1.0)
        lowest_v = limits.cell_type.min_voltage_v
        if not switches_off:
            moved_soc = abs(current_a) * (interval_s + 1.0) / 3600 / limits.cell_type.capacity_ah
            spare_v = limits.span_v * (_HELD_SPARE + len(self._cells) * _STEEPEST * moved_soc)
            own_fall_v = _SLOPE_SAFETY * max(-weakest.slope_v_per_s, 0.0) * (interval_s + 1.0)
            lowest_v = max(lowest_v, weakest.last.voltage_v - own_fall_v - spare_v)
        end_v = others_v + lowest_v + min(median(self._offsets_v), 0.0)
        highest_v = end_v - fall_v - self._output.accuracy.read_v.at(end_v)
        room_v = limits.cell_type.min_voltage_v - limits.backstop_low_v
        if not highest_v - room_v <= self.cut_off_v <= highest_v:
            self.cut_off_v = round(max(highest_v - 0.75 * room_v, 0.0), 2)
        return self.cut_off_v

    def follow_charge(self, most_v: float) -> float:
        """The source's voltage, for cells that may each reach `most_v`."""
        volts, accuracy = [cell.last.voltage_v for cell in self._cells], self._output.accuracy
        level_v = sum(volts) + most_v - max(volts) + max(median(self._offsets_v or [self._drop_v]), 0.0)
        level_v += accuracy.set_v.at(level_v) + accuracy.read_v.at(level_v) + _LEAST_CHANGE_V
        if abs(level_v - self._level_v) >= _LEAST_CHANGE_V:
            self._level_v = round(level_v, 2)
        # It is set up for no more. With a large drop in its leads it levels off there, and the charge takes longer.
        return min(self._level_v, round(len(volts) * self._limits.backstop_high_v + SOURCE_MARGIN_V, 3))
