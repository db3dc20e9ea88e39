"""Keysight B2900, channel 1."""

from typing import ClassVar

from instruments.emulator.models.source_meters import NO_VALUE, SMALL_RANGES, SourceMeterDevice
from instruments.emulator.scpi import ScpiError
from instruments.interfaces import Tolerance


class KeysightB2900Emulator(SourceMeterDevice):
    identities: ClassVar = {"keysight-b2900": ",B2902A,{},3.4.2011.5100"}
    current_ranges: ClassVar = {"keysight-b2900": (*SMALL_RANGES, 1.5, 3)}
    voltage_accuracy = (Tolerance(0.00015, 0.005), Tolerance(0.00015, 0.005))
    current_accuracy: ClassVar = {
        1e-3: Tolerance(0.0002, 2e-7),
        0.1: Tolerance(0.0002, 20e-6),
        1: Tolerance(0.0003, 0.0015),
        1.5: Tolerance(0.0005, 0.0035),
        3: Tolerance(0.004, 0.007),
    }
    overrange = 1.01
    no_error = '+0,"No error"'
    query_s = 0.015

    def declare(self) -> None:
        super().declare()
        self.choice(":SOURce[1]:FUNCtion:MODE", "function", "VOLTage", "CURRent")
        self.number(":SENSe[1]:CURRent[:DC]:PROTection[:LEVel]", "limit_a", 1e-4, 1e-9, self.most_a)
        self.number(":SENSe[1]:VOLTage[:DC]:PROTection[:LEVel]", "limit_v", 2.0, 0.02, 210.0)
        for keyword in ("CURRent", "VOLTage"):
            self.command(f":SENSe[1]:{keyword}[:DC]:PROTection:TRIPped?", lambda _: str(int(self.in_limit())))
        self.flag(":SENSe[1]:REMote", "four_wire")
        self.choice(":OUTPut[1]:OFF:MODE", "off_state", "NORMal", "HIZ", "ZERO")
        self.flag(":OUTPut[1]:ON:AUTO", "auto_on", True)
        self.flag(":OUTPut[1]:PROTection[:STATe]", "off_in_limit")
        self.elements(":FORMat:ELEMents:SENSe", "VOLTage", "CURRent", "RESistance", "TIME", "STATus", "SOURce")
        self.command(":INITiate[:IMMediate]", lambda _: self._trigger(self.values["auto_on"]))
        self.command(":READ?", lambda text: self._read(text, self.values["auto_on"]))
        self.command(
            ":MEASure?", lambda text: self._read(text, self.values["auto_on"] or self.assume.measure_switches_on)
        )

    def identity(self) -> str:
        return self.assume.b2900_maker + super().identity()

    def off_limit_a(self) -> float:
        return 1e-4 if self.values["off_state"] == "ZERO" else 0.0

    def watch(self, dt_s: float) -> None:
        if self.values["off_in_limit"] and self.in_limit():
            self.trip()

    def _trigger(self, switch_on: bool) -> None:
        if switch_on and not self.on:
            self.store("on", True)
            self.settle()

    def _read(self, channels: str, switch_on: bool) -> str:
        if channels.replace(" ", "") not in ("", "(@1)"):
            raise ScpiError(-224, "Illegal parameter value")
        self._trigger(switch_on)
        fields = {"TIME": self.clock_s, "STAT": 2.0 * self.in_limit(), "SOUR": self.values[self.values["function"]]}
        fields |= self.measure() if self.on else {}
        return self.reading(*(fields.get(name, NO_VALUE) for name in self.values["elements"]), overflow="+9.900000E+37")
