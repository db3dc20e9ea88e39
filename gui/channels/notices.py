"""What a channel has to tell the operator: what happened, the state of the outputs, and what to do next."""

from dataclasses import dataclass
from typing import Literal

from cellbench.control.commands import LiveRun
from cellbench.control.naming import job_of, recorded_job
from cellbench.formatting import STILL_ON, duration
from cellbench.storage.run_records import RunInfo
from gui.live.status import status_word

STILL_ON_SENTENCE = "Current may still be flowing."
_ENDINGS = {
    "tripped": "A safety limit ended the {}.",
    "failed": "The {} failed.",
    "interrupted": "The {} was interrupted.",
}


@dataclass(frozen=True)
class Notice:
    """`title` names the cell and the channel, and `word` is for a tile. One that is `lasting` ends with its cause."""

    level: Literal["warning", "error"]
    word: str
    title: str
    text: str
    action: Literal["", "continue", "resume"] = ""
    lasting: bool = False

    @property
    def still_on(self) -> bool:
        return STILL_ON in self.text

    @property
    def headline(self) -> str:
        """For where the text is not shown."""
        return f"{self.title} {STILL_ON_SENTENCE}" if self.still_on else self.title

    @property
    def urgency(self) -> int:
        return 3 if self.still_on else 2 if self.level == "error" else int(self.lasting)


def cause_of(run: RunInfo) -> str:
    """Why it ended, without a warning about the outputs, which may have been switched off since."""
    return run.reason.partition(STILL_ON)[0].strip()


def of_listed(run: LiveRun) -> Notice | None:
    """From the list of live runs alone, which needs no run file."""
    job = job_of(run)
    if run.alarm:
        return Notice("error", "alarm", f"The {job} has a problem.", run.alarm, lasting=run.active)
    if run.active and run.message:
        return Notice("warning", "needs you", f"The {job} is waiting for you.", run.message, "continue", True)
    return None


def of_recovered(run: LiveRun, alarm: str) -> Notice:
    text = f"The problem has ended, and the test continues. It was: {alarm.partition(STILL_ON)[0].strip()}"
    return Notice("warning", "recovered", f"The {job_of(run)} has recovered.", text.removesuffix(" It was: "))


def of_ended(run: RunInfo, listed: LiveRun | None) -> Notice | None:
    """`listed` is the run's entry among the live ones, which it keeps while it needs the operator."""
    alarm = listed.alarm if listed and (not listed.active or STILL_ON in listed.alarm) else ""
    if run.status not in _ENDINGS and not alarm:
        return None
    job = job_of(listed) if listed else recorded_job(run.header)
    title = _ENDINGS.get(run.status, "The {} has ended, but needs attention.").format(job)
    cause = cause_of(run) if alarm else run.reason
    happened = cause if alarm in cause else f"{alarm}\n{cause}".strip()
    if run.status in ("interrupted", "failed"):
        remedy = f"The first {duration(run.duration_s)} are kept. Correct the cause, then resume or start again."
    else:
        remedy = "Check the cell and its wiring before you test it again."
    word = status_word(run.status) if run.status in _ENDINGS else "alarm"
    return Notice(
        "warning" if run.status == "interrupted" and not alarm else "error",
        "alarm" if STILL_ON in happened else word,
        title,
        f"{happened}\n{remedy}",
        "resume" if run.status in _ENDINGS else "",
    )


def of_refusal(job: str, sentence: str) -> Notice:
    return Notice("warning", "not started", f"The {job} did not start.", sentence)


def of_refused_resumption(run: RunInfo, listed: LiveRun | None, sentence: str) -> Notice:
    """An alarm stays one, with the refusal before its text."""
    title = f"The {recorded_job(run.header)} was not resumed."
    if listed and listed.alarm:
        return Notice("error", "alarm", title, f"{sentence}\n{listed.alarm}", "resume")
    return Notice("warning", "not resumed", title, sentence, "resume")


def of_unreadable(channel: str, sentence: str) -> Notice:
    return Notice(
        "warning",
        "not shown",
        f"The run on {channel} cannot be shown. This does not stop a test.",
        sentence,
        lasting=True,
    )
