"""A measured or estimated value in large digits."""

from PySide6.QtCore import QRectF, QSize, Qt
from PySide6.QtGui import QFontMetricsF, QPainter, QPaintEvent
from PySide6.QtWidgets import QSizePolicy, QWidget

from cellbench.formatting import DASH
from gui.widgets.text import draw_text, scaled_font, set_tip
from gui.widgets.theme import qcolor

_DIGITS_PT, _COMPACT_DIGITS_PT = 27, 18


class Readout(QWidget):
    """A caption, large digits with their unit, and a note under them, or beside a dash if it has no lines.
    There only its first line is drawn; the tool tip has it all.

    The digits begin where the caption does and are all of one width, and a new value never lays the page out again.
    `short` takes the place of a caption that does not fit.
    """

    def __init__(self, caption: str, short: str = "", *, note_lines: int = 0) -> None:
        super().__init__()
        self.caption, self.digits, self.unit, self.note, self.stale = caption, DASH, "", "", False
        self.brief_note = ""
        """Drawn beside a dash in the note's place."""
        self._short, self._roomy_note_lines = short or caption, note_lines
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.setAccessibleName(caption)
        self.set_compact(False)

    def set_compact(self, compact: bool) -> None:
        """Smaller digits, and no note under them."""
        points = _COMPACT_DIGITS_PT if compact else _DIGITS_PT
        self._large = scaled_font(self.font(), points / self.font().pointSizeF(), bold=True)
        self._medium = scaled_font(self.font(), 1.1 if compact else 1.5)
        self._note_lines = 0 if compact else self._roomy_note_lines
        self.updateGeometry()

    def show_value(self, digits: str, unit: str = "", note: str = "", *, stale: bool = False, tip: str = "") -> None:
        """`tip` follows the note in the tool tip."""
        shown = (digits, "" if digits == DASH else unit, note, stale)
        set_tip(self, f"{note}\n{tip}".strip())
        if shown != (self.digits, self.unit, self.note, self.stale):
            self.digits, self.unit, self.note, self.stale = shown
            self.update()

    def set_caption(self, caption: str) -> None:
        if caption != self.caption:
            self.caption = caption
            self.update()

    def text(self) -> str:
        return f"{self.digits} {self.unit}".strip()

    def sizeHint(self) -> QSize:
        line = self.fontMetrics().height()
        value = max(QFontMetricsF(self._large).capHeight() + 14, 2 * line + 2)
        return QSize(
            self.fontMetrics().horizontalAdvance("Temperature") + 8, round(line * (1 + self._note_lines) + value)
        )

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def paintEvent(self, event: QPaintEvent) -> None:
        large, line = QFontMetricsF(self._large), self.fontMetrics().height()
        baseline = line + 7 + large.capHeight()
        fits = self.fontMetrics().horizontalAdvance(self.caption) <= self.width() - 4
        with QPainter(self) as painter:
            painter.setPen(qcolor("muted"))
            draw_text(painter, QRectF(0, 0, self.width(), line), self.caption if fits else self._short)
            if self._note_lines:
                draw_text(painter, QRectF(0, baseline + 7, self.width() - 8, self._note_lines * line), self.note)
            elif self.digits == DASH:
                left = large.horizontalAdvance(DASH) + 8
                box = QRectF(left, line, self.width() - left, self.height() - line)
                draw_text(painter, box, self.brief_note or self.note.split("\n")[0], Qt.AlignmentFlag.AlignVCenter)
            painter.translate(0, baseline)
            self._draw_digits(painter, large)

    def _draw_digits(self, painter: QPainter, large: QFontMetricsF) -> None:
        end = large.horizontalAdvance(self.digits) + 6
        unit = self.unit
        for beginning in (" for ", "  "):  # of a second figure's duration, and of that figure
            if end + QFontMetricsF(self._medium).horizontalAdvance(unit) > 1.2 * self.width():
                unit = unit.partition(beginning)[0]
        shrink = min(1.0, (self.width() - 8) / (end + QFontMetricsF(self._medium).horizontalAdvance(unit)))
        painter.scale(shrink, shrink)
        painter.setFont(self._medium)
        painter.drawText(round(end), 0, unit)
        painter.setPen(qcolor("muted", 0.6) if self.stale or self.digits == DASH else qcolor("text"))
        painter.setFont(self._large)
        painter.drawText(0, 0, self.digits)
