"""The equilibrium that each row's initial state leads to, and how it moves with the functions.

The classifier judges one row. The other orbits are then followed together for as long as that one
took, and those that plainly end in the same way are spared the classifier.
"""

from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.cycles import strobe
from sensitivity.equilibria.batches import newton_batch
from sensitivity.equilibria.local import has_start
from sensitivity.equilibria.search import interior_equilibria
from sensitivity.equilibria.stability import judge, leaves_domain
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.system import System
from sensitivity.orbits.courses import domain_watch, left_domain
from sensitivity.orbits.simulate import Directions, simulate
from sensitivity.outcomes.outcome import steady_system, with_bystanders
from sensitivity.quantities.block import Block, Values, linearised
from sensitivity.regimes.behaviour import THRESHOLDS, Behaviour
from sensitivity.regimes.classifier import classify
from sensitivity.spectra.linearisation import SADDLE

#: The multiples of a similar orbit's horizon for which others are followed, one after another.
_PATIENCE = (2, 8, 64)
_SAMPLES, _NEWTON_STEPS, _MOST_STEPS = 24, 20, 20_000
_SWINGING = ("cycles", "torus", "chaos")


class _Ends(NamedTuple):
    """States by row, which of them only add up for ever, and a time by which each row is there."""

    states: Values
    ignored: BoolArray
    times: FloatArray


def resting_states(block: Block) -> Values:
    """Return the states where each orbit comes to rest. A running total is back at its start."""
    if block.system.model.period is not None:
        return _forced_states(block, must_attract=True)
    states, ignored, _ = _reached(block, may_swing=False)
    if ignored.any():
        model = block.system.model
        starts = block.constants([model.initial[name] for name in model.states])
        states.fill(ignored, starts.rows(ignored))
    return states


def equilibrium_states(block: Block) -> Values:
    """Return the states at the equilibrium that each orbit tends to, or else goes round.

    Without an initial state it is the most stable interior equilibrium.
    """
    if block.system.model.period is not None:
        return _forced_states(block, must_attract=False)
    if not has_start(block.system.model):
        return _interior_states(block)
    states, ignored, _ = _reached(block, may_swing=True)
    states.fail(ignored, "no_equilibrium")
    return states


def is_plain(model: ResolvedModel) -> bool:
    """Return whether the present state alone decides an orbit's future."""
    return model.autonomous and not (model.events or model.delayed)


def _reached(block: Block, may_swing: bool) -> _Ends:
    system, like = block.system, None
    ends = _Ends(
        block.blank(system.size), np.zeros((len(block), system.size), bool), np.zeros(len(block))
    )
    pending, in_company = np.arange(len(block)), is_plain(system.model)
    while len(pending):
        row, pending = pending[0], pending[1:]
        like = classify(system, block.vectors[row], like=like)
        ends.ignored[row] = like.ignored[[*map(system.model.all_states.index, system.states)]]
        ends.times[row] = max(like.end, _PATIENCE[1] * like.horizon)
        state = _state_of(like, block.rows([row]), ~ends.ignored[row], may_swing)
        if state is None:
            lack = "no_equilibrium" if may_swing else "no_rest"
            ends.states.fail(row, "not_converged" if like.kind == "undecided" else lack)
            continue
        ends.states.values[row] = state
        if in_company and len(pending):
            left = _ending_like(like, row, block, pending, ends)
            in_company, pending = len(left) < len(pending), left
    known = ~ends.states.faults.any(axis=1)
    if block.changes and known.any():
        own = ends.states.values[known], ends.ignored[known], ends.times[known]
        ends.states.slopes[known] = _moves(block.rows(known), *own)
    _mark_outside(block, ends.states)
    return ends


def _state_of(
    found: Behaviour, block: Block, live: BoolArray, may_swing: bool
) -> FloatArray | None:
    """Return the equilibrium that one orbit has reached, or goes round."""
    system = block.system
    if found.kind == "settles":
        return found.last
    if not (may_swing and found.kind in _SWINGING and system.model.autonomous):
        return None
    kept = [*map(system.model.all_states.index, system.states)]
    late = np.array([found.low, found.mean, found.high])[None, :, kept]
    roots, is_within = _surrounded(block, late, live, found.greatest[None, kept], late[:, 1])
    if is_within[0]:
        return np.asarray(roots[0])
    whole, p = boxed(block).system, block.vectors[0]
    state = _principal(whole, steady_system(whole, p), p)
    return None if state is None else np.nan_to_num(state)


