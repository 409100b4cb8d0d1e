"""A system's expressions, arranged and compiled for the kernels that follow its orbits."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from function_spaces.expressions.calculus import gradients, lowered
from function_spaces.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expression,
    add,
    combine,
    divide,
    fold,
    multiply,
    negate,
    number,
    substitute,
    subtract,
    symbol,
    walk,
)
from sensitivity.model.description import Event
from sensitivity.model.per_capita import divided, per_capita
from sensitivity.model.switches import Switch, lock
from sensitivity.model.system import System
from sensitivity.orbits.landmarks import can_multiply, landmarks, states_used
from sensitivity.stepping import course
from sensitivity.stepping.accuracy import SIZE
from sensitivity.stepping.elimination import Pattern, pattern_of
from sensitivity.stepping.jumps import EVENT, SWITCH
from sensitivity.stepping.past import DELAY

_RECORDER = "a summary"
SummaryKind = Literal[
    "peak", "peak_time", "trough", "final", "mean", "integral", "at", "first_time"
]


class Summary(NamedTuple):
    """One number that sums up an expression over an orbit; only "at" has a `time`."""

    kind: SummaryKind
    expression: Expression
    time: Expression | None = None


class Request(NamedTuple):
    """All that decides which code is needed.

    Attributes
    ----------
    given
        Whether the caller gives the start, in place of the model's `initial`.
    parameters, states, functions
        What sensitivities are taken by.
    logarithms
        States that are followed as their logarithms, which stand for them in starts and results.
        Each must be a factor of its own equation, and be set by no event.
    """

    observed: tuple[Expression, ...] | None
    summaries: tuple[Summary, ...]
    given: bool
    parameters: tuple[str, ...]
    states: tuple[str, ...]
    functions: tuple[str, ...]
    logarithms: tuple[str, ...] = ()


class Plan:
    """The code and the constant tables for one request.

    No state is eliminated here, since one found by subtraction would lose its digits. An integral
    is a further state, and a value at some moment is a further state that an event sets.

    Attributes
    ----------
    kept
        Where the system's own states are among `states`.
    places
        For each summary: its row among the peaks, the observed expressions or the states.
    """

    def __init__(self, system: System, request: Request) -> None:
        whole = system.whole
        model = whole.model
        self.discrete = model.kind == "map"
        self._rates = dict(zip(whole.states, whole.dynamics, strict=True))
        self._events = [_rewritten(event, whole.closed) for event in model.events]
        if request.logarithms:
            self._take_logarithms(whole, request.logarithms)
        self._peaks: list[Expression] = []
        self.kept = np.array([whole.states.index(name) for name in system.states], dtype=int)
        wanted = request.observed
        self._observed = [symbol(name) for name in system.states]
        if wanted is not None:
            self._observed = whole.closed(model.resolve(wanted))
        self.shown = len(self._observed)
        self.places = [self._place(whole, summary) for summary in request.summaries]
        self.states = tuple(self._rates)
        self._moving = (*self.states, TIME.name, *(one.name for one in model.delayed))
        self.first_switch = len(self._moving)
        outputs = self._outputs()
        outputs[course.INITIAL] = _initial(system, request, self.states)
        outputs[course.LAGS] = [one.lag for one in model.delayed]
        self._compile(whole, outputs, request)
        self.delays = np.zeros(len(model.delayed), DELAY)
        self.delays["source"] = [one.source for one in model.delayed]
        sources = {name: i for i, name in enumerate(self.states)}
        sources |= {one.name: one.source for one in model.delayed}
        self.sizes = np.zeros(len(self.states), SIZE)
        self.sizes["multiplies"] = can_multiply(list(self._rates.values()), sources)
        self.sizes["logarithm"] = [name in request.logarithms for name in self.states]
        self.sizes["multiplies"] *= 1 - self.sizes["logarithm"]
        no_range = np.zeros((len(self.states), 2))
        self.sizes["per_capita"] = per_capita(list(self._rates.values()), self.states, no_range)
        #: Whether an orbit has turned out stiff, and the room that the past has needed.
        self.stiff, self.room = False, 256

    @cached_property
    def pattern(self) -> Pattern:
        """The pattern of the Jacobian's factors."""
        return pattern_of(states_used(list(self._rates.values()), self.states))

    def _take_logarithms(self, whole: System, names: Sequence[str]) -> None:
        """Rewrite the equations and events so that these states' names mean their logarithms."""
        for name in names:
            factor = divided(self._rates[name], name)
            self._rates[name] = _logarithm(factor) if self.discrete else factor
        earlier = [one.name for one in whole.model.delayed if whole.states[one.source] in names]
        powers = {name: combine("exp", symbol(name)) for name in (*names, *earlier)}
        rates = substitute(list(self._rates.values()), powers)
        self._rates = dict(zip(self._rates, rates, strict=True))
        for name in names if self.discrete else ():
            self._rates[name] = add(symbol(name), self._rates[name])
        self._events = [
            _rewritten(event, lambda roots: substitute(roots, powers)) for event in self._events
        ]

    def _place(self, whole: System, summary: Summary) -> int:
        parts = [summary.expression, summary.time or ZERO]
        value, time = whole.closed(whole.model.resolve(parts, "quantities"))
        if summary.kind == "final":
            self._observed.append(value)
            return len(self._observed) - 1
        if summary.kind in ("mean", "integral"):
            return self._add_state(value)
        if summary.kind in ("at", "first_time"):
            row = self._add_state(ZERO)
            self._add_state(ZERO)
            holder, done = list(self._rates)[-2:]
            due = combine(">=", TIME, time) if summary.kind == "at" else _truth(value)
            assignments = {holder: value if summary.kind == "at" else TIME, done: ONE}
            when = multiply(due, subtract(ONE, symbol(done)))
            self._events.append(Event(assignments, when, at_start=True, name=_RECORDER))
            return row
        peak = negate(value) if summary.kind == "trough" else value
        if peak not in self._peaks:
            self._peaks.append(peak)
            if not self.discrete and value.kind != "name":
                # Its integral makes the steps short enough to follow its turns.
                self._add_state(value)
        return self._peaks.index(peak)

    def _add_state(self, change: Expression) -> int:
        name = f"summary {len(self._rates)}"
        self._rates[name] = add(symbol(name), change) if self.discrete else change
        return len(self._rates) - 1

    def _outputs(self) -> dict[int, list[Expression]]:
        """Lock the switches, and return what each code writes."""
        rates, peaks = lowered(list(self._rates.values())), lowered(self._peaks)
        triggers = lowered([_trigger(event) for event in self._events])
        switches: list[Switch] = []
        humps: list[Expression] = []
        real = set(walk([*rates, *peaks, *triggers]))
        if not self.discrete:
            moving = set(self._moving) - {TIME.name}
            uses = states_used(rates, self._moving[: self.first_switch])
            clocks = [TIME.name] + [
                name
                for name, rate, mask in zip(self.states, rates, uses, strict=True)
                if not mask & ~(1 << len(self.states)) and rate is not ZERO
            ]
            humps, turns = landmarks([*rates, *peaks, *triggers], clocks, moving)
            locked, found = lock([*rates, *peaks, *triggers, *humps, *turns], self._moving)
            rates, peaks = locked[: len(rates)], locked[len(rates) : len(rates) + len(peaks)]
            switches = sorted(found, key=lambda one: not moving.isdisjoint(one.node.names))
            timed = [one.node for one in switches if moving.isdisjoint(one.node.names)]
        self._inputs = (*self._moving, *(one.name for one in switches))
        self.switches = np.zeros(len(switches), SWITCH)
        self.switches["landmark"] = [one.node not in real for one in switches]
        self.switches["hump"] = [one.node not in real and one.node in humps for one in switches]
        self.switches["whole"] = [one.kind == "floor" for one in switches]
        self.events = np.zeros(len(self._events), EVENT)
        self.events["last"] = np.cumsum([len(event.assignments) for event in self._events])
        self.events["first"][1:] = self.events["last"][:-1]
        self.events["persistent"] = [event.persistent for event in self._events]
        self.events["values_from_trigger"] = [one.values_from_trigger for one in self._events]
        assigned = [pair for event in self._events for pair in event.assignments.items()]
        self.targets = np.array([self.states.index(name) for name, _ in assigned], dtype=np.int64)
        self.peaks = len(peaks)
        pairs = zip(self._events, triggers, strict=True)
        return {
            course.RATES: rates,
            course.OBSERVED: self._observed,
            course.PEAKS: peaks,
            course.TIMED: timed if switches else [],
            course.SWITCHES: [
                *(one.node for one in switches),
                *(one.level for one in switches),
                *triggers,
                *(_before_start(event, trigger) for event, trigger in pairs),
            ],
            course.ASSIGNED: [value for _, value in assigned],
        }

    def _compile(
        self, whole: System, outputs: Mapping[int, list[Expression]], request: Request
    ) -> None:
        every = [node for roots in outputs.values() for node in roots]
        calls = []
        if request.functions:
            calls = [
                n for n in walk(lowered(every)) if n.kind == "call" and n.name in request.functions
            ]
        nudges = {node: symbol(f"call {k}") for k, node in enumerate(calls)}
        variables = [*self._moving, *(nudge.name for nudge in nudges.values()), *request.parameters]
        self.called = [node.name for node in calls]
        self.arities = [len(node.arguments) for node in calls]
        self.slots = [len(whole.parameter_names) + whole.splines.index(n) for n in self.called]
        self.varied = [whole.parameter_names.index(name) for name in request.parameters]
        self.codes = np.zeros(len(outputs), course.CODE)
        self.inputs, self.seeds = len(self._inputs), len(variables)
        self.longest = max(map(len, outputs.values()))
        plain = [symbol(name) for name in self.states[: len(self._observed)]]
        entries: list[tuple[int, int]] = []
        for which, roots in outputs.items():
            code = self.codes[which]
            code["rows"] = len(roots)
            if (not roots and which > course.INITIAL) or (
                which == course.OBSERVED and roots == plain
            ):
                continue
            code["address"] = whole.program(roots, self._inputs).address()
            if (
                request.parameters or request.states or request.functions
            ) and which != course.TIMED:
                slopes = _slopes(roots, nudges, variables)
                written = [*(one for node in calls for one in node.arguments), *slopes.values()]
                settled = tuple((nudge, ZERO) for nudge in nudges.values())
                code["tangent"] = whole.program(written, self._inputs, settled=settled).address()
                code["first"], code["last"] = len(entries), len(entries) + len(slopes)
                entries += slopes
                self.longest = max(self.longest, len(written))
        self.entries = np.array(entries, dtype=np.int64).reshape(-1, 2)


