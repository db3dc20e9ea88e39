"""A full charge, a rest, and a discharge that is measured."""

from cellbench.procedures import common_settings as common
from cellbench.procedures.builtin.discharge import DischargeResult, analyse
from cellbench.procedures.common_steps import charge, discharge, rest
from cellbench.procedures.procedure import Procedure
from cellbench.procedures.settings import Values
from cellbench.procedures.steps import Steps
from cellbench.storage.cell_types import CellType

SETTINGS = (
    common.discharge_current("discharge_a", "Discharge current"),
    common.CUTOFF,
    common.charge_current("charge_a"),
    common.CHARGE_TO,
    common.end_current("charge_a"),
    common.seconds("rest_s", "Rests", 1800),
    common.sample_period_for("discharge_a"),
)


def build(cell: CellType, values: Values) -> Steps:
    fill = charge(cell, values["charge_a"], values["voltage_v"], values["end_a"])
    return [fill, *rest(values["rest_s"]), discharge(values["discharge_a"], values["cutoff_v"])]


PROCEDURE = Procedure(
    "capacity", "Capacity", "Charges the cell, rests it and measures a whole discharge.",
    (*SETTINGS, common.END_AT_STORAGE), build, DischargeResult, analyse,
    ends_empty=True, data_for=("soc", "fade", "sorting"),
)  # fmt: skip