def _linear(block: Block, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    system, n = block.system, block.system.size
    out = block.run(system.code(system.model.rates, 1), x)
    return out[:, :n], out[:, n:].reshape(-1, n, n)


def _roots(
    block: Block, starts: FloatArray, live: BoolArray, sizes: FloatArray, positive: BoolArray
) -> tuple[FloatArray, BoolArray]:
    """Return the equilibrium beside each row's start; a state that only rounding keeps is 0."""
    sizes, free = np.where(sizes > 0, sizes, 1.0), live & (sizes > 0)

    def scaled(shares: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        rates, jacobians = _linear(block.rows(rows), shares * sizes[rows])
        return rates, jacobians * sizes[rows, None, :]

    ones = np.ones(len(live))
    shares, converged = newton_batch(scaled, starts / sizes, free, positive, ones, _NEWTON_STEPS)
    vanished = np.abs(shares) < np.finfo(float).eps
    return np.where(live, np.where(vanished, 0.0, shares * sizes), starts), converged


def _ending_like(like: Behaviour, row: int, block: Block, rows: IntArray, ends: _Ends) -> IntArray:
    """Record the rows whose orbits plainly end as that of `row` has, and return the others."""
    system, live, centre = block.system, ~ends.ignored[row], ends.states.values[row]
    for patience in _PATIENCE:
        own, end = block.rows(rows), patience * like.horizon
        times = end * np.append(0.0, np.geomspace(1e-3, 0.5, _SAMPLES // 3))
        # Uneven times, so that they cannot keep step with a cycle.
        times = np.append(times, end * np.geomspace(0.5, 1, _SAMPLES)[1:])
        paths = simulate(system, own.vectors, times, tolerance=own.tolerance, max_steps=_MOST_STEPS)
        followed = paths.status == "ok"
        path = np.where(followed[:, None, None], paths.values, 0.0)
        late, sizes = path[:, -_SAMPLES:], np.abs(path).max(axis=1)
        with np.errstate(all="ignore"):
            if like.kind == "settles":
                states, plain = _settled(own, late, live, sizes)
            else:
                states, plain = _surrounded(own, late, live, sizes, np.tile(centre, (len(rows), 1)))
        done = rows[plain & followed]
        ends.states.values[done] = states[plain & followed]
        ends.ignored[done], ends.times[done] = ~live, 2 * end
        rows = rows[~(plain & followed)]
        if not len(rows) or not followed.all():
            break
    return rows


def _settled(
    block: Block, late: FloatArray, live: BoolArray, sizes: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """An orbit has settled beside an equilibrium, or standing still, if no mode there grows."""
    last = late[:, -1]
    roots, converged = _roots(block, last, live, sizes, np.zeros_like(live))
    room = THRESHOLDS.near * np.abs(roots) + THRESHOLDS.rare * sizes
    near = converged & (np.abs(last - roots) <= room).all(axis=1)
    still = (np.ptp(late, axis=1) <= THRESHOLDS.drift_error * sizes)[:, live].all(axis=1)
    states, present = np.where(near[:, None], roots, last), live & (sizes > 0)
    jacobians = np.where(present[:, :, None] & present[:, None], _linear(block, states)[1], 0.0)
    smooth = np.asarray(np.isfinite(jacobians).all(axis=(1, 2)))
    values = np.linalg.eigvals(np.where(smooth[:, None, None], jacobians, 0.0))
    growth = np.abs(1 + values) - 1 if block.system.kind == "map" else values.real
    stable = growth.max(axis=1) <= THRESHOLDS.neutral * np.abs(values).max(axis=1)
    return states, (near | still) & smooth & stable


def _surrounded(
    block: Block, late: FloatArray, live: BoolArray, sizes: FloatArray, guess: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """An orbit goes round an equilibrium that lies between its late extremes."""
    low, high = late.min(axis=1), late.max(axis=1)
    roots, converged = _roots(block, guess, live, sizes, (low > 0).all(axis=0))
    return roots, converged & ((low <= roots) & (roots <= high)).all(axis=1)


def _moves(block: Block, x: FloatArray, ignored: BoolArray, times: FloatArray) -> FloatArray:
    """Return the slopes of equilibria. One that is not isolated has those of its orbit's end."""
    system = block.system
    slopes, isolated = block.blank(system.size).slopes, np.zeros(len(block), bool)
    if system.model.autonomous:
        pushes, jacobians = linearised(system.model.rates, block, system.states, x)
        jacobians = np.nan_to_num(jacobians, nan=0, posinf=0, neginf=0)
        sizes = np.abs(np.linalg.eigvals(jacobians))
        fastest = sizes.max(axis=1, keepdims=True)
        isolated = (sizes <= THRESHOLDS.neutral * fastest).sum(axis=1) == ignored.sum(axis=1)
        jacobians = np.where(ignored[:, :, None], np.eye(system.size), jacobians)
        slopes = -np.linalg.pinv(jacobians, rcond=1e-300) @ pushes.slopes
    if (rows := ~isolated & (times > 0)).any():
        by = Directions(splines=block.changes)
        paths = simulate(
            system, block.vectors[rows], times[rows, None], by=by, tolerance=block.tolerance
        )
        slopes[rows] = paths.slopes[:, 0]
    return np.where(ignored[:, :, None], 0.0, slopes)


def _mark_outside(block: Block, states: Values) -> None:
    """Take an equilibrium to be missing if an argument there is outside its function's domain."""
    calls = [call.node for call in block.system.model.calls]
    if calls:
        plain = block.without_slopes()
        found = linearised(block.resolved(calls), plain, block.system.states, states.values, False)
        states.fail(found[0].faults.any(axis=1), "outside_domain")


def _principal(whole: System, system: System, p: FloatArray) -> FloatArray | None:
    """Return the most stable interior equilibrium, and one outside a domain only for want of it.

    It is sought in `system`, which is the `whole` one without its bystanders.
    """

    def rank(state: FloatArray) -> tuple[bool, bool, float]:
        found = judge(system, state, p)
        return bool(leaves_domain(system, state, p)), found.outcome == SADDLE, found.leading.real

    roots = list(interior_equilibria(system, p)[::-1])
    if not roots:
        return None
    return with_bystanders(whole, system, min(roots, key=rank) if roots[1:] else roots[0], p)


def _interior_states(block: Block) -> Values:
    system = boxed(block).system
    steady, found = steady_system(system, block.vectors[0]), block.blank(system.size)
    for row, p in enumerate(block.vectors):
        state = _principal(system, steady, p)
        found.values[row] = np.nan if state is None else state
    missing = np.isnan(found.values)
    if block.changes and (known := ~missing.all(axis=1)).any():
        x = np.nan_to_num(found.values[known])
        found.slopes[known] = _moves(block.rows(known), x, missing[known], np.zeros(len(x)))
    found.fail(missing, "no_equilibrium")
    _mark_outside(block, found)
    return found


def _forced_states(block: Block, must_attract: bool) -> Values:
    """Return the start of a period of each forced orbit, which takes the equilibrium's place."""
    from sensitivity.cycles.forced import forced_orbits

    system, n = block.system, block.system.size
    orbits = forced_orbits(system, block.vectors)
    found, known = block.blank(n), orbits.found
    found.values[:] = orbits.states
    found.fail(~known, "not_converged")
    found.fail(known & ~orbits.stable & must_attract, "no_rest")
    if known.any():
        by = Directions((), system.states if block.changes else (), block.changes)
        own = block.vectors[known], orbits.states[known]
        turn = strobe.follow(
            system, *own, [1], block.tolerance, summaries=domain_watch(system), by=by
        )
        if block.changes:
            slopes = np.nan_to_num(turn.slopes[:, 0])
            found.slopes[known] = np.linalg.pinv(np.eye(n) - slopes[..., :n]) @ slopes[..., n:]
        found.fail(np.flatnonzero(known)[left_domain(system, turn.summaries)], "outside_domain")
    return found


def boxed(block: Block) -> Block:
    """Return the block with inferred ranges, if some state has none."""
    from sensitivity.ranges.inference import Case, infer_ranges

    system = block.system
    if not system.model.open_states:
        return block
    some = block.vectors[np.linspace(0, len(block) - 1, min(len(block), 4)).astype(int)]
    domains = {
        k: one.domain for k, one in system.functions.items() if np.isfinite(one.domain).all()
    }
    ranges = infer_ranges([Case(system, p) for p in some], domains).ranges
    return block.on(System(system.model.with_ranges(ranges), system.functions))


def stable_count(block: Block) -> Values:
    """Return the number of stable equilibria in the closed box, which has no slope."""
    from sensitivity.equilibria.finder import EquilibriumSearch

    system, found = boxed(block).system, block.blank(1)
    system = steady_system(system, block.vectors[len(block) // 2])
    search = EquilibriumSearch(system, block.vectors[len(block) // 2])
    for row, p in enumerate(block.vectors):
        stable = [one.state for one in search(p) if one.stable]
        found.values[row] = len(stable)
        if any(leaves_domain(system, state, p) for state in stable):
            found.fail(row, "outside_domain")
    return found