def _slopes(
    roots: Sequence[Expression], nudges: Mapping[Expression, Expression], variables: Sequence[str]
) -> dict[tuple[int, int], Expression]:
    """Return the derivatives that are not 0; that by a nudge is the one by its call's value."""

    def nudged(node: Expression, parts: list[Expression]) -> Expression:
        return add(node.holding(parts), nudges.get(node, ZERO))

    return {
        (row, column): slope
        for row, found in enumerate(gradients(fold(lowered(roots), nudged), variables))
        for column, slope in found.items()
        if slope is not ZERO
    }


def _logarithm(node: Expression) -> Expression:
    """Return the logarithm of a product, without forming exponentials that could underflow."""
    factors = node.arguments if node.kind == "*" else (node,)
    exponents = [one.arguments[0] for one in factors if one.kind == "exp"]
    others = [one for one in factors if one.kind != "exp"]
    return add(*exponents, combine("log", multiply(*others)) if others else ZERO)


def _rewritten(event: Event, rewrite: Callable[[list[Expression]], list[Expression]]) -> Event:
    when, *values = rewrite([event.when or ZERO, *event.assignments.values()])
    assignments = dict(zip(event.assignments, values, strict=True))
    return Event(**{**vars(event), "assignments": assignments, "when": event.when and when})


