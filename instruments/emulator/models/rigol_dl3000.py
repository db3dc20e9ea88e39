from typing import Any, ClassVar

from instruments.emulator.models.loads import LoadDevice
from instruments.emulator.scpi import ScpiError, choose


class RigolDL3000Emulator(LoadDevice):
    identities: ClassVar = {
        "rigol-dl3000": "RIGOL TECHNOLOGIES,DL3031A,{},00.01.05.00.01",
        "rigol-dl3021": "RIGOL TECHNOLOGIES,DL3021,{},00.01.02.00.03",  # too old for battery mode
    }
    sizes: ClassVar = {"rigol-dl3000": (6, 60, 350, 0.022), "rigol-dl3021": (4, 40, 200, 0.025)}
    integration_s = 0.2
    stop_delay_s = 0.2

    def declare(self) -> None:
        super().declare()
        self._shows_offset = False
        self.values["latch"] = self.defaults["latch"] = True  # no command reaches it
        modes = {"CURR": "CC", "VOLT": "CV", "RES": "CR", "POW": "CP"}
        self.choice("[:SOURce]:FUNCtion", "function", "CURRent", "VOLTage", "RESistance", "POWer", replies=modes)
        self.command("[:SOURce]:FUNCtion:MODE", self._select_mode)
        self.command("[:SOURce]:FUNCtion:MODE?", lambda _: "FIX")  # whatever the display says
        self.ranges("[:SOURce]:CURRent:RANGe", "range", self.low_a, self.low_a, self.high_a)
        self.number("[:SOURce]:CURRent:VON", "von", 0.0, 0.0, 150.0)
        self.number("[:SOURce]:CURRent:ILIMt", "trip_a", 70.0, 0.0, 70.0)
        self.number("[:SOURce]:CURRent:VLIMt", "trip_v", 155.0, 0.0, 155.0)
        self.flag("[:SOURce]:SENSe", "four_wire")
        self.flag("[:SOURce]:TRANsient[:STATe]", "transient")
        self.command(":STATus:QUEStionable:CONDition?", lambda _: self.status())
        self.command(":MEASure:CAPability?", lambda _: str(int(self.drawn_mah)))
        self.command(":MEASure:DISCHARGINGTIME?", self._discharging_time)
        self.flag(":DEBug:KEY", "keys")
        self.command(":SYSTem:KEY", lambda _: None)
        if self.model == "rigol-dl3000":
            self._declare_battery_mode("[:SOURce]:BATTary")

    @property
    def von_v(self) -> float:
        return self.values["battery_von" if self.values["battery"] else "von"]

    def trip_a(self) -> float:
        idle = self.values["battery"] and not self.assume.rigol_limit_acts_in_battery_mode
        return self.defaults["trip_a"] if idle else super().trip_a()

    def shown_off_a(self) -> float:
        if self.flaws.off_a:
            return super().shown_off_a()
        self._shows_offset = not self._shows_offset
        return self.random.uniform(0.010, 0.011) if self._shows_offset else 0.0

    def store(self, name: str, value: Any) -> None:
        if name.endswith("range") and self.on:
            raise ScpiError(-221, "Settings conflict")
        super().store(name, value)
        if name == "transient" and value:
            self.values["level"] = 4.0
            self.store("on", True)

    def _declare_battery_mode(self, root: str) -> None:
        self.ranges(f"{root}:RANGe", "battery_range", self.low_a, self.low_a, self.high_a)
        self.number(f"{root}[:LEVel][:IMMediate]", "battery_level", 0.0, 0.0, lambda: self.values["battery_range"])
        self.number(f"{root}:VON", "battery_von", 0.0, 0.0, 150.0)
        self.number(f"{root}:VSTop", "stop_v", 0.0, 0.0, 150.0)
        self.number(f"{root}:CSTop", "stop_mah", 0.0, 0.0, 999_999.0)
        self.number(f"{root}:TIMestop", "stop_s", 0.0, 0.0, 99_999.0)
        for keyword, name in (("VENabstop", "stop_v"), ("CENabstop", "stop_mah"), ("TENabstop", "stop_s")):
            self.flag(f"{root}:{keyword}", f"{name}_enabled")

    def _select_mode(self, text: str) -> None:
        modes = ("FIXed", "LIST", "WAVe", "BATTery") if "stop_v" in self.values else ("FIXed", "LIST", "WAVe")
        self.values["battery"] = choose(text, *modes) == "BATT"

    def _discharging_time(self, _: str) -> str:
        minutes, seconds = divmod(int(self.on_s), 60)
        return f"{minutes // 60}:{minutes % 60}:{seconds}"
