"""Digests of the files that a study reads."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from function_spaces.support.errors import InputError
from studies.keys.study_file import is_model_file, read_study
from studies.reading.decoding import load_model_file, read_bytes

#: The keys, in any table of a study, whose value may be a path.
_PATH_KEYS = ("file", "table")


def file_digest(file: Any, folder: Path, place: str) -> str:
    """Return a digest of a file or a DataFrame that is the same on every machine."""
    if isinstance(file, str | Path):
        return hashlib.sha256(read_bytes(folder / file, place)).hexdigest()
    return hashlib.sha256(file.to_csv().encode(errors="backslashreplace")).hexdigest()


def study_digest(path: Path) -> str:
    """Return a digest of a study file or a model's file, and of every file that it refers to.

    A file that is missing or malformed has a digest too, which changes when it is mended.
    """
    try:
        keys = {} if is_model_file(path) else read_study(path)[0]
    except InputError:
        keys = {}
    own = _content_digest(path)
    return hashlib.sha256(repr([own, referred_digests(keys, path.parent)]).encode()).hexdigest()


def referred_digests(keys: Any, folder: Path) -> list[str]:
    """Return a digest of each file that some keys refer to, as it is now."""
    return [_content_digest(folder / Path(name).expanduser()) for name in _paths(keys)]


def _paths(keys: Any) -> Iterator[str | Path]:
    if isinstance(keys, list):
        for item in keys:
            yield from _paths(item)
    elif isinstance(keys, Mapping):
        for key, item in keys.items():
            is_path = key in _PATH_KEYS and isinstance(item, str | Path)
            yield from [item] if is_path else _paths(item)


def _content_digest(path: Path) -> str:
    # A SED-ML file reads further files, so the reader of models says what belongs to one.
    parts: list[object] = []
    try:
        parts.append(read_bytes(path, path.name))
        if is_model_file(path):
            parts.append(load_model_file(path, path.name).beside)
    except InputError as error:
        parts.append(error.cause)
    return hashlib.sha256(repr(parts).encode()).hexdigest()
