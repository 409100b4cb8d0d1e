"""Where, along a parameter, the verdict stops being unanimous."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sensitivity.projected.section import Section
from sensitivity.verdicts.base_scan import BaseScan
from sensitivity.verdicts.questions import Questions
from sensitivity.verdicts.verdict import LEAST_TOLERANCE, FamilyVerdict, find_verdict

SCAN_POINTS = 101
# A statement about the verdict can be made at a point with one of these statuses.
_DECIDED = ("ok", "empty_family", "none_found")
_AS_VERDICTS = {
    "always": "stable",
    "never": "unstable",
    "sometimes": "sensitive",
    "unknown": "unknown",
    None: None,
}
# By whether a piece reaches the low end and the high end of the search.
_CUT_OFF = {
    (True, False): "cut_off_low",
    (False, True): "cut_off_high",
    (True, True): "cut_off_both",
}
#: The section at a value of the parameter, and whether on the coarse projection.
Sections = Callable[[float, bool], Section]


class _BisectionThresholds(NamedTuple):
    """When a bisection stops."""

    #: A margin is found to a quarter of the least error that the tables leave in it, or near 0 to
    #: the rounding of the searched range.
    of_margin: float = 2e-3
    of_range: float = 1e-7
    #: The end of a piece is found to this share of a step of the scan: six digits of the range.
    of_step: float = 2e-4
    #: A gap without an answer that is below this share of a result only widens its error.
    narrow_gap: float = 0.02


_LIMITS = _BisectionThresholds()


@dataclass(frozen=True)
class VerdictMargin:
    """`at_least` is given where the answer is unknown from there on."""

    margin: float = math.nan
    error: float = math.nan
    status: str = "ok"
    at_least: float = math.nan


@dataclass(frozen=True)
class Piece:
    """A range of the parameter in which the verdict is "sensitive"."""

    low: float = math.nan
    high: float = math.nan
    error: float = math.nan
    status: str = "ok"


class _Undecided(Exception):
    """The search met a point with no verdict; the argument is its status."""


def _asker(sections: Sections, question: str) -> Callable[..., FamilyVerdict]:
    """Return what answers any question at a value, in the words of the one on stability.

    Unless it must be `attained`, "sensitive" also stands for "unknown", which costs far less.
    """

    @functools.cache
    def answer(value: float, coarse: bool, attained: bool) -> FamilyVerdict:
        questions = Questions(section := sections(value, coarse))
        if question != "stability" and not section.is_empty:
            word = _AS_VERDICTS[questions.answer(question).word]
            return FamilyVerdict("ok" if word else "no_boundary", word, LEAST_TOLERANCE)
        verdict = find_verdict(questions.landscape, attained=attained)
        if verdict.verdict is None and verdict.status not in _DECIDED:
            raise _Undecided(verdict.status)
        is_unproved = verdict.verdict == "sensitive" and section.is_outer_bound and not attained
        return replace(verdict, verdict="unknown") if is_unproved else verdict

    def ask(value: float, coarse: bool = False, attained: bool = False) -> FamilyVerdict:
        if (verdict := answer(value, coarse, False)).verdict != "unknown":
            return verdict
        if not attained:
            return replace(verdict, verdict="sensitive")
        return answer(value, coarse, question == "stability")

    return ask


def find_margin(
    sections: Sections, low: float, high: float, question: str = "stability"
) -> VerdictMargin:
    """Return the least value in the range at which admissible functions disagree.

    Where the answer is unknown before that, the margin lies in between, and its error says so.
    """
    ask = _asker(sections, question)
    try:
        first, start = _first(ask, low, high)
        if math.isnan(start):
            return first
        # The gap up to an attained disagreement is found to a quarter of itself.
        sure, end = _first(functools.partial(ask, attained=True), start, high, of_gap=0.25)
    except _Undecided as reason:
        return VerdictMargin(status=str(reason))
    if end == start:
        return first
    least, error = (first.margin, first.error) if first.status == "ok" else (low, 0.0)
    if sure.status != "ok":
        return VerdictMargin(status="unknown", at_least=least)
    gap = (end - least) / 2
    status = "ok" if gap < _LIMITS.narrow_gap * abs(end) else "partly_unknown"
    return VerdictMargin(end - gap, error + gap, status, least)


def _first(
    ask: Callable[[float], FamilyVerdict], low: float, high: float, of_gap: float = 0.0
) -> tuple[VerdictMargin, float]:
    """Return where the verdict turns "sensitive", and the least value at which it was seen so."""
    seen, unanimous, tolerance = set(), None, 0.0
    steps = [(high - low) / 4**power for power in range(5, -1, -1)]
    # A gap too narrow to report is not looked for.
    steps = [step for step in steps if not of_gap or step > _LIMITS.narrow_gap * abs(low)] or steps[
        -1:
    ]
    for value in (low, *(low + step for step in steps)):
        verdict = ask(value)
        if verdict.verdict == "sensitive":
            break
        seen.add(verdict.verdict or verdict.status)
        unanimous, tolerance = value, verdict.tolerance
    else:
        status = "unanimous_throughout" if seen & {"stable", "unstable"} else max(seen)
        return VerdictMargin(status=status), math.nan
    if unanimous is None:
        return VerdictMargin(status="sensitive_from_start"), low
    finest = _LIMITS.of_range * (high - low)
    while value - unanimous > max(_LIMITS.of_margin * abs(value), finest, of_gap * (value - low)):
        middle = (unanimous + value) / 2
        trial = ask(middle)
        if trial.verdict == "sensitive":
            value = middle
        else:
            unanimous, tolerance = middle, trial.tolerance
    # Slopes reach out as the root of the band's width, by half their range to each side.
    error = (value - unanimous) / 2 + 4 * float(np.nan_to_num(tolerance)) * abs(value)
    return VerdictMargin((unanimous + value) / 2, error), value


def scan_of(low: float, high: float) -> list[float]:
    """Return the values at which a range is first tried; a wide positive one is cut by ratios."""
    space = np.geomspace if high > 100 * low > 0 else np.linspace
    return space(low, high, SCAN_POINTS).tolist()


def find_threshold(
    sections: Sections, scan: list[float], base: BaseScan, question: str = "stability"
) -> list[Piece]:
    """Return the pieces of the scanned range in which the answer can change.

    They include the values at which it is unknown, and then say so.
    """
    try:
        return _threshold(_asker(sections, question), scan, base)
    except _Undecided as reason:
        return [Piece(status=str(reason))]


def _refined(scan: list[float], base: BaseScan, word: Callable[[float], str]) -> list[float]:
    """Add the bases' own values to each step of a scan that hides a change of the answer."""
    values = set(scan)
    for a, b in itertools.pairwise(scan):
        changes = [value for value in base.changes if a < value <= b]
        probes = [*changes, *(value for value in base.approaches if a < value < b)]
        if len(changes) > 1 or any(word(value) not in (word(a), word(b)) for value in probes):
            values.update(value for value in base.values if a < value < b)
    return sorted(values)


