"""A term's effect: the largest relative change that it can make in a quantity, within a band."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from function_spaces.expressions.tree import symbol
from function_spaces.support.arrays import FloatArray
from sensitivity.audit import directions
from sensitivity.audit.holding import Holding
from sensitivity.audit.local.branch import Branch
from sensitivity.audit.surfaces import multipliers_across
from sensitivity.audit.term_family import TermFamily
from sensitivity.claims.alterable import Alterable
from sensitivity.claims.behaviour import BehaviourClaim
from sensitivity.claims.claim import Alteration, Direction
from sensitivity.claims.cost import spectrum_cost
from sensitivity.orbits.simulate import Summary, simulate
from sensitivity.regimes.behaviour import Behaviour

#: Values by alteration and by quantity.
Numbers = Callable[[Sequence[Alteration]], FloatArray]


@dataclass(frozen=True)
class _EffectSampling:
    #: An effect is stated to two digits, and more pieces did not change those.
    pieces: int = 8
    #: A period's gradient is read off the drift of the phase between these laps.
    laps: tuple[int, int] = (3, 6)
    tolerance: float = 1e-9
    most_steps: int = 100_000
    #: A signed state whose level is below this share of its size has no relative change.
    beside_zero: float = 0.01


_SAMPLING = _EffectSampling()


class Effect(NamedTuple):
    """A relative change, and the quantity that has it."""

    size: float = math.nan
    quantity: str = ""


@dataclass(frozen=True)
class Measured:
    """The quantities on which effects are taken.

    Attributes
    ----------
    kind
        "quantities", "states", "period" or "peaks".
    cost
        That of the values under one alteration.
    smooth
        Numbers whose gradients point the way that those of `values` do. It is None where a
        constant multiple has the greatest effect, as on an equilibrium.
    """

    kind: str
    names: Sequence[str]
    values: Numbers
    cost: float
    smooth: Numbers | None


def of_equilibrium(branch: Branch) -> Measured:
    """Return the states at the audited equilibrium, which only the terms' values there can move."""
    count, positive = branch.count, branch.positive[: branch.count]
    written = np.where(branch.absent, 0.0, branch.origin.values[:count])
    has_size = positive | (np.abs(written) > _SAMPLING.beside_zero * branch.sizes[:count])

    def states(alteration: Alteration) -> FloatArray:
        shifts = {
            term: float(spline(branch.argument(branch.origin, term))) - 1
            for term, spline in alteration.items()
            if term in branch.columns
        }
        moved = branch.reached(shifts)[0].values[:count]
        return np.where(has_size & ~branch.absent, np.where(positive, moved.clip(0), moved), 0.0)

    names, cost = branch.system.model.all_states, spectrum_cost(branch.system) / 2
    return Measured("states", names, lambda some: np.array([*map(states, some)]), cost, None)


def of_period(claim: BehaviourClaim) -> Measured:
    """Return the period of the cycle that the orbit reaches."""
    model, cycle = claim.model, claim.written.evidence

    def periods(some: Sequence[Alteration]) -> FloatArray:
        return np.array([[period_of(claim.judge(one).evidence)] for one in some])

    def lateness(some: Sequence[Alteration]) -> FloatArray:
        """Return how much further behind the written orbit each one falls, between two laps."""
        laps = np.array([(lap, lap + 1e-4) for lap in _SAMPLING.laps]).ravel()
        times, vectors = cycle.end + cycle.period * laps, model.vectors(some)
        keys: dict[str, Any] = {"tolerance": _SAMPLING.tolerance, "max_steps": _SAMPLING.most_steps}
        x = simulate(model.system, vectors, times, cycle.last, origin=cycle.end, **keys).values
        sizes = np.abs(cycle.path).max(axis=0) + np.finfo(float).tiny
        return ((x[:, 0] - x[:, 2]) / sizes @ ((x[0, 1] - x[0, 0]) / sizes))[:, None]

    return Measured("period", ["period"], periods, claim.written.cost, lateness)


def period_of(orbit: Behaviour) -> float:
    """Return an orbit's period, or NaN if it has none."""
    return orbit.period if orbit.kind == "cycles" else math.nan


def of_peaks(model: Alterable, duration: float, cost: float) -> Measured:
    """Return each state's peak within a duration."""
    system, names = model.system, model.system.model.all_states
    summaries = [Summary("peak", symbol(name)) for name in names]
    end = [round(duration) if system.kind == "map" else duration]
    keys: dict[str, Any] = {"tolerance": _SAMPLING.tolerance, "max_steps": _SAMPLING.most_steps}

    def peaks(some: Sequence[Alteration]) -> FloatArray:
        return simulate(
            system, model.vectors(some), end, model.start, (), summaries, **keys
        ).summaries

    return Measured("peaks", [f"peak({name})" for name in names], peaks, cost, peaks)


class Effects:
    """The effects of alterations on some quantities."""

    def __init__(self, measured: Measured, band: float, holding: Holding) -> None:
        self.measured, self._band, self._holding = measured, band, holding
        self._written = measured.values([{}])[0]

    def of(self, alterations: Sequence[Alteration]) -> Effect:
        """Return the largest relative change that any of some alterations makes."""
        with np.errstate(all="ignore"):
            changes = np.fmax.reduce(np.abs(self.measured.values(alterations) / self._written - 1))
        changes[~np.isfinite(changes)] = np.nan
        if np.isnan(changes).all():
            return Effect()
        column = int(np.nanargmax(changes))
        return Effect(float(changes[column]), self.measured.names[column])

    def of_multiples(self, term: str, family: TermFamily) -> Effect:
        """Return the effect of the constant multiples of a term."""
        return self._of_ends(self._holding.multiple(term, family, sense) for sense in (-1, 1))

    def _of_ends(self, ways: Iterable[Direction | None]) -> Effect:
        found = [end for way in ways if way and (end := way(self._band))]
        return self.of(found) if found else Effect()

    @property
    def shape_cost(self) -> float:
        """The cost of `of_shapes`."""
        return (_SAMPLING.pieces + 8) * self.measured.cost if self.measured.smooth else 0.0

    def of_shapes(self, term: str, family: TermFamily, arguments: FloatArray) -> Effect:
        """Return the effect of the shapes that the gradient of the liveliest quantity favours."""
        space = multipliers_across(family, arguments, _SAMPLING.pieces)
        if space is None or self.measured.smooth is None:
            return Effect()
        with np.errstate(all="ignore"):
            slopes = directions.gradient(self.measured.smooth, {}, term, space) / self._written
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        gains = slopes[:, np.abs(slopes).sum(axis=0).argmax()]
        return self._of_ends(self._holding.favoured(term, space, way * gains) for way in (-1, 1))
