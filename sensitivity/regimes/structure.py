"""What the form of a model's equations says about its long run, before any orbit is followed."""

import math
import weakref
from collections.abc import Collection, Sequence

import numpy as np

from function_spaces.expressions.calculus import derivative, lowered
from function_spaces.expressions.operations import COMPARISONS, TABLE
from function_spaces.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expression,
    names_in,
    replace_nodes,
    subtract,
    symbol,
    walk,
)
from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.model.known import last_time
from sensitivity.model.per_capita import per_capita
from sensitivity.model.switches import depending
from sensitivity.model.system import System
from sensitivity.native.call import evaluate
from sensitivity.orbits.landmarks import landmarks
from sensitivity.regimes.behaviour import THRESHOLDS

# The times at which switches are looked at: eight in each decade.
_TIMES = np.append(0.0, np.geomspace(1e-6, 1e15, 169))
_PERIODIC = ("floor", "sin", "cos", "tan")


class Structure:
    """The roles of a system's states, with no state eliminated, and how time enters.

    Attributes
    ----------
    kept
        Where the system's own states are among all.
    aside
        Which states do not decide the behaviour: running totals, counters and clocks.
    constant
        Which states change only at events, if at all.
    counts_events
        Whether an event depends on a counter, and so may stop after any number of repeats.
    per_capita, may_take_logarithm
        Which states are factors of their own equations, and which of those could underflow.
    in_total
        Which states belong to a conserved total.
    ends_autonomous
        Whether time enters only through switches and events that happen once.
    """

    def __init__(self, system: System) -> None:
        whole = system.whole
        model, names = whole.model, whole.states
        self.kept = np.array([names.index(name) for name in system.states], dtype=int)
        is_map = model.kind == "map"
        targets = {name for event in model.events for name in event.assignments}
        self.set_by_events = _among(names, targets)
        self.constant = np.array(
            [
                rate.plain is (symbol(name) if is_map else ZERO)
                for name, rate in zip(names, model.dynamics, strict=True)
            ]
        )
        moving = set(model.inputs)
        self._clocks = ~self.constant & ~self.set_by_events & (not is_map)
        self._clocks &= [moving.isdisjoint(rate.names) for rate in model.dynamics]
        unread = _unread(whole, through_events=True)
        counters = _unread(whole, through_events=False) & self.constant & ~unread
        self._clocks &= ~unread
        self.aside = unread | counters | self._clocks
        self.counts_events = bool((counters & self.set_by_events).any())
        self.per_capita = per_capita(whole.dynamics, names, np.zeros((len(names), 2)))
        #: In a map, only an exponential can reach 0 from a positive number by underflow at once.
        self.may_underflow = ~self.set_by_events & ~self.constant
        if is_map:
            self.may_underflow &= [
                any(node.kind == "exp" for node in rate.walk()) for rate in whole.dynamics
            ]
        self.may_take_logarithm = self.per_capita & self.may_underflow
        self._totals = [one for one in system.model.totals if len(one.weights) > 1]
        self.in_total = _among(names, {name for one in self._totals for name in one.weights})
        self._has_table = any(node.kind == TABLE for node in walk(model.dynamics))
        self._find_switches(whole)

    def _find_switches(self, whole: System) -> None:
        model, names = whole.model, whole.states
        clocks = {TIME.name, *np.array(names)[self._clocks].tolist()}
        varying = set(model.inputs) - clocks - set(np.array(names)[self.constant].tolist())
        roots = [*model.dynamics, *(event.when for event in model.events if event.when)]
        self._once: list[Expression] = []
        self._repeating: list[Expression] = []
        if not clocks.isdisjoint(names_in(roots)):
            roots = lowered(roots)
            marked = [*roots, *landmarks(roots, clocks, varying)[0]]
            of_time = depending(marked, clocks) - depending(marked, varying)
            for node in (node for node in walk(marked) if node in of_time):
                if node.kind == "floor":
                    self._repeating.append(node)
                elif node.kind in COMPARISONS and all(k.kind not in _PERIODIC for k in node.walk()):
                    self._once.append(node)
        rest = replace_nodes(roots, dict.fromkeys(self._once, ONE)) if self._once else roots
        recurring = any(event.every for event in model.events)
        self.ends_autonomous = clocks.isdisjoint(names_in(rest)) and not recurring

    def schedule(self, whole: System, p: FloatArray, start: FloatArray) -> tuple[float, float]:
        """Return when the last single switch or event is over, and how long others take to recur.

        An orbit that is at rest before the first, or for less than the second, has not settled.
        """
        events = whole.model.events
        last = whole.constants([event.at for event in events if event.at], p).max(initial=0)
        recurs = whole.constants([event.every for event in events if event.every], p).max(initial=0)
        if self._once or self._repeating:
            speeds = np.where(self._clocks, rates_at(whole, p, start, 0.0), 0.0)
            states = start + _TIMES[:, None] * speeds
            positions = whole.evaluate([*self._once, *self._repeating], states, p, _TIMES)
            for k, changes in enumerate((np.abs(np.diff(positions, axis=0)) > 0).T):
                times = _TIMES[1:][changes]
                if len(times) and k < len(self._once):
                    last = max(last, times[-1])
                elif len(times) > 2:
                    recurs = max(recurs, times[2] - times[0])
        return float(last), float(recurs)

    def end_of_table(self, whole: System, p: FloatArray) -> float:
        """Return the time at which a table of measurements that drives the model runs out, or ∞."""
        if not self._has_table:
            return math.inf
        return last_time(whole.model, dict(zip(whole.parameter_names, p.tolist(), strict=False)))

    def conserved(self, whole: System, p: FloatArray) -> FloatArray:
        """Return a row of weights for each conserved total."""
        place = {name: i for i, name in enumerate(whole.states)}
        numbers = [weight for total in self._totals for weight in total.weights.values()]
        cells = [(k, place[name]) for k, total in enumerate(self._totals) for name in total.weights]
        weights = np.zeros((len(self._totals), whole.size))
        if cells:
            weights[tuple(np.transpose(cells))] = whole.constants(numbers, p)
        return weights


