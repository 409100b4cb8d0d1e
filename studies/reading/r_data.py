"""The rows of a table in one of R's files: .RData, .rda or .rds. Nothing in them is run."""

import contextlib
import re
import warnings
import zoneinfo
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from function_spaces.support.errors import InputError, shorten, suggest
from studies.reading.cells import IndexName, TimeSpan
from studies.reading.dates import duration_text
from studies.reading.decoding import fold
from studies.reading.records import MAX_CELLS, SheetRow, column_records

_START = re.compile(
    rb"(?P<workspace>RD[ABX][23]\r?\n)?(X\n\0\0\0|B\n[\2\3]\0|A\r?\n[23]\r?\n\d{6})"
)
_DEEPEST = 3
_VECTORS = ("LGL", "INT", "REAL", "STR")
# The attributes of a matrix, of a ts, and of a zoo or an xts.
_TABULAR = {"dim", "tsp", "index"}
_EPOCH = datetime(1970, 1, 1)
_UNITS = {"secs": "seconds", "mins": "minutes", "hours": "hours", "days": "days", "weeks": "weeks"}
_Columns: TypeAlias = list[tuple[str, list[Any]]]


def is_r_data(content: bytes) -> bool:
    """Return whether unpacked bytes are R's serialisation."""
    return bool(_START.match(content))


def r_records(
    content: bytes, name: str | None, words: Collection[str], place: str
) -> list[SheetRow]:
    """Return the rows of the one object that is named, or that holds the study's columns."""
    try:
        with warnings.catch_warnings():
            # They concern the file's extension.
            warnings.simplefilter("ignore")
            root = _parsed(content)
        workspace = root.info.type.name == "LIST"
        objects = list(_pairs(root).items()) if workspace else [("value", root)]
        tables = dict(_tables(objects, "", _DEEPEST))
        if workspace:
            tables |= _loose_vectors(objects)
    except Exception as error:
        # A damaged file fails anywhere in the parser, each place in its own way.
        cause = f"it is not a readable R file ({shorten(str(error) or type(error).__name__)})"
        raise InputError(place, cause, "In R, save the one table with write.csv") from None
    return column_records(tables[_chosen(tables, name, words, place)], place)


def _parsed(content: bytes) -> Any:
    from rdata import parser

    constructors, room = dict(parser.DEFAULT_ALTREP_MAP), [4.0 * MAX_CELLS]
    for kind in (b"compact_intseq", b"compact_realseq"):

        def within_limit(state: Any, expand: Any = constructors[kind]) -> Any:
            # A few bytes can stand for a sequence of any length.
            room[0] -= abs(state.value[0])
            if not room[0] >= 0:
                raise ValueError(f"it is beyond the limit of {MAX_CELLS:,} cells")
            return expand(state)

        constructors[kind] = within_limit
    return parser.parse_data(content, altrep_constructor_dict=constructors).object


def _pairs(node: Any) -> dict[str, Any]:
    """Return the entries of a linked list, as of a workspace or an object's attributes."""
    found = {}
    while node is not None and node.info.type.name == "LIST":
        tag = node.tag.referenced_object or node.tag
        found[_text(tag.value) or ""], node = node.value
    return found


def _text(char: Any) -> str | None:
    if char.value is None:
        return None
    try:
        return str(char.value.decode())
    except UnicodeError:
        return str(char.value.decode("cp1252", errors="replace"))


def _texts(node: Any) -> list[str]:
    is_text = node is not None and node.info.type.name == "STR"
    return [_text(char) or "" for char in node.value] if is_text else []


def _tables(
    objects: list[tuple[str, Any]], path: str, depth: int
) -> Iterator[tuple[str, _Columns]]:
    """Yield each data frame, matrix, time series and list of vectors, also inside lists."""
    for name, node in objects:
        attributes = _pairs(node.attributes)
        if node.info.type.name == "VEC" and not _is_calendar(attributes):
            names = _texts(attributes.get("names")) or map(str, range(1, len(node.value) + 1))
            parts = list(zip(names, node.value, strict=True))
            if columns := _side_by_side(parts):
                yield path + name, columns
            if depth and "data.frame" not in _texts(attributes.get("class")):
                yield from _tables(parts, f"{path}{name}$", depth - 1)
        elif attributes.keys() & _TABULAR and (columns := _columns(name, node)):
            if "tsp" in attributes:
                start, _, frequency = attributes["tsp"].value
                times = start + np.arange(len(columns[0][1])) / frequency
                columns.insert(0, (_index_name(columns), times.tolist()))
            elif _is_indexed(attributes):
                columns.insert(0, (_index_name(columns), _index(attributes)))
            yield path + name, columns


def _is_calendar(attributes: dict[str, Any]) -> bool:
    return "POSIXlt" in _texts(attributes.get("class"))


def _is_indexed(attributes: dict[str, Any]) -> bool:
    return "zoo" in _texts(attributes.get("class"))


def _index_name(columns: _Columns) -> IndexName:
    return IndexName("index" if "time" in (fold(name) for name, _ in columns) else "time")


def _index(attributes: dict[str, Any]) -> list[Any]:
    """Return the times of a zoo, or those of an xts, which holds seconds whatever it shows."""
    index = attributes["index"]
    if "xts" not in _texts(attributes.get("class")):
        return _columns("", index)[0][1]
    zones = _pairs(index.attributes).get("tzone", attributes.get("tzone"))
    return [_instant_text(seconds, _first(zones)) for seconds in index.value.tolist()]


def _first(node: Any) -> str:
    return next(iter(_texts(node)), "")


def _loose_vectors(objects: list[tuple[str, Any]]) -> dict[str, _Columns]:
    """Return a workspace's vectors as one table, if there are several of one length."""
    loose = [pair for pair in objects if not _pairs(pair[1].attributes).keys() & _TABULAR]
    columns = _side_by_side(loose)
    return {"vectors": columns} if len(columns) > 1 else {}


