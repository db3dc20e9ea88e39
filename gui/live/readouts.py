"""The large numbers: what is measured, and what is estimated from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from PySide6.QtWidgets import QGridLayout

from bench.wording import DASH, percent, quantity
from gui.widgets.layout import Card
from gui.widgets.readout import Readout
from storage.run_records import RunHeader

METHOD_TITLES = {
    "auto": "Best available",
    "coulomb": "Charge counting",
    "ekf": "Kalman filter",
    "fuzzy-ekf": "Fuzzy Kalman filter",
    "anfis": "ANFIS",
}
_NEEDS_MODEL = "Needs a fitted model: run a pulse test and fit it."


@dataclass(frozen=True)
class Context:
    """What the readouts must know besides the numbers. `sources` is the estimator's."""

    capacity_ah: float = 1.0
    has_model: bool = False
    has_thermometer: bool = False
    has_steps: bool = True
    sources: Mapping[str, Any] = field(default_factory=dict)


def context_of(header: RunHeader) -> Context:
    capacity_ah, has_model = header.cell_type.get("capacity_ah", 1.0), "circuit" in header.cell_type
    return Context(capacity_ah, has_model, "thermometer" in header.instruments, True, header.setup.get("estimates", {}))


def cutoff_of(header: RunHeader) -> float | None:
    return header.settings.get("cutoff_v") or header.cell_type.get("min_voltage_v")


class Readouts(Card):
    def __init__(self) -> None:
        self.context = Context()
        self.voltage = Readout("Voltage", "0.000")
        self.current = Readout("Current", "−00.00")
        self.power = Readout("Power", "000.0")
        self.charge = Readout("Charge", "−00.00")
        self.temperature = Readout("Temperature", "00.0")
        self.soc, self.sof, self.soh = (
            Readout(caption, "100", note_lines=2)
            for caption in ("State of charge (SOC)", "State of function (SOF)", "State of health (SOH)")
        )
        grid = QGridLayout()
        grid.setSpacing(6)
        for n, readout in enumerate((self.voltage, self.current, self.power, self.charge, self.temperature)):
            grid.addWidget(readout, 0, 3 * n, 1, 3)
        for n in range(15):
            grid.setColumnStretch(n, 1)
        for n, readout in enumerate((self.soc, self.sof, self.soh)):
            grid.addWidget(readout, 1, 5 * n, 1, 5)
        super().__init__(grid, margin=10)

    def show_values(self, values: Mapping[str, float], *, age: str = "", why_no_voltage: str = "") -> None:
        """Show one row of `readout_columns`. With an `age`, such as "12 s", all is greyed as stale."""
        known = {name: value for name, value in values.items() if math.isfinite(value)}
        context, stale = self.context, bool(age)
        small = context.capacity_ah < 0.5
        scale, milli, decimals = (1000, "m", 1) if small else (1, "", 3 if context.capacity_ah < 10 else 2)
        self.voltage.set_caption(f"Voltage, {age} ago" if age else "Voltage")
        self.charge.set_caption("Charge in this step" if context.has_steps else "Net charge")
        no_reading = why_no_voltage or ("" if known else "reading…")
        self.voltage.show_value(_digits(known.get("voltage_v"), 3), "V", no_reading, stale=stale)
        for readout, name, unit, places in (
            (self.current, "current_a", "A", min(decimals, 2)),
            (self.power, "power_w", "W", 1),
            (self.charge, "charge_ah", "Ah", decimals),
        ):
            readout.show_value(
                _digits(known.get(name), places, scale), milli + unit, _why_none(known, name), stale=stale
            )
        no_thermometer = _why_none(known, "temperature_c") if context.has_thermometer else "needs a thermometer"
        self.temperature.show_value(_digits(known.get("temperature_c"), 1), "°C", no_thermometer, stale=stale)
        band = (
            f"% ± {max(200 * known['soc_std'], 0.1):.{0 if known['soc_std'] >= 0.005 else 1}f}"
            if "soc_std" in known
            else "%"
        )
        self.soc.show_value(_digits(known.get("soc"), 0, 100), band, self._soc_note(known), stale=stale)
        self.sof.show_value(
            _digits(known.get("sof"), 0, 100), self._sof_unit(known), self._sof_note(known), stale=stale
        )
        self.soh.show_value(_digits(known.get("soh"), 0, 100), "%", self._soh_note(known), stale=stale)

    def _unavailable(self, known: Mapping[str, float], otherwise: str) -> str:
        if not self.context.has_model:
            return _NEEDS_MODEL
        return otherwise if "time_s" in known else "Estimated while a test runs."

    def _soc_note(self, known: Mapping[str, float]) -> str:
        if "soc" not in known:
            counted = "Needs a fitted model, a start SOC, or the cell once full or empty."
            return (
                self._unavailable(known, "Switched off: see the run's events.") if self.context.has_model else counted
            )
        sources = self.context.sources
        method = sources.get("method", "auto")
        if method == "auto":
            method = "ekf" if self.context.has_model else "coulomb"
        note = METHOD_TITLES.get(method, method) + (
            ", model of a simulated cell" * bool(sources.get("simulated_model"))
        )
        if "soc_anfis" in known and method != "anfis":
            note += f"\nANFIS: {percent(known['soc_anfis'])}"
        return note

    def _sof_unit(self, known: Mapping[str, float]) -> str:
        if "sof_power_w" not in known:
            return "%"
        horizon_s = self.context.sources.get("horizon_s")
        return f"%   {quantity(known['sof_power_w'], 'W', 3)}" + (f" for {horizon_s:g} s" if horizon_s else "")

    def _sof_note(self, known: Mapping[str, float]) -> str:
        if "sof" not in known:
            return self._unavailable(known, "Outside what the type's model covers.")
        return f"Source: {self.context.sources.get('sof_source', 'the model of the type')}"

    def _soh_note(self, known: Mapping[str, float]) -> str:
        if "soh" not in known and "resistance_growth" not in known:
            return self._unavailable(known, "Needs a deep discharge of this cell.")
        lines = [f"Life left {percent(known.get('life_left'))}" if "soh" in known else "Needs a deep discharge."]
        if "resistance_growth" in known:
            lines.append(f"Resistance {100 * known['resistance_growth']:+z.0f} % against the type")
        return "\n".join(lines)


def _why_none(known: Mapping[str, float], name: str) -> str:
    return "" if name in known else "during a test"


def _digits(value: float | None, decimals: int, scale: float = 1) -> str:
    return DASH if value is None else f"{value * scale:z.{decimals}f}".replace("-", "−")
