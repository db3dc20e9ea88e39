"""Each fault is injected into the emulator, and judged by the emulator's own state."""

import errno

import numpy as np
import pytest

from cellbench.analysis.live_estimates import LiveEstimator
from cellbench.procedures.plan import Plan
from cellbench.procedures.steps import Step, Until
from cellbench.runner import request_check
from cellbench.storage import run_writer
from cellbench.storage.journal import journal_path
from support.running import command, fault, off_at_the_panel, procedure_file

DISCHARGE = {"procedure": "discharge", "current_a": 1, "max_s": 30, "sample_s": 1}
CHARGE = {"procedure": "charge", "current_a": 0.5, "max_s": 30, "sample_s": 1}
LOADS = ["rigol-dl3000", "siglent-sdl1000x", "bk-8600"]
SOURCES = ["keithley-2400", "keithley-2460", "keysight-b2900", "rigol-dp800"]


@pytest.mark.parametrize(
    ("test", "trouble", "status", "words", "within_s"),
    [
        (DISCHARGE, fault("hot", value=75), "tripped", "75.0 °C", 1),
        (DISCHARGE, fault("cell-voltage", value=-1.75), "tripped", "below the type's limit", 1),
        (DISCHARGE, fault("cell-voltage", value=0.6), "tripped", "above the type's limit", 1),
        (CHARGE, fault("runaway", "source", 3), "tripped", "charge current reached 1.5 A", 1),
        (CHARGE, fault("runaway", "source", 1.5), "failed", "0.75 A where 0.5 A", 3),
        (DISCHARGE, fault("lead-off"), "failed", "lead has come off", 1),
        (CHARGE, fault("lead-off", "source"), "failed", "lead has come off", 6),
        (DISCHARGE, fault("no-cell"), "failed", "no cell", 1),
        (DISCHARGE, fault("bad-contact", value=8), "failed", "saturated", 3),
        (DISCHARGE, fault("trip"), "failed", "switched itself off", 1),
        (DISCHARGE, fault("panel-off"), "failed", "is off", 1),
        (CHARGE, fault("panel-off", "source"), "failed", "is off", 1),
        (DISCHARGE, fault("panel-level"), "failed", "level of the Rigol DL3031A was changed", 1),
        (CHARGE, fault("panel-level", "source"), "failed", "was changed", 1),
        (DISCHARGE, fault("power-cycle"), "failed", "not as it was left", 1),
        (DISCHARGE, fault("power-cycle", "thermometer"), "failed", "not as it was left", 1),
        (DISCHARGE, fault("overflow", value=50), "failed", "overflow", 1),
    ],
)
def test_a_fault_ends_the_run_with_the_outputs_off(stage, test, trouble, status, words, within_s):
    ended = stage.run(**test, at={10: trouble})
    assert (ended.run.status, ended.truth.any_on, ended.truth.ever_both_on) == (status, False, False)
    assert words in ended.run.reason
    assert ended.run.reason.endswith("The outputs are off.")
    assert 10 <= ended.run.duration_s <= 10 + within_s
    assert ended.run.result["verdict"] is None


@pytest.mark.parametrize("untidy", [False, True])
@pytest.mark.parametrize(("after_s", "most_on_s"), [(0.0, 2.5), (1.0, 1.5), (3.0, 3.5)])
def test_a_load_switched_off_at_its_panel_just_after_the_start_does_not_run_on(stage, untidy, after_s, most_on_s):
    stage.untidy = untidy
    ended = stage.run(**DISCHARGE, before=off_at_the_panel(stage, after_s))
    assert (ended.run.status, ended.truth.any_on) == ("failed", False) and "is off" in ended.run.reason
    assert ended.truth.discharged_ah * 3600 <= most_on_s


def test_the_reading_that_tripped_is_recorded(stage):
    ended = stage.run(**DISCHARGE, at={10: fault("hot", value=75)})
    assert ended.run.log.temperature_c[-1] == pytest.approx(75, abs=0.2)
    assert ended.events("trip") == [ended.run.reason]


