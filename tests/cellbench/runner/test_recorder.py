import threading
import time

import pytest

from cellbench.runner.clock import RealClock, VirtualClock
from cellbench.runner.recorder import BackgroundRecorder
from estimation.errors import JobError
from estimation.log import Sample
from support.running import until


class Journal:
    def __init__(self):
        self.rows, self.events = [], []
        self.free = threading.Event()
        self.free.set()

    def append(self, sample, estimates):
        self.free.wait()
        self.rows.append((sample.time_s, estimates))

    def add_event(self, kind, message, time_s, error_ah):
        self.events.append(message)


def test_a_hung_estimator_holds_up_neither_the_samples_nor_the_journal():
    journal, never = Journal(), threading.Event()
    recorder = BackgroundRecorder(journal, lambda *_: never.wait() and {})
    for second in range(700):
        recorder.sample(Sample(3.7, -1.0, time_s=second))
    recorder.close()
    never.set()
    assert journal.rows == [(second, None) for second in range(700)]
    assert ["could not keep up" in event for event in journal.events] == [True]


def test_a_stalled_disk_holds_up_no_sample_and_loses_none():
    journal = Journal()
    journal.free.clear()
    recorder = BackgroundRecorder(journal)
    for second in range(100):
        recorder.sample(Sample(3.7, -1.0, time_s=second))
    assert journal.rows == []
    journal.free.set()
    recorder.close()
    assert [time_s for time_s, _ in journal.rows] == list(range(100))


def test_a_failed_disk_is_raised_at_a_later_sample():
    def full(*_):
        raise JobError("No space")

    journal = Journal()
    journal.append = full
    recorder = BackgroundRecorder(journal)
    with pytest.raises(JobError, match="No space"):
        until(lambda: recorder.sample(Sample(3.7, -1.0)))
    recorder.close()


def test_the_real_clock_ignores_the_wall_clock(monkeypatch):
    clock = RealClock()
    before_s = clock.now()
    monkeypatch.setattr(time, "time", lambda: 0.0)
    while not clock.wait(before_s + 0.12):
        pass
    assert 0.12 <= clock.now() - before_s < 60


def test_the_virtual_clock_keeps_its_speed_and_lands_on_its_deadlines(monkeypatch):
    real_s = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: real_s[0])
    monkeypatch.setattr(time, "sleep", lambda seconds: real_s.append(real_s.pop() + seconds))
    clock = VirtualClock(600)
    for deadline_s in (0.1, 7.3, 6000):
        while not clock.wait(deadline_s):
            pass
        assert clock.now() == deadline_s
    assert real_s[0] == pytest.approx(10, abs=0.01)
