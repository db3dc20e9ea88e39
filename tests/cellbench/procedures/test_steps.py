import pytest

from cellbench.procedures.end_conditions import StepProgress
from cellbench.procedures.steps import Profile, Repeat, Spike, Step, Until, unroll
from estimation.errors import InputError
from estimation.log import Sample

REST = Step("rest", Until(time_s=1))


def update(progress, interval_s, voltage_v, current_a):
    holding = voltage_v >= (progress.step.voltage_v or 0)
    return progress.update(interval_s, Sample(voltage_v, current_a), current_a * interval_s / 3600, holding=holding)


def feed(step, samples, start_v=3.7, interval_s=1.0):
    """The ending and the number of samples that it took."""
    progress = StepProgress(step, start_v)
    for count, (voltage_v, current_a) in enumerate(samples, 1):
        if ending := update(progress, interval_s, voltage_v, current_a):
            return ending, count
    return None


def test_repeats_are_written_out_with_their_cycles():
    steps = unroll([REST, Repeat(2, (REST, Repeat(2, (REST,))), cycles=True), REST])
    assert [(step.index, step.cycle) for step in steps] == list(enumerate([1, 1, 1, 1, 2, 2, 2, 2]))


@pytest.mark.parametrize(("leave", "goes_to"), [(0, 1), (1, 2), (2, 6), (3, 7)])
def test_a_step_at_its_voltage_leaves_so_many_repeats(leave, goes_to):
    step = Step("current", Until(1, 3.0), -1, leave=leave)
    first = unroll([Repeat(2, (Repeat(1, (step, REST)), REST)), REST])[0]
    assert [first.next_index(ending) for ending in ("voltage", "limit", "time", "skipped")] == [goes_to, goes_to, 1, 1]


def test_a_cycle_test_is_left_only_once_the_capacity_is_low():
    first = unroll([Repeat(5, (Step("current", Until(voltage_v=3), -1, leave=1, leave_below_ah=2.0),))])[0]
    assert (first.next_index("voltage", -2.1), first.next_index("voltage", -1.9)) == (1, 5)


def test_an_endless_plan_is_refused_before_it_is_written_out():
    with pytest.raises(InputError, match="fewer repeats"):
        unroll([Repeat(10**9, (Repeat(10**9, (REST,)),))])


def test_ten_tenths_make_a_second():
    assert feed(REST, [(3.7, 0)] * 20, interval_s=0.1) == ("time", 10)


def test_the_cutoff_outranks_the_time():
    assert feed(Step("current", Until(2, 3.0), -1), [(3.1, -1), (3.0, -1)]) == ("voltage", 2)


def test_a_resumed_step_counts_on():
    progress = StepProgress(Step("current", Until(charge_ah=1.0), -1), 3.7, elapsed_s=3000, charge_ah=-3000 / 3600)
    assert (update(progress, 599, 3.6, -1), update(progress, 1, 3.6, -1)) == (None, "charge")


@pytest.mark.parametrize(
    ("step", "ending"),
    [
        (Step("current", Until(voltage_v=3.8), -1), "voltage"),
        (Step("current", Until(voltage_v=3.6), 1), "voltage"),
        (Step("cccv", Until(current_a=0.1), 1, 3.6), "voltage"),
        (Step("cccv", Until(current_a=0.1), 1, 3.8), None),
    ],
)
def test_a_cell_past_the_steps_voltage_is_left_alone(step, ending):
    assert StepProgress(step, 3.7).already_over() == ending


def test_a_taper_must_last_and_be_at_the_held_voltage():
    step = Step("cccv", Until(current_a=0.1, hold_s=2), 1, 4.2)
    assert feed(step, [(3.9, 0.0)] * 9) is None
    assert feed(step, [(4.2, amps) for amps in (0.09, 0.11, 0.09, 0.09, 0.09, 0.09)]) == ("current", 6)


def test_a_spike_that_chokes_the_current_is_not_full():
    step = Step("cccv", Until(current_a=1, hold_s=60), 5, 2.05, spike=Spike(1.75, 6.0))
    lower, spike, upper, full = [(1.64, 5)] * 10, [(2.05, 0.5)] * 20, [(1.93, 5)] * 100, [(2.05, 0.5)] * 5
    assert feed(step, lower + spike + upper + full, 1.6, interval_s=60) == ("current", 132)
    assert feed(step, lower + spike * 5, 1.6, interval_s=60) == ("current", 71)  # no upper plateau left: an hour


def test_constant_power_follows_the_voltage():
    progress = StepProgress(Step("power", Until(voltage_v=2.5), power_w=-8), 4.0)
    assert progress.setpoint_a() == -2
    update(progress, 1, 3.2, -2)
    assert progress.setpoint_a() == -2.5


def test_a_profile_is_followed_to_its_last_stamp():
    progress = StepProgress(Step("profile", profile=Profile((0, 2, 5, 6), (-1, 3, 0, 0))), 3.7)
    seen, ending = [], None
    while not ending:
        seen.append((progress.setpoint_a(), progress.next_change_s()))
        ending = update(progress, seen[-1][1], 3.7, seen[-1][0])
    assert (seen, ending) == ([(-1, 2), (3, 3), (0, 1)], "time")
