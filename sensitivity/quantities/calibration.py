"""Calibration: every altered function is made to give the base's values of some quantities.

With parameters to adjust, those are retuned for each function, as a modeller would retune them.
Without, the functions themselves are restricted to those that give the values.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from function_spaces.functions.draws import Draws
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.errors import SolveError, warn
from sensitivity.ensembles import ensemble as ensembles
from sensitivity.ensembles.ensemble import Ensemble
from sensitivity.equilibria.batches import newton_batch
from sensitivity.model.system import System
from sensitivity.quantities.block import (
    CAUSES,
    TOLERANCE,
    Block,
    Measure,
    Values,
    at_parameters,
    parameter_slopes,
)
from sensitivity.quantities.measuring import measured
from sensitivity.quantities.quantity import Quantity
from sensitivity.quantities.scenarios import AS_DRAWN, freeing, setting_free, system_in

#: The misfits of the held values for rows of unknowns, given with the numbers of those rows.
Misfits = Callable[[FloatArray, IntArray], FloatArray]
# A held value is restored once it is within this many tolerances, which is its own error.
_RESTORED = 30
_NEWTON_STEPS, _NUDGE = 25, 1e-4


@dataclass(frozen=True, eq=False)
class Calibration:
    """The quantities to `hold`, the parameters to `adjust`, and the system of the bases."""

    hold: tuple[Quantity, ...]
    adjust: tuple[str, ...]
    base: System

    def targets(self, block: Block) -> FloatArray:
        """Return the bases' values at each row's parameters."""
        own = dict(zip(block.system.parameter_names, block.vectors.T, strict=False))
        names = [name for name in self.base.parameter_names if name in own]
        values = np.array([own[name] for name in names]).T.reshape(len(block), -1)
        distinct, places = np.unique(values, axis=0, return_inverse=True)
        vectors = np.tile(self.base.vector(), (len(distinct), 1))
        bases = Block(self.base, vectors, {}, block.tolerance).setting(names, distinct)
        return np.asarray(measured(self.hold, bases).values[places.ravel()])

    def misfits(self, block: Block, targets: FloatArray | None = None) -> Values:
        """Return how far each held value is from the base's, as a share of it unless that is 0."""
        targets = self.targets(block) if targets is None else targets
        found, units = measured(self.hold, block), np.where(targets != 0, np.abs(targets), 1.0)
        with np.errstate(invalid="ignore"):
            return Values(
                (found.values - targets) / units, found.faults, found.slopes / units[..., None]
            )

    def retuned(self, block: Block) -> Block:
        """Return the block with the adjusted parameters, which are NaN where none will do.

        They move by ratios, so that they keep their signs.
        """
        targets, free = self.targets(block), freeing(block, self.adjust)
        plain, starts = free.without_slopes(), self.adjusted(free)

        def values(moves: FloatArray, rows: IntArray) -> FloatArray:
            return np.where(starts[rows] != 0, starts[rows] * np.exp(moves), moves)

        def misfits(moves: FloatArray, rows: IntArray) -> FloatArray:
            own = plain.rows(rows).setting(self.adjust, values(moves, rows))
            return self.misfits(own, targets[rows]).values

        moves = restoring(misfits, starts.shape, block.tolerance)
        return free.setting(self.adjust, values(moves, np.arange(len(block))))

    def at(self, measure: Measure, retuned: Block) -> Values:
        """Return a measure of a retuned block, with gradients that allow for the retuning."""
        given = retuned.blank(len(self.adjust))
        given.values[:] = self.adjusted(retuned)
        given.fail(failed := np.isnan(given.values).any(axis=1), "not_calibrated")
        if retuned.changes and not failed.all():
            block, sizes = retuned.rows(~failed), np.abs(given.values[~failed]).T
            steps = block.tolerance ** (1 / 3) * np.where(sizes > 0, sizes, 1.0)
            pairs = zip(self.adjust, steps, strict=True)
            rates = np.stack([parameter_slopes(self._held, block, *pair) for pair in pairs], axis=2)
            given.slopes[~failed] = -np.linalg.pinv(rates) @ self._held(block).slopes
        return at_parameters(measure, retuned, self.adjust, given)

    def _held(self, block: Block) -> Values:
        return measured(self.hold, block)

    def adjusted(self, block: Block) -> FloatArray:
        """Return the values of the adjusted parameters, by row."""
        return block.vectors[:, [*map(block.system.parameter_names.index, self.adjust)]]