_structures: weakref.WeakKeyDictionary[System, Structure] = weakref.WeakKeyDictionary()


def structure_of(system: System) -> Structure:
    """Return a system's structure, which is worked out once."""
    return _structures.get(system) or _structures.setdefault(system, Structure(system))


def rates_at(
    whole: System, p: FloatArray, states: FloatArray, times: FloatArray | float
) -> FloatArray:
    """Return the derivatives, or a map's next states, with earlier values set to present ones."""
    return whole.evaluate(whole.model.dynamics, states, p, times)


def fastest_rate(whole: System, p: FloatArray, states: FloatArray, times: FloatArray) -> float:
    """Return a bound on how fast a disturbance changes at some states, whatever the lags are."""
    model, n = whole.model, whole.size
    sources = [one.source for one in model.delayed]
    by = (*whole.states, *(one.name for one in model.delayed))
    code = whole.code(model.dynamics, 1, by, model.inputs)
    out = np.empty((len(states), code.size))
    inputs = np.ascontiguousarray(np.column_stack([states, times, states[:, sources]]))
    evaluate(code.address, inputs, p, out)
    slopes = np.abs(out[:, n:]).reshape(len(states), n, -1)
    summed = slopes[:, :, :n] + slopes[:, :, n:] @ np.eye(n)[sources]
    if not np.isfinite(summed).all():
        return math.inf
    return float(np.abs(np.linalg.eigvals(summed)).max())


def multiplies_at(
    whole: System, p: FloatArray, state: FloatArray, time: float, rare: BoolArray
) -> bool:
    """Say whether some rare states of a flow grow from their own numbers, at one point."""
    jacobian = whole.along_orbit(whole.model.rates, state, p, 1, time)[1][np.ix_(rare, rare)]
    if whole.model.delayed or not np.isfinite(jacobian).all():
        return True
    values = np.linalg.eigvals(jacobian)
    return bool(values.real.max() > THRESHOLDS.neutral * np.abs(values).max())


def _among(names: Sequence[str], chosen: Collection[str]) -> BoolArray:
    return np.array([name in chosen for name in names], dtype=bool)


def _unread(whole: System, through_events: bool) -> BoolArray:
    """Return which states are read by nothing, or only by other such states."""
    model = whole.model
    source = {name: name for name in whole.states}
    source |= {one.name: whole.states[one.source] for one in model.delayed}

    def read_by(name: str, value: Expression, adds: bool) -> set[str]:
        """Return the states in a rate, or in a new value that may only add to the old one."""
        used = set(value.names & source.keys())
        if adds and name in used and derivative(subtract(value, symbol(name)), name) is ZERO:
            used.remove(name)
        return {source[one] for one in used}

    reads = {
        name: read_by(name, rate, model.kind == "map")
        for name, rate in zip(whole.states, model.dynamics, strict=True)
    }
    in_triggers: set[str] = set()
    for event in model.events if through_events else ():
        in_triggers |= read_by("", event.when or ZERO, False)
        for name, value in event.assignments.items():
            reads[name] |= read_by(name, value, True)
    remaining = set(whole.states)
    while unread := remaining - in_triggers.union(*(reads[name] for name in remaining)):
        remaining -= unread
    return ~_among(whole.states, remaining)
