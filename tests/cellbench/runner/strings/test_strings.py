import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from cellbench.procedures.catalogue import build_plan
from cellbench.procedures.results import analyse, describe_run
from cellbench.runner.dry_run import dry_run
from cellbench.runner.request_check import check_request
from cellbench.runner.strings.checks import places_of_channel
from cellbench.storage.bench_setup import Channel
from cellbench.storage.cell_types import load_cell_type
from estimation.errors import InputError
from support.running import command, fault

FULL = {"current_a": 0.5, "starts_full": "on", "sample_s": 290}
LI_ION = {"cell": {"capacity_ah": 4}, "chemistry": "li-ion"}


def singly(strings, procedure, share, soc=1.0, **settings):
    """The same cell alone, with exact instruments."""
    plan = build_plan(procedure, load_cell_type(strings.request(procedure, 2).cell_type), settings)
    run = dry_run(plan, strings.cell(share, soc))
    return analyse(procedure, plan.cell_type, plan.settings, run.log, run.steps)


def test_each_cell_goes_to_its_own_end_in_each_step(strings):
    shares, socs = (1.0, 0.7, 0.97), (0.95, 0.9, 0.98)
    settings = {"discharge_a": 0.5, "charge_a": 0.3, "end_a": 0.15, "rest_s": 600, "sample_s": 120}
    ended = strings.run("capacity", shares, soc=socs, **settings)
    assert [(out, back) for out, back, _ in ended.asked] == [
        (("C",), ()), (("A",), ()), ((), ("A", "C")), (("B",), ()), (("C",), ()),
    ]  # fmt: skip
    for name, share, soc in zip("ABC", shares, socs, strict=True):
        alone = singly(strings, "capacity", share, soc, **settings)
        assert ended.result(name, "capacity_ah") == pytest.approx(alone.capacity_ah, rel=0.003)
        assert ended.result(name, "verdict") == alone.verdict == ("fail" if name == "B" else "pass")
        assert ended.histories[name].lowest_v > 0.98 and ended.histories[name].highest_v < 2.065


def test_a_wait_of_twelve_hours_is_allowed_for_or_gives_a_caveat(strings):
    strings.operator = lambda _: strings.stage.clock.wait(strings.stage.clock.now() + 12 * 3600)
    ended = strings.run("discharge", (0.98, 1.0), **FULL)
    alone_ah, found_ah = singly(strings, "discharge", 1.0, **FULL).capacity_ah, ended.result("B", "capacity_ah")
    assert ended.histories["B"].discharged_ah > 1.02 * alone_ah
    [caveat] = ended.result("B", "caveats")
    low_ah, high_ah = caveat["figures"]["capacity_ah"]
    assert caveat["kind"] == "rested" and found_ah + low_ah <= alone_ah <= found_ah + high_ah
    assert found_ah == pytest.approx(alone_ah, rel=0.005)


@pytest.mark.parametrize(
    ("wired", "cause"),
    [([True, True, True], "should be out is still in"), ([True, False, True], "right cell was taken out")],
)
def test_it_does_not_go_on_through_the_wrong_cells(strings, wired, cause):
    def careless(bench):
        right, mistakes = bench.rewire, [wired]
        bench.rewire = lambda asked: right(mistakes.pop() if mistakes else asked)

    ended = strings.run("discharge", (0.8, 1, 1), soc=(0.1, 0.15, 0.15), before=careless, current_a=0.3, sample_s=60)
    assert [out for out, _, _ in ended.asked[:2]] == [("A",), ("A",)]
    assert re.search(cause, ended.asked[1][2])
    assert ended.status == "completed" and ended.histories["A"].lowest_v > 0.97
    assert ended.histories["A"].discharged_ah - ended.result("A", "capacity_ah") < 0.001


@pytest.mark.parametrize(
    ("name", "cause"), [("loose-tap", r"No cell is seen at B \(tap 102\)"), ("reversed-tap", "B .* is reversed")]
)
def test_a_bad_tap_is_refused_at_the_start_and_waited_for_later(strings, name, cause):
    with pytest.raises(InputError, match=cause):
        strings.run("discharge", (1, 1), before=lambda bench: bench.inject(name, "voltmeter", 2))
    stage = strings.stage
    strings.operator = lambda _: stage.bench.heal()
    ended = strings.run("discharge", (1, 1), at={99.5: fault(name, "voltmeter", 2)}, current_a=1, max_s=200, sample_s=1)
    [(take_out, _, message)] = ended.asked
    assert not take_out and "B (tap 102)" in message
    paused_s = next(event.time_s for event in ended.runs["A"].events if event.kind == "pause")
    assert paused_s < 102 and ended.result("B", "ended_by") == "time"
    assert ended.result("B", "capacity_ah") == pytest.approx(ended.histories["B"].discharged_ah, rel=0.01)


