import gc

import pytest

from gui.widgets.theme import apply_theme
from support.window import User


@pytest.fixture(autouse=True)
def like_the_application(qapp):
    """The light scheme, and garbage collected on the window's thread only."""
    apply_theme("light")
    gc.disable()
    yield
    gc.collect(0)
    gc.enable()


@pytest.fixture
def user(qtbot, like_the_application):
    someone = User(qtbot)
    yield someone
    someone.leave()
