"""Figures and verdicts on instruments that lag, flicker and err, against the emulator's truth or a closed form."""

from dataclasses import replace

import numpy as np
import pytest

from cellbench.procedures.results import read_result
from estimation.errors import InputError
from instruments.emulator.flaws import Deviation, Flaws, Lag
from support.running import command, fault, plain_type, procedure_file

LAGS = {
    "none": Flaws(),
    "voltage later": Flaws(Lag(1.2), Lag(0.3)),
    "current later": Flaws(Lag(0.1), Lag(1.2)),
    "both": Flaws(Lag(1.15), Lag(1.15)),
    "slow refresh": Flaws(Lag(0.0, 1.15), Lag(0.0, 1.15)),
    "mixed": Flaws(Lag(0.5, 0.5), Lag(0.2, 0.9)),
}
each_lag = pytest.mark.parametrize("flaws", LAGS.values(), ids=LAGS)
some_lags = pytest.mark.parametrize("flaws", [LAGS[name] for name in ("none", "both", "slow refresh")])
DISCHARGE = {"current_a": 1, "sample_s": 30}
SUPPLY = {"models": ("rigol-dl3000", "rigol-dp800", "keithley-dmm6500"), "four_wire": False}


_EXACT = {}


def exact(stage, procedure="discharge", **test):
    """The result on exact instruments, which many cases share."""
    key = repr((procedure, test))
    if key not in _EXACT:
        _EXACT[key] = stage.run(procedure, **test).run.result
    return _EXACT[key]


@pytest.fixture
def judged(stage):
    """A type of 0.5 Ah with these acceptance limits."""
    return lambda limits, **keys: plain_type(stage.folder, **keys, acceptance=f"{{{limits.replace(' = ', '=')}}}")


def inject(*arguments, **options):
    return lambda bench: bench.inject(*arguments, **options)


def kinds(ended):
    return [caveat["kind"] for caveat in ended.run.result["caveats"]]


def sleep(seconds):
    return lambda stage: stage.clock.__dict__.update(_now_s=stage.clock.now() + seconds)


@each_lag
def test_a_resistance_is_that_at_its_set_time_whatever_the_lag(stage, flaws):
    ohms, late = (exact(stage, "incoming", soc=0.6, high_s=seconds)["resistance_ohm"] for seconds in (1, 2.2))
    stage.flaws = {"load": flaws}
    ended = stage.run("incoming", soc=0.6)
    assert ended.run.result["resistance_ohm"] == pytest.approx(ohms, abs=0.5 * (late - ohms))
    assert kinds(ended) == []


@each_lag
def test_a_staircase_is_the_same_whatever_the_lag(stage, flaws):
    stairs = {"rest_s": 2, "start_a": 0.5, "step_a": 0.5, "dwell_s": 4, "cutoff_v": 3.3}
    power_w = exact(stage, "sof", **stairs)["max_power_w"]
    stage.flaws = {"load": flaws}
    result = stage.run("sof", **stairs).run.result
    assert result["max_power_w"] == pytest.approx(power_w, rel=0.015)
    assert (result["paused"], result["lower_bound"], result["caveats"]) == (False, False, [])


@some_lags
@pytest.mark.parametrize(("by_v", "count"), [(-0.8, 2), (-3.75, 1), (-3.75, 2), (1.0, 1)])
def test_odd_readings_end_no_step(stage, judged, flaws, by_v, count):
    clean = exact(stage, cutoff_v=3.0, **DISCHARGE)
    test = {"cell": judged("min_capacity_ah = 0.4"), "cutoff_v": 3.0, **DISCHARGE}
    stage.flaws = {"load": flaws}
    ended = stage.run(**test, at={600: lambda stage: stage.bench.inject("flicker", value=by_v, count=count)})
    assert (ended.run.status, ended.run.result["verdict"]) == ("completed", "pass")
    assert ended.run.result["capacity_ah"] == pytest.approx(clean["capacity_ah"], rel=0.005)
    assert ended.run.log.voltage_v.min() > 2.95


def test_two_odd_readings_at_the_start_do_not_refuse_the_run(stage):
    flicker = inject("flicker", value=-0.5, count=2)
    steps = procedure_file(
        stage.folder,
        {"kind": "discharge", "current_a": 1, "until_s": 5},
        {"kind": "charge", "current_a": 0.5, "until_s": 5},
    )
    assert stage.run(steps, soc=0.6, before=flicker).run.status == "completed"


