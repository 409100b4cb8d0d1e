"""The limits on a model file, refusals of what no model here can represent, and notes."""

import importlib
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

from function_spaces.support.errors import InputError, SolveError

MAX_BYTES = 20_000_000
#: Of all the files in an archive together.
MAX_UNPACKED = 200_000_000
#: Of XML elements, of brackets, and of functions or submodels that use one another.
MAX_NESTING = 100
#: Of operations, once functions, arrays and sums are written out.
MAX_OPERATIONS = 500_000
#: Of the terms in one sum, and of the lines or elements that arrays or submodels expand to.
MAX_ITEMS = 20_000

#: What a summary should say about how a file was read, each with the names or lines concerned.
Notes = defaultdict[str, list[str]]


class UnsupportedError(InputError):
    """A valid file that uses a `feature` which cannot be represented."""

    feature = ""


class ExportError(SolveError):
    """A model that could not be written as SBML; the message is a clause that says why."""


def unsupported(place: str, feature: str, remedy: str) -> UnsupportedError:
    """Return the refusal of a feature, which is named in the plural or as a mass noun."""
    error = UnsupportedError(place, f"structsens cannot represent {feature}", remedy)
    error.feature = feature
    return error


def too_deep(place: str, what: str) -> InputError:
    """Return the refusal of nesting beyond the limit."""
    cause = f"{what} are nested deeper than the limit of {MAX_NESTING} levels"
    return InputError(place, cause, "Give the inner parts names of their own")


def malformed(place: str, detail: str) -> InputError:
    """Return the refusal of text that is not XML."""
    cause = f"this is not well-formed XML ({detail})"
    return InputError(place, cause, "Export or download the file again")


def doctype(place: str) -> InputError:
    """Return the refusal of XML that could define entities."""
    cause = "it has a DOCTYPE, which this format does not use; XML entities are never read"
    return InputError(place, cause, "Remove the DOCTYPE, and write out its entities")


class Budget:
    """Counts operations as they are written out, since a short file can stand for very many."""

    def __init__(self) -> None:
        self._spent = 0

    def spend(self, operations: int, place: str) -> None:
        """Raise an InputError once the limit is passed."""
        self._spent += operations
        if self._spent > MAX_OPERATIONS:
            cause = f"written out, the model passes the limit of {MAX_OPERATIONS:,} operations"
            raise InputError(place, cause, "Use a smaller model")


def library(module: str, place: str) -> Any:
    """Import a reader's library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = {"libsbml": "python-libsbml"}.get(module, module)
        cause = f"this format needs the package {package}, which cannot be imported ({error})"
        raise InputError(place, cause, f"Install it with: pip install {package}") from None


def unused_name(name: str, taken: Collection[str]) -> str:
    """Return the name, with a number after it if it is taken."""
    candidate, count = name, 1
    while candidate in taken:
        count += 1
        candidate = f"{name}_{count}"
    return candidate


def listed(names: Iterable[str], most: int = 6) -> str:
    """Return some names for a note, and how many more there are."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def sentences(notes: Notes) -> tuple[str, ...]:
    """Return each note as a sentence."""
    return tuple(
        f"{note}: {listed(dict.fromkeys(items))}." if items else f"{note}."
        for note, items in notes.items()
    )
