"""Whole procedures on a simulated cell, with their results."""

from cellbench.procedures.catalogue import build_plan
from cellbench.procedures.results import analyse
from cellbench.runner.dry_run import dry_run
from cellbench.storage.cell_types import CellType

LI_ION = CellType("li", "li-ion", 2.5, 2.5, 4.2, 20.0, 4.0, discharge_a=2.5, charge_a=1.25)
ZINC_SILVER = CellType("zn", "zinc-silver", 75.0, 1.0, 2.05, 60.0, 7.0, discharge_a=9.0, charge_a=5.0)
LFP = CellType("lfp", "lfp", 1.1, 2.0, 3.6, 30.0, 4.0)


def tested(procedure, cell_type=LI_ION, cell=None, **settings):
    """The result, and the dry run that gave it."""
    plan = build_plan(procedure, cell_type, settings)
    run = dry_run(plan, cell)
    assert run.status == "completed", run.reason
    return analyse(plan.procedure, plan.cell_type, plan.settings, run.log, run.steps), run


tested.__test__ = False
