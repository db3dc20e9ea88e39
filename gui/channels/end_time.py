"""When a live run will end, in words."""

from datetime import datetime, timedelta

from cellbench.control.commands import LiveRun
from cellbench.formatting import duration


def in_real_time(run: LiveRun) -> bool:
    """As on hardware, and on emulated instruments that are reached by address."""
    return not run.simulated or bool(run.outputs)


def wall_remaining_s(run: LiveRun) -> float | None:
    """By the clock on the wall. None while it is not running, and for a simulation that goes as fast as it can."""
    speed = 1.0 if in_real_time(run) else run.speed
    return run.remaining_s / speed if run.remaining_s is not None and speed and _is_advancing(run) else None


def _is_advancing(run: LiveRun) -> bool:
    """Under an alarm, such as a lost instrument, nobody can tell when it will go on."""
    return run.status == "running" and not run.alarm


def time_of_day(moment: datetime, now: datetime) -> str:
    """`06:40`, with the day if that is more than 20 hours away."""
    apart_s = abs((moment - now).total_seconds())
    day = "" if apart_s < 20 * 3600 else f"{moment:%a} " if apart_s < 6 * 86400 else f"{moment:%d %b} "
    return f"{day}{moment:%H:%M}"


def ending(run: LiveRun, now: datetime) -> str:
    """`ends about 06:40`."""
    if run.remaining_s is None or not _is_advancing(run):
        return ""
    if (left_s := wall_remaining_s(run)) is None:
        return f"{duration(round(run.remaining_s))} to simulate"
    if left_s < 120:
        return f"ends in about {duration(round(left_s))}"
    return f"ends about {time_of_day(now + timedelta(seconds=left_s), now)}{' ?' * bool(run.end_uncertain)}"


def doubt_about_end(run: LiveRun, now: datetime) -> str:
    """What the question mark after an end time means; empty if there is none."""
    if not (run.end_uncertain and (left_s := wall_remaining_s(run)) and run.remaining_s):
        return ""
    ends = [
        time_of_day(now + timedelta(seconds=s * left_s / run.remaining_s), now) for s in run.remaining_range_s or ()
    ]
    return f"It may end between {' and '.join(ends)}. {run.end_uncertain}" if ends else run.end_uncertain
