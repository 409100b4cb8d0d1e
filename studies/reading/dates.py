"""Dates and durations in a table, and the time that passes between them."""

import calendar
import contextlib
import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, shorten

_DAY = 86_400.0
_MONTH = 365.25 / 12 * _DAY
_MONTHS = {"months": 1, "years": 12}
#: The length of each unit of time.
SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": _DAY, "weeks": 7 * _DAY}
SECONDS |= {unit: count * _MONTH for unit, count in _MONTHS.items()}
# Dates with years of two digits are put in the century in which they end by this year, as by Excel.
_LAST_SHORT_YEAR = 2049

_ISO = "ISO 8601"
_YEARS = ("%Y", "%y")
_FORMATS = (
    *(f"%Y{mark}%m{mark}%d" for mark in "-/."),
    *(
        mark.join(order)
        for mark in "/.-"
        for year in _YEARS
        for order in (("%d", "%m", year), ("%m", "%d", year))
    ),
    *(
        f"%d{mark}{name}{mark}{year}"
        for mark in (*" -/", "")
        for name in ("%b", "%B")
        for year in _YEARS
    ),
    *("%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y"),
    *("%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%Y"),
)
_CLOCK = r"(?P<hours>\d{1,9}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
_DAY_AND_CLOCK = re.compile(rf"(?P<day>.+?),? {_CLOCK} ?(?P<half>[AP]M)?", re.IGNORECASE)
_DURATION = re.compile(rf"(?P<sign>-)?(?:(?P<days>\d{{1,6}}) days?,? )?{_CLOCK}")


def _clock_seconds(match: re.Match[str]) -> float:
    seconds = float((match["seconds"] or "0").replace(",", "."))
    return 3600 * int(match["hours"]) + 60 * int(match["minutes"]) + seconds


def read_duration(text: str) -> float | None:
    """Return the seconds in a text such as 36:00, 0:01:30 or "1 day, 12:00:00"."""
    match = _DURATION.fullmatch(text)
    if match is None:
        return None
    if match["days"]:
        # As Python and pandas write it, the sign is that of the days alone.
        return _DAY * int((match["sign"] or "") + match["days"]) + _clock_seconds(match)
    return -_clock_seconds(match) if match["sign"] else _clock_seconds(match)


def duration_text(duration: timedelta) -> str:
    """Return a duration in hours, minutes and seconds, as `read_duration` reads it."""
    minutes, seconds = divmod(abs(duration.total_seconds()), 60)
    clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".rstrip("0").rstrip(".")
    return "-" * (duration.days < 0) + clock


def read_date(text: str, form: str) -> datetime | None:
    """Return the moment that a text means. Any time of day may follow the format's date."""
    text = re.sub(" (UTC|GMT)$", "", text) if "%Z" not in form else text
    with contextlib.suppress(ValueError, OverflowError, re.error):
        return datetime.fromisoformat(text) if form == _ISO else datetime.strptime(text, form)
    match = _DAY_AND_CLOCK.fullmatch(text)
    if not match or int(match["hours"]) > (12 if match["half"] else 24):
        return None
    seconds, day = _clock_seconds(match), read_date(match["day"], form)
    if match["half"]:
        seconds = seconds % (_DAY / 2) + _DAY / 2 * (match["half"].upper() == "PM")
    with contextlib.suppress(OverflowError):
        return day and day + timedelta(seconds=seconds)
    return None


def date_format(texts: Sequence[str], place: str) -> str | None:
    """Return the format that reads the most of some texts, or None if they are no dates."""
    texts = list(dict.fromkeys(texts))
    sample = texts[:: 1 + len(texts) // 12]
    likely = [one for one in (_ISO, *_FORMATS) if any(read_date(text, one) for text in sample)]
    read = {form: [read_date(text, form) for text in texts] for form in likely}
    counts = {form: sum(map(bool, moments)) for form, moments in read.items()}
    if 2 * max(counts.values(), default=0) <= len(texts):
        return None
    best, *others = (form for form in likely if counts[form] == max(counts.values()))
    if re.fullmatch("%[dm].%[dm].%y", best):
        # 21-03-01, 21-03-02, … are more likely days of 2021 than the years 2001, 2002, …
        year_first = best[2].join(("%y", "%m", "%d"))
        read[year_first] = [read_date(text, year_first) for text in texts]
        if all(read[year_first]) and _years(read[year_first]) < _years(read[best]):
            others.append(year_first)
    for other in others:
        for text, one, two in zip(texts, read[best], read[other], strict=True):
            if one and two and one != two:
                cause = f"the date '{shorten(text)}' may be {one:%d %B %Y} or {two:%d %B %Y}"
                raise InputError(place, cause, f'Set dates = "{best}" or dates = "{other}"')
    return best


def _years(moments: Sequence[datetime | None]) -> int:
    return len({moment.year for moment in moments if moment})


def in_one_run(moments: Sequence[datetime], start: int | None, place: str) -> list[datetime]:
    """Return dates whose years have two digits, in the centuries that keep them together.

    They begin after the longest gap in their years; in or after the year `start`, if it is known.
    """
    years = sorted({moment.year % 100 for moment in moments})
    gaps = np.diff(years, prepend=years[-1] - 100)
    first, span = years[gaps.argmax()], 100 - int(gaps.max())
    is_clear = span < 50 or gaps.max() > 2 * np.sort(gaps)[-2]
    if not is_clear:
        cause = "its years have two digits, and are spread too widely to tell their centuries"
        raise InputError(place, cause, "Write the years with four digits")
    earliest = _LAST_SHORT_YEAR - 99 - span if start is None else start
    first = earliest + (first - earliest) % 100
    try:
        return [moment.replace(year=first + (moment.year - first) % 100) for moment in moments]
    except ValueError:
        cause = f"its years have two digits, and are no dates from {first} on"
        raise InputError(place, cause, "Write the years with four digits") from None


def in_one_zone(moments: Sequence[datetime]) -> list[datetime]:
    """Give each moment that has no zone that of the nearest one that has, if any has."""
    zoned = [moment for moment in moments if moment.tzinfo]

    def placed(moment: datetime) -> datetime:
        nearest = min(zoned, key=lambda other: abs(other.replace(tzinfo=None) - moment))
        return moment.replace(tzinfo=nearest.tzinfo)

    return [placed(moment) if zoned and not moment.tzinfo else moment for moment in moments]


def date_text(moment: datetime) -> str:
    """Return a moment as a clock in its own zone shows it."""
    return str(moment.replace(tzinfo=None)).removesuffix(" 00:00:00")


def start_date(value: object, form: str, place: str) -> tuple[datetime, bool]:
    """Return the moment that the key `start` names, and whether its century is certain."""
    if moment := read_date(str(value), form):
        return moment, "%y" not in form
    if moment := read_date(str(value), _ISO):
        return moment, True
    cause = f"the times are dates, but '{shorten(str(value))}' is none"
    raise InputError(place, cause, 'Write start = "2020-01-31"')


def elapsed(moments: Sequence[datetime], unit: str) -> FloatArray:
    """Return the time from the earliest moment to each.

    Dates that all fall on one day of their month, or all on its last, are whole months apart.
    """
    first = min(moments)
    on_last_days = all(one.day == calendar.monthrange(one.year, one.month)[1] for one in moments)
    if unit in _MONTHS and (on_last_days or len({(one.day, one.time()) for one in moments}) == 1):
        months = [12 * (one.year - first.year) + one.month - first.month for one in moments]
        return np.array(months, float) / _MONTHS[unit]
    return np.array([(moment - first).total_seconds() for moment in moments]) / SECONDS[unit]
