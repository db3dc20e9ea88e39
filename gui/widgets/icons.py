"""Line drawings in the colours of the scheme."""

from PySide6.QtGui import QIcon, QPixmap

from gui.widgets.theme import Color, qcolor

_SVG = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24" width="72" height="72"><path d="{}" fill="none" '
    'stroke="{}" stroke-width="{}" stroke-linecap="round" stroke-linejoin="round"/></svg>'
)


def line_icon(path: str, color: Color, when_checked: Color | None = None, stroke: float = 1.7) -> QIcon:
    """`path` is SVG path data in a square of 24."""
    icon = QIcon()
    for state, pen_color in ((QIcon.State.Off, color), (QIcon.State.On, when_checked or color)):
        picture = QPixmap()
        picture.loadFromData(_SVG.format(path, qcolor(pen_color).name(), stroke).encode())
        icon.addPixmap(picture, QIcon.Mode.Normal, state)
    return icon
