"""Telling a waiting user how far a sweep has come, on standard error."""

import contextlib
import sys
import time
from typing import Any

from sensitivity.native.threads import available_cores
from studies.analyses.base import Analysis
from studies.running.chunks import evaluate_chunk, point_order
from studies.running.cores import limited_threads
from studies.running.schedule import Schedule

# Runs shorter than this get no estimate, and a log gets a line no more often.
_LONG_SECONDS = 10.0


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


def _in_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def stage(words: str, visible: bool = True) -> contextlib.AbstractContextManager[Any]:
    """Return a context that shows, in a terminal, what is being done outside a sweep."""
    if not (visible and _in_terminal()):
        return contextlib.nullcontext()
    from rich import console, live, spinner

    return live.Live(
        spinner.Spinner("dots", words),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )


class Progress:
    """A bar in a terminal; in a log or a notebook, a line now and then."""

    def __init__(self, name: str, total: int, visible: bool) -> None:
        self._name, self._visible = name, visible
        self._started = self._printed = time.monotonic()
        self._estimated = False
        self._bar: Any = None
        if visible and _in_terminal():
            from rich import console, progress

            self._bar = progress.Progress(
                progress.SpinnerColumn(),
                progress.TextColumn(f"[{name}]", markup=False),
                progress.BarColumn(),
                progress.TextColumn("{task.description}", markup=False),
                progress.TimeElapsedColumn(),
                console=console.Console(stderr=True),
                transient=True,
                refresh_per_second=4,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("working", total=total if total > 1 else None)
            self._bar.start()

    def say(self, sentence: str) -> None:
        if self._bar:
            self._bar.console.print(f"[{self._name}] {sentence}", markup=False, highlight=False)
        elif self._visible:
            print(f"[{self._name}] {sentence}", file=sys.stderr, flush=True)

    def alert(self, sentence: str) -> None:
        """Tell of trouble, even where progress is not shown."""
        if self._bar:
            self.say(sentence)
        else:
            print(f"[{self._name}] {sentence}", file=sys.stderr, flush=True)

    def show(self, schedule: Schedule, cores: int) -> None:
        """Report the state of a sweep that `cores` will share."""
        now, left = time.monotonic(), schedule.total - schedule.done
        points, seconds = schedule.pace
        state = f"{schedule.done:,} of {schedule.total:,} points"
        if seconds >= 0.5 and left:
            remaining = left * seconds / points / min(cores, left)
            state += f", about {duration(remaining)} remaining"
            if not self._estimated and left * seconds / points > _LONG_SECONDS:
                self._estimated = True
                self.say(cost(left, seconds / points, cores))
                self._printed = now - _LONG_SECONDS
        if self._bar:
            self._bar.update(self._task, completed=schedule.done, description=state)
        elif left and now - self._printed >= max(_LONG_SECONDS, (now - self._started) / 20):
            self._printed = now
            self.say(state)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
