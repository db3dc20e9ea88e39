"""How long the bench check takes with each family. Every command costs its time on the virtual clock."""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

from benchmarks.check_staging import Staging, check
from benchmarks.figures import Figure
from cellbench.check import session
from cellbench.runner.clock import VirtualClock
from cellbench.storage.bench_setup import Channel
from instruments.emulator.bench import EmulatedBench
from instruments.emulator.catalogue import find_model
from instruments.emulator.device import Assumptions, Device
from instruments.interfaces import Role
from instruments.link import Link

LOADS = ["rigol-dl3000", "siglent-sdl1000x", "bk-8600", "bk-8610", "itech-it8800", "itech-it8500"]
LOADS += ["keysight-el30000", "korad-kel103", "east-tester-et5410"]
SOURCES = ["keithley-2400", "keithley-2460", "keithley-2600", "keysight-b2900"]
SOURCES += ["rigol-dp811", "keysight-e36300", "siglent-spd1000x"]
_METER = "keysight-34461a"


def measure() -> list[Figure]:
    benches: list[tuple[str | None, str | None]] = [(load, None) for load in LOADS]
    benches += [(LOADS[0], source) for source in SOURCES]
    return [
        Figure(f"Simulated: {' and '.join(filter(None, (*bench, meter)))}", check_s(*bench, meter), "s")
        for bench in benches
        for meter in (None, _METER)
    ]


def check_s(load: str | None, source: str | None, voltmeter: str | None) -> float:
    """On a Li-ion cell, with sense leads where the instruments take them."""
    four_wire = _has_sense(load, "load") and _has_sense(source, "source")
    channel = Channel("", load, source, voltmeter=voltmeter, four_wire=four_wire, simulated=True)
    benches: list[EmulatedBench] = []
    with _commands_taking_time(benches) as clock:
        report, _ = check(channel, Staging(prepare=benches.append))
    assert report.passed, report.lines
    return clock.now()


def _has_sense(model: str | None, role: Role) -> bool:
    return not model or any("wire" in name for name in find_model(model, role)(model, Assumptions(), 0).values)


@contextmanager
def _commands_taking_time(benches: list[EmulatedBench]) -> Iterator[VirtualClock]:
    """As long as the emulator takes when it is lifelike, after the pause that the driver leaves."""
    clock, write, last_s = VirtualClock(), Link.write, dict[str, float]()

    def timed(link: Link, command: str) -> None:
        bench = benches[0]
        device: Device = next(bench.devices[role] for role, at in bench.addresses.items() if at == link.address)
        clock.wait(last_s.get(link.address, 0.0) + link.settings.pause_s)
        write(link, command)
        clock.wait(clock.now() + (device.query_s if "?" in command or "print" in command else device.setting_s))
        last_s[link.address] = clock.now()

    with patch.object(session, "VirtualClock", lambda: clock), patch.object(Link, "write", timed):
        yield clock
