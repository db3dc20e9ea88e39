"""Strings on benches with thin leads, slow scanners and one output, and with cells that fail."""

import shutil

import pytest

from cellbench.procedures.results import describe_run
from cellbench.runner.channel_instruments import ChannelInstruments
from cellbench.storage.bench_setup import Channel
from cellbench.storage.run_writer import RunWriter
from cellbench.storage.runs import read_run_info
from estimation.log import NET_CHARGE
from support.running import command, fault, procedure_file


def thin_leads(role, ohm):
    return lambda bench: bench.inject("bad-contact", role, ohm)


@pytest.mark.parametrize(("ohm", "saturates"), [(0.18, False), (0.22, True)])
def test_the_drop_in_the_leads_does_not_end_the_last_cell_early(strings, ohm, saturates):
    current_a = 4.6 if saturates else 4
    ended = strings.run("discharge", (1, 1), soc=(0.1, 0.2), before=thin_leads("load", ohm), current_a=current_a)
    assert len(ended.asked) == 1 and ended.histories["B"].lowest_v == pytest.approx(1.0, abs=0.02)
    assert any(event.kind == "load_limit" for event in ended.runs["B"].events) == saturates


def test_the_drop_in_the_leads_only_slows_a_charge(strings):
    ended = strings.run("charge", (1, 1), soc=0.9, before=thin_leads("source", 0.24), current_a=1, max_s=400)
    assert ended.asked == [] and ended.histories["A"].charged_ah > 0.04
    assert ended.result("A", "capacity_ah") == pytest.approx(ended.histories["A"].charged_ah, rel=0.01)


@pytest.mark.parametrize("source", ["rigol-dp811", "keithley-2460"])
def test_a_source_alone_goes_on_after_a_rewiring_and_a_lost_scanner(strings, source):
    steps = procedure_file(strings.stage.folder, {"kind": "charge", "current_a": 0.5, "until_v": 1.8, "until_s": 20})
    at = {135: fault("drop-link", "voltmeter")}
    ended = strings.run(steps, (1, 1), soc=(0.95, 0.3), models=(None, source), at=at, options={"settings": {}})
    assert any("out of reach" in event.message for event in ended.runs["B"].events)
    assert (ended.status, [out for out, _, _ in ended.asked]) == ("completed", [("A",)])
    assert ended.histories["B"].charged_ah == pytest.approx(0.5 * 20 / 3600, rel=0.2)


def test_a_cell_that_gets_too_hot_in_a_charge_trips_the_string(strings):
    models = ("rigol-dl3000", "rigol-dp811", "keithley-dmm6500")
    channel = Channel("", *models, simulated=True, voltmeter="keysight-34972a", taps=(101, 102))
    at = {20: lambda stage: stage.bench.inject("hot", value=80, for_s=30), 100: command("stop")}
    ended = strings.run("charge", (1, 1), soc=0.5, options={"channel": channel}, at=at, current_a=1, sample_s=1)
    assert ended.status == "tripped" and "80.0 °C" in ended.runs["A"].reason
    assert ended.histories["A"].charged_ah < 21 / 3600


@pytest.fixture
def slow_scanner(strings, monkeypatch):
    read_taps = ChannelInstruments.read_taps

    def taking(tap_s):
        def slowly(instruments, taps=()):
            volts = read_taps(instruments, taps)
            if clock := strings.stage.clock:
                clock.wait(clock.now() + tap_s * len(taps))
            return volts

        monkeypatch.setattr(ChannelInstruments, "read_taps", slowly)

    return taking


def test_a_slow_scanner_is_not_a_stalled_pc(strings, slow_scanner):
    slow_scanner(0.6)
    ended = strings.run("resistance", (1, 1), soc=0.5, high_a=4)
    assert not ended.result("A", "caveats") and ended.result("A", "resistance_ohm") == pytest.approx(0.02, rel=0.05)


def test_an_assembled_pack_resumes_as_one_after_a_cell_left_its_repeat(strings):
    down = {"kind": "discharge", "current_a": 4, "until_v": 1.4, "leave": True}
    steps = [down, {"kind": "rest", "until_s": 5}, {"kind": "repeat", "from_step": 1, "times": 2}]
    steps = procedure_file(strings.stage.folder, *steps, {"kind": "rest", "until_s": 2000}, sample_s=50)
    options = {"assembled": True, "settings": {}}
    first = strings.run(steps, (1, 1), soc=(0.5, 0.05), at={1000: command("stop")}, options=options)
    second = strings.resume(first.runs["A"].path)
    assert (second.status, second.asked) == ("completed", [])
    assert [[step.kind for step in run.steps] for run in second.runs.values()] == [["current", "rest"]] * 2


def test_skip_in_a_wait_skips_the_step(strings):
    strings.operator = lambda _: strings.stage.control.commands.append("skip")
    ended = strings.run("discharge", (1, 1), soc=(0.05, 0.5), current_a=4)
    assert [run.steps[-1].ending for run in ended.runs.values()] == ["voltage", "skipped"]


