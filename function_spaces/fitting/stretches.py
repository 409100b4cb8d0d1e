"""Functions made of straight and flat stretches, joined by a few bends.

A smooth prior gives no weight to the edge of a shape: each concave draw bends everywhere, and each
increasing one rises. This prior is sparse in the curvature. The slope is constant between bends, of
any number up to six, place and width, and on each stretch it may be exactly 0.

Given that layout the function is linear in a few numbers, whose posterior under a Gaussian
likelihood is known. The chain changes the layout with those numbers integrated out, carries them
along in standardised form, and refuses any step that leaves the family.
"""

from typing import NamedTuple

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.convex.spline_space import Constraints, SplineSpace
from function_spaces.fitting.prior import DEGREE, Axis, Extent
from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.jit import inner, kernel

_BENDS = 6
# The warm-up raises the data's weight by these stages, so that no chain sticks in a poor layout.
_WEIGHTS, _WARM_UP = (0.003, 0.02, 0.1, 0.4, 1.0, 1.0), 200
# With many data, a warm-up can end outside a band that does hold stretches. Giving up then would
# drop a whole part of the posterior by chance, so they are repeated up to so many times.
_ATTEMPTS = 16
# A chain whose deviance is this far above the best one's has stuck all the same.
_STUCK = 16.0
_COARSE, _FINE = 4, 16
_ROUNDING = 1e-10


class Sparsity(NamedTuple):
    """The prior's chances.

    The function is one `straight` line. If not, each possible bend is `bent`, given that one is,
    and then a `corner` as sharp as the spline can turn, or else of any width. A stretch is `flat`,
    or `gentle`, or rises by as much as the data do. Without gentle ones, whose rise has the scale
    `slight`, a small slope would pass for exactly none.
    """

    straight: float
    bent: float
    corner: float
    flat: float
    gentle: float
    slight: float


class Layouts(NamedTuple):
    """The state of each chain, one in each row.

    A bend has a `centre`, counted in spline coefficients, and a `width` between 0 and 1. The first
    `scale` of the prior's rise is of the first stretch, and each other of that after a bend.
    `noise` is the level and the stretches' rises, standardised by their posterior.
    """

    bent: BoolArray
    centre: FloatArray
    width: FloatArray
    scale: FloatArray
    noise: FloatArray


class _Target(NamedTuple):
    """The posterior, in terms of the first spline coefficient and the rises between neighbours.

    Row j of `effects` and of `pins` is the response to the jth of these. The walls are on the
    coefficients themselves, each on `DEGREE + 1` neighbours from `firsts` on. `places` is the
    log density of a bend's centre in each gap between coefficients, against an even one.
    """

    effects: FloatArray
    data: FloatArray
    pins: FloatArray
    pinned: FloatArray
    walls: FloatArray
    firsts: IntArray
    bounds: FloatArray
    runs: FloatArray
    level: float
    rise: float
    sparsity: Sparsity
    places: FloatArray


class _Work(NamedTuple):
    """Room for the linear algebra of one layout."""

    order: IntArray
    basis: FloatArray
    origin: FloatArray
    effects: FloatArray
    misfit: FloatArray
    factor: FloatArray
    mean: FloatArray
    weights: FloatArray
    trial: FloatArray
    present: FloatArray
    before: FloatArray


