"""What a hand at the bench can do wrong to a string, judged by what the simulated cells went through."""

import pytest

from support.running import off_at_the_panel


def test_a_full_cell_left_in_by_mistake_is_named_and_not_charged_on(strings):
    def careless(bench):
        right, mistakes = bench.rewire, [[True, False]]
        bench.rewire = lambda asked: right(mistakes.pop() if mistakes else asked)

    ended = strings.run("charge", (1, 1), soc=(0.995, 0.98), before=careless, current_a=0.4, end_a=0.2)
    assert "The current flows through A (tap 101) in place of B (tap 102)" in ended.asked[1][2]
    assert ended.status == "completed" and ended.histories["A"].highest_v < 2.05 + 0.005


@pytest.mark.parametrize("after_s", [0.0, 1.0, 3.0])
def test_a_load_switched_off_at_its_panel_just_after_the_start_stays_off(strings, after_s):
    ended = strings.run("discharge", (1, 1), soc=0.6, before=off_at_the_panel(strings.stage, after_s), current_a=1)
    assert ended.status == "failed" and "is off" in ended.runs["A"].reason
    assert not [event for event in ended.runs["A"].events if "check the wiring" in event.message]
