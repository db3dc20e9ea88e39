"""Switching outputs off from outside the run that had them: by the guard, and by Stop all."""

from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

from bench import locks
from bench.running import registry
from estimation.errors import CellbenchError
from instruments.connect import switch_off

_LOCK_WAIT_S = 1.5


def switch_off_unowned(outputs: Mapping[str, str], former_pid: int = 0) -> dict[str, str]:
    """Switch off these addresses, each with its identity if known. Returns why, for each that did not confirm.

    An instrument that another live run has taken is left to that run. All are tried at once, so that a silent one does
    not delay the rest.
    """
    with ThreadPoolExecutor(max(len(outputs), 1)) as pool:
        problems = list(pool.map(lambda address: _switch_off(address, outputs[address], former_pid), outputs))
    return {address: problem for address, problem in zip(outputs, problems, strict=True) if problem}


def still_on_warning(outputs: Iterable[str]) -> str:
    return (
        f"CURRENT MAY STILL BE FLOWING: {' and '.join(outputs)} did not confirm switching off. "
        "Switch off at the front panel, or disconnect the cell, now."
    )


def _switch_off(address: str, identity: str, former_pid: int) -> str:
    with ExitStack() as held:
        try:
            held.enter_context(locks.hold([address], _LOCK_WAIT_S))
        except locks.InUse:
            if _taken_by_a_run(address, former_pid):
                return ""
        except CellbenchError:
            pass  # a lock that cannot be written is no reason to leave a cell under load
        try:
            switch_off(address, identity or None)
        except Exception as error:
            return str(error) or type(error).__name__
    return ""


def _taken_by_a_run(address: str, former_pid: int) -> bool:
    with suppress(CellbenchError):
        key = locks.instrument_key(address)
        return any(
            run.active and run.pid != former_pid and run.process and key in map(locks.instrument_key, run.outputs)
            for run in registry.read_all()
        )
    return False
