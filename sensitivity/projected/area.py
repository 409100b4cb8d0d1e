"""The stable share of one function's projection, as a ratio of areas.

The projection is cut across at steps along each stretch of the equilibrium curve. Each cut is a
range of slopes, in parts of one outcome; an area is the integral of such parts' lengths.
"""

import math
from typing import NamedTuple

import numpy as np

from function_spaces.projection.tables import Tables, slope_limits
from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.jit import inlined, kernel
from sensitivity.projected.curve import EquilibriumCurve, point_at
from sensitivity.projected.open_system import Setting, Workspace
from sensitivity.projected.section import Section
from sensitivity.projected.slopes import partition
from sensitivity.projected.stretches import place, step_count
from sensitivity.spectra.linearisation import OUTCOMES, SADDLE, STABLE, UNKNOWN, UNSTABLE

# The three rules: every cut, every other one, and every other one in the coarse projection.
_FULL, _HALVED, _COARSE = range(3)


class _AreaThresholds(NamedTuple):
    """How finely an area is integrated. Errors are those of the stable share."""

    #: Steps are quadrupled until halving them moves the share by a seventh of the error wanted.
    steps: tuple[int, ...] = (48, 192, 768)
    quadrature: float = 4e-4
    #: The two resolutions can agree by chance. What was then left, against closed forms and a
    #: fourfold resolution, stayed under this floor plus this multiple of the root of Δ.
    floor: float = 2e-4
    at_toss: float = 1e-3
    #: With more of the area unclassified, its error bound would say nothing.
    most_unknown: float = 0.05


_LIMITS = _AreaThresholds()


class AreaShare(NamedTuple):
    """A stable share and the bound on its error, both NaN if `status` gives a reason."""

    status: str
    p_stable: float = math.nan
    error: float = math.nan


class _Cuts(NamedTuple):
    """What `_cut` fills.

    Attributes
    ----------
    outline
        The rows of `section_outline`, as far as there is room.
    areas
        By coordinate (the argument or the value), rule and outcome; infinite if unbounded.
    changes
        How far each coordinate moves in all.
    counts
        Whether each stretch holds more than saddles, and so needs finer steps.
    z, lengths, last
        Room for a cut's equilibrium, and for its lengths by rule and outcome. `last` holds those
        of each rule's previous cut, and then its coordinates.
    """

    outline: FloatArray
    areas: FloatArray
    changes: FloatArray
    counts: BoolArray
    z: FloatArray
    lengths: FloatArray
    last: FloatArray


def area_share(section: Section) -> AreaShare:
    """Integrate against the argument, or the value if that stays put, by the trapezoid rule."""
    status = section.curve_status
    if status in ("degenerate", "not_converged"):
        return AreaShare(status)
    spans = section.stretches.spans
    for least in _LIMITS.steps:
        cuts = _cut_across(section, spans, [step_count(a, b, least) for a, b in spans.tolist()], 0)
        rules = cuts.areas[int(fixes_argument(section, *cuts.changes.tolist()))].tolist()
        wholes = [rule[STABLE] + rule[UNSTABLE] for rule in rules]
        if not math.isfinite(wholes[_FULL]):
            return AreaShare("unbounded" if wholes[_FULL] > 0 else "undefined")
        if rules[_FULL][UNKNOWN] > _LIMITS.most_unknown * wholes[_FULL]:
            return AreaShare("not_converged")
        if wholes[_FULL] == 0:
            return AreaShare("no_equilibrium" if status == "ok" else status)
        full, halved, coarse = (
            rule[STABLE] / whole if whole else math.nan
            for rule, whole in zip(rules, wholes, strict=True)
        )
        if abs(full - halved) <= _LIMITS.quadrature:
            break
        spans = spans[cuts.counts]
    floor = _LIMITS.floor + _LIMITS.at_toss * math.sqrt(max(4 * full * (1 - full), 0.0))
    error = abs(full - halved) + abs(halved - coarse) + floor
    # Slopes whose modes could not be counted might have either outcome.
    error += rules[_FULL][UNKNOWN] / wholes[_FULL]
    return AreaShare(status, full, error if error < 1 else 1.0)


def fixes_argument(section: Section, argument_change: float, value_change: float) -> bool:
    """Return whether the argument stays put along the curve, up to rounding."""
    family = section.families[0]
    length = family.domain[1] - family.domain[0]
    return argument_change / length < 1e-9 * value_change / family.value_scale + 1e-14


