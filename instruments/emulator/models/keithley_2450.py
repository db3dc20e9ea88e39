from typing import Any, ClassVar

from instruments.emulator.models.keithley import KeithleyTouchEmulator
from instruments.emulator.models.source_meters import QUANTITIES, SMALL_RANGES, SourceMeterDevice
from instruments.emulator.scpi import ScpiError, choose
from instruments.interfaces import Tolerance

_OFF_STATES = ("NORMal", "HIMPedance", "ZERO", "GUARd")


class Keithley2450Emulator(KeithleyTouchEmulator, SourceMeterDevice):
    identities: ClassVar = {
        "keithley-2450": "KEITHLEY INSTRUMENTS INC.,MODEL 2450,{},1.7.12b",
        "keithley-2460": "KEITHLEY INSTRUMENTS,MODEL 2460,{},1.7.16a",
        "keithley-2461": "KEITHLEY INSTRUMENTS,MODEL 2461,{},1.7.16a",
    }
    current_ranges: ClassVar = {
        "keithley-2450": SMALL_RANGES,
        "keithley-2460": (*SMALL_RANGES, 4, 5, 7),
        "keithley-2461": (*SMALL_RANGES, 4, 5, 7),
    }
    voltage_accuracy = (Tolerance(0.00015, 0.001), Tolerance(0.00015, 0.0024))
    current_accuracy: ClassVar = {
        1e-3: Tolerance(0.0002, 6e-8),
        0.1: Tolerance(0.00025, 6e-6),
        1: Tolerance(0.0003, 500e-6),
        7: Tolerance(0.0015, 0.005),
    }
    query_s = 0.04

    def declare(self) -> None:
        super().declare()
        self.choice(":SOURce[1]:FUNCtion[:MODE]", "function", "VOLTage", "CURRent")
        quoted = {name: f'"{name}:DC"' for name in ("CURR", "VOLT")}
        self.choice("[:SENSe[1]]:FUNCtion[:ON]", "measures", "CURRent[:DC]", "VOLTage[:DC]", replies=quoted)
        self.number(":SOURce[1]:VOLTage:ILIMit[:LEVel]", "limit_a", 105e-6, 1e-9, self.most_a)
        self.number(":SOURce[1]:CURRent:VLIMit[:LEVel]", "limit_v", 21.0, 0.02, 210.0)
        for header in (":SOURce[1]:VOLTage:ILIMit", ":SOURce[1]:CURRent:VLIMit"):
            self.command(f"{header}[:LEVel]:TRIPped?", lambda _: str(int(self.in_limit())))
        self.choice(":SOURce[1]:VOLTage:PROTection[:LEVel]", "protection", "NONE", "PROT2", "PROT5", "PROT10", "PROT20")
        self.command(":SOURce[1]:VOLTage:PROTection:TRIPped?", lambda _: str(int(self.voltage_v >= self.highest_v())))
        self.choice(":ROUTe:TERMinals", "terminals", "FRONt", "REAR")
        for name, keyword in QUANTITIES:
            self.choice(f":OUTPut[1]:{keyword}[:DC]:SMODe", f"{name}_off_state", *_OFF_STATES)
            self.flag(f"[:SENSe[1]]:{keyword}[:DC]:RSENse", f"{name}_four_wire")
            self.flag(f":SOURce[1]:{keyword}:READ:BACK", f"{name}_read_back", True)
        self.command(":OUTPut[1]:SMODe", self._set_every_off_state)
        self.command(":READ?", self._read)
        self.command(":ABORt", lambda _: None)

    @property
    def four_wire(self) -> bool:
        return self.values[f"{self.values['measures']}_four_wire"]

    def off_limit_a(self) -> float:
        apart = self.values[f"{self.values['function']}_off_state"] == "HIMP" or not self.assume.normal_off_drains
        return 0.0 if apart else 0.1 * self.range_a()

    def highest_v(self) -> float:
        return 210.0 if self.values["protection"] == "NONE" else float(self.values["protection"][4:])

    def store(self, name: str, value: Any) -> None:
        if name.endswith(("four_wire", "terminals")) and value != self.values[name]:
            self.store("on", False)
        super().store(name, value)

    def _set_every_off_state(self, text: str) -> None:
        for name, _ in QUANTITIES:
            self.store(f"{name}_off_state", choose(text, *_OFF_STATES))

    def _read(self, text: str) -> str:
        buffer, *elements = text.split(",")
        if buffer.strip("\"' ") not in ("", "defbuffer1", "defbuffer2"):
            raise ScpiError(-224, "Illegal parameter value")
        sourced = self.values["function"]
        measured = self.measure() if self.on else {"VOLT": 0.0, "CURR": 0.0}
        fields = {
            "SOUR": measured[sourced] if self.values[f"{sourced}_read_back"] else self.values[sourced],
            "READ": measured[self.values["measures"]],
        }
        names = [choose(element, "SOURce", "READing") for element in elements] or ["READ"]
        return self.reading(*(fields[name] for name in names), overflow="9.9e+37")
