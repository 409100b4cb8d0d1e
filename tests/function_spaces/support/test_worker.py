"""Workers that hang are ended, and workers that are only slow are left alone."""

import os
import signal
import time

import psutil
import pytest

from function_spaces.support import worker as module
from function_spaces.support.worker import Worker, WorkerLostError


@pytest.fixture
def worker():
    started = Worker()
    started.pid = started.call(os.getpid)
    yield started
    started.stop()
    assert not psutil.pid_exists(started.pid)


def test_a_long_call_is_waited_for_and_an_error_comes_back(worker, monkeypatch):
    monkeypatch.setattr(module, "SILENT_SECONDS", 2.0)
    worker.call(time.sleep, 3.0)
    with pytest.raises(ZeroDivisionError):
        worker.call(lambda: 1 / 0)
    assert worker.call(os.getpid) == worker.pid


def test_a_worker_that_hangs_is_ended(worker, monkeypatch):
    monkeypatch.setattr(module, "SILENT_SECONDS", 0.3)
    os.kill(worker.pid, signal.SIGSTOP)
    with pytest.raises(WorkerLostError, match="no sign of life"):
        worker.call(os.getpid)


def test_a_crash_is_reported(worker):
    with pytest.raises(WorkerLostError, match="killed"):
        worker.call(os._exit, 1)


def test_the_limit_counts_all_but_compiling(worker):
    def compile_slowly():
        from function_spaces.support.jit import cache

        cache._under_way.append(None)
        time.sleep(3.0)
        cache._under_way.pop()

    worker.call(lambda: bool(__import__("function_spaces.support.jit")))
    worker.call(compile_slowly, limit=2.0)
    with pytest.raises(TimeoutError, match=r"longer than 0\.2 s"):
        worker.call(time.sleep, 600, limit=0.2)
