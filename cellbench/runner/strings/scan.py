"""Reading a string's taps, on a slow scanner in parts, so that no end waits for a whole sweep."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median

from cellbench.runner.sampler import Sampler
from cellbench.runner.strings.cell import StringCell

Test = Callable[[StringCell, float], bool]
"""Of a cell's reading."""

_REREADS = 2
_SLOW_S = 0.4  # a sweep that takes longer is read in parts
_PART_S, _NEAR_S = 0.25, 0.2  # for the cells of one part, and for those near their end after it


@dataclass(frozen=True)
class Watch:
    """A sweep stops at a reading that `ends` a step, and at `until_s`. `nearest` orders the cells about to end."""

    ends: Test
    nearest: Callable[[dict[StringCell, float]], list[StringCell]]
    until_s: float


class TapScan:
    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._tap_s = sampler, math.inf
        self._unread: list[StringCell] = []

    def is_slow(self, cells: int) -> bool:
        return _SLOW_S < self._tap_s * cells < math.inf

    def longest_s(self, cells: int) -> float:
        """What the scanner needs when every reading is in doubt."""
        return (1 + _REREADS) * self._tap_s * cells

    def read(
        self, cells: list[StringCell], doubt: Test | None = None, watch: Watch | None = None
    ) -> tuple[dict[StringCell, float], float]:
        """The voltages and their time. A reading in `doubt` is the median of three.

        The cells that a stopped sweep did not reach keep their last voltage, and come first in the next.
        """
        began_s, stopped = self._sampler.now(), False
        if watch and self.is_slow(len(cells)):
            volts, stopped = self._in_parts(cells, doubt, watch)
        else:
            volts = self._confirmed(cells, doubt)
        now_s = self._sampler.now()
        return volts, now_s if stopped or now_s - began_s > 1 else (began_s + now_s) / 2

    def _in_parts(
        self, cells: list[StringCell], doubt: Test | None, watch: Watch
    ) -> tuple[dict[StringCell, float], bool]:
        size, most_near = (max(int(seconds / self._tap_s), 1) for seconds in (_PART_S, _NEAR_S))
        volts = {cell: cell.last.voltage_v for cell in cells}

        def stops(group: list[StringCell]) -> bool:
            volts.update(self._confirmed(group, doubt) if group else {})
            self._unread = [cell for cell in self._unread if cell not in group]
            return any(watch.ends(cell, volts[cell]) for cell in group) or self._sampler.now() >= watch.until_s

        self._unread = sorted(cells, key=lambda cell: cell not in self._unread)
        while self._unread:
            if stops(self._unread[:size]) or stops(watch.nearest(volts)[:most_near]):
                return volts, True
        return volts, False

    def _confirmed(self, cells: Sequence[StringCell], doubt: Test | None) -> dict[StringCell, float]:
        sampler = self._sampler
        began_s = sampler.now()
        volts = dict(zip(cells, sampler.read_taps([cell.tap for cell in cells]), strict=True))
        self._tap_s = min(self._tap_s, (sampler.now() - began_s) / len(cells))
        if doubtful := [cell for cell in cells if doubt and doubt(cell, volts[cell])]:
            again = [sampler.read_taps([cell.tap for cell in doubtful]) for _ in range(_REREADS)]
            for cell, *readings in zip(doubtful, *again, strict=True):
                known = [each for each in (volts[cell], *readings) if not math.isnan(each)]
                volts[cell] = median(known) if len(known) == 3 else readings[-1]
        return volts
