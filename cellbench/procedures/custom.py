"""A procedure from a file or from the editor: its rows as steps that suit a cell type, and its result."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from cellbench.analysis.capacity import unmeasured_charge
from cellbench.analysis.result import Measurements, Summary
from cellbench.formatting import quantity
from cellbench.procedures import common_steps
from cellbench.procedures.builtin.life import CyclesResult, cycles_of
from cellbench.procedures.common_settings import END_AT_STORAGE, LEAST_A, LONGEST_S, SAMPLE_RANGE_S, sample_period
from cellbench.procedures.plan import current_range_a
from cellbench.procedures.procedure import Procedure
from cellbench.procedures.settings import COUNT, SWITCH, Values, parse_within
from cellbench.procedures.steps import MAX_STEPS, Profile, Repeat, Step, Steps, Until, count_steps
from cellbench.storage.cell_types import CellType
from cellbench.storage.procedure_files import Draft, profile_path, read_profile
from estimation.errors import InputError

_ENDS = ("until_s", "until_v", "until_ah", "sample_s", "leave")
KEYS_OF_KIND = {
    "rest": ("until_s", "sample_s"),
    "discharge": ("current_a", *_ENDS),
    "charge": ("current_a", *_ENDS),
    "cccv": ("current_a", "voltage_v", "until_s", "until_a", "until_ah", "sample_s"),
    "discharge-power": ("power_w", *_ENDS),
    "charge-power": ("power_w", *_ENDS),
    "profile": ("file", "scale", *_ENDS),
    "repeat": ("from_step", "times"),
}
_REQUIRED = ("current_a", "power_w", "file", "from_step", "times")
_SPIKE_V = 1.95  # a zinc-silver charge that ends at or above this is meant to end at full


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
            *unmeasured_charge([step for step in active if step.net_ah > 0], "charge_ah"),
            *unmeasured_charge([step for step in active if step.net_ah <= 0], "discharge_ah"),
        ),
        cycles=cycles if len(cycles) > 1 else (),
    )


CUSTOM = Procedure("custom", "", "", (sample_period(1.0), END_AT_STORAGE), lambda *_: [], CustomResult, analyse)


def as_procedure(draft: Draft) -> Procedure:
    def build(cell: CellType, _: Values) -> Steps:
        steps, problems = check_draft(draft, cell)
        if problems:
            raise InputError(f'The procedure "{draft.name}" cannot run on {cell.name}. {problems[0]}')
        return steps

    kinds = (kind_of(row) for row in draft.steps)
    charges_first = next((kind for kind in kinds if kind != "rest"), "") in ("charge", "cccv", "charge-power")
    start_soc = 0.1 if charges_first else 1.0
    return replace(CUSTOM, title=draft.name, summary=draft.description, build=build, start_soc=start_soc)


def check_draft(draft: Draft, cell: CellType) -> tuple[Steps, list[Problem]]:
    """The steps, which are to be used only if there are no problems, and every problem."""
    problems: list[Problem] = []
    built: list[tuple[int, Step | Repeat]] = []  # each with the row at which it starts
    for row, table in enumerate(draft.steps):
        kind = kind_of(table)
        values, wrong = _read_row(draft, row, kind, cell)
        if kind == "repeat" and not wrong:
            wrong = _fold(built, values["from_step"] - 1, values["times"])
        elif wrong:
            built.append((row, Step("rest")))
        else:
            step = _step(kind, values, cell)
            wrong = _beyond_limits(step, cell)
            built.append((row, step))
        problems += [Problem(row, key, message) for key, message in wrong.items()]
    return [item for _, item in built], problems


def kind_of(table: Values) -> str:
    return "-".join(str(table.get("kind", "")).lower().replace("_", " ").split())


def level_key(kind: str) -> str:
    """The key that says how hard a step of this kind drives the cell."""
    return "file" if kind == "profile" else "power_w" if kind.endswith("power") else "current_a"


def _read_row(draft: Draft, row: int, kind: str, cell: CellType) -> tuple[dict[str, Any], dict[str, str]]:
    given = {key: value for key, value in draft.steps[row].items() if key != "kind" and str(value).strip()}
    if kind not in KEYS_OF_KIND:
        return {}, {"kind": f'"{kind}" is not a kind of step. Give one of: {", ".join(KEYS_OF_KIND)}.'}
    keys = KEYS_OF_KIND[kind]
    wrong = {key: f"A {kind} step does not take this. Remove it." for key in given if key not in keys}
    wrong |= {key: f"A {kind} step needs this. Give a value." for key in keys if key in _REQUIRED and key not in given}
    if kind in ("rest", "cccv") and not given.keys() & {"until_s", "until_a", "until_ah"}:
        wrong["until_a" if kind == "cccv" else "until_s"] = "This step would never end. Give it an end."
    most_a = cell.max_discharge_a if kind.startswith("discharge") else cell.max_charge_a
    volts = ("V", cell.min_voltage_v, cell.max_voltage_v)
    ranges = {
        "current_a": ("A", min(LEAST_A, most_a), most_a),
        "power_w": ("W", min(LEAST_A, most_a), most_a * cell.max_voltage_v),
        "voltage_v": volts,
        "until_v": volts,
        "until_s": ("s", 0.01, LONGEST_S),
        "until_a": ("A", min(LEAST_A, most_a), most_a),
        "until_ah": ("Ah", 1e-9, 1.4 * cell.capacity_ah),
        "sample_s": ("s", *SAMPLE_RANGE_S),
        "scale": ("", -1e6, 1e6),
        "leave": (SWITCH, 0, 1),
        "from_step": (COUNT, 1, max(row, 1)),
        "times": (COUNT, 1, MAX_STEPS),
    }
    values: dict[str, Any] = {}
    for key in (key for key in keys if key in given):
        try:
            if key == "file":
                values[key] = _profile(profile_path(draft, given[key]))
            else:
                values[key] = parse_within(given[key], *ranges[key], cell)
        except InputError as error:
            wrong[key] = str(error)
    return values, wrong


def _step(kind: str, values: Values, cell: CellType) -> Step:
    """A step that names no end voltage ends at the type's limit."""
    sign = 1 if kind in ("charge", "cccv", "charge-power") else -1
    end_v = values.get("until_v", cell.max_voltage_v if sign > 0 else cell.min_voltage_v)
    until = Until(values.get("until_s"), end_v, charge_ah=values.get("until_ah"))
    current_a = sign * values.get("current_a", 0.0)
    if kind == "rest":
        step = Step("rest", Until(until.time_s), role="rest")
    elif kind == "profile":
        step = Step("profile", until, profile=_scaled(values["file"], values.get("scale", 1.0)), role="profile")
    elif kind.endswith("power"):
        step = Step("power", until, power_w=sign * values["power_w"], role=kind.removesuffix("-power"))
    elif kind == "cccv":
        step = _held(common_steps.charge(cell, current_a, values.get("voltage_v", end_v), values.get("until_a")), until)
    elif kind == "charge" and cell.chemistry == "zinc-silver" and end_v >= _SPIKE_V:
        # Holding the voltage carries the charge over the spike; past it, the first fall of the current ends the step.
        step = _held(common_steps.charge(cell, current_a, end_v, 0.9 * current_a), until)
    else:
        step = Step("current", until, current_a, role=kind)
    return replace(step, sample_s=values.get("sample_s"), leave=int(values.get("leave", 0)))


