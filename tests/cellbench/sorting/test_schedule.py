from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from cellbench.control.registry import LiveCell, LiveRun
from cellbench.formatting import STILL_ON
from cellbench.sorting import starting
from cellbench.sorting.comparability import Conditions, start_warnings
from cellbench.sorting.schedule import Cycle, make_schedule, next_presence
from cellbench.sorting.schedule_text import periods, summary
from cellbench.sorting.starting import Places, Start, cycle_plan, fill, places_for
from cellbench.sorting.status import BatchStatus, Member
from cellbench.storage.batches import Batch
from cellbench.storage.bench_setup import Channel, simulated_channel
from cellbench.storage.run_index import RunEntry

HOUR = 3600
MONDAY = datetime(2027, 1, 11, 9)
BATCH = Batch("Box", "zinc-silver-75ah")
A, B = (Channel(name, "rigol-dl3000", "keithley-2460", four_wire=True, simulated=True) for name in "AB")
STRING = replace(A, name="S", source="rigol-dp811", voltmeter="keysight-34972a", taps=tuple(range(101, 109)))


@pytest.fixture(scope="module")
def cycle():
    """30 hours: empty, rest, charge, rest, discharge."""
    return Cycle(cycle_plan(BATCH), tuple(HOUR * hours for hours in (7, 0.5, 14, 0.5, 8)))


def waiting(count):
    return tuple(Member(f"W{number}", "waiting") for number in range(count))


def on(channel, name, state="running", hours=0.0):
    run = RunEntry(Path(name), state, "", "", channel=channel.name, duration_s=HOUR * hours)
    return Member(name, state, run=run, files=(run.path,))


def planned(cycle, members, channels, live=(), batch=BATCH, **status):
    places = {channel: Places(len(channel.taps) or 1, "") for channel in channels}
    return make_schedule(batch, BatchStatus(members, **status), cycle, places, live, MONDAY)


def hours_on(moment):
    return (moment - MONDAY) / timedelta(hours=1)


def test_five_cells_on_two_channels_take_three_turns(cycle):
    plan = planned(cycle, waiting(5), [A, B])
    turn_h = 30 + 2 / 60
    assert [each.cells for each in plan.channels] == [("W0",), ("W1",)]
    assert (plan.bench_s / HOUR, hours_on(plan.finish)) == pytest.approx((5 * turn_h, 3 * turn_h))
    assert [hours_on(visit.start) / turn_h for visit in plan.visits] == pytest.approx([0, 0, 1, 1, 2])
    assert [(each.channel, each.end - each.start) for each in periods(plan.visits)[1:]] == [
        ("A, B", timedelta(minutes=4)),
        ("A", timedelta(minutes=2)),
    ]
    said = summary(plan, BatchStatus(waiting(5)), BATCH)[0]
    assert said == "5 cells and 150 bench hours left. Done about Fri 15 Jan 03:06."


def test_outside_working_hours_a_channel_stands_idle(cycle):
    batch = replace(BATCH, working_hours=(8, 17), weekends=False)
    plan = planned(cycle, waiting(5), [A], batch=batch)
    starts = ["Mon 09:00", "Tue 15:02", "Thu 08:00", "Fri 14:02", "Mon 08:00"]
    assert [f"{visit.start:%a %H:%M}" for visit in plan.visits] == starts
    assert plan.finish == datetime(2027, 1, 19, 14, 2)
    assert next_presence(batch, datetime(2027, 1, 15, 17)) == datetime(2027, 1, 18, 8)


def test_a_string_needs_someone_at_the_end_of_each_step_with_current():
    plan = planned(Cycle.of(BATCH), waiting(9), [A, STRING])
    assert [len(each.cells) for each in plan.channels] == [1, 8]
    visits = [visit for visit in plan.visits if visit.channel == "S"]
    # When the first sound cell and the last one of the benchmark's first simulated string ended each step.
    simulated_h = [7.85, 8.47, 24.03, 26.82, 35.2, 35.82]
    planned_h = [hours_on(at) - hours_on(visits[0].end) for visit in visits[1:] for at in (visit.start, visit.end)]
    assert planned_h == pytest.approx(simulated_h, abs=0.3)
    assert [visit.job.split()[-1] for visit in visits] == ["cells", "discharge", "charge", "discharge"]


def test_a_running_string_is_planned_from_its_step_and_its_own_end_time(cycle):
    cells = tuple(LiveCell(name, tap, Path(name)) for tap, name in enumerate("XY", 101))
    run = LiveRun(Path("X"), "running", "S", "X", step=3, remaining_s=10.5 * HOUR, cells=cells)
    members = (on(STRING, "X"), on(STRING, "Y"))
    plan = planned(cycle, members, [STRING], [run])
    assert (plan.channels[0].state, plan.channels[0].cells) == ("running", ("X", "Y"))
    held_h = 0.022 * 14
    assert [hours_on(visit.end) - held_h for visit in plan.visits] == pytest.approx([2 + 4 / 60, 10.5 + 8 / 60])
    asking = planned(cycle, members, [STRING], [replace(run, status="paused", message="Take out X.")])
    assert (asking.channels[0].state, asking.visits[0].start, asking.visits[0].job) == ("paused", MONDAY, "Take out X.")


