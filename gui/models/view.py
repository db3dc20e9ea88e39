"""The details of a learned model: its error on unseen data, its sets, its surface and its rules in words."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtWidgets import QGridLayout, QPlainTextEdit, QTabWidget, QWidget

from estimation.progress import Progress
from gui.models.surface import SurfaceView
from gui.widgets.layout import GAP, column, panel, row, scrolled
from gui.widgets.plot import Plot
from gui.widgets.tasks import cancel_tasks, run_task
from gui.widgets.text import Badge, Label
from gui.widgets.theme import restyle

if TYPE_CHECKING:
    from cellbench.training.plot_data import ModelPlotData

_LEGEND_UP_TO = 6
_LONG_RULE = 110  # characters; such rules wrap, and would run into each other


class ModelView(QWidget):
    """Shows the model in `path`, read in the background, or one given to `show_plot_data`. Use it in a card."""

    def __init__(self, path: Path | None = None) -> None:
        super().__init__()
        self.plot_data: ModelPlotData | None = None
        self.headline, self.badge = Label("", "strong", wrap=True), Badge("SIMULATED", "warning")
        self.tabs = QTabWidget()
        self.setLayout(column(row((self.headline, 1), self.badge), (self.tabs, 1)))
        self._builders: list[Callable[[ModelPlotData], QWidget] | None] = []
        self.tabs.currentChanged.connect(self._build)
        self._show_text("")
        if path:
            self.show_path(path)

    def show_path(self, path: Path) -> None:
        def load(_: Progress) -> "ModelPlotData":
            from cellbench.training.plot_data import load_plot_data

            return load_plot_data(path)

        self._show_text("Reading the model…")
        run_task(self, "", load, self.show_plot_data, lambda sentence: self._show_text(sentence, "error"))

    def show_plot_data(self, plot_data: "ModelPlotData") -> None:
        self._show_text(plot_data.error)
        self.plot_data = plot_data
        self.badge.setVisible(plot_data.file.simulated)
        pages = {
            "Measured against predicted" if len(plot_data.measured) else "About": _validation,
            "Sets": _sets,
            "Surface": lambda shown: SurfaceView(shown.surfaces),
            f"Rules ({len(plot_data.rules)})": _rules,
        }
        if not plot_data.sets:
            del pages["Sets"]
        self._builders = list(pages.values())
        for title in pages:
            self.tabs.addTab(panel(column(margin=GAP)), title)
        self.tabs.show()

    def _show_text(self, sentence: str, role: str = "strong") -> None:
        """Drop whatever was shown."""
        cancel_tasks(self)
        self.plot_data, self._builders = None, []
        while (page := self.tabs.widget(0)) is not None:
            self.tabs.removeTab(0)
            page.deleteLater()
        self.tabs.hide()
        self.badge.hide()
        self.headline.setText(sentence)
        restyle(self.headline, "role", role)

    def _build(self, index: int) -> None:
        """A tab is filled when it is first opened, since plots take a while to make."""
        page = self.tabs.widget(index)
        if self.plot_data and page and (builder := self._builders[index]) and (layout := page.layout()):
            self._builders[index] = None
            layout.addWidget(builder(self.plot_data))


def _validation(plot_data: "ModelPlotData") -> QWidget:
    text = scrolled(column(*(Label(line, wrap=True) for line in plot_data.lines), None))
    if not len(plot_data.measured):
        return text
    plot = Plot(
        f"Measured {plot_data.measure} (%)", f"Predicted {plot_data.measure} (%)", name="measured-against-predicted"
    )
    ends = [plot_data.measured.min(), plot_data.measured.max()]
    plot.points(plot_data.measured, plot_data.predicted, "Not used in training")
    plot.line(ends, ends, "No error", "muted", style=1)
    return panel(row((plot, 3), (text, 2), gap=16))


def _sets(plot_data: "ModelPlotData") -> QWidget:
    grid = QGridLayout()
    grid.setContentsMargins(0, 0, 0, 0)
    across = 2 if len(plot_data.sets) > 1 else 1
    for place, sets in enumerate(plot_data.sets):
        plot = Plot(sets.title, "Degree", name="sets")
        plot.set_y_range(0, 1.05)
        plot.setMinimumHeight(170)
        for number, (name, degrees) in enumerate(sets.degrees.items()):
            plot.line(sets.x, degrees, name if len(sets.degrees) <= _LEGEND_UP_TO else "", number, style=number % 4)
        grid.addWidget(plot, *divmod(place, across))
        grid.setColumnStretch(place % across, 1)
    return scrolled(grid)


def _rules(plot_data: "ModelPlotData") -> QWidget:
    between = "\n\n" if max(map(len, plot_data.rules)) > _LONG_RULE else "\n"
    text = QPlainTextEdit(between.join(f"{number}.  {rule}" for number, rule in enumerate(plot_data.rules, 1)))
    text.setReadOnly(True)
    text.setTabChangesFocus(True)
    text.setAccessibleName("Rules")
    return text