def section_outline(section: Section, steps: int) -> FloatArray:
    """Return rows of (stretch, step, argument, value, least slope, greatest slope, outcome)."""
    spans = section.stretches.spans
    most = len(spans) * (steps + 1) * len(section.workspace.parts.outcomes)
    return _cut_across(section, spans, [steps] * len(spans), most).outline


def _cut_across(section: Section, spans: FloatArray, steps: list[int], rows: int) -> _Cuts:
    projection, kinds = section.projections[0], len(OUTCOMES)
    sums = np.zeros((2, 3, kinds)), np.zeros(2), np.zeros(len(spans), bool)
    room = np.empty(len(section.setting.box)), np.empty((3, kinds)), np.empty((3, kinds + 2))
    cuts = _Cuts(np.empty((rows, 7)), *sums, *room)
    family = section.tables, projection.coarse.tables, projection.spikes
    stretches = section.curve, spans, np.array(steps, np.int64)
    count = _cut(section.setting, section.workspace, *family, *stretches, cuts)
    return cuts._replace(outline=cuts.outline[:count]) if rows else cuts


@inlined
def _add_trapezoids(cuts: _Cuts, step: int, s: float) -> None:
    """Add the areas since each rule's previous cut; they count again on the way back."""
    last, kinds = cuts.last, cuts.lengths.shape[1]
    for rule in range(1 if step % 2 else 3):
        for coordinate, x in enumerate((s, cuts.z[-1])):
            width = abs(x - last[rule, kinds + coordinate]) if step else 0.0
            last[rule, kinds + coordinate] = x
            cuts.changes[coordinate] += width * (rule == _FULL)
            for k in range(kinds if width != 0 else 0):
                cuts.areas[coordinate, rule, k] += (
                    width * (cuts.lengths[rule, k] + last[rule, k]) / 2
                )
        for k in range(kinds):
            last[rule, k] = cuts.lengths[rule, k]


@kernel
def _cut(
    setting: Setting,
    space: Workspace,
    tables: Tables,
    coarse: Tables,
    spikes: FloatArray,
    curve: EquilibriumCurve,
    spans: FloatArray,
    steps: IntArray,
    cuts: _Cuts,
) -> int:
    """Fill the cuts, and return the number of rows in their outline."""
    ends, outcomes, z, s = space.parts.ends, space.parts.outcomes, cuts.z, setting.arguments
    rows, steep = 0, tables.steep[0]
    for stretch in range(len(spans)):
        for step in range(steps[stretch] + 1):
            before = s[0]
            t = place(spans[stretch, 0], spans[stretch, 1], step / steps[stretch])
            point_at(setting, curve, t, z)
            # Slopes can be unbounded at single arguments, which lie between cuts.
            for k in range(len(spikes) if step else 0):
                if (s[0] - spikes[k, 0]) * (before - spikes[k, 0]) <= 0:
                    for part in range(
                        partition(setting, tables, z, spikes[k, 1], spikes[k, 2], space)
                    ):
                        if ends[part + 1] - ends[part] >= steep:
                            cuts.areas[0, _FULL, outcomes[part]] = np.inf
            fine = slope_limits(tables, 0, s, z[-1])
            rough = fine if step % 2 else slope_limits(coarse, 0, s, z[-1])
            # One partition serves both projections, since it is the costly part.
            count = partition(
                setting, tables, z, min(fine[0], rough[0]), max(fine[1], rough[1]), space
            )
            for rule in range(1 if step % 2 else 3):
                low, high = rough if rule == _COARSE else fine
                for k in range(cuts.lengths.shape[1]):
                    cuts.lengths[rule, k] = 0.0
                for k in range(count):
                    width = max(min(ends[k + 1], high) - max(ends[k], low), 0.0)
                    cuts.lengths[rule, outcomes[k]] += width if width < steep else np.inf
                    cuts.counts[stretch] |= outcomes[k] != SADDLE
            _add_trapezoids(cuts, step, s[0])
            for k in range(count if len(cuts.outline) else 0):
                low, high = (
                    min(max(ends[k], fine[0]), fine[1]),
                    min(max(ends[k + 1], fine[0]), fine[1]),
                )
                if high > low or (k == 0 and not fine[1] > fine[0]):
                    row = 1.0 * stretch, 1.0 * step, s[0], z[-1], low, high, 1.0 * outcomes[k]
                    for j in range(len(row)):
                        cuts.outline[rows, j] = row[j]
                    rows += 1
    return rows