def test_swapped_taps_show_when_the_first_cell_is_taken_out(strings):
    def swap(bench):
        bench.inject("swapped-taps", "voltmeter", 1)

    strings.operator = lambda request: request == 2 and strings.stage.control.stop()
    ended = strings.run("discharge", (1, 1), soc=(0.1, 0.5), before=swap, current_a=0.5, sample_s=20)
    assert ended.asked[0][0] == ("B",) and "two taps are swapped" in ended.asked[1][2]
    assert ended.histories["A"].lowest_v > 0.97
    assert [run.status for run in ended.runs.values()] == ["stopped", "stopped"]


def test_no_current_flows_while_the_scanner_is_out_of_reach(strings):
    strings.stage.impatient()
    ended = strings.run("discharge", (1, 1), at={50: fault("unplugged", "voltmeter")}, current_a=1, sample_s=1)
    assert ended.status == "failed" and "34972A was lost" in ended.runs["B"].reason
    assert ended.histories["A"].discharged_ah < 52 / 3600


def test_odd_readings_end_no_step(strings):
    def odd(count):
        return lambda stage: stage.bench.inject("flicker", "voltmeter", -0.8, count=count)

    ended = strings.run("discharge", (1, 1), at={100: odd(1), 300: odd(6)}, current_a=1, max_s=600, sample_s=10)
    assert ended.asked == [] and ended.result("A", "ended_by") == "time"


@pytest.mark.parametrize("soc", [0.9, 0.08])
@pytest.mark.parametrize("models", [("rigol-dl3000", None), ("siglent-sdl1000x", None)])
def test_with_the_pc_gone_no_cell_is_reversed(strings, models, soc):
    def gone(stage):
        stage.clock.wait(stage.clock.now() + 5 * 3600)
        stage.bench.truth()
        stage.control.stop()

    ended = strings.run("discharge", (0.5, *[1] * 5), soc=soc, at={60: gone}, models=models, current_a=1, sample_s=5)
    assert ended.histories["A"].lowest_v > 0.8


@pytest.mark.parametrize("models", [(None, "keithley-2450"), ("bk-8600", None)])
def test_an_output_that_only_holds_its_cut_off_is_warned_of(strings, models):
    ended = strings.run("discharge", (1, 1), models=models, current_a=1, max_s=20, sample_s=5)
    assert any("not switch off" in event.message for event in ended.runs["A"].events if event.kind == "warning")
    assert ended.result("B", "capacity_ah") == pytest.approx(ended.histories["B"].discharged_ah, rel=0.02)


def test_with_the_pc_gone_no_cell_is_overcharged(strings):
    def gone(stage):
        stage.clock.wait(stage.clock.now() + 5 * 3600)
        stage.bench.truth()
        stage.control.stop()

    ended = strings.run("charge", [1] * 6, soc=(0.98, *[0.4] * 5), at={200: gone}, current_a=0.3, sample_s=5)
    assert ended.histories["A"].highest_v < 2.15 and ended.histories["A"].highest_soc < 1.02


def test_an_assembled_pack_ends_at_its_weakest_cell(strings):
    ended = strings.run("discharge", (1.0, 0.7, 0.9), options={"assembled": True}, **FULL)
    assert ended.asked == []
    assert [ended.result(name, "lower_bound") for name in "ABC"] == [True, False, True]
    assert [ended.result(name, "verdict") for name in "ABC"] == [None, "fail", None]
    pack, last_v = ended.result("A", "pack"), [run.log.voltage_v[-1] for run in ended.runs.values()]
    assert (pack["weakest_cell"], pack["imbalance_v"]) == ("B", pytest.approx(np.ptp(last_v)))
    assert any("weakest cell is B" in line for line in describe_run(ended.runs["C"]).lines)