@some_lags
@pytest.mark.parametrize("at_s", [12.9, 13.5, 14.1, 14.4, 14.7, 15.0])
def test_an_odd_reading_never_makes_a_wrong_resistance(stage, judged, flaws, at_s):
    ohms = exact(stage, "resistance", soc=0.6)["resistance_ohm"]
    stage.flaws = {"load": flaws}
    cell = judged(f"max_resistance_ohm = {1.15 * ohms}")
    result = stage.run("resistance", cell=cell, soc=0.6, before=inject("flicker", value=-0.3, at_s=at_s)).run.result
    assert result["verdict"] == "pass" or (result["verdict"] is None and result["caveats"])


@each_lag
def test_the_output_is_off_within_a_second_of_a_reading_that_stays_beyond_a_limit(stage, flaws):
    stage.flaws, times = {"load": flaws}, {}

    def watch(bench):
        device = bench.devices["load"]
        execute = device.execute

        def timed(line):
            reply = execute(line)
            if line.startswith(":MEAS:VOLT") and float(reply) > 4.3:
                times.setdefault("seen", stage.clock.now())
            if line.startswith(":INP OFF") and times:
                times.setdefault("off", stage.clock.now())
            return reply

        device.execute = timed

    ended = stage.run(current_a=1, sample_s=1, before=watch, at={10: fault("cell-voltage", value=0.6)})
    assert ended.run.status == "tripped"
    assert 0.5 < times["off"] - times["seen"] <= 1


@pytest.mark.parametrize("open_s", [0.3, 2.0])
def test_a_contact_that_opens_and_closes_again_costs_no_run(stage, judged, open_s):
    stage.flaws = {"load": LAGS["mixed"]}
    cell = judged("min_capacity_ah = 0.4")
    ended = stage.run(cell=cell, current_a=1, sample_s=1, before=inject("no-cell", at_s=599.9, for_s=open_s))
    assert (ended.run.status, ended.run.result["verdict"]) == ("completed", "pass")
    assert ended.run.result["capacity_ah"] == pytest.approx(ended.truth.discharged_ah, rel=0.003)


def test_a_load_that_cannot_draw_its_current_is_not_an_empty_cell(stage, judged):
    ended = stage.run(cell=judged("min_capacity_ah = 0.4"), current_a=5, before=inject("bad-contact", value=1.0))
    assert (ended.run.status, ended.run.result["verdict"]) == ("failed", None)
    assert "saturated" in ended.run.reason


def test_a_load_that_saturates_near_the_cut_off_still_fails_a_worn_cell(stage, judged):
    ended = stage.run(cell=judged("min_capacity_ah = 0.6"), before=inject("bad-contact", value=2.95), **DISCHARGE)
    assert (ended.run.status, ended.run.result["verdict"], kinds(ended)) == ("completed", "fail", ["load_limit"])


@pytest.mark.parametrize("board", ["protection-board", "latching-board"])
@pytest.mark.parametrize(("least_ah", "verdict"), [(0.4, "pass"), (0.6, None)])
def test_a_protected_cell_can_pass_and_never_fails(stage, judged, board, least_ah, verdict):
    ended = stage.run(cell=judged(f"min_capacity_ah = {least_ah}"), before=inject(board, value=2.7), **DISCHARGE)
    result = ended.run.result
    assert (ended.run.status, result["verdict"], result["lower_bound"]) == ("completed", verdict, True)
    assert result["capacity_ah"] == pytest.approx(ended.truth.discharged_ah, rel=0.005)
    assert kinds(ended) == ["protection_opened"]


def test_no_step_runs_while_the_protection_is_open(stage):
    latched = stage.run("sorting", sample_s=60, before=inject("latching-board", value=2.7))
    assert (latched.run.status, latched.truth.charged_ah) == ("failed", 0)
    recovers = stage.run("sorting", sample_s=60, before=inject("protection-board", value=2.7))
    assert (recovers.run.status, recovers.run.steps[-1].ending) == ("completed", "protection")


