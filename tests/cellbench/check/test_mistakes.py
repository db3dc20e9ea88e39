"""Checks with a mistake in the user's instrument file, stopped checks, and two units with one serial number."""

from dataclasses import replace

import pytest

from benchmarks.check_staging import Staging, check, staged
from cellbench.check import protections, session
from cellbench.check.request import CheckRequest
from cellbench.control import connect
from cellbench.runner import channel_session
from cellbench.runner.corrections import calibration_warnings, corrected
from cellbench.runner.sampler import RunControl
from cellbench.storage.bench_setup import Channel
from cellbench.storage.calibrations import Calibration, Unit, VoltageOffset, find_calibration, now_utc, save_calibration
from cellbench.storage.cell_types import load_cell_type
from cellbench.storage.paths import instruments_dir
from estimation.errors import Cancelled
from instruments.emulator import catalogue
from support import acme
from support.running import plain_type

ACME = Channel("Bay", "acme-el60", simulated=True)
UNIT = Unit("Acme EL60", "SIMULATED", "simulated channel Bay")
NO_OFF = ('off = "STOP"', 'off = "MODE I"')
ALWAYS_OFF = ('ask = "GET STATE", on = "RUN", off = "IDLE"', 'ask = "GET MODE", on = "X", off = "I"')


@pytest.fixture
def write_file(monkeypatch):
    acme.add_to_the_emulator(monkeypatch)
    # A simulated channel takes no user's file, so this one stands for a real one on the virtual clock.
    monkeypatch.setattr(channel_session, "open_on_channel", lambda at, role, *_: connect.open_instrument(at, role=role))

    def write(*mistakes):
        text = acme.SAMPLE.read_text(encoding="utf-8")
        for right, wrong in mistakes:
            assert right in text
            text = text.replace(right, wrong)
        (instruments_dir() / "acme.toml").write_text(text, encoding="utf-8")

    return write


@pytest.mark.parametrize(
    ("mistakes", "words"),
    [
        ([('unit = "mA"', 'unit = "mA", negative = true')], "negative = true"),
        ([('"GET DATA", field = 1', '"GET ISET", unit = "mV"')], "unit of read_voltage"),
        ([('on = "START"', 'on = "STOP"'), ('off = "STOP"', 'off = "START"')], "Swap on and off"),
        ([NO_OFF, ALWAYS_OFF], "check on, off and state"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_current(write_file, mistakes, words):
    write_file(*mistakes)
    report, truth = check(ACME, Staging(prepare=lambda bench: bench.devices["load"].store("function", "CURR")))
    last = report.lines[-1]
    assert last.outcome == "fail" and words in last.text + last.remedy and abs(truth.current_a) < 0.002


class InAmperes(acme.AcmeEL60):
    """Its level has `unit_a`, and so has its reading if `reads_alike`. It takes any number, and draws up to 10 A."""

    unit_a, reads_alike, written = 1.0, False, "0"

    def interpret(self, line):
        match line.split():
            case ["ISET", written]:
                self.written = written
                self.store("battery_level", min(float(self.written) * self.unit_a, 10.0))
                return "OK"
            case ["GET", "ISET"]:
                return self.written
            case ["GET", "DATA"] if self.reads_alike:
                return f"{self.measured_v():.3f}V;{self.measured_a() / self.unit_a:.3f}"
        return super().interpret(line)

    def watch(self, dt_s):
        self.largest_a = max(getattr(self, "largest_a", 0.0), -self.current_a)


@pytest.mark.parametrize(
    ("unit_a", "reads_alike", "cell_type", "most_a"),
    [
        (1.0, False, "li-ion-18650", 1.0),
        (1.0, True, "li-ion-18650", 1.0),
        (1.0, True, "zinc-silver-75ah", 1.0),
        (0.1, True, "li-ion-18650", 1.0),
        (0.01, False, "li-ion-18650", 0.1),
        (1.0, True, "small", 0.1),
    ],
)
def test_a_level_in_the_wrong_unit_fails_at_a_harmless_current(
    write_file, monkeypatch, tmp_path, unit_a, reads_alike, cell_type, most_a
):
    write_file(("current_a = 10", "current_a = 10\nleast_current_a = 0.012"))
    monkeypatch.setitem(catalogue._MODELS, ("load", "acme-el60"), InAmperes)
    monkeypatch.setattr(InAmperes, "unit_a", unit_a)
    monkeypatch.setattr(InAmperes, "reads_alike", reads_alike)
    if cell_type == "small":
        cell_type = plain_type(tmp_path, capacity_ah=0.2, max_charge_a=0.2, max_discharge_a=0.2)
    benches = []
    report, truth = check(ACME, Staging(prepare=benches.append), cell_type=cell_type)
    last = report.lines[-1]
    assert (last.kind, last.outcome) == ("level", "fail") and "units" in last.remedy and not truth.any_on
    assert 0.09 < benches[0].devices["load"].largest_a < most_a + 0.002


def test_a_right_file_passes_on_a_small_cell_though_its_unit_refuses_a_fraction_of_a_milliampere(write_file, tmp_path):
    write_file()
    assert check(ACME, cell_type=plain_type(tmp_path, capacity_ah=0.2, max_charge_a=0.2, max_discharge_a=0.2))[0].passed


def test_a_stop_before_off_is_proved_takes_the_level_away_too(write_file):
    write_file()
    control, benches = RunControl(), []

    def stop_once_on():
        if benches and benches[0].truth().current_a < -0.02 and not control.stopped_by:
            control.stop()

    control.beat = stop_once_on
    with staged(Staging(prepare=benches.append)):
        report = session.run_check(CheckRequest(ACME, "li-ion-18650"), control=control)
    assert report.outcome == "stopped" and benches[0].devices["load"].values["battery_level"] == 0


def test_a_stop_does_not_hide_a_cut_off_that_has_failed(write_file, monkeypatch):
    def stop(*_):
        raise Cancelled

    write_file()
    monkeypatch.setattr(
        protections, "prove_cut_off", lambda probe, *_: protections._does_not_act(probe, "It went on drawing.")
    )
    monkeypatch.setattr(protections, "prove_timer", stop)
    assert check(ACME)[0].status == "stopped"
    assert "went on drawing" in (found := find_calibration(UNIT)).failure and found.not_acting == ("under-voltage",)


def test_an_offset_from_another_address_stays_in_doubt_after_a_check_without_a_reference(write_file, monkeypatch):
    write_file()
    monkeypatch.setattr(Unit, "has_plausible_serial", True)
    twin, warnings = replace(UNIT, address="elsewhere"), []
    save_calibration(Calibration(twin, now_utc(), voltage=VoltageOffset(0.004, 3.7, now_utc(), twin, 1e-4)))
    keep = session.offsets.keep_calibration

    def keep_and_ask(bench, output, *more):
        keep(bench, output, *more)
        warnings.extend(calibration_warnings([corrected(output, ACME)], load_cell_type("li-ion-18650")))

    monkeypatch.setattr(session.offsets, "keep_calibration", keep_and_ask)
    assert check(ACME)[0].passed and "another address, elsewhere" in warnings[0]