def _held(step: Step, until: Until) -> Step:
    return replace(step, until=replace(step.until, time_s=until.time_s, charge_ah=until.charge_ah))


def _beyond_limits(step: Step, cell: CellType) -> dict[str, str]:
    key = level_key(step.kind)
    lowest_a, highest_a = current_range_a(step, cell)
    for verb, amps, most_a in (
        ("discharge", -lowest_a, cell.max_discharge_a),
        ("charge", highest_a, cell.max_charge_a),
    ):
        if amps > most_a * (1 + 1e-9):
            return {key: f"It would {verb} at up to {amps:.4g} A, and the type allows {most_a:g} A. Lower it."}
    if step.kind not in ("rest", "profile") and not (lowest_a or highest_a):
        return {key: "This type cannot be charged. Remove the step."}
    if step.until.current_a is not None and step.until.current_a >= step.current_a:
        return {"until_a": f"The end current must be below the charge current, {step.current_a:g} A."}
    return {}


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


def _scaled(profile: Profile, scale: float) -> Profile:
    return profile if scale == 1 else replace(profile, current_a=tuple(scale * amps for amps in profile.current_a))


def _profile(path: Path) -> Profile:
    try:
        stat = path.stat()
    except (OSError, ValueError):
        raise InputError(f"There is no file {path}. Give its path from the procedure's folder.") from None
    return _read_once(path, stat.st_mtime_ns, stat.st_size)


@lru_cache(maxsize=4)
def _read_once(path: Path, *_version: int) -> Profile:
    """The editor checks at every key press."""
    time_s, current_a = read_profile(path)
    return Profile(tuple(time_s.tolist()), tuple(current_a.tolist()), path.name)
