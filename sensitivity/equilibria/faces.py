"""The faces of the box that no orbit leaves, such as the axis on which a predator is absent.

Equilibria are sought face by face, with the absent states held at 0 and each other state
divided out of its own equation where it is a factor. That finds boundary equilibria exactly,
and takes the singularity out of the points where two branches cross.

With many species the faces are too many to list. Those towards which orbits tend are then visited.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.equilibria.batches import drift_batch
from sensitivity.equilibria.corrector import corrector_address, local_scale
from sensitivity.equilibria.local import is_local, local_equilibria
from sensitivity.equilibria.locus import Locus, new_locus, run_along
from sensitivity.equilibria.starts import spread, wide_starts
from sensitivity.model.system import System

Ranges = Mapping[str, tuple[float, float]]
MOST_LISTED_FACES = 4096
_DRIFTING_STARTS = 48
# Below this share of its range, a state that was followed towards rest counts as lost.
_LOST = 1e-9
# Below this share of its range, a state that the corrector has found may be rounding.
_ABSENT = 1e-12
# An inflow is clear of rounding at the first share of the typical rate, or at the second of the
# rate's own terms.
_CLEAR_INFLOW, _ROUNDING = 1e-11, 1e-14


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

    `near` makes the search local: its rows are equilibria, whose faces are then the only ones.
    A signed state that stays at 0 makes a face inside the box, unless `walls_only`.

    Attributes
    ----------
    low, high
        Bounds on the states and then on the varied parameters.
    rate
        A typical size of the Jacobian's entries.
    """

    def __init__(
        self,
        system: System,
        p: FloatArray,
        over: Ranges,
        near: FloatArray | None = None,
        walls_only: bool = False,
    ) -> None:
        self.system = system
        self.over = over
        self.near = None if near is None else np.atleast_2d(near)
        self._starts: dict[tuple[bytes, int], FloatArray] = {}
        self.active = np.array([system.parameter_names.index(name) for name in over], np.int64)
        self.low, self.high = np.array([*system.box, *over.values()], float).T.copy()
        self.width = (self.high - self.low)[: system.size]
        self._p = p.copy()
        self._probes = spread(tuple(self.low), tuple(self.high), 5)
        rates, jacobians = self._at(self._probes)
        self._typical = np.where(np.isfinite(rates), np.abs(rates), 0).mean(axis=0)
        sizes = np.abs(jacobians * self.width / self.width[:, None]).max(axis=(1, 2))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        self.rate = float(sizes.min()) if len(sizes) else 1.0
        spans_zero = (system.box[:, 0] <= 0) & (system.box[:, 1] >= 0)
        self._can_vanish = (system.box == 0).any(axis=1) if walls_only else spans_zero
        self._lattice = FaceLattice(self._can_vanish, system.per_capita, self._fed)

    @cached_property
    def all(self) -> list[BoolArray]:
        """For each face that is searched, which states are free on it; the largest comes first."""
        if self.near is not None:
            return _distinct(map(self.of, self.near))
        return self._lattice.listed or self.visited(self._p)

    @property
    def complete(self) -> bool:
        """Whether `all` holds every face."""
        return self.near is None and bool(self._lattice.listed)

    @property
    def can_be_absent(self) -> BoolArray:
        """Which states stay at 0 on some face."""
        return self._lattice.can_be_absent

    def of(self, state: FloatArray, lost: float = _ABSENT) -> BoolArray:
        """Return the smallest face that holds a state, or all but a share `lost` of each range."""
        return self._lattice.closure(~self._can_vanish | (np.abs(state) > lost * self.width))

    def starts(self, count: int) -> FloatArray:
        """Return starting points spread over the states and the varied parameters."""
        if self.near is None:
            return spread(tuple(self.low), tuple(self.high), count)
        return np.hstack([self.near, np.tile(self._p[self.active], (len(self.near), 1))])

    def starts_on(self, free: BoolArray, per_state: int) -> FloatArray:
        """Return states from which to search one face, at fixed parameters."""
        if self.near is not None:
            return self.near
        key = (free.tobytes(), per_state)
        if key not in self._starts:
            self._starts[key] = wide_starts(self.system.box * free[:, None], per_state)
        return self._starts[key]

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
        fed = (np.abs(rates) > _CLEAR_INFLOW * self._typical).any(axis=0)
        if (~fed & ~present & rates.any(axis=0)).any():
            # A trickle beside the rates elsewhere may still be far more than rounding here.
            terms = np.abs(self._at(points)[1]) @ self.width
            fed |= ((np.abs(rates) > _ROUNDING * terms) & (terms > 0)).any(axis=0)
        return np.asarray(fed)

    def visited(self, p: FloatArray) -> list[BoolArray]:
        """Return the whole box, the faces towards which scattered starts tend, and the smallest."""
        n = self.system.size
        starts = spread(tuple(self.low), tuple(self.high), _DRIFTING_STARTS)

        def linearised(states: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray]:
            return self._at(np.hstack([states, starts[rows, n:]]), p)

        ends = drift_batch(linearised, starts[:, :n], self.low[:n] >= 0, self.width)
        empty = ~self._lattice.can_be_absent
        faces = [
            np.ones(n, bool),
            *(self.of(end, _LOST) for end in ends),
            *self._lattice.invaded(empty),
        ]
        return _distinct([*faces, empty])

    def belongs(self, free: BoolArray, points: FloatArray, exactly: bool = False) -> BoolArray:
        """Tell which points of this face lie on no smaller one.

        `exactly` says that densities are known relative to their size, so only 0 is absent.
        """
        if not len(points):
            return np.zeros(0, dtype=bool)
        is_density = self.low[: len(free)] == 0
        rounding = np.where(exactly & is_density, 0.0, _ABSENT * self.width)
        absent = self._can_vanish & (np.abs(points[:, : len(free)]) <= rounding)
        if not np.count_nonzero(absent & free):
            return np.ones(len(points), dtype=bool)
        own = np.asarray(~(absent & free).any(axis=1))
        for row in np.flatnonzero(~own):
            own[row] = self._lattice.closure(~absent[row]).tobytes() == free.tobytes()
        return own

    def locus(self, p: FloatArray, free: BoolArray) -> Locus:
        """Return the equilibrium equations on a face."""
        return new_locus(
            self.system, p, self.active, self.low, self.high, free, corrector_address()
        )


def _distinct(faces: Iterable[BoolArray]) -> list[BoolArray]:
    """Return each of some faces once, the largest first."""
    return sorted({face.tobytes(): face for face in faces}.values(), key=lambda face: -face.sum())


def faces_of(system: System, p: FloatArray, over: Ranges, walls_only: bool = False) -> Faces:
    """Return a system's faces; of a large one, those to which its initial state leads."""
    near = local_equilibria(system, p) if is_local(system.model) else None
    return Faces(system, p, over, near, walls_only)
