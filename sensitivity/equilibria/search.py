"""The search for regular equilibria, inside the box and on its faces, that every analysis uses."""

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.equilibria.batches import newton_batch
from sensitivity.equilibria.faces import Faces
from sensitivity.equilibria.local import MOST_SEARCHED, is_local, local_starts
from sensitivity.equilibria.newton import NEWTON, face_box, find_roots
from sensitivity.equilibria.rough import SteadyEquations, typical_sizes
from sensitivity.equilibria.starts import STARTS, scattered, unbounded_ladder, wide_starts
from sensitivity.model.system import System

#: More roots than this are taken for a continuum of equilibria.
MOST_ROOTS = 48
# With no box, the roots of a periodic rate would go on for ever, and only so many are kept.
_NEAREST_ROOTS = 9
#: A face has fewer states than the box, and there may be thousands of faces.
FACE_STARTS_PER_STATE = 6
# An equilibrium that lies on a wall is found within this share of the range of it.
_ON_WALL = 1e-8
#: A double root is known to 1e-8 at best, so one that is known to this is simple.
RESOLVED = 1e-9
_ROUNDING = 1e-15


def search_starts(system: System, p: FloatArray, per_state: int = STARTS.per_state) -> FloatArray:
    """Return starts spread over the box, or in a large model the few that a local search has."""
    return local_starts(system, p) if is_local(system.model) else wide_starts(system.box, per_state)


def roots_in(system: System, p: FloatArray, box: FloatArray, starts: FloatArray) -> FloatArray:
    """Return the distinct roots that Newton's method reaches in a box, or on a face."""
    roots = np.empty((MOST_ROOTS, system.size))
    return roots[: find_roots(system.address(1, part="per_capita"), p, box, starts, roots)]


def interior_equilibria(
    system: System,
    p: FloatArray,
    guesses: FloatArray | None = None,
    starts: FloatArray | None = None,
) -> FloatArray:
    """Return the equilibria strictly inside the box, one a row, sorted by the first state.

    `guesses` are tried first. `starts` take the place of the `search_starts`.
    """
    starts = search_starts(system, p) if starts is None else starts
    starts = starts if guesses is None else np.vstack([guesses, starts])
    roots = roots_in(system, p, system.box, starts)
    roots = roots[system.inside(roots, p)]
    return roots[np.lexsort(roots.T[::-1])]


def boundary_equilibria(
    system: System, p: FloatArray, faces: Faces, guesses: FloatArray | None = None
) -> FloatArray:
    """Return the equilibria at which some states are absent, on faces that are `walls_only`."""
    found = [np.empty((0, system.size))]
    for free in (face for face in faces.all if not face.all()):
        starts = faces.starts_on(free, FACE_STARTS_PER_STATE)
        if guesses is not None:
            starts = np.vstack([guesses[((guesses != 0) == free).all(axis=1)], starts])
        found.append(face_equilibria(system, p, faces, free, starts))
    return np.vstack(found)


def face_equilibria(
    system: System, p: FloatArray, faces: Faces, free: BoolArray, starts: FloatArray
) -> FloatArray:
    """Return the equilibria at which just the `free` states are present, walls included."""
    roots = roots_in(system, p, face_box(system.box, free), starts)
    if not len(roots):
        return roots
    slack = _ON_WALL * faces.width
    kept = ((roots >= faces.low - slack) & (roots <= faces.high + slack)).all(axis=1)
    kept &= faces.belongs(free, roots, exactly=True)
    if (~free & ~system.per_capita).any():
        rates, jacobians = system.derivatives(roots, p, 1)
        kept &= stays_absent(rates, jacobians, faces.width, ~free)
    if system.model.margins:
        kept &= system.derivatives(roots, p, 0, part="margins")[0].min(axis=1) > -slack.max()
    return roots[kept]


