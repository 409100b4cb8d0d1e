"""The faces of the box that no orbit leaves, such as the axis on which a predator is absent.

Equilibria are sought face by face, with the absent states held at 0 and each other state
divided out of its own equation where it is a factor. That finds boundary equilibria exactly,
and takes the singularity out of the points where two branches cross.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import InputError
from sensitivity.equilibria.corrector import local_scale
from sensitivity.equilibria.locus import LYAPUNOV, Locus, run_along
from sensitivity.equilibria.newton import unit_points
from sensitivity.model.system import System

Ranges = Mapping[str, tuple[float, float]]
MAX_FACES = 4096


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


class Faces:
    """The invariant faces of a system over ranges of its parameters.

    Attributes
    ----------
    all
        For each face, which states are free on it; the whole box comes first.
    low, high
        Bounds on the states and then on the varied parameters.
    rate
        A typical size of the Jacobian's entries.
    """

    def __init__(self, system: System, p: FloatArray, over: Ranges) -> None:
        self.system = system
        self.over = over
        self.active = np.array([system.parameter_names.index(name) for name in over], np.int64)
        self.low, self.high = np.array([*system.box, *over.values()], float).T.copy()
        self.width = (self.high - self.low)[: system.size]
        self._p = p.copy()
        rates, jacobians = self._at(self.starts(5))
        self._typical = np.where(np.isfinite(rates), np.abs(rates), 0).mean(axis=0)
        sizes = np.abs(jacobians * self.width / self.width[:, None]).max(axis=(1, 2))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        self.rate = float(sizes.min()) if len(sizes) else 1.0
        self._can_vanish = (system.box[:, 0] <= 0) & (system.box[:, 1] >= 0)
        self._closures: dict[bytes, BoolArray] = {}
        self.all = self._enumerate()

    def starts(self, count: int) -> FloatArray:
        """Return starting points spread over the states and the varied parameters."""
        return _spread(tuple(self.low), tuple(self.high), count)

    def _at(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the rates and the Jacobian at each of some points u."""
        n = self.system.size
        out = np.empty((len(points), n + n * n))
        run_along(self.system.address(1), points, self._p, self.active, out)
        return out[:, :n], out[:, n:].reshape(-1, n, n)

    def vector(self, p: FloatArray, u: FloatArray) -> FloatArray:
        """Return a copy of p with the parameters of the point u."""
        p = p.copy()
        p[self.active] = u[self.system.size :]
        return p

    def scale(self, u: FloatArray) -> FloatArray:
        """Return the unit of length for each coordinate at u."""
        return local_scale(u, self.low, self.high)

    def _closure(self, present: BoolArray) -> BoolArray:
        """Return the states that are present, with all that they give rise to."""
        key = present.tobytes()
        if key not in self._closures:
            grown = present.copy()
            if not (present | self.system.per_capita).all():
                kept = np.append(present, np.ones(len(self.active), bool))
                rates = self._at(self.starts(5) * kept)[0]
                grown |= (np.abs(rates) > 1e-11 * self._typical).any(
                    axis=0
                ) & ~self.system.per_capita
            self._closures[key] = present if (grown == present).all() else self._closure(grown)
        return self._closures[key]

    def _enumerate(self) -> list[BoolArray]:
        faces = [self._closure(~self._can_vanish)]
        seen = {faces[0].tobytes()}
        for face in faces:
            for state in np.flatnonzero(~face):
                larger = self._closure(face | (np.arange(len(face)) == state))
                if larger.tobytes() not in seen:
                    seen.add(larger.tobytes())
                    faces.append(larger)
            if len(faces) > MAX_FACES:
                raise InputError(
                    "model.states",
                    f"the states can be absent in more than {MAX_FACES} combinations, the limit",
                    "Give a small positive lower bound to states whose absence is of no interest",
                )
        return sorted(faces, key=lambda face: -face.sum())

    def belongs(self, free: BoolArray, points: FloatArray) -> BoolArray:
        """Tell which points of this face lie on no smaller one."""
        if not len(points):
            return np.zeros(0, dtype=bool)
        absent = self._can_vanish & (np.abs(points[:, : len(free)]) <= 1e-12 * self.width)
        if not np.count_nonzero(absent & free):
            return np.ones(len(points), dtype=bool)
        own = ~(absent & free).any(axis=1)
        for row in np.flatnonzero(~own):
            own[row] = self._closure(~absent[row]).tobytes() == free.tobytes()
        return own

    def locus(
        self,
        p: FloatArray,
        free: BoolArray,
        conditions: Sequence[int] = (),
        tests: Sequence[int] = (),
        block: BoolArray | None = None,
    ) -> Locus:
        """Return the equilibrium equations on a face, with further conditions and tests."""
        system = self.system
        order = 3 if max((0, *conditions, *tests)) >= LYAPUNOV else 1
        return Locus(
            system.address(1, part="per_capita"),
            system.address(1),
            system.address(order),
            p.copy(),
            self.active,
            self.low,
            self.high,
            self.width,
            free,
            (free if block is None else block).nonzero()[0].copy(),
            np.array(conditions, np.int64),
            np.array(tests, np.int64),
            self.rate,
            np.zeros((2, system.size)),
            np.empty(system.output_size(order)),
        )
