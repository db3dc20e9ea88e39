"""Keithley DMM6500 and DAQ6510 as voltmeters: at their terminals, or on the DAQ6510's cards."""

from collections.abc import Sequence
from typing import ClassVar

from instruments.drivers.keithley import require_scpi
from instruments.drivers.voltmeters import ScpiVoltmeter, channel_list, line_cycles
from instruments.interfaces import Refused, Tolerance


class KeithleyDMM6500Voltmeter(ScpiVoltmeter):
    maker = "Keithley"
    makers = "KEITHLEY"
    models = "DMM6500"
    ranges: ClassVar = {10.0: Tolerance(2.5e-5, 1.5e-4), 100.0: Tolerance(4e-5, 1.6e-3)}  # with a fast sweep's noise

    def on_connect(self) -> None:
        require_scpi(self)

    def configure(self, range_v: float) -> None:
        self.set(":SENS:FUNC", '"VOLT:DC"')
        self.set(":VOLT:RANG", range_v)
        self.set(":VOLT:NPLC", 1.0)
        self.set(":VOLT:INP", "MOHM10")
        self.set(":VOLT:REL:STAT", False)

    def measure(self, taps: Sequence[int]) -> list[float]:
        self.require_volts(":SENS:FUNC?")
        return self.readings(":READ?", 1)


class KeithleyDAQ6510(KeithleyDMM6500Voltmeter):
    models = "DAQ6510"
    scans = True
    _scanned = ""

    def configure(self, range_v: float) -> None:
        if not self.taps:
            super().configure(range_v)
            return
        if self.word(":ROUT:TERM?") != "REAR":
            raise Refused(f"The {self.name} reads its front terminals. Press its Terminals switch to select the rear.")
        self.remember(":ROUT:TERM?")
        taps = channel_list(self.taps)
        self.send(f':SENS:FUNC "VOLT:DC",{taps}')
        for setting in (f"RANG {range_v:g}", f"NPLC {line_cycles(self.taps):g}", "INP MOHM10", "REL:STAT OFF"):
            self.send(f":VOLT:{setting},{taps}")
        if errors := self.errors():
            raise Refused(f"The {self.name} cannot read volts on {taps} ({errors[0]}). Check the taps' numbers.")
        self.remember(f":SENS:FUNC? {channel_list(self.taps[:1])}")
        self._scanned = ""

    def measure(self, taps: Sequence[int]) -> list[float]:
        if not taps:
            return super().measure(taps)
        self.require_volts(f":SENS:FUNC? {channel_list(self.taps[:1])}")
        if (wanted := channel_list(taps)) != self._scanned:
            self._scanned = ""
            self.send(f":ROUT:SCAN:CRE {wanted}")
            self.send(":ROUT:SCAN:COUN:SCAN 1")
        self.send(":TRAC:CLE;:INIT;*WAI")
        volts = self.labelled_volts(f':TRAC:DATA? 1,{len(taps)},"defbuffer1",READ,CHAN', taps)
        self._scanned = wanted
        return volts
