from instruments.emulator.device import Device
from instruments.emulator.scpi import ScpiError


class KeithleyTouchEmulator(Device):
    no_error = '0,"No error;0;0 0"'

    def dispatch(self, header: str, arguments: str) -> str | None:
        speaks_tsp = "wrong-language" in self.faults
        if header == "*LANG?":
            return "TSP" if speaks_tsp else "SCPI"
        if speaks_tsp and not header.startswith("*"):
            raise ScpiError(-285, "TSP Syntax error")
        return super().dispatch(header, arguments)

    def show_error(self, error: ScpiError, header: str) -> str:
        return f'{error.code},"{error};1;0 0"'
