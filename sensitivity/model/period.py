"""The period of a model's forcing, checked against its equations and events."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from function_spaces.expressions.calculus import derivative
from function_spaces.expressions.tree import (
    TIME,
    Expression,
    evaluate_all,
    fold,
    names_in,
    unwrapped,
)
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, shorten
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.switches import depending
from sensitivity.model.system import System

_PLACE = "model.period"
# Only through these can something that grows with time come to repeat.
_WRAPPING = frozenset({"sin", "cos", "tan", "mod", "rem", "floor", "ceil", "trunc", "^"})
_SAMPLES = 400
# Of a term's range, for each period that has passed: a period typed to seven digits serves.
_TOLERANCE = 2e-6


def period_at(system: System, p: FloatArray) -> float:
    """Return the period of the forcing at p, as `checked_period` does."""
    return checked_period(system.model, dict(zip(system.parameter_names, p.tolist(), strict=False)))


def checked_period(model: ResolvedModel, parameters: Mapping[str, float] | None = None) -> float:
    """Return the declared period, or raise an InputError if the model does not repeat with it."""
    if model.period is None:
        raise InputError(_PLACE, "the forcing has no period", "Add one, as in period = 1")
    period = float(model.constants([model.period], parameters)[0])
    discrete = model.kind == "map"
    if not 0 < period < math.inf or (discrete and not period.is_integer()):
        remedy = "Give a whole number of generations" if discrete else "Give a positive time"
        raise InputError(_PLACE, f"it comes to {period:g}", remedy)
    roots = list(model.dynamics)
    for position, event in enumerate(model.events, 1):
        roots += event.assignments.values()
        if event.when is not None:
            roots.append(event.when)
        else:
            clocks = [event.at or event.every, event.every]
            times = model.constants([clock for clock in clocks if clock], parameters)
            _check_clock(f"event {position}", period, *times.tolist())
    if TIME.name not in names_in(roots) and all(event.when for event in model.events):
        cause = "nothing forces the model: neither t nor an event at set times appears in it"
        raise InputError(_PLACE, cause, "Remove period; [cycles] finds the period of a free cycle")
    values = {**model.defaults, **(parameters or {})}
    if culprit := _Repetition(model, values, period).culprit(roots):
        own = _own_period(culprit, model, parameters)
        raise InputError(
            _PLACE,
            f"{shorten(str(culprit))} does not repeat after {period:.10g}"
            + (f", but after {own:.10g}" if 0 < own < math.inf else ""),
            "Give a time after which all the forcing repeats, as a number or a formula such as "
            '"2*pi/w", or remove period and use [orbits]',
        )
    return period


def _check_clock(event: str, period: float, first: float, every: float | None = None) -> None:
    if every is None:
        cause = f"{event} happens only once, so the forcing does not repeat"
        raise InputError(_PLACE, cause, f"Add every = {period:g} to it, or remove period")
    count = period / every if every > 0 else 0.0
    if not (0.5 < count < math.inf and abs(count - round(count)) < 1e-9 * count):
        cause = f"{event} comes every {every:g}, which does not divide {period:g}"
        raise InputError(_PLACE, cause, "Give a whole multiple of it")
    if first > every * (1 + 1e-12):
        cause = f"{event} begins only at {first:g}, so the first period is unlike the later ones"
        raise InputError(_PLACE, cause, f"Write at = {first % every:g}, or remove period")


class _Fault(NamedTuple):
    """The part of a node that does not repeat.

    What holds it still may if it is `wrapped`, as sin(πt)² does, or `straight` in time, as
    t − floor(t) does.
    """

    node: Expression
    wrapped: bool = False
    straight: bool = False


class _Repetition:
    """Follows time through the expressions, since samples alone would miss a short pulse."""

    def __init__(self, model: ResolvedModel, values: Mapping[str, float], period: float) -> None:
        generator = np.random.default_rng(0)
        early = period * generator.random(_SAMPLES)
        self._laps = np.round(10 ** generator.uniform(0, 3, _SAMPLES))
        if model.kind == "map":
            early = np.floor(early)
        self._inputs = model.inputs
        self._values = {
            **values,
            **{name: generator.uniform(0.2, 1) for name in model.inputs},
            TIME.name: np.stack([early, early + period * self._laps]),
        }
        self._moving: set[Expression] = set()

    def culprit(self, roots: Sequence[Expression]) -> Expression | None:
        """Return a part that keeps the expressions from repeating."""
        self._moving = depending(roots, self._inputs)
        return next((fault.node for fault in fold(roots, self._fault) if fault), None)

    def _fault(self, node: Expression, parts: list[_Fault | None]) -> _Fault | None:
        if node is TIME:
            return _Fault(node, straight=True)
        faults = [part for part in parts if part]
        if not faults:
            return None
        fixed = [part for part in node.arguments if part not in self._moving]
        if node.kind == "if" and node.arguments[0] in fixed:
            return parts[1 if self._sampled(node.arguments[0]) else 2]
        if node.kind == "*" and any(self._sampled(part) == 0 for part in fixed):
            return None
        bent = [fault for fault in faults if not fault.straight]
        if not bent and (node.kind == "+" or (node.kind == "*" and len(faults) == 1)):
            return _Fault(node, straight=True)
        if node.kind in ("+", "*") and len(faults) == 1:
            return faults[0]
        wraps = node.kind in _WRAPPING and (node.kind != "^" or parts[1] is not None)
        # A single pulse could hide between the samples.
        if hidden := next((fault for fault in bent if not fault.wrapped), None):
            return hidden
        if (wraps or bent) and self._repeats(node):
            return None
        return bent[0] if bent else _Fault(node, wraps)

    def _sampled(self, node: Expression) -> FloatArray:
        # Any other function can stand in for an unspecified one.
        plain = unwrapped([node], "call")
        values: dict[str, Any] = {**dict.fromkeys(names_in(plain), math.nan), **self._values}
        return evaluate_all(plain, values)[0]

    def _repeats(self, node: Expression) -> bool:
        early, late = self._sampled(node)
        finite = np.isfinite(early) & np.isfinite(late)
        if not finite.any():
            return False
        size = np.ptp(early[finite]) + 1e-6 * np.abs(early[finite]).max()
        with np.errstate(invalid="ignore"):
            apart = np.abs(late - early) > _TOLERANCE * self._laps * size
        seen = np.abs(early[finite] - np.median(early[finite])) > 0.01 * size
        # Rounding may put a sample on the other side of a jump.
        return bool(apart.sum() <= 1 and seen.sum() > 4)


def _own_period(
    node: Expression, model: ResolvedModel, parameters: Mapping[str, float] | None
) -> float:
    """Return the period of a wave or a remainder of a multiple of time; otherwise NaN."""
    if node.kind not in ("sin", "cos", "mod"):
        return math.nan
    speed = derivative(node.arguments[0], TIME.name)
    values = np.abs(model.constants([speed, node.arguments[-1]], parameters))
    turn = values[1] if node.kind == "mod" else 2 * math.pi
    return float(turn / values[0]) if values[0] else math.nan
