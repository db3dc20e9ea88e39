"""The values under the mouse pointer, and the line or point that it is on."""

import math
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QFrame

from gui.widgets.layout import Card
from gui.widgets.plot_items import Item, Line, Points, clock_text
from gui.widgets.text import Label

_PICK_RADIUS_PX = 8
_MAX_LINES = 9


class Cursor:
    """A hairline, and a card of values beside it. The lists are the plot's own, which it changes in place."""

    def __init__(self, canvas: Any, views: list[Any], items: list[Item], titles: list[str]) -> None:
        self._canvas, self._views, self._items, self._titles = canvas, views, items, titles
        self.label = Label()
        self._card = Card(self.label, margin=6)
        self._line = QFrame(frameShape=QFrame.Shape.VLine, frameShadow=QFrame.Shadow.Plain)
        self._line.setEnabled(False)  # which draws it grey
        for part in (self._line, self._card):
            part.setParent(self._canvas)
            part.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.hide()
        self._canvas.scene().sigMouseMoved.connect(self.show_at)

    def hide(self) -> None:
        self._line.hide()
        self._card.hide()

    def show_at(self, position: QPointF) -> None:
        panel = self._panel_at(position)
        if panel is None or not self._items:
            self.hide()
            return
        self.label.setText("\n".join(self._lines(panel, position)))
        self._card.adjustSize()
        x, width = round(position.x()), self._card.width()
        self._line.setGeometry(x, 2, 1, round(self._views[-1].sceneBoundingRect().bottom()) - 2)
        self._card.move(x + 14 if x + 14 + width < self._canvas.width() else max(x - 14 - width, 0), 6)
        self._line.show()
        self._card.show()

    def key_at(self, position: QPointF) -> Hashable:
        """The key of the nearest line or point within a few pixels, or None."""
        panel = self._panel_at(position)
        if panel is None:
            return None
        view = self._views[panel]
        at, (x_per_px, y_per_px) = view.mapSceneToView(position), view.viewPixelSize()
        best: Hashable = None
        least = float(_PICK_RADIUS_PX)
        for item in self._items:
            keys = item.keys if isinstance(item, Points) else None
            if item.panel != panel or len(item.x) == 0 or (item.key is None and keys is None):
                continue
            offsets = (item.x - at.x()) / x_per_px + 1j * (item.y - at.y()) / y_per_px
            distances = np.nan_to_num(_to_segments(offsets) if isinstance(item, Line) else np.abs(offsets), nan=np.inf)
            nearest = int(distances.argmin())
            if distances[nearest] < least:
                best, least = item.key if keys is None else keys[nearest], distances[nearest]
        return best

    def _panel_at(self, position: QPointF) -> int | None:
        return next((n for n, view in enumerate(self._views) if view.sceneBoundingRect().contains(position)), None)

    def _lines(self, panel: int, position: QPointF) -> list[str]:
        x_title, *y_titles = self._titles
        at = self._views[panel].mapSceneToView(position)
        left, right = self._views[0].viewRange()[0]
        is_time = x_title.endswith("(h:mm:ss)")
        lines = [clock_text(at.x(), 1 if right - left < 600 else 0) if is_time else _reading(x_title, at.x())]
        values = [
            _reading(y_titles[item.panel], value, item.name)
            for item in self._items
            if math.isfinite(value := item.value_at(at.x()))
        ]
        if 0 < len(values) <= _MAX_LINES:
            return lines + values
        key = self.key_at(position)
        return [*lines, _reading(y_titles[panel], at.y()), *([key] if isinstance(key, str) else [])]


def _reading(title: str, value: float, name: str = "") -> str:
    parts = re.fullmatch(r"(.*?) \((.*)\)", title)
    quantity, unit = parts.groups() if parts else (title, "")
    return f"{name or quantity}: {value:.{5 if abs(value) >= 1000 else 4}g} {unit}".rstrip()


def _to_segments(points: NDArray[np.complex128]) -> NDArray[np.float64]:
    """The distance from the origin to each segment of a polyline, given as complex numbers."""
    along = np.diff(points, append=points[-1:])
    with np.errstate(invalid="ignore"):
        share = np.clip(-(points * along.conj()).real / np.maximum(np.abs(along) ** 2, 1e-12), 0, 1)
    return np.abs(points + share * along)