def _side_by_side(parts: list[tuple[str, Any]]) -> _Columns:
    """Return the columns of the commonest length above 1."""
    columns = [column for name, node in parts for column in _columns(name, node)]
    lengths = [len(cells) for _, cells in columns if len(cells) > 1]
    length = max(dict.fromkeys(lengths), key=lengths.count, default=0)
    return [column for column in columns if len(column[1]) == length > 0]


def _columns(name: str, node: Any) -> _Columns:
    attributes = _pairs(node.attributes)
    if _is_calendar(attributes):
        parts = zip(_texts(attributes["names"]), node.value, strict=True)
        fields = {field: _cells(part, {}) for field, part in parts}
        return [(name, _calendar_texts(fields, _first(attributes.get("tzone"))))]
    if node.info.type.name not in _VECTORS:
        return []
    cells = _cells(node, attributes)
    shape = attributes["dim"].value.tolist() if "dim" in attributes else [len(cells)]
    if len(shape) != 2:
        return [(name, cells)] if len(shape) == 1 else []
    rows, width = shape[0], shape[1] if cells else 0
    labels = attributes["dimnames"].value if "dimnames" in attributes else (None, None)
    names = _texts(labels[1]) or ([name] if width == 1 else [""] * min(width, len(cells)))
    columns = [(own, cells[k * rows : (k + 1) * rows]) for k, own in enumerate(names)]
    return [*columns, ("row", _texts(labels[0]))] if _texts(labels[0]) else columns


def _cells(node: Any, attributes: dict[str, Any]) -> list[Any]:
    """Return a vector's values as R prints them, with None for NA."""
    if node.info.type.name == "STR":
        return [_text(char) for char in node.value]
    classes, values = set(_texts(attributes.get("class"))), np.ma.masked_invalid(node.value)
    if "factor" in classes:
        levels = dict(enumerate(_texts(attributes["levels"]), 1))
        return [levels.get(code) for code in values.tolist()]
    if "integer64" in classes:
        return list(np.ma.masked_equal(node.value.view(np.int64), -(2**63)).tolist())
    convert = _time_class(classes, attributes)
    return [convert(value) if convert and value is not None else value for value in values.tolist()]


def _time_class(classes: set[str], attributes: dict[str, Any]) -> Callable[[float], Any] | None:
    """Return what makes a cell of a number that stands for a time."""
    if "Date" in classes:
        return _day_text
    if "POSIXct" in classes:
        return partial(_instant_text, zone=_first(attributes.get("tzone")))
    if classes & {"hms", "ITime", "Duration"}:
        return lambda seconds: duration_text(timedelta(seconds=seconds))
    if "difftime" in classes:
        return partial(TimeSpan, unit=_UNITS[_first(attributes["units"])])
    if "Period" in classes:
        # Its numbers are only its seconds.
        return lambda _: "a Period of lubridate"
    return None


def _day_text(days: float) -> str:
    """Return a Date, which may hold a fraction of a day."""
    moment = _EPOCH + timedelta(seconds=round(days * 86_400, 3))
    return str(moment).removesuffix(" 00:00:00")


def _instant_text(seconds: float, zone: str) -> str:
    """Return a POSIXct as R prints it, and with its offset from UTC."""
    moment = _EPOCH.replace(tzinfo=UTC) + timedelta(seconds=seconds)
    # With no zone, R shows the computer's own. Windows knows none before 1970.
    with contextlib.suppress(OSError):
        moment = moment.astimezone(_zone(zone))
    return str(moment)


def _zone(name: str) -> Any:
    try:
        return zoneinfo.ZoneInfo(name) if name else None
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        # R too takes a zone that it does not know for UTC.
        return UTC


def _calendar_texts(fields: Mapping[str, Sequence[Any]], zone: str) -> list[str | None]:
    """Return a POSIXlt, whose fields may run past their ends as those of 32 January do."""
    names = ("year", "mon", "mday", "hour", "min", "sec", "isdst")
    count = max(len(fields[name]) for name in names)
    texts: list[str | None] = []
    for row in range(count):
        # R recycles a field that is shorter than the others.
        *parts, summer = (fields[name][row % len(fields[name])] for name in names)
        if None in parts:
            texts.append(None)
            continue
        year, month, day, hours, minutes, seconds = parts
        moment = datetime(1900 + int(year + month // 12), int(month % 12) + 1, 1)
        moment += timedelta(day - 1, seconds, hours=hours, minutes=minutes)
        # An hour that comes twice in autumn is the later one once summer time has ended.
        moment = moment.replace(tzinfo=_zone(zone), fold=int(summer == 0))
        texts.append(str(moment))
    return texts


def _chosen(
    tables: dict[str, _Columns], name: str | None, words: Collection[str], place: str
) -> str:
    if not tables:
        cause = "it holds no data frame, matrix or time series"
        raise InputError(place, cause, "In R, save the measurements as a data frame")
    if name is not None:
        found = [title for title in tables if fold(title.removeprefix("value$")) == fold(name)]
        if not found:
            raise InputError(place, f"there is no table '{shorten(name)}'", suggest(name, tables))
        return name if name in tables else found[0]
    wanted = {fold(word) for word in words}
    scores = {title: len(wanted & {fold(own) for own, _ in tables[title]}) for title in tables}
    best = [title for title in tables if scores[title] == max(scores.values())]
    if best[1:]:
        titles = [title.removeprefix("value$") for title in best]
        cause = f"the tables {shorten(', '.join(titles), 300)} could each be meant"
        raise InputError(place, cause, f'Name one, as in sheet = "{shorten(titles[0])}"')
    return best[0]
