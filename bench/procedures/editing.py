"""What the procedure editor does to the rows of a draft, and what it has to say about them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bench import probe
from bench.procedures import parts
from bench.procedures.catalogue import build_plan
from bench.procedures.custom import KEYS_OF_KIND, Problem, check_draft, kind_of, level_key
from bench.procedures.plan import Plan
from bench.procedures.settings import round_down
from bench.results.analyse import analyse
from bench.running.dry_run import dry_run
from bench.running.preflight import check_channel, check_ratings
from bench.running.rig import Rig
from bench.wording import counted, duration, percent
from estimation.errors import InputError
from estimation.log import Log
from estimation.progress import Progress, no_progress
from storage.bench_setup import Channel
from storage.cell_types import CellType
from storage.files import safe_name, unused_path
from storage.paths import procedures_dir
from storage.procedure_files import Draft, procedure_files, write_draft
from storage.text import parse_number

Row = dict[str, Any]


@dataclass(frozen=True)
class Review:
    """`plan` is there if the steps suit the cell. `problems` stand against the cell; `misfits` against the channel."""

    plan: Plan | None
    problems: tuple[Problem, ...]
    misfits: tuple[Problem, ...] = ()


def review(draft: Draft, cell_type: CellType, channel: Channel | None = None, rig: Rig | None = None) -> Review:
    """`rig` is the channel's instruments, once they are known. A problem of the whole draft has the row -1."""
    problems = check_draft(draft, cell_type)[1]
    if not draft.steps:
        problems = [Problem(-1, "", "There are no steps yet. Add one.")]
    if problems:
        return Review(None, tuple(problems))
    try:
        plan = build_plan(draft, cell_type)
    except InputError as error:
        return Review(None, (Problem(-1, "", str(error)),))
    if channel is None or not (whole := _misfit(plan, channel, rig)):
        return Review(plan, ())
    misfits = [
        Problem(number, level_key(kind_of(row)), why)
        for number, row in enumerate(draft.steps)
        if kind_of(row) != "repeat"
        and (why := _misfit(build_plan(replace(draft, steps=[row], settings={}), cell_type), channel, rig))
    ]
    return Review(plan, (), tuple(misfits) or (Problem(-1, "", whole),))


def _misfit(plan: Plan, channel: Channel, rig: Rig | None) -> str:
    try:
        check_channel(plan, channel)
        if rig:
            check_ratings(plan, rig, whole_staircase=False)
    except InputError as error:
        return str(error)
    return ""


def new_row(kind: str, cell: CellType, before: Mapping[str, Any] | None = None) -> Row:
    """A step that suits the cell. One that changes its kind keeps its end time, end charge and sample period."""
    charge_a, discharge_a = parts.usual_charge_a(cell), parts.usual_discharge_a(cell)
    usual: dict[str, Row] = {
        "rest": {"until_s": "10 min"},
        "discharge": {"current_a": discharge_a},
        "charge": {"current_a": charge_a},
        "cccv": {"current_a": charge_a, "until_a": parts.usual_end_a(cell, charge_a)},
        "discharge-power": {"power_w": round_down(discharge_a * cell.min_voltage_v)},
        "charge-power": {"power_w": round_down(charge_a * cell.min_voltage_v)},
        "repeat": {"from_step": 1, "times": 2},
    }
    keeps: list[str] = [key for key in ("until_s", "until_ah", "sample_s") if key in KEYS_OF_KIND[kind]]
    kept = {key: before[key] for key in keeps if key in before} if before and kind_of(before) != "rest" else {}
    return {"kind": kind, **usual.get(kind, {}), **kept}


def as_written(text: str) -> str | float:
    """What a typed value is saved as: a number if it is one, else its text."""
    try:
        number = parse_number(text)
    except InputError:
        return text.strip()
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def rearranged(rows: list[Row], order: list[int | Row]) -> list[Row]:
    """The rows with these old numbers, and new rows among them. Repeats go on pointing at the steps that they did."""
    places = {old: new for new, old in reversed(list(enumerate(order))) if isinstance(old, int)}
    arranged = [dict(rows[item]) if isinstance(item, int) else dict(item) for item in order]
    for row in arranged:
        if isinstance(target := row.get("from_step"), int):
            following = [places[old] for old in range(target - 1, len(rows)) if old in places]
            row["from_step"] = following[0] + 1 if following else target
    return arranged


def save(draft: Draft, opened: Path | None) -> Path:
    """Write over the file that the draft came from, unless that is a shipped example; else among the saved ones."""
    shipped = opened in procedure_files().values() and opened is not None and opened.parent != procedures_dir()
    path = opened if opened and not shipped else unused_path(procedures_dir(), safe_name(draft.name), ".toml")
    write_draft(draft, path)
    return path


@dataclass(frozen=True, eq=False)
class Trial:
    """A dry run, and a sentence or two on how it went."""

    log: Log
    completed: bool
    outcome: str


def try_out(plan: Plan, progress: Progress = no_progress) -> Trial:
    run = dry_run(plan, progress=progress)
    lasted = duration(run.log.duration_s)
    if run.status != "completed":
        return Trial(run.log, False, f"It was cut short after {lasted}. {run.reason}")
    result = analyse(plan.procedure, plan.cell_type, plan.settings, run.log, run.steps)
    idle = sum(step.start_s == step.end_s for step in run.steps)
    outcome = f"From {percent(plan.start_soc)} SOC it took {lasted}: {result['headline']}."
    if idle:
        outcome += f" {counted(idle, 'step')} did nothing, since the cell was past the end voltage already."
    return Trial(run.log, True, outcome)


def rig_of(channel: Channel) -> Rig:
    """The channel's instruments, only for their names and ratings. It talks to them, so it may take a while."""
    outputs = probe.identified(channel)
    return Rig(outputs.get("load"), outputs.get("source"))
