"""From the content of a model file to its description."""

from collections.abc import Callable
from pathlib import PurePath
from typing import NamedTuple, Self

from function_spaces.support.errors import InputError
from function_spaces.support.text import decode_text
from sensitivity.formats.foreign import refuse_foreign
from sensitivity.formats.refusals import MAX_BYTES, UnsupportedError
from sensitivity.model.description import Description

_ANTIMONY = (".ant", ".antimony")
SUFFIXES = (".xml", ".sbml", *_ANTIMONY, ".ode")


class ModelFile(NamedTuple):
    """All that a model is read from. Nothing else is read, from the disk or the network.

    Attributes
    ----------
    name
        Its ending gives the format, and messages name their places in it.
    content
        The file's bytes, in any common encoding.
    beside
        The name and content of each file that it refers to.
    """

    name: str
    content: bytes
    beside: tuple[tuple[str, bytes], ...] = ()

    @classmethod
    def load(cls, name: str, read: Callable[[str], bytes]) -> Self:
        """Return a file, given a function that reads those of its folder by their names."""
        refuse_foreign(name)
        return cls(name, read(name))

    def description(self) -> Description:
        """Return the model."""
        text = model_text(self.content, self.name)
        try:
            return self._read(text)
        except UnsupportedError:
            raise
        except InputError:
            refuse_foreign(self.name, text)
            raise

    def _read(self, text: str) -> Description:
        if (sbml := self.sbml()) is None:
            from sensitivity.formats.xpp.reader import read_xpp

            return read_xpp(text, self.name)
        from sensitivity.formats.sbml import read_sbml

        return read_sbml(sbml, self.name, numbered=self._suffix not in _ANTIMONY)

    def sbml(self) -> str | None:
        """Return the model as SBML, or None for an XPPAUT file."""
        text = model_text(self.content, self.name)
        if self._suffix in _ANTIMONY:
            from sensitivity.formats.antimony import as_sbml

            return as_sbml(text, self.name)
        return None if self._suffix == ".ode" else text

    @property
    def _suffix(self) -> str:
        return PurePath(self.name).suffix.lower()


def read_model(content: bytes | str, name: str) -> Description:
    """Return the model in a file's bytes or text; the ending of `name` gives the format."""
    return ModelFile(name, content.encode() if isinstance(content, str) else content).description()


def model_text(content: bytes, name: str) -> str:
    """Return a model file's text with plain line ends, or refuse its kind or size."""
    refuse_foreign(name)
    if len(content) > MAX_BYTES:
        cause = f"it is larger than the limit of {MAX_BYTES // 10**6} MB"
        raise InputError(name, cause, "Save it without annotations and layout")
    if content.startswith((b"PK\3\4", b"\x1f\x8b")):
        raise InputError(name, "it is an archive", "Unpack it, and name the model's own file")
    text = decode_text(content)
    if PurePath(name).suffix.lower() not in SUFFIXES:
        refuse_foreign(name, text)
        remedy = "Use .xml or .sbml for SBML, .ant for Antimony, or .ode for XPPAUT"
        raise InputError(name, "the ending of its name is not that of a model file", remedy)
    if "\0" in text:
        raise InputError(name, "it is not a text file", "Unpack it, if it is an archive")
    if not text.strip():
        raise InputError(name, "it is empty", "Give a file that holds a model")
    return text
