"""R's classes of dates, times and durations, as cells."""

import contextlib
import zoneinfo
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from studies.reading.cells import TimeSpan
from studies.reading.dates import duration_text

_EPOCH = datetime(1970, 1, 1)
_UNITS = {"secs": "seconds", "mins": "minutes", "hours": "hours", "days": "days", "weeks": "weeks"}


def day_text(days: float) -> str:
    """Return a Date, which may hold a fraction of a day."""
    moment = _EPOCH + timedelta(seconds=round(days * 86_400, 3))
    return str(moment).removesuffix(" 00:00:00")


def instant_text(seconds: float, zone: str) -> str:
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


def calendar_texts(fields: Mapping[str, Sequence[Any]], zone: str) -> list[str | None]:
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


def clock_text(seconds: float) -> str:
    """Return an hms or an ITime."""
    return duration_text(timedelta(seconds=seconds))


def time_span(value: float, units: str) -> TimeSpan:
    """Return a difftime."""
    return TimeSpan(value, _UNITS[units])
