"""The equilibrium to which the initial state leads.

Scattered starts cannot cover the box of a large model. Its searches begin at this equilibrium and
follow it from there, so they may miss others.
"""

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.equilibria.batches import newton_batch
from sensitivity.equilibria.rough import SteadyEquations, rough_orbit, typical_sizes
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.system import System

#: The most states whose box is searched, in a model with an initial state and in one without.
MOST_SEARCHED, MOST_SEARCHED_UNSTARTED = 20, 50
LOCAL_NOTE = (
    "The model is large, so the search was local: it followed the equilibrium to which the initial "
    "state leads, also with a little of each state that is absent from it. There may be others."
)
_STEPS, _ITERATIONS = 4000, 40
# An absent state is brought in at this share of its size: too little to disturb the others.
_INOCULUM = 1e-3
# As shares of a state's peak on a rough orbit: its motion when at rest, the level below which
# a face without it is tried first, and the rounding of a root.
_AT_REST, _RARE, _ROUNDING = 1e-6, 1e-8, 1e-14


def is_local(model: ResolvedModel) -> bool:
    """Return whether a model is too large for a search of its whole box."""
    return len(model.states) > (MOST_SEARCHED if has_start(model) else MOST_SEARCHED_UNSTARTED)


def absence_status(model: ResolvedModel) -> str:
    """Return the status of a search that found no equilibrium; a local one cannot rule any out."""
    return "none_found" if is_local(model) else "no_equilibrium"


def has_start(model: ResolvedModel) -> bool:
    """Return whether every state has an initial value."""
    return all(state in model.initial for state in model.states)


def start_of(system: System, p: FloatArray) -> FloatArray:
    """Return the initial state, or for want of one a point well inside the box."""
    if has_start(system.model):
        return system.initial(p)
    low, high = system.box.T
    with np.errstate(invalid="ignore"):
        inside = low + 0.382 * (high - low)
    return np.where(np.isfinite(inside), inside, np.clip(1.0, low + 1, high - 1))


def reached(system: System, p: FloatArray, start: FloatArray | None = None) -> FloatArray | None:
    """Return the equilibrium that an orbit tends to or goes round, with absent states exactly 0."""
    field = SteadyEquations(system, p)
    start = start_of(system, p) if start is None else start
    path = rough_orbit(field, start, typical_sizes(start[None]), _STEPS, system.box[:, 0] >= 0)
    return root_of(field, path)


def local_equilibria(system: System, p: FloatArray) -> FloatArray:
    """Return as rows where the initial state leads, and where it does once nothing is absent.

    A start that leads to no equilibrium stands in for one.
    """
    start = start_of(system, p)
    first = reached(system, p, start)
    found = [start if first is None else first]
    widths = np.ptp(system.box, axis=1)
    sizes = np.where(np.isfinite(widths), widths, typical_sizes(np.array([start, *found])))
    seeded = with_absent_states(start, found[0], system.box[:, 0] == 0, sizes)
    second = None if seeded is None else reached(system, p, seeded)
    if second is not None and ((second != 0) != (found[0] != 0)).any():
        found.append(second)
    return np.array(found)


def with_absent_states(
    start: FloatArray, end: FloatArray, densities: BoolArray, sizes: FloatArray
) -> FloatArray | None:
    """Return a start with a little of each density that is 0 all along its orbit, if any is."""
    absent = densities & (start == 0) & (end == 0)
    return np.where(absent, _INOCULUM * sizes, start) if absent.any() else None


def local_starts(system: System, p: FloatArray) -> FloatArray:
    """Return the `local_equilibria`, with the states that lie on a wall moved off it."""
    states, (low, high) = local_equilibria(system, p), system.box.T
    inset = _INOCULUM * (high - low)
    return np.where(states <= low, low + inset, np.where(states >= high, high - inset, states))


def root_of(field: SteadyEquations, path: FloatArray) -> FloatArray | None:
    """Return the equilibrium at the end of an orbit or in the midst of its later part, if any.

    A state is absent from it if it was 0 all along, or if it cannot grow there when rare.
    """
    sizes, late = typical_sizes(path), path[len(path) // 2 :]
    positive = path.min(axis=0) >= -_RARE * sizes
    at_rest = len(path) > 3 and bool((np.ptp(path[-3:], axis=0) <= _AT_REST * sizes).all())
    guesses = [path[-1], late.mean(axis=0)]
    for guess in guesses if at_rest else reversed(guesses):
        free = _present(field, guess, ~positive | (guess > _RARE * sizes))
        root = _root_on_face(field, guess, free, positive, sizes)
        if root is None and at_rest:
            # Newton's method fails on a line of equilibria, but the orbit has chosen its point.
            return np.where(free, guess, 0.0)
        if root is None:
            continue
        growing = path.any(axis=0) & ~free & (np.diagonal(field.linearised(root)[1]) > 0)
        if not growing.any():
            return root
        fuller = _root_on_face(
            field, guess, _present(field, guess, free | growing), positive, sizes
        )
        return root if fuller is None else fuller
    return None


def _root_on_face(
    field: SteadyEquations,
    guess: FloatArray,
    free: BoolArray,
    positive: BoolArray,
    sizes: FloatArray,
) -> FloatArray | None:
    rounding = _ROUNDING * sizes
    inside = np.where(positive, np.maximum(guess, rounding), guess)[None]
    by_ratios = newton_batch(field.linearised, inside, free[None], positive, sizes, _ITERATIONS)
    if by_ratios.converged[0]:
        root = by_ratios.states[0]
        kept = _present(field, root, (positive & free) | (np.abs(root) > rounding))
        return np.where(kept, root, 0.0)
    # Ratios keep a density positive; plain steps can also reach 0.
    signed = np.zeros_like(positive)
    plain = newton_batch(field.linearised, inside, free[None], signed, sizes, _ITERATIONS)
    root = plain.states[0]
    if not plain.converged[0] or (root < -100 * rounding)[positive].any():
        return None
    kept = _present(field, root, np.abs(root) > rounding)
    return np.where(kept & ~(positive & (root < 0)), root, 0.0)


def _present(field: SteadyEquations, state: FloatArray, present: BoolArray) -> BoolArray:
    """Add to the present states those that they feed."""
    while True:
        fed = ~present & (field.rates(np.where(present, np.where(state, state, 1e-30), 0.0)) != 0)
        if not fed.any():
            return present
        present = present | fed