class PiecewiseLinearPrior:
    """Chains on the posterior whose deviance is |target − jacobian @ c|² in spline coefficients c.

    A bend is as likely in any gap between coefficients, or else in proportion to `places`.
    `found` is False if the chains came upon no such function in the family.
    """

    def __init__(
        self,
        family: Conditions,
        axis: Axis,
        extent: Extent,
        jacobian: FloatArray,
        target: FloatArray,
        generator: np.random.Generator,
        chains: int,
        sparsity: Sparsity,
        places: FloatArray | None = None,
    ) -> None:
        space = SplineSpace(family, breaks=axis.breaks, anchored=False)
        constraints = space.constraints(_FINE)
        self._walls = walls = constraints.inequalities
        self._bounds = space.value_scale * (walls.bound + _ROUNDING)
        coarse = np.isin(walls.s, np.union1d(space.grid(_FINE)[::_COARSE], family.landmarks))
        seen = Constraints(walls.select(coarse), constraints.equalities)
        self._target = _target(
            seen, space.value_scale, axis, extent, jacobian, target, sparsity, places
        )
        self._generator, self.found = generator, False
        for _ in range(_ATTEMPTS):
            ends = self._warm_up(chains, space.size)
            costs = np.nan_to_num(((ends @ jacobian.T - target) ** 2).sum(axis=1), nan=np.inf)
            if np.isfinite(costs.min()):
                self.keep(np.resize(np.flatnonzero(costs < costs.min() + _STUCK), chains))
                self.found = True
                break

    def _warm_up(self, chains: int, size: int) -> FloatArray:
        """Begin the chains afresh, and return the coefficients that they reach."""
        generator, shape = self._generator, (chains, _BENDS)
        self.layouts = Layouts(
            np.zeros(shape, dtype=bool),
            generator.uniform(0, size - 1, shape),
            generator.random(shape),
            np.ones((chains, _BENDS + 1)),
            generator.standard_normal((chains, _BENDS + 2)),
        )
        for weight in _WEIGHTS:
            ends = self.walk(1, _WARM_UP, weight)[:, 0]
        return ends

    def keep(self, chains: IntArray) -> None:
        """Go on with these chains, of which some may be repeats."""
        self.layouts = Layouts._make(part[chains] for part in self.layouts)

    def hop(self, layouts: Layouts, steps: int, generator: np.random.Generator) -> FloatArray:
        """Move these layouts in place, reversibly; return the coefficients that they reach."""
        return self._run(self._target, layouts, 1, steps, generator)[:, 0]

    def admits(self, coefficients: FloatArray) -> BoolArray:
        """Test rows of coefficients on a finer grid than the chains see."""
        return (self._walls.matrix @ coefficients.T <= self._bounds[:, None]).all(axis=0)

    def walk(self, draws: int, steps: int, weight: float = 1.0) -> FloatArray:
        """Return each chain's coefficients after every so many steps; NaN until it is inside."""
        target, root = self._target, np.sqrt(weight)
        target = target._replace(effects=root * target.effects, data=root * target.data)
        return self._run(target, self.layouts, draws, steps, self._generator)

    @staticmethod
    def _run(
        target: _Target, layouts: Layouts, draws: int, steps: int, generator: np.random.Generator
    ) -> FloatArray:
        size, most, rows = len(target.effects), _BENDS + 2, len(target.data)
        work = _Work(
            np.empty(_BENDS, dtype=np.int64),
            np.empty((most, size)),
            np.empty(size),
            np.empty((most, rows)),
            np.empty(rows),
            np.empty((most, most)),
            np.empty(most),
            np.empty(most),
            np.empty(size),
            np.empty(size),
            np.empty(most),
        )
        out = np.empty((len(layouts.bent), draws, size))
        _walk(target, layouts, steps, generator, work, out)
        return out


def _target(
    constraints: Constraints,
    scale: float,
    axis: Axis,
    extent: Extent,
    jacobian: FloatArray,
    target: FloatArray,
    sparsity: Sparsity,
    places: FloatArray | None,
) -> _Target:
    size = len(axis.sites)
    sums = np.tril(np.ones((size, size)))
    walls, equalities = constraints.inequalities, constraints.equalities
    # Walls in a mixed order show a breach after few of them.
    order = np.random.default_rng(0).permutation(len(walls.bound))
    matrix = walls.matrix.toarray()[order]
    firsts = np.minimum((matrix != 0).argmax(axis=1), size - DEGREE - 1)
    left, values, right = np.linalg.svd(equalities.matrix.toarray(), full_matrices=False)
    kept = values > 1e-9
    turn, signals, effects = np.linalg.svd(jacobian @ sums, full_matrices=False)
    felt = signals > 1e-12 * signals.max(initial=0)
    return _Target(
        np.ascontiguousarray(effects[felt].T * signals[felt]),
        target @ turn[:, felt],
        np.ascontiguousarray((right[kept] @ sums).T),
        scale * (equalities.bound @ left[:, kept]) / values[kept],
        np.take_along_axis(matrix, firsts[:, None] + np.arange(DEGREE + 1), axis=1),
        firsts.astype(np.int64),
        scale * (walls.bound[order] + _ROUNDING),
        np.diff(axis.sites, prepend=axis.sites[0]),
        float(2 * extent.level),
        float(extent.amplitude),
        sparsity,
        np.zeros(size - 1) if places is None else np.log(places / places.mean()),
    )


