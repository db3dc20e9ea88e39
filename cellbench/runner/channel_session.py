"""A channel taken for one run: locked, opened, guarded, and switched off on every way out."""

import time
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, Self

from cellbench.control import locks
from cellbench.control.checked_units import unit_of
from cellbench.control.connect import keep_for_switch_off, open_on_channel
from cellbench.control.heartbeat import Heartbeat
from cellbench.control.processes import kept_awake
from cellbench.control.switch_off import still_on_warning
from cellbench.control.unit_locks import hold_unit, look_for_twin
from cellbench.runner.channel_instruments import ChannelInstruments
from cellbench.runner.clock import Clock
from cellbench.runner.corrections import for_a_run
from cellbench.runner.sampler import RunControl
from cellbench.storage.bench_setup import Channel
from instruments.emulator.cell import SimulatedCell
from instruments.interfaces import ROLES, Role

SWITCH_OFF_S = 5.0
"""How long the runner itself keeps trying to switch off, before it leaves that to the guard and saves the run."""

_LOCK_WAIT_S = 3.0  # the idle voltage display, or a guard, holds an instrument for a moment


class ChannelSession:
    """`still_on` has the identity, by address, of each output that has not confirmed its off once this is closed.

    The bench check takes the instruments `as_found`, without corrections. It has one guard for two sessions.
    """

    def __init__(self, channel: Channel, control: RunControl, *, as_found: bool = False, guard: bool = True) -> None:
        self.heartbeat = Heartbeat() if guard and not channel.simulated else None
        self.instruments: ChannelInstruments | None = None
        self.awake = False
        self.rewire: Callable[[Sequence[bool]], None] | None = None
        """On a simulated channel, it changes which cells of a string are in the circuit."""
        self.still_on: dict[str, str] = {}
        self.warning = ""
        self._channel, self._control, self._as_found = channel, control, as_found
        self._held = ExitStack()
        if self.heartbeat:
            control.beat = self.heartbeat.beat

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._switch_off()
        finally:
            self._held.close()
            if self.heartbeat:
                self.heartbeat.close(outputs_off=not self.still_on)

    def lock(self) -> None:
        channel = self._channel
        names = [f'The channel "{channel.name}"'] if channel.name else []
        self._held.enter_context(locks.hold(names if channel.simulated else channel.instruments.values(), _LOCK_WAIT_S))

    def open(self, clock: Clock, cell: SimulatedCell | None, take_over: bool = False) -> ChannelInstruments:
        """Open and identify the instruments, changing nothing. A simulated channel's are wired to `cell`.

        `take_over` is for a resumed run, whose old connection a Keithley may still hold.
        """
        addresses: Mapping[str, str] = self._channel.instruments
        if cell:
            from instruments.emulator.bench import EmulatedBench

            models = (addresses.get(role) for role in ROLES)
            seed = zlib.crc32(self._channel.name.encode(errors="replace"))  # each channel has its own flaws, always
            bench = self._held.enter_context(
                EmulatedBench(cell, *models, taps=self._channel.taps, now=clock.now, seed=seed, untidy=True)
            )
            addresses, self.rewire = bench.addresses, bench.rewire
        else:
            self.awake = self._held.enter_context(kept_awake())
        load, source, thermometer, voltmeter = (self._take(role, addresses.get(role), take_over) for role in ROLES)
        self.instruments = ChannelInstruments(load, source, thermometer, voltmeter, self._channel.four_wire)
        return self.instruments

    def _take(self, role: Role, address: str | None, take_over: bool) -> Any:
        if address is None:
            return None
        instrument = open_on_channel(address, role, self._channel.simulated, take_over)
        self._held.callback(instrument.close)
        self._held.enter_context(hold_unit(instrument))
        if not self._channel.simulated:
            look_for_twin(instrument, unit_of(instrument, self._channel))
        taken = instrument if self._as_found else for_a_run(instrument, self._channel)
        if not self._channel.simulated:
            keep_for_switch_off(instrument)
        return taken

    def _switch_off(self) -> None:
        if (instruments := self.instruments) is None:
            return
        left = sorted(instruments.outputs, key=lambda output: output is not instruments.active)
        self.still_on = {output.address: output.identity.text for output in left}
        deadline_s = time.monotonic() + SWITCH_OFF_S
        while True:
            self._control.beat()
            left = instruments.switch_off(left, self._control.beat)
            self.still_on = {output.address: output.identity.text for output in left}
            self.warning = self._control.alarm = still_on_warning(f"the {o.name}" for o in left) if left else ""
            if not left or time.monotonic() > deadline_s:
                return
            time.sleep(0.2)