def restoring(misfits: Misfits, shape: tuple[int, ...], tolerance: float = TOLERANCE) -> FloatArray:
    """Return unknowns, from 0 and of order 1, at which each row's misfits vanish; else NaN."""
    count, ones, last_steps = shape[1], np.ones(shape[1]), np.zeros(shape)

    def linear(moves: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        # Each difference is taken away from 0, where a blend has a corner.
        nudges = np.where(moves < 0, -_NUDGE, _NUDGE)
        trials = moves + np.vstack([0 * ones, np.eye(count)])[:, None] * nudges
        found = misfits(trials.reshape(-1, count), np.tile(rows, 1 + count)).reshape(trials.shape)
        jacobians = (found[1:] - found[0]).transpose(1, 2, 0) / nudges[:, None]
        is_restored = (np.abs(found[0]) <= _RESTORED * tolerance).all(axis=1)
        inverses = np.linalg.pinv(np.nan_to_num(jacobians[is_restored], posinf=0, neginf=0))
        last_steps[rows[is_restored]] = -(inverses @ found[0, is_restored, :, None])[..., 0]
        jacobians[is_restored] = np.eye(count)
        return np.where(is_restored[:, None], 0.0, found[0]), jacobians

    ends = newton_batch(
        linear, np.zeros(shape), np.ones(shape, bool), ones < 0, ones / 4, _NEWTON_STEPS
    )
    return np.where(ends.converged[:, None], ends.states + last_steps.clip(-_NUDGE, _NUDGE), np.nan)


def blended(
    points: FloatArray, corners: FloatArray, misfits: Callable[[FloatArray], FloatArray]
) -> FloatArray:
    """Return members blended with others until their misfits vanish, or NaN where none do.

    For each held value, `corners` has a member that lowers it and one that raises it. A family is
    convex, so a blend of its members is a member.
    """

    def blend(weights: FloatArray, rows: IntArray) -> FloatArray:
        shares = np.stack([(-weights).clip(0), weights.clip(0)], axis=2)
        rest = 1 - shares.sum(axis=(1, 2))[:, None]
        return np.asarray(rest * points[rows] + np.tensordot(shares, corners))

    weights = restoring(lambda *own: misfits(blend(*own)), (len(points), len(corners)))
    weights[np.abs(weights).sum(axis=1) > 1] = np.nan
    return blend(weights, np.arange(len(points)))


def corners_among(points: FloatArray, misfits: FloatArray) -> FloatArray:
    """Return the blends of some members that most lower and raise each misfit, and no other."""
    from scipy.optimize import linprog

    known = np.isfinite(misfits).all(axis=1)
    points, misfits, count = points[known], misfits[known], misfits.shape[1]
    corners = np.full((count, 2, points.shape[1]), np.nan)
    for held, side in np.ndindex(count, 2) if known.any() else ():
        others = np.vstack([np.ones(len(points)), np.delete(misfits, held, axis=1).T])
        found = linprog((1 - 2 * side) * misfits[:, held], A_eq=others, b_eq=np.eye(count)[0])
        corners[held, side] = found.x @ points if found.success else np.nan
    return corners


@dataclass(frozen=True, eq=False)
class Retuned(Ensemble):
    """An ensemble in which each member has its own values of the adjusted parameters.

    With `warns`, the members that cannot be retuned are counted in a warning.
    """

    calibration: Calibration = field(kw_only=True)
    warns: bool = field(default=False, kw_only=True)
    _latest: dict[object, ensembles.Values] = field(default_factory=dict, init=False, repr=False)

    def systems(self, members: IntArray) -> Iterator[tuple[System, IntArray]]:
        for system, own in super().systems(members):
            yield system_in(setting_free(self.calibration.adjust), system), own

    def with_learnt(self, parameters: ensembles.Values) -> ensembles.Values:
        """Also give each member its retuned parameters, unless `parameters` holds them already."""
        if isinstance(parameters.get(self.calibration.adjust[0]), np.ndarray):
            return parameters
        key = tuple((name, np.asarray(value).tobytes()) for name, value in parameters.items())
        if (found := self._latest.get(key)) is None:
            self._latest.clear()
            found = self._latest[key] = self._retuned(super().with_learnt(parameters))
        failed = int(np.isnan(found[self.calibration.adjust[0]]).sum())
        if failed and self.warns:
            warn(failures_sentence(failed, len(self), "count as failed"))
        return found

    def _retuned(self, parameters: ensembles.Values) -> ensembles.Values:
        adjust = self.calibration.adjust
        plain = Ensemble(
            self._model, self.pools, self.picks, self.weights, self.exact, self._systems
        )
        values = np.empty((len(self), len(adjust)))
        for system, vectors, members in plain.groups(parameters):
            retuned = self.calibration.retuned(Block(system, vectors))
            values[members] = self.calibration.adjusted(retuned)
        drawn = {name + AS_DRAWN: value for name, value in parameters.items()}
        return {**parameters, **drawn, **dict(zip(adjust, values.T, strict=True))}


def failures_sentence(failed: int, count: int, fate: str) -> str:
    """Return the warning that counts the functions which could not be calibrated."""
    cause, remedy = CAUSES["not_calibrated"]
    return f"For {failed:,} of {count:,} functions {cause}, and those {fate}. {remedy}"


def retuning(ensemble: Ensemble, calibration: Calibration | None, warns: bool = False) -> Ensemble:
    """Return the ensemble whose members are retuned, if a calibration has parameters to adjust."""
    if calibration is None or not calibration.adjust:
        return ensemble
    own = ensemble.model, ensemble.pools, ensemble.picks, ensemble.weights, ensemble.exact
    return Retuned(*own, calibration=calibration, warns=warns)


def restricted(
    ensemble: Ensemble, calibration: Calibration, parameters: ensembles.Values
) -> Ensemble:
    """Return the draws, each blended with the most extreme until it gives the held values."""
    pools = {name: pool for name, pool in ensemble.pools.items() if isinstance(pool, Draws)}
    points = np.hstack([pool.coordinates[ensemble.picks[name]] for name, pool in pools.items()])
    cuts = np.cumsum([len(pool.basis) for pool in pools.values()])[:-1]

    def members(points: FloatArray) -> Ensemble:
        parts = zip(pools.items(), np.split(points, cuts, axis=1), strict=True)
        moved = {name: replace(pool, coordinates=own) for (name, pool), own in parts}
        picks = {name: np.arange(len(points)) * (name in pools) for name in ensemble.pools}
        return replace(ensemble.with_picks(picks, len(points)), pools={**ensemble.pools, **moved})

    def misfits(points: FloatArray) -> FloatArray:
        blocks = (Block(*group[:2]) for group in members(points).groups(parameters))
        return np.vstack([calibration.misfits(block).values for block in blocks])

    points = blended(points, corners_among(points, misfits(points)), misfits)
    kept = np.asarray(np.isfinite(points).all(axis=1))
    if not kept.any():
        raise SolveError("no draw can be made to give the held values")
    if not kept.all():
        note = failures_sentence(int((~kept).sum()), len(kept), "are left out")
        pools = {name: replace(pool, notes=(*pool.notes, note)) for name, pool in pools.items()}
    return members(points[kept])
