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
    """Shows the model in `path`, which it reads in the background, or one given to `show_picture`. Put it in a card."""

    def __init__(self, path: Path | None = None) -> None:
        super().__init__()
        self.picture: ModelPlotData | None = None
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
        run_task(self, "", load, self.show_picture, lambda sentence: self._show_text(sentence, "error"))

    def show_picture(self, picture: "ModelPlotData") -> None:
        self._show_text(picture.error)
        self.picture = picture
        self.badge.setVisible(picture.file.simulated)
        pages = {
            "Measured against predicted" if len(picture.measured) else "About": _validation,
            "Sets": _sets,
            "Surface": lambda shown: SurfaceView(shown.surfaces),
            f"Rules ({len(picture.rules)})": _rules,
        }
        if not picture.sets:
            del pages["Sets"]
        self._builders = list(pages.values())
        for title in pages:
            self.tabs.addTab(panel(column(margin=GAP)), title)
        self.tabs.show()

    def _show_text(self, sentence: str, role: str = "strong") -> None:
        """Drop whatever was shown."""
        cancel_tasks(self)
        self.picture, self._builders = None, []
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
        if self.picture and page and (builder := self._builders[index]) and (layout := page.layout()):
            self._builders[index] = None
            layout.addWidget(builder(self.picture))


def _validation(picture: "ModelPlotData") -> QWidget:
    words = scrolled(column(*(Label(line, wrap=True) for line in picture.lines), None))
    if not len(picture.measured):
        return words
    plot = Plot(
        f"Measured {picture.measure} (%)", f"Predicted {picture.measure} (%)", name="measured-against-predicted"
    )
    ends = [picture.measured.min(), picture.measured.max()]
    plot.points(picture.measured, picture.predicted, "Not used in training")
    plot.line(ends, ends, "No error", "muted", style=1)
    return panel(row((plot, 3), (words, 2), gap=16))


def _sets(picture: "ModelPlotData") -> QWidget:
    grid = QGridLayout()
    grid.setContentsMargins(0, 0, 0, 0)
    across = 2 if len(picture.sets) > 1 else 1
    for place, sets in enumerate(picture.sets):
        plot = Plot(sets.title, "Degree", name="sets")
        plot.set_y_range(0, 1.05)
        plot.setMinimumHeight(170)
        for number, (name, degrees) in enumerate(sets.degrees.items()):
            plot.line(sets.x, degrees, name if len(sets.degrees) <= _LEGEND_UP_TO else "", number, style=number % 4)
        grid.addWidget(plot, *divmod(place, across))
        grid.setColumnStretch(place % across, 1)
    return scrolled(grid)


def _rules(picture: "ModelPlotData") -> QWidget:
    between = "\n\n" if max(map(len, picture.rules)) > _LONG_RULE else "\n"
    text = QPlainTextEdit(between.join(f"{number}.  {rule}" for number, rule in enumerate(picture.rules, 1)))
    text.setReadOnly(True)
    text.setTabChangesFocus(True)
    text.setAccessibleName("Rules")
    return text
