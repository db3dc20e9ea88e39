from instruments.drivers.scpi import ScpiInstrument
from instruments.drivers.sources import SourceMeter
from instruments.interfaces import WrongInstrument


class KeithleySourceMeter(SourceMeter):
    maker = "Keithley"
    makers = "KEITHLEY"
    # A power cycle brings back the normal off state, which drains the cell.
    off_commands = (":OUTP OFF", ":OUTP:SMOD HIMP")

    def reset(self) -> None:
        """A reset selects the front terminals, and an off state that drains the cell: both are corrected at once."""
        terminals = self.word(":ROUT:TERM?")
        self.send("*RST;:OUTP:SMOD HIMP")
        self.set(":ROUT:TERM", terminals)


def require_scpi(instrument: ScpiInstrument) -> None:
    """The language is never changed for the user: that needs a restart, and other programs may rely on it."""
    if (language := instrument.word("*LANG?")) != "SCPI":
        instrument.link.close()
        raise WrongInstrument(
            f"The {instrument.name} at {instrument.address} is set to the command language {language}. "
            "At its panel choose Menu, System Settings, Command Set, SCPI, and restart it."
        )
