"""What Keithley's instruments share."""

from instruments.drivers.scpi import ScpiInstrument
from instruments.interfaces import WrongInstrument


def reset_source_meter(instrument: ScpiInstrument) -> None:
    """A reset selects the front terminals, and an off state that drains the cell: both are corrected at once."""
    terminals = instrument.word(":ROUT:TERM?")
    instrument.send("*RST;:OUTP:SMOD HIMP")
    instrument.set(":ROUT:TERM", terminals)


def require_scpi(instrument: ScpiInstrument) -> None:
    """The language is never changed for the user: that needs a restart, and other programs may rely on it."""
    if (language := instrument.word("*LANG?")) != "SCPI":
        instrument.link.close()
        raise WrongInstrument(
            f"The {instrument.name} at {instrument.address} is set to the command language {language}. "
            "At its panel choose Menu, System Settings, Command Set, SCPI, and restart it."
        )
