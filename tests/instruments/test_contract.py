"""What every load and source promises, checked against the emulator's truth on 3.9 V behind 0.1 Ω."""

import sys
from dataclasses import replace

import pytest

from instruments.connect import DRIVERS, open_instrument, open_thermometer, switch_off
from instruments.drivers.from_file import FileInstrument
from instruments.emulator.bench import EmulatedBench
from instruments.emulator.catalogue import find_model, model_names
from instruments.emulator.cell import ideal_source, make_cell
from instruments.emulator.device import Assumptions
from instruments.emulator.models.source_meters import SourceMeterDevice
from instruments.files.library import is_template, shipped_files
from instruments.interfaces import PROBES, ROLES, GarbledReply, InstrumentError, LinkError, OverRange, Refused, Setup
from support.benches import PATIENT_S, LoneBench, role_of

LOADS, SOURCES = model_names("load"), model_names("source")
SOURCE_METERS = [model for model in SOURCES if issubclass(find_model(model, "source"), SourceMeterDevice)]
TWO_WIRE_ONLY = ("rigol-dp800", "rigol-dp831", "east-tester-et5410")
NO_FLOOR = ("rigol-dl3021", "keithley-2380")
NO_CURRENT_TRIP = ("rigol-dl3000", "itech-it8500", "bk-8500b", "keysight-el30000", "korad-kel103")  # none confirmed
# These differ from another model in their ratings alone.
RELATIVES = ("bk-8602", "bk-8610", "itech-it8814", "bk-8500b", "rigol-dp831")
RELATIVES += ("keithley-2410", "keithley-2420", "keithley-2440", "keithley-2461")
SETUP = Setup(min_voltage_v=3.0, max_voltage_v=4.2, max_current_a=1.0)
# Everything that is unconfirmed, the other way round.
CONTRARY = Assumptions(
    load_overflow="-9.91E+37",
    load_no_error="0",
    long_function_reply=False,
    min_ohm_factor=3.0,
    timer_restarts_on_write=True,
    measure_lifts_voltage_limit=False,
    measure_switches_on=False,
    function_change_switches_off=True,
    normal_off_drains=False,
    supply_back_feed_a=1e-7,
    b2900_maker="Agilent Technologies",
    battery_level_locked_while_on=True,
    rigol_limit_acts_in_battery_mode=False,
    delayer_starts_late=True,
    decimals_kept=2,
    voff_switches_off=False,
    it8500_trip_is_enabled=False,
)


def models(names):
    """Runs a test on each, as assumed and the contrary."""
    cases = [pytest.param(name, None, id=name) for name in names]
    cases += [pytest.param(name, CONTRARY, id=f"contrary-{name}") for name in names if name not in RELATIVES]
    return pytest.mark.parametrize(("model", "assume"), cases)


every_output = models(LOADS + SOURCES)


@pytest.fixture
def rig(assume, model):
    """`rig()` gives the bench and its prepared instrument."""
    opened = []

    def make(setup=SETUP, cell=None, **options):
        opened.append(bench := LoneBench(model, cell, assume=assume, **options))
        opened.append(output := open_instrument(bench.address, PATIENT_S))
        output.lag_s = min(output.lag_s, 0.001)  # the emulator's lags are counted in commands
        output.armed = {each.kind for each in output.prepare(setup) if each.armed}
        return bench, output

    yield make
    for each in reversed(opened):
        each.close()


def usual_a(model):
    return -0.8 if role_of(model) == "load" else 0.8


def test_every_driver_has_an_emulator_model():
    reached = set()
    for role, model in [(each, name) for each in ROLES for name in model_names(each)]:
        with (
            EmulatedBench(ideal_source(3.9, 0.1), **{"load": None, "source": None, role: model}) as bench,
            open_instrument(bench.addresses[role], PATIENT_S, role) as instrument,
        ):
            reached.add(instrument.file.name if isinstance(instrument, FileInstrument) else type(instrument))
            assert instrument.identity.simulated
    assert reached == {*DRIVERS, *(file.name for file in shipped_files() if not is_template(file))}


@every_output
def test_rest_drive_and_off_follow_ohms_law(rig, model):
    bench, output = rig()
    assert not bench.truth().any_on
    for current_a in (0.0, usual_a(model), usual_a(model) / 4, 0.0, usual_a(model)):
        output.drive(current_a) if current_a else output.rest()
        shown_a = 0.0 if current_a else output.accuracy.read_a.offset  # a load may show a current while it is off
        for seen, slack_a in ((output.read(), max(shown_a, 1e-3)), (bench.truth(), 1.1e-3)):
            assert seen.current_a == pytest.approx(current_a, abs=slack_a)
            assert seen.voltage_v == pytest.approx(3.9 + 0.1 * current_a, abs=1e-3)
        assert (output.fault(), output.changed_settings()) == (None, [])
    output.off()
    assert not bench.truth().any_on and abs(bench.truth().current_a) < 1e-6
    assert bench.devices[bench.role].errors == []


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("model", LOADS + SOURCES)
def test_works_on_a_serial_port(model):
    with LoneBench(model, serial=True) as bench:
        assert bench.address.startswith("ASRL/dev/")
        with open_instrument(f"{bench.address},baud=19200", PATIENT_S) as output:
            output.prepare(SETUP)
            output.drive(usual_a(model))
            assert output.read().voltage_v == pytest.approx(3.9 + 0.1 * usual_a(model), abs=1e-3)
        switch_off(bench.address, timeout_s=PATIENT_S)
        assert not bench.truth().any_on


