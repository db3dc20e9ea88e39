"""One channel at a glance. It is painted, not built of labels, so that a new value lays nothing out again."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QFont, QFontMetricsF, QKeyEvent, QMouseEvent, QPainter, QPaintEvent, QPen, QResizeEvent
from PySide6.QtWidgets import QCheckBox, QPushButton, QWidget

from gui.channels.styles import color_of, icon_of
from gui.overview.facts import Facts
from gui.widgets.layout import Action, button
from gui.widgets.plot_items import span_of
from gui.widgets.text import draw_text, scaled_font, set_tip
from gui.widgets.theme import qcolor
from gui.widgets.trace import Trace

FULL_LINES, COMPACT_LINES = 9.5, 6.2
"""The least height of a tile with and without its step, its trace and its buttons, in heights of a line."""
_PAD = 9
_LEAST_SPAN_V = 0.05
_MIDDLE, _RIGHT = Qt.AlignmentFlag.AlignVCenter, Qt.AlignmentFlag.AlignRight


class Tile(QWidget):
    """A click or Enter opens it. Its tick box, a click with Ctrl or Space selects it, if a test can start there."""

    opened = Signal()

    def __init__(self, name: str, parent: QWidget) -> None:
        super().__init__(parent)
        self.name, self.facts = name, Facts("idle")
        self.buttons: dict[str, QPushButton] = {}
        self.tick = QCheckBox(self)
        self.tick.setAccessibleName(f"Select {name}")
        self.tick.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        set_tip(self.tick, "Select it, to start one test on several channels.")
        self.tick.toggled.connect(lambda: self.update())
        self._trace: Trace | None = None
        self._drawn_s, self._is_next = 0.0, False
        self._bold, self._heading = scaled_font(self.font(), 1.0, bold=True), scaled_font(self.font(), 1.1, bold=True)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setCursor(Qt.CursorShape.PointingHandCursor)

    def show_facts(self, facts: Facts, voltage: Trace | None, *, is_free: bool, is_next: bool) -> None:
        """`is_next` marks the test that ends first."""
        shown = (facts, voltage, voltage.span[1] if voltage else 0.0, is_next)
        self.tick.setVisible(is_free)
        self.tick.setChecked(is_free and self.tick.isChecked())
        if shown != (self.facts, self._trace, self._drawn_s, self._is_next) or not self.toolTip():
            self.facts, self._trace, self._drawn_s, self._is_next = shown
            self.setAccessibleName(f"{self.name}: {facts.word}")
            set_tip(self, "\n".join([self.accessibleName(), *facts.lines]))
            self.update()

    def set_actions(self, actions: list[Action]) -> None:
        if [text for text, _ in actions] == list(self.buttons):
            return
        for old in self.buttons.values():
            old.hide()
            old.deleteLater()
        self.buttons = {text: button(text, act, "small") for text, act in actions}
        for new in self.buttons.values():
            new.setParent(self)
        self._place_parts()
        self.update()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._place_parts()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if event.button() != Qt.MouseButton.LeftButton or not self.rect().contains(event.position().toPoint()):
            return
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self._toggle()
        else:
            self.opened.emit()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Space:
            self._toggle()
        elif event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.opened.emit()
        else:
            event.ignore()

    def paintEvent(self, event: QPaintEvent) -> None:
        line, facts = self.fontMetrics().height(), self.facts
        body = QRectF(_PAD, self._head_height() + 4, self.width() - 2 * _PAD, 0)
        body.setBottom(self.height() - self._foot_height())
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._draw_frame(painter)
            self._draw_head(painter)
            self._draw_subject(painter, _take(body, line + 2))
            if facts.values:
                self._draw_values(painter, _take(body, (1.9 if self._is_full() else 1.3) * line))
            elif facts.message:
                room = body.height() - (line if facts.step and self._is_full() else 0)
                self._draw_message(painter, body, room)
            if facts.cells and body.height() >= line:
                self._draw(painter, _take(body, line + 1), facts.cells, "text")
            if self._is_full() or not (facts.values or facts.message):
                self._draw_step_and_trace(painter, body)
            self._draw_foot(painter)

    def _toggle(self) -> None:
        if not self.tick.isHidden():
            self.tick.toggle()

    def _is_full(self) -> bool:
        return self.height() >= FULL_LINES * self.fontMetrics().height() - 1

    def _head_height(self) -> int:
        return self.fontMetrics().height() + (14 if self._is_full() else 9)

    def _foot_height(self) -> int:
        return self.fontMetrics().height() + (19 if self._is_full() else 7)

    def _place_parts(self) -> None:
        self.tick.resize(self.tick.sizeHint())
        self.tick.move(_PAD, (self._head_height() - self.tick.height()) // 2 + 1)
        right = self.width() - _PAD + 2
        for each in reversed(self.buttons.values()):
            each.resize(each.sizeHint())
            right -= each.width()
            each.move(right, self.height() - each.height() - 7)
            each.setVisible(self._is_full())
            right -= 4

    def _draw(
        self,
        painter: QPainter,
        box: QRectF,
        text: str,
        color: str,
        font: QFont | None = None,
        alignment: Qt.AlignmentFlag = Qt.AlignmentFlag.AlignTop,
    ) -> float:
        """Returns the width that the text takes."""
        painter.setFont(font or self.font())
        painter.setPen(qcolor(color))
        draw_text(painter, box, text, alignment)
        return min(painter.fontMetrics().horizontalAdvance(text) + 1, box.width())

    def _draw_frame(self, painter: QPainter) -> None:
        facts, color = self.facts, color_of(self.facts.word)
        frame = QRectF(self.rect()).adjusted(1, 1, -1, -1)
        head = facts.alert or {"muted": "stripe", "accent": "info_fill"}.get(color, f"{color}_fill")
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(qcolor(f"{facts.alert}_fill" if facts.alert else "card"))
        painter.drawRoundedRect(frame, 7, 7)
        painter.save()
        painter.setClipRect(0, 0, self.width(), self._head_height())
        painter.setBrush(qcolor(head))
        painter.drawRoundedRect(frame, 7, 7)
        painter.restore()
        marked = self.tick.isChecked() or self.hasFocus()
        painter.setPen(QPen(qcolor("accent" if marked else facts.alert or "border"), 2 if marked or facts.alert else 1))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawRoundedRect(frame, 7, 7)

    def _draw_head(self, painter: QPainter) -> None:
        facts, line = self.facts, self.fontMetrics().height()
        color = "card" if facts.alert else color_of(facts.word)
        left = _PAD if self.tick.isHidden() else self.tick.geometry().right() + 3
        box = QRectF(left, (self._head_height() - line) / 2 - 1, self.width() - left - _PAD, line + 4)
        font = self._heading if self._is_full() else self._bold
        word = facts.word.upper() if self._is_full() else facts.word.capitalize()
        box.setRight(box.right() - self._draw(painter, box, word, color, font, _RIGHT | _MIDDLE) - line - 5)
        icon_of(facts.word, color).paint(painter, QRectF(box.right(), box.top() + 2, line, line).toRect())
        self._draw(painter, box.adjusted(0, 0, -4, 0), self.name, "card" if facts.alert else "text", font, _MIDDLE)

    def _draw_subject(self, painter: QPainter, box: QRectF) -> None:
        facts = self.facts
        if facts.simulated:
            word = "simulated" if box.width() > 17 * self.fontMetrics().height() or not facts.cell else "sim."
            box.setRight(box.right() - self._draw(painter, box, word, "warning", alignment=_RIGHT) - 6)
        if facts.cell:
            # The ids of one lot differ only at their ends.
            cell = QFontMetricsF(self._bold).elidedText(facts.cell, Qt.TextElideMode.ElideLeft, box.width() - 2)
            box.setLeft(box.left() + self._draw(painter, box, cell, "text", self._bold) + 8)
        if box.width() > 30:
            self._draw(painter, box, facts.test, "muted")

    def _draw_message(self, painter: QPainter, body: QRectF, room: float) -> None:
        """Large if all of it then fits. A result leaves room for its trace."""
        text, line = self.facts.message, self.fontMetrics().height()
        box = QRectF(
            body.left(), body.top(), body.width(), max(room if self.facts.alert else min(room, 2 * line), line)
        )
        for font in (
            scaled_font(self.font(), scale, bold=True) for scale in ((1.4, 1.2, 1) if self._is_full() else (1,))
        ):
            if (
                height := QFontMetricsF(font).boundingRect(box, Qt.TextFlag.TextWordWrap, text).height()
            ) <= box.height():
                break
        self._draw(painter, box, text, "text", font)
        _take(body, min(height + 2, box.height()))

    def _draw_values(self, painter: QPainter, box: QRectF) -> None:
        """Each in a place of its own, which is as wide as it is likely to need."""
        values = self.facts.values
        if len(values) > 2 and values[2] and box.width() > 18 * self.fontMetrics().height():
            box.setRight(box.right() - self._draw(painter, box, "SOC", "muted", alignment=_RIGHT | _MIDDLE))
        likely = ("0.000 V", "−0.00 A", "00 %")
        metrics = QFontMetricsF(self._bold)
        widths = [max(map(metrics.horizontalAdvance, pair)) + 2 for pair in zip(values, likely, strict=False)]
        scale = min(1.55 if self._is_full() else 1.1, box.width() / (sum(widths) + 12 * (len(values) - 1)))
        font, color = scaled_font(self.font(), scale, bold=True), "muted" if self.facts.stale else "text"
        gap = (box.width() - 2 - scale * sum(widths)) / max(len(values) - 1, 1)
        left = box.left()
        painter.setFont(font)
        painter.setPen(qcolor(color))
        for text, width in zip(values, widths, strict=True):
            painter.drawText(QPointF(left, box.center().y() + QFontMetricsF(font).capHeight() / 2), text)
            left += scale * width + gap

    def _draw_step_and_trace(self, painter: QPainter, box: QRectF) -> None:
        """The trace goes under the step where there is room, and else beside its number."""
        line, step = self.fontMetrics().height(), self.facts.step
        traced = bool(self._trace) and self._is_full() and not self.facts.alert
        if traced and step and box.height() < 2.2 * line:
            place = QRectF(box.left(), box.center().y() - line / 2, box.width(), line)
            box.setLeft(box.left() + self._draw(painter, place, step.partition(":")[0], "muted") + 10)
        elif step and box.height() >= line:
            self._draw(painter, _take(box, line + 2), step, "muted")
        if traced and self._trace and box.height() > 10 and box.width() > 30:
            _draw_trace(painter, box.adjusted(0, 2, 0, -1), self._trace)

    def _draw_foot(self, painter: QPainter) -> None:
        facts, line, height = self.facts, self.fontMetrics().height(), self._foot_height()
        right = min((each.x() for each in self.buttons.values() if not each.isHidden()), default=self.width() - 4) - 5
        box = QRectF(_PAD, self.height() - (height + line) / 2 - 2, right - _PAD, line)
        color = "accent" if self._is_next else "text" if facts.fraction is not None else "muted"
        used = self._draw(painter, box, facts.when, color, self._bold if self._is_next else None)
        bar = QRectF(box.left() + max(used + 10, 0.62 * box.width()), box.center().y() - 2, 0, 5)
        bar.setRight(box.right())
        if facts.fraction is not None and not facts.alert and bar.width() > 24:
            painter.setPen(Qt.PenStyle.NoPen)
            for share, fill in ((1.0, "border"), (facts.fraction, "accent")):
                painter.setBrush(qcolor(fill))
                painter.drawRoundedRect(QRectF(bar.left(), bar.top(), share * bar.width(), bar.height()), 2, 2)


def _take(box: QRectF, height: float) -> QRectF:
    """Cut a strip off the top of `box`."""
    strip = QRectF(box.left(), box.top(), box.width(), height)
    box.setTop(min(strip.bottom(), box.bottom()))
    return strip


def _draw_trace(painter: QPainter, box: QRectF, voltage: Trace) -> None:
    first_s, last_s = voltage.span
    time_s, voltage_v = voltage.outline(first_s, last_s, int(box.width()) // 2)
    low_v, high_v = span_of(voltage_v)
    if not (last_s > first_s and np.isfinite(low_v)):
        return
    x = box.left() + (time_s - first_s) / (last_s - first_s) * box.width()
    y = box.center().y() - (voltage_v - (low_v + high_v) / 2) / max(high_v - low_v, _LEAST_SPAN_V) * box.height()
    painter.strokePath(pg.arrayToQPath(x, y, connect="finite"), QPen(qcolor(0), 1))
