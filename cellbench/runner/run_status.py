"""The ways in which steps come to an end, as a status and a reason."""

from collections.abc import Callable

from cellbench.runner.safety.limits import Tripped
from cellbench.storage.error_log import explain
from cellbench.storage.run_records import Status
from estimation.errors import Cancelled

EVENT_KINDS = {
    "completed": "info",
    "stopped": "stop",
    "tripped": "trip",
    "failed": "fault",
    "interrupted": "interrupted",
}

_STOPS: dict[str, tuple[Status, str]] = {
    "SIGHUP": ("interrupted", "The test's terminal was closed, or its connection was lost."),
    "SIGTERM": ("interrupted", "The test's program was told to end, as at a shutdown."),
}


def attempt(steps: Callable[[], None]) -> BaseException | None:
    """What ended the steps early, if anything did. Nothing is logged yet: the outputs are still on."""
    try:
        steps()
    except (Exception, KeyboardInterrupt) as error:
        return error
    return None


def status_and_reason(error: BaseException | None, stopped_by: str = "") -> tuple[Status, str]:
    if error is None:
        return "completed", "All steps were done."
    if isinstance(error, Cancelled | KeyboardInterrupt):
        return _STOPS.get(stopped_by, ("stopped", "The test was stopped by the operator."))
    return "tripped" if isinstance(error, Tripped) else "failed", explain(error, "running the test")
