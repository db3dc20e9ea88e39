"""The plots that belong to a result, such as voltage and power against current."""

from collections.abc import Sequence

from PySide6.QtWidgets import QWidget

from cellbench.analysis.tables import Chart
from gui.widgets.layout import clear_layout, column
from gui.widgets.plot import Plot


def charts_title(charts: Sequence[Chart]) -> str:
    """`Voltage and power against current`."""
    shown = " and ".join(chart.y_label for chart in charts).capitalize()
    across = charts[0].x_label
    return f"{shown} against {across if across.isupper() else across.lower()}"


class Charts(QWidget):
    """Charts on one x axis, as the panels of one plot."""

    def __init__(self) -> None:
        super().__init__()
        self.plot: Plot | None = None
        self._layout = column()
        self.setLayout(self._layout)

    def show_charts(self, charts: Sequence[Chart], name: str) -> None:
        clear_layout(self._layout)
        self.plot = None
        if not charts:
            return
        titles = [_title(chart.y_label, chart.y_unit) for chart in charts]
        self.plot = plot = Plot(_title(charts[0].x_label, charts[0].x_unit), *titles, name=name)
        for panel, chart in enumerate(charts):
            for n, series in enumerate(chart.series):
                plot.points(series.x, series.y, series.name, n, panel=panel, style=n)
                if series.joined:
                    plot.line(series.x, series.y, series.name, n, panel=panel)
            for label, y in chart.levels.items():
                plot.level(y, label, panel=panel, style=1 + panel)
        self._layout.addWidget(plot)


def _title(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label
