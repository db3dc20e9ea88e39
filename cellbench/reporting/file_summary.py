"""What a file of measured data holds, as figures and as text."""

from typing import Any

import numpy as np

from cellbench.formatting import clock, counted, quantity
from cellbench.procedures.results import describe_run, result_of, result_table
from cellbench.storage.importing.recording import Recording
from cellbench.storage.run_records import RunInfo

_SAME = 1e-3


def overview(recording: Recording) -> dict[str, Any]:
    """Keys end in their unit; what the file lacks is None. A run adds its header, status and result."""
    log, run = recording.log, recording.run
    figures: dict[str, Any] = {
        "file": str(recording.path),
        "format": recording.format,
        "cell_id": recording.cell_id,
        "rows": int(log.in_file.sum()),
        "duration_s": log.duration_s,
    }
    for name, unit, values in (
        ("voltage", "v", log.voltage_v),
        ("current", "a", log.current_a),
        ("temperature", "c", log.temperature_c),
    ):
        known = values is not None and not np.isnan(values).all()
        for end, pick in (("min", np.nanmin), ("max", np.nanmax)):
            figures[f"{name}_{end}_{unit}"] = float(pick(values)) if values is not None and known else None
    by_interval = run is not None or _is_counted_by_interval(recording)
    for unit, flow, moved in (("ah", log.current_a, log.moved_ah), ("wh", log.current_a * log.voltage_v, log.moved_wh)):
        for name, sign in (("charge", 1), ("discharge", -1)):
            part = np.where(sign * log.current_a > 0, sign * flow, 0)
            total = np.maximum(sign * moved(), 0).sum() if by_interval else np.trapezoid(part, log.time_s) / 3600
            figures[f"{name}_{unit}"] = float(total)
    if run is not None:
        header = run.header
        figures |= {
            "cell_type": header.cell_type_name,
            "procedure": header.procedure,
            "operator": header.operator,
            "started_utc": header.started_utc,
            "simulated": header.simulated,
            "status": run.status,
            "reason": run.reason,
            "result": result_so_far(run),
        }
    return figures | {"warnings": list(recording.warnings)}


def result_so_far(run: RunInfo) -> dict[str, Any]:
    """An interrupted run stored no result, so it gives what it has measured. Empty while the run is live."""
    return run.result if run.result or run.live else result_table(result_of(run))


def _is_counted_by_interval(recording: Recording) -> bool:
    """Whether the file's counter shows that each current held since the row before, as it does in a run.

    Most testers log momentary values at uneven times, which the trapezoid rule integrates better.
    """
    log = recording.log
    if log.counter_ah is None:
        return False
    counted_ah = np.diff(log.counter_ah)
    apart_ah = np.abs(counted_ah - np.diff(log.time_s) * log.current_a[1:] / 3600).sum()
    return bool(apart_ah <= _SAME * np.abs(counted_ah).sum())


def overview_lines(recording: Recording, figures: dict[str, Any]) -> list[tuple[str, str]]:
    """The `overview` as labels and texts, without its warnings."""

    def span(name: str, suffix: str, unit: str) -> str:
        return " to ".join(quantity(figures[f"{name}_{end}_{suffix}"], unit) for end in ("min", "max"))

    lines = [("Format", recording.format), ("Cell", recording.cell_id)]
    if run := recording.run:
        lines += [
            ("Type", run.header.cell_type_name),
            ("Test", run.header.procedure),
            ("Operator", run.header.operator),
            ("Started", f"{run.header.started.astimezone():%Y-%m-%d %H:%M %Z}"),
            ("Status", run.status),
        ]
    lines += [
        ("Samples", f"{counted(figures['rows'], 'row')} in {clock(figures['duration_s'])}"),
        ("Voltage", span("voltage", "v", "V")),
        ("Current", span("current", "a", "A")),
        ("Temperature", "" if figures["temperature_max_c"] is None else span("temperature", "c", "°C")),
    ]
    for name, key in (("Charged", "charge"), ("Discharged", "discharge")):
        lines.append((name, f"{quantity(figures[f'{key}_ah'], 'Ah')}, {quantity(figures[f'{key}_wh'], 'Wh')}"))
    if run and not run.live:
        described = describe_run(run)
        lines += [("Result", described.headline), ("Verdict", described.verdict or "")]
        lines += [("", line) for line in described.lines]
        lines += [("Caveat", text) for text in described.caveats]
    return [(name, text) for name, text in lines if text]
