"""Whether exported SBML is valid, and whether what it states is the model that was meant."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from function_spaces.expressions.operations import OPERATIONS
from function_spaces.expressions.tree import (
    TIME,
    Expression,
    combine,
    divisor,
    fold,
    negate,
    symbol,
)
from function_spaces.functions.function import Spline
from function_spaces.support.errors import shorten
from sensitivity.formats.refusals import ExportError, library, listed
from sensitivity.model.description import Description
from sensitivity.model.resolved import ResolvedModel


@dataclass(frozen=True)
class _Comparison:
    """How two models are compared.

    Attributes
    ----------
    points, decades
        The start, and further states that lie within so many powers of ten of it.
    times
        The powers of ten between which the further points' times lie.
    tolerance
        Relative to the terms of a formula. libSBML writes 15 digits, and the rest is room for
        steep functions, which magnify that rounding.
    """

    points: int = 48
    decades: float = 2.0
    times: tuple[float, float] = (-2.0, 4.0)
    tolerance: float = 1e-9


_COMPARISON = _Comparison()


def require_valid(text: str) -> None:
    """Raise an ExportError for the first error that libSBML's consistency checks find."""
    libsbml = library("libsbml", "SBML")
    document = libsbml.readSBMLFromString(text)
    # In the versions that are written, these slow checks give only warnings.
    for category in ("UNITS_CONSISTENCY", "MODELING_PRACTICE"):
        document.setConsistencyChecks(getattr(libsbml, f"LIBSBML_CAT_{category}"), False)
    document.checkConsistency()
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            what = f"{error.getErrorId()}, {shorten(error.getShortMessage(), 200)}"
            raise ExportError(f"the SBML fails libSBML's check {what}")


def require_same(meant: Description, splines: Mapping[str, Spline], read: Description) -> None:
    """Raise an ExportError unless two models agree at their start and at scattered states."""
    ours, theirs = ResolvedModel(meant, reduce=False), ResolvedModel(read, reduce=False)
    if odd := set(ours.states) ^ set(theirs.states):
        raise ExportError(f"read back, the SBML differs in its states ({listed(sorted(odd))})")
    if _event_rules(ours) != _event_rules(theirs):
        raise ExportError("read back, the SBML differs in its events")
    points = _points(ours, splines)
    expected = _evaluated(ours, meant, splines, points)
    found = _evaluated(theirs, meant, {}, points)
    for what, (value, size) in expected.items():
        other = found[what].value
        with np.errstate(all="ignore"):
            close = np.abs(value - other) <= _COMPARISON.tolerance * size
        undefined = ~np.isfinite(value) & ~np.isfinite(other)
        if not np.all(close & np.isfinite(value) | undefined):
            raise ExportError(f"read back, the SBML differs in {what}")


class _Value(NamedTuple):
    """A formula's value, and the size that it would have if none of its terms cancelled."""

    value: Any
    size: Any


def _event_rules(model: ResolvedModel) -> list[tuple[object, ...]]:
    return [
        (set(event.assignments), event.at_start, event.persistent, event.values_from_trigger)
        for event in model.events
    ]


def _points(model: ResolvedModel, splines: Mapping[str, Spline]) -> dict[str, Any]:
    """Return each state and time: first at the start, and then scattered."""
    generator, count = np.random.default_rng(0), _COMPARISON.points
    start = _values(model, splines, {}, [model.initial[name] for name in model.states])
    sizes = [abs(one.value) for one in start if 0 < abs(one.value) < np.inf]
    usual = np.median(sizes) if sizes else 1.0
    spreads = np.linspace(0, _COMPARISON.decades, count + 1)[1:]
    points = {TIME.name: np.append(0, 10 ** generator.uniform(*_COMPARISON.times, count))}
    for name, (value, _) in zip(model.states, start, strict=True):
        factors = 10 ** (spreads * generator.uniform(-1, 1, count))
        points[name] = np.append(value, (value or usual) * factors)
    return points


def _evaluated(
    model: ResolvedModel,
    meant: Description,
    splines: Mapping[str, Spline],
    points: Mapping[str, Any],
) -> dict[str, _Value]:
    """Return all that `meant` names as a model computes it, by the words for it."""
    stated = {**model.description.parameters, **model.description.definitions}
    names = (*meant.parameters, *meant.definitions)
    if lacking := [name for name in names if name not in stated]:
        raise ExportError(f"read back, the SBML lacks {listed(lacking)}")
    values = model.resolve([symbol(name) for name in names])
    nodes = {f"the value of {name}": node for name, node in zip(names, values, strict=True)}
    for name, rate in zip(model.states, model.dynamics, strict=True):
        nodes[f"the start of {name}"] = model.initial[name]
        nodes[f"the rate of {name}"] = rate
        if meant.kind == "delay":
            earlier = {TIME.name: negate(TIME)}
            nodes[f"the history of {name}"] = model.history[name].substitute(earlier)
    for position, event in enumerate(model.events, 1):
        assert event.when is not None
        nodes[f"the trigger of event {position}"] = combine("not", event.when)
        nodes |= {f"what event {position} does to {n}": v for n, v in event.assignments.items()}
    inputs = dict(points)
    for one, (lag, _) in zip(
        model.delayed, _values(model, splines, {}, [one.lag for one in model.delayed]), strict=True
    ):
        # Any past will do that tells one lag from another.
        inputs[one.name] = points[model.states[one.source]] * (2 + lag / (1 + lag))
    return dict(zip(nodes, _values(model, splines, inputs, [*nodes.values()]), strict=True))


def _values(
    model: ResolvedModel,
    splines: Mapping[str, Spline],
    inputs: Mapping[str, Any],
    roots: list[Expression],
) -> list[_Value]:
    given = {**model.defaults, **inputs}

    def evaluated(node: Expression, parts: list[_Value]) -> _Value:
        if node.kind == "call":
            points = np.stack(np.broadcast_arrays(*[part.value for part in parts]), axis=-1)
            value = splines[node.name](points if parts[1:] else points[..., 0])
        elif not parts:
            value = np.asarray(
                node.value if node.kind == "number" else given.get(node.name, np.nan)
            )
        else:
            value = OPERATIONS[node.kind].value(*[part.value for part in parts])
        if node.kind in ("+", "*"):
            return _Value(value, OPERATIONS[node.kind].value(*[part.size for part in parts]))
        if node.kind == "if":
            return _Value(value, np.where(parts[0].value != 0, parts[1].size, parts[2].size))
        if divisor(node) is not None:
            return _Value(value, np.abs(value) * np.fmax(1, parts[0].size * np.abs(value)))
        return _Value(value, np.abs(value))

    with np.errstate(all="ignore"):
        return fold(roots, evaluated)