def is_resolved(system: System, p: FloatArray, roots: FloatArray, free: BoolArray) -> BoolArray:
    """Tell which roots are regular, and known to many digits however small they are.

    A row of `free` has the states of each root's face. The bound on the error is
    |J⁻¹|(|f| + ε|J||x|), which no choice of units affects.
    """
    rates, jacobians = system.derivatives(roots, p, 1, part="per_capita")
    rates, x, identity = np.where(free, rates, 0.0), np.abs(roots), np.eye(system.size)
    jacobians = np.where(free[:, :, None] & free[:, None, :], jacobians, identity)
    regular = np.asarray(np.isfinite(jacobians).all(axis=(1, 2)))
    regular[regular] = np.linalg.slogdet(jacobians[regular])[0] != 0
    jacobians[~regular] = identity
    residuals = np.abs(rates)[..., None] + _ROUNDING * np.abs(jacobians) @ x[..., None]
    errors = (np.abs(np.linalg.inv(jacobians)) @ residuals)[..., 0]
    # A signed state may be 0 at an equilibrium, so its own size is no measure.
    low, high = system.box.T
    lengths = x + np.where(low < 0, 1e-3 * (high - low), 0.0)
    return np.asarray(regular & ((errors <= RESOLVED * lengths) | ~free).all(axis=1))


def stays_absent(
    rates: FloatArray, jacobians: FloatArray, widths: FloatArray, absent: BoolArray
) -> BoolArray:
    """Tell at which points nothing feeds the absent states, as a function with f(0) > 0 would."""
    reach = np.abs(jacobians) @ widths
    return np.asarray(~(np.abs(rates) > 1e-9 * reach)[:, absent].any(axis=1))


def unboxed_equilibria(
    field: SteadyEquations, near: FloatArray, positive: BoolArray, count: int
) -> FloatArray:
    """Return the isolated equilibria reached from some points, and from `count` all around.

    This is the search before any range is known. With no walls to measure by, steps are ratios.
    """
    sizes = typical_sizes(near)
    starts, free = near, (near > 0) | ~positive
    if count and len(sizes) <= MOST_SEARCHED:
        extra = scattered(sizes, positive, count)
        present = np.random.default_rng(1).random(extra.shape) < 0.5
        present[: 2 * count // 3] = True
        rungs = unbounded_ladder(sizes)
        starts = np.vstack([starts, extra, rungs])
        free = np.vstack([free, present | ~positive, np.ones(rungs.shape, bool)])
    lengths = np.where(positive, 0.0, 1e-3 * np.abs(starts).min(axis=0, initial=np.inf))
    lengths = np.where(np.isfinite(lengths) & (lengths > 0), lengths, 1e-6 * sizes)
    ends = newton_batch(field.linearised, starts, free, positive, lengths, NEWTON.iterations)
    roots, free = ends.states[ends.converged], free[ends.converged]
    with np.errstate(all="ignore"):
        roots = np.where(positive | (np.abs(roots) > 1e-8 * lengths), roots, 0.0)
        distinct = _first_of_each(roots)
        roots = _isolated(field, roots[distinct], free[distinct])
    if len(roots) > MOST_ROOTS and len(sizes) < 6:
        return roots[np.argsort(np.abs(roots / sizes).max(axis=1))[:_NEAREST_ROOTS]]
    return roots


def _isolated(field: SteadyEquations, roots: FloatArray, free: BoolArray) -> FloatArray:
    """Keep the regular roots whose absent states stay absent, and clear what is only rounding."""
    if not len(roots):
        return roots
    rates, jacobians = field.linearised(roots)
    terms = np.nan_to_num(jacobians * roots[:, None, :], posinf=0, neginf=0)
    balance = np.abs(terms).sum(axis=2)
    at_rest = (np.abs(rates) <= 1e-7 * balance).all(axis=1)
    shares = np.nan_to_num(terms / balance[:, :, None])
    matters = np.abs(shares).max(axis=1) > 1e-9
    shown = free & matters
    regular = np.where(shown[:, :, None] & shown[:, None, :], shares, np.eye(roots.shape[1]))
    # A state at 0 by symmetry has an equation that another state may have to solve.
    least = np.where((shown == free).all(axis=1), np.linalg.svd(regular)[1][:, -1], 1.0)
    return np.where(matters, roots, 0.0)[at_rest & (least > 1e-10)]


def _first_of_each(roots: FloatArray) -> IntArray:
    keys = np.where(roots == 0, 0.0, np.round(np.log(np.abs(roots)), 4) + 1e4 * np.sign(roots))
    return np.array(list({key.tobytes(): row for row, key in enumerate(keys)}.values()), np.int64)
