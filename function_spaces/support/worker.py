"""A worker process, on loky, that neither hangs a run nor outlives it."""

import concurrent.futures
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

_Answer = TypeVar("_Answer")

_PULSE_SECONDS = 0.05
#: A worker whose watchdog is silent for this long hangs.
SILENT_SECONDS = 120.0
# Without a safe path, a user's file in the working folder could hide one of Python's modules.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "PYTHONSAFEPATH": "1"}


class WorkerLostError(Exception):
    """A worker was killed, crashed or hung."""


class Worker:
    """One process, which starts at the first call. With `quiet`, what it prints is dropped.

    Attributes
    ----------
    seconds
        How long the last call took, without the time in which kernels were compiled.
    """

    def __init__(self, quiet: bool = False) -> None:
        import loky

        self.seconds = 0.0
        self._compiling = 0.0
        self._pulses, pulses = multiprocessing.Pipe(duplex=False)
        self._executor = loky.ProcessPoolExecutor(
            1, initializer=_prepare, initargs=(pulses, quiet), env=_ENVIRONMENT
        )
        self._stopping = threading.Lock()

    def call(
        self, function: Callable[..., _Answer], *arguments: Any, limit: float = float("inf")
    ) -> _Answer:
        """Return the function's value, or raise its error.

        A worker that passes the `limit` in seconds is stopped, with a TimeoutError.
        """
        try:
            future = self._executor.submit(function, *arguments)
            self._wait(future, limit)
        except BaseException:
            self.stop()
            raise
        try:
            return future.result()
        except concurrent.futures.BrokenExecutor:
            self.stop()
            raise WorkerLostError("it was killed") from None

    def _wait(self, future: concurrent.futures.Future[Any], limit: float) -> None:
        started = heard = time.monotonic()
        compiled_before, done = self._compiling, False
        while not done:
            done = bool(concurrent.futures.wait([future], _PULSE_SECONDS).done)
            while self._pulses.poll():
                self._compiling, heard = self._pulses.recv(), time.monotonic()
            self.seconds = max(time.monotonic() - started - self._compiling + compiled_before, 0)
            if self.seconds > limit:
                raise TimeoutError(f"it took longer than {limit:g} s")
            if time.monotonic() - heard > SILENT_SECONDS:
                raise WorkerLostError(f"it gave no sign of life for {SILENT_SECONDS:.0f} s")

    def stop(self) -> None:
        """End the process. Any thread may ask."""
        with self._stopping:
            self._executor.shutdown(kill_workers=True)


def _prepare(pulses: Any, quiet: bool) -> None:
    # Ctrl-C reaches every process of a terminal, and is for the main one to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Importing makes many objects and no garbage, and looking for it would delay the start.
    gc.set_threshold(500_000, 20, 20)
    if quiet:
        with open(os.devnull, "wb") as nothing:
            os.dup2(nothing.fileno(), 1)
            os.dup2(nothing.fileno(), 2)
    threading.Thread(target=_watch, args=(pulses,), daemon=True).start()


def _watch(pulses: Any) -> None:
    """Keep sending the seconds spent on compiling, and end the process when nobody listens."""
    compiling, last = 0.0, time.monotonic()
    try:
        while True:
            pulses.send(compiling)
            time.sleep(_PULSE_SECONDS)
            now = time.monotonic()
            compiling, last = compiling + (now - last) * _is_compiling(), now
    finally:
        os._exit(1)


def _is_compiling() -> bool:
    # Importing the compiler here would hold up the first pulses.
    jit = sys.modules.get("function_spaces.support.jit")
    return getattr(jit, "is_compiling", bool)()
