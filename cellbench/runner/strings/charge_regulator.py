"""The current of a string's charge, lowered so that its highest cell stays at the charging voltage."""

import math

from cellbench.runner.strings.cell import StringCell

AT_VOLTAGE_V = 0.01
"""A cell this close to the charging voltage is being held at it."""

_BELOW_V, _DEADBAND_V = 0.001, 0.001  # the voltage aimed at lies a little below, so that its ripple stays under
_FAR_OVER_V = 0.004
_GAIN = 0.8
_LOOK_AHEAD_S = 1.0
_LEARN_AFTER = 0.1  # of change in the current's logarithm
_LEAST_SHARE = 0.02  # of the voltage window


class ChargeRegulator:
    """A new one is made whenever the current is switched on, and is given the `current_a` of the soft start.

    A cell's voltage goes about as the logarithm of its current, by a number of volts that grows tenfold as it fills.
    That is taken to be the whole voltage window, which is safe and slow, until the changes of current have shown it.
    """

    def __init__(self, cells: list[StringCell], target_v: float, most_a: float, least_a: float, span_v: float) -> None:
        self._cells, self._target_v, self._span_v = cells, target_v - _BELOW_V, span_v
        self._most_a, self._least_a = most_a, min(least_a, most_a)
        self.current_a = self._least_a
        self._log_v = dict.fromkeys(cells, span_v)
        self._learnt_at_a = math.inf
        self._before: tuple[float, dict[StringCell, float]] | None = None

    @property
    def wants_reading(self) -> bool:
        """Whether the next sweep should come at once, to show what the last change did."""
        return self._before is not None

    def update(self, interval_s: float) -> None:
        """After each sweep. `interval_s` is the time until the next."""
        self._learn()
        change = min(self._change_for(cell, interval_s) for cell in self._cells)
        wanted_a = min(max(self.current_a * math.exp(min(change, 0.5)), self._least_a), self._most_a)
        if wanted_a != self.current_a and abs(math.log(self._learnt_at_a / wanted_a)) > _LEARN_AFTER:
            self._before = self.current_a, {cell: cell.last.voltage_v for cell in self._cells}
        self.current_a = wanted_a

    def _change_for(self, cell: StringCell, interval_s: float) -> float:
        """Of the current's logarithm."""
        over_v = cell.last.voltage_v - self._target_v
        ahead_v = over_v + max(cell.slope_v_per_s, 0.0) * min(interval_s, _LOOK_AHEAD_S)
        if abs(ahead_v) < _DEADBAND_V:
            return 0.0
        urgent = max(ahead_v, 0.0) / self._span_v * (max(ahead_v, 0.0) / _FAR_OVER_V) ** 3
        return -_GAIN * ahead_v / self._log_v[cell] - urgent

    def _learn(self) -> None:
        if self._before is None:
            return
        (before_a, before_v), self._before = self._before, None
        change, settled = math.log(self.current_a / before_a), True
        for cell, known_v in self._log_v.items():
            found_v = 1.5 * (cell.last.voltage_v - before_v[cell]) / change  # the slower part has not shown yet
            self._log_v[cell] = min(max(found_v, known_v / 2, _LEAST_SHARE * self._span_v), 2 * self._span_v)
            settled &= self._log_v[cell] > 0.6 * known_v
        self._learnt_at_a = self.current_a if settled else math.inf
