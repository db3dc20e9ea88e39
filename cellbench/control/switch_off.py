"""Switching outputs off from outside the run that had them: by the guard, and by Stop all."""

import time
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace

from cellbench.control import locks, registry
from cellbench.control.connect import open_as_last_run, switch_off
from cellbench.control.registry import LiveRun
from cellbench.formatting import STILL_ON
from cellbench.storage.calibrations import Unit
from estimation.errors import CellbenchError
from instruments.interfaces import Identity, Load, Output, WrongInstrument

_LOCK_WAIT_S = 1.5
_READ_TIMEOUT_S = 0.3


def switch_off_unowned(outputs: Mapping[str, str], former_pid: int = 0, identify_first: bool = False) -> dict[str, str]:
    """Switch off these addresses, each with its identity if known. Returns why, for each that did not confirm.

    An instrument that another live run has taken is left to that run. All are tried at once, so that a silent one does
    not delay the rest. `identify_first` is for much later, when another instrument may have the address.
    """
    with ThreadPoolExecutor(max(len(outputs), 1)) as pool:
        problems = list(
            pool.map(lambda address: _switch_off(address, outputs[address], former_pid, identify_first), outputs)
        )
    return {address: problem for address, problem in zip(outputs, problems, strict=True) if problem}


def switch_off_exchanged(outputs: Mapping[str, str]) -> set[str]:
    """Switch off those of these instruments that now answer at another of these addresses. Returns their old addresses.

    A restart can hand out the same serial ports or network addresses in another order.
    """

    def switch_off_at(address: str) -> list[str]:
        with suppress(Exception), locks.hold([address], _LOCK_WAIT_S), open_as_last_run(address) as instrument:
            old = [at for at, text in outputs.items() if _same_unit(instrument.identity, Identity.parse(text))]
            distinct = Unit(instrument.name, instrument.identity.serial, address).has_plausible_serial
            if distinct and len(old) == 1 and old != [address] and isinstance(instrument, Output):
                instrument.off()
                return old
        return []

    if len(outputs) < 2:
        return set()
    with ThreadPoolExecutor(len(outputs)) as pool:
        return {address for old in pool.map(switch_off_at, outputs) for address in old}


def read_load(dead: LiveRun) -> tuple[float, float] | None:
    """The voltage and current at a dead run's load, to learn whether it is still drawing. None if it does not say."""
    for address, identity in list(dead.outputs.items())[:1]:  # the load comes first, if there is one
        with suppress(Exception), locks.hold([address]), open_as_last_run(address, _READ_TIMEOUT_S) as load:
            if isinstance(load, Load) and load.identity == Identity.parse(identity):
                sample = load.read()
                return sample.voltage_v, sample.current_a if load.is_on() else 0.0
    return None


def publish_outcome(
    dead: LiveRun, left: dict[str, str], who: str, cause: str = "", found: tuple[float, float] | None = None
) -> None:
    """Put in a dead run's alarm that `who` has switched its outputs off, or which are `left` unconfirmed."""
    outcome = still_on_warning(left) if left else f"{who} has switched the outputs off."
    status = "interrupted" if dead.active else dead.status
    if not left and not dead.off_unix_s:
        dead = replace(dead, off_unix_s=time.time(), found=found)
    registry.publish(replace(dead, status=status, alarm=cause + outcome, outputs=left))


def still_on_warning(outputs: Iterable[str]) -> str:
    return (
        f"{STILL_ON}: {' and '.join(outputs)} did not confirm switching off. "
        "Switch off at the front panel, or disconnect the cell, now."
    )


def _switch_off(address: str, identity: str, former_pid: int, identify_first: bool) -> str:
    with ExitStack() as held:
        try:
            held.enter_context(locks.hold([address], _LOCK_WAIT_S))
        except locks.InUse:
            if locks.used_by_a_run(address, but_pid=former_pid):
                return ""
        except CellbenchError:
            pass  # a lock that cannot be written is no reason to leave a cell under load
        try:
            if identify_first:
                _switch_off_if_same(address, Identity.parse(identity))
            else:
                switch_off(address, identity or None)
        except Exception as error:
            return str(error) or type(error).__name__
    return ""


def _switch_off_if_same(address: str, expected: Identity) -> None:
    with open_as_last_run(address, take_over=True) as instrument:
        found = instrument.identity
        if not (_same_unit(found, expected) and isinstance(instrument, Output)):
            raise WrongInstrument(
                f"{address} is now another instrument ({instrument.name}, serial number {found.serial}), "
                "which was left as it is."
            )
        instrument.off()


def _same_unit(one: Identity, other: Identity) -> bool:
    return (one.maker, one.model, one.serial) == (other.maker, other.model, other.serial)
