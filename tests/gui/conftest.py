import gc

import pytest
from PySide6.QtCore import QEvent

from gui.widgets.theme import apply_theme
from gui.widgets.workers import end_all_jobs
from support.window import User


@pytest.fixture(autouse=True, scope="module")
def garbage_is_collected_on_this_thread():
    """As in the application: Qt's objects must be deleted in their own thread, and Python would collect in any."""
    gc.disable()
    yield
    gc.collect(1)
    gc.freeze()  # what is left of a window would else be collected later, by whichever thread is busy then
    gc.enable()


@pytest.fixture(autouse=True)
def like_the_application(qapp, home):
    """The light scheme. A task that outlived its test would work in the next one's data folder."""
    apply_theme("light")
    yield
    qapp.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    end_all_jobs()
    gc.collect(0)


@pytest.fixture
def user(qtbot, like_the_application):
    someone = User(qtbot)
    yield someone
    someone.leave()