@pytest.mark.parametrize(("set_v", "read_v"), [(0.015, 0.008), (0.022, 0.012), (-0.022, -0.012), (-0.022, 0.012)])
def test_a_supply_within_its_data_sheet_charges_to_full_and_no_further(stage, set_v, read_v):
    stage.flaws = {"source": Flaws(Lag(0.5, 0.3), Lag(0.5, 0.3), Deviation(read_v), Deviation(0.009), Deviation(set_v))}
    ended = stage.run("charge", soc=0.8, sample_s=20, **SUPPLY)
    assert (ended.run.status, ended.run.result["full"]) == ("completed", True)
    assert ended.truth.highest_v < 4.215
    assert ended.truth.voltage_v < 4.203


def test_a_supply_far_outside_its_data_sheet_trips(stage):
    stage.flaws = {"source": Flaws(set_v=Deviation(0.2), read_v=Deviation(0.06))}
    ended = stage.run("charge", soc=0.99, sample_s=20, **SUPPLY)
    assert (ended.run.status, ended.truth.any_on) == ("tripped", False)


def test_a_constant_current_charge_ends_on_a_supply_that_is_low(stage):
    stage.flaws = {"source": Flaws(set_v=Deviation(-0.02))}
    ended = stage.run(
        procedure_file(stage.folder, {"kind": "charge", "current_a": 0.5}, sample_s=20), soc=0.7, **SUPPLY
    )
    assert (ended.run.status, ended.run.steps[0].ending) == ("completed", "voltage")


def test_what_a_load_shows_while_off_is_no_current(stage):
    stage.flaws = {"load": Flaws(off_a=0.025)}
    ended = stage.run("monitor", duration_s=600, sample_s=60)
    assert (ended.run.status, np.abs(ended.run.log.current_a).max()) == ("completed", 0)


def test_rare_samples_count_all_of_the_charge(stage):
    often, rarely = (stage.run("sorting", sample_s=seconds) for seconds in (60, 600))
    assert rarely.run.result["charge_ah"] == pytest.approx(rarely.truth.charged_ah, rel=0.002)
    for key in ("efficiency", "energy_wh"):
        assert rarely.run.result[key] == pytest.approx(often.run.result[key], rel=0.003)


def test_a_sleep_through_the_cut_off_gives_bounds_that_hold_the_truth(stage, judged):
    true_ah = stage.run(**DISCHARGE).run.result["capacity_ah"]
    ended = stage.run(cell=judged("min_capacity_ah = 0.4"), at={900: sleep(3600)}, **DISCHARGE)
    result = read_result(ended.run.result)
    low_ah, high_ah = result.caveats[0].figures["capacity_ah"]
    assert (ended.run.status, result.verdict, kinds(ended)) == ("completed", None, ["unmeasured"])
    assert result.capacity_ah + low_ah < true_ah < result.capacity_ah + high_ah


@pytest.mark.parametrize("procedure", ["capacity", "life"])
@pytest.mark.parametrize("window", [{"voltage_v": 4.0}, {"voltage_v": 4.14}, {"cutoff_v": 3.4}, {"cutoff_v": 3.02}])
def test_a_partial_window_fails_no_cell_that_a_whole_one_passes(stage, judged, procedure, window):
    test = {"procedure": procedure, "soc": 0.5, "sample_s": 60} | ({"cycles": 1} if procedure == "life" else {})
    cell = judged(f"min_capacity_ah = {0.995 * exact(stage, **test)['capacity_ah']}")
    ended = stage.run(cell=cell, **test, **window)
    assert (ended.run.result["verdict"], bool(kinds(ended))) == (None, True)


def test_leads_fail_no_cell(stage, judged):
    ohms = stage.run("resistance").run.result["resistance_ohm"]
    leads = {"four_wire": False, "before": inject("bad-contact", value=ohms)}
    for most, verdict in ((1.5, None), (2.5, "pass")):
        ended = stage.run("incoming", cell=judged(f"max_resistance_ohm = {most * ohms}"), **leads)
        assert (ended.run.result["verdict"], kinds(ended)) == (verdict, ["two_wire"])


