"""What Keithley's touch-screen instruments share."""

from instruments.drivers.scpi import ScpiInstrument
from instruments.interfaces import WrongInstrument


def require_scpi(instrument: ScpiInstrument) -> None:
    """The language is never changed for the user: that needs a restart, and other programs may rely on it."""
    if (language := instrument.word("*LANG?")) != "SCPI":
        instrument.link.close()
        raise WrongInstrument(
            f"The {instrument.name} at {instrument.address} is set to the command language {language}. "
            "At its panel choose Menu, System Settings, Command Set, SCPI, and restart it."
        )
