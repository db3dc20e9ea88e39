"""The capacity that an earlier run measured, for a step that ends at a share of it."""

from contextlib import suppress

from cellbench.procedures.last_capacity import missing_capacity
from cellbench.procedures.plan import Plan
from cellbench.procedures.results import read_result
from cellbench.storage.run_index import runs_of_cell
from cellbench.storage.runs import read_run_info
from estimation.errors import InputError


def earlier_capacity_ah(plan: Plan, cell_id: str, simulated: bool, assembled: bool = False) -> float | None:
    """From the cell's latest run that went from full to empty. `InputError` if the test needs it and there is none."""
    if not any(planned.step.until.share for planned in plan.steps):
        return None
    for entry in reversed(runs_of_cell(cell_id, plan.cell_type.name, simulated)):
        with suppress(InputError):
            if entry.status == "completed" and (found := read_result(read_run_info(entry.path).result)):
                capacities = found.full_capacities_ah()
                in_doubt = any(None in caveat.figures.get("capacity_ah", ()) for caveat in found.caveats)
                if capacities and not in_doubt:
                    return capacities[max(capacities)]
    if problem := missing_capacity(plan, cell_id, assembled):
        raise InputError(problem)
    return None