def test_an_interrupted_cell_keeps_its_channel_until_that_has_had_another_cell(cycle):
    members = (on(A, "X", "interrupted", hours=20), *waiting(1))
    plan = planned(cycle, members, [A], wired={"A": ("X",)})
    assert (plan.channels[0].state, plan.channels[0].cells, plan.channels[0].run) == ("interrupted", ("X",), Path("X"))
    assert hours_on(plan.finish) == pytest.approx(10 + 30 + 4 / 60)
    assert planned(cycle, members, [A]).channels[0].cells == ("W0",)


def test_another_test_keeps_its_channel_also_when_interrupted(cycle):
    other = LiveRun(Path("Z"), "running", "A", "Z", remaining_s=5 * HOUR)
    assert hours_on(planned(cycle, waiting(1), [A], [other]).finish) == pytest.approx(35 + 2 / 60)
    elsewhere = planned(cycle, waiting(2), [A, B], [replace(other, cell_id="W0")])
    assert (elsewhere.channels[1].cells, elsewhere.bench_s / HOUR) == (("W1",), pytest.approx(60 + 4 / 60))
    other = replace(other, status="interrupted")
    stuck = planned(cycle, waiting(1), [A], [other])
    assert (stuck.channels[0].state, stuck.finish, stuck.bench_s) == ("taken", None, 30 * HOUR)
    retested = replace(BATCH, set_aside=(Path("Z"),))
    assert planned(cycle, waiting(1), [A], [other], retested).channels[0].state == "free"
    assert planned(cycle, waiting(1), [A], [replace(other, alarm=STILL_ON)], retested).channels[0].state == "taken"


def test_cells_that_are_still_wired_keep_their_places():
    wired = {"S": ("W2", "dead", "W0", "W1")}
    assert fill(["W0", "W1", "W2", "W3", "W4"], {A: 1, STRING: 4}, wired) == [
        Start(A, ("W4",)),
        Start(STRING, ("W2", "W3", "W0", "W1")),
    ]
    assert fill(["W0", "W1", "W2"], {A: 1, STRING: 4}, wired) == [Start(STRING, ("W2", "W1", "W0"))]


def test_places_follow_the_channel_the_chemistry_and_the_batchs_settings(cycle):
    lithium = replace(BATCH, cell_type="li-ion-18650")
    cases = [
        (BATCH, STRING, 8),
        (BATCH, replace(A, source=None), 0),
        (replace(BATCH, most_in_series=5), STRING, 5),
        (lithium, STRING, 1),
        (replace(lithium, has_protection=True), STRING, 8),
    ]
    assert [places_for(batch, cycle_plan(batch), channel).count for batch, channel, _ in cases] == [c[2] for c in cases]


def test_the_check_of_a_string_draws_what_the_load_can():
    def settings(count):
        return starting.check_request(BATCH, Start(simulated_channel(), tuple("ABCDEFGH"[:count]))).settings

    assert settings(1) == {}
    assert 0.9 * 350 < settings(8)["high_a"] * 8 * 2.05 <= 350


def test_a_channel_with_other_sensing_is_left_out_and_warned_of_before_the_start(cycle):
    two_wire = replace(B, four_wire=False)
    plan = planned(cycle, waiting(2), [two_wire, A])
    assert [(each.state, each.cells) for each in plan.channels] == [("unlike", ()), ("free", ("W0",))]
    assert "B has two-wire sensing" in start_warnings(cycle.plan, [A, two_wire], [])[0]
    assert start_warnings(cycle.plan, [two_wire], []) == start_warnings(cycle.plan, [A, B], []) == []
    earlier = (Conditions("B", BATCH.cell_type, cycle.plan.settings, four_wire=False, simulated=True),)
    assert [each.state for each in planned(cycle, waiting(2), [two_wire, A], cycles=earlier).channels] == [
        "free",
        "unlike",
    ]


@pytest.mark.parametrize(
    ("change", "channel", "words"),
    [
        ({"settings": {"discharge_a": 7.5}}, {}, '"Discharge current" is now 9.000 A, and was 7.500 A for 1 run'),
        ({"cell_type": "other"}, {}, "runs of the cell type other"),
        ({"simulated": True}, {}, "the batch's runs are simulated"),
        ({"voltmeter": True}, {}, "read by a voltmeter"),
        ({"four_wire": False}, {"four_wire": False}, "2 channels of this batch have two-wire"),
    ],
)
def test_what_else_would_make_runs_incomparable(cycle, change, channel, words):
    real = Channel("A", "TCPIP::127.0.0.1::1::SOCKET", four_wire=True)
    earlier = Conditions("B", BATCH.cell_type, cycle.plan.settings)
    assert start_warnings(cycle.plan, [real], [earlier]) == []
    (warning,) = start_warnings(cycle.plan, [replace(real, **channel)], [replace(earlier, **change)])
    assert words in warning
