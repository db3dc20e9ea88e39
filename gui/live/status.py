"""The window's words for a run's status."""


def status_word(status: str) -> str:
    """A run's status as every page names it. "Failed" would be taken for the cell's verdict."""
    return {"tripped": "safety stop", "failed": "fault"}.get(status, status)