def test_an_idle_output_switched_on_at_its_panel_is_noticed(stage):
    ended = stage.run(**DISCHARGE | {"max_s": 200}, at={10: fault("panel-on", "source")})
    assert (ended.run.status, ended.truth.any_on) == ("failed", False)
    assert "Keithley 2460 was switched on" in ended.run.reason


@pytest.mark.parametrize(
    ("trouble", "event"),
    [
        (fault("garbled"), "gap"),
        (fault("drop-link"), "gap"),
        (fault("drop-link", "thermometer"), "gap"),
        (fault("unplugged", seconds=0.3), "gap"),
        (fault("late-reply", value=0.8), "gap"),
        (fault("split-reply", value=0.8), "gap"),
        (fault("overflow"), "warning"),
    ],
)
def test_a_passing_fault_is_recorded_and_changes_no_reading(stage, trouble, event):
    stage.short_time_out()
    ended = stage.run(**DISCHARGE, at={10: trouble})
    log = ended.run.log
    assert (ended.run.status, ended.truth.any_on) == ("completed", False)
    assert ended.events(event)
    assert log.time_s.tolist() == list(range(31))
    assert log.current_a[1:] == pytest.approx(-1, abs=0.01)
    assert np.abs(np.diff(log.voltage_v[5:])).max() < 0.02


def test_a_link_lost_while_a_level_is_being_set_loses_nothing(stage):
    def cut_at_the_next_level(stage):
        device = stage.bench.devices["load"]
        execute = device.execute

        def once(line):
            if line.startswith(":BATT:LEV:IMM?"):
                device.execute = execute
                return "?!"
            return execute(line)

        device.execute = once

    steps = [{"kind": "discharge", "current_a": amps, "until_s": 5} for amps in (1, 2)]
    ended = stage.run(procedure_file(stage.folder, *steps), at={3: cut_at_the_next_level})
    assert (ended.run.status, len(ended.events("gap"))) == ("completed", 1)
    assert ended.run.log.current_a[6:] == pytest.approx(-2, abs=0.01)


def test_an_instrument_that_obeys_but_is_mute_is_switched_off_and_the_doubt_is_said(stage):
    stage.impatient()
    stage.short_time_out()
    ended = stage.run(**DISCHARGE, at={10: fault("mute")})
    assert (ended.run.status, ended.truth.any_on, ended.outcome.outputs_off) == ("failed", False, False)
    assert "did not confirm switching off" in ended.run.reason


@pytest.mark.parametrize(("name", "words"), [("unplugged", "did not come back"), ("swapped", "no longer the")])
def test_a_link_that_stays_lost_is_said_loudly(stage, name, words):
    stage.impatient()
    ended = stage.run(**DISCHARGE, at={10: fault(name)})
    assert (ended.run.status, ended.outcome.outputs_off) == ("failed", False)
    assert words in ended.run.reason
    assert "CURRENT MAY STILL BE FLOWING: the Rigol DL3031A" in ended.run.reason


def test_a_run_whose_load_stays_on_is_not_called_completed(stage):
    stage.impatient()
    ended = stage.run(**DISCHARGE, at={10: fault("stuck-on")})
    assert (ended.run.status, ended.truth.load_on, ended.outcome.outputs_off) == ("failed", True, False)


def test_the_source_never_starts_while_the_load_will_not_stop(stage):
    stage.impatient()
    steps = [{"kind": kind, "current_a": 0.5, "until_s": 5} for kind in ("discharge", "charge")]
    ended = stage.run(procedure_file(stage.folder, *steps), soc=0.5, at={3: fault("stuck-on")})
    assert (ended.run.status, ended.truth.source_on, ended.truth.ever_both_on) == ("failed", False, False)


