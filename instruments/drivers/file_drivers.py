"""The load, the supply and the voltmeter that an instrument file describes."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from estimation.log import Sample
from instruments.drivers.from_file import FileInstrument
from instruments.drivers.loads import LONGEST_TIMER_S, ScpiLoad
from instruments.drivers.outputs import ScpiOutput
from instruments.drivers.sources import PROTECTION_MARGIN_V, ScpiSource
from instruments.files.description import InstrumentFile, Model
from instruments.interfaces import (
    Accuracy,
    Identity,
    InstrumentError,
    LinkError,
    OverRange,
    Protection,
    Ratings,
    Refused,
    Setup,
    Voltmeter,
)
from instruments.link import Link


class FileOutput(FileInstrument, ScpiOutput):
    def __init__(self, link: Link, identity: Identity, file: InstrumentFile, model: Model) -> None:
        super().__init__(link, identity, file, model)
        self.on_command = file.steps["on"][0].send
        self.off_commands = tuple(step.send for step in file.steps["off"])
        self.state_query = file.queries["state"].label
        self.settle_s = file.longest_lag_s
        self.lag_s = 0.2  # no file says how soon its state follows a command
        self._values: dict[str, float] = {}
        self._knows_trips = True
        self._off_tried = file.shipped
        self._unrounded = False
        self._zero_a = model.least_current_a

    def find_ratings(self) -> Ratings:
        return self.model.ratings

    def accuracy_up_to(self, current_a: float) -> Accuracy:
        figures, ratings = self.file.accuracy, self.ratings
        top_a = max(ratings.max_charge_a, ratings.max_discharge_a)
        return Accuracy(
            read_v=figures["voltage_reading"].on_range(ratings.max_voltage_v),
            read_a=figures["current_reading"].on_range(top_a),
            set_v=figures["voltage_setting"].on_range(ratings.max_voltage_v),
            set_a=figures["current_setting"].on_range(
                low_a if current_a <= (low_a := self.model.low_range_a) else top_a
            ),
        )

    def off(self) -> None:
        """A user's file may have on and off swapped, so that this switches on whatever the last user left set."""
        first, self._off_tried = not self._off_tried, True
        if first and self.link.is_open:
            with suppress(InstrumentError):
                self._try_first_off()
        try:
            super().off()
        except InstrumentError as error:
            # A least current would go on, and perhaps with no cut-off.
            if self.user_file and not isinstance(error, LinkError) and not self.model.least_current_a:
                with suppress(InstrumentError):
                    self._set_no_current()
            raise

    def _try_first_off(self) -> None:
        was_on = self.is_on()  # by a state whose words may be swapped too
        if was_on and self.model.least_current_a:
            return
        self._set_no_current()
        if not (was_on or self._try_off() or self.model.least_current_a):
            self.off_commands = (self.on_command,)  # at 0 A it does no harm to try

    def _set_no_current(self) -> None:
        """Raises unless it reads back. The level also comes before the mode, which would let an old one act."""
        values = self._values | {"current_a": self.model.least_current_a}
        level, mode = (
            [step for step in self.steps(key) if {step.quantity, *step.quantities} <= {"", *values}]
            for key in ("set_current", "mode")
        )
        with suppress(Refused):
            self.run(level, values)
        self.run([*mode, *level], values)

    def trip_reason(self) -> str | None:
        return self.trip_cause() if self._knows_trips else None

    def measure(self) -> Sample:
        """With the current as the instrument shows it."""
        return Sample(*(self.number(self.file.queries[key].label) for key in ("read_voltage", "read_current")))

    def configure_family(self, setup: Setup) -> None:
        """All but the protections."""
        if self.off_commands == (self.on_command,):
            raise Refused(
                f"The {self.name} came on at the command for off, and went off at the one for on. "
                f"Swap on and off in {self.file.path}."
            )
        self._values = {
            "min_voltage_v": setup.min_voltage_v,
            "max_voltage_v": setup.max_voltage_v,
            "max_current_a": max(setup.max_current_a, self.model.least_current_a),
        }
        self.run([*self.steps("setup"), *self.steps("mode")], self._values)
        if self.user_file and self._zero_a and self._takes_zero():
            self._zero_a = 0.0
        self.run_level("set_current", 0.0)  # first, as some refuse a range that does not hold their level
        self.select_range("voltage_range", setup.max_voltage_v, self._values)
        self.select_range("current_range", setup.max_current_a, self._values)
        self._select_sense(setup.four_wire)
        self._knows_trips = self.supports(self.trip_cause)

    def try_largest_level(self, setup: Setup) -> None:
        """What it cannot give shows now, not hours into a run."""
        self.require_off()
        self.run_level("set_current", setup.max_current_a)
        self.run_level("set_current", 0.0)

    def require_off(self) -> None:
        if self.is_on():
            self.off()
            raise Refused(f"The {self.name} came on while it was set up. Correct the commands in {self.file.path}.")

    def run_level(self, key: str, current_a: float) -> None:
        values = self._values | {"current_a": current_a or self._zero_a}
        self.run([step.unrounded if self._unrounded else step for step in self.steps(key)], values)
        self._values = values

    def try_level(self, current_a: float) -> bool:
        """Switch on at this magnitude, unless it refuses that. Under 1 mA it may be finer than the file writes it."""
        self._unrounded = 0 < current_a < 0.001
        try:
            taken = self.supports(lambda: self.set_level(current_a, self.setup.max_voltage_v))
        finally:
            self._unrounded = False
        if taken:
            self.switch_on()
        return taken

    def _takes_zero(self) -> bool:
        """A least current that it does not need is left out, as its unit may be wrong."""
        taken = self.supports(lambda: self.run(self.steps("set_current"), self._values | {"current_a": 0.0}))
        levels = [step.query.label for step in self.steps("set_current") if step.query and step.quantity == "current_a"]
        return taken and not any(self._expected.get(label) for label in levels)

    def arm(self, key: str, **values: float) -> bool:
        """Whether the protection read back, and is known to act."""
        steps = self.steps(key)
        accepted = bool(steps) and self.supports(lambda: self.run(steps, self._values | values))
        return accepted and key not in self.model.unconfirmed

    def _select_sense(self, four_wire: bool) -> None:
        if not self.steps("four_wire"):
            if four_wire:
                raise Refused(f"The {self.name} has no sense terminals to use. Set the channel to two-wire.")
        elif four_wire:
            self.run(self.steps("four_wire"), self._values)
        else:  # if it stays on with no sense leads, the check of the cell finds no voltage
            self.supports(lambda: self.run(self.steps("two_wire"), self._values))


