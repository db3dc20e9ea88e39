"""How slow work reports its progress, and how it is cancelled."""

from collections.abc import Callable

Progress = Callable[[float, str], None]
"""Called with the fraction done and what is being done. It may raise `Cancelled`."""


def no_progress(fraction: float, doing: str) -> None:
    pass


def share(progress: Progress, start: float, end: float) -> Progress:
    """The progress of a part that goes from `start` to `end` of the whole."""
    return lambda fraction, doing: progress(start + fraction * (end - start), doing)