@pytest.mark.parametrize(
    ("soc", "starts_full", "verdict"), [(0.93, False, None), (0.93, True, "fail"), (0.5, True, None)]
)
def test_a_cell_that_is_said_to_be_full_can_fail(stage, judged, soc, starts_full, verdict):
    ended = stage.run(cell=judged("min_capacity_ah = 0.46"), soc=soc, starts_full=starts_full, **DISCHARGE)
    assert (ended.run.result["verdict"], kinds(ended)) == (verdict, [] if verdict else ["not_full"])


def test_a_deeply_discharged_cell_fails_the_incoming_check_with_no_current(stage):
    ended = stage.run("incoming", soc=0.5, before=inject("cell-voltage", value=-2.7))
    assert (ended.run.status, ended.run.result["verdict"], ended.truth.discharged_ah) == ("completed", "fail", 0)
    with pytest.raises(InputError, match="check the leads"):
        stage.run("incoming", before=inject("no-cell"))


def test_a_test_that_could_not_start_does_not_call_the_cell_empty(stage):
    ended = stage.run(at={0: command("stop")}, **DISCHARGE)
    assert "cut-off" not in " ".join(read_result(ended.run.result).summary()[1])


def test_a_stopped_run_resumes_and_a_tripped_one_only_when_confirmed(stage, judged):
    stopped = stage.run(cell=judged("min_capacity_ah = 0.4"), at={500: command("stop")}, **DISCHARGE)
    tripped = stage.resume(stopped.run.path, at={300: fault("hot")})
    with pytest.raises(InputError, match=r"80\.0 °C.*--confirm-trip"):
        stage.resume(stopped.run.path)
    ended = stage.resume(stopped.run.path, confirm_trip=True)
    assert [each.run.status for each in (stopped, tripped, ended)] == ["stopped", "tripped", "completed"]
    whole = stage.run(**DISCHARGE).run.result
    assert ended.run.result["capacity_ah"] == pytest.approx(whole["capacity_ah"], rel=0.005)
    assert ended.run.result["verdict"] == "pass"


def test_a_mistyped_voltage_or_a_frozen_cell_is_not_charged(stage):
    with pytest.raises(InputError, match=r"5\.2 V"):
        stage.run("charge", cell=plain_type(stage.folder, max_voltage_v=5.2))
    with pytest.raises(InputError, match="for charging"):
        stage.run("sorting", before=inject("hot", value=-19))
    assert stage.run(before=inject("hot", value=-19), **DISCHARGE).run.status == "completed"


def test_a_charge_waits_for_a_warm_cell_to_cool(stage):
    ended = stage.run("sorting", soc=0.3, rest_s=0, sample_s=60, before=inject("hot", value=50, at_s=60, for_s=3600))
    assert (ended.run.status, "waits for the temperature" in ended.events("warning")[0]) == ("completed", True)
    assert ended.truth.hottest_charge_c < 45


NIMH = {"chemistry": '"nimh"', "capacity_ah": 2, "min_voltage_v": 1, "max_voltage_v": 1.65, "max_charge_a": 2}


@pytest.mark.parametrize(
    ("thermometer", "current_a", "soc", "endings"),
    [
        (None, 2, 0.7, ["voltage_drop"]),
        (None, 1, 1.0, ["voltage_drop"]),
        ("keithley-dmm6500", 2, 0.1, ["temperature_rise", "voltage_drop"]),
        (None, 0.2, 0.1, ["charge_limit", "voltage_drop"]),
    ],
)
def test_a_nickel_charge_ends_at_full(stage, thermometer, current_a, soc, endings):
    stage.flaws = {"source": replace(LAGS["mixed"], read_v=Deviation(0.005))}
    test = {
        "cell": plain_type(stage.folder, **NIMH),
        "soc": soc,
        "current_a": current_a,
        "four_wire": False,
        "sample_s": 30,
    }
    flicker = inject("flicker", "source", 0.012, at_s=200)
    ended = stage.run("charge", models=(None, "rigol-dp800", thermometer), before=flicker, **test)
    assert (ended.run.result["ended_by"] in endings, ended.run.result["full"]) == (True, True)
    assert ended.truth.soc > 0.95
    assert ended.truth.charged_ah < 2 * (1.25 - soc if current_a > 0.4 else 1.401)
    timer_s = int(next(text for text in ended.events("protection") if " s on" in text).split()[-3])
    assert timer_s * current_a / 3600 < 2 * 1.5


