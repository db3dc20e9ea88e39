"""Jobs that fall due together would add up to a stall, so each gets a turn of the event loop to itself."""

import time
from collections.abc import Callable

from PySide6.QtCore import QObject, QTimer

_LEAST_GAP_S, _MOST_GAP_S = 0.002, 0.02
_RETRY_MS = 5
_next_at = 0.0


def run_paced(job: Callable[[], object]) -> bool:
    """Run `job`, unless another has only just ended. Then the answer is False, and the caller tries again."""
    global _next_at
    if (began := time.perf_counter()) < _next_at:
        return False
    job()
    ended = time.perf_counter()
    _next_at = ended + min(max(ended - began, _LEAST_GAP_S), _MOST_GAP_S)
    return True


class PacedTimer(QTimer):
    """A single shot, started with its delay, that waits for a turn of its own."""

    def __init__(self, parent: QObject, job: Callable[[], object]) -> None:
        super().__init__(parent, singleShot=True)
        self._job = job
        self.timeout.connect(self._try)

    def _try(self) -> None:
        if not run_paced(self._job):
            self.start(_RETRY_MS)
