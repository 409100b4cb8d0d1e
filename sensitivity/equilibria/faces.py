"""The faces of the box that no orbit leaves, such as the axis on which a predator is absent.

Equilibria are sought face by face, with the absent states held at 0 and each other state
divided out of its own equation where it is a factor. That finds boundary equilibria exactly,
and takes the singularity out of the points where two branches cross.

With many species the faces are too many to list. Those towards which orbits tend are then visited.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.equilibria.batches import drift_batch
from sensitivity.equilibria.corrector import local_scale
from sensitivity.equilibria.local import is_local, reached, start_of
from sensitivity.equilibria.locus import Locus, new_locus, run_along
from sensitivity.equilibria.newton import unit_points
from sensitivity.model.system import System

Ranges = Mapping[str, tuple[float, float]]
MOST_LISTED_FACES = 4096
_DRIFTING_STARTS = 48
# Below this share of its range, a state that was followed towards rest counts as lost.
_LOST = 1e-9


@lru_cache(maxsize=32)
def _spread(lows: tuple[float, ...], highs: tuple[float, ...], count: int) -> FloatArray:
    """Return evenly scattered points; in every third, positive ranges are logarithmic."""
    low, high = np.array(lows), np.array(highs)
    # The first point is the centre, where a symmetric model is degenerate.
    shares = unit_points(len(low), count + 1)[1:]
    points = low + shares * (high - low)
    for j in np.flatnonzero(low >= 0):
        bottom = low[j] or 1e-6 * high[j]
        points[2::3, j] = bottom * (high[j] / bottom) ** shares[2::3, j]
    return points


class FaceLattice:
    """The sets of states that can be present while the others stay at 0.

    `fed` tells which states have a rate other than 0 where only some are present. It is not asked
    about `factored` ones, which are a factor of their own rate.
    """

    def __init__(
        self,
        can_vanish: BoolArray,
        factored: BoolArray,
        fed: Callable[[BoolArray], BoolArray],
        most: int = MOST_LISTED_FACES,
    ) -> None:
        self._factored, self._fed, self._most = factored, fed, most
        self._closures: dict[bytes, BoolArray] = {}
        #: Which states stay at 0 on some face.
        self.can_be_absent = ~self.closure(~can_vanish)

    def closure(self, present: BoolArray) -> BoolArray:
        """Return the states that are present, with all that they give rise to."""
        key = present.tobytes()
        if key not in self._closures:
            while not (present | self._factored).all():
                fed = self._fed(present) & ~self._factored & ~present
                if not fed.any():
                    break
                present = present | fed
            self._closures[key] = present
        return self._closures[key]

    def invaded(self, face: BoolArray) -> list[BoolArray]:
        """Return the faces to which one more state leads."""
        states = np.arange(len(face))
        return [self.closure(face | (states == state)) for state in states[~face]]

    @cached_property
    def listed(self) -> list[BoolArray]:
        """Every face, the largest first; or none if they are too many."""
        if 2 ** int((self.can_be_absent & self._factored).sum()) > self._most:
            return []
        faces = [~self.can_be_absent]
        seen = {faces[0].tobytes()}
        for face in faces:
            for larger in self.invaded(face):
                if larger.tobytes() not in seen:
                    seen.add(larger.tobytes())
                    faces.append(larger)
            if len(faces) > self._most:
                return []
        return sorted(faces, key=lambda face: -face.sum())


class Faces:
    """The invariant faces of a system over ranges of its parameters.

    `near` makes the search local: it is an equilibrium, whose face is then the only one.

    Attributes
    ----------
    low, high
        Bounds on the states and then on the varied parameters.
    rate
        A typical size of the Jacobian's entries.
    """

    def __init__(
        self, system: System, p: FloatArray, over: Ranges, near: FloatArray | None = None
    ) -> None:
        self.system = system
        self.over = over
        self.near = near
        self.active = np.array([system.parameter_names.index(name) for name in over], np.int64)
        self.low, self.high = np.array([*system.box, *over.values()], float).T.copy()
        self.width = (self.high - self.low)[: system.size]
        self._p = p.copy()
        self._probes = _spread(tuple(self.low), tuple(self.high), 5)
        rates, jacobians = self._at(self._probes)
        self._typical = np.where(np.isfinite(rates), np.abs(rates), 0).mean(axis=0)
        sizes = np.abs(jacobians * self.width / self.width[:, None]).max(axis=(1, 2))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        self.rate = float(sizes.min()) if len(sizes) else 1.0
        self._can_vanish = (system.box[:, 0] <= 0) & (system.box[:, 1] >= 0)
        self._lattice = FaceLattice(self._can_vanish, system.per_capita, self._fed)

    @cached_property
    def all(self) -> list[BoolArray]:
        """For each face that is searched, which states are free on it; the largest comes first."""
        if self.near is not None:
            return [self.of(self.near)]
        return self._lattice.listed or self.visited(self._p)

    @property
    def complete(self) -> bool:
        """Whether `all` holds every face."""
        return self.near is None and bool(self._lattice.listed)

    @property
    def can_be_absent(self) -> BoolArray:
        """Which states stay at 0 on some face."""
        return self._lattice.can_be_absent

    def of(self, state: FloatArray, lost: float = 1e-12) -> BoolArray:
        """Return the smallest face that holds a state, or all but a share `lost` of each range."""
        return self._lattice.closure(~self._can_vanish | (np.abs(state) > lost * self.width))

    def starts(self, count: int) -> FloatArray:
        """Return starting points spread over the states and the varied parameters."""
        if self.near is None:
            return _spread(tuple(self.low), tuple(self.high), count)
        return np.concatenate([self.near, self._p[self.active]])[None]

    def _at(self, points: FloatArray, p: FloatArray | None = None) -> tuple[FloatArray, FloatArray]:
        """Return the rates and the Jacobian at each of some points u."""
        n = self.system.size
        out = np.empty((len(points), n + n * n))
        run_along(
            self.system.address(1), points, (self._p if p is None else p).copy(), self.active, out
        )
        return out[:, :n], out[:, n:].reshape(-1, n, n)

    def vector(self, p: FloatArray, u: FloatArray) -> FloatArray:
        """Return a copy of p with the parameters of the point u."""
        p = p.copy()
        p[self.active] = u[self.system.size :]
        return p

    def scale(self, u: FloatArray) -> FloatArray:
        """Return the unit of length for each coordinate at u."""
        return local_scale(u, self.low, self.high)

    def _fed(self, present: BoolArray) -> BoolArray:
        points = self._probes * np.append(present, np.ones(len(self.active), bool))
        rates = np.empty((len(points), len(present)))
        run_along(self.system.address(0), points, self._p, self.active, rates)
        return np.asarray((np.abs(rates) > 1e-11 * self._typical).any(axis=0))

    def visited(self, p: FloatArray) -> list[BoolArray]:
        """Return the whole box, the faces towards which scattered starts tend, and the smallest."""
        n = self.system.size
        starts = _spread(tuple(self.low), tuple(self.high), _DRIFTING_STARTS)

        def linearised(states: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray]:
            return self._at(np.hstack([states, starts[rows, n:]]), p)

        ends = drift_batch(linearised, starts[:, :n], self.low[:n] >= 0, self.width)
        empty = ~self._lattice.can_be_absent
        faces = [
            np.ones(n, bool),
            *(self.of(end, _LOST) for end in ends),
            *self._lattice.invaded(empty),
        ]
        distinct = {face.tobytes(): face for face in (*faces, empty)}
        return sorted(distinct.values(), key=lambda face: -face.sum())

    def belongs(self, free: BoolArray, points: FloatArray) -> BoolArray:
        """Tell which points of this face lie on no smaller one."""
        if not len(points):
            return np.zeros(0, dtype=bool)
        absent = self._can_vanish & (np.abs(points[:, : len(free)]) <= 1e-12 * self.width)
        if not np.count_nonzero(absent & free):
            return np.ones(len(points), dtype=bool)
        own = ~(absent & free).any(axis=1)
        for row in np.flatnonzero(~own):
            own[row] = self._lattice.closure(~absent[row]).tobytes() == free.tobytes()
        return own

    def locus(self, p: FloatArray, free: BoolArray) -> Locus:
        """Return the equilibrium equations on a face."""
        return new_locus(self.system, p, self.active, self.low, self.high, free)


def faces_of(system: System, p: FloatArray, over: Ranges) -> Faces:
    """Return a system's faces; of a large one, that to which its initial state leads."""
    if not is_local(system.model):
        return Faces(system, p, over)
    near = reached(system, p)
    return Faces(system, p, over, start_of(system, p) if near is None else near)
