"""A digest of a table's content."""

import hashlib
from pathlib import Path
from typing import Any

from studies.reading.decoding import read_bytes


def file_digest(file: Any, folder: Path, place: str) -> str:
    """Return a digest of a file or a DataFrame that is the same on every machine."""
    if isinstance(file, str | Path):
        return hashlib.sha256(read_bytes(folder / file, place)).hexdigest()
    return hashlib.sha256(file.to_csv().encode(errors="backslashreplace")).hexdigest()