@models([model for model in LOADS + SOURCES if model not in TWO_WIRE_ONLY])
def test_four_wire_sense_leaves_out_the_leads(rig, model):
    _, output = rig(lead_ohm=0.05)
    for four_wire, ohms in ((False, 0.15), (True, 0.1)):
        if four_wire:
            output.prepare(replace(SETUP, four_wire=True))
        output.drive(usual_a(model))
        assert output.read().voltage_v == pytest.approx(3.9 + ohms * usual_a(model), abs=1e-3)


@models(TWO_WIRE_ONLY)
def test_four_wire_is_refused_without_sense_terminals(rig, model):
    with pytest.raises(Refused, match="no sense terminals"):
        rig(replace(SETUP, four_wire=True))


@models(LOADS)
def test_a_zinc_silver_cell_is_discharged_to_below_1_volt(rig, model):
    bench, output = rig(Setup(0.8, 2.1, 1.0), ideal_source(0.95, 0.02))
    output.drive(-1.0)
    assert bench.truth().current_a == pytest.approx(-1.0)


@every_output
def test_what_is_beyond_it_is_refused_with_the_output_off(rig, model):
    bench, output = rig()
    for current_a in (2 * usual_a(model), float("nan"), *([] if model in SOURCE_METERS else [-usual_a(model)])):
        with pytest.raises(Refused):
            output.drive(current_a)
    for setup in (replace(SETUP, max_current_a=241), replace(SETUP, max_voltage_v=501)):
        with pytest.raises(Refused, match="beyond"):
            output.prepare(setup)
    with pytest.raises(Refused, match="not been set up"):
        output.drive(usual_a(model))
    assert not bench.truth().any_on


@every_output
def test_trips_and_the_panel_are_noticed_never_overridden_and_ended_by_a_new_set_up(rig, model):
    bench, output = rig()
    for fault, words in (("panel-local", ""), ("trip", "off"), ("panel-off", "is off"), ("panel-level", "level")):
        output.drive(usual_a(model))
        assert bench.truth().current_a == pytest.approx(usual_a(model))
        bench.give(fault)
        if words:
            assert words in output.fault() and output.changed_settings()
        if "off" in words:
            output.drive(usual_a(model) / 2)
            if role_of(model) == "source":
                output.rest()
                with pytest.raises(Refused):
                    output.read()
            assert not bench.truth().any_on
        output.off() if fault == "panel-level" else output.prepare(SETUP)
        assert not bench.truth().any_on
    bench.give("panel-on")
    assert "switched on" in output.fault()


@every_output
def test_bad_readings_are_never_numbers_and_a_dropped_link_is_told_from_a_restart_or_another_unit(rig, model):
    bench, output = rig()
    output.drive(usual_a(model))
    bench.give("overflow")
    with pytest.raises(OverRange):
        output.read()
    bench.give("garbled")
    with pytest.raises(GarbledReply):
        output.read()
    with pytest.raises(LinkError):
        output.read()
    output.reconnect()
    assert output.changed_settings() == []
    assert output.read().current_a == pytest.approx(usual_a(model), abs=1e-3)
    bench.give("drop-link")
    with pytest.raises(LinkError):
        output.read()
    output.reconnect()
    assert output.changed_settings() == []
    bench.give("power-cycle")
    output.reconnect()
    assert len(output.changed_settings()) > 2
    output.off()
    assert abs(bench.truth().current_a) < 1e-6  # a restarted source meter drains the cell until told otherwise
    bench.give("swapped")
    with pytest.raises(LinkError, match="no longer"):
        output.reconnect()


@every_output
def test_off_is_confirmed_or_raises_also_from_a_fresh_link(rig, model):
    bench, output = rig()
    output.drive(usual_a(model))
    for fault in ("stuck-on", "unplugged"):
        bench.give(fault)
        with pytest.raises(InstrumentError):
            output.off()
        assert bench.truth().any_on
        bench.heal()
    output.off()
    assert not bench.truth().any_on
    for identity_text in (output.identity.text, None):
        if identity_text is None:
            bench, output = rig()
        output.drive(usual_a(model))
        output.close()
        bench.give("panel-local")
        assert bench.truth().any_on
        switch_off(bench.address, identity_text, PATIENT_S)
        assert not bench.truth().any_on