@kernel
def _walk(
    target: _Target,
    layouts: Layouts,
    steps: int,
    generator: np.random.Generator,
    work: _Work,
    out: FloatArray,
) -> None:
    """Take Metropolis steps that add, remove or move a bend, or level or tilt a stretch."""
    _steps(target, layouts, steps, generator, work, out)


@inner
def _steps(
    target: _Target,
    layouts: Layouts,
    steps: int,
    generator: np.random.Generator,
    work: _Work,
    out: FloatArray,
) -> None:
    """Do so without counting references to the arrays, which would take much of the time."""
    size, sparsity, places = len(target.runs), target.sparsity, target.places
    bend_odds, none = np.log(sparsity.bent / (1 - sparsity.bent)), (1 - sparsity.bent) ** _BENDS
    first_odds = bend_odds + np.log((1 / sparsity.straight - 1) * none / (1 - none))
    trial, present, before = work.trial, work.present, work.before
    for chain in range(len(out)):
        bent, centre, width = layouts.bent[chain], layouts.centre[chain], layouts.width[chain]
        scale, noise = layouts.scale[chain], layouts.noise[chain]
        count = _lay_out(target, bent, centre, width, scale, work)
        evidence = _evidence(target, count, work)
        inside = evidence > -np.inf and _realise(target, count, noise, work, present)
        for step in range(out.shape[1] * steps):
            k, move = int(_BENDS * generator.random()), generator.random()
            if move > 0.35:
                # Any bend is as likely to be changed before this step as after it.
                for _ in range(_BENDS):
                    k = k if bent[k] else (k + 1) % _BENDS
            was_bent, was_at, was_wide = bent[k], centre[k], width[k]
            was_scale, first_scale = scale[k + 1], scale[0]
            reach, odds = 0.01 ** generator.random(), 0.0
            if move < 0.35:
                bent[k], scale[k + 1] = not was_bent, _scale_at(sparsity, generator.random())
                centre[k] = (size - 1) * generator.random()
                width[k] = generator.random()
                others = 0
                for j in range(_BENDS):
                    others += bent[j] and j != k
                odds = (bend_odds if others else first_odds) * (-1 if was_bent else 1)
            elif move < 0.85:
                centre[k] += 0.2 * size * reach * generator.standard_normal()
                width[k] += 0.5 * reach * generator.standard_normal()
            else:
                scale[k + 1 if move < 0.95 else 0] = _scale_at(sparsity, generator.random())
            fresh = min(3 * 0.02 ** generator.random(), 1.0)
            for j in range(len(noise)):
                before[j] = noise[j]
                noise[j] = np.sqrt(1 - fresh**2) * noise[j] + fresh * generator.standard_normal()
            taken = False
            if 0 <= centre[k] < size - 1 and 0 <= width[k] <= 1:
                odds += bent[k] * places[int(centre[k])] - was_bent * places[int(was_at)]
                count = _lay_out(target, bent, centre, width, scale, work)
                reached = _evidence(target, count, work)
                if reached + odds >= evidence - generator.standard_exponential():
                    admitted = reached > -np.inf and _realise(target, count, noise, work, trial)
                    # Until it first comes upon the family, the chain goes where it will.
                    taken = admitted or not inside
                    if taken:
                        evidence, inside = reached, admitted
                        trial, present = present, trial
            if not taken:
                bent[k], centre[k], width[k] = was_bent, was_at, was_wide
                scale[k + 1], scale[0] = was_scale, first_scale
                for j in range(len(noise)):
                    noise[j] = before[j]
            if (step + 1) % steps == 0:
                for j in range(size):
                    out[chain, step // steps, j] = present[j] if inside else np.nan


@inner
def _scale_at(sparsity: Sparsity, quantile: float) -> float:
    if quantile < sparsity.flat:
        return 0.0
    return sparsity.slight if quantile < sparsity.flat + sparsity.gentle else 1.0


@inner
def _lay_out(
    target: _Target,
    bent: BoolArray,
    centre: FloatArray,
    width: FloatArray,
    scale: FloatArray,
    work: _Work,
) -> int:
    """Write the level and each stretch that is not flat as rows of the basis; return how many."""
    order, basis, passed, size, bends = work.order, work.basis, work.origin, len(target.runs), 0
    for k in range(_BENDS):
        if bent[k]:
            place = bends
            while place and centre[order[place - 1]] > centre[k]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = k
            bends += 1
    for j in range(size):
        basis[0, j], passed[j] = target.level * (j == 0), 1.0
    count = 1
    for stretch in range(bends + 1):
        k, total = order[min(stretch, _BENDS - 1)], 0.0
        middle, steepness = np.inf, 1.0
        if stretch < bends:
            middle = centre[k] + 0.5
            corner = target.sparsity.corner
            steepness = 1 / (1 + (size - 1) * max(width[k] - corner, 0.0) / (1 - corner))
        for j in range(size):
            beyond = min(max((j - middle) * steepness + 0.5, 0.0), 1.0)
            basis[count, j] = (passed[j] - beyond) * target.runs[j]
            total += abs(basis[count, j])
            passed[j] = beyond
        own = scale[order[stretch - 1] + 1 if stretch else 0]
        if total > 0 and own > 0:
            unit = own * target.rise / total
            for j in range(size):
                basis[count, j] *= unit
            count += 1
    return count


@inner
def _pin(target: _Target, count: int, work: _Work) -> float:
    """Condition the basis on the equalities; return the log prior of what that takes."""
    basis, origin, along, size, cost = work.basis, work.origin, work.weights, len(target.runs), 0.0
    for j in range(size):
        origin[j] = 0.0
    for pin in range(len(target.pinned)):
        lack, square = target.pinned[pin], 0.0
        for j in range(size):
            lack -= target.pins[j, pin] * origin[j]
        for a in range(count):
            along[a] = 0.0
            for j in range(size):
                along[a] += target.pins[j, pin] * basis[a, j]
            square += along[a] ** 2
        if square < (1e-9 * target.rise) ** 2:
            cost += np.inf if abs(lack) > _ROUNDING * target.rise else 0.0
            continue
        cost += lack**2 / square / 2
        for j in range(size):
            gain = 0.0
            for a in range(count):
                gain += along[a] * basis[a, j]
            gain /= square
            origin[j] += gain * lack
            for a in range(count):
                basis[a, j] -= gain * along[a]
    return -cost


@inner
def _evidence(target: _Target, count: int, work: _Work) -> float:
    """Return the layout's log marginal likelihood, and leave its posterior in `work`."""
    total = _pin(target, count, work)
    effects, misfit, factor, mean = work.effects, work.misfit, work.factor, work.mean
    rows = len(misfit)
    for i in range(rows):
        misfit[i] = target.data[i]
    for a in range(count):
        for i in range(rows):
            effects[a, i] = 0.0
    for j in range(len(target.runs)):
        if work.origin[j] != 0:
            for i in range(rows):
                misfit[i] -= work.origin[j] * target.effects[j, i]
        for a in range(count):
            weight = work.basis[a, j]
            if weight != 0:
                for i in range(rows):
                    effects[a, i] += weight * target.effects[j, i]
    for i in range(rows):
        total -= misfit[i] ** 2 / 2
    # Cholesky's factor of the precision, and the data carried through it.
    for a in range(count):
        for b in range(a + 1):
            entry = 1.0 * (a == b)
            for i in range(rows):
                entry += effects[a, i] * effects[b, i]
            for c in range(b):
                entry -= factor[a, c] * factor[b, c]
            factor[a, b] = np.sqrt(max(entry, 1.0)) if a == b else entry / factor[b, b]
        pull = 0.0
        for i in range(rows):
            pull += effects[a, i] * misfit[i]
        for c in range(a):
            pull -= factor[a, c] * mean[c]
        mean[a] = pull / factor[a, a]
        total += mean[a] ** 2 / 2 - np.log(factor[a, a])
    return total


@inner
def _realise(target: _Target, count: int, noise: FloatArray, work: _Work, out: FloatArray) -> bool:
    """Write the spline coefficients that `noise` stands for; return whether they are admissible."""
    weights, height = work.weights, 0.0
    for a in range(count - 1, -1, -1):
        weights[a] = work.mean[a] + noise[a]
        for c in range(a + 1, count):
            weights[a] -= work.factor[c, a] * weights[c]
        weights[a] /= work.factor[a, a]
    for j in range(len(out)):
        height += work.origin[j]
        for a in range(count):
            height += weights[a] * work.basis[a, j]
        out[j] = height
    for i in range(len(target.bounds)):
        reached = 0.0
        for j in range(DEGREE + 1):
            reached += target.walls[i, j] * out[target.firsts[i] + j]
        if reached > target.bounds[i]:
            return False
    return True
