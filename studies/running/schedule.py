"""Which points of a sweep are done, in hand and free, shared among those who compute them."""

import threading
import time
from collections.abc import Callable, Generator, Sequence

from studies.running.chunks import Chunk

# Long enough to hide the cost of handing a chunk over, short enough to lose little in a crash.
CHUNK_SECONDS = 0.5
MAX_CHUNK_POINTS = 2000


class Schedule:
    """The state of one sweep; safe to use from several threads.

    Chunks are cut as the work goes, by the time that points take. Each worker goes on from
    where it stopped, so that it can reuse the family or the draws of its last chunk.
    """

    def __init__(
        self, total: int, done: Sequence[Chunk], keep: Callable[[Chunk], None] | None
    ) -> None:
        self.total = total
        self.chunks = sorted(done, key=lambda chunk: chunk.span.start)
        self.done = sum(len(chunk.span) for chunk in done)
        self.workers = 0
        self._keep = keep
        starts = [0, *(chunk.span.stop for chunk in self.chunks)]
        stops = [*(chunk.span.start for chunk in self.chunks), total]
        self._free = [span for span in map(range, starts, stops) if span]
        self._returned: list[range] = []
        self._timed = (0, 0.0)
        self._slowest = (0, 0.0)
        self._failure: BaseException | None = None
        self._closed = False
        self._changed = threading.Condition()

    @property
    def free(self) -> int:
        """The number of points that nobody has in hand."""
        with self._changed:
            return sum(map(len, self._free + self._returned))

    @property
    def pace(self) -> tuple[int, float]:
        """Points and the seconds that they took, less chunks that may have compiled code."""
        return self._timed[0] - self._slowest[0], self._timed[1] - self._slowest[1]

    def serve(
        self, evaluate: Callable[[range], Chunk], chunk_seconds: float = CHUNK_SECONDS
    ) -> Generator[None, None, None]:
        """Evaluate chunks while there are free points, pausing after each."""
        size, position = 1, -1
        with self._changed:
            self.workers += 1
        try:
            while span := self._take(position, size):
                started = time.perf_counter()
                try:
                    chunk = evaluate(span)
                except BaseException:
                    self._give_back(span)
                    raise
                seconds = time.perf_counter() - started
                self._finish(chunk, seconds, warm=position >= 0)
                fitting = int(len(span) * chunk_seconds / max(seconds, 1e-9))
                size, position = max(1, min(fitting, 4 * len(span), MAX_CHUNK_POINTS)), span.stop
                yield
        finally:
            with self._changed:
                self.workers -= 1

    def _take(self, position: int, size: int) -> range | None:
        with self._changed:
            if self._closed or not self.free:
                return None
            if self._returned:
                return self._returned.pop()
            if self.workers > 1:
                # Chunks shrink toward the end, so that the workers finish together.
                size = max(1, min(size, self.free // (2 * self.workers)))
            free = next((span for span in self._free if span.start == position), None)
            skip = 0
            if free is None:
                free = max(self._free, key=len)
                skip = len(free) // 2 if self.workers > 1 else 0
            self._free.remove(free)
            self._free += [rest for rest in (free[:skip], free[skip + size :]) if rest]
            return free[skip : skip + size]

    def _give_back(self, span: range) -> None:
        with self._changed:
            self._returned.append(span)
            self._changed.notify_all()

    def _finish(self, chunk: Chunk, seconds: float, warm: bool) -> None:
        with self._changed:
            if self._closed:
                return
            self.chunks.append(chunk)
            self.done += len(chunk.span)
            if warm:
                self._timed = (self._timed[0] + len(chunk.span), self._timed[1] + seconds)
                if seconds * self._slowest[0] >= self._slowest[1] * len(chunk.span):
                    self._slowest = (len(chunk.span), seconds)
            self._changed.notify_all()
            if self._keep:
                self._keep(chunk)

    def fail(self, error: BaseException) -> None:
        """Stop the sweep from another thread; `wait` raises the error."""
        with self._changed:
            if not self._closed:
                self._failure = error
            self.close()

    def close(self) -> None:
        """Hand out and accept no more chunks."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def wait(self, seconds: float) -> bool:
        """Wait for news, at most this long, and return whether the sweep is complete."""
        with self._changed:
            if self.done < self.total and not self._closed:
                self._changed.wait(seconds)
            if self._failure is not None:
                raise self._failure
            return self.done == self.total
