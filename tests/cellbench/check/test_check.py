from dataclasses import replace

import pytest

from benchmarks.check_staging import Staging, check, staged
from cellbench.check import session
from cellbench.check.request import CheckRequest
from cellbench.control import commands, connect, locks
from cellbench.control.request import RunRequest
from cellbench.runner import channel_session
from cellbench.runner import session as run_session
from cellbench.runner.sampler import RunControl
from cellbench.runner.simulated_cell import cell_of_type
from cellbench.storage.bench_setup import Channel, save_channels
from cellbench.storage.calibrations import Calibration, Unit, VoltageOffset, find_calibration, save_calibration
from cellbench.storage.cell_types import load_cell_type
from cellbench.storage.check_reports import last_report, transcript_path
from cellbench.storage.paths import checks_dir, instruments_dir
from estimation.errors import InputError
from instruments.emulator.bench import EmulatedBench
from instruments.emulator.cell import ideal_source
from instruments.emulator.flaws import Deviation, Flaws, Lag
from support import acme
from support.running import plain_type, procedure_file, start_cli, until

LOAD = Channel("Bay", "rigol-dl3000", simulated=True)
ZINC = "zinc-silver-75ah"


def lines(report, kind):
    return [(line.role, line.outcome) for line in report.lines if line.kind == kind]


def test_it_measures_lags_offsets_and_leads_on_a_worn_zinc_silver_cell():
    flaws = Flaws(Lag(0.6, 0.3), Lag(0.2, 0.2), Deviation(0.004), Deviation(0.025), off_a=0.025)
    cell = cell_of_type(load_cell_type(ZINC), 0.5, soh=0.75)
    staging = Staging({"untidy": False, "flaws": {"load": flaws}, "lead_ohm": 0.012})
    channel = replace(LOAD, source="rigol-dp811", four_wire=True)
    report, truth = check(channel, staging, cell_type=ZINC, cell=cell, voltmeter="keysight-34461a")
    found = report.load
    assert report.passed and not report.count("warning") and not (truth.any_on or truth.ever_both_on)
    assert (found.voltage_lag_s, found.current_lag_s) == pytest.approx((0.9, 0.4), abs=0.2)
    assert (found.voltage_offset_v, report.source.voltage_offset_v) == pytest.approx((0.004, 0), abs=2e-4)
    assert found.current_offset_a == pytest.approx(0.025, abs=5e-4)
    assert (found.lead_resistance_ohm, report.source.lead_resistance_ohm) == pytest.approx((0.012, 0.012), abs=5e-4)
    cell_ohm = (cell.voltage_v(0) - cell.voltage_v(-40)) / 40
    assert found.largest_current_a == pytest.approx(1.6 / (0.022 + 0.012 + cell_ohm), rel=0.05)
    assert truth.charged_ah + truth.discharged_ah < 0.025
    text = transcript_path(channel).read_text(encoding="utf-8")
    assert "SIMULATED. The bench check passed." in text and "> :INP OFF" in text and "< RIGOL" in text
    assert last_report(channel) == report


@pytest.mark.parametrize(
    ("source", "case"), [("rigol-dp800", "full"), ("keithley-2460", "full"), ("rigol-dp800", "primary")]
)
def test_a_full_or_a_primary_cell_is_never_charged(source, case, tmp_path):
    primary = {"chemistry": '"lithium metal"', "min_voltage_v": 2, "max_voltage_v": 3.3}
    cell_type = plain_type(tmp_path, **primary if case == "primary" else {})
    cell = ideal_source(4.1 if case == "full" else 2.8, 0.05)
    channel = replace(LOAD, source=source, load=LOAD.load if source == "rigol-dp800" else None)
    report, truth = check(channel, cell_type=cell_type, cell=cell)
    assert report.passed and lines(report, "charge") == [("source", "warning")]
    assert truth.charged_ah < 1e-9 < truth.discharged_ah


def test_an_empty_cell_is_left_alone():
    report, truth = check(LOAD, cell=ideal_source(2.55, 0.05))
    assert lines(report, "cell")[-1] == ("", "fail") and truth.discharged_ah == 0


def test_a_latched_start_voltage_is_not_taken_for_a_cut_off():
    def latch(bench):
        bench.devices["load"].values = Latched(bench.devices["load"].values)

    class Latched(dict):
        def __getitem__(self, name):
            asked_by_the_circuit = name == "latch" and super().__getitem__("on") and self.get("level")
            return asked_by_the_circuit or super().__getitem__(name)

    channel = replace(LOAD, load="bk-8600")
    assert lines(check(channel, cell_type=ZINC)[0], "cut_off") == [("load", "pass")]
    assert lines(check(channel, Staging(prepare=latch), cell_type=ZINC)[0], "cut_off") == [("load", "fail")]


def test_another_channel_on_another_cell_is_no_reference():
    twin = Staging({"cell": cell_of_type(load_cell_type(ZINC), 0.4)})
    report, _ = check(LOAD, Staging(), twin, cell_type=ZINC, against=replace(LOAD, name="Other"))
    assert lines(report, "agreement") == [("load", "warning")] and report.load.voltage_offset_v is None


def test_a_stop_switches_off_and_keeps_no_calibration():
    control, benches = RunControl(), []
    control.beat = lambda: benches and benches[0].truth().current_a < -1 and control.stop()
    with staged(Staging(prepare=benches.append)) as truths:
        report = session.run_check(CheckRequest(LOAD, "li-ion-18650"), control=control)
    assert (report.outcome, report.passed, truths[0].any_on) == ("stopped", False, False)
    assert not list(checks_dir("instruments").iterdir()) and not commands.live_runs()


