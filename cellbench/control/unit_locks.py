"""One instrument may have several addresses, and two instruments one serial number. The locks tell these apart."""

import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from cellbench.control import locks
from cellbench.storage.bench_setup import load_channels
from cellbench.storage.calibrations import Unit, find_calibration, note_shared_serial
from estimation.errors import CellbenchError, InputError
from instruments.address import parse_address
from instruments.interfaces import Instrument, Output

_TURN_S = 5.0
_ASK_S = 1.0
_UNKNOWN = "unknown"


@contextmanager
def hold_unit(instrument: Instrument) -> Iterator[None]:
    """Hold an open instrument under its other addresses too: a host name, or USB beside LAN.

    A unit has one connector of each kind. So the same serial number at two places of one kind is two units.
    """
    if instrument.identity.simulated:
        yield
        return
    unit = Unit(instrument.name, instrument.identity.serial, parse_address(instrument.address).key)
    kind, place = _connector(instrument.address)
    stem = locks.lock_path(f"{unit.name},{unit.serial}").with_suffix("")
    own = stem.with_name(f"{stem.name}-{kind}-{locks.lock_path(place).name}")
    name = f"The {unit.name} with serial number {unit.serial or 'none'}"
    with ExitStack() as held:
        with locks.hold_file(stem.with_suffix(".lock"), name, _TURN_S):  # looking at a lock takes it for a moment
            held.enter_context(locks.hold_file(own, name))
            others = [path for path in stem.parent.glob(f"{stem.name}-*.lock") if path != own and _is_held(path)]
        if others and unit.has_plausible_serial:
            # One that is on may be that run's after all, through a forwarded port.
            if any(kind == _UNKNOWN or path.name.split("-")[1] != kind for path in others) or _is_on(instrument):
                raise InputError(
                    f"{name} is in use by another run, at another address. Wait for that run to end, or stop it. If "
                    "this is a second unit with that serial number, switch it off, and connect both in the same way."
                )
            note_shared_serial(unit)
        yield


def look_for_twin(instrument: Instrument, unit: Unit) -> None:
    """Before it takes over a calibration from another address, ask whether that one's unit is still there."""
    from cellbench.control.connect import open_instrument

    with suppress(CellbenchError):
        if (calibration := find_calibration(unit)) is None or calibration.voltage_address == unit.address:
            return
        known = {address for each in load_channels() if not each.simulated for address in each.instruments.values()}
        kind, place = _connector(instrument.address)
        for address in known:
            if parse_address(address).key == calibration.voltage_address:
                its_kind, its_place = _connector(address)
                if its_kind == kind != _UNKNOWN and its_place != place:
                    with locks.hold([address]), open_instrument(address, _ASK_S, instrument.role) as other:
                        if (other.name, other.identity.serial) == (unit.name, unit.serial):
                            note_shared_serial(unit)


def _connector(text: str) -> tuple[str, str]:
    """The kind of connector that an address leads to, and which one of that kind."""
    address = parse_address(text)
    if not address.host:
        return "serial" if address.is_serial else "usb" if address.key.startswith("USB") else "gpib", address.key
    try:
        host = socket.gethostbyname(address.host)
    except (OSError, UnicodeError):
        return _UNKNOWN, address.key
    if address.device.lower().startswith("gpib"):
        return "gpib", f"{host} {address.device.lower()}"
    if host.startswith("127."):  # ports of this PC, each of which may be forwarded to another unit
        return "socket" if address.is_socket else "local", str(address.port)
    return "lan", host


def _is_held(path: Path) -> bool:
    try:
        with FileLock(path, timeout=0):
            return False
    except (Timeout, OSError):
        return True


def _is_on(instrument: Instrument) -> bool:
    return isinstance(instrument, Output) and instrument.is_on()
