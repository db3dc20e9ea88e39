import threading
import time
import weakref

import pytest
from PySide6.QtCore import QObject
from PySide6.QtWidgets import QProgressBar, QPushButton, QWidget

from cellbench.storage.paths import error_log
from estimation.errors import InputError
from gui.widgets.tasks import run_task
from gui.widgets.workers import end_all_jobs

TIMEOUT_MS = 30_000


@pytest.fixture
def page(qtbot):
    widget = QWidget()
    qtbot.addWidget(widget)
    widget.show()
    return widget


def endless(ended):
    def work(progress):
        try:
            while True:
                progress(0.25, "Working")
                time.sleep(0.005)
        finally:
            ended.set()

    return work


def test_work_runs_in_another_thread_and_reports_in_this_one(page, qtbot):
    seen = []
    run_task(page, "", lambda _: threading.get_ident(), lambda there: seen.extend([there, threading.get_ident()]))
    qtbot.waitUntil(lambda: bool(seen), timeout=TIMEOUT_MS)
    assert seen[0] != seen[1] == threading.get_ident()


@pytest.mark.parametrize(("error", "logged"), [(InputError("Too hot. Wait."), False), (KeyError("oops"), True)])
def test_an_error_becomes_a_sentence_and_only_an_unexpected_one_is_logged(page, qtbot, error, logged):
    def work(_):
        raise error

    notified = []
    run_task(page, "Reading", work, pytest.fail, notified.append)
    qtbot.waitUntil(lambda: bool(notified), timeout=TIMEOUT_MS)
    assert str(error) in notified[0]
    assert "Traceback" not in notified[0]
    assert error_log().exists() == logged


def test_long_work_shows_its_progress_and_can_be_cancelled(page, qtbot):
    ended = threading.Event()
    run_task(page, "Fitting", endless(ended), pytest.fail, pytest.fail)
    qtbot.waitUntil(lambda: page.findChild(QProgressBar) is not None, timeout=TIMEOUT_MS)
    bar = page.findChild(QProgressBar)
    assert bar.value() / bar.maximum() == 0.25
    page.findChild(QPushButton).click()
    assert ended.wait(30)
    assert not bar.isVisible()


def test_work_ends_with_its_page(page, qtbot):
    ended, dialog = threading.Event(), QWidget(page)
    run_task(dialog, "Fitting", endless(ended), pytest.fail, pytest.fail)
    dialog.deleteLater()
    qtbot.waitUntil(ended.is_set, timeout=TIMEOUT_MS)


def test_a_qt_object_that_only_the_work_still_holds_is_deleted_on_the_windows_thread(page):
    deleted_in, may_end, held = [], threading.Event(), QObject()
    weakref.finalize(held, lambda: deleted_in.append(threading.get_ident()))
    run_task(page, "", lambda _, held=held: may_end.wait(30), pytest.fail, pytest.fail).cancel()
    del held
    may_end.set()
    end_all_jobs()
    assert deleted_in == [threading.get_ident()]


def test_no_task_waits_for_those_that_hang(page, qtbot):
    together, passed = threading.Barrier(40, timeout=30), []
    for _ in range(together.parties):
        run_task(page, "", lambda _: together.wait(), passed.append, pytest.fail)
    qtbot.waitUntil(lambda: len(passed) == together.parties, timeout=TIMEOUT_MS)
