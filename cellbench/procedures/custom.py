"""A procedure from a file or from the editor: its rows as steps that suit a cell type, and its result."""

from dataclasses import dataclass, replace

from cellbench.analysis.capacity import other_cell, unmeasured_charge
from cellbench.analysis.regulation import not_held
from cellbench.analysis.result import Measurements, Summary
from cellbench.formatting import quantity
from cellbench.procedures.builtin.life import CyclesResult, cycles_of
from cellbench.procedures.common_settings import END_AT_STORAGE, sample_change, sample_period
from cellbench.procedures.procedure import Procedure
from cellbench.procedures.rows import CHARGING_KINDS, beyond_limits, read_row, row_step
from cellbench.procedures.settings import Values
from cellbench.procedures.steps import MAX_STEPS, Repeat, Step, Steps, count_steps
from cellbench.storage.cell_types import CellType
from cellbench.storage.procedure_files import Draft, kind_of
from estimation.errors import InputError


@dataclass(frozen=True)
class Problem:
    """What is wrong with one value. Rows count from 0, and -1 is the whole procedure."""

    row: int
    key: str
    message: str

    def __str__(self) -> str:
        return f"Step {self.row + 1}, {self.key}: {self.message}" if self.row >= 0 else self.message


@dataclass(frozen=True, kw_only=True)
class CustomResult(CyclesResult):
    charge_ah: float
    discharge_ah: float
    charge_wh: float
    discharge_wh: float
    end_voltage_v: float | None

    def summary(self) -> Summary:
        out_ah, in_ah = quantity(self.discharge_ah, "Ah"), quantity(self.charge_ah, "Ah")
        return f"{out_ah} out, {in_ah} in", [
            f"The cell gave {out_ah} and {quantity(self.discharge_wh, 'Wh')}.",
            f"It took {in_ah} and {quantity(self.charge_wh, 'Wh')}." if self.charge_ah else "",
            f"It ended at {quantity(self.end_voltage_v, 'V')}.",
        ]


def analyse(run: Measurements) -> CustomResult:
    active = [step for step in run.steps if step.role != "rest"]  # at rest, a meter reads only its own offset
    cycles = cycles_of(run, finished_only=False)
    return CustomResult(
        charge_ah=sum(step.charge_ah for step in active),
        discharge_ah=sum(step.discharge_ah for step in active),
        charge_wh=sum(step.charge_wh for step in active),
        discharge_wh=sum(step.discharge_wh for step in active),
        end_voltage_v=run.steps[-1].end_v,
        caveats=(
            *other_cell(run.steps, "discharge_ah"),
            *unmeasured_charge([step for step in active if step.net_ah > 0], "charge_ah"),
            *unmeasured_charge([step for step in active if step.net_ah <= 0], "discharge_ah"),
            *not_held(active, "discharge_ah", "discharge_wh"),
        ),
        cycles=cycles if len(cycles) > 1 else (),
    )


_SETTINGS = (sample_period(1.0), sample_change(0.0), END_AT_STORAGE)
CUSTOM = Procedure("custom", "", "", _SETTINGS, lambda *_: [], CustomResult, analyse)


def as_procedure(draft: Draft) -> Procedure:
    def build(cell: CellType, _: Values) -> Steps:
        steps, problems = check_draft(draft, cell)
        if problems:
            raise InputError(f'The procedure "{draft.name}" cannot run on {cell.name}. {problems[0]}')
        return steps

    kinds = (kind_of(row) for row in draft.steps)
    charges_first = next((kind for kind in kinds if kind not in ("rest", "pause")), "") in CHARGING_KINDS
    start_soc = 0.1 if charges_first else 1.0
    return replace(CUSTOM, title=draft.name, summary=draft.description, build=build, start_soc=start_soc)


def check_draft(draft: Draft, cell: CellType) -> tuple[Steps, list[Problem]]:
    """The steps, which are to be used only if there are no problems, and every problem."""
    problems: list[Problem] = []
    built: list[tuple[int, Step | Repeat]] = []  # each with the row at which it starts
    for row, table in enumerate(draft.steps):
        kind = kind_of(table)
        values, wrong = read_row(draft, row, cell)
        if kind == "repeat" and not wrong:
            wrong = _fold(built, values["from_step"] - 1, values["times"])
        elif wrong:
            built.append((row, Step("rest")))
        else:
            step = row_step(kind, values, cell)
            wrong = beyond_limits(step, cell)
            built.append((row, step))
        problems += [Problem(row, key, message) for key, message in wrong.items()]
    return [item for _, item in built], problems


def _fold(built: list[tuple[int, Step | Repeat]], first_row: int, times: int) -> dict[str, str]:
    """Replace the steps from `first_row` on by their repeat. Only the outermost repeats count cycles."""
    starts = [row for row, _ in built]
    if first_row not in starts:
        return {"from_step": "A repeat must go back to an earlier step, and not into the middle of another repeat."}
    at = starts.index(first_row)
    inner = tuple(replace(item, cycles=False) if isinstance(item, Repeat) else item for _, item in built[at:])
    built[at:] = [(first_row, Repeat(times, inner, cycles=True))]
    if count_steps([item for _, item in built]) > MAX_STEPS:
        return {"times": f"The test would have more than {MAX_STEPS:,} steps. Use fewer repeats."}
    return {}
