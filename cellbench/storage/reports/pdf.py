"""PDF through Qt, which finds a font for any script. It needs no display, and works from any thread."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from PySide6.QtCore import QBuffer, QMarginsF, QRectF, QSizeF, Qt, QUrl
from PySide6.QtGui import (
    QAbstractTextDocumentLayout,
    QColor,
    QFontDatabase,
    QImage,
    QPageSize,
    QPainter,
    QPalette,
    QPdfWriter,
    QTextDocument,
)
from PySide6.QtSvg import QSvgRenderer
from PySide6.QtWidgets import QApplication

from estimation.errors import JobError

_DOTS_PER_INCH = 96  # one dot is one CSS pixel
_MARGIN = 52
_PICTURE_SCALE = 3


def write_document(html: str, pictures: Sequence[str], title: str, footer: str, path: Path) -> None:
    """Flow `html` over A4 pages. Its images are `picture:N`, the Nth SVG of `pictures`."""
    with _printer(title, path) as (writer, painter):
        area = QSizeF(writer.width() - 2 * _MARGIN, writer.height() - 2 * _MARGIN)
        document = QTextDocument()
        document.setUseDesignMetrics(True)
        document.setDocumentMargin(0)
        for number, svg in enumerate(pictures):
            document.addResource(QTextDocument.ResourceType.ImageResource.value, QUrl(f"picture:{number}"), _image(svg))
        document.setHtml(html)
        document.setPageSize(area)
        pages = document.pageCount()
        for page in range(pages):
            if page:
                writer.newPage()
            _paint_page(painter, document, QRectF(0, page * area.height(), area.width(), area.height()))
            _paint_footer(painter, area, footer, f"Page {page + 1} of {pages}")


def write_pages(pages: Sequence[str], title: str, path: Path) -> None:
    """One A4 page for each SVG, edge to edge."""
    with _printer(title, path) as (writer, painter):
        for number, svg in enumerate(pages):
            if number:
                writer.newPage()
            QSvgRenderer(svg.encode()).render(painter, QRectF(0, 0, writer.width(), writer.height()))


@contextmanager
def _printer(title: str, path: Path) -> Iterator[tuple[QPdfWriter, QPainter]]:
    if QApplication.instance() is None:
        # Off-screen Qt finds no fonts on Windows, where the native platform needs no display anyway.
        QApplication(["cellbench"] if sys.platform == "win32" else ["cellbench", "-platform", "offscreen"])
    if not QFontDatabase.families():
        raise JobError("A PDF needs a font, and none is installed. Install DejaVu Sans, or write an .html report.")
    buffer = QBuffer()  # Qt does not report a failed write, so Python does the writing
    buffer.open(QBuffer.OpenModeFlag.WriteOnly)
    writer = QPdfWriter(buffer)
    writer.setPageSize(QPageSize(QPageSize.PageSizeId.A4))
    writer.setPageMargins(QMarginsF())
    writer.setResolution(_DOTS_PER_INCH)
    writer.setTitle(title)
    writer.setCreator("cellbench")
    painter = QPainter(writer)
    try:
        yield writer, painter
    finally:
        painter.end()
    path.write_bytes(buffer.data().data())


def _image(svg: str) -> QImage:
    renderer = QSvgRenderer(svg.encode())
    image = QImage(renderer.defaultSize() * _PICTURE_SCALE, QImage.Format.Format_RGB32)
    image.fill(Qt.GlobalColor.white)
    with QPainter(image) as painter:
        renderer.render(painter)
    return image


def _paint_page(painter: QPainter, document: QTextDocument, part: QRectF) -> None:
    context = QAbstractTextDocumentLayout.PaintContext()
    context.clip = part
    context.palette = QPalette(QColor("white"))  # paper, also when the window is dark
    painter.save()
    painter.setRenderHint(QPainter.RenderHint.LosslessImageRendering)
    painter.translate(_MARGIN, _MARGIN - part.top())
    painter.setClipRect(part)
    document.documentLayout().draw(painter, context)
    painter.restore()


def _paint_footer(painter: QPainter, area: QSizeF, left: str, right: str) -> None:
    font = painter.font()
    font.setPixelSize(9)
    painter.setFont(font)
    painter.setPen(QColor("#59636e"))
    line = QRectF(_MARGIN, _MARGIN + area.height() + 10, area.width(), 14)
    left = painter.fontMetrics().elidedText(left, Qt.TextElideMode.ElideRight, int(area.width()) - 100)
    painter.drawText(line, Qt.AlignmentFlag.AlignLeft, left)
    painter.drawText(line, Qt.AlignmentFlag.AlignRight, right)