def test_a_lost_thermometer_stops_the_load(stage):
    stage.impatient()
    ended = stage.run(**DISCHARGE, at={10: fault("unplugged", "thermometer")})
    assert (ended.run.status, ended.truth.any_on, ended.outcome.outputs_off) == ("failed", False, True)
    assert "DMM6500" in ended.run.reason


def test_the_voltage_is_watched_while_the_thermometer_is_out_of_reach(stage):
    def both(stage):
        stage.bench.inject("unplugged", "thermometer")
        stage.bench.inject("cell-voltage", value=0.6)

    ended = stage.run(**DISCHARGE, at={10: both})
    assert (ended.run.status, ended.truth.any_on) == ("tripped", False)


def test_a_run_that_could_not_be_saved_is_not_called_safe(stage, monkeypatch):
    def gone(path):
        journal_path(path).unlink()
        raise OSError(errno.ENODEV, "No such device")

    monkeypatch.setattr(run_writer, "build_run_file", gone)
    outcome = stage.run(**DISCHARGE).outcome
    assert (outcome.status, "could not be saved" in outcome.reason, "safe" in outcome.reason) == ("failed", True, False)


def test_a_sleep_of_the_pc_is_recorded_as_a_gap(stage):
    ended = stage.run(**DISCHARGE | {"max_s": 200}, at={10: lambda stage: stage.clock.__dict__.update(_now_s=100.0)})
    assert ended.run.status == "completed"
    assert "No reading was taken for 90 s" in ended.events("gap")[0]
    assert np.diff(ended.run.log.time_s).max() == 90
    assert ended.run.result["capacity_ah"] == pytest.approx(200 / 3600, rel=0.01)


def test_a_full_disk_stops_the_test_safely(stage, monkeypatch):
    def fill(stage):
        def full(descriptor):
            raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(run_writer.os, "fsync", full)
        stage.clock.speed = 100

    ended = stage.run(**DISCHARGE | {"max_s": 86400, "current_a": 0.05}, at={10: fill})
    assert (ended.run.status, ended.truth.any_on) == ("failed", False)
    assert "No space left" in ended.run.reason
    assert ended.run.rows > 10


@pytest.mark.parametrize("misdeed", ["raises", "diverges"])
def test_a_failing_estimator_is_switched_off_and_the_test_goes_on(stage, monkeypatch, misdeed):
    def update(self, time_s, *_):
        return {"soc": 0.5 if time_s < 10 else 1 / 0 if misdeed == "raises" else 1e9}

    monkeypatch.setattr(LiveEstimator, "update", update)
    stage.estimating = True
    ended = stage.run(**DISCHARGE)
    assert (ended.run.status, ended.run.rows) == ("completed", 31)
    assert [text[:36] for text in ended.events("warning")] == ["The live estimates were switched off"]
    assert np.isnan(ended.run.estimates["soc"]).tolist() == [False] * 10 + [True] * 21


def test_a_failing_analysis_loses_no_data(stage, monkeypatch):
    monkeypatch.setattr("cellbench.runner.cell_run.analyse_file", lambda *_: 1 / 0)
    ended = stage.run(**DISCHARGE)
    assert (ended.run.status, ended.run.rows) == ("completed", 31)
    assert "has no result" in ended.events("warning")[0]


def test_an_unexpected_error_switches_off_and_is_logged(stage, home):
    ended = stage.run(**DISCHARGE, at={10: lambda _: 1 / 0})
    assert (ended.run.status, ended.truth.any_on) == ("failed", False)
    assert "ZeroDivisionError" in (home / "errors.log").read_text(encoding="utf-8")


@pytest.mark.parametrize("load", LOADS)
def test_a_cut_off_at_the_types_limit_is_no_trip_even_with_rare_samples(stage, load):
    ended = stage.run(models=(load,), soc=0.2, current_a=1, sample_s=600)
    assert (ended.run.status, ended.run.steps[0].ending, ended.truth.any_on) == ("completed", "voltage", False)
    assert 2.45 < ended.run.log.voltage_v[-1] <= 2.5