def _threshold(ask: Callable[..., FamilyVerdict], scan: list[float], base: BaseScan) -> list[Piece]:
    def word(value: float, coarse: bool = False) -> str:
        verdict = ask(value, coarse)
        return verdict.verdict or verdict.status

    scan = _refined(scan, base, word)
    words = {value: word(value) for value in scan}
    pending = [(a, b, (b - a) * _LIMITS.of_step) for a, b in itertools.pairwise(scan)]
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
        uncut = "several_pieces" if len(ends) > 2 else "ok"
        status = _CUT_OFF.get((low == scan[0], high == scan[-1]), uncut)
        error = max(low_error, high_error, LEAST_TOLERANCE * (high - low) / 2)
        # Beside an end, what is unknown is within the error of a search by samples.
        depths = sorted(((min(at - low, high - at), at) for at in values), reverse=True)
        unknown = (d for d, at in depths if d >= 0 and ask(at, attained=True).verdict == "unknown")
        depth = next(unknown, 0.0)
        if depth > _LIMITS.narrow_gap * (high - low):
            status = "partly_unknown"
        else:
            error += depth
        pieces.append(Piece(low, high, error, status))
    return pieces


def _end_error(
    word: Callable[[float, bool], str], a: float, b: float, left: str, scan: list[float]
) -> float:
    """Widen a bracket until it also holds the change on the coarse projection."""

    def holds(widenings: int) -> bool:
        reach, starts_inside = (b - a) * 1.25**widenings, left == "sensitive"
        sides = (
            (max(a - reach, scan[0]), starts_inside),
            (min(b + reach, scan[-1]), not starts_inside),
        )
        return all((word(at, True) == "sensitive") == inside for at, inside in sides)

    widenings = 0
    for stride in (4, 1):
        while widenings < 36 and not holds(widenings + stride - 1):
            widenings += stride
    return (b - a) * (1 + 1.25**widenings)
