"""A model made ready for its audit at one set of parameters."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from function_spaces.expressions.tree import ONE, ZERO, Expression, number, symbol, unwrapped
from function_spaces.functions.domain import one_or_all
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from sensitivity.audit.freeing import EVERYWHERE, Core, Freed, core_of, is_call
from sensitivity.audit.local.branch import Branch, watched
from sensitivity.audit.local.central import equilibrium_of
from sensitivity.audit.surfaces import SurfaceFamily
from sensitivity.audit.term_family import TermFamily, zero_before_pole
from sensitivity.claims.alterable import as_points
from sensitivity.equilibria.rough import typical_sizes
from sensitivity.equilibria.stability import linear_at
from sensitivity.model.model import Model
from sensitivity.model.system import System
from sensitivity.model.terms.factors import VARIABLE
from sensitivity.orbits.simulate import simulate
from sensitivity.ranges.domains import length_at_zero
from sensitivity.ranges.walls import signed_states, state_limits
from sensitivity.regimes.behaviour import Behaviour
from sensitivity.regimes.classifier import classify
from sensitivity.spectra.linearisation import UNKNOWN, steady_matrix

# A signed argument that stays within this share of its terms' length of 0 has no size of its own.
_BESIDE_ZERO = 0.3
# A limit ends a thousandth short of a pole, and an orbit may overstep a total by its rounding.
_AT_LIMIT = 2e-3


class AuditedModel:
    """A model with a multiplier on each term, and its behaviour.

    `start` holds every state, and takes the place of the initial one.
    """

    def __init__(
        self,
        freed: Freed,
        model: Model,
        functions: Mapping[str, Function],
        parameters: Mapping[str, float],
        bend: float,
        start: Mapping[str, float] | None = None,
    ) -> None:
        self.freed, self.functions, self.parameters = freed, functions, parameters
        self.bend, self.start, self._ranges = bend, start, model.ranges
        #: The whole model, and below the `system` of its core.
        self.full = freed.bind(model, functions)
        self.p = self.full.vector(parameters)
        self.core = self._core(model)
        self.system = (
            self.full if self.core.model is model else freed.bind(self.core.model, functions)
        )
        self._core_p = self.system.vector(parameters)
        self._families: dict[object, Any] = {}
        self._lengths: dict[Expression, float] = {}

    def with_terms(self, freed: Freed) -> "AuditedModel":
        """Return the same model with multipliers on other terms."""
        model = freed.model.with_ranges(self._ranges)
        return AuditedModel(freed, model, self.functions, self.parameters, self.bend, self.start)

    def _core(self, model: Model) -> Core:
        if self.start is not None:
            return Core(model)
        whole = self.full.whole
        values = {**dict(zip(whole.states, whole.initial(self.p), strict=True)), **self.parameters}
        return core_of(model, frozenset(name for name, value in values.items() if value == 0))

    def start_in(self, system: System) -> FloatArray | None:
        """Return the given start in a system's states."""
        return self.start and np.array([self.start[name] for name in system.states])  # type: ignore[return-value]

    @cached_property
    def behaviour(self) -> Behaviour:
        """What the core does."""
        return classify(self.system, self._core_p, self.start_in(self.system))

    @cached_property
    def equilibrium(self) -> FloatArray | None:
        """The equilibrium that the core reaches or goes round, if one is found."""
        return equilibrium_of(self.system, self._core_p, self.behaviour)

    @cached_property
    def _seen(self) -> FloatArray:
        """Every state and then every call's argument, along the orbit and at its equilibrium."""
        found, p = self.behaviour, self._core_p
        shown = found.times <= (found.horizon if found.kind in ("grows", "undecided") else np.inf)
        rest = [] if self.equilibrium is None else [self.equilibrium]
        times = np.append(found.times[shown], [0.0] * len(rest))
        return self.system.evaluate(
            watched(self.system), np.vstack([found.path[shown], *rest]), p, times
        )

    @cached_property
    def branch(self) -> Branch | str:
        """The equilibria that the audited one leads to, or a status that says why there is none."""
        system = self.system
        if system.model.events or not system.model.autonomous:
            return "forced"
        if self.equilibrium is None:
            return "no_equilibrium"
        p, sizes = self._core_p, typical_sizes(np.nan_to_num(self._seen))
        positive = np.nan_to_num(self._seen).min(axis=0) >= -1e-6 * sizes
        for k, name in enumerate(system.model.all_states):
            if name in self._signed:
                positive[k], sizes[k] = False, max(sizes[k], self._length(symbol(name), sizes[k]))
        branch = Branch(system, p, self.equilibrium, sizes, positive)
        if not _is_isolated(system, p, self.equilibrium, sizes[branch.solved]):
            return "not_isolated"
        if branch.origin.outcome == UNKNOWN or branch.moved(branch.origin, {}) is None:
            return "not_converged"
        return branch

    def base(self, name: str) -> Function | None:
        """Return a term as a function of its arguments; None if it is not one of those alone."""
        term = self.freed.terms[name]
        if is_call(term):
            return self.functions[term.base.name].at(self.parameters)
        whole = self.full.whole
        names = [VARIABLE + "'" * k for k in range(len(term.arguments))]
        formula = term.at([*map(symbol, names)])
        values = dict(zip(whole.parameter_names, self.p.tolist(), strict=False))
        if term.kind == "surface":
            formula = unwrapped([formula], "delay")[0].substitute(self._usual_states)
        formula = whole.closed(whole.model.resolve([formula]))[0]
        if not formula.names <= {*names, *values} or any(n.kind == "call" for n in formula.walk()):
            return None
        domain = one_or_all([EVERYWHERE] * len(names))
        return Function(one_or_all(names), domain, formula).at(values)

    @property
    def _usual_states(self) -> dict[str, Expression]:
        """The levels at which a rate's further states are held, when its shape is read."""
        levels = zip(self.system.model.all_states, np.nanmedian(self._seen, axis=0), strict=False)
        return dict.fromkeys(self.core.dormant, ZERO) | {k: number(float(x)) for k, x in levels}

    def arguments(self, name: str) -> FloatArray:
        """Return the arguments that a term is seen to take; those of a surface are rows."""
        term = self.freed.terms[name]
        if term.kind == "scale":
            return np.ones(1)
        if name in self._columns:
            return as_points(self._seen[:, self._columns[name]], len(term.arguments))
        return as_points(self._arguments_outside_core[name], len(term.arguments))

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        """Where `_seen` has the arguments of each term of the core."""
        model, columns = self.system.model, defaultdict(list)
        for column, call in enumerate(model.calls, len(model.all_states)):
            columns[call.function].append(column)
        return columns

    @cached_property
    def _arguments_outside_core(self) -> dict[str, FloatArray]:
        """The arguments of the terms that act only on sinks, dormant states and quantities."""
        own = {k: at for k, at in self.freed.arguments.items() if k not in self._columns}
        observed = list(dict.fromkeys(argument for at in own.values() for argument in at))
        times = self.behaviour.times[self.behaviour.times <= self.behaviour.horizon]
        start = self.start_in(self.full)
        values = simulate(self.full, self.p, times, start, observed, tolerance=1e-6).values
        columns = dict(zip(observed, values.T, strict=True))
        return {k: np.column_stack([columns[argument] for argument in at]) for k, at in own.items()}

    def family(self, name: str) -> Any:
        """Return a term's `TermFamily` or `SurfaceFamily`; None if it is undefined where used."""
        term = self.freed.terms[name]
        # Thousands of linear terms and multipliers may share a few hundred families.
        key = (term.base, term.variables, *self.freed.arguments[name])
        if key not in self._families:
            self._families[key] = self._family(name)
        return self._families[key]

    def _family(self, name: str) -> TermFamily | SurfaceFamily | None:
        base, seen = self.base(name), self.arguments(name)
        if base is None or not np.isfinite(seen).any(axis=0).all():
            return None
        if seen.ndim == 1:
            return self._side(name, 0, base, seen)
        # Each variable's domain is that of a slice on which the others are far from 0.
        point = np.nanmax(seen, axis=0)
        sides = [self._side(name, k, base.along(k, point), own) for k, own in enumerate(seen.T)]
        if len(found := tuple(filter(None, sides))) < len(sides):
            return None
        return SurfaceFamily(
            replace(base, domain=tuple(one.domain for one in found)), found, self.bend
        )

    def _side(self, name: str, axis: int, base: Function, seen: FloatArray) -> TermFamily | None:
        """Return the family along one of a term's variables."""
        arguments = self.freed.terms[name].arguments
        argument, size = arguments[axis], float(np.nanmax(np.abs(seen)))
        signed = np.nanmin(seen) < -1e-6 * size or argument.name in self._signed
        length = self._length(argument, size) if signed else 0.0
        # A function that is called at several arguments must serve them all.
        ends = np.array([*map(self._limits_of, self.freed.arguments[name][axis :: len(arguments)])])
        return TermFamily.of(base, seen, length, self.bend, (ends[:, 0].min(), ends[:, 1].max()))

    def _limits_of(self, argument: Expression) -> tuple[float, float]:
        state = unwrapped([argument], "delay")[0].name
        return self._limits.get(state, EVERYWHERE)

    @cached_property
    def _limits(self) -> dict[str, tuple[float, float]]:
        """The two ends that each state of the core cannot pass."""
        states = self.system.model.all_states
        visited = self._seen[:, : len(states)]
        visited = visited[np.isfinite(visited).all(axis=1)]
        if not len(visited):
            return {}
        least, most, sizes = visited.min(axis=0), visited.max(axis=0), typical_sizes(visited)
        positive = (least >= -1e-6 * sizes) & ~np.isin(states, [*self._signed])
        walls = state_limits(self.system, self._core_p, visited, positive)
        found = {}
        for k, (state, (low, high)) in enumerate(zip(states, walls.tolist(), strict=True)):
            high = self._stop_near(state, most[k], high) if high < np.inf else high
            # What the orbit has passed is no limit, or else it lies just short of a pole.
            slack = _AT_LIMIT * sizes[k]
            found[state] = (
                min(low, least[k]) if least[k] >= low - slack else -np.inf,
                max(high, most[k]) if most[k] <= high + slack else np.inf,
            )
        return found

    def _stop_near(self, state: str, furthest: float, limit: float) -> float:
        """Return where a term stops a state just before a pole near its limit, or the limit."""
        zeros = [zero_before_pole(base, furthest, limit) for base in self._bases_in(symbol(state))]
        stop = min(zeros, default=np.inf)
        return stop if stop < limit + _AT_LIMIT * abs(limit) else limit

    def _bases_in(self, argument: Expression) -> list[Function]:
        """Return the terms that are functions of an argument."""
        terms = self.freed.terms.items()
        own = (self.base(k) for k, t in terms if t.arguments == (argument,) and t.base is not ONE)
        return [base for base in own if base is not None]

    def _length(self, argument: Expression, size: float) -> float:
        """Return the length over which the terms in an argument change, if that dwarfs its size.

        A voltage that is measured from rest stays so near 0 that its own size means nothing.
        """
        if argument not in self._lengths:
            lengths = map(length_at_zero, self._bases_in(argument))
            self._lengths[argument] = max(lengths, default=0.0)
        return self._lengths[argument] if size < _BESIDE_ZERO * self._lengths[argument] else 0.0

    @cached_property
    def _signed(self) -> set[str]:
        """The states that a change in the others would take past 0, and that are no densities."""
        system, rest = self.system, self.equilibrium
        if rest is None or system.kind == "map":
            return set()
        return signed_states(system, self._core_p, rest)


def _is_isolated(system: System, p: FloatArray, x: FloatArray, sizes: FloatArray) -> bool:
    """Return whether the steady equations are regular, in whatever units and at whatever speeds."""
    matrix = steady_matrix(linear_at(system, x, p))
    if not np.isfinite(matrix).all():
        return False
    matrix = matrix * np.where(x != 0, np.abs(x), sizes)
    for axis in (1, 0, 1):
        largest = np.abs(matrix).max(axis=axis, keepdims=True)
        if not largest.all():
            return False
        matrix = matrix / largest
    return bool(np.linalg.svd(matrix, compute_uv=False)[-1] > 1e-11)
