"""From the content of a model file to its description."""

import codecs
import re
from pathlib import PurePath

from function_spaces.support.errors import InputError
from sensitivity.formats.refusals import MAX_BYTES
from sensitivity.model.description import Description

SUFFIXES = (".xml", ".sbml", ".ant", ".ode")

# UTF-32's little-endian mark begins with UTF-16's.
_MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")


def read_model(content: bytes | str, name: str) -> Description:
    """Return the model in a file. Nothing else is read, from the disk or the network.

    Parameters
    ----------
    content
        The file's bytes, in any common encoding, or its text.
    name
        The file's name. Its ending gives the format, and messages name their places in it.
    """
    text = model_text(content, name)
    suffix = PurePath(name).suffix.lower()
    if suffix == ".ode":
        from sensitivity.formats.xpp.reader import read_xpp

        return read_xpp(text, name)
    from sensitivity.formats.sbml import read_sbml

    if suffix == ".ant":
        from sensitivity.formats.antimony import as_sbml

        return read_sbml(as_sbml(text, name), name, numbered=False)
    return read_sbml(text, name)


def model_text(content: bytes | str, name: str) -> str:
    """Return a model file's text with plain line ends, or refuse its kind or size."""
    if PurePath(name).suffix.lower() not in SUFFIXES:
        remedy = "Use .xml or .sbml for SBML, .ant for Antimony, or .ode for XPPAUT"
        raise InputError(name, "the ending of its name is not that of a model file", remedy)
    if len(content) > MAX_BYTES:
        cause = f"it is larger than the limit of {MAX_BYTES // 10**6} MB"
        raise InputError(name, cause, "Save it without annotations and layout")
    text = content if isinstance(content, str) else _decode(content, name)
    text = re.sub("\r+\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(name, "it is not a text file", "Unpack it, if it is an archive")
    if not text.strip():
        raise InputError(name, "it is empty", "Give a file that holds a model")
    return text


def _decode(content: bytes, name: str) -> str:
    for encoding in _MARKED:
        if content.startswith("\ufeff".encode(encoding)):
            return content.decode(encoding, errors="replace")
    if content.startswith((b"PK\3\4", b"\x1f\x8b")):
        raise InputError(name, "it is an archive", "Unpack it, and name the model's own file")
    # In UTF-16 without a mark, a zero stands beside each plain letter.
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > len(content[:2000]) / 4:
        return content.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # A code page changes labels and comments alone.
        declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)""", content[:200])
        try:
            page = codecs.lookup(declared[1].decode()).name if declared else "utf"
            return content.decode("cp1252" if page.startswith("utf") else page, errors="replace")
        except (LookupError, UnicodeError):
            return content.decode("cp1252", errors="replace")
