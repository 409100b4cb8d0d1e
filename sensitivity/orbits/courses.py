"""The time course of every column of a model, with its error."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from function_spaces.expressions.tree import symbol
from function_spaces.functions.domain import outside_domain
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.model.resolved import Call, ResolvedModel
from sensitivity.model.system import System
from sensitivity.orbits.plan import Summary

#: A course is computed at the first, and its error is the difference from one at the second.
TOLERANCES = (1e-12, 1e-10)
_GENERAL_TOLERANCES = (1e-11, 1e-9)


@dataclass(frozen=True)
class Course:
    """The model's `columns` over time, as far as the orbit goes.

    Attributes
    ----------
    errors
        At each time, the largest error of a state as a share of that state's greatest size.
    status
        "ok", "extinct", "negative", "unbounded", or "not_converged" with its `cause`.
    outside
        The functions whose argument has left the domain.
    extinctions
        The time at which each density reached 0, if one did.
    """

    times: FloatArray
    columns: Mapping[str, FloatArray]
    errors: FloatArray
    status: str
    cause: str = ""
    outside: tuple[str, ...] = ()
    extinctions: Mapping[str, float] = field(default_factory=dict)


def has_densities(model: ResolvedModel) -> bool:
    """Return whether a model is a smooth flow in a box, whose ranges tell what a density is."""
    plain = model.kind == "flow" and model.autonomous and not (model.events or model.has_switches)
    return plain and not model.open_states


def time_course(
    system: System, p: FloatArray, start: Mapping[str, float], duration: float, points: int
) -> Course:
    """Follow a system from its initial state, with the values in `start` laid over that."""
    whole, state = system.whole, None
    if start:
        model = whole.model
        given = whole.constants([model.initial[k] for k in model.states if k not in start], p)
        rest = iter(given.tolist())
        state = np.array([start[k] if k in start else next(rest) for k in model.states])
    if has_densities(whole.model):
        return _of_densities(
            whole, p, whole.initial(p) if state is None else state, duration, points
        )
    times = np.linspace(0, duration, points)
    return _of_any(whole, p, state, np.unique(times.round()) if whole.kind == "map" else times)


def _of_densities(
    system: System, p: FloatArray, start: FloatArray, duration: float, points: int
) -> Course:
    """Integrate densities as logarithms, which keeps deep troughs and finds extinctions."""
    from sensitivity.orbits.orbits import orbit

    try:
        found, rough = (orbit(system, p, start, duration, points, one) for one in TOLERANCES)
    except SolveError as error:
        blank = np.full(1, np.nan)
        columns = dict.fromkeys(system.model.columns, blank)
        return Course(blank, columns, blank, "not_converged", str(error))
    errors = _errors(found.states, rough.states, found.status in ("negative", "unbounded"))
    outside: tuple[str, ...] = ()
    if system.model.calls:
        arguments = system.derivatives(found.states, p, 0, part="arguments")[0]
        outside = left_domains(system, system.model.calls, arguments)
    columns = system.table(found.states, p, found.times)
    return Course(found.times, columns, errors, found.status, "", outside, found.extinctions)


def _of_any(system: System, p: FloatArray, start: FloatArray | None, times: FloatArray) -> Course:
    from sensitivity.orbits.simulate import ENDINGS, simulate

    names, calls = list(system.model.columns), system.model.dynamic_calls
    observed = [*map(symbol, names), *(call.argument for call in calls)]
    found, rough = (
        simulate(system, p, times, start, observed, tolerance=one) for one in _GENERAL_TOLERANCES
    )
    count = len(times) if found.status == "ok" else max(int((times < found.end).sum()), 1)
    values, n = found.values[:count], system.size
    status = found.status if found.status in ("ok", "unbounded") else "not_converged"
    cause = f"The orbit stops at time {found.end:.6g}: {ENDINGS.get(found.status)}."
    return Course(
        times[:count],
        dict(zip(names, values.T, strict=False)),
        _errors(values[:, :n], rough.values[:count, :n], False),
        status,
        cause if status == "not_converged" else "",
        left_domains(system, calls, values[:, len(names) :]),
    )


def left_domains(system: System, calls: Sequence[Call], arguments: FloatArray) -> tuple[str, ...]:
    """Return the functions that some row of their calls' arguments takes out of the domain."""
    outside = outside_domain(arguments, *system.domains_of(calls).T).any(axis=0)
    return tuple(dict.fromkeys(call.function for call in itertools.compress(calls, outside)))


def domain_watch(system: System) -> list[Summary]:
    """Return the summaries that `left_domain` reads."""
    calls = system.whole.model.dynamic_calls
    return [Summary(kind, call.argument) for call in calls for kind in ("trough", "peak")]


def left_domain(system: System, watched: FloatArray) -> BoolArray:
    """Return which orbits have taken an argument out of its function's domain."""
    low, high = np.repeat(system.domains_of(system.whole.model.dynamic_calls), 2, axis=0).T
    return np.asarray((outside_domain(watched, low, high) & ~np.isnan(watched)).any(axis=1))


def _errors(states: FloatArray, rough: FloatArray, cut_short: bool) -> FloatArray:
    shared = min(len(states), len(rough)) - cut_short
    errors = np.full(len(states), np.nan)
    sizes = np.abs(states[: max(shared, 1)]).max(axis=0) + 1e-300
    errors[:shared] = (np.abs(states[:shared] - rough[:shared]) / sizes).max(axis=1, initial=0)
    return errors
