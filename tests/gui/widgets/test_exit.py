import subprocess
import sys

LEAVES_WHILE_WORKING = """
import sys, threading, time
from PySide6.QtWidgets import QApplication
from gui.widgets.tasks import run_task

def work(progress):
    try:
        begun.set()
        while True:
            progress(0.5, "")
            time.sleep(0.01)
    finally:
        print("wound up")

app, begun = QApplication([]), threading.Event()
run_task(app, "", work, print, print)
begun.wait()
"""


def test_work_under_way_is_cancelled_and_awaited_when_the_program_ends():
    done = subprocess.run([sys.executable, "-c", LEAVES_WHILE_WORKING], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout.strip()) == (0, "wound up")
