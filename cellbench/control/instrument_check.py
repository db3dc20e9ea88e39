"""Checks of instruments outside a run. Each check takes the runs' locks, and lets no current flow.

An instrument that cannot be checked raises a `CellbenchError` with the likely cause.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import cast

from cellbench.control import locks
from cellbench.control.checked_units import unproved
from cellbench.control.unit_locks import hold_unit
from cellbench.formatting import counted
from cellbench.storage.bench_setup import Channel, save_channels, taps_problem
from estimation.errors import CellbenchError, InputError
from estimation.progress import Progress, no_progress
from instruments.address import parse_address
from instruments.emulator.catalogue import find_model
from instruments.interfaces import PROBES, ROLES, Instrument, Load, Output, Role, Setup, Thermometer, Voltmeter

_NO_CELL_V = 0.05
_LOCK_WAIT_S = 1.0  # another check may be running


@dataclass(frozen=True)
class CheckResult:
    """`note` is a sentence if something is unusual; `repeatable` says that checking again causes no wear."""

    name: str
    identity: str
    abilities: str
    voltage_v: float | None = None
    temperature_c: float | None = None
    note: str = ""
    repeatable: bool = False


@dataclass(frozen=True)
class SearchResult:
    """What a search found at an address: an instrument with its role, or else why not."""

    address: str
    role: Role | None
    text: str


def problems(channel: Channel) -> dict[str, str]:
    """What is wrong with a channel's instruments as they are written, by field. Talks to none of them."""
    found: dict[str, str] = {}
    roles_by_key: dict[str, str] = {}
    for role, address in channel.instruments.items():
        try:
            if channel.simulated:
                find_model(address, role)
            elif (first := roles_by_key.setdefault(parse_address(address).key, role)) != role:
                found[role] = f"This is also the address of the {first}. A source meter is entered only as the source."
        except InputError as error:
            found[role] = str(error)
    if problem := taps_problem(channel):
        found["taps"] = problem
    if channel.probe not in PROBES:
        found["probe"] = f'There is no probe "{channel.probe}". Use one of {", ".join(PROBES)}.'
    return found


def shared_addresses(channel: Channel, others: Sequence[Channel]) -> dict[str, str]:
    """A warning, by role, for each address that another channel has too. Only using it twice at once is refused."""
    found = {}
    for role, key in _keys(channel).items():
        if users := [(other.name, its) for other in others for its, its_key in _keys(other).items() if its_key == key]:
            more = f", and is on {counted(len(users) - 1, 'more channel')}" if len(users) > 1 else ""
            found[role] = (
                f'This is also the {users[0][1]} of "{users[0][0]}"{more}. Only one of them can run a test at a time.'
            )
    return found


def _keys(channel: Channel) -> dict[str, str]:
    keys = {}
    for role, address in () if channel.simulated else channel.instruments.items():
        with suppress(InputError):
            keys[role] = parse_address(address).key
    return keys


def save_setup(channels: Sequence[Channel]) -> None:
    """Write the bench set-up, or raise `InputError` and leave it as it was."""
    for channel in channels:
        for sentence in problems(channel).values():
            raise InputError(f'The channel "{channel.name}" cannot be saved. {sentence}')
    save_channels(channels)


def check_instrument(channel: Channel, role: Role) -> CheckResult:
    """Identify one of a channel's instruments and take a reading."""
    from cellbench.control.connect import open_instrument

    if role not in channel.instruments:
        raise InputError(f"This channel has no {role}. Type its address first.")
    with (
        _locked_address(channel, role) as address,
        open_instrument(address, role=role) as instrument,
        hold_unit(instrument),
    ):
        found = _check(instrument, channel)
        return replace(found, note=f"{found.note} {unproved(instrument, channel)}".strip())


def identify_outputs(channel: Channel) -> dict[str, Output]:
    """The channel's load and source by role, closed again: only for their names and ratings."""
    from cellbench.control.connect import open_on_channel

    found: dict[str, Output] = {}
    for role in ROLES[:2]:
        if role in channel.instruments:
            with _locked_address(channel, role) as address, open_on_channel(address, role, channel.simulated) as output:
                found[role] = cast(Output, output)
    return found


