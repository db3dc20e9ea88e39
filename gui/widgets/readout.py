"""A measured or estimated value in large digits."""

from PySide6.QtCore import QRectF, QSize, Qt
from PySide6.QtGui import QFontMetricsF, QPainter, QPaintEvent
from PySide6.QtWidgets import QSizePolicy, QWidget

from cellbench.formatting import DASH
from gui.widgets.text import scaled_font, set_tip
from gui.widgets.theme import qcolor

_DIGITS_PT = 27


class Readout(QWidget):
    """A caption, large digits with their unit, and a note under them, or beside a dash if it has no lines.
    There only its first line is drawn; the tool tip has it all.

    `widest` is the longest value expected, such as "−00.00". The digits end where the longest so far did, so a
    changing sign or length moves nothing, and a new value never lays the page out again.
    """

    def __init__(self, caption: str, widest: str, *, note_lines: int = 0) -> None:
        super().__init__()
        self.caption, self.digits, self.unit, self.note, self.stale = caption, DASH, "", "", False
        self._widest, self._note_lines, self._end = widest, note_lines, 0.0
        self._large = scaled_font(self.font(), _DIGITS_PT / self.font().pointSizeF(), bold=True)
        self._medium = scaled_font(self.font(), 1.5)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.setAccessibleName(caption)

    def show_value(self, digits: str, unit: str = "", note: str = "", *, stale: bool = False, tip: str = "") -> None:
        """`tip` follows the note in the tool tip."""
        shown = (digits, "" if digits == DASH else unit, note, stale)
        set_tip(self, f"{note}\n{tip}".strip())
        if shown != (self.digits, self.unit, self.note, self.stale):
            self.digits, self.unit, self.note, self.stale = shown
            self.update()

    def realign(self) -> None:
        """Forget the longest value so far."""
        self._end = 0.0
        self.update()

    def set_caption(self, caption: str) -> None:
        if caption != self.caption:
            self.caption = caption
            self.update()

    def text(self) -> str:
        return f"{self.digits} {self.unit}".strip()

    def sizeHint(self) -> QSize:
        large = QFontMetricsF(self._large)
        height = self.fontMetrics().height() * (1 + self._note_lines) + large.capHeight() + 14
        return QSize(round(large.horizontalAdvance(self._widest)) + 44, round(height))

    def minimumSizeHint(self) -> QSize:
        return QSize(self.sizeHint().width() * 2 // 3, self.sizeHint().height())

    def paintEvent(self, event: QPaintEvent) -> None:
        large, line = QFontMetricsF(self._large), self.fontMetrics().height()
        baseline = line + 7 + large.capHeight()
        with QPainter(self) as painter:
            painter.setPen(qcolor("muted"))
            painter.drawText(QRectF(0, 0, self.width(), line), self.caption)
            if self._note_lines:
                box = QRectF(0, baseline + 7, self.width() - 8, self._note_lines * line)
                painter.drawText(box, Qt.TextFlag.TextWordWrap, self.note)
            elif self.digits == DASH:
                box = QRectF(26, line, self.width() - 26, self.height() - line)
                painter.drawText(
                    box, Qt.TextFlag.TextWordWrap | Qt.AlignmentFlag.AlignVCenter, self.note.split("\n")[0]
                )
            painter.translate(0, baseline)
            self._draw_digits(painter, large)

    def _draw_digits(self, painter: QPainter, large: QFontMetricsF) -> None:
        length = large.horizontalAdvance(self.digits)
        end = self._end = length if self.digits == DASH else max(self._end, length)
        shrink = min(1.0, (self.width() - 14) / (end + 6 + QFontMetricsF(self._medium).horizontalAdvance(self.unit)))
        painter.scale(shrink, shrink)
        painter.setFont(self._medium)
        painter.drawText(round(end) + 6, 0, self.unit)
        painter.setPen(qcolor("muted", 0.6) if self.stale or self.digits == DASH else qcolor("text"))
        painter.setFont(self._large)
        painter.drawText(round(end - length), 0, self.digits)
