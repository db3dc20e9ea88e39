"""Bringing a cell to its storage charge."""

from dataclasses import dataclass, replace

from cellbench.analysis.result import Measurements, Result, Summary
from cellbench.formatting import quantity
from cellbench.procedures.common_settings import LEAST_A, charge_current, discharge_current, sample_period_for, volts
from cellbench.procedures.common_steps import STORAGE_SOC, rest, storage_voltage_v, to_soc, to_voltage
from cellbench.procedures.procedure import Procedure
from cellbench.procedures.settings import FRACTION, Setting, Values
from cellbench.procedures.steps import Steps
from cellbench.storage.cell_types import CellType


def _has_slope(cell: CellType) -> bool:
    return storage_voltage_v(cell) is not None


def _may_be_zero(setting: Setting) -> Setting:
    """By voltage a cell may need only one direction, and so only one instrument."""
    return replace(setting, low=lambda cell, _: 0 if _has_slope(cell) else LEAST_A, help="0 leaves this direction out.")


SETTINGS = (
    replace(volts("voltage_v", "Storage voltage", lambda cell, _: storage_voltage_v(cell) or 0), applies=_has_slope),
    Setting(
        "soc", "Storage charge", FRACTION, STORAGE_SOC, 0, 0.95,
        "Counted down from full, since this type's voltage is too flat to show the SOC.", lambda c: not _has_slope(c),
    ),
    _may_be_zero(charge_current("charge_a")),
    _may_be_zero(discharge_current("discharge_a", "Discharge current")),
    sample_period_for("discharge_a"),
)  # fmt: skip


def build(cell: CellType, values: Values) -> Steps:
    if "voltage_v" in values:
        return to_voltage(cell, values["voltage_v"], values["charge_a"], values["discharge_a"])
    return [*to_soc(cell, values["soc"], values["charge_a"], values["discharge_a"], from_empty=False), *rest(300)]


@dataclass(frozen=True, kw_only=True)
class StorageResult(Result):
    end_voltage_v: float | None
    net_charge_ah: float

    def summary(self) -> Summary:
        voltage, net_ah = quantity(self.end_voltage_v, "V"), self.net_charge_ah
        moved = f"{quantity(abs(net_ah), 'Ah', 3)} {'went in' if net_ah > 0 else 'came out'}"
        return f"Left at {voltage}", [f"In total {moved}, and the cell was left at {voltage}."]


def analyse(run: Measurements) -> StorageResult:
    return StorageResult(end_voltage_v=run.all_steps[-1].end_v, net_charge_ah=sum(s.net_ah for s in run.all_steps))


PROCEDURE = Procedure(
    "storage", "Go to storage charge", "Charges or discharges the cell to its storage charge.",
    SETTINGS, build, StorageResult, analyse, offered_for_imports=False,
)  # fmt: skip