def _truth(node: Expression) -> Expression:
    is_truth = node.kind in ("<", "<=", ">", ">=", "==", "!=", "and", "or", "xor", "not")
    return node if is_truth else combine("!=", node, ZERO)


def _trigger(event: Event) -> Expression:
    """Return a number that rises each time that the event is due."""
    if event.when is not None:
        return event.when if event.name == _RECORDER else _truth(event.when)
    # A hair early, so that a time in a table and an event's k·every agree despite rounding.
    time = multiply(number(1 + 4e-15), TIME)
    if event.every is None:
        assert event.at is not None
        return combine(">=", time, event.at)
    turns = combine("floor", divide(subtract(time, event.at or event.every), event.every))
    return combine("if", combine("<", turns, ZERO), ZERO, add(turns, ONE))


def _before_start(event: Event, trigger: Expression) -> Expression:
    if event.when is not None:
        return ZERO if event.at_start else trigger
    first = event.at or event.every
    assert first is not None
    passed = ONE if event.every is None else combine("ceil", divide(negate(first), event.every))
    return combine("if", combine("<", first, ZERO), passed, ZERO)


def _initial(system: System, request: Request, states: Sequence[str]) -> list[Expression]:
    """Return each state's start or history, in which a state's name stands for what is given."""
    model, whole = system.model, system.whole
    found = {name: symbol(name) for name in system.states}
    if not request.given:
        model.require_initial()
        own = whole.model.history if model.delayed else whole.model.initial
        found = {name: own[name] for name in whole.states}
        for name in request.logarithms:
            found[name] = combine("log", found[name])
        for name in request.states:
            found[name] = add(found[name], symbol(name))
    if request.given or request.states:
        kept = {name: found[name] for name in system.states}
        others = substitute(list(model.eliminated.values()), kept)
        found |= zip(model.eliminated, others, strict=True)
    return whole.closed([found.get(name, ZERO) for name in states])
