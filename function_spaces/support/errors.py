"""The errors and the warning that structsens raises."""

import difflib
import math
import sys
import warnings
from collections.abc import Iterable, Sequence

_INSIDE = ("function_spaces", "sensitivity", "studies", "structsens", "functools", "contextlib")


class InputError(ValueError):
    """Input that cannot be used: where it stands, what is wrong, and what to do."""

    def __init__(self, place: str, cause: str, remedy: str) -> None:
        super().__init__(place, cause, remedy)
        self.place = place
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        cause = self.cause if self.cause.endswith((".", "?")) else f"{self.cause}."
        remedy = self.remedy if self.remedy.endswith((".", "?")) else f"{self.remedy}."
        return f"{self.place}: {cause} {remedy[:1].upper()}{remedy[1:]}"


class EmptyFamilyError(InputError):
    """No function has the requested shape inside the requested band."""


class SolveError(RuntimeError):
    """A numerical method failed on valid input."""


class StructsensWarning(UserWarning):
    """Something that a reader of the result should know."""


def warn(message: str) -> None:
    """Issue a warning; during an analysis it is stored with the result."""
    # The warning points at the caller's line: the first one outside our packages.
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _INSIDE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, StructsensWarning, stacklevel=level)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or lists them."""
    names = sorted(set(known))
    folded = {candidate.lower(): candidate for candidate in names}
    close = difflib.get_close_matches(name.lower(), folded, n=1, cutoff=0.6)
    if close:
        return f"Did you mean '{folded[close[0]]}'?"
    if not names:
        return "None is defined."
    more = ", …" if len(names) > 30 else ""
    return f"Use one of: {', '.join(names[:30])}{more}."


def shorten(text: str, width: int = 70) -> str:
    """Return a user's text cut to a length that fits a message."""
    text = " ".join(text.split())
    return text if len(text) <= width else f"{text[: width - 1]}…"


def checked_interval(ends: Sequence[float], place: str) -> tuple[float, float]:
    """Return two finite, rising numbers, or raise an InputError."""
    try:
        low, high = (float(end) for end in ends)
    except (TypeError, ValueError):
        raise InputError(place, f"{ends!r} is not two numbers", "Write [low, high]") from None
    if not math.isfinite(high - low):
        raise InputError(place, f"[{low:g}, {high:g}] is not finite", "Give finite ends")
    if low >= high:
        raise InputError(
            place, f"[{low:g}, {high:g}] is reversed or empty", "Write the smaller end first"
        )
    return low, high
