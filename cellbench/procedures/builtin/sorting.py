"""The sorting cycle of Li et al. (2019): a capacity test on a cell that was emptied first."""

from dataclasses import replace

from cellbench.procedures.builtin import capacity
from cellbench.procedures.common_steps import discharge, rest
from cellbench.procedures.settings import Values
from cellbench.procedures.steps import Steps
from cellbench.storage.cell_types import CellType


def build(cell: CellType, values: Values) -> Steps:
    empty = discharge(values["discharge_a"], values["cutoff_v"], role="empty")
    return [empty, *rest(values["rest_s"]), *capacity.build(cell, values)]


PROCEDURE = replace(
    capacity.PROCEDURE, name="sorting", title="Sorting cycle",
    summary="Discharge, charge, discharge: the cycle on which a batch is sorted.",
    build=build, data_for=("sorting", "batch"), offered_for_imports=False,
)  # fmt: skip
