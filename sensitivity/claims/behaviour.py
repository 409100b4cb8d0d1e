"""The claim that a model goes on doing what it does from its initial state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.claims.alterable import Alterable
from sensitivity.claims.changes import Change, Changes
from sensitivity.claims.claim import Alteration, Counterexample, Judgement, Lead
from sensitivity.claims.cost import orbit_cost
from sensitivity.orbits.simulate import simulate
from sensitivity.regimes.behaviour import Behaviour
from sensitivity.regimes.classifier import classify, default_steps


@dataclass(frozen=True)
class _OrbitSampling:
    #: A swing's gradient is taken in the last of so many laps, when a push has had time to act.
    laps: int = 6
    points: int = 240
    #: Two orbits have parted when they are this share of their greatest distance apart.
    parted: float = 0.25
    #: Differences are taken of these orbits, so they are followed closely.
    tolerance: float = 1e-9


_SAMPLING = _OrbitSampling()


class BehaviourClaim:
    """No change of `Changes` happens to the orbit from the start."""

    #: Orbits are slow to show their fate beside a bifurcation, so a margin keeps this clear of one.
    precision = 0.015

    def __init__(self, model: Alterable, written: Behaviour, visible: float) -> None:
        self.model, system = model, model.system
        self._states = system.model.all_states
        columns = [system.model.columns[name] for name in self._states]
        lowest = system.evaluate(columns, written.path, model.vector({}), written.times).min(axis=0)
        signed = np.fmin(lowest, written.low) < -1e-6 * written.greatest
        # Enough to tell chaos in a model that settles as written, and to wait out a slow approach.
        allowed = default_steps(system)
        self.most_steps = min(allowed, allowed // 4 + 10 * written.steps)
        self.changes = Changes(written, signed, visible)
        self.written = self._judgement({}, written, Change())

    def judge(self, alteration: Alteration) -> Judgement:
        model = self.model
        p, like = model.vector(alteration), self.written.evidence
        orbit = classify(model.system, p, model.start, like, self.most_steps)
        return self._judgement(alteration, orbit, self.changes.of(orbit))

    def _judgement(self, alteration: Alteration, orbit: Behaviour, change: Change) -> Judgement:
        state = self._states[change.state] if change.kind else ""
        cost, decided = orbit_cost(self.model.system, orbit.steps), orbit.kind != "undecided"
        return Judgement(alteration, change.kind, state, decided, cost=cost, evidence=orbit)

    def steps(self, one: Judgement, other: Judgement) -> FloatArray:
        if not (one.decided and other.decided):
            return np.zeros(len(self._states))
        return self.changes.steps(one.evidence, other.evidence)

    def after_jump(self, before: Judgement, after: Judgement) -> Judgement:
        if not (before.decided and after.decided):
            return after
        change = self.changes.of_jump(before.evidence, after.evidence)
        state = self._states[change.state] if change.kind else ""
        return replace(after, change=change.kind, state=state)

    def leads(self, found: Counterexample | None, together: bool = False) -> list[Lead]:
        written = self.written
        cycles = written.evidence.kind == "cycles"
        if found is None:
            if cycles:
                return _both_ways(self._swing(written))
            return _both_ways(self._level()) if together else []
        change = found.failed.change
        if change == "oscillates" and found.failed.evidence.kind == "cycles":
            return [_reversed(self._swing(found.failed))]
        if change == "settles" and cycles:
            near = found.held.decided and found.held.evidence.kind == "cycles"
            return [self._swing(one) for one in [found.held] * near + [written]]
        # An orbit in chaos has no useful gradient.
        smooth = change not in ("irregular", "regular") and written.evidence.kind != "chaos"
        return [self._parting(found)] if smooth and found.held.decided else []

    def _lead(
        self,
        at: Judgement,
        follow: Callable[[Sequence[Alteration]], FloatArray],
        times: FloatArray,
        number: Callable[[FloatArray], FloatArray],
    ) -> Lead:
        """Return the lead that is some `number` of the states at some times, in their own units."""
        units = self._units
        arguments = self.model.arguments(times, follow([at.alteration])[0])
        return Lead(at.alteration, lambda some: number(follow(some) / units), arguments, at.cost)

    @property
    def _units(self) -> FloatArray:
        sizes = np.nanmax(np.abs(self.written.evidence.path), axis=0)
        return np.where(sizes > 0, sizes, 1.0)

    def _follower(
        self, times: FloatArray, start: FloatArray | None, origin: float = 0.0
    ) -> Callable[[Sequence[Alteration]], FloatArray]:
        system, vectors = self.model.system, self.model.vectors
        keys: dict[str, Any] = {
            "tolerance": _SAMPLING.tolerance,
            "origin": origin,
            "max_steps": self.most_steps,
        }
        return lambda some: simulate(system, vectors(some), times, start, **keys).values

    def _swing(self, at: Judgement) -> Lead:
        """Return the variance over one lap of a cycle, which no shift of its phase alters."""
        orbit = at.evidence
        lap = np.arange(_SAMPLING.points) / _SAMPLING.points
        times = orbit.end + orbit.period * (_SAMPLING.laps - 1 + lap)
        follow = self._follower(times, orbit.last, orbit.end)
        return self._lead(at, follow, times, lambda x: x.var(axis=1).sum(axis=1))

    def _times(self, horizon: float) -> FloatArray:
        return horizon * np.linspace(0, 1, _SAMPLING.points) ** 2

    def _level(self) -> Lead:
        """Return the mean, on the way to its attractor, of the state that travels furthest."""
        orbit = self.written.evidence
        times = self._times(orbit.horizon)
        state = int(np.nan_to_num(np.ptp(orbit.path, axis=0) / self._units).argmax())
        follow = self._follower(times, self.model.start)
        return self._lead(self.written, follow, times, lambda x: x[:, :, state].mean(axis=1))

    def _parting(self, found: Counterexample) -> Lead:
        """Return how far an orbit is from turning the failing way, when the two ways part."""
        pair = found.held, found.failed
        times = self._times(max(one.evidence.horizon for one in pair))
        held, failed = self._follower(times, self.model.start)([one.alteration for one in pair])
        apart = np.nan_to_num((failed - held) / self._units, posinf=0, neginf=0)
        distance = np.abs(apart).max(axis=1)
        when = max(int((distance >= _SAMPLING.parted * distance.max()).argmax()), 1)
        follow = self._follower(times[: when + 1], self.model.start)
        return self._lead(found.held, follow, times[: when + 1], lambda x: -x[:, -1] @ apart[when])


def _reversed(lead: Lead) -> Lead:
    return lead._replace(values=lambda some: -lead.values(some))


def _both_ways(lead: Lead) -> list[Lead]:
    return [lead, _reversed(lead)]
