"""From the content of a model file to its description."""

import posixpath
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import TYPE_CHECKING, NamedTuple, Self

from function_spaces.support.errors import InputError, shorten, suggest
from function_spaces.support.text import decode_text
from sensitivity.formats.foreign import refuse_foreign
from sensitivity.formats.refusals import MAX_BYTES, MAX_UNPACKED, UnsupportedError, listed
from sensitivity.model.description import Description

if TYPE_CHECKING:
    from sensitivity.formats.petab.files import PetabFiles
    from sensitivity.formats.petab.problem import FittingProblem

_ANTIMONY, _ARCHIVES, _PETAB = (".ant", ".antimony"), (".omex", ".zip"), (".yaml", ".yml")
SUFFIXES = (".xml", ".sbml", *_ANTIMONY, ".ode", ".sedml", *_ARCHIVES, *_PETAB)

_ROOT = re.compile(r"<(?![?!])(?:\w+:)?(\w+)")


class _ModelSource(NamedTuple):
    """A file's model as SBML, which an XPPAUT file has not, and the function that reads it."""

    sbml: str | None
    description: Callable[[], Description]
    petab: "PetabFiles | None" = None


class ModelFile(NamedTuple):
    """All that a model is read from. Nothing else is read, from the disk or the network.

    Attributes
    ----------
    name
        Its ending gives the format, and messages name their places in it.
    content
        The file's bytes, in any common encoding.
    beside
        The name and content of each file that it refers to, as SED-ML does to its model.
    task
        The id of a SED-ML task. In an archive it may also be a file, or FILE#ID.
    """

    name: str
    content: bytes
    beside: tuple[tuple[str, bytes], ...] = ()
    task: str = ""

    @classmethod
    def load(cls, name: str, read: Callable[[str], bytes], task: str = "") -> Self:
        """Return a file, given a function that reads others by their paths from its folder."""
        refuse_foreign(name)
        file, beside = cls(name, read(name), task=task), dict[str, bytes]()
        if file._suffix in (".xml", ".sedml", *_PETAB):
            file._opened(lambda path: beside.setdefault(path, read(path)))
        return file._replace(beside=tuple(beside.items()))

    def description(self) -> Description:
        """Return the model."""
        try:
            return self._opened(self._beside).description()
        except UnsupportedError:
            raise
        except InputError:
            if not self._is_archive and len(self.content) <= MAX_BYTES:
                refuse_foreign(self.name, decode_text(self.content))
            raise

    def sbml(self) -> str | None:
        """Return the model as SBML, with any SED-ML's changes; None for an XPPAUT file."""
        return self._opened(self._beside).sbml

    def petab(self) -> "PetabFiles | None":
        """Return the files of a PEtab problem, if it is one."""
        return self._opened(self._beside).petab if self._suffix in _PETAB else None

    def fitting(self) -> "FittingProblem | None":
        """Return what a PEtab problem states, if it is one."""
        files = self.petab()
        return _fitting(files) if files else None

    @property
    def _suffix(self) -> str:
        return PurePath(self.name).suffix.lower()

    @property
    def _is_archive(self) -> bool:
        return self._suffix in _ARCHIVES or self.content.startswith(b"PK\3\4")

    def _beside(self, path: str) -> bytes:
        if path not in (files := dict(self.beside)):
            cause = f"it refers to {shorten(path)}, which was not given with it"
            raise InputError(self.name, cause, "Name the SED-ML's file under [model]")
        return files[path]

    def _opened(self, read: Callable[[str], bytes]) -> _ModelSource:
        if self._is_archive:
            return self._unpacked()
        name, suffix, text = self.name, self._suffix, _text(self.content, self.name)
        if suffix not in SUFFIXES:
            remedy = "Use .xml for SBML, .ant for Antimony, .ode for XPPAUT, or .yaml for PEtab"
            raise InputError(name, "the ending of its name is not that of a model file", remedy)
        if suffix == ".sedml" or (suffix == ".xml" and _root(text) == "sedML"):
            return _sedml(text, name, lambda path: _text(read(path), path), self.task)
        if self.task:
            raise InputError("model.task", f"{name} is no SED-ML file or archive", "Remove the key")
        if suffix in _PETAB:
            from sensitivity.formats.petab.files import PetabFiles

            files = PetabFiles(text, name, lambda path: _text(read(path), path))
            return _ModelSource(files.sbml, lambda: _fitting(files).description, files)
        if suffix == ".ode":
            from sensitivity.formats.xpp.reader import read_xpp

            return _ModelSource(None, partial(read_xpp, text, name))
        if suffix in _ANTIMONY:
            from sensitivity.formats.antimony import as_sbml

            return _sbml(as_sbml(text, name), name, numbered=False)
        return _sbml(text, name)

    def _unpacked(self) -> _ModelSource:
        """Return an archive's first SED-ML file, or its first model if it has none."""
        from sensitivity.formats.combine.archive import Archive

        _require_size(self.content, self.name, MAX_UNPACKED)
        archive = Archive(self.content, self.name)
        experiments, models = archive.contents()
        path, _, task = self.task.rpartition("#")
        if self.task in (*experiments, *models):
            path, task = self.task, ""
        path = path or [*experiments, *models][0]
        if path in experiments:

            def read(relative: str) -> str:
                return archive.text(posixpath.join(posixpath.dirname(path), relative))

            source = _sedml(archive.text(path), archive.place(path), read, task)
        elif path in models and not task:
            source = _sbml(archive.text(path), archive.place(path))
        else:
            cause = f"{self.name} has no '{shorten(self.task)}'"
            raise InputError("model.task", cause, suggest(path, [*experiments, *models]))
        if not (others := [one for one in experiments or models if one != path]):
            return source
        note = (
            f"The archive's {path} is read. `task` under [model] chooses another: {listed(others)}."
        )
        return source._replace(description=lambda: _noted(source.description(), note))


