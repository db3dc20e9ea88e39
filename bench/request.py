"""What an operator asks for, and all that can be found wrong with it before an instrument is touched."""

import unicodedata
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimation.errors import InputError
from storage.bench_setup import Channel, simulated_channel

if TYPE_CHECKING:
    from bench.procedures.plan import Plan

MAX_TEXT_LENGTH = 200


@dataclass(frozen=True)
class Simulation:
    """The simulated channel's cell and clock. `speed` is cell seconds per real second; None is as fast as it can.

    Without `soc` the cell starts as suits the procedure. Without `seed`, the cell id picks its place in the production
    spread, so that an id is always the same cell and a batch is not all alike.
    """

    speed: float | None = None
    soc: float | None = None
    soh: float = 1.0
    ambient_c: float = 25.0
    seed: int | None = None


@dataclass(frozen=True)
class RunRequest:
    """`procedure` and `cell_type` are names or files. Without `out`, the run gets a new name in the folder of runs.

    `method` and `start_soc` are the live estimator's. `simulation` matters only on a simulated channel, of
    which a named one takes one run at a time, and the nameless default any number.
    """

    procedure: str
    cell_type: str
    cell_id: str
    channel: Channel = field(default_factory=lambda: simulated_channel(""))
    settings: Mapping[str, Any] = field(default_factory=dict)
    operator: str = ""
    batch: str = ""
    out: Path | None = None
    method: str = "auto"
    start_soc: float | None = None
    simulation: Simulation = Simulation()


@dataclass(frozen=True)
class Checked:
    plan: "Plan"
    path: Path


def check(request: RunRequest) -> Checked:
    """Raises `InputError` with the cause and the remedy. Touches no instrument and writes nothing."""
    from bench.procedures.catalogue import build_plan
    from bench.running.preflight import check_channel, check_room
    from bench.running.simulated import simulated_cell
    from storage.cell_types import load_cell_type
    from storage.run_writer import check_new_run, new_run_path

    _check_texts(request)
    plan = build_plan(request.procedure, load_cell_type(request.cell_type), request.settings)
    check_channel(plan, request.channel)
    if request.channel.simulated:
        if request.simulation.speed is not None and not request.simulation.speed > 0:
            raise InputError("The speed must be above zero. Leave it out for as fast as the PC can.")
        simulated_cell(plan, request.cell_id, request.simulation)
    path = request.out or new_run_path(request.cell_id.strip(), Path(request.procedure).stem)
    check_new_run(path)
    check_room(plan, path)
    return Checked(plan, path.resolve())


def _check_texts(request: RunRequest) -> None:
    if not request.cell_id.strip():
        raise InputError("The cell has no id. Scan or type one.")
    for name, text in (("cell id", request.cell_id), ("operator", request.operator), ("batch", request.batch)):
        if len(text) > MAX_TEXT_LENGTH or any(unicodedata.category(char) in ("Cc", "Cs") for char in text.strip()):
            raise InputError(f"The {name} must be one line of at most {MAX_TEXT_LENGTH} characters. Enter it again.")


def to_table(request: RunRequest) -> dict[str, Any]:
    """Plain values that JSON can hold."""
    return {**asdict(request), "settings": dict(request.settings), "out": request.out and str(request.out)}


def from_table(table: Mapping[str, Any]) -> RunRequest:
    """Keys that a later release may have added are left out."""

    def known(kind: type[Any], values: Mapping[str, Any]) -> dict[str, Any]:
        return {each.name: values[each.name] for each in fields(kind) if each.name in values}

    values = known(RunRequest, table)
    values["channel"] = Channel(**known(Channel, table["channel"]))
    values["simulation"] = Simulation(**known(Simulation, table["simulation"]))
    values["out"] = table["out"] and Path(table["out"])
    return RunRequest(**values)
