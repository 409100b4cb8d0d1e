"""Every equilibrium in the closed box, with its kind.

The regular ones come from the search that all analyses share. The corrector adds those at which
Newton's method fails: multiple roots, and points on a line of equilibria.
"""

from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.equilibria.corrector import distance, settle
from sensitivity.equilibria.faces import faces_of
from sensitivity.equilibria.locus import Locus
from sensitivity.equilibria.search import (
    FACE_STARTS_PER_STATE,
    RESOLVED,
    face_equilibria,
    is_resolved,
)
from sensitivity.equilibria.seeds import roots, start_count
from sensitivity.equilibria.stability import judge
from sensitivity.model.system import System
from sensitivity.spectra.linearisation import ComplexArray

STARTS_PER_STATE = 32


@dataclass(frozen=True)
class _Resolution:
    """Distances are in local scales, and rates are shares of a typical entry of the Jacobian."""

    #: A double root is found to about the square root of the rounding error.
    resolution: float = 2e-7
    #: Rounding scatters the copies of a triple or higher root this far.
    scatter: float = 1e-4
    #: A state is on a wall if it is nearer than the resolution can tell, with room to spare.
    on_wall: float = 1e-8
    #: A density below this share of its range is rare, and may be known far better than the rest.
    small: float = 1e-5
    #: An exponent this small may belong to a multiple root, whose position is less certain.
    nearly_singular: float = 1e-6
    #: With more states than this, a few mixed directions stand in for a nudge along each.
    most_nudges: int = 8


_LIMITS = _Resolution()


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """One equilibrium.

    Attributes
    ----------
    interior
        Whether it lies strictly inside the box.
    kind
        `saddle` if an odd number of real modes grow, so that det(−J) < 0; otherwise
        `stable node`, `stable focus`, `unstable node` or `unstable focus`;
        `degenerate` if an eigenvalue has no real part; `non-differentiable` if the
        Jacobian does not exist.
    stable
        None where the eigenvalues do not decide.
    eigenvalues
        The exponents, in falling order of real part; NaN if the Jacobian does not exist.
    """

    state: FloatArray
    interior: bool
    kind: str
    stable: bool | None
    eigenvalues: ComplexArray
    jacobian: FloatArray


