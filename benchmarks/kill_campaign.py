"""Kills and faults at random moments, each on a `cellbench run` in its own process against the emulator in real time.

`python -m benchmarks.kill_campaign 20` runs a shorter campaign.
"""

import os
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import psutil

from benchmarks.figures import Figure
from benchmarks.kill_trials import BLOWS, Trial, cell_trial, string_trial
from instruments.emulator.catalogue import model_names

SIDE_BY_SIDE = 8


def measure(trial_count: int = 200) -> list[Figure]:
    blows = [name for name, (times, _) in BLOWS.items() for _ in range(times)]
    random.Random(0).shuffle(blows)
    started_s = time.monotonic()
    trials = campaign(blows[:trial_count])
    for trial in trials:
        if trial.problem:
            print(f"  {trial.blow}: {trial.problem}")

    uses = Counter(model for trial in trials for model in trial.models)
    every_model = model_names("load") + model_names("source")

    def slowest_s(*names: str) -> float:
        return max((trial.off_s for trial in trials if trial.blow in names), default=0.0)

    return [
        Figure("Trials", len(trials)),
        Figure(
            "Fewest trials of one load or source", min(uses[model] for model in every_model), at_least=trial_count // 20
        ),
        Figure("Outputs left on", sum(not trial.off for trial in trials), at_most=0),
        Figure("Run files unreadable after recovery", sum(not trial.readable for trial in trials), at_most=0),
        Figure("Trials that ended other than they should", sum(bool(trial.problem) for trial in trials), at_most=0),
        Figure("Most samples lost", max(trial.lost_s for trial in trials), "s", at_most=1),
        Figure("Longest without a reading before a kill, on slow units", max(each.unread_s for each in trials), "s"),
        Figure(
            "Slowest off after a kill",
            slowest_s("kill", "kill-guard-then-runner", "kill-file-spoilt", "kill-string"),
            "s",
            at_most=5,
        ),
        Figure("Slowest off after a freeze", slowest_s("freeze", "freeze-string"), "s", at_most=15),
        Figure(
            "Slowest off after a lost tap or scanner",
            slowest_s("loose-tap-string", "silent-scanner-string"),
            "s",
            at_most=5,
        ),
        Figure("The campaign took", time.monotonic() - started_s, "s"),
    ]


def campaign(blows: Sequence[str]) -> list[Trial]:
    """One trial for each blow, seeded by its place. Only Linux can cap a running process's files like a full disk."""
    blows = [blow if blow != "full-disk" or psutil.LINUX else "kill" for blow in blows]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, ThreadPoolExecutor(SIDE_BY_SIDE) as pool:
        cell_turns, string_turns, trials = count(), count(), []
        for seed, blow in enumerate(blows):
            play, turns = (string_trial, string_turns) if blow.endswith("-string") else (cell_trial, cell_turns)
            trials.append(pool.submit(play, blow, seed, next(turns), Path(folder)))
        return [trial.result() for trial in trials]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        os.environ["CELLBENCH_HOME"] = home
        print(*measure(int(sys.argv[1])), sep="\n")
