"""The untidy bench on the virtual clock, mostly on 3.9 V behind 0.1 Ω."""

from contextlib import ExitStack

import pytest

from estimation.errors import InputError
from instruments.connect import open_instrument
from instruments.emulator.catalogue import find_model, model_names
from instruments.emulator.cell import make_cell
from instruments.emulator.device import Assumptions
from instruments.emulator.flaws import Deviation, Flaws, Lag
from instruments.emulator.remote import RemoteBench
from instruments.interfaces import Setup
from support.benches import PATIENT_S, LoneBench, role_of

SETUP = Setup(2.5, 4.2, 1.0)


@pytest.fixture
def rig():
    with ExitStack() as stack:

        def make(model="rigol-dl3000", flaws=None, setup=SETUP, **options):
            bench = stack.enter_context(LoneBench(model, flaws=flaws and {role_of(model): flaws}, **options))
            output = stack.enter_context(open_instrument(bench.address, PATIENT_S))
            output.prepare(setup)
            return bench, output

        yield make


def read_at(bench, output, time_s):
    bench.time_s = time_s
    return output.read()


class Ramp:
    """Falls from 3 V by 10 mV for each ampere-second."""

    soc, temperature_c, volts = 0.5, 25.0, 3.0

    def voltage_v(self, current_a):
        return self.volts

    def advance(self, current_a, dt_s):
        self.volts += 0.01 * current_a * dt_s


@pytest.mark.parametrize("model", ["rigol-dl3000", "keithley-2450", "rigol-dp800"])
def test_each_quantity_has_its_own_delay(rig, model):
    bench, output = rig(model, Flaws(voltage_lag=Lag(0.45), current_lag=Lag(0.2)))
    current_a = -1.0 if output.role == "load" else 1.0
    bench.time_s = 10
    output.drive(current_a)
    for time_s, voltage_v, shown_a in (
        (10.19, 3.9, 0),
        (10.21, 3.9, current_a),
        (10.46, 3.9 + current_a / 10, current_a),
    ):
        reading = read_at(bench, output, time_s)
        assert (reading.voltage_v, reading.current_a) == pytest.approx((voltage_v, shown_a), abs=1e-3)


def test_a_reading_is_repeated_until_the_next_refresh_even_after_a_long_silence(rig):
    bench, load = rig(flaws=Flaws(voltage_lag=Lag(0.3, 0.5)), cell=Ramp())
    load.drive(-1.0)
    first, again, fresh = (read_at(bench, load, time_s).voltage_v for time_s in (21.1, 21.4, 21.6))
    assert first == again == pytest.approx(3 - 0.01 * 20.7, abs=4e-4)
    assert fresh == pytest.approx(3 - 0.01 * 21.2, abs=4e-4)


def test_a_supply_sets_and_reads_with_its_own_errors(rig):
    flaws = Flaws(set_v=Deviation(0.015), read_v=Deviation(0.008), set_a=Deviation(0.005, 0.002))
    bench, supply = rig("rigol-dp800", flaws)
    supply.drive(1.0, 3.95)
    assert bench.truth().voltage_v == pytest.approx(3.965, abs=1e-4)
    assert supply.read().voltage_v == pytest.approx(3.973, abs=1e-3)
    supply.drive(0.5, 4.2)
    assert bench.truth().current_a == pytest.approx(0.506)


def test_a_load_shows_a_current_while_off(rig):
    bench, load = rig("siglent-sdl1000x", Flaws(off_a=0.025))
    assert (load.read().current_a, bench.truth().current_a) == (pytest.approx(-0.025, abs=1e-3), 0)


@pytest.mark.parametrize("model", model_names("load") + model_names("source"))
def test_any_unit_that_is_drawn_is_within_what_its_driver_states(rig, model):
    device = find_model(model, role_of(model))(model, Assumptions(), 0)
    nearest = 0.0
    for seed, current_a in enumerate((0.09, 1.0, 1.0, 2.5)):
        bench, output = rig(model, device.draw_flaws(seed, to_edge=True))
        current_a = min(current_a, output.ratings.max_charge_a or current_a)
        output.prepare(Setup(2.5, 4.3, current_a))
        bench.time_s = 5
        output.drive(signed_a := -current_a if output.role == "load" else current_a)
        reading, truth, stated = read_at(bench, output, 5 + output.settle_s), bench.truth(), output.accuracy
        shares = (
            abs(reading.voltage_v - truth.voltage_v) / stated.read_v.at(truth.voltage_v),
            abs(reading.current_a - truth.current_a) / stated.read_a.at(truth.current_a),
            abs(truth.current_a - signed_a) / stated.set_a.at(signed_a),
        )
        nearest = max(nearest, *shares)
    assert 0.6 < nearest < 1.02  # noise comes on top


def test_a_seed_is_always_the_same_typical_bench(rig):
    one, same, other = (rig(untidy=True, seed=seed)[0].devices["load"].flaws for seed in (1, 1, 2))
    assert one == same != other
    for flaws in (one, other):
        assert 0.3 <= flaws.voltage_lag.delay_s + flaws.voltage_lag.refresh_s <= 1.0
        assert 0 < abs(flaws.read_v.offset) < 0.007 and 0 < flaws.off_a < 0.007
    assert rig()[0].devices["load"].flaws == Flaws()


