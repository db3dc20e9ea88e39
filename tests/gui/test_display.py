import os
import subprocess
import sys

import pytest

from gui import display

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux may lack a display or Qt's libraries")


def test_without_a_display_the_headless_command_is_shown():
    unset = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    environment = {key: value for key, value in os.environ.items() if key not in unset}
    done = subprocess.run([sys.executable, "-m", "cellbench"], env=environment, capture_output=True, text=True)
    assert done.returncode == 1
    assert "no display" in done.stderr and "cellbench run sof" in done.stderr


def test_a_missing_library_is_named_with_the_line_that_installs_it(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr(display, "_loads", lambda library: library != "libxcb-cursor.so.0")
    monkeypatch.setattr(display.shutil, "which", lambda name: name == "apt-get")
    assert display.why_no_window().endswith("sudo apt-get install -y libxcb-cursor0")
