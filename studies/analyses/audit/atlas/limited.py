"""One model's audit within a time limit, in a process that serves the next model too."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
import time
import weakref
from pathlib import Path
from typing import Any

_SERVER = Path(__file__).parents[3] / "command" / "audit_server.py"
_START_SECONDS = 300
_ENDED = "ended"


class Auditor:
    """A server process, which is started again after it has been given up."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def _start(self) -> None:
        single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        process = self._process = subprocess.Popen(
            [sys.executable, "-P", str(_SERVER)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **single},
            encoding="utf-8",
            start_new_session=True,
        )
        self._stop = weakref.finalize(self, _kill, process)
        self._answers = queue.SimpleQueue()
        threading.Thread(target=_listen, args=(process, self._answers), daemon=True).start()
        self._send(sys.path)
        self._answers.get(timeout=_START_SECONDS)

    def _send(self, request: Any) -> None:
        assert self._process is not None and self._process.stdin is not None
        print(json.dumps(request), file=self._process.stdin, flush=True)

    def __call__(self, path: Path, keys: dict[str, Any], limit: float) -> dict[str, Any]:
        """Return the audit's tables and the `seconds` it took, or a `status` and its `reason`."""
        found = {"status": "failed", "reason": "its process ended abruptly"}
        began = time.monotonic()
        try:
            if self._process is None:
                self._start()
            self._send([str(path), keys])
            answer: Any = ""
            while isinstance(answer, str) and answer != _ENDED:
                # Compiling happens once, whichever model comes first, so the clock starts again.
                began, answer = time.monotonic(), self._answers.get(timeout=limit)
            if answer != _ENDED:
                return answer | {"seconds": time.monotonic() - began}
        except queue.Empty:
            found = {"status": "timed_out", "reason": f"it took longer than {limit:g} s"}
        except OSError as error:
            found["reason"] = f"its process could not be reached ({error})"
        if self._process is not None:
            self._stop()
        self._process = None
        return found | {"seconds": time.monotonic() - began}  # type: ignore[operator]


def _listen(process: subprocess.Popen[str], answers: queue.SimpleQueue[Any]) -> None:
    assert process.stdout is not None
    with process.stdout, contextlib.suppress(ValueError):
        for line in process.stdout:
            answers.put(json.loads(line))
    answers.put(_ENDED)


def _kill(process: subprocess.Popen[str]) -> None:
    process.kill()
    process.wait()
    with contextlib.suppress(OSError):
        assert process.stdin is not None
        process.stdin.close()
