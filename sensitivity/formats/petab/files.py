"""The files that a PEtab problem names, and its tables as rows of text."""

import csv
import difflib
import io
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

from function_spaces.support.errors import InputError, shorten, suggest
from sensitivity.formats.petab.formulas import is_number
from sensitivity.formats.refusals import library, unsupported

_MAX_CHARACTERS = 100_000
#: What spreadsheets, R and pandas write in a cell that has no value.
_BLANKS = ("", "nan", "na", "n/a", "#n/a")
_TABLES = ("parameter", "condition", "experiment", "observable", "measurement", "mapping")
#: The columns that may be absent, although they change the likelihood if they are there.
_OPTIONAL = (
    *("preequilibrationConditionId", "experimentId", "nominalValue", "lowerBound", "upperBound"),
    *("observableTransformation", "noiseDistribution", "priorDistribution"),
    *("objectivePriorType", "objectivePriorParameters"),
)
# A column whose name is this much like one of those is taken for a slip.
_MISSPELT = 0.88


class TableRow(NamedTuple):
    """The cells of one line that are not blank, and where the line stands."""

    place: str
    cells: Mapping[str, str]

    def text(self, column: str, default: str | None = None) -> str:
        """Return a cell, which must be filled unless there is a default."""
        if (found := self.cells.get(column, default)) is None:
            raise InputError(self.place, f"its {column} is blank", "Fill it in, or remove the row")
        return found

    def number(self, column: str, default: float | None = None) -> float:
        if column not in self.cells and default is not None:
            return default
        return self._number(self.text(column), column)

    def numbers(self, column: str) -> tuple[float, ...]:
        return tuple(self._number(text, column) for text in self.parts(column))

    def _number(self, text: str, column: str) -> float:
        if not is_number(text) or math.isnan(float(text)):
            cause = f"its {column} is '{shorten(text)}', which is no number"
            raise InputError(self.place, cause, "Write a number with a point, such as 0.5")
        return float(text)

    def parts(self, column: str) -> list[str]:
        """Return what the semicolons in a cell part."""
        return [part.strip() for part in self.text(column, "").split(";") if part.strip()]

    def choice(self, column: str, known: Collection[str], default: str | None = None) -> str:
        """Return a cell that holds one of some words."""
        if (found := self.text(column, default)) not in known:
            cause = f"its {column} is '{shorten(found)}', which is not known"
            raise InputError(self.place, cause, suggest(found, known))
        return found


class PetabFiles:
    """A problem's YAML, with the text of every file that it names.

    Attributes
    ----------
    version
        1 or 2.
    paths
        The files of each kind of table.
    """

    def __init__(self, text: str, name: str, read: Callable[[str], str]) -> None:
        self.name = name
        self.keys = keys = _validated(text, name)
        self.version = library("petab.versions", name).get_major_version(keys)
        if self.version == 1:
            if len(keys["problems"]) != 1:
                raise unsupported(name, "several problems in one file", "Give each its own file")
            keys = keys["problems"][0] | {"parameter_files": keys["parameter_file"]}
        self.model_path = self._model_path(keys)
        self.paths = {kind: _as_list(keys.get(f"{kind}_files")) for kind in _TABLES}
        every = [self.model_path, *(path for paths in self.paths.values() for path in paths)]
        for path in (path for path in every if "://" in path):
            cause = f"it names the address {shorten(path)}, and nothing is fetched"
            raise InputError(name, cause, "Download the file, and name it by its path")
        self.texts = {path: read(path) for path in every}

    def _model_path(self, keys: Mapping[str, Any]) -> str:
        for extension, table in (self.keys.get("extensions") or {}).items():
            if not isinstance(table, Mapping) or table.get("required", True):
                remedy = "State the problem without it"
                raise unsupported(self.name, f"the extension {shorten(str(extension))}", remedy)
        models = [{"language": "sbml", "location": path} for path in keys.get("sbml_files", ())]
        models += keys.get("model_files", {}).values()
        if len(models) != 1:
            raise unsupported(self.name, "problems with several models", "Keep one model")
        if (language := models[0]["language"]) != "sbml":
            feature = f"models in {shorten(language)}"
            raise unsupported(self.name, feature, "Export the model as SBML")
        return str(models[0]["location"])

    @property
    def sbml(self) -> str:
        return self.texts[self.model_path]

    def lines(self, path: str) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the cells of each line of a table that is not blank."""
        reader = csv.reader(io.StringIO(self.texts[path]), delimiter="\t")
        try:
            for cells in reader:
                if any(stripped := [cell.strip() for cell in cells]):
                    yield reader.line_num, stripped
        except csv.Error as error:
            place, cause = f"{path}, line {reader.line_num}", f"it cannot be read ({error})"
            raise InputError(place, cause, "Save it again as text parted by tabs") from None

    def rows(self, kind: str, *required: str) -> Iterator[TableRow]:
        """Yield the rows of every table of a kind, each of which must have some columns."""
        for path in self.paths[kind]:
            lines = self.lines(path)
            header = next(lines, (0, []))[1]
            _check_header(header, required, path)
            for line, cells in lines:
                if any(cells[len(header) :]):
                    cause = f"it has {len(cells)} cells, and the header {len(header)}"
                    raise InputError(f"{path}, line {line}", cause, "Remove the stray tabs")
                pairs = zip(header, cells, strict=False)
                filled = {key: cell for key, cell in pairs if key and cell.lower() not in _BLANKS}
                yield TableRow(f"{path}, line {line}", filled)


def _validated(text: str, name: str) -> dict[str, Any]:
    import jsonschema
    import yaml

    remedy = "Compare it with PEtab's documentation, or check it with petablint"
    if len(text) > _MAX_CHARACTERS:
        cause = f"it is longer than the limit of {_MAX_CHARACTERS:,} characters"
        raise InputError(name, cause, "Name the YAML that lists the problem's files")
    try:
        # PEtab has no use for aliases, with which a short text can stand for a vast one.
        if any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(text, yaml.SafeLoader)):
            raise InputError(name, "it uses an alias, as in *name", "Write the value out")
        keys = yaml.safe_load(text)
        if not isinstance(keys, dict) or "format_version" not in keys:
            raise InputError(name, "it has no format_version, so it is no PEtab problem", remedy)
        library("petab.v1.yaml", name).validate_yaml_syntax(keys)
    except InputError:
        raise
    except jsonschema.ValidationError as error:
        cause = f"it is not valid PEtab ({shorten(error.message, 160)})"
        raise InputError(name, cause, remedy) from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(name, f"it cannot be read ({shorten(str(error), 160)})", remedy) from None
    return keys


def _as_list(paths: Any) -> list[str]:
    return [paths] if isinstance(paths, str) else list(paths or ())


def _check_header(header: list[str], required: Collection[str], path: str) -> None:
    for column in (column for column in required if column not in header):
        remedy = suggest(column, header).replace("Use one of", "It has")
        remedy = "Save it as text parted by tabs" if len(header) == 1 else remedy
        raise InputError(path, f"it has no column {column}", remedy)
    for column in (column for column in header if column not in _OPTIONAL):
        for meant in difflib.get_close_matches(column, _OPTIONAL, 1, _MISSPELT):
            if meant not in header:
                cause = f"its column {shorten(column)} would be passed over"
                raise InputError(path, cause, f"Name it {meant}, or something quite unlike that")
    for column in (column for column in header if column and header.count(column) > 1):
        raise InputError(path, f"it has two columns named {shorten(column)}", "Keep one of them")