def test_an_instrument_in_use_is_refused_and_not_touched():
    with EmulatedBench(ideal_source(3.9, 0.05), source=None) as bench, pytest.MonkeyPatch.context() as patch:
        patch.setattr("cellbench.runner.channel_session._LOCK_WAIT_S", 0.0)
        patch.setattr("cellbench.runner.channel_session.Heartbeat", lambda: None)
        with locks.hold([bench.addresses["load"]]), pytest.raises(InputError, match="in use"):
            session.run_check(CheckRequest(Channel("", bench.addresses["load"]), "li-ion-18650"))
        assert not bench.received_lines["load"] and not commands.live_runs()


def test_the_guard_switches_off_after_a_killed_check():
    with EmulatedBench(ideal_source(3.9, 0.05), source=None) as bench:
        process = start_cli("check", "--cell", "li-ion-18650", "--load", bench.addresses["load"])
        until(lambda: process.poll() is not None or bench.truth().load_on)
        assert [run.procedure for run in commands.live_runs()] == ["bench check"]
        process.kill()
        assert "Stay at the bench" in process.communicate()[1]
        until(lambda: not bench.truth().load_on)
        until(lambda: any("switched the outputs off" in run.alarm for run in commands.live_runs()))


def test_the_command_gives_the_agreed_keys(cli):
    save_channels([LOAD, replace(LOAD, name="Other")])
    answer = cli("check", "--cell", "li-ion-18650", "--channel", "bay", "--against", "other", "--json")
    assert (answer.status, answer.json["passed"], answer.json["simulated"]) == (0, True, True)
    keys = ("voltage_lag_s", "current_lag_s", "voltage_offset_v", "current_offset_a")
    assert all(answer.json["load"][key] is not None and answer.json["source"][key] is None for key in keys)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "in one way"),
        ("--load left", "not an instrument address"),
        ("--load COM1 --taps 101", "Taps belong to a scanner"),
        ("--load COM1 --voltmeter COM1", "also the address"),
        ("--load COM1 --against Bay", "simulated channel and a real one"),
        ("--channel Bay --against Bay", "are being checked"),
    ],
)
def test_bad_input_is_refused_before_any_instrument(cli, options, words):
    save_channels([LOAD])
    answer = cli("check", "--cell", "li-ion-18650", *options.split())
    assert answer.status == 2 and words in answer.err


def test_an_off_that_does_not_act_is_named_even_after_another_failure():
    def inject(bench):
        bench.inject("runaway", value=4)
        bench.inject("stays-on")

    report, truth = check(LOAD, Staging(prepare=inject))
    assert [line.kind for line in report.lines if line.outcome == "fail"] == ["level", "off"]
    assert not report.outputs_off and abs(truth.current_a) < 0.02


def test_an_instrument_from_a_users_file_runs_only_after_it_has_passed(monkeypatch, tmp_path):
    acme.add_to_the_emulator(monkeypatch)
    # A simulated channel takes no user's file, so this one stands for a real one on the virtual clock.
    monkeypatch.setattr(channel_session, "open_on_channel", lambda at, role, *_: connect.open_instrument(at, role=role))
    channel, path = replace(LOAD, load="acme-el60"), instruments_dir() / "acme.toml"
    text = acme.SAMPLE.read_text(encoding="utf-8")
    steps = procedure_file(tmp_path, {"kind": "discharge", "current_a": 1, "until_s": 3})

    def run():
        return run_session.run(RunRequest(steps, "li-ion-18650", "A", channel)).status

    path.write_text(text.replace("{current_ma:.0f}", "{current_a:.0f}"), encoding="utf-8")
    with pytest.raises(InputError, match="has not passed the bench check"):
        run()
    assert not check(channel)[0].passed
    with pytest.raises(InputError, match="bench check"):
        run()
    path.write_text(text, encoding="utf-8")
    assert check(channel)[0].passed and run() == "completed"
    path.write_text(text.replace("current_a = 10", "current_a = 9"), encoding="utf-8")
    with pytest.raises(InputError, match="has changed since"):
        run()


def test_a_check_without_a_reference_keeps_the_earlier_offset_and_a_failed_offset_drops_it():
    unit = Unit("Rigol DL3031A", "SIMULATED", "simulated channel Bay")
    earlier = VoltageOffset(0.004, 3.7, "2026-01-05T10:00:00+00:00", unit, 1e-4)
    save_calibration(Calibration(unit, earlier.measured_utc, voltage=earlier))
    assert check(LOAD)[0].load.voltage_offset_v is None and find_calibration(unit).voltage == earlier
    beyond = Staging({"flaws": {"load": Flaws(read_v=Deviation(0.04))}})
    assert not check(LOAD, beyond, voltmeter="keysight-34461a")[0].passed
    assert find_calibration(unit).voltage is None and "mV above" in find_calibration(unit).failure


def test_the_current_offset_of_a_120_ampere_load_is_found_though_its_setting_is_off():
    flaws = Flaws(read_a=Deviation(-0.1), set_a=Deviation(0.115), off_a=0.04)  # 11.5 mA on its low range
    report, _ = check(replace(LOAD, load="bk-8610"), Staging({"flaws": {"load": flaws}}))
    assert report.passed and report.load.current_offset_a == pytest.approx(-0.1, abs=0.002)
