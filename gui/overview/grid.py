"""Tiles in rows, as large as lets all of them be seen at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from PySide6.QtCore import QSize, Signal
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QScrollArea, QWidget

from gui.overview.tile import COMPACT_LINES, FULL_LINES
from gui.widgets.layout import GAP

_FULL_WIDTH, _COMPACT_WIDTH = 15.8, 12.2  # in heights of a line
_LARGEST = (28, 16)
_BEST_ASPECT = 1.8


@dataclass(frozen=True)
class Arrangement:
    columns: int
    width: int
    height: int


def arrangement(count: int, room: QSize, line: int) -> Arrangement:
    """Full tiles if all fit, else compact ones; if even those do not, the rows go on below."""

    def in_columns(columns: int) -> Arrangement:
        rows = math.ceil(count / columns)
        width, height = (room.width() + GAP) // columns - GAP, (room.height() + GAP) // rows - GAP
        return Arrangement(columns, min(width, _LARGEST[0] * line), min(height, _LARGEST[1] * line))

    options = [in_columns(columns) for columns in range(1, count + 1)]
    full_height, compact_height = math.ceil(FULL_LINES * line), math.ceil(COMPACT_LINES * line)
    if full := [each for each in options if each.width >= _FULL_WIDTH * line and each.height >= full_height]:
        return max(full, key=lambda each: (min(each.width, _BEST_ASPECT * each.height), each.columns))
    wide_enough = [each for each in options if each.width >= _COMPACT_WIDTH * line] or options[:1]
    chosen = next((each for each in wide_enough if each.height >= compact_height), wide_enough[-1])
    return Arrangement(chosen.columns, chosen.width, min(max(chosen.height, compact_height), full_height - 2))


class Grid(QScrollArea):
    """Tiles are children of `area`. `scrolling_changed` comes with each change of `shows_all`."""

    scrolling_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.area, self.shows_all = QWidget(), True
        self.area.setObjectName("scrolled")
        self._tiles: Sequence[QWidget] = ()
        self.setWidget(self.area)

    def set_tiles(self, tiles: Sequence[QWidget]) -> None:
        self._tiles = tiles
        self._arrange()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._arrange()

    def _arrange(self) -> None:
        if not self._tiles:
            return
        count, room, line = len(self._tiles), self.maximumViewportSize(), self.fontMetrics().height()
        if _height(count, chosen := arrangement(count, room, line)) > room.height():
            room.setWidth(room.width() - self.verticalScrollBar().sizeHint().width() - 2)
            chosen = arrangement(count, room, line)
        for n, tile in enumerate(self._tiles):
            row, column = divmod(n, chosen.columns)
            tile.setGeometry(column * (chosen.width + GAP), row * (chosen.height + GAP), chosen.width, chosen.height)
            tile.show()
        self.area.resize(room.width(), _height(count, chosen))
        if self.shows_all != (shows_all := self.area.height() <= room.height()):
            self.shows_all = shows_all
            self.scrolling_changed.emit()


def _height(count: int, chosen: Arrangement) -> int:
    return math.ceil(count / chosen.columns) * (chosen.height + GAP) - GAP
