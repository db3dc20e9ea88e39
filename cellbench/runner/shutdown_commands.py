"""The runner's part at a shutdown or a suspend: the commands that its guard sends (`control/shutdown.py`)."""

from cellbench.control.heartbeat import Heartbeat
from cellbench.runner.sampler import RunControl

_NOTE = "Windows was asked to shut down or sign out. The test was paused for as long as that was undecided."


class ShutdownCommands:
    """`release` ends only the pause that `hold` began, never one in which someone may have their hands on the leads."""

    def __init__(self, control: RunControl) -> None:
        self._control = control
        self._paused_by = ""
        self._released = False

    def take(self, command: str, heartbeat: Heartbeat | None) -> None:
        """Give it every command, the operator's too."""
        word, _, value = command.partition("=")
        control = self._control
        if word == "interrupt":
            control.stop(value)
        elif word in ("pause", "resume", "skip"):
            self._paused_by = "operator" if word == "pause" else ""
        elif word == "release":
            self._released = True
        elif word == "hold":
            self._released = False
            if not (self._paused_by or control.message):
                self._paused_by = "guard"
                control.commands.append("pause")
                if heartbeat:
                    heartbeat.note(_NOTE)

    def resume_if_released(self, paused: bool) -> None:
        """Not before the pause has begun: a string drops the commands that are waiting at that moment."""
        control = self._control
        if self._released and self._paused_by == "guard" and paused and not control.commands:
            self._paused_by = ""
            if not control.message:
                control.commands.append("resume")
