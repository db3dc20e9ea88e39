"""Clients written by others, against the real instruments, drive the emulator."""

import pytest
from dcps import RigolDL3000
from pymeasure.instruments.keithley import Keithley2400, Keithley2450

from support.benches import LoneBench


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("model", "client"), [("keithley-2400", Keithley2400), ("keithley-2450", Keithley2450)])
def test_pymeasure_sources_a_current_and_reads_the_voltage(model, client):
    with LoneBench(model) as bench:
        meter = client(bench.address, visa_library="@py", read_termination="\n", write_termination="\n", timeout=20_000)
        meter.reset()
        meter.use_front_terminals()
        meter.apply_current(compliance_voltage=5)
        meter.measure_voltage()
        meter.source_current = 0.5
        meter.enable_source()
        assert meter.voltage == pytest.approx(3.95, abs=1e-3)
        meter.disable_source()
        assert not meter.source_enabled and not bench.truth().any_on
        meter.adapter.close()
        assert bench.devices["source"].event_status == 0  # not one command was refused


def test_dcps_sinks_a_current_and_reads_the_voltage():
    with LoneBench("rigol-dl3000") as bench:
        load = RigolDL3000(bench.address, wait=0, write_termination="\n", timeout=20_000)
        load.open()
        load.setCurrent(2.0)
        load.inputOn()
        assert (load.measureVoltage(), load.measureCurrent()) == pytest.approx((3.7, 2.0), abs=1e-3)
        load.inputOff()
        assert not load.isInputOn() and not bench.truth().any_on
        load.close()
        assert bench.devices["load"].event_status == 0
