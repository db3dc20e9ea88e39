"""The thread that publishes a run's state and fetches its commands, so that the sampling loop touches no disk."""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from cellbench.analysis.cell_state import CellStateTracker
from cellbench.control import registry
from cellbench.control.heartbeat import Heartbeat
from cellbench.control.notifier import RunNotifier
from cellbench.control.registry import LiveRun
from cellbench.procedures.plan import Plan, describe_step
from cellbench.runner.clock import Clock, VirtualClock
from cellbench.runner.end_time import EndTime
from cellbench.runner.executor import Executor
from cellbench.runner.sampler import RunControl
from cellbench.runner.shutdown_commands import ShutdownCommands
from cellbench.runner.strings.executor import StringExecutor

Watch = Callable[[LiveRun], None]

_COLLECT_S = 0.1
_PUBLISH_EVERY = 5
_CLOSE_WAIT_S = 5.0


class StatusPublisher:
    """Set `heartbeat` once there is one, and `follow` the executor. `watch` hears the states that are published.

    It has a thread of its own, since it may block: a Windows console takes no output while text in it is selected.
    """

    def __init__(self, state: LiveRun, plan: Plan, clock: Clock, control: RunControl, watch: Watch) -> None:
        self.state = state
        self.heartbeat: Heartbeat | None = None
        self._executor: Executor | StringExecutor | None = None
        self._end_time: EndTime | None = None
        self.notifier = RunNotifier()
        self._shutdown = ShutdownCommands(control)
        self._plan, self._clock, self._control, self._watch = plan, clock, control, watch
        self._folder = registry.folder_of(state.path)
        self.before = registry.read_run(state.path)
        self._closing, self._changed = threading.Event(), threading.Event()
        registry.collect(self._folder)  # meant for an earlier runner
        registry.publish(self._now())
        self._thread = threading.Thread(target=self._serve, name="publisher", daemon=True)
        self._watcher = threading.Thread(target=self._call_watch, name="watcher", daemon=True)
        self._thread.start()
        self._watcher.start()

    def follow(self, executor: Executor | StringExecutor, cells: Sequence[CellStateTracker]) -> None:
        self._executor, self._end_time = executor, EndTime(self._plan, executor, cells)

    def close(self, last: LiveRun | None, started: bool) -> None:
        """Leave `last` on the list, or nothing. A resumption that was refused leaves the run as it was listed."""
        self._closing.set()
        self._thread.join()
        if self._end_time:
            self._end_time.close()
        if last := last or (None if started else self.before):
            registry.publish(last)
        else:
            registry.remove(self.state.path)
        self._changed.set()
        self._watcher.join(_CLOSE_WAIT_S)

    def _call_watch(self) -> None:
        closing = False
        while not closing:
            self._changed.wait()
            self._changed.clear()
            closing = self._closing.is_set()
            with suppress(Exception):  # a closed terminal, say, must not end the test
                self._watch(self._now())

    def _serve(self) -> None:
        turn, told = 0, None
        while not self._closing.wait(_COLLECT_S):
            with suppress(OSError):
                for command in registry.collect(self._folder):
                    self._take(command)
            state = self._now()
            self._shutdown.resume_if_released(state.status == "paused")
            self.notifier.update(state)
            news = (
                state.status,
                state.alarm,
                state.message,
                state.requests,
                state.speed,
                len(state.outputs),
                state.guard,
            )
            if (turn := turn + 1) % _PUBLISH_EVERY == 0 or news != told:
                told = news
                registry.publish(state)
                self._changed.set()

    def _take(self, command: str) -> None:
        self._shutdown.take(command, self.heartbeat)
        word, _, value = command.partition("=")
        if word == "stop":
            self._control.stop()
        elif word == "skip" and value not in ("", str(self._now().step)):
            pass  # that step has ended by itself since, and the next was not meant
        elif word in ("pause", "resume", "skip"):
            self._control.commands.append(word)
        elif word == "speed" and isinstance(self._clock, VirtualClock):
            with suppress(ValueError):
                self._clock.speed = float(value) if float(value) > 0 else self._clock.speed

    def _now(self) -> LiveRun:
        speed = self._clock.speed if isinstance(self._clock, VirtualClock) else math.inf
        control = self._control
        state = replace(self.state, alarm=control.alarm, requests=control.requests, message=control.message)
        state = replace(state, take_out=control.take_out, put_back=control.put_back, skip_ends=control.skip_ends)
        state = replace(state, speed=speed if speed < math.inf else None)
        if self.heartbeat:
            state = replace(state, guard=self.heartbeat.guard)
        if (executor := self._executor) is None:
            return state
        steps, last = self._plan.steps, executor.circuit.last
        index = min(executor.position.index, len(steps) - 1)
        measured = not math.isnan(last.voltage_v)
        state = replace(
            state,
            status="paused" if executor.paused and state.status == "running" else state.status,
            step=index + 1,
            doing=describe_step(steps[index].step),
            elapsed_s=last.time_s,
            voltage_v=last.voltage_v if measured else None,
            current_a=last.current_a if measured else None,
        )
        if isinstance(executor, StringExecutor):
            state = replace(state, cells=executor.circuit.as_listed(state.cells))
        return self._end_time.added_to(state) if self._end_time else state