class EquilibriumSearch:
    """The search for one system, prepared once and run for any number of vectors p.

    The faces that no orbit leaves are those of the `p` given here.
    """

    def __init__(self, system: System, p: FloatArray, starts: int = STARTS_PER_STATE) -> None:
        self.system, self._starts = system, starts
        self._faces = faces = faces_of(system, p, {})
        self._searches = [
            (faces.locus(p, free), faces.starts(start_count(faces, free, starts)))
            for free in faces.all
        ]
        n = system.size
        mixed = np.random.default_rng(0).choice([-1.0, 1.0], (_LIMITS.most_nudges // 2, n))
        nudges = np.eye(n) if n <= _LIMITS.most_nudges else mixed
        self._nudges = np.vstack([nudges, -nudges])

    @property
    def complete(self) -> bool:
        """Whether every face is searched."""
        return self._faces.complete

    def __call__(self, p: FloatArray) -> list[Equilibrium]:
        kept: list[Equilibrium] = []
        for state in self.states(p):
            new = self.classify(state, p)
            # Rounding scatters a multiple root into several.
            if new.kind != "degenerate" or not any(
                old.kind == "degenerate"
                and distance(old.state, state, self._faces.scale(state)) < _LIMITS.scatter
                for old in kept
            ):
                kept.append(new)
        return kept

    def states(self, p: FloatArray) -> FloatArray:
        """Return the equilibria as rows, in rising order."""
        faces, found = self._faces, []
        for free in faces.all:
            starts = faces.starts_on(free, self._starts if free.all() else FACE_STARTS_PER_STATE)
            found.append(face_equilibria(self.system, p, faces, free, starts))
        regular, owners = np.vstack(found), np.arange(len(found)).repeat([*map(len, found)])
        kept = is_resolved(self.system, p, regular, np.array(faces.all)[owners])
        regular, owners, others = regular[kept], owners[kept], []
        for face, (locus, starts) in enumerate(self._searches):
            others += self._further(locus._replace(p=p), starts, regular[owners == face])
        for wall in self.system.box.T:
            others = [np.where(np.abs(k - wall) < 1e-13 * faces.width, wall, k) for k in others]
            regular = np.where(np.abs(regular - wall) < 1e-13 * np.abs(wall), wall, regular)
        rows = [*regular.clip(faces.low, faces.high).tolist(), *(k.tolist() for k in others)]
        states = np.array(sorted(rows)).reshape(-1, self.system.size)
        if self._faces.near is not None and not len(states):
            # Newton's method fails on a line of equilibria, but the orbit has chosen its point.
            near = self._faces.near[:1]
            rates = self.system.derivatives(near, p, 0)[0]
            if (np.abs(rates) <= 1e-9 * self._faces.rate * self._faces.width).all():
                states = near
        return states[self._clearance(states, p) > -1e-9]

    def _further(self, locus: Locus, starts: FloatArray, regular: FloatArray) -> list[FloatArray]:
        """Return the equilibria that the corrector adds to the regular ones of a face."""
        faces, apart = self._faces, 5 * _LIMITS.resolution
        return [
            state
            for state in roots(faces, locus, starts, _LIMITS.resolution)
            if all(distance(state, old, faces.scale(old)) > apart for old in regular)
            and faces.belongs(locus.free, state[None])[0]
        ]

    def _scale(self, state: FloatArray, p: FloatArray) -> FloatArray:
        """Return for each state the length of which `resolution` is the error in its position."""
        faces, scale = self._faces, self._faces.scale(state)
        is_density = faces.low == 0
        is_small = (is_density & (state < _LIMITS.small * faces.high)).any()
        if (
            not is_small
            or not is_resolved(self.system, p, state[None], faces.of(state, 0.0)[None])[0]
        ):
            return scale
        # A generous range must not blur a root that is known far better than the corrector tells.
        sizes = np.where(state > 0, state, _LIMITS.small * scale)
        return np.where(is_density, RESOLVED / _LIMITS.resolution * sizes, scale)

    def _clearance(self, states: FloatArray, p: FloatArray) -> FloatArray:
        """Return how far inside their ranges the eliminated states are, as a share of a range."""
        model = self.system.model
        if not model.margins:
            return np.ones(states.shape[:-1])
        widths = [np.ptp(model.ranges[name]) for name in model.eliminated]
        margins = self.system.derivatives(states, p, 0, part="margins")[0]
        return np.asarray(margins.min(axis=-1) / min(widths))

    def _spectra(self, states: FloatArray, scaled: FloatArray, p: FloatArray) -> ComplexArray:
        """Return the exponents at some states, whose scaled Jacobians serve for a flow."""
        if self.system.kind == "flow":
            return -np.sort(-np.linalg.eigvals(scaled).astype(complex))
        found = [judge(self.system, state, p).exponents for state in states]
        # A multiplier of 0 has no finite exponent.
        return np.nan_to_num(np.array([one[: min(map(len, found))] for one in found]), neginf=-700)

    def classify(self, state: FloatArray, p: FloatArray) -> Equilibrium:
        """Name an equilibrium by its eigenvalues, or say why they do not serve."""
        low, high, scale = self._faces.low, self._faces.high, self._scale(state, p)
        off_walls = (np.minimum(state - low, high - state) > _LIMITS.on_wall * scale).all()
        interior = bool(off_walls and self._clearance(state, p) > 1e-10)
        nudges = self._nudges * scale * _LIMITS.resolution
        around, jacobians, scaled = self._around(state, np.vstack([nudges, 1e-3 * nudges]), p)
        if not np.isfinite(scaled).all() or _has_kink(scaled):
            unknown = np.full(len(state), np.nan, complex)
            return Equilibrium(state, interior, "non-differentiable", None, unknown, jacobians[0])
        spectra = self._spectra(around[: 1 + len(nudges)], scaled[: 1 + len(nudges)], p)
        if np.abs(spectra[0]).min() < _LIMITS.nearly_singular * self._faces.rate:
            nudges *= max(1.0, self._uncertainty(state, p, scale) / _LIMITS.resolution)
            around, _, wider = self._around(state, nudges, p)
            spectra = self._spectra(around, np.nan_to_num(wider), p)
        values = spectra[0]
        # A real part counts as zero if the uncertainty of the position can change its sign.
        rounding = 1e-14 * np.abs(scaled[0]).max()
        error = np.abs(spectra.real - values.real).max(axis=0) + rounding
        growing, decaying = values.real > error, values.real < -error
        if not (growing | decaying).all():
            stable = False if growing.any() else None
            return Equilibrium(state, interior, "degenerate", stable, values, jacobians[0])
        kind = _kind(self.system.kind, values)
        return Equilibrium(state, interior, kind, bool(decaying.all()), values, jacobians[0])

    def _around(
        self, state: FloatArray, nudges: FloatArray, p: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return a state and its neighbours, their Jacobians, and those in units of the ranges."""
        faces = self._faces
        around = np.clip(np.vstack([state, state + nudges]), faces.low, faces.high)
        jacobians = self.system.derivatives(around, p, 1)[1]
        return around, jacobians, jacobians * faces.width / faces.width[:, None]

    def _uncertainty(self, state: FloatArray, p: FloatArray, scale: FloatArray) -> float:
        """Return how far rounding in the rates can move a root, in units of `scale`."""
        shifts = np.outer(np.arange(16), -1e-13 * state)
        rates, jacobians = self.system.derivatives(state + shifts, p, 1)
        noise = np.abs(rates - shifts @ jacobians[0].T).max(axis=0)
        moved = np.abs(np.linalg.pinv(jacobians[0] * scale / scale[:, None])) @ (noise / scale)
        return min(4 * float(moved.max()), _LIMITS.scatter)

    def is_isolated(self, equilibrium: Equilibrium, p: FloatArray) -> bool:
        """Tell whether an equilibrium stands alone, and is not one of a line of them."""
        if equilibrium.kind != "degenerate":
            return True
        state, scale = equilibrium.state, self._faces.scale(equilibrium.state)
        starts = np.clip(state + 1e-3 * self._nudges * scale, self._faces.low, self._faces.high)
        return not any(
            2e-4 < distance(root, state, scale) < 2e-3
            for locus, _ in self._searches
            for root in settle(locus._replace(p=p), starts, _LIMITS.resolution)
        )


def _kind(dynamics: str, exponents: ComplexArray) -> str:
    """Name an equilibrium whose exponents all have real parts."""
    growing = exponents.real > 0
    if np.count_nonzero(growing & (exponents.imag == 0)) % 2:
        return "saddle"
    # A delay's further roots always oscillate, and a map's negative multiplier only alternates.
    telling = exponents[:1] if dynamics == "delay" else exponents
    if dynamics == "map":
        telling = telling[np.abs(telling.imag) != np.pi]
    turns = (np.abs(telling.imag) > 1e-7 * np.abs(telling)).any()
    return f"{'unstable' if growing.any() else 'stable'} {'focus' if turns else 'node'}"


def _has_kink(jacobians: FloatArray) -> bool:
    """Tell whether the Jacobian changes as much over the short nudges as over the long ones."""
    far, near = np.abs(jacobians[1:] - jacobians[0]).reshape(2, -1).max(axis=1)
    return bool(near > 0.5 * far and near > 1e-8 * np.abs(jacobians[0]).max())