def test_a_failed_cell_can_be_left_out_and_stays_out_after_a_kill(strings, monkeypatch, tmp_path):
    writers, create = [], RunWriter.create
    monkeypatch.setattr(RunWriter, "create", lambda *given: writers.append(create(*given)) or writers[-1])

    def operator(request):
        if request == 1:
            strings.stage.control.commands.append("skip")
        else:
            for writer in writers:
                writer.flush()
            shutil.copytree(tmp_path / "runs", tmp_path / "killed", ignore=shutil.ignore_patterns("*.lock"))

    strings.operator, settings = operator, {"current_a": 1, "max_s": 20, "sample_s": 1}
    at = {10: fault("loose-tap", "voltmeter", 2)}
    ended = strings.run("discharge", (1, 1), at=at, options={"out": tmp_path / "runs"}, **settings)
    assert "Skip ends the test for B" in ended.asked[0][2] and ended.asked[1][0] == ("B",)
    assert [run.status for run in ended.runs.values()] == ["completed", "tripped"]
    strings.operator, failed = None, tmp_path / "killed" / ended.runs["B"].path.name
    assert list(strings.resume(failed).runs) == ["A"]
    assert read_run_info(failed).status == "tripped"


def test_a_cell_that_finished_before_an_interruption_still_measures_the_others_recovery(strings):
    def operator(_):
        stage = strings.stage
        stage.clock.wait(stage.clock.now() + 3600)
        stage.cue({stage.clock.now() + 60: command("stop")}, None)

    strings.operator = operator
    first = strings.run("discharge", (0.98, 1.0), current_a=2, starts_full="on", sample_s=90)
    assert [run.status for run in first.runs.values()] == ["completed", "stopped"]
    assert strings.resume(first.runs["B"].path).result("B", "recovered_ah") > 0.02


def test_an_end_is_confirmed_within_a_second_though_a_sweep_takes_longer(strings, slow_scanner):
    slow_scanner(0.15)
    options, alone = {"assembled": True}, strings.cell(0.1, 0.06)
    ended = strings.run("discharge", (0.1, *[1] * 7), soc=(0.06, *[0.5] * 7), options=options, current_a=4)
    alone.advance(-4, 3600 * ended.histories["A"].discharged_ah / 4 - 1.0)
    assert ended.result("A", "ended_by") == "voltage" and alone.voltage_v(-4) > 1.0


def test_a_slow_sweep_does_not_delay_the_end_of_a_time(strings, slow_scanner):
    slow_scanner(0.15)
    ended = strings.run("discharge", [1] * 8, soc=0.5, current_a=4, max_s=4.2)
    assert 3600 * ended.result("A", "capacity_ah") / 4 == pytest.approx(4.2, abs=0.4)


@pytest.mark.parametrize("socs", [(1.003, 0.7), (0.99, 0.805)])
def test_a_charge_takes_no_cell_past_its_voltage(strings, slow_scanner, socs):
    slow_scanner(0.1)
    ended = strings.run("charge", (1, 0.7), soc=socs, at={150: command("stop")}, current_a=1, end_a=0.8)
    assert ended.histories["A"].charged_ah > 0 and ended.runs["A"].status != "tripped"
    assert 2.04 < max(each.highest_v for each in ended.histories.values()) < 2.055


def test_a_cut_off_that_only_holds_follows_the_string_closely(strings):
    cut_off_v = []
    at = {20: lambda stage: cut_off_v.append(stage.bench.devices["load"].von_v)}
    ended = strings.run(
        "discharge", (1, 1), soc=0.5, at=at, models=("bk-8600", None), current_a=1, max_s=30, sample_s=1
    )
    assert 0 < sum(run.log.voltage_v[-1] for run in ended.runs.values()) - cut_off_v[0] < 0.25


def test_an_assembled_pack_takes_a_share_of_its_own_capacity(strings):
    steps = procedure_file(
        strings.stage.folder,
        {"kind": "charge", "current_a": 1, "until_v": 2.0},
        {"kind": "discharge", "current_a": 4, "until_v": 1.0},
        {"kind": "charge", "current_a": 1, "until_share": 0.1},
        sample_s=60,
    )
    ended = strings.run(steps, (1, 0.1), soc=(0.97, 0.6), options={"assembled": True, "settings": {}})
    assert ended.status == "completed"
    for run in ended.runs.values():
        net_ah = [run.log.extra[NET_CHARGE][run.log.step == step][-1] for step in range(3)]
        assert net_ah[2] - net_ah[1] == pytest.approx(0.1 * (net_ah[0] - net_ah[1]), rel=0.05)


def test_the_stronger_cells_of_an_assembled_pack_get_lower_bounds_in_a_life_test(strings):
    settings = {"cycles": 1, "discharge_a": 4, "charge_a": 1, "end_a": 0.5, "rest_s": 0}
    ended = strings.run("life", (1, 0.1), soc=(0.6, 0.97), options={"assembled": True}, **settings)
    assert [ended.result(name, "lower_bound") for name in "AB"] == [True, False]
    assert ended.result("A", "capacity_ah") == pytest.approx(ended.histories["A"].discharged_ah, rel=0.01)
    assert describe_run(ended.runs["A"]).headline.startswith("At least")
