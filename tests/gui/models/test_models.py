from pathlib import Path

import numpy as np
import pytest
from PySide6.QtWidgets import QPlainTextEdit

from cellbench.storage.cell_types import list_cell_types, load_cell_type
from cellbench.storage.model_files import preset_path, read_model
from cellbench.storage.paths import runs_dir
from cellbench.training.train import assign_model, train_model
from gui.models.history import HistoryView
from gui.models.surface import SurfaceView
from gui.models.train_dialog import TrainDialog
from gui.models.view import ModelView
from gui.session import Session
from gui.widgets.plot import Plot
from instruments.emulator.cell import make_cell
from support.learning import CELL, fade_rows, life_test, sof_rows, training_cells, write_rows

SAMPLES = Path(__file__).parents[2] / "samples" / "v1"
WAIT_MS = 60_000


@pytest.fixture
def session():
    made = Session()
    yield made
    made.deleteLater()


def shown(qtbot, widget):
    # qtbot's own reference is weak, and pyqtgraph crashes if a shown plot is freed before it is closed.
    qtbot.addWidget(widget, before_close_func=lambda _: widget)
    widget.show()
    return widget


def test_training_shows_the_error_and_saves_only_when_asked(qtbot, session, tmp_path):
    table = write_rows(tmp_path / "samples.csv", sof_rows()[:29])
    dialog = shown(qtbot, TrainDialog(session, "sof", [table], CELL))
    assert not dialog.use_button.isEnabled()
    qtbot.waitUntil(dialog.use_button.isEnabled, timeout=WAIT_MS)
    assert dialog.view.headline.text().startswith("Error on 2 cells, left out in turn")
    dialog.choices["method"].set_value("published")
    assert not dialog.use_button.isEnabled()
    dialog.train_button.click()
    qtbot.waitUntil(dialog.use_button.isEnabled, timeout=WAIT_MS)
    assert CELL.name not in list_cell_types()
    with qtbot.waitSignal(session.cell_types_changed):
        dialog.use_button.click()
    assert "untuned" in read_model(load_cell_type(CELL.name).models["sof"]).title


def test_a_refusal_is_a_sentence_in_the_dialog(qtbot, session, tmp_path):
    dialog = shown(qtbot, TrainDialog(session, "fade", [write_rows(tmp_path / "samples.csv", sof_rows())], CELL))
    qtbot.waitUntil(dialog.banner.isVisible, timeout=WAIT_MS)
    assert "has no column" in dialog.banner.text.text()
    assert dialog.train_button.isEnabled() and not dialog.use_button.isEnabled()


@pytest.mark.parametrize(
    "path", [preset_path("wang-2019-sof"), *sorted(SAMPLES.glob("model-*.json"))], ids=lambda p: p.stem
)
def test_a_model_shows_its_sets_its_surface_and_its_rules(qtbot, path):
    view = shown(qtbot, ModelView(path))
    qtbot.waitUntil(lambda: view.plot_data is not None, timeout=WAIT_MS)
    for index in range(4):
        view.tabs.setCurrentIndex(index)
    assert [len(plot.items) for plot in view.tabs.widget(1).findChildren(Plot)] == [
        len(sets.degrees) for sets in view.plot_data.sets
    ]
    assert np.array_equal(view.findChild(SurfaceView).image.image, view.plot_data.surfaces[0].z)
    assert view.findChild(QPlainTextEdit).toPlainText().startswith("1.  If ")


def test_a_missing_model_says_so(qtbot, tmp_path):
    view = shown(qtbot, ModelView(tmp_path / "gone.json"))
    qtbot.waitUntil(lambda: "cannot be read" in view.headline.text(), timeout=WAIT_MS)


def test_a_history_gains_its_forecast_when_the_type_gets_a_model(qtbot, session, tmp_path):
    life_test(runs_dir() / "life.h5", "<b>7", make_cell("li-ion", 2.5), 4)
    view = shown(qtbot, HistoryView(session))
    view.show_cell("<b>7")
    qtbot.waitUntil(lambda: view.history is not None, timeout=WAIT_MS)
    assert view.headline.text().startswith("<b>7: 2.4") and view.badge.isVisible()
    assert [item.name for item in view.plot.items if item.name] == ["Measured", "End of life"]
    table = write_rows(tmp_path / "checks.csv", [row[:-1] for row in fade_rows(training_cells())])
    assign_model(train_model("fade", [table], CELL, {"method": "plain"}).file, CELL)
    session.cell_types_changed.emit()
    qtbot.waitUntil(lambda: "Forecast" in [item.name for item in view.plot.items if item.name], timeout=WAIT_MS)