def test_li_ion_cells_are_charged_in_series_only_with_their_own_protection(strings):
    with pytest.raises(InputError, match="protection circuit"):
        strings.run("charge", (1, 1), **LI_ION)
    ended = strings.run("charge", (1, 1), soc=(0.85, 0.95), options={"has_protection": True}, **LI_ION)
    assert [ended.result(name, "full") for name in "AB"] == [True, True]
    assert all(each.highest_v < 4.215 and each.highest_soc > 0.985 for each in ended.histories.values())


def test_each_cell_has_its_own_resistance(strings):
    ended = strings.run("resistance", (1, 1, 1), soc=(0.5, 0.05, 0.9), high_a=4)
    for name, soc in zip("ABC", (0.5, 0.05, 0.9), strict=True):
        alone = singly(strings, "resistance", 1, soc, high_a=4)
        assert ended.result(name, "resistance_ohm") == pytest.approx(alone.resistance_ohm, rel=0.01)


def test_a_dead_cell_fails_its_incoming_check_without_any_current(strings):
    ended = strings.run("incoming", (1, 1), soc=(-0.006, 0.5), high_a=2)
    assert [out for out, _, _ in ended.asked] == [("A",)]
    assert (ended.result("A", "verdict"), ended.histories["A"].discharged_ah) == ("fail", 0)
    assert ended.result("B", "resistance_ohm") > 0


def test_a_string_that_was_stored_in_format_2_resumes(strings, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[3] / "samples" / "v2" / "string", tmp_path / "moved")
    ended = strings.resume(next(folder.glob("*_B_*")))
    assert ended.status == "completed"
    assert [ended.result(name, "capacity_ah") for name in "AB"] == pytest.approx([120 / 3600] * 2, rel=0.01)


def test_a_worn_out_cell_leaves_a_life_test_and_the_others_go_on(strings):
    settings = {"discharge_a": 1, "charge_a": 0.5, "end_a": 0.25, "rest_s": 0, "sample_s": 290}
    ended = strings.run("life", (1, 0.6), cycles=2, stop_soh=0.7, **settings)
    assert [ended.result(name, "cycles_done") for name in "AB"] == [2, 1]


def test_a_monitor_draws_no_current(strings):
    ended = strings.run("monitor", (1, 1), soc=(0.5, 1.0), duration_s=600)
    assert [ended.result(name, "end_voltage_v") for name in "AB"] == pytest.approx([1.6, 1.859], abs=0.002)
    assert not any(each.discharged_ah or each.charged_ah for each in ended.histories.values())


def test_any_file_resumes_the_string_and_a_finished_cell_stays_finished(strings):
    shares = (0.6, 1.0, 0.8)
    first = strings.run("discharge", shares, at={18_000: command("stop")}, **FULL)
    assert [run.status for run in first.runs.values()] == ["completed", "stopped", "stopped"]
    second = strings.resume(first.runs["A"].path)
    assert [out for out, _, _ in second.asked] == [("C",)]
    for name, share in zip("BC", shares[1:], strict=True):
        alone_ah = singly(strings, "discharge", share, **FULL).capacity_ah
        assert second.result(name, "capacity_ah") == pytest.approx(alone_ah, rel=0.003)


@pytest.mark.parametrize(
    ("models", "test", "count", "limit"),
    [
        (("rigol-dl3000", "rigol-dp811"), "sorting", 9, "DP811A is rated for 20 V"),
        (("bk-8600", None), "discharge", 8, "8600 is rated for 150 W"),
        (("rigol-dl3000", None), "monitor", 20, "20 taps"),
        (("rigol-dl3000", None), "sof", 1, "too seldom"),
    ],
)
def test_a_channel_says_how_many_cells_it_takes(models, test, count, limit):
    channel = Channel("", *models, simulated=True, voltmeter="rigol-m300", taps=(*range(101, 121),))
    places = places_of_channel(build_plan(test, load_cell_type("zinc-silver-75ah")), channel)
    assert places.count == count and limit in places.limit


def test_requests_that_cannot_be_right_are_refused(strings, tmp_path):
    for options, cause in (
        ({"other_ids": ("B", " A")}, "A is given twice"),
        ({"other_ids": ("",)}, "no id"),
        ({"other_ids": (*"BCDEFGHI",)}, "8 cells at a time .* 8 taps"),
        ({"out": tmp_path / "run.h5"}, "Give a folder"),
    ):
        with pytest.raises(InputError, match=cause):
            check_request(strings.request("discharge", 2, options=options))
