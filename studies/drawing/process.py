"""A second process, which imports matplotlib while a command computes, and then draws."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, TypeAlias

from function_spaces.support.worker import Worker
from sensitivity.native.threads import available_cores

#: Gives some figures' files by name, once they are drawn.
PendingFiles: TypeAlias = Callable[[], dict[str, bytes]]


class DrawingQueue:
    """Draws in a worker; or in this process, when the files are asked for, if there is none."""

    def __init__(self, worker: Worker | None = None) -> None:
        self._worker = worker
        self._feeder = ThreadPoolExecutor(1)

    def prepare(self, function: Callable[..., object], *arguments: Any) -> None:
        """Have the worker, if there is one, call a function that imports what it will need."""
        if self._worker:
            self._feeder.submit(self._worker.call, function, *arguments)

    def submit(self, draw: Callable[..., dict[str, bytes]], *arguments: Any) -> PendingFiles:
        """Start drawing, and return what gives the files."""
        if self._worker is None:
            return cache(partial(draw, *arguments))
        future = self._feeder.submit(self._worker.call, draw, *arguments)
        # What fails there is tried here, which either mends it or raises the error in full.
        return cache(lambda: draw(*arguments) if future.exception() else future.result())


@contextlib.contextmanager
def drawing_queue(workers: int | None) -> Iterator[DrawingQueue]:
    """Return a queue with a worker, if there is a core for one and an import for it to save."""
    worker = None
    if (workers or available_cores()) > 1 and "matplotlib" not in sys.modules:
        with contextlib.suppress(OSError, NotImplementedError):
            worker = Worker()
    queue = DrawingQueue(worker)
    try:
        queue.prepare(_load_matplotlib)
        yield queue
    finally:
        if worker:
            worker.stop()


def _load_matplotlib() -> None:
    """Draw a small figure, which also loads the fonts and the writer of images."""
    from studies.drawing import style

    figure, axes = style.new_figure(size=(2, 2), title="title")
    axes.fill_between([0, 1], 1, label="band")
    axes.legend()
    style.figure_files({"trial": figure})