def read_model(content: bytes | str, name: str) -> Description:
    """Return the model in a file's bytes or text; the ending of `name` gives the format."""
    return ModelFile(name, content.encode() if isinstance(content, str) else content).description()


def _sbml(text: str, name: str, numbered: bool = True) -> _ModelSource:
    from sensitivity.formats.sbml import read_sbml

    return _ModelSource(text, partial(read_sbml, text, name, numbered))


def _sedml(text: str, name: str, read: Callable[[str], str], chosen: str) -> _ModelSource:
    from sensitivity.formats.combine.sedml import SedmlTask

    task = SedmlTask(text, name, read, chosen)
    return _ModelSource(task.sbml, task.description)


def _fitting(files: "PetabFiles") -> "FittingProblem":
    from sensitivity.formats.petab.reader import read_problem

    return read_problem(files)


def _noted(description: Description, note: str) -> Description:
    return replace(description, notes=(*description.notes, note))


def _root(text: str) -> str:
    """Return the name of an XML text's first element."""
    found = _ROOT.search(re.sub(r"(?s)<!--.*?(?:-->|\Z)", "", text[:100_000]))
    return found[1] if found else ""


def _require_size(content: bytes, name: str, limit: int) -> None:
    if len(content) > limit:
        cause = f"it is larger than the limit of {limit // 10**6} MB"
        raise InputError(name, cause, "Save the model alone, without annotations and layout")


def _text(content: bytes, name: str) -> str:
    """Return a file's text, or refuse its kind or size."""
    refuse_foreign(name)
    _require_size(content, name, MAX_BYTES)
    if content.startswith((b"PK\3\4", b"\x1f\x8b")):
        raise InputError(name, "it is an archive", "Unpack it, and name the model's own file")
    text = decode_text(content)
    if "\0" in text:
        raise InputError(name, "it is not a text file", "Unpack it, if it is an archive")
    if not text.strip():
        raise InputError(name, "it is empty", "Give a file that holds a model")
    return text