def test_a_nickel_charge_without_a_timer_and_an_unknown_chemistry_are_warned_of(stage):
    ended = stage.run("charge", cell=plain_type(stage.folder, **NIMH), max_s=10)
    assert any("Nothing ends this nickel charge" in text for text in ended.events("warning"))


@pytest.mark.parametrize(("ohms", "at_s"), [(1.45, 0), (1.1, 300)])
def test_a_bad_contact_inside_a_two_wire_measurement_fails_no_cell(stage, judged, ohms, at_s):
    contact = inject("bad-contact", value=ohms, at_s=at_s)
    ended = stage.run(cell=judged("min_capacity_ah = 0.4"), four_wire=False, before=contact, current_a=1, sample_s=5)
    assert (ended.run.result["capacity_ah"] < 0.1, ended.run.result["verdict"]) == (True, None)


def test_a_cut_off_between_two_plateaus_bounds_nothing(stage):
    leads = {"four_wire": False, "before": inject("bad-contact", value=0.015)}
    result = stage.run(cell="zinc-silver-75ah", current_a=27, starts_full=True, sample_s=30, **leads).run.result
    assert (result["capacity_ah"] < 20, result["verdict"]) == (True, None)


@pytest.mark.parametrize("models", [("rigol-dl3000",), (None, "keithley-2460")])
def test_a_night_of_sleep_fails_no_zinc_silver_cell(stage, models):
    test = {"cell": "zinc-silver-75ah", "current_a": 7, "starts_full": True, "sample_s": 600}
    ended = stage.run(models=models, at={20_000: sleep(28_800)}, **test)
    assert (ended.run.status, ended.run.result["verdict"], kinds(ended)) == ("completed", None, ["unmeasured"])


def test_a_load_that_was_switched_off_in_a_stall_has_not_emptied_the_cell(stage):
    def stall(stage):
        stage.bench.inject("panel-off")
        sleep(10)(stage)

    assert stage.run(cell=plain_type(stage.folder, **NIMH), at={900: stall}, **DISCHARGE).run.status == "failed"


def test_a_charge_that_a_bad_contact_ends_is_not_full(stage, judged):
    contact = inject("bad-contact", "source", 20, at_s=300)
    test = {"cell": judged("min_capacity_ah = 0.4"), "soc": 0.3, "four_wire": False, "sample_s": 120}
    ended = stage.run("capacity", before=contact, **test)
    assert (ended.run.result["verdict"], kinds(ended)[0]) == (None, "not_full")


def test_a_cell_that_was_used_during_its_rest_gets_no_verdict(stage, judged):
    stopped = stage.run("capacity", cell=judged("min_capacity_ah = 0.4"), sample_s=120, at={1500: command("stop")})
    assert "So far" in read_result(stopped.run.result).summary()[1][0]
    ended = stage.resume(stopped.run.path, before=lambda bench: bench.cell.advance(-0.5, 1500))
    assert (ended.run.result["verdict"], "other_cell" in kinds(ended)) == (None, True)


def test_a_cycle_that_was_not_whole_is_no_fade_and_no_end_of_life(stage):
    ended = stage.run("life", cycles=2, soc=0.3, sample_s=120, at={100: command("skip")})
    result = ended.run.result
    assert (result["partial_cycles"], result["fade"], result["end_of_life_cycle"]) == ([1], 0, None)


def test_a_current_too_small_for_the_load_is_warned_of_and_bounded(stage):
    stage.untidy = True
    ended = stage.run(cell=plain_type(stage.folder, capacity_ah=0.02), current_a=0.02, sample_s=120)
    result = read_result(ended.run.result)
    assert "coarse" in ended.events("warning")[-1]
    assert kinds(ended) == ["current_accuracy"]
    assert ended.truth.discharged_ah == pytest.approx(
        result.capacity_ah + result.caveats[0].figures["capacity_ah"][0], rel=0.05
    )


def test_a_map_without_sense_leads_says_that_its_powers_are_low(stage):
    test = {"charge_first": False, "soc_step": 0.5, "end_a": 1, "rest_s": 60, "sample_s": 60, "four_wire": False}
    caveats = stage.run("sof-map", **test).run.result["caveats"]
    assert [0.0, None] in [each["figures"].get("max_power_w") for each in caveats if each["kind"] == "two_wire"]
