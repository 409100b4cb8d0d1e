"""Orbits of flows, maps and delay equations: their values, summaries and sensitivities."""

import itertools
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.expressions.tree import Expression
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.system import System
from sensitivity.native.threads import thread_count, threaded_map
from sensitivity.orbits.plan import Plan, Request, Summary
from sensitivity.stepping.accuracy import GROUP
from sensitivity.stepping.course import (
    CLOCK,
    CURVE,
    NEEDS_STIFF,
    OBSERVED,
    OK,
    TERMS,
    TOO_LONG,
    Integration,
    with_push,
)
from sensitivity.stepping.driver import Batch, follow_all
from sensitivity.stepping.implicit import new_stiff
from sensitivity.stepping.jumps import Jumps
from sensitivity.stepping.past import KINK, PIECE, TALLY, Past
from sensitivity.stepping.peaks import SAMPLES, VALUE, WHEN
from sensitivity.stepping.trace import new_trace

__all__ = ["ENDINGS", "Directions", "Paths", "Summary", "simulate"]

MAX_STEPS = 5_000_000
#: Why an orbit ended early, by its status.
ENDINGS = {
    "unbounded": "it grows without bound",
    "undefined": "the equations have no value there",
    "too_long": "it needs too many steps",
    "chatters": "a switch or an event is thrown without end",
}
_STATUSES = np.array(["ok", *ENDINGS])
# The most numbers that the past of one orbit may take.
_LARGEST_PAST = 100_000_000
_plans: weakref.WeakKeyDictionary[ResolvedModel, dict[object, Plan]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Directions:
    """What sensitivities are taken by, in this order.

    Attributes
    ----------
    parameters
        Free parameters. They act through the model's `initial` too, unless a start is given.
    states
        Initial states, with the conserved totals held; in a delay equation, the whole history.
    splines
        For a function, changes of its spline on that spline's own breaks: its
        coefficients, with a further first axis for the changes.
    mixing
        If given, the first directions are its columns, each a move of all the `parameters`.
        They share their units, so one without effect is not held to the digits of its noise.
    starts
        How the start that is given moves in each direction, with a row for each state.
    """

    parameters: Sequence[str] = ()
    states: Sequence[str] = ()
    splines: Mapping[str, FloatArray] = field(default_factory=dict)
    mixing: FloatArray | None = None
    starts: FloatArray | None = None

    @property
    def moves(self) -> FloatArray:
        """The change of each of `parameters` in each of the first directions."""
        return np.eye(len(self.parameters)) if self.mixing is None else self.mixing

    @property
    def sizes(self) -> list[int]:
        """The sizes of the groups of directions that share their units."""
        first = [1] * len(self.parameters) if self.mixing is None else [self.mixing.shape[1]]
        single = first + [1] * len(self.states)
        return single + [len(basis) for basis in self.splines.values()]


@dataclass(frozen=True, eq=False)
class Paths:
    """One orbit, or many along a first axis that every attribute then has.

    Attributes
    ----------
    values, slopes
        By time and observed expression, and then by direction. They are NaN after an early end.
        At the time of an event they are those after it.
    summaries, summary_slopes
        NaN if the orbit ended early, or if the moment that a summary asks for never came.
    status
        "ok", or a key of `ENDINGS`.
    end, last
        The time that was reached, and the system's states there.
    """

    values: FloatArray
    slopes: FloatArray
    summaries: FloatArray
    summary_slopes: FloatArray
    status: Any
    end: Any
    last: FloatArray


_NONE = Directions()
_NO_TRACE = new_trace(0, 0)


def simulate(
    system: System,
    p: FloatArray,
    times: ArrayLike,
    start: ArrayLike | None = None,
    observed: Sequence[Expression] | None = None,
    summaries: Sequence[Summary] = (),
    by: Directions | None = None,
    tolerance: float = 1e-8,
    origin: ArrayLike = 0.0,
    max_steps: int = MAX_STEPS,
) -> Paths:
    """Follow a system through time. A failed orbit has a status, and raises nothing.

    Parameters
    ----------
    p, times, start, origin
        The vector of `System.vector`; the rising times at which values are wanted; the states at
        the time `origin`, or else the model's `initial`. Each may have a row for every orbit,
        and rows of times may then end in NaN. A map keeps its value between whole times.
    observed
        Expressions in the model's own names and time; by default the system's states.
    summaries
        What to sum up from `origin` to the last time. A map's integral is the sum over every
        generation but the last.
    by
        The directions of the sensitivities, if any are wanted.
    tolerance, max_steps
        The relative error allowed in one step, and the most steps in one orbit.
    """
    by = by or _NONE
    request = Request(
        None if observed is None else tuple(observed),
        tuple(summaries),
        start is not None,
        tuple(by.parameters),
        tuple(by.states),
        tuple(by.splines),
    )
    plan = plan_for(system, request)
    rows = (p, times, () if start is None else start)
    many = max(np.ndim(origin) + 1, *map(np.ndim, rows)) > 1
    batch = new_batch(system, plan, by, p, times, start, origin, max_steps)
    count = len(batch.ends)
    cuts = np.linspace(0, count, 4 * thread_count() + 1).astype(int) if count > 63 else (0, count)
    spans = list(itertools.pairwise(cuts))
    if len(spans) == 1 or thread_count() == 1:
        _follow(plan, by, batch, tolerance, 0, count)
    else:
        threaded_map(lambda span: _follow(plan, by, batch, tolerance, *span), spans)
    sums = _summaries(plan, request.summaries, batch)
    parts = (
        batch.values[:, :, : plan.shown, 0],
        batch.values[:, :, : plan.shown, 1:],
        sums[:, :, 0],
        sums[:, :, 1:],
        _STATUSES[batch.statuses],
        batch.ends,
        batch.lasts[:, plan.kept],
    )
    if many:
        return Paths(*parts)
    values, slopes, totals, changes, status, end, last = (part[0] for part in parts)
    return Paths(values, slopes, totals, changes, str(status), float(end), last)


def plan_for(system: System, request: Request) -> Plan:
    """Return the code for a request, compiled once for all systems that differ only in p."""
    formulas = [(k, one.variable, one.formula, one.weight) for k, one in system.functions.items()]
    plans, key = _plans.setdefault(system.model, {}), (request, system.splines, *formulas)
    return plans.get(key) or plans.setdefault(key, Plan(system, request))


def new_batch(
    system: System,
    plan: Plan,
    by: Directions,
    p: FloatArray,
    times: ArrayLike,
    start: ArrayLike | None,
    origin: ArrayLike,
    max_steps: int,
) -> Batch:
    """Return the orbits that `simulate` is asked for, with room for what they give."""
    n, m = len(plan.states), sum(by.sizes)
    p = np.require(np.atleast_2d(p), float, ["C", "W"])
    times = np.array(times, float, order="C", ndmin=2)
    starts = np.zeros((1, n))
    if start is not None:
        given = np.array(start, float, ndmin=2)
        if given.shape[1:] != (system.size,):
            raise InputError("start", f"its shape is {given.shape}", f"Give {system.size} numbers")
        starts = np.zeros((len(given), n))
        starts[:, plan.kept] = given
    (count,) = np.broadcast_shapes((len(p),), (len(times),), (len(starts),), np.shape(origin))
    origins = np.full(count, origin, float)
    if (times[:, 1:] < times[:, :-1]).any() or (times[:, :1] < origins[:, None]).any():
        raise InputError("times", "they do not rise from the start", "Sort them")
    start_slopes = np.zeros((n, m))
    if by.starts is not None:
        start_slopes[plan.kept] = by.starts
    for j, name in enumerate(by.states, by.moves.shape[1]):
        start_slopes[plan.states.index(name), j] = 1.0
    return Batch(
        p,
        starts,
        start_slopes,
        origins,
        times,
        np.full((count, times.shape[1], plan.codes["rows"][OBSERVED], 1 + m), np.nan),
        np.empty((count, n * (1 + m))),
        np.zeros((count, plan.peaks, 2, 1 + m)),
        np.empty(count),
        np.empty(count, np.int64),
        np.empty((0, 0)),
        np.empty(0),
        int(max_steps),
        _NO_TRACE,
        False,
    )


def _follow(
    plan: Plan, by: Directions, batch: Batch, tolerance: float, first: int, last: int
) -> None:
    """Follow some orbits in working memory of their own, which grows as they need."""
    course = new_course(plan, by, batch.p.shape[1], tolerance)
    m = course.seeds.shape[1]
    batch, jumps = with_workspace(plan, batch), new_jumps(plan, m)
    while first < last:
        past = new_past(plan, m)
        stiff = new_stiff(plan.pattern if plan.stiff else None, course, past)
        first = follow_all(course, stiff, jumps, past, batch, int(first), int(last))
        if first == last:
            return
        if batch.statuses[first] == NEEDS_STIFF:
            plan.stiff = True
        elif not enlarge_past(plan, past):
            batch.statuses[first], first = TOO_LONG, first + 1
            continue
        batch.values[first] = np.nan


def enlarge_past(plan: Plan, past: Past | None) -> bool:
    """Give later orbits more room than this past had, and say whether the limit allowed it."""
    if past is None or 4 * past.curves.size >= _LARGEST_PAST:
        return False
    plan.room = 4 * len(past.pieces)
    return True


def with_workspace(plan: Plan, batch: Batch) -> Batch:
    """Return a batch with working memory of its own."""
    samples = np.empty((SAMPLES, max(plan.peaks, len(plan.switches))))
    return batch._replace(samples=samples, shift=np.zeros(batch.start_slopes.shape[1]))


def new_jumps(plan: Plan, m: int) -> Jumps | None:
    """Return the switches and events of one orbit with m sensitivities, if it has any."""
    if not (len(plan.switches) or len(plan.events)):
        return None
    held = np.zeros((len(plan.targets), 1 + m))
    return Jumps(plan.switches.copy(), plan.events.copy(), plan.targets, held)


def new_course(plan: Plan, by: Directions, length: int, tolerance: float) -> Integration:
    """Return the working memory of one orbit, whose p has this length."""
    sizes = by.sizes
    n, m, k = len(plan.states), sum(sizes), by.moves.shape[1]
    clock = np.zeros(1, CLOCK)
    settings = clock[0]
    settings["states"], settings["directions"], settings["tolerance"] = n, m, tolerance
    settings["first_switch"], settings["discrete"] = plan.first_switch, plan.discrete
    groups, seeds = np.zeros(m, GROUP), np.zeros((plan.seeds, m))
    basis, rows = np.zeros((sum(one[0].size for one in by.splines.values() if len(one)), m)), {}
    spans, groups["parameter"] = np.full((plan.seeds, 2), [0, m]), -1
    if m:
        groups["leader"] = np.repeat(np.cumsum(sizes) - sizes, sizes)
        seeds[plan.seeds - len(by.parameters) :, :k] = by.moves
        if k:
            groups["parameter"][:k] = plan.varied if by.mixing is None else -1
            # A parameter moves in few directions, and mostly in one.
            first, after = (by.moves != 0).argmax(axis=1), (by.moves[:, ::-1] != 0).argmax(axis=1)
            spans[-len(first) :] = np.column_stack([first, k - after - first])
        row, column = 0, k + len(by.states)
        for name, changes in by.splines.items():
            block = changes.reshape(len(changes), -1).T
            basis[row : row + len(block), column : column + len(changes)] = block
            rows[name], row, column = row, row + len(block), column + len(changes)
    places = zip(plan.slots, plan.called, plan.arities, strict=True)
    calls = [(slot, rows[name], count) for slot, name, count in places for _ in range(count)]
    course = Integration(
        clock,
        plan.codes,
        np.empty(length),
        np.zeros(plan.inputs),
        # The end of `out` is room to put `x` by.
        np.empty(plan.longest + plan.inputs),
        np.zeros((CURVE + TERMS, n * (1 + m))),
        np.zeros((TERMS, 2)),
        plan.sizes.copy(),
        groups,
        np.hstack([plan.entries, spans[plan.entries[:, 1]]]),
        np.array(calls, np.int64).reshape(-1, 3),
        basis,
        seeds,
        np.empty((plan.codes["rows"].max(), m)),
    )
    return with_push(course)


def new_past(plan: Plan, m: int) -> Past | None:
    """Return room for the past of one orbit with m sensitivities, if it looks back."""
    if not len(plan.delays):
        return None
    n, room = len(plan.states), plan.room
    return Past(
        np.zeros(1, TALLY),
        plan.delays.copy(),
        np.zeros(room, PIECE),
        np.zeros(room // 4, KINK),
        np.empty((room, 1 if plan.discrete else TERMS, n * (1 + m))),
        np.empty((room, TERMS, 2)),
        np.empty((n, 1 + m)),
        np.zeros((len(plan.delays), m)),
        np.zeros((room // 4, m)),
    )


def _summaries(plan: Plan, summaries: Sequence[Summary], batch: Batch) -> FloatArray:
    """Return each summary's value and then its sensitivities, by orbit."""
    count, n, m = len(batch.ends), len(plan.states), batch.start_slopes.shape[1]
    found = np.empty((count, len(summaries), 1 + m))
    for k, ((kind, *_), row) in enumerate(zip(summaries, plan.places, strict=True)):
        if kind in ("peak", "trough", "peak_time"):
            top = batch.tops[:, row]
            found[:, k] = top[:, WHEN if kind == "peak_time" else VALUE]
            found[np.isnan(top[:, VALUE, 0]), k] = np.nan
            found[:, k] *= -1 if kind == "trough" else 1
        elif kind == "final":
            ends = np.isfinite(batch.times).sum(axis=1) - 1
            found[:, k] = batch.values[np.arange(count), ends, row]
        else:
            found[:, k, 0] = batch.lasts[:, row]
            found[:, k, 1:] = batch.lasts[:, n + row * m : n + (row + 1) * m]
            if kind == "mean":
                found[:, k] /= (batch.ends - batch.origins)[:, None]
            elif kind != "integral":
                found[batch.lasts[:, row + 1] == 0, k] = np.nan
    if summaries:
        found[batch.statuses != OK] = np.nan
    return found
