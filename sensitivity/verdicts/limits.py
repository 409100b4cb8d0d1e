"""Where, along a parameter, the verdict stops being unanimous."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sensitivity.projected.meeting import Meeting
from sensitivity.verdicts.verdict import LEAST_TOLERANCE, Verdict, find_verdict

SCAN_POINTS = 101
# A statement about the verdict can be made at a point with one of these statuses.
_DECIDED = ("ok", "empty_family")

#: The section at a value of the parameter, and whether on the coarse projection.
Meetings = Callable[[float, bool], Meeting]


@dataclass(frozen=True)
class Margin:
    margin: float = math.nan
    error: float = math.nan
    status: str = "ok"


@dataclass(frozen=True)
class Piece:
    """A range of the parameter in which the verdict is "sensitive"."""

    low: float = math.nan
    high: float = math.nan
    error: float = math.nan
    status: str = "ok"


class _Undecided(Exception):
    """The search met a point with no verdict; the argument is its status."""


def _verdict(sections: Meetings, value: float, coarse: bool = False) -> Verdict:
    verdict = find_verdict(sections(value, coarse))
    if verdict.verdict is None and verdict.status not in _DECIDED:
        raise _Undecided(verdict.status)
    return verdict


def find_margin(sections: Meetings, low: float, high: float) -> Margin:
    """Return the least value in the range at which the verdict is "sensitive"."""
    try:
        return _margin(sections, low, high)
    except _Undecided as reason:
        return Margin(status=str(reason))


def _margin(sections: Meetings, low: float, high: float) -> Margin:
    seen, unanimous, tolerance = set(), None, 0.0
    for value in (low, *(low + (high - low) / 4**power for power in range(5, -1, -1))):
        verdict = _verdict(sections, value)
        if verdict.verdict == "sensitive":
            break
        seen.add(verdict.verdict or verdict.status)
        unanimous, tolerance = value, verdict.tolerance
    else:
        if seen & {"stable", "unstable"}:
            return Margin(status="unanimous_throughout")
        return Margin(status="no_equilibrium" if "no_equilibrium" in seen else "empty_family")
    if unanimous is None:
        return Margin(status="sensitive_from_start")
    while value - unanimous > max(2e-3 * abs(value), 1e-7 * (high - low)):
        middle = (unanimous + value) / 2
        trial = _verdict(sections, middle)
        if trial.verdict == "sensitive":
            value = middle
        else:
            unanimous, tolerance = middle, trial.tolerance
    # Slopes reach out as the root of the band's width, by half their range to each side.
    error = (value - unanimous) / 2 + 4 * float(np.nan_to_num(tolerance)) * abs(value)
    return Margin((unanimous + value) / 2, error)


def scan_of(low: float, high: float) -> list[float]:
    """Return the values at which a range is first tried; a wide positive one is cut by ratios."""
    space = np.geomspace if high > 100 * low > 0 else np.linspace
    return space(low, high, SCAN_POINTS).tolist()


def find_threshold(sections: Meetings, scan: list[float]) -> list[Piece]:
    """Return the pieces of the scanned range in which the change of stability can lie."""
    try:
        return _threshold(sections, scan)
    except _Undecided as reason:
        return [Piece(status=str(reason))]


def _threshold(sections: Meetings, scan: list[float]) -> list[Piece]:
    def word(value: float, coarse: bool = False) -> str:
        verdict = _verdict(sections, value, coarse)
        return verdict.verdict or verdict.status

    words = {value: word(value) for value in scan}
    pending = [(a, b, (b - a) * 2e-4) for a, b in itertools.pairwise(scan)]
    while pending:
        a, b, enough = pending.pop()
        if words[a] != words[b] and b - a > enough:
            words[(a + b) / 2] = word((a + b) / 2)
            pending += [(a, (a + b) / 2, enough), ((a + b) / 2, b, enough)]
    values = sorted(words)
    ends = [(scan[0], 0.0)] if words[scan[0]] == "sensitive" else []
    for a, b in itertools.pairwise(values):
        if {words[a], words[b]} == {"stable", "unstable"}:
            ends += [((a + b) / 2, b - a)] * 2
        elif (words[a] == "sensitive") != (words[b] == "sensitive"):
            ends.append(((a + b) / 2, _end_error(word, a, b, words[a], scan)))
    ends += [(scan[-1], 0.0)] if words[scan[-1]] == "sensitive" else []
    if not ends:
        kinds = set(words.values())
        return [Piece(status="no_change" if kinds & {"stable", "unstable"} else max(kinds))]
    pieces = []
    for (low, low_error), (high, high_error) in zip(ends[::2], ends[1::2], strict=True):
        cut = ("", "low", "high", "both")[(low == scan[0]) + 2 * (high == scan[-1])]
        status = f"cut_off_{cut}" if cut else "several_pieces" if len(ends) > 2 else "ok"
        error = max(low_error, high_error, LEAST_TOLERANCE * (high - low) / 2)
        pieces.append(Piece(low, high, error, status))
    return pieces


def _end_error(
    word: Callable[[float, bool], str], a: float, b: float, left: str, scan: list[float]
) -> float:
    """Widen a bracket until it also holds the change on the coarse projection."""
    reach = b - a
    for _ in range(36):
        before, after = (
            word(at, True) for at in (max(a - reach, scan[0]), min(b + reach, scan[-1]))
        )
        if (before == "sensitive") == (left == "sensitive") != (after == "sensitive"):
            break
        reach *= 1.25
    return reach + (b - a)
