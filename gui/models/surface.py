"""A model's output over two inputs: as a coloured map, and as cuts through it."""

from typing import TYPE_CHECKING

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtWidgets import QWidget

from gui.widgets.fields import Choice
from gui.widgets.layout import column, row
from gui.widgets.plot import Plot
from gui.widgets.text import ShortLabel
from gui.widgets.theme import qcolor, theme

if TYPE_CHECKING:
    from cellbench.training.plot_data import Surface

_CUTS = 3


class SurfaceView(QWidget):
    def __init__(self, surfaces: "list[Surface]") -> None:
        super().__init__()
        self._surfaces = surfaces
        self.choice = Choice([(f"Against {each.y_title}", number) for number, each in enumerate(surfaces)])
        self.choice.setAccessibleName("Second input")
        self.choice.setMinimumContentsLength(28)
        self.map, self.cuts = Plot("", "", name="surface"), Plot("", "", name="surface-cuts")
        self._fixed = ShortLabel("", "muted")
        self.image = pg.ImageItem(axisOrder="col-major")
        self.image.setZValue(-300)
        self.map.views[0].addItem(self.image, ignoreBounds=True)
        self._bar = pg.ColorBarItem(interactive=False, width=12, colorMap=pg.colormap.get("viridis"))
        self._bar.setImageItem(self.image)
        self.map.canvas.ci.addItem(self._bar, 0, 2)
        plots = row((self.map, 1), (self.cuts, 1), gap=16)
        self.setLayout(column(row(self.choice, (self._fixed, 1)), (plots, 1)))
        self.choice.setVisible(len(surfaces) > 1)
        self.map.setVisible(bool(surfaces[0].y_title))
        self.choice.changed.connect(self._draw)
        theme().changed.connect(self._draw)
        self._draw()

    def _draw(self) -> None:
        surface = self._surfaces[self.choice.value()]
        x, y, z = surface.x, surface.y, surface.z
        self._fixed.setText(surface.held + (" Where the map is blank, no rule applies." if np.isnan(z).any() else ""))
        self.cuts.clear()
        self.cuts.set_titles(surface.x_title, surface.z_title)
        self.map.clear()
        self.map.set_titles(surface.x_title, surface.y_title)
        for number, (at, name) in enumerate(surface.cuts(_CUTS)):
            self.cuts.line(x, z[:, at], name, number, style=number)
            self.map.line(x[[0, -1]], y[[at, at]], name, number, style=number)
        levels = (float(np.nanmin(z)), float(np.nanmax(z)) + 1e-6) if np.isfinite(z).any() else (0.0, 1.0)
        self.image.setImage(z, levels=levels)
        self.image.setRect(QRectF(x[0], y[0], x[-1] - x[0], y[-1] - y[0]))
        self._bar.setLevels(levels)
        axis = self._bar.getAxis("right")
        axis.setPen(qcolor("border"))
        axis.setTextPen(qcolor("muted"))
        axis.setLabel(surface.z_title, color=qcolor("muted").name())