def test_odd_readings_are_each_repeated_until_the_next_refresh(rig):
    bench, load = rig(flaws=Flaws(voltage_lag=Lag(0, 0.5)))
    RemoteBench(bench.control_address).inject("flicker", value=-1.5, count=2, at_s=3)
    volts = [read_at(bench, load, time_s).voltage_v for time_s in (2.9, 3.1, 3.2, 3.6, 4.1)]
    assert volts == pytest.approx([3.9, 2.4, 2.4, 2.4, 3.9], abs=1e-3) and volts[1] == volts[2] != volts[3]
    assert bench.truth().lowest_v == 3.9


@pytest.mark.parametrize(("needs_current", "flowed_s"), [(True, 99.7), (False, 10.0)])
def test_a_contact_opens_for_a_cell_time(rig, needs_current, flowed_s):
    bench, load = rig(assume=Assumptions(battery_stop_needs_current=needs_current))
    bench.give("lead-off", at_s=10, for_s=0.3)
    load.drive(-1.0)
    bench.time_s = 100
    assert bench.truth().discharged_ah * 3600 == pytest.approx(flowed_s)


def test_a_link_that_is_lost_at_a_cell_time_takes_the_next_command_with_it(rig):
    bench, load = rig()
    bench.give("drop-link", at_s=10)
    bench.time_s = 20
    load.link.write(":INP ON")
    load.reconnect()
    assert not load.is_on()


@pytest.mark.parametrize(("model", "delay_s"), [("rigol-dl3000", 0.2), ("siglent-sdl1000x", 1.5)])
def test_a_stop_voltage_acts_on_time_with_no_one_asking(rig, model, delay_s):
    bench, load = rig(model, Flaws(read_v=Deviation(0.013)), Setup(2.75, 4.2, 1.0), cell=Ramp())
    load.drive(-1.0)
    bench.time_s = 1000
    truth = bench.truth()
    assert not truth.load_on and truth.discharged_ah * 3600 == pytest.approx(26.3 + delay_s, abs=0.05)
    assert truth.lowest_v == pytest.approx(2.737 - 0.01 * delay_s, abs=5e-4)


@pytest.mark.parametrize("model", ["rigol-dl3000", "itech-it8800", "rigol-dp800"])
def test_a_timer_acts_on_time(rig, model):
    bench, output = rig(model, setup=Setup(2.5, 4.2, 1.0, max_on_s=10.5))
    output.drive(-1.0 if output.role == "load" else 1.0)
    bench.time_s = 1000
    assert (bench.truth().discharged_ah + bench.truth().charged_ah) * 3600 == pytest.approx(11, abs=1e-3)


@pytest.mark.parametrize(("board", "afterwards_v"), [("protection-board", 2.8), ("latching-board", 0.0)])
def test_a_protection_board_opens_at_its_voltage(rig, board, afterwards_v):
    bench, meter = rig("keithley-2450", cell=Ramp())
    bench.give(board, 2.8)
    meter.drive(-1.0)
    assert read_at(bench, meter, 100).current_a == pytest.approx(0, abs=1e-6)
    assert bench.truth().board_open and bench.truth().discharged_ah * 3600 == pytest.approx(20, abs=0.03)
    meter.rest()
    assert meter.read().voltage_v == pytest.approx(afterwards_v, abs=1e-3)
    meter.drive(0.5)
    assert (bench.truth().board_open, bench.truth().current_a) == (False, 0.5)


def test_the_truth_keeps_what_the_cell_has_been_through(rig):
    cell = make_cell("li-ion", 1.0, soc=0.5, ambient_c=-5)
    bench, meter = rig("keithley-2450", cell=cell)
    assert bench.truth().coldest_charge_c is None
    for current_a, seconds in ((0.5, 720), (-1.0, 720), (0.0, 5000)):
        meter.drive(current_a)
        bench.time_s += seconds
    truth = RemoteBench(bench.control_address).truth()
    assert (truth.charged_ah, truth.discharged_ah, truth.overcharge_ah) == pytest.approx((0.1, 0.2, 0))
    assert (truth.lowest_soc, truth.highest_soc) == pytest.approx((0.4, 0.6), abs=1e-3)
    assert truth.lowest_v + 0.15 < truth.voltage_v < truth.highest_v - 0.15
    assert truth.coldest_charge_c == pytest.approx(-5, abs=0.05) and -4.5 < truth.hottest_charge_c < 0


def test_a_small_cell_held_at_a_voltage_takes_the_current_that_is_read(rig):
    setup = Setup(1.0, 2.1, 0.04, four_wire=True)
    bench, meter = rig("keithley-2450", setup=setup, cell=make_cell("zinc-silver", 0.4, soc=0.99))
    meter.drive(0.04, 2.05)
    for time_s in range(600, 3000, 600):
        reading = read_at(bench, meter, time_s)
        assert reading.current_a == pytest.approx(bench.cell.current_a(2.05), abs=1e-5)


def test_overcharge_shows_in_the_truth(rig):
    bench, meter = rig("keithley-2450", setup=Setup(0.9, 1.7, 1.0), cell=make_cell("nimh", 1.0, soc=0.0))
    meter.drive(0.5)
    bench.time_s = 4.4 * 3600  # 220 %
    assert 1.05 < bench.truth().overcharge_ah < 1.2 and bench.truth().hottest_charge_c > 45


@pytest.mark.parametrize("options", [{"at_s": -1}, {"for_s": float("nan")}, {"count": 0}, {"count": 10**9}])
def test_impossible_times_and_counts_are_refused(rig, options):
    with pytest.raises(InputError, match="cannot"):
        rig()[0].give("flicker", **options)
