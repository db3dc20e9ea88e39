"""The faults that the simulated bench can be given, and what is true of it whatever its instruments say."""

from dataclasses import dataclass

# name: (default of `value`, what happens). The first group happens once; the second lasts until healed.
EVENTS = {
    "late-reply": (3.0, "the next reply comes `value` seconds late"),
    "split-reply": (3.0, "the second half of the next reply comes `value` seconds late"),
    "garbled": (1.0, "the next `value` readings are garbled"),
    "overflow": (1.0, "the next `value` readings are the overflow value"),
    "drop-link": (0.0, "the connection is closed; a new one works"),
    "power-cycle": (0.0, "the connection is closed, and every setting returns to its power-on value"),
    "trip": (0.0, "the instrument's own protection switches the output off"),
    "panel-off": (0.0, "someone switches the output off"),
    "panel-on": (0.0, "someone switches the output on"),
    "panel-level": (0.5, "someone multiplies the current setting by `value`"),
    "panel-local": (0.0, "someone presses Local"),
}
CONDITIONS = {
    "silent": (0.0, "the instrument ignores commands and does not answer"),
    "mute": (0.0, "the instrument executes commands, but does not answer"),
    "unplugged": (0.0, "the connection is closed, and so is every new one"),
    "stuck-on": (0.0, "commands to switch off are ignored"),
    "swapped": (0.0, "another unit of the same model answers at the address"),
    "wrong-language": (0.0, "a Keithley is set to TSP"),
    "lead-off": (0.0, "a lead is off: no current, and the instrument does not see the cell"),
    "bad-contact": (5.0, "`value` ohms more in the leads, which saturates a load"),
    "runaway": (2.0, "the current is `value` times its setting"),
    "other-cell": (0.3, "this instrument reads `value` volts more than the cell has"),
    "no-cell": (0.0, "the holder is empty"),
    "reversed": (0.0, "the cell is in backwards"),
    "cell-voltage": (-1.5, "the cell's voltage shifts by `value` volts"),
    "hot": (80.0, "the cell is at `value` °C"),
}
FAULTS = EVENTS | CONDITIONS
CELL_FAULTS = frozenset({"no-cell", "reversed", "cell-voltage", "hot"})  # these belong to no instrument


@dataclass(frozen=True)
class Truth:
    """The bench as it really is, free of noise. Current is positive while charging."""

    load_on: bool
    source_on: bool
    voltage_v: float
    current_a: float
    soc: float
    temperature_c: float
    ever_both_on: bool

    @property
    def any_on(self) -> bool:
        return self.load_on or self.source_on
