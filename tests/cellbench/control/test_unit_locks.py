import socket
from contextlib import ExitStack, nullcontext
from types import SimpleNamespace

import pytest

from cellbench.control.checked_units import unit_of
from cellbench.control.unit_locks import hold_unit, look_for_twin
from cellbench.storage.bench_setup import Channel, save_channels
from cellbench.storage.calibrations import Calibration, find_calibration, now_utc, save_calibration
from estimation.errors import InputError
from instruments.connect import open_load
from instruments.interfaces import Identity
from support.benches import PATIENT_S, LoneBench

USB = "USB::0x1AB1::0x0E11::DL3A17::INSTR"
HOSTS = {"bay1": "192.0.2.1", "192.0.2.1": "192.0.2.1", "192.0.2.2": "192.0.2.2"}


@pytest.mark.parametrize(
    ("serial", "first", "second", "one_unit"),
    [
        ("DL3A17", "192.0.2.1:5555", USB, True),
        ("DL3A17", "192.0.2.1:5555", "bay1:5555", True),
        ("DL3A17", "192.0.2.1:5555", "TCPIP::192.0.2.2::gpib0,5::INSTR", True),
        ("DL3A17", "192.0.2.1:5555", "nameless:5555", True),
        ("DL3A17", "192.0.2.1:5555", "192.0.2.2", False),
        ("DL3A17", "COM3", "COM4", False),
        ("DL3A17", "GPIB::5", "GPIB::6", False),
        ("0", "192.0.2.1:5555", "bay1:5555", True),
        *((serial, "COM3", USB, False) for serial in ("", "0", "000000", "123456789", "XXXXXX", "11111111")),
    ],
)
def test_one_unit_has_one_lock_and_two_have_two(monkeypatch, serial, first, second, one_unit):
    def resolve(host):
        if host not in HOSTS:
            raise socket.gaierror
        return HOSTS[host]

    def unit(address):  # never connected to
        return SimpleNamespace(name="Load", identity=Identity.parse(f"A,B,{serial},1"), address=address)

    monkeypatch.setattr(socket, "gethostbyname", resolve)
    refused = pytest.raises(InputError, match="in use by another run") if one_unit else nullcontext()
    with hold_unit(unit(first)), refused, hold_unit(unit(second)):
        pass
    with hold_unit(unit(second)):
        pass


@pytest.fixture
def twins():
    """Two loads with one serial number, of which the first has been checked, and their benches."""
    with ExitStack() as stack:
        benches = [stack.enter_context(LoneBench("rigol-dl3000")) for _ in range(2)]
        for bench in benches:
            bench.devices["load"].identity = lambda: "RIGOL TECHNOLOGIES,DL3031A,DL3A17,00.01.05.00.01"
        loads = [stack.enter_context(open_load(bench.address, PATIENT_S)) for bench in benches]
        units = [unit_of(load, Channel("")) for load in loads]
        save_calibration(Calibration(units[0], now_utc(), current_offset_a=0.02))
        yield loads, units, benches


def test_two_units_that_are_held_at_once_no_longer_share_a_calibration(twins):
    loads, units, benches = twins
    benches[1].give("panel-on")
    with hold_unit(loads[0]), pytest.raises(InputError, match="at another address"), hold_unit(loads[1]):
        pass
    assert find_calibration(units[1])
    loads[1].off()
    with hold_unit(loads[0]), hold_unit(loads[1]):
        assert find_calibration(units[0]) and not find_calibration(units[1])


@pytest.mark.parametrize("still_there", [True, False])
def test_a_calibration_follows_a_serial_number_only_if_its_unit_has_left_the_old_address(twins, still_there):
    loads, units, benches = twins
    save_channels([Channel("Old", benches[0].address)])
    if not still_there:
        benches[0].devices["load"].identity = lambda: "RIGOL TECHNOLOGIES,DL3031A,DL3A99,00.01.05.00.01"
    look_for_twin(loads[1], units[1])
    assert (find_calibration(units[1]) is None) == still_there