@models(LOADS + SOURCE_METERS)
def test_with_the_pc_gone_an_armed_floor_saves_the_cell(rig, model):
    bench, output = rig(cell=make_cell("li-ion", 1.0, soc=0.1))
    output.drive(-1.0)
    output.close()
    bench.time_s += 900
    truth = bench.truth()
    assert ("under-voltage" in output.armed) == (model not in NO_FLOOR)
    if "under-voltage" in output.armed:
        assert truth.voltage_v > 2.995 and truth.soc > -0.005 and truth.current_a > -0.1
    elif model == "rigol-dl3021":  # its warning is no false alarm
        assert truth.voltage_v < 2.0


@models(LOADS)
def test_a_cut_off_moves_while_the_current_flows(rig, model):
    bench, output = rig(cell=make_cell("li-ion", 1.0, soc=0.5))
    output.drive(-1.0)
    for voltage_v in (3.1, 2.8, 3.4):
        assert output.move_cut_off(voltage_v) == ("under-voltage" in output.armed)
        assert output.changed_settings() == [] and bench.truth().current_a == pytest.approx(-1.0)
    output.drive(-0.9)
    bench.time_s += 2000
    assert (bench.truth().lowest_v > 3.35) == ("under-voltage" in output.armed) or model == "keithley-2380"


@models(SOURCES)
def test_a_charge_tapers_at_its_voltage(rig, model):
    bench, output = rig()
    output.drive(1.0, voltage_v=3.95)
    reading = output.read()
    assert (reading.voltage_v, reading.current_a) == pytest.approx((3.95, 0.5), abs=2e-3)
    assert "over-voltage" in output.armed
    output.drive(1.0, voltage_v=5.0)
    bench.cell.volts = 4.15
    bench.time_s += 1
    assert bench.truth().voltage_v == pytest.approx(4.2, abs=1e-3)  # never beyond the set-up's bound


@models(SOURCE_METERS)
def test_a_source_meter_discharges_and_rests_any_cell(rig, model):
    _, output = rig()
    for current_a in (0.1, -1.0, 1.0, -0.1):
        output.drive(current_a)
        assert output.read().current_a == pytest.approx(current_a, abs=1e-3)
    for volts in (12.0, -3.9):  # the wrong type, and one put in backwards
        bench, output = rig(cell=ideal_source(volts, 0.1))
        output.rest()
        assert output.read().voltage_v == pytest.approx(volts, abs=1e-3) and bench.truth().current_a == 0


@models(LOADS)
def test_a_load_trips_on_a_runaway_current(rig, model):
    bench, output = rig()
    output.drive(-1.0)
    bench.give("runaway")
    assert ("over-current" in output.armed) == (model not in NO_CURRENT_TRIP)
    if "over-current" in output.armed:
        assert not bench.truth().any_on
        assert ("over-current" in output.fault()) == (model != "siglent-sdl1000x")  # which has no status to ask


@every_output
def test_an_output_restarted_while_idle_is_not_switched_on(rig, model):
    bench, output = rig(replace(SETUP, four_wire=model not in TWO_WIRE_ONLY))
    bench.devices[bench.role].power_cycle()  # with the link intact, as on a serial port or GPIB
    with pytest.raises(Refused):
        output.drive(usual_a(model))
    assert not bench.truth().any_on


@models([model for model in LOADS if model != "korad-kel103"])  # whose every level selects its battery test anew
def test_a_load_put_into_constant_voltage_at_rest_is_not_switched_on(rig, model):
    bench, output = rig()
    bench.devices["load"].values.update(function="VOLT", battery=False)
    with pytest.raises(Refused, match="stays off"):
        output.drive(-1.0)
    assert not bench.truth().any_on


@pytest.mark.parametrize("assume", [None])
@pytest.mark.parametrize(
    ("model", "left"),
    [
        ("rigol-dl3000", ":BATT:VON 12"),
        ("siglent-sdl1000x", ":SHOR ON"),
        ("itech-it8800", ":INP:SHOR ON;:FUNC:MODE LIST"),
        ("itech-it8500", ":INP:SHOR ON;:VOLT:ON 12;:VOLT:OFF 11"),
        ("keysight-el30000", ":OUTP:SHOR ON, (@1);:FUNC RES, (@1)"),
        ("korad-kel103", ":CURR:UPP 0.1A;:FUNC CR"),
        ("east-tester-et5410", ":CH1:MODE CCCV;:VOLT1:ON 12;:VOLT1:OFF 11"),
        ("keysight-e36300", ":CURR:PROT:STAT ON, (@1);:VOLT:PROT 1, (@1)"),
        ("keithley-2600", "smua.source.sink=1 smua.source.rangev=0.1"),
        ("keithley-2400", ":SOUR:FUNC VOLT;:SOUR:VOLT:RANG 0.2;:SENS:CURR:RANG 1e-4"),
        ("keithley-2450", ":SOUR:VOLT:PROT PROT2"),
        ("keysight-b2900", ":OUTP:PROT ON"),
    ],
)
def test_what_the_last_user_left_does_not_reach_the_cell(rig, model, left):
    bench, output = rig()
    bench.devices[bench.role].execute(left)
    assert bench.devices[bench.role].errors == []
    output.prepare(SETUP)
    output.drive(usual_a(model))
    assert bench.truth().current_a == pytest.approx(usual_a(model))


