"""A unit that lacks a command stays usable if a run can do without it, and is never said to protect what it may not."""

import pytest

from instruments.connect import open_instrument
from instruments.emulator.cell import make_cell
from instruments.emulator.device import Assumptions
from instruments.interfaces import InstrumentError, Setup
from instruments.link import Link
from support.benches import PATIENT_S, LoneBench

FLOOR, CURRENT, TIME, CEILING = "under-voltage", "over-current", "time", "over-voltage"


@pytest.fixture
def lacking(monkeypatch):
    """`lacking(model, *headers)` gives a bench whose unit lacks them. Their queries time out without the wait."""
    query = Link.query

    def make(model, *headers):
        def ask(link, command):
            if not command.startswith(headers):
                return query(link, command)
            link.write(command)
            raise link._failed(TimeoutError())

        monkeypatch.setattr(Link, "query", ask)
        return LoneBench(model, make_cell("li-ion", 1.0, soc=0.1), assume=Assumptions(unknown=headers))

    return make


@pytest.mark.parametrize(
    ("model", "headers", "armed"),
    [
        ("rigol-dl3000", [":BATT"], {CURRENT}),
        ("rigol-dl3000", [":BATT:VEN?"], {CURRENT}),
        ("rigol-dl3000", [":BATT:TIM?", ":BATT:VON", ":SENS?", ":CURR:ILIM?"], {FLOOR}),
        ("siglent-sdl1000x", [":BATT:MODE?"], {FLOOR, CURRENT}),  # Von takes over
        ("siglent-sdl1000x", [":BATT:VOLT:STAT?", ":VOLT:LATC?"], {CURRENT}),
        ("siglent-sdl1000x", [":CURR:PROT:STAT?", ":SHOR"], {FLOOR, TIME}),
        ("bk-8600", [":VOLT:LATC"], {CURRENT}),
        ("itech-it8800", [":INP:TIM:DEL?", ":CURR:RANG?"], {FLOOR, CURRENT}),
        # All that is unconfirmed for this model.
        ("keithley-2380", [":VOLT:ON", ":VOLT:LATC", ":REM:SENS", ":PROT:CLE", ":STAT:QUES"], {CURRENT}),
        ("rigol-dp800", [":DELAY:PARAMETER?", ":SOUR1:VOLT:PROT"], {CEILING, CURRENT}),
    ],
)
def test_a_run_goes_on_with_the_protections_that_were_confirmed(lacking, model, headers, armed):
    with lacking(model, *headers) as bench, open_instrument(bench.address, PATIENT_S) as output:
        assert {each.kind for each in output.prepare(Setup(3.0, 4.2, 1.0, max_on_s=5000)) if each.armed} == armed
        current_a = -1.0 if bench.role == "load" else 1.0
        output.drive(current_a)
        assert output.read().current_a == pytest.approx(current_a, abs=1e-3)
        assert (output.fault(), output.changed_settings(), output.trip_reason()) == (None, [], None)
        bench.time_s += 900
        assert bench.truth().voltage_v > 2.995 or FLOOR not in armed


@pytest.mark.parametrize(
    ("model", "header"),
    [
        ("bk-8600", ":FUNC:MODE"),
        ("bk-8600", ":FUNC?"),
        ("keithley-2380", ":REM:SENS"),
        ("siglent-sdl1000x", ":CURR:LEV"),
        ("keithley-2400", ":OUTP:SMOD"),
        ("keithley-2450", ":SOUR:CURR:VLIM"),
        ("keysight-b2900", ":OUTP:OFF:MODE"),
        ("rigol-dp821", ":SOUR2:VOLT?"),
    ],
)
def test_without_what_a_run_rests_on_it_is_refused(lacking, model, header):
    with lacking(model, header) as bench, open_instrument(bench.address, PATIENT_S) as output:
        with pytest.raises(InstrumentError):
            output.prepare(Setup(3.0, 4.2, 1.0, four_wire=True))
        with pytest.raises(InstrumentError):
            output.drive(-0.5 if bench.role == "load" else 0.5)
        assert not bench.truth().any_on
