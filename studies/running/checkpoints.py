"""Finished chunks on disk, so that an interrupted run goes on from where it stopped."""

import gzip
import json
import os
import shutil
import time
import zlib
from functools import cached_property
from pathlib import Path

from studies.analyses.base import Analysis
from studies.results.folder import write_whole
from studies.running.chunks import Chunk, compact
from studies.running.fingerprint import digest, software, study_digests

# Work is saved this often at first; later, as often as loses a hundredth of the time spent.
SAVE_SECONDS = 1.0
_LONGEST_GAP_SECONDS = 60.0


class Checkpoints:
    """The saved chunks of one analysis, under a digest of all that their numbers depend on.

    They are JSON, since a folder may come from someone else and a pickle can run code. gzip's
    checksum exposes a damaged file, whose points are then computed again.
    """

    def __init__(self, state: Path, analysis: Analysis) -> None:
        self._home = state / "chunks" / analysis.name
        self._study = study_digests(analysis)
        self._total = len(analysis.sweep)
        self._pending: list[Chunk] = []
        self._started = self._flushed = time.monotonic()

    @cached_property
    def _path(self) -> Path:
        # A short run saves nothing, and is spared the reading of our source.
        return self._home / digest([software(), self._study])[:32]

    def load(self) -> list[Chunk]:
        """Return the chunks that earlier runs of this very analysis finished."""
        self._started = self._flushed = time.monotonic()
        paths = self._path.glob("*.json.gz") if self._home.exists() else ()
        found = [chunk for path in paths for chunk in _read(path)]
        chunks: list[Chunk] = []
        for chunk in sorted(found, key=lambda chunk: chunk.span.start):
            if (chunks[-1].span.stop if chunks else 0) <= chunk.span.start < self._total:
                chunks.append(chunk)
        return chunks

    @property
    def has_stale(self) -> bool:
        """Whether an unfinished run of a different study left chunks here."""
        return any(path != self._path for path in self._home.glob("*"))

    def keep(self, chunk: Chunk) -> None:
        """Take a finished chunk, and save those waiting if it is time."""
        self._pending.append(chunk)
        now = time.monotonic()
        gap = min(max(SAVE_SECONDS, (now - self._started) / 100), _LONGEST_GAP_SECONDS)
        if now - self._flushed >= gap:
            self.flush()

    def flush(self) -> None:
        """Save the chunks that are waiting, unless computing them again would cost nothing."""
        if not self._pending or time.monotonic() - self._started < SAVE_SECONDS:
            return
        records = [
            [chunk.span.start, chunk.span.stop, chunk.tables, chunk.warnings]
            for chunk in self._pending
        ]
        text = json.dumps(records, default=lambda array: array.tolist())
        self._path.mkdir(parents=True, exist_ok=True)
        name = f"{self._pending[0].span.start}-{os.urandom(4).hex()}.json.gz"
        write_whole(self._path / name, gzip.compress(text.encode(), compresslevel=1))
        self._pending.clear()
        self._flushed = time.monotonic()

    def discard(self) -> None:
        """Remove this analysis's chunks, once its result is saved."""
        shutil.rmtree(self._home, ignore_errors=True)


def _read(path: Path) -> list[Chunk]:
    try:
        return [
            Chunk(
                range(start, stop),
                {
                    name: {column: compact(values) for column, values in table.items()}
                    for name, table in tables.items()
                },
                warnings,
            )
            for start, stop, tables, warnings in json.loads(gzip.decompress(path.read_bytes()))
        ]
    except (OSError, EOFError, zlib.error, ValueError, TypeError, AttributeError):
        return []