@models(["keithley-2400", "keithley-2450"])
def test_a_keithley_stays_on_its_rear_terminals(rig, model):
    bench, output = rig()
    bench.devices["source"].execute(":ROUT:TERM REAR")
    output.prepare(SETUP)
    assert bench.devices["source"].execute(":ROUT:TERM?") == "REAR"


@models(SOURCE_METERS)
def test_a_cut_off_on_the_2_volt_range_does_not_overflow_a_full_cell(rig, model):
    _, output = rig(Setup(1.9, 3.66, 1.0), ideal_source(3.4, 0.1))
    output.drive(-1.0, voltage_v=1.98)
    assert output.read().voltage_v == pytest.approx(3.3, abs=1e-3)


@every_output
def test_limits_in_millivolts_suit_any_unit_and_the_time_limit_acts_where_it_is_said_to(rig, model):
    bench, output = rig(Setup(1.235, 2.055, 0.333, max_on_s=60), ideal_source(1.8, 0.1))
    output.drive(usual_a(model) / 0.8 * 0.333)
    assert abs(bench.truth().current_a) == pytest.approx(0.333, abs=0.005)
    assert "under-voltage" in output.armed or model in NO_FLOOR or not output.ratings.max_discharge_a
    bench.time_s += 59
    assert bench.truth().any_on
    bench.time_s += 5
    assert bench.truth().any_on == ("time" not in output.armed)


@models(["rigol-dp800"])
def test_a_supplys_timer_counts_the_charge_and_not_the_rests(rig, model):
    bench, output = rig(replace(SETUP, max_on_s=60))
    for current_a, seconds in ((0.0, 600), (0.5, 50), (0.0, 600), (0.5, 50)):
        output.drive(current_a)
        bench.time_s += seconds
        assert output.fault() is None and bench.truth().current_a == pytest.approx(current_a, abs=1e-6)
    bench.time_s += 15
    assert not bench.truth().any_on


@pytest.mark.parametrize("probe", PROBES)
def test_thermometer_reads_celsius_or_raises(probe):
    with LoneBench("keithley-dmm6500") as bench, open_thermometer(bench.address, PATIENT_S) as thermometer:
        thermometer.prepare(probe)
        bench.give("hot", 61.5)
        assert thermometer.read_c() == pytest.approx(61.5, abs=0.1)
        bench.give("lead-off")
        with pytest.raises(OverRange):
            thermometer.read_c()
        bench.give("power-cycle")
        thermometer.reconnect()
        assert thermometer.changed_settings()
        with pytest.raises(Refused, match="no longer measures temperature"):
            thermometer.read_c()


def test_a_thermocouple_without_a_cold_junction_is_said_to_miss_a_cold_room():
    with (
        LoneBench("keithley-dmm6500", assume=Assumptions(terminals_c=0.0)) as bench,
        open_thermometer(bench.address, PATIENT_S) as thermometer,
    ):
        bench.give("hot", 0.0)
        thermometer.prepare("type-k")
        assert thermometer.read_c() == pytest.approx(23, abs=0.1) and "room to be at 23 °C" in thermometer.caution
        bench.devices["thermometer"].execute(":TEMP:TC:RJUN:SIM 0")
        thermometer.prepare("type-k")
        assert thermometer.read_c() == pytest.approx(0, abs=0.1) and "room to be at 0 °C" in thermometer.caution
        thermometer.prepare("rtd")
        assert thermometer.read_c() == pytest.approx(0, abs=0.1) and not thermometer.caution


@models(["rigol-dp811"])
def test_a_dp811_left_on_its_40_volt_range_gives_7_amperes_or_is_refused_at_the_start(rig, model):
    bench, output = rig(setup := replace(SETUP, max_current_a=7), ideal_source(3.0, 0.01))
    output.drive(7.0)
    assert bench.truth().current_a == pytest.approx(7.0)
    device = bench.devices["source"]
    device.power_cycle()
    device.assume = replace(device.assume, unknown=(":OUTP:RANG",))
    with pytest.raises(Refused, match="CURR 7"):
        output.prepare(setup)
