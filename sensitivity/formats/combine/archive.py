"""The files of a COMBINE archive. They are read in memory, and none is written anywhere."""

import io
import posixpath
import zipfile
import zlib
from urllib.parse import unquote

from function_spaces.support.errors import InputError, shorten, suggest
from function_spaces.support.text import decode_text
from sensitivity.formats.combine.elements import parse_xml
from sensitivity.formats.refusals import MAX_BYTES, MAX_UNPACKED, unsupported

_MANIFEST = "manifest.xml"
_AGAIN = "Export or download it again"
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)


class Archive:
    """An archive's members, by their paths from its root."""

    def __init__(self, content: bytes, name: str) -> None:
        self._name = name
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        except _DAMAGED as error:
            raise InputError(name, f"the archive is damaged ({error})", _AGAIN) from None
        self._members = {_path(member.filename): member for member in self._zip.infolist()}
        # zipfile unpacks no more of a member than the size that is stated for it.
        if sum(member.file_size for member in self._zip.infolist()) > MAX_UNPACKED:
            cause = f"unpacked, it is larger than the limit of {MAX_UNPACKED // 10**6} MB"
            raise InputError(name, cause, "Unpack it, and name the SED-ML or the model's own file")
        if _MANIFEST not in self._members:
            cause = f"it is an archive, but no COMBINE archive, since it has no {_MANIFEST}"
            raise InputError(name, cause, "Unpack it, and name the model's own file")
        manifest = parse_xml(self.text(_MANIFEST), self.place(_MANIFEST))
        self._entries = sorted(
            manifest.iterfind("{*}content"), key=lambda one: one.get("master") not in ("true", "1")
        )

    def place(self, path: str) -> str:
        """Return how messages call a member."""
        return f"{self._name}, {shorten(path)}"

    def text(self, path: str) -> str:
        """Return a member's text."""
        member = self._members.get(_path(path))
        if member is None:
            cause = "the archive has no such file, and nothing outside it is read"
            raise InputError(self.place(path), cause, suggest(path, self._members))
        if member.file_size > MAX_BYTES:
            cause = f"unpacked, it is larger than the limit of {MAX_BYTES // 10**6} MB"
            raise InputError(self.place(path), cause, "Save it without annotations and layout")
        # With other methods zipfile unpacks all of a block before it counts.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            cause = "it is not packed in the way that COMBINE prescribes"
            raise InputError(self.place(path), cause, "Unpack the archive, or pack it with deflate")
        try:
            with self._zip.open(member) as stream:
                return decode_text(stream.read(member.file_size + 1))
        except _DAMAGED as error:
            cause = f"it cannot be unpacked ({shorten(str(error))})"
            raise InputError(self.place(path), cause, _AGAIN) from None

    def listed(self, *formats: str) -> list[str]:
        """Return the files whose format in the manifest holds one of some words, masters first."""
        return [
            _path(unquote(entry.get("location", "")))
            for entry in self._entries
            if any(word in entry.get("format", "").lower() for word in formats)
        ]

    def contents(self) -> tuple[list[str], list[str]]:
        """Return the SED-ML files and the SBML files, or refuse an archive that has neither."""
        experiments, models = self.listed("sed-ml", "sedml"), self.listed("sbml")
        if not experiments and not models:
            if self.listed("cellml"):
                raise unsupported(self._name, "models in CellML", "Convert the model to SBML")
            raise InputError(self._name, "it holds no SBML or SED-ML", "Export the model as SBML")
        return experiments, models


def _path(location: str) -> str:
    return posixpath.normpath(location.replace("\\", "/")).lstrip("/")
