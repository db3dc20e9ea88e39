"""The thread that publishes a run's state and fetches its commands, so that the sampling loop touches no disk."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate

from bench.procedures.plan import Plan, describe_step
from bench.running import registry
from bench.running.clock import Clock, VirtualClock
from bench.running.executor import Executor
from bench.running.registry import LiveRun
from bench.running.sampler import Contact
from estimation.errors import CellbenchError

Watcher = Callable[[LiveRun], None]

_COLLECT_S = 0.1
_PUBLISH_EVERY = 5


class Desk:
    """Set `executor` once steps run. `watch` hears each state that is published, mostly on this thread."""

    def __init__(self, state: LiveRun, plan: Plan, clock: Clock, contact: Contact, watch: Watcher) -> None:
        self.state = state
        self.executor: Executor | None = None
        self._plan, self._clock, self._contact, self._watch = plan, clock, contact, watch
        self._expected_s = plan.expected_s()
        self._later_s = [*reversed([*accumulate(reversed(self._expected_s), initial=0.0)])]
        self._folder = registry.folder_of(state.path)
        self._before = registry.read(self._folder)
        self._closing = threading.Event()
        registry.collect(self._folder)  # meant for an earlier runner
        self._publish()
        self._thread = threading.Thread(target=self._serve, name="desk", daemon=True)
        self._thread.start()

    def _publish(self) -> None:
        state = self._now()
        with suppress(OSError, CellbenchError):
            registry.publish(state)
        with suppress(Exception):  # a closed terminal, say, must not end the test
            self._watch(state)

    def close(self, last: LiveRun | None, started: bool) -> None:
        """Leave `last` on the list, or nothing. A resumption that was refused leaves the run as interrupted."""
        self._closing.set()
        self._thread.join()
        with suppress(Exception):
            self._watch(self._now())
        last = last or (None if started else self._before)
        with suppress(OSError, CellbenchError):
            registry.publish(last) if last else registry.remove(self.state.path)

    def _serve(self) -> None:
        turn, told = 0, None
        while not self._closing.wait(_COLLECT_S):
            with suppress(OSError):
                for command in registry.collect(self._folder):
                    self._take(command)
            state = self._now()
            news = (state.status, state.alarm, state.speed, len(state.outputs))
            if (turn := turn + 1) % _PUBLISH_EVERY == 0 or news != told:
                told = news
                self._publish()

    def _take(self, command: str) -> None:
        word, _, value = command.partition("=")
        if word == "stop":
            self._contact.stop()
        elif word in ("pause", "resume", "skip"):
            self._contact.commands.append(word)
        elif word == "speed" and isinstance(self._clock, VirtualClock):
            with suppress(ValueError):
                self._clock.speed = float(value) if float(value) > 0 else self._clock.speed

    def _now(self) -> LiveRun:
        speed = self._clock.speed if isinstance(self._clock, VirtualClock) else math.inf
        state = replace(self.state, alarm=self._contact.alarm, speed=speed if speed < math.inf else None)
        if (executor := self.executor) is None:
            return state
        steps, last, progress = self._plan.steps, executor.last, executor.place.progress
        index = min(executor.place.index, len(steps) - 1)
        in_step_s = min(progress.elapsed_s if progress else 0.0, self._expected_s[index])
        remaining_s = self._later_s[index] - in_step_s
        measured = not math.isnan(last.voltage_v)
        return replace(
            state,
            status="paused" if executor.paused and state.status == "running" else state.status,
            step=index + 1,
            doing=describe_step(steps[index].step),
            fraction=1 - remaining_s / (self._later_s[0] or 1.0),
            elapsed_s=last.time_s,
            remaining_s=remaining_s,
            voltage_v=last.voltage_v if measured else None,
            current_a=last.current_a if measured else None,
        )
