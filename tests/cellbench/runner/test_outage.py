"""What flowed while no runner was watching."""

from pathlib import Path

import pytest

from cellbench.control.registry import LiveRun
from cellbench.procedures.end_conditions import StepProgress
from cellbench.procedures.steps import Step, Until
from cellbench.runner import outage
from cellbench.runner.outage import Outage
from estimation.log import Sample
from support.running import command

LAST = Sample(3.7, -2.0, time_s=100.0)
PROGRESS = StepProgress(Step("current", Until(voltage_v=3.0), -2.0), 3.7)


@pytest.mark.parametrize(
    ("found", "known_s", "unknown_s", "words"),
    [
        ((3.5, -2.0), 900, 0, "found on"),
        ((2.9, -2.0), 50, 850, "found on"),  # past its cut-off, since no one knows when
        ((3.5, -0.5), 50, 850, "found on"),
        ((3.6, 0.0), 50, 850, "found off"),
        (None, 50, 850, "at the latest"),
    ],
)
def test_only_a_current_that_was_seen_is_counted(found, known_s, unknown_s, words):
    before = LiveRun(Path("x"), elapsed_s=150.0, current_a=-2.0, off_unix_s=6000.0, found=found)
    events = outage.registry_events(before, 5000.0, LAST, PROGRESS)
    assert outage.outage_of(events, LAST, now_s=9000.0) == Outage(-2.0, known_s, unknown_s)
    assert words in events[-1].message


def test_with_no_word_of_an_off_it_may_have_flowed_until_now():
    assert outage.outage_of([], LAST, now_s=9000.0) == Outage(-2.0, 0.0, 8900.0)


def test_a_stop_between_rare_samples_loses_no_charge(stage):
    whole = stage.run(current_a=0.5, sample_s=600)
    stopped = stage.run(current_a=0.5, sample_s=600, at={500: command("stop")})
    resumed = stage.resume(stopped.run.path).run.result
    assert resumed["capacity_ah"] == pytest.approx(whole.run.result["capacity_ah"], rel=0.001)
    assert resumed["current_a"] == pytest.approx(0.5, rel=0.001)


def test_another_load_at_the_address_is_warned_of_on_resuming(stage):
    path, warnings = stage.run(sample_s=10, at={30: command("stop")}).run.path, []
    watch = lambda state: warnings.extend(state.warnings)  # noqa: E731
    resumed = stage.resume(path, {20: command("stop")}, lambda bench: bench.inject("swapped"), watch=watch)
    (recorded,) = [text for text in resumed.events("warning") if "another load" in text]
    assert any(recorded in text for text in warnings)