class FileLoad(FileOutput, ScpiLoad):
    """Where the steps for `under_voltage` hold the current too, they are a battery test and replace `set_current`."""

    @property
    def level_queries(self) -> tuple[str, ...]:
        return self.labels("under_voltage" if self.battery_mode else "set_current")

    def configure(self, setup: Setup) -> list[Protection]:
        self.battery_mode = False
        self.configure_family(setup)
        self.try_largest_level(setup)
        limited = self.arm("over_current", trip_current_a=self.trip_a(setup))
        stops = self._arm_cut_off()
        timer_s = int(setup.max_on_s) + 1 if setup.max_on_s and setup.max_on_s < LONGEST_TIMER_S else None
        timed = timer_s is not None and self.arm("time", time_s=timer_s)
        self.require_off()
        floor = self.protection("under-voltage", stops, f"stop drawing current below {setup.min_voltage_v:g} V")
        floor = replace(floor, holds=not self.battery_mode)  # a file does not say which, so the worse is taken
        current = self.over_current(setup, limited)
        if not self.steps("under_voltage"):
            floor = Protection("under-voltage", False, f"The {self.name} has no cut-off voltage of its own set.")
        if not self.steps("over_current"):
            current = Protection("over-current", False, f"The {self.name} has no over-current trip set.")
        return [floor, current, self.time_limit(timer_s if timed else None)]

    def read(self) -> Sample:
        shown = self.measure()
        return Sample(shown.voltage_v, 0.0 - shown.current_a)

    def set_current(self, current_a: float) -> None:
        if not self.battery_mode:
            self.run_level("set_current", current_a)
            return
        was_on = self._on and self.is_on()
        self.run_level("under_voltage", current_a)
        if was_on and not self.is_on():  # new settings may end its battery test
            self.switch_on()

    def set_cut_off(self, voltage_v: float) -> None:
        self._values["min_voltage_v"] = voltage_v
        if self.battery_mode:
            self.set_current(self._values["current_a"])
        else:
            self.run(self.steps("under_voltage"), self._values)

    def _arm_cut_off(self) -> bool:
        steps = self.steps("under_voltage")
        if not any("current_a" in step.quantities for step in steps):
            return self.arm("under_voltage")
        self.battery_mode = self.supports(lambda: self.run(steps, self._values))
        if self.battery_mode:
            for label in set(self.labels("set_current")) - set(self.level_queries):
                self._expected.pop(label, None)
        else:
            self.run(self.steps("mode"), self._values)
            self.run_level("set_current", 0.0)
        return self.battery_mode and "under_voltage" not in self.model.unconfirmed


class FileSupply(FileOutput, ScpiSource):
    @property
    def level_queries(self) -> tuple[str, ...]:
        return self.labels("set_voltage", "set_current")

    def configure(self, setup: Setup) -> list[Protection]:
        self.configure_family(setup)
        self._set_voltage(setup.max_voltage_v)
        self.try_largest_level(setup)
        self.arm("over_voltage", trip_voltage_v=round(setup.max_voltage_v + PROTECTION_MARGIN_V, 2))
        self.require_off()
        return [*self.upper_limits(setup), self.time_limit(None), self.stays_connected()]

    def set_level(self, current_a: float, voltage_v: float) -> None:
        if current_a:
            self._set_voltage(voltage_v)
        self.run_level("set_current", current_a)

    def _set_voltage(self, voltage_v: float) -> None:
        self.run(self.steps("set_voltage"), self._values | {"voltage_v": voltage_v})


class FileVoltmeter(FileInstrument, Voltmeter):
    def prepare(self, taps: Sequence[int] = (), max_voltage_v: float = 10.0) -> None:
        if taps:
            raise Refused(f"The {self.name} is not a scanner, so it has no taps. Leave them out.")
        if max_voltage_v > (top_v := self.model.ratings.max_voltage_v):
            raise Refused(f"The {self.name} is not used above {top_v:g} V. Test a smaller battery.")
        values = {"max_voltage_v": max_voltage_v}
        self._expected.clear()
        self.errors()  # another program may have left errors in the queue
        self.run([*self.steps("setup"), *self.steps("mode")], values)
        self.select_range("voltage_range", max_voltage_v, values)
        self.check_errors()
        self.accuracy = Accuracy(read_v=self.file.accuracy["voltage_reading"].on_range(top_v))

    def read_v(self, taps: Sequence[int] = ()) -> list[float]:
        if not all(map(self.holds, self.labels("mode"))):  # a resistance could pass for a cell's voltage
            raise Refused(f"The {self.name} no longer measures volts: it restarted, or someone used its panel.")
        with suppress(OverRange):
            return [self.number(self.file.queries["read_voltage"].label)]
        return [math.nan]


FILE_DRIVERS: dict[str, type[FileInstrument]] = {"load": FileLoad, "source": FileSupply, "voltmeter": FileVoltmeter}
