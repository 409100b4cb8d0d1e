"""A term's effect: the largest relative change that it can make in a quantity, within a band."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from function_spaces.expressions.tree import symbol
from function_spaces.support.arrays import FloatArray
from sensitivity.audit.audited import AuditedModel
from sensitivity.audit.branch import Branch
from sensitivity.audit.freeing import as_functions
from sensitivity.audit.multipliers import Multipliers, straight
from sensitivity.audit.prediction import CYCLES, SETTLES, period_of, returns
from sensitivity.audit.term_family import TermFamily
from sensitivity.model.system import System
from sensitivity.orbits.simulate import Directions, Summary, simulate
from sensitivity.quantities.reading import Quantity
from sensitivity.quantities.values import Changes, Values, block_values

#: Values by row of p and by quantity, and their gradients by the changes.
Measure = Callable[[System, FloatArray, Changes], tuple[FloatArray, FloatArray]]
_PIECES = 10
_LAPS, _POINTS_A_LAP = 24, 250
# Beyond so many states times terms, sensitivities are too dear; constant multiples alone are tried.
_MOST_WORK = 150
_TOLERANCE = 1e-7


class Effect(NamedTuple):
    """A relative change, and the quantity that has it."""

    size: float = math.nan
    quantity: str = ""


class Effects:
    """The effects of one prepared's terms, on the study's quantities or else on the usual ones."""

    def __init__(self, prepared: AuditedModel, quantities: Sequence[Quantity], band: float) -> None:
        self._prepared, self._quantities, self._band = prepared, quantities, band
        branch, fate = prepared.branch, prepared.prediction.fate
        self._branch = branch if isinstance(branch, Branch) else None
        self._system, self._measure = prepared.full, self._peaks
        self._names = [f"peak({name})" for name in prepared.full.model.all_states]
        self.kind = "peaks"
        if quantities:
            self._measure, self._names = self._named, [one.name for one in quantities]
            self.kind = "quantities"
        elif self._branch and fate == SETTLES and not self._branch.absent.all():
            self.kind = "states"
        elif fate == CYCLES and branch != "forced" and prepared.system.kind != "map":
            self._system, self._measure, self._names = prepared.system, self._period, ["period"]
            self.kind = "period"
        self._base: FloatArray | None = None

    @property
    def duration(self) -> float:
        """How long the peaks are looked for."""
        model, prepared = self._prepared.full.model, self._prepared
        given = model.duration and float(prepared.full.constants([model.duration], prepared.p)[0])
        return given or prepared.prediction.horizon

    def of(self, term: str, family: TermFamily) -> Effect:
        """Return the effect of one term."""
        shift = self._band
        while not family.holds_multiple(shift) and shift > 1e-6:
            shift *= 0.9
        if self.kind == "states":
            return self._on_states(term, shift)
        if term not in self._system.model.called:
            return Effect(0.0, self._names[0])
        system, vector = self._system, self._prepared.vector
        if self._base is None:
            self._base = self._measure(system, vector(system, {})[None], {})[0][0]
        scaled = np.array([vector(system, {term: straight(sense * shift)}) for sense in (-1, 1)])
        values = [self._measure(system, scaled, {})[0], *self._bent(term, family)]
        return _largest(np.vstack(values), self._base, self._names)

    def _on_states(self, term: str, shift: float) -> Effect:
        branch = self._branch
        assert branch is not None
        names, count = branch.system.model.all_states, branch.count
        if term not in branch.columns:
            return Effect(0.0, names[int(np.argmin(branch.absent))])
        equilibria = [branch.reached({term: sense * shift})[0] for sense in (-1, 1)]
        values = np.array([shifted.values[:count] for shifted in equilibria])
        values = np.where(branch.positive[:count], values.clip(0), values)
        base = np.where(branch.absent, 0.0, branch.origin.values[:count])
        # A signed state beside 0 has no size of its own.
        units = np.where(
            branch.positive[:count] | (np.abs(base) > 1e-2 * branch.sizes[:count]), base, 0
        )
        return _largest(values - base + units, units, names)

    def _bent(self, term: str, family: TermFamily) -> list[FloatArray]:
        """Return the values for multipliers that follow the gradient of the liveliest quantity."""
        prepared, base = self._prepared, self._base
        assert base is not None
        if self._system.size * len(prepared.freed.terms) > _MOST_WORK:
            return []
        space = Multipliers.across(family, prepared.arguments(term), _PIECES)
        if space is None:
            return []
        flat = np.zeros(len(space.basis))
        functions = {**self._system.functions, **as_functions({term: space.spline(flat)})}
        system = System(self._system.model, functions)

        def measured(weights: Sequence[FloatArray], slopes: bool) -> tuple[FloatArray, FloatArray]:
            vectors = [prepared.vector(system, {term: space.spline(one)}) for one in weights]
            return self._measure(system, np.array(vectors), {term: space.basis} if slopes else {})

        with np.errstate(all="ignore"):
            gains = np.nan_to_num(measured([flat], True)[1][0] / base[:, None], posinf=0, neginf=0)
        gains = gains[np.abs(gains).sum(axis=1).argmax()]
        # A gradient of one sign favours the constant multiples, which have been tried.
        if np.abs(gains.sum()) >= 0.99 * np.abs(gains).sum():
            return []
        found = (space.furthest(sense * gains, self._band) for sense in (-1, 1))
        ends = [one for one in found if one is not None]
        return [measured(ends, False)[0]] if ends else []

    def _peaks(
        self, system: System, vectors: FloatArray, changes: Changes
    ) -> tuple[FloatArray, FloatArray]:
        peaks = [Summary("peak", symbol(name)) for name in system.model.all_states]
        end = round(self.duration) if system.kind == "map" else self.duration
        start, by = self._prepared.start_in(system), Directions(splines=changes)
        paths = simulate(system, vectors, [end], start, (), peaks, by, _TOLERANCE, max_steps=50_000)
        return paths.summaries, paths.summary_slopes

    def _period(
        self, system: System, vectors: FloatArray, changes: Changes
    ) -> tuple[FloatArray, FloatArray]:
        """Read the period off the orbit, and its gradient off the drift of the orbit's phase."""
        found = self._prepared.prediction
        delayed = bool(system.model.delayed)
        laps = _LAPS * (1 + delayed)
        times = found.period * np.linspace(laps - 8, laps, 8 * _POINTS_A_LAP)
        start = self._prepared.start_in(system) if delayed else found.path[-1]
        paths = simulate(
            system, vectors, times, start, by=Directions(splines=changes), tolerance=_TOLERANCE
        )
        known = np.isfinite(paths.values).all(axis=(1, 2))
        periods = [
            period_of(times, path, False) if ok else np.nan
            for path, ok in zip(paths.values, np.ravel(known), strict=True)
        ]
        slopes = np.zeros((len(vectors), 1, paths.slopes.shape[-1]))
        for row in np.flatnonzero(np.isfinite(periods)) if changes else ():
            path = paths.values[row]
            bends = np.abs(np.diff(path, 2, axis=0)).max(axis=0) + 1e-6 * np.abs(path).max(axis=0)
            with np.errstate(invalid="ignore"):
                k = int(np.nan_to_num(np.ptp(path, axis=0) / bends).argmax())
            columns = np.column_stack(
                [path[:, k], np.gradient(path[:, k], times), paths.slopes[row, :, k]]
            )
            when, at = returns(times, columns, 0, (path[:, k].min() + path[:, k].max()) / 2)
            turns = (when - when[0]) / periods[row]
            last = np.flatnonzero(np.abs(turns - turns.round()) < 0.02)[-1]
            delays = -at[:, 2:] / at[:, 1:2]
            slopes[row, 0] = (delays[last] - delays[0]) / max(turns[last], 1.0)
        return np.array(periods)[:, None], slopes

    def _named(
        self, system: System, vectors: FloatArray, changes: Changes
    ) -> tuple[FloatArray, FloatArray]:
        def equilibria(found: Values) -> None:
            found.faults[:] = 1
            if self._branch is None:
                return
            core, dormant = self._branch.system, self._prepared.core.dormant
            for row, p in enumerate(vectors):
                x = self._branch.solve(self._branch.origin.x, p)
                if x is not None:
                    table: dict[str, Any] = {**dict.fromkeys(dormant, 0.0), **core.table(x, p)}
                    found.values[row] = [table.get(name, np.nan) for name in system.states]
                    found.faults[row] = 0

        found = block_values(self._quantities, system, vectors, equilibria, changes, _TOLERANCE)
        return found.values, found.slopes


def _largest(values: FloatArray, base: FloatArray, names: Sequence[str]) -> Effect:
    with np.errstate(all="ignore"):
        changes = np.fmax.reduce(np.abs(values / base - 1))
    changes[~np.isfinite(changes)] = np.nan
    if np.isnan(changes).all():
        return Effect()
    column = int(np.nanargmax(changes))
    return Effect(float(changes[column]), names[column])
