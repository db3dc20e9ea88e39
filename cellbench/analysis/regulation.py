"""The caveat of a step whose power, resistance or voltage was not held."""

from collections.abc import Sequence

from cellbench.analysis.caveats import UNKNOWN, Caveat
from cellbench.analysis.summaries import StepSummary


def not_held(steps: Sequence[StepSummary], *keys: str) -> list[Caveat]:
    """For the first such step. `keys` are the figures that it touches."""
    texts = [event.message for step in steps for event in step.events if event.kind == "not_held"]
    return [Caveat("not_held", text, dict.fromkeys(keys, UNKNOWN)) for text in texts[:1]]
