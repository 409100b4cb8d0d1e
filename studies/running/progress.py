"""Telling a waiting user how far a run has come, on standard error."""

import sys
import threading
import time
from typing import Any, Self

from function_spaces.support.jit import is_compiling
from sensitivity.native.threads import available_cores
from studies.analyses.base import Analysis
from studies.running.chunks import evaluate_chunk, point_order
from studies.running.cores import limited_threads
from studies.running.schedule import Schedule

# Runs shorter than this get no estimate, and a log gets a line no more often.
_LONG_SECONDS = 10.0
_TICK_SECONDS = 0.25
_COMPILING = " (compiling, which is needed only once)"


def duration(seconds: float) -> str:
    """Return a time as roughly as it is known."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 172_800 else f"{seconds / 86400:.0f} days"


def cost(points: int, seconds_each: float, cores: int) -> str:
    """Return the cost of a sweep in a sentence."""
    total, cores = points * seconds_each, max(1, min(cores, points))
    each = f"{seconds_each:.1f} s" if seconds_each >= 1 else f"{1e3 * seconds_each:.3g} ms"
    shared = f", or {duration(total / cores)} on {cores}" if cores > 1 else ""
    return (
        f"Estimated cost: {points:,} × {each} a point, about {duration(total)} on one core{shared}."
    )


def sampled_cost(analysis: Analysis) -> str:
    """Time points from all over a sweep for a few seconds, and return its cost in a sentence."""
    order = point_order(analysis)
    times: list[float] = []
    started = time.monotonic()
    with limited_threads(1):
        while len(times) < min(len(order), 50) and (not times or time.monotonic() - started < 5):
            # Golden-ratio steps cover the sweep evenly, wherever the timing stops.
            position = int((0.5 + 0.6180339887 * len(times)) % 1 * max(len(order) - 1, 1))
            # Its neighbour goes first, to compile the code and build the family that they share.
            evaluate_chunk(analysis, order, range(position, position + 1))
            position = min(position + 1, len(order) - 1)
            before = time.perf_counter()
            evaluate_chunk(analysis, order, range(position, position + 1))
            times.append(time.perf_counter() - before)
            started = time.monotonic() if len(times) == 1 else started
    return cost(len(order), sum(times) / len(times), available_cores())


class Progress:
    """What is being done: in a terminal a bar, and in a log or a notebook a line now and then.

    A thread keeps it up to date, so that it also shows during one long point. A log is told
    nothing in the first `quiet` seconds.
    """

    def __init__(
        self, label: str, state: str, visible: bool, total: int = 1, quiet: float = 5.0
    ) -> None:
        self._label, self._state, self._visible = label, state, visible
        self._started, self._ended = time.monotonic(), threading.Event()
        self._due = self._started + quiet
        self._estimated = False
        self._ticker = threading.Thread(target=self._tick, daemon=True)
        self._bar: Any = None
        if visible and sys.stderr is not None and sys.stderr.isatty():
            from rich import console, progress

            self._bar = progress.Progress(
                progress.SpinnerColumn(),
                progress.TextColumn("{task.description}", markup=False),
                *([progress.BarColumn()] if total > 1 else []),
                progress.TimeElapsedColumn(),
                console=console.Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task(f"{label} {state}", total=total)

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        if self._visible:
            self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._visible:
            self._ticker.join()
        if self._bar:
            self._bar.stop()

    def _tick(self) -> None:
        was_compiling = False
        while not self._ended.wait(_TICK_SECONDS):
            # Loading a kernel counts as compiling too, but is over within one tick.
            state = self._state + _COMPILING * (was_compiling and is_compiling())
            now, was_compiling = time.monotonic(), is_compiling()
            if self._bar:
                self._bar.update(self._task, description=f"{self._label} {state}", refresh=True)
            elif now >= self._due:
                self._due = now + max(_LONG_SECONDS, (now - self._started) / 20)
                self.say(f"{state}; {duration(now - self._started)} so far")

    def say(self, sentence: str, is_trouble: bool = False) -> None:
        """Print a line that stays. Trouble is told even where progress is not shown."""
        if self._bar:
            self._bar.console.print(f"{self._label} {sentence}", markup=False, highlight=False)
        elif self._visible or is_trouble:
            print(f"{self._label} {sentence}", file=sys.stderr, flush=True)

    def show(self, schedule: Schedule, cores: int) -> None:
        """Take the state of a sweep that `cores` will share."""
        left, (points, seconds) = schedule.total - schedule.done, schedule.pace
        state = f"{schedule.done:,} of {schedule.total:,} points" if left else "finishing"
        is_timed = seconds >= 0.5 and left
        if is_timed:
            state += f", about {duration(left * seconds / points / min(cores, left))} remaining"
        self._state = state if schedule.total > 1 or not left else self._state
        if is_timed and not self._estimated and left * seconds / points > _LONG_SECONDS:
            self._estimated = True
            self.say(f"{cost(left, seconds / points, cores)} So far: {state}.")
        if self._bar:
            self._bar.update(self._task, completed=schedule.done)
