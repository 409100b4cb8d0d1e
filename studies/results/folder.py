"""A folder of results: one writer at a time, whole files only, and nobody else's files."""

from __future__ import annotations

import contextlib
import errno
import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import count
from pathlib import Path

import filelock

from function_spaces.support.errors import InputError

STATE = ".structsens"
REPORT = "report.html"
REPORT_MARK = b'<meta name="generator" content="structsens'


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that a reader, or the next run after a crash, sees all of it or none."""
    draft = path.with_name(f"{path.name}.partial")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def open_folder(path: str | Path) -> Iterator[Folder]:
    """Create a folder if need be, and hold its lock. The system frees the lock of a killed run."""
    path = Path(os.path.expanduser(path))
    try:
        created = [part for part in (path / STATE, path, *path.parents) if not part.exists()]
        (path / STATE).mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(path / STATE / "lock", timeout=0)
        lock.acquire()
    except filelock.Timeout:
        cause = "another run is writing to this folder"
        raise InputError(str(path), cause, "Wait for it, or choose another folder") from None
    except (FileExistsError, NotADirectoryError):
        raise InputError(str(path), "a file is in the way", "Name a folder") from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        cause = f"the folder cannot be written ({error.strerror})"
        raise InputError(str(path), cause, "Choose another folder") from None
    try:
        yield Folder(path)
    except InputError:
        with contextlib.suppress(OSError):
            if created and os.listdir(path / STATE) == ["lock"]:
                (path / STATE / "lock").unlink()
                for part in created:
                    part.rmdir()
        raise
    finally:
        lock.release()


class Folder:
    """A locked folder, with the record of which files in it are ours.

    The record gives each file's owner (an analysis, or the report) and its digest. While files
    are being replaced it holds both digests, so a crash leaves none of them unaccounted for.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.state = path / STATE
        #: Sentences on what had to be done besides writing.
        self.notices: list[str] = []
        try:
            stored = json.loads((self.state / "files.json").read_bytes())
            self._record = {
                name: (str(owner), list(digests))
                for name, (owner, digests) in stored.items()
                if Path(name).name == name
            }
        except (OSError, ValueError, TypeError, AttributeError):
            self._record = {}

    def require_free(self, names: Iterable[str]) -> None:
        """Raise an InputError if writing these files would replace one that is not ours."""
        for name in names:
            target = self.path / name
            if os.path.lexists(target) and not self._is_ours(target):
                raise InputError(
                    str(target),
                    "structsens has no record of writing this file, and will not overwrite it",
                    "Move it, or choose another folder",
                )

    def _is_ours(self, target: Path) -> bool:
        if target.is_symlink() or not target.is_file():
            return False
        if target.name == REPORT and target.name not in self._record:
            # Results are often copied without the hidden record, and the report rebuilt there.
            with target.open("rb") as file:
                return REPORT_MARK in file.read(1000)
        return target.name in self._record

    def write(self, files: Mapping[str, Mapping[str, bytes]]) -> list[Path]:
        """Replace each owner's files by the given ones, after all are safely on the disk."""
        contents = {name: content for owned in files.values() for name, content in owned.items()}
        new = {
            name: (owner, [_digest(content)])
            for owner, owned in files.items()
            for name, content in owned.items()
        }
        self.require_free(new)
        outdated = [
            name for name, (owner, _) in self._record.items() if owner in files and name not in new
        ]
        staging = self.state / "staging"
        try:
            shutil.rmtree(staging, ignore_errors=True)
            (staging / "new").mkdir(parents=True)
            for name, content in contents.items():
                write_whole(staging / "new" / name, content)
            self._note(
                {
                    name: (owner, [*self._record.get(name, ("", []))[1], *digests])
                    for name, (owner, digests) in new.items()
                }
            )
            self._exchange(staging, new, outdated)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        for name in outdated:
            del self._record[name]
        self._note(new)
        return [self.path / name for name in new]

    def _exchange(self, staging: Path, new: Iterable[str], outdated: Iterable[str]) -> None:
        """Put all the staged files in place, or none: Windows refuses one that is open."""
        notices = []
        try:
            with contextlib.ExitStack() as undo:
                for name in outdated:
                    target = self.path / name
                    if self._is_unchanged(name):
                        undo.callback(target.replace(staging / name).replace, target)
                for name in new:
                    target, staged = self.path / name, staging / "new" / name
                    if target.exists() and not self._is_unchanged(name):
                        copies = (target.with_stem(f"{target.stem}.kept{k}") for k in count(1))
                        kept = target.rename(_first_free(copies))
                        undo.callback(kept.replace, target)
                        notices.append(
                            f"{name} may have been edited, so it is kept as {kept.name}."
                        )
                    before = shutil.copy2(target, staging / name) if target.exists() else None
                    _twin(staged, staging / "next").replace(target)
                    undo.callback(partial(os.replace, before, target) if before else target.unlink)
                undo.pop_all()
        except PermissionError as error:
            homes = (self.path / f"unsaved_{k}" for k in count(1))
            home = (staging / "new").rename(_first_free(homes))
            cause = (
                "it is open in another program, or read-only. Close it, and run again. Nothing "
                f"was replaced, and the new results are in {home}"
            )
            raise PermissionError(error.errno, cause, str(target)) from None
        self.notices += notices

    def _is_unchanged(self, name: str) -> bool:
        target = self.path / name
        known = self._record.get(name, ("", []))[1]
        return self._is_ours(target) and _digest(target.read_bytes()) in known

    def _note(self, entries: Mapping[str, tuple[str, list[str]]]) -> None:
        self._record.update(entries)
        write_whole(self.state / "files.json", json.dumps(self._record, indent=1).encode())


def _twin(source: Path, path: Path) -> Path:
    """Give a file a second name, or copy it where the file system has no links."""
    try:
        os.link(source, path)
    except OSError:
        shutil.copyfile(source, path)
    return path


def _first_free(paths: Iterable[Path]) -> Path:
    return next(path for path in paths if not os.path.lexists(path))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
