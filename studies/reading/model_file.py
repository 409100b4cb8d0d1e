"""A model's file, with those that it refers to."""

from pathlib import Path

from sensitivity.formats.reading import ModelFile
from studies.reading.decoding import read_bytes


def load_model_file(path: Path, place: str, task: str = "") -> ModelFile:
    """Return the content of a model's file, and of any file beside it that it names."""
    return ModelFile.load(path.name, lambda name: read_bytes(path.parent / name, place), task)
