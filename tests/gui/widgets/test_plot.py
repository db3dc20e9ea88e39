import numpy as np
import pytest
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QImage

from gui.widgets.plot import TIME, Plot
from gui.widgets.plot_items import clock_text
from gui.widgets.theme import DARK, apply_theme


@pytest.fixture
def plot(qtbot):
    made = Plot(TIME, "Voltage (V)", "Current (A)", live=True)
    qtbot.addWidget(made)
    made.resize(800, 500)
    made.show()
    qtbot.waitExposed(made)
    return made


def scene_point(plot, x, y):
    return plot.views[0].mapViewToScene(QPointF(x, y))


@pytest.mark.parametrize(
    ("seconds", "decimals", "text"), [(0, 0, "0:00:00"), (111_909, 0, "31:05:09"), (59.96, 1, "0:01:00.0")]
)
def test_time_reads_as_hours_minutes_and_seconds(seconds, decimals, text):
    assert clock_text(seconds, decimals) == text


def test_the_cursor_reads_every_curve_with_its_unit(plot):
    time_s = np.arange(7201.0)
    plot.line(time_s, 4 - time_s / 7200, "<b>Cell")
    plot.line(time_s, np.full(7201, -9.0), panel=1)
    plot.redraw()
    plot.cursor_readout.show_at(scene_point(plot, 3600, 3.8))
    assert plot.cursor_readout.label.text().splitlines() == ["1:00:00", "<b>Cell: 3.5 V", "Current: -9 A"]
    assert list(plot.legend.entries) == ["<b>Cell"]


def test_a_click_names_the_curve_under_it(plot, qtbot):
    plot.line([0, 100], [1, 2], key="rising")
    plot.line([0, 100], [2, 1], key="falling")
    plot.redraw()
    for y, key in ((1.25, "rising"), (1.75, "falling"), (1.5, None)):
        with qtbot.waitSignal(plot.clicked) as click:
            place = plot.canvas.mapFromScene(scene_point(plot, 25, y))
            qtbot.mouseClick(plot.canvas.viewport(), Qt.MouseButton.LeftButton, pos=place)
        assert click.args == [key]


def test_following_scrolls_and_a_zoom_stays_put(plot):
    trace = plot.line(np.arange(1001.0), np.arange(1001.0)).trace
    plot.follow_button.click()
    trace.append(np.array([1200.0]), np.array([0.0]))
    plot.redraw()
    assert plot.x_range == (900, 1200)
    plot.show_range(10, 20)
    trace.append(np.array([1300.0]), np.array([0.0]))
    plot.redraw()
    assert plot.x_range == (10, 20)
    assert plot.views[0].viewRange()[1][1] < 25
    plot.whole_button.click()
    assert plot.x_range == pytest.approx((0, 1300), rel=0.02)


def test_a_saved_picture_shows_the_curve_in_the_scheme_of_the_moment(plot, tmp_path):
    plot.line([0, 100], [3, 3], "Voltage", 1)
    apply_theme("dark")
    plot.save_png(tmp_path / "plot.png")
    picture = QImage(str(tmp_path / "plot.png"))
    column = [picture.pixelColor(400, y) for y in range(picture.height())]
    assert column[0].name() == DARK.card
    assert any(color.red() > 150 > color.blue() for color in column)