@pytest.mark.parametrize("load", LOADS)
def test_a_stair_that_jumps_past_the_loads_own_cut_off_ends_the_staircase(stage, load):
    stairs = {"rest_s": 0, "start_a": 1, "step_a": 4, "end_a": 5, "dwell_s": 3, "cutoff_v": 2.5}
    ended = stage.run("sof", models=(load,), soc=0.3, **stairs)
    assert (ended.run.status, ended.truth.any_on) == ("completed", False)
    assert (ended.run.result["max_current_a"], ended.run.result["lower_bound"]) == (pytest.approx(1, abs=0.01), False)


def test_a_saturated_load_makes_the_staircase_a_lower_bound(stage):
    stairs = {"rest_s": 0, "start_a": 0.5, "step_a": 0.5, "dwell_s": 1, "cutoff_v": 2.6}
    ended = stage.run("sof", before=lambda bench: bench.inject("bad-contact", value=2.0), **stairs)
    assert (ended.run.status, ended.run.result["lower_bound"]) == ("completed", True)
    assert ended.run.result["max_current_a"] == pytest.approx(1.5, abs=0.02)


def test_a_staircase_ends_at_a_source_meters_rating(stage):
    ended = stage.run("sof", models=(None, "keithley-2450"), rest_s=0, start_a=0.5, step_a=0.5, dwell_s=1)
    assert (ended.run.status, ended.run.result["lower_bound"]) == ("completed", True)
    assert ended.run.result["max_current_a"] == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize(("amps", "soc", "words"), [(-1, 0.1, "fell to 2.4"), (1, 0.8, "rose to 4.2")])
def test_a_step_with_no_voltage_end_trips_at_the_types_limit(stage, monkeypatch, amps, soc, words):
    blind = (Step("current", Until(time_s=900), amps),)
    monkeypatch.setattr(
        request_check, "build_plan", lambda _, cell, __: Plan("custom", "", cell, {"sample_s": 5}, blind)
    )
    ended = stage.run(soc=soc)
    assert (ended.run.status, ended.truth.any_on) == ("tripped", False)
    assert words in ended.run.reason


def test_more_charge_than_such_a_cell_can_hold_trips(stage):
    def never_empty(bench):
        bench.cell.advance = lambda *_: None

    steps = [{"kind": "discharge", "current_a": 1, "until_s": 1000}, {"kind": "rest", "until_s": 100}] * 4
    ended = stage.run(procedure_file(stage.folder, *steps, sample_s=50), before=never_empty)
    assert (ended.run.status, ended.truth.any_on) == ("tripped", False)
    assert -ended.run.log.net_charge_ah()[-1] == pytest.approx(0.75, abs=0.015)


def test_a_charge_that_never_tapers_trips_on_time(stage, monkeypatch):
    def leaky(bench):
        bench.cell.advance = lambda *_: None

    steps = {"kind": "cccv", "current_a": 1, "voltage_v": 4.2, "until_a": 0.001}
    monkeypatch.setattr(Plan, "max_step_s", lambda *_: 900)
    ended = stage.run(procedure_file(stage.folder, steps, sample_s=60), soc=1.0, before=leaky)
    assert (ended.run.status, ended.truth.any_on) == ("tripped", False)
    assert "time limit of 15 min" in ended.run.reason
    assert 900 < ended.run.duration_s <= 960


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_charges_to_full(stage, source):
    ended = stage.run("charge", models=(None, source), four_wire=False, soc=0.9, end_a=0.05, sample_s=20)
    assert (ended.run.status, ended.run.steps[0].ending, ended.truth.any_on) == ("completed", "current", False)
    assert ended.run.log.voltage_v.max() < 4.21
    assert ended.truth.soc > 0.97


def test_stop_switches_off_and_keeps_the_data(stage):
    ended = stage.run(**DISCHARGE, at={10: command("stop")})
    assert (ended.run.status, ended.truth.any_on, ended.run.rows) == ("stopped", False, 11)
