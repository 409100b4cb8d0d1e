"""Running a check on every file of a corpus, so that a crash or a hang is a result too."""

import contextlib
import multiprocessing
import os
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from benchmarks.corpus_checks import Check

CORPORA = Path(
    os.environ.get("STRUCTSENS_TEST_CORPORA", Path(__file__).parents[2] / "shared" / "corpora")
)


@contextlib.contextmanager
def unpacked(archive: str) -> Iterator[Path]:
    """Yield a temporary folder with a corpus's files."""
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(CORPORA / f"{archive}.tar.xz") as tar,
    ):
        tar.extractall(folder, filter="data")
        yield Path(folder) / archive


def _serve(check: Callable[[Path], Check], pipe: Any) -> None:
    while path := pipe.recv():
        try:
            pipe.send(check(path))
        except Exception as error:
            pipe.send(Check("crashed", repr(error)[:200]))


def run_all(
    check: Callable[[Path], Check], paths: Sequence[Path], limit: float = 180
) -> Iterator[tuple[str, Check]]:
    """Yield each file's name and check, from a process that is replaced when it dies or hangs."""
    context, process = multiprocessing.get_context("spawn"), None
    for path in paths:
        if process is None:
            pipe, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(check, theirs), daemon=True)
            process.start()
            theirs.close()
        pipe.send(path)
        try:
            found = pipe.recv() if pipe.poll(limit) else Check("hung")
        except EOFError:
            found = Check("died")
        if found.result in ("hung", "died"):
            process.kill()
            process = None
        yield path.stem, found
    if process is not None:
        process.kill()
