"""A column of dates, as the time that has passed since the first."""

from __future__ import annotations

import calendar
import contextlib
import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, shorten

_DAY = 86_400.0
_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": _DAY, "weeks": 7 * _DAY}
_MONTHS = {"months": 1, "years": 12}
_MONTH = 365.25 / 12 * _DAY
_ISO = "ISO 8601"
_DAYS = (
    *(f"%Y{mark}%m{mark}%d" for mark in "-/."),
    *(
        mark.join(order)
        for mark in "/.-"
        for year in ("%Y", "%y")
        for order in (("%d", "%m", year), ("%m", "%d", year))
    ),
    *(f"%d{mark}{name}{mark}%Y" for mark in " -" for name in ("%b", "%B")),
    *("%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y"),
)
_FORMATS = (
    *(day + clock for day in _DAYS for clock in ("", " %H:%M", " %H:%M:%S")),
    *("%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y"),
)


def read_date(text: str, form: str) -> datetime | None:
    """Return the moment that a text means in a format, in UTC if it has a zone."""
    with contextlib.suppress(ValueError, OverflowError, re.error):
        moment = datetime.fromisoformat(text) if form == _ISO else datetime.strptime(text, form)
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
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
    for other in others:
        for text, one, two in zip(texts, read[best], read[other], strict=True):
            if one and two and one != two:
                cause = f"the date '{shorten(text)}' may be {one:%d %B %Y} or {two:%d %B %Y}"
                raise InputError(place, cause, f'Set dates = "{best}" or dates = "{other}"')
    return best


def start_date(value: object, form: str, place: str) -> datetime:
    """Return the moment that the key `start` names."""
    moment = read_date(str(value), form) or read_date(str(value), _ISO)
    if moment is None:
        cause = f"the times are dates, but '{shorten(str(value))}' is none"
        raise InputError(place, cause, 'Write start = "2020-01-31"')
    return moment


def elapsed(moments: Sequence[datetime], unit: str) -> FloatArray:
    """Return the time from the earliest moment to each.

    Dates that all fall on one day of their month, or all on its last, are whole months apart.
    """
    first = min(moments)
    seconds = np.array([(moment - first).total_seconds() for moment in moments])
    if unit in _SECONDS:
        return seconds / _SECONDS[unit]
    last = all(one.day == calendar.monthrange(one.year, one.month)[1] for one in moments)
    if last or len({(one.day, one.time()) for one in moments}) == 1:
        months = [12 * (one.year - first.year) + one.month - first.month for one in moments]
        return np.array(months, float) / _MONTHS[unit]
    return seconds / (_MONTH * _MONTHS[unit])
