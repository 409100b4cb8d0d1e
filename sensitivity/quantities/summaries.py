"""Summaries of the orbit from the initial state, over its duration or a window of time."""

from collections.abc import Sequence

import numpy as np

from function_spaces.expressions.tree import TIME, ZERO, Expression, combine, number
from function_spaces.support.errors import InputError
from sensitivity.orbits.courses import domain_watch, left_domain
from sensitivity.orbits.simulate import Directions, Summary, simulate
from sensitivity.quantities.block import Block, Values
from sensitivity.quantities.quantity import OfOrbit

# What an expression counts as before its window opens: nothing, or less than any peak.
_FAR = 1e100
_BEFORE_WINDOW = {"peak": number(-_FAR), "peak_time": number(-_FAR), "trough": number(_FAR)}


def summary_values(leaves: Sequence[OfOrbit], block: Block) -> Values:
    """Return the summaries. Those that end at the same time share an orbit."""
    ends = [_end(leaf, block) for leaf in leaves]
    found = block.blank(len(leaves))
    for end in dict.fromkeys(ends):
        columns = [column for column, own in enumerate(ends) if own == end]
        part = _until(end, [leaves[column] for column in columns], block)
        found.fill((slice(None), columns), part)
    return found


def _end(leaf: OfOrbit, block: Block) -> Expression:
    duration = block.system.model.duration
    if len(leaf.times) == 2 or (leaf.times and duration is None):
        return leaf.times[-1]
    # A moment that is named may lie beyond the duration, unless a table of values could end first.
    if duration and leaf.times and leaf.times[0].value > duration.value > 0:
        return duration if block.system.model.description.known else leaf.times[0]
    if duration is None:
        raise InputError("model", "a summary of the orbit needs its length", "Add duration = …")
    return duration


def _summary(leaf: OfOrbit) -> Summary:
    if len(leaf.times) < 2:
        return Summary(leaf.kind, leaf.expression, *leaf.times)  # type: ignore[arg-type]
    is_open = combine(">=", TIME, leaf.times[0])
    if leaf.kind == "first_time":
        return Summary("first_time", combine("and", is_open, leaf.expression))
    within = combine("if", is_open, leaf.expression, _BEFORE_WINDOW.get(leaf.kind, ZERO))
    return Summary("integral" if leaf.kind == "mean" else leaf.kind, within)  # type: ignore[arg-type]


def _until(end: Expression, leaves: Sequence[OfOrbit], block: Block) -> Values:
    system, count, plain = block.system, len(leaves), block.without_slopes()
    ends = plain.constants([end]).values
    timeless = ~(np.isfinite(ends[:, 0]) & (ends[:, 0] >= 0))
    ends[timeless] = 0.0
    # An integral makes the steps short enough to follow the turns of what it sums.
    paced = [leaf for leaf in leaves if len(leaf.times) == 2 and leaf.kind in _BEFORE_WINDOW]
    own = [*map(_summary, leaves), *(Summary("integral", leaf.expression) for leaf in paced)]
    by, watched = Directions(splines=block.changes), [*own, *domain_watch(system)]
    paths = simulate(system, block.vectors, ends, None, (), watched, by, block.tolerance)
    found = block.blank(count)
    found.values[:], found.slopes[:] = paths.summaries[:, :count], paths.summary_slopes[:, :count]
    for column, leaf in enumerate(leaves):
        values = found.values[:, column]
        if leaf.kind == "first_time":
            # What has not happened within the duration is later than any time.
            values[np.isnan(values)] = np.inf
        if len(leaf.times) == 2:
            lengths = ends[:, 0] - plain.constants(leaf.times[:1]).values[:, 0].clip(0)
            lengths[lengths <= 0] = np.nan
            values[np.isnan(lengths)] = np.nan
            if leaf.kind == "mean":
                values /= lengths
                found.slopes[:, column] /= lengths[:, None]
    found.fail(np.isnan(found.values) | timeless[:, None], "undefined")
    found.fail(left_domain(system, paths.summaries[:, len(own) :]), "outside_domain")
    found.fail(paths.status != "ok", "not_converged")
    return found
