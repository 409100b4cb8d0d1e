"""A worker process: it reads an analysis and then spans, and answers each with its chunk."""

import gc
import os
import pickle
import queue
import signal
import sys
import threading
import time
from typing import Any, BinaryIO

#: Sent now and then, so that a long point is not taken for a worker that hangs.
PULSE, PULSE_SECONDS = b"alive", 1.0


def _listen(source: BinaryIO, requests: queue.SimpleQueue[Any]) -> None:
    try:
        while True:
            requests.put(pickle.load(source))
    finally:
        # The pipe closes when the run ends, even by kill -9, and no worker may outlive it.
        os._exit(0)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    # What a user's function prints must not get among the answers.
    os.dup2(2, 1)
    # On Windows, loading a library hangs while another thread waits on standard input.
    source = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(source, requests), daemon=True).start()
    sys.path[:], parcel = requests.get()
    # Importing makes many objects and no garbage, and looking for it would delay the start.
    gc.set_threshold(100_000, 20, 20)

    from studies.running.chunks import evaluate_chunk, point_order
    from studies.running.cores import limited_threads
    from studies.running.fingerprint import require_same

    writing = threading.Lock()

    def answer(message: Any) -> None:
        with writing:
            pickle.dump(message, answers)
            answers.flush()

    def beat() -> None:
        while True:
            time.sleep(PULSE_SECONDS)
            answer(PULSE)

    try:
        analysis, expected = pickle.loads(parcel)
        require_same(analysis, expected)
        order = point_order(analysis)
        with limited_threads(1):
            answer(None)
            threading.Thread(target=beat, daemon=True).start()
            while True:
                answer(evaluate_chunk(analysis, order, requests.get()))
    except Exception as error:
        # The main process evaluates these points again, and raises the error in full.
        answer(f"{type(error).__name__}: {error}")
    os._exit(1)


if __name__ == "__main__":
    main()
