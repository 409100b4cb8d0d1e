"""The orbit that repeats with every period of a forcing, and so takes an equilibrium's place."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.cycles import strobe
from sensitivity.equilibria.local import start_of
from sensitivity.equilibria.starts import starting_points
from sensitivity.model.system import System

#: The error in the logarithm of a multiplier.
MULTIPLIER_ERROR = 1e-5
_ITERATIONS = 30
# Newton's method begins with orbits of the first tolerance, and ends with those of the second.
_ROUGH, _FINE = 1e-6, 1e-9
_TRANSIENT, _SCATTERED = 120, 16
# A density below this share of its range may be on its way to 0.
_FADED = 1e-9


class ForcedOrbits(NamedTuple):
    """An orbit for each row of some vectors p; all is NaN or False where none was `found`.

    Attributes
    ----------
    states
        At the start of a period, after any event at that moment.
    multipliers
        The one of the largest modulus.
    interior
        Whether no state is absent, and all are within their ranges at the start of a period.
    """

    states: FloatArray
    multipliers: NDArray[np.complex128]
    interior: BoolArray

    @property
    def found(self) -> BoolArray:
        return np.isfinite(self.multipliers)

    @property
    def stable(self) -> BoolArray:
        return np.abs(self.multipliers) < 1 - MULTIPLIER_ERROR

    @property
    def undecided(self) -> BoolArray:
        """Whether the multiplier is on the unit circle to within its error."""
        return np.abs(np.abs(self.multipliers) - 1) <= MULTIPLIER_ERROR


def forced_orbits(
    system: System, vectors: FloatArray, guess: FloatArray | None = None
) -> ForcedOrbits:
    """Return the forced orbit, stable or not, at each row of `vectors`.

    It is the one next to the state `guess`, which by default is that of the first row's orbit.
    Where there is none, or it is repelled from a face, it is sought as by `forced_state`.
    """
    vectors = np.atleast_2d(vectors)
    if guess is None:
        guess = _state_or_blank(system, vectors[0])
    states, multipliers = _solved(system, vectors, np.tile(guess, (len(vectors), 1)))
    invaded = ~_present(system, states).all(axis=1) & ~(np.abs(multipliers) < 1)
    for row in np.flatnonzero(~np.isfinite(multipliers) | invaded):
        state = _state_or_blank(system, vectors[row])
        (states[row],), (multipliers[row],) = _solved(system, vectors[row], state[None])
    inside = [system.inside(state, p) for state, p in zip(states, vectors, strict=True)]
    return ForcedOrbits(states, multipliers, np.array(inside, bool))


def forced_state(system: System, p: FloatArray) -> FloatArray:
    """Return the start of the forced orbit that the initial state tends to or goes round.

    Raises
    ------
    SolveError
        If none is found.
    """
    found = forced_states(system, p, 0)
    found = found if len(found) else forced_states(system, p)
    if not len(found):
        raise SolveError("No orbit with the period of the forcing was found.")
    return found[0]


def _state_or_blank(system: System, p: FloatArray) -> FloatArray:
    try:
        return forced_state(system, p)
    except SolveError:
        return np.full(system.size, np.nan)


def forced_states(system: System, p: FloatArray, scattered: int = _SCATTERED) -> FloatArray:
    """Return the starts of the forced orbits reached by Newton's method, as rows.

    It sets out from the orbit of the initial state and from some `scattered` states. The orbit
    that the initial state tends to, or else the nearest one, comes first.
    """
    path = strobe.iterates(system, p, start_of(system, p), _TRANSIENT)[0]
    late, sizes = path[len(path) // 2 :], _sizes(system, path)
    densities = (system.box[:, 0] >= 0) & (late > 0).all(axis=0)
    middle = np.where(densities, np.exp(np.log(np.abs(late) + 1e-300).mean(axis=0)), late.mean(0))
    starts = np.vstack([path[-1], middle, late.mean(axis=0), path[0], late[:: len(late) // 3 + 1]])
    if scattered and np.isfinite(system.box).all():
        starts = np.vstack([starts, starting_points(system.box, scattered + 1)[1:]])
    # A state that falls all the way is tried at 0, however slowly it gets there.
    falling = densities & ((np.diff(late, axis=0) <= 0).all(axis=0) | (path[-1] < _FADED * sizes))
    starts = np.vstack([starts, *(np.where(falling, 0.0, path[-1:]) if falling.any() else ())])
    states, multipliers = _solved(system, p, starts)
    if scattered and len(between := _between(states[np.abs(multipliers) < 1], sizes)):
        more = _solved(system, p, between)
        states, multipliers = np.vstack([states, more[0]]), np.append(multipliers, more[1])
    gaps = np.abs(states - late.mean(axis=0)) / (np.abs(late).mean(axis=0) + _FADED * sizes)
    # An orbit on a face that can be invaded is not the one that the others go round.
    invaded = ~_present(system, states).all(axis=1) & (np.abs(multipliers) > 1)
    kept: list[FloatArray] = []
    for row in np.lexsort([gaps.max(axis=1), invaded]):
        room = 1e-5 * np.abs(states[row]) + 1e-7 * sizes * ~densities
        known = any((np.abs(states[row] - other) <= room).all() for other in kept)
        if np.isfinite(multipliers[row]) and not known:
            kept.append(states[row])
    return np.reshape(kept, (-1, system.size))


def _between(stable: FloatArray, sizes: FloatArray) -> FloatArray:
    """Return starts on the way from one stable orbit to each other, where an unstable one lies."""
    distinct = stable[np.unique(np.round(stable / sizes, 5), axis=0, return_index=True)[1]]
    shares = np.array([0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98])[:, None, None]
    return (distinct[:1] + shares * (distinct[1:] - distinct[:1])).reshape(-1, len(sizes))


def _sizes(system: System, states: FloatArray) -> FloatArray:
    widths, seen = np.ptp(system.box, axis=1), np.nan_to_num(np.abs(states)).max(axis=0)
    return np.where(np.isfinite(widths), widths, np.where(seen > 0, seen, 1.0))


def _present(system: System, states: FloatArray) -> BoolArray:
    return (states != 0) | (system.box[:, 0] < 0)


def _solved(
    system: System, p: FloatArray, starts: FloatArray
) -> tuple[FloatArray, NDArray[np.complex128]]:
    """Return the fixed point next to each start, at one p or a row each, and its multiplier.

    A positive density is solved for as its logarithm, and one at 0 stays there unless it is fed.
    """
    vectors, densities = np.broadcast_to(p, (len(starts), p.shape[-1])), system.box[:, 0] >= 0
    lengths = _sizes(system, starts)
    states, multipliers = np.full(starts.shape, np.nan), np.full(len(starts), np.nan, complex)
    rows = np.flatnonzero(np.isfinite(starts).all(axis=1))
    if not len(rows):
        return states, multipliers
    images = strobe.follow(system, vectors[rows], starts[rows], [1], _ROUGH).values[:, 0]
    points = np.where(densities & ((starts[rows] <= 0) | (images == 0)), images, starts[rows])
    for effort in ((_ROUGH, _ITERATIONS), (_FINE, _ITERATIONS // 3)):
        turns = strobe.shoot(system, vectors[rows], points, densities, lengths, *effort)
        rows, points = rows[turns.found], turns.starts[turns.found]
        if not len(rows):
            break
    states[rows], multipliers[rows] = points, turns.multipliers[turns.found]
    return states, multipliers
