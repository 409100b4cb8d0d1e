"""Dates, zones and durations as spreadsheets, R and pandas keep them."""

import datetime as dt
import io
import struct

import openpyxl
import pandas as pd
import pytest

from function_spaces.support.errors import InputError
from studies.keys.schema import validate
from studies.keys.series import SeriesSettings
from studies.reading.series import read_series


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        file = content
        if not isinstance(content, pd.DataFrame):
            file = tmp_path / "series"
            file.write_bytes(content)
        keys = {"file": file, "time": "day", "observed": ["x"], **keys}
        return read_series(validate(SeriesSettings, keys, "series"), tmp_path, False, True)

    return read


def csv(*times):
    return "\n".join(["day,x", *(f"{time},{k + 1}" for k, time in enumerate(times))]).encode()


def rds(values, **attributes):
    """Serialise a vector of numbers or texts, or a list of those, as R does."""

    def text(word):
        return struct.pack(">ii", 0x40009, len(word)) + word.encode()

    def vector(values, attributes):
        kind = {str: 16, tuple: 19}.get(type(values[0]), 14)
        item = {16: text, 19: lambda one: vector(*one), 14: lambda one: struct.pack(">d", one)}[
            kind
        ]
        head = struct.pack(">ii", kind | 0x200 * bool(attributes), len(values))
        pairs = [
            struct.pack(">ii", 0x402, 1)
            + text(name.rstrip("_"))
            + (vector(*value) if isinstance(value, tuple) else vector(value, {}))
            for name, value in attributes.items()
        ]
        return b"".join([head, *map(item, values), *pairs, struct.pack(">i", 254) * bool(pairs)])

    return b"X\n" + struct.pack(">iii", 2, 0x40000, 0x20300) + vector(values, attributes)


def frame(times, **attributes):
    columns = [(times, attributes), ([1.0, 2.0, 3.0], {})]
    return rds(columns, names=["day", "x"], class_=["data.frame"])


def seconds(zone, *moments):
    return [pd.Timestamp(moment, tz=zone).timestamp() for moment in moments]


BERLIN = seconds("Europe/Berlin", "2021-03-01", "2021-04-01", "2021-05-01")
IN_BERLIN = {"class_": ["POSIXct", "POSIXt"], "tzone": ["Europe/Berlin"]}
FIELDS = {"sec": 0.0, "min": 0.0, "hour": 8.0, "mon": 2.0, "year": 121.0, "isdst": 0.0}
CALENDAR = [*(([value], {}) for value in FIELDS.values()), ([1.0, 2.0, 32.0], {})]


@pytest.mark.parametrize(
    ("content", "keys", "first", "times"),
    [
        (csv("15/06/62", "15/06/69", "15/06/75"), {"unit": "years"}, "1962-06-15", [0, 7, 13]),
        (csv("15-Jun-98", "15-Jun-00", "15-Jun-03"), {"unit": "years"}, "1998-06-15", [0, 2, 5]),
        (
            csv("15/06/22", "15/06/23", "15/06/25"),
            {"unit": "years", "start": "1920-06-15", "dates": "%d/%m/%y"},
            "1920-06-15",
            [2, 3, 5],
        ),
        (
            csv("3/13/2021", "3/13/2021 12:00 PM", "3/14/2021 6:00"),
            {},
            "2021-03-13",
            [0, 0.5, 1.25],
        ),
        (csv("0:00", "12:00", "36:00:00"), {"unit": "hours"}, "", [0, 12, 36]),
        (frame(BERLIN, **IN_BERLIN), {"unit": "months"}, "2021-03-01", [0, 1, 2]),
        (
            frame(BERLIN, **IN_BERLIN),
            {"unit": "hours", "start": "2021-02-28"},
            "2021-02-28",
            [24, 32 * 24 - 1, 62 * 24 - 1],
        ),
        (frame([18687, 18687.5, 18688], class_=["Date"]), {}, "2021-03-01", [0, 0.5, 1]),
        (
            frame([0, 6, 48], class_=["difftime"], units=["hours"]),
            {"unit": "days"},
            "",
            [0, 0.25, 2],
        ),
        (frame([0, 21600, 43200], class_=["hms", "difftime"]), {}, "", [0, 0.25, 0.5]),
        (
            frame(CALENDAR, names=[*FIELDS, "mday"], class_=["POSIXlt"], tzone=["UTC"]),
            {},
            "2021-03-01 08:00:00",
            [0, 1, 31],
        ),
        (
            rds([1, 2, 3], index=([18687, 18690, 18691], {"class_": ["Date"]}), class_=["zoo"]),
            {"observed": {"x": "value"}},
            "2021-03-01",
            [0, 3, 4],
        ),
        (
            rds([1, 2, 3], index=(BERLIN, {"tzone": ["Europe/Berlin"]}), class_=["xts", "zoo"]),
            {"observed": {"x": "value"}, "unit": "months"},
            "2021-03-01",
            [0, 1, 2],
        ),
        (pd.DataFrame({"x": [1, 2]}, pd.to_timedelta([0, 30], "h")), {}, "", [0, 1.25]),
    ],
    ids=lambda value: "",
)
def test_times_are_read_as_their_program_shows_them(read, content, keys, first, times):
    table = read(content, **keys)
    assert (table.first_date, table.observations.time.tolist()) == (first, pytest.approx(times))


@pytest.mark.parametrize("shown_as", ["h:mm", "[h]:mm", "mm:ss", "d hh:mm"])
@pytest.mark.parametrize("epoch", [dt.datetime(1899, 12, 30), dt.datetime(1904, 1, 1)])
def test_a_workbook_s_hours_are_durations(read, shown_as, epoch):
    book, content, days = openpyxl.Workbook(), io.BytesIO(), [0, 0.25, 1, 1.5, 70.125]
    book.epoch = epoch
    for row in [["day", "x"], *([day, 1] for day in days)]:
        book.active.append(row)
    for cell in book.active["A"]:
        cell.number_format = shown_as
    book.save(content)
    assert read(content.getvalue()).observations.time.tolist() == days


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (csv("15/06/00", "15/06/33", "15/06/66"), "four digits"),
        (csv("21-03-13", "21-03-14", "21-03-15"), "%y-%m-%d"),
        (csv("18:00", "22:00", "2:00"), "line 4.*midnight"),
        (frame([0, 6, 48], class_=["difftime"], units=["hours"]), 'unit = "hours"'),
        (b"\x28\xb5\x2f\xfd\0\0", "zstd"),
    ],
    ids=lambda value: "",
)
def test_times_that_could_mean_two_things_are_refused(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_labels_that_look_the_same_are_one_series_and_others_alike_are_told(read):
    labels = ["Å pond", "A\u030a\u00a0pond", "Å  pond\u200b", "å Pond", "å Pond"]
    text = "day,x,site\n" + "\n".join(f"{k},1,{label}" for k, label in enumerate(labels))
    table = read(text.encode("utf-8-sig"), by="site")
    assert table.labels == ("Å pond", "å Pond") and "two series" in table.notes[0]