def idle_voltage_v(channel: Channel) -> float | None:
    """The voltage of the cell on a real channel that no run is using, as its load measures it.

    None without a load: a source has to be set up and switched on to measure, and that is done only on request.
    """
    return check_instrument(channel, "load").voltage_v if channel.load and not channel.simulated else None


def search(progress: Progress = no_progress) -> list[SearchResult]:
    """Ask VISA for addresses and each one for its identity. It broadcasts, so call it only when the user asks."""
    from cellbench.control.connect import open_instrument
    from instruments import link

    progress(0.0, "Looking on USB, serial ports, GPIB and the network")
    addresses, found = link.search(), []
    for number, address in enumerate(addresses):
        progress(number / len(addresses), address)
        try:
            with locks.hold([address], _LOCK_WAIT_S), open_instrument(address, timeout_s=1.0) as instrument:
                text = f"{instrument.name}, serial number {instrument.identity.serial}"
                found.append(SearchResult(address, instrument.role, text))
        except CellbenchError as error:
            found.append(SearchResult(address, None, str(error).removeprefix(address).strip()))
    return sorted(found, key=lambda each: (*ROLES, None).index(each.role))


@contextmanager
def _locked_address(channel: Channel, role: Role) -> Iterator[str]:
    if channel.simulated:
        from instruments.emulator.bench import EmulatedBench
        from instruments.emulator.cell import make_cell

        with EmulatedBench(
            make_cell("li-ion", 3.0),
            channel.load,
            channel.source,
            channel.thermometer,
            channel.voltmeter,
            taps=channel.taps,
        ) as bench:
            yield bench.addresses[role]
    else:
        # The load too: a source must not come on beside a load that a run is using.
        beside = [channel.load] if role == "source" and channel.load else []
        with locks.hold([channel.instruments[role], *beside], _LOCK_WAIT_S):
            yield channel.instruments[role]


def _check(instrument: Instrument, channel: Channel) -> CheckResult:
    name, identity = instrument.name + " (simulated)" * instrument.identity.simulated, instrument.identity.text
    if isinstance(instrument, Thermometer):
        instrument.prepare(channel.probe)
        return CheckResult(name, identity, PROBES[channel.probe], None, instrument.read_c(), instrument.caution, True)
    if isinstance(instrument, Voltmeter):
        instrument.prepare(channel.taps, 60.0)
        volts = instrument.read_v()
        taps = ", ".join(f"{tap}: {each:z.3f} V" for tap, each in zip(channel.taps, volts, strict=False))
        if len(volts) > 1:
            return CheckResult(name, identity, taps)
        return CheckResult(name, identity, "reads volts", volts[0], repeatable=not channel.taps)
    assert isinstance(instrument, Output)
    voltage_v, note = _voltage(instrument, channel)
    return CheckResult(name, identity, _abilities(instrument), voltage_v, None, note, isinstance(instrument, Load))


def _voltage(output: Output, channel: Channel) -> tuple[float | None, str]:
    if output.is_on():
        voltage_v = output.read().voltage_v if isinstance(output, Load) else None
        return voltage_v, "It is switched on, though no test is using it. Switch it off at its panel."
    if isinstance(output, Load):
        voltage_v = output.read().voltage_v
    elif not output.ratings.max_discharge_a:
        return None, "A power supply shows the cell's voltage only during a test."
    else:
        try:
            output.prepare(Setup(0.0, output.ratings.max_voltage_v, 0.0, channel.four_wire))
            output.rest()
            voltage_v = output.read().voltage_v
        finally:
            output.off()
    if abs(voltage_v) < _NO_CELL_V:
        return voltage_v, "It detects no cell. Check the leads if there is one in the holder."
    return voltage_v, "The cell is connected backwards. Reverse it." if voltage_v < 0 else ""


def _abilities(output: Output) -> str:
    ratings = output.ratings
    ways = (("charges", ratings.max_charge_a), ("discharges", ratings.max_discharge_a))
    currents = " and ".join(f"{way} at up to {most_a:g} A" for way, most_a in ways if most_a)
    return f"{currents}, {ratings.max_power_w:g} W"
