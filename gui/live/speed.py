"""How fast a simulated test or a replay runs."""

from gui.widgets.fields import Choice
from gui.widgets.remembered import recall, remember
from gui.widgets.text import set_tip

_AUTO_DURATION_S = 20
_SPEEDS = {"Auto": None, "×1": 1, "×10": 10, "×60": 60, "×600": 600, "×3600": 3600, "Fastest": None}


class SpeedChoice(Choice):
    def __init__(self, remembered_as: str, *, fastest: bool = True) -> None:
        super().__init__((name for name in _SPEEDS if fastest or name != "Fastest"), recall(remembered_as, "Auto"))
        self.setAccessibleName("Speed")
        set_tip(self, f"Simulated time relative to real time. Auto shows a whole test in about {_AUTO_DURATION_S} s.")
        self.changed.connect(lambda: remember(remembered_as, self.value()))

    def speed(self, test_s: float) -> float | None:
        """For a test of this length. None is as fast as it can."""
        return max(round(test_s / _AUTO_DURATION_S), 1) if self.value() == "Auto" else _SPEEDS[self.value()]
