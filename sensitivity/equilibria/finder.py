"""Every equilibrium in the closed box, with its kind."""

from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.equilibria.corrector import distance, settle
from sensitivity.equilibria.faces import faces_of
from sensitivity.equilibria.seeds import roots, start_count
from sensitivity.equilibria.stability import judge
from sensitivity.model.system import System
from sensitivity.spectra.linearisation import ComplexArray

STARTS_PER_STATE = 32
# A double root is found to about the square root of the rounding error.
_RESOLUTION = 2e-7
_SCATTER = 1e-4
# With more states than this, a few mixed directions stand in for one along each.
_MOST_NUDGES = 8


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """One equilibrium.

    Attributes
    ----------
    interior
        Whether it lies strictly inside the box.
    kind
        `stable node`, `stable focus`, `unstable node`, `unstable focus` or `saddle`;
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
        self.system = system
        self._faces = faces = faces_of(system, p, {})
        self._searches = [
            (faces.locus(p, free), faces.starts(start_count(faces, free, starts)))
            for free in faces.all
        ]
        n = system.size
        mixed = np.random.default_rng(0).choice([-1.0, 1.0], (_MOST_NUDGES // 2, n))
        nudges = np.eye(n) if n <= _MOST_NUDGES else mixed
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
                and distance(old.state, state, self._faces.scale(state)) < _SCATTER
                for old in kept
            ):
                kept.append(new)
        return kept

    def states(self, p: FloatArray) -> FloatArray:
        """Return the equilibria as rows, in rising order."""
        found = []
        for locus, starts in self._searches:
            own = roots(self._faces, locus._replace(p=p), starts, _RESOLUTION)
            found += own[self._faces.belongs(locus.free, own)].tolist()
        states = np.array(sorted(found)).reshape(-1, self.system.size)
        if self._faces.near is not None and not len(states):
            # Newton's method fails on a line of equilibria, but the orbit has chosen its point.
            rates = self.system.derivatives(self._faces.near, p, 0)[0]
            if (np.abs(rates) <= 1e-9 * self._faces.rate * self._faces.width).all():
                states = self._faces.near[None]
        states = states[self._clearance(states, p) > -1e-9]
        for wall in self.system.box.T:
            states = np.where(np.abs(states - wall) < 1e-13 * self._faces.width, wall, states)
        return states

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
        low, high, width = self._faces.low, self._faces.high, self._faces.width
        scale = self._faces.scale(state)
        interior = bool((np.minimum(state - low, high - state) > 1e-8 * scale).all())
        interior = interior and bool(self._clearance(state, p) > 1e-10)
        nudges = self._nudges * scale * _RESOLUTION
        around = np.clip(np.vstack([state, state + nudges, state + 1e-3 * nudges]), low, high)
        jacobians = self.system.derivatives(around, p, 1)[1]
        scaled = jacobians * width / width[:, None]
        if not np.isfinite(scaled).all() or _has_kink(scaled):
            unknown = np.full(len(state), np.nan, complex)
            return Equilibrium(state, interior, "non-differentiable", None, unknown, jacobians[0])
        spectra = self._spectra(around[: 1 + len(nudges)], scaled[: 1 + len(nudges)], p)
        if np.abs(spectra[0]).min() < 1e-6 * self._faces.rate:
            nudges *= max(1.0, self._uncertainty(state, p, scale) / _RESOLUTION)
            around = np.clip(np.vstack([state, state + nudges]), low, high)
            wider = self.system.derivatives(around, p, 1)[1] * width / width[:, None]
            spectra = self._spectra(around, np.nan_to_num(wider), p)
        values = spectra[0]
        # A real part counts as zero if the uncertainty of the position can change its sign.
        doubt = np.abs(spectra.real - values.real).max(axis=0) + 1e-14 * np.abs(scaled[0]).max()
        growing, decaying = values.real > doubt, values.real < -doubt
        if not (growing | decaying).all():
            stable = False if growing.any() else None
            return Equilibrium(state, interior, "degenerate", stable, values, jacobians[0])
        # A delay's further roots always oscillate, and a map's negative multiplier only alternates.
        turning = np.abs(values.imag[: 1 if self.system.kind == "delay" else None])
        turning = turning[turning != np.pi] if self.system.kind == "map" else turning
        shape = "focus" if (turning > 1e-7 * np.abs(values[: len(turning)])).any() else "node"
        side = "stable" if decaying.all() else "unstable"
        mixed = growing.any() and decaying.any()
        if self.system.kind == "delay":
            # Infinitely many modes decay in any case.
            mixed = bool((growing & (values.imag == 0)).sum() % 2) and len(state) > 1
        kind = "saddle" if mixed else f"{side} {shape}"
        return Equilibrium(state, interior, kind, bool(decaying.all()), values, jacobians[0])

    def _uncertainty(self, state: FloatArray, p: FloatArray, scale: FloatArray) -> float:
        """Return how far rounding in the rates can move a root, in units of `scale`."""
        shifts = np.outer(np.arange(16), -1e-13 * state)
        rates, jacobians = self.system.derivatives(state + shifts, p, 1)
        noise = np.abs(rates - shifts @ jacobians[0].T).max(axis=0)
        moved = np.abs(np.linalg.pinv(jacobians[0] * scale / scale[:, None])) @ (noise / scale)
        return min(4 * float(moved.max()), _SCATTER)

    def is_isolated(self, equilibrium: Equilibrium, p: FloatArray) -> bool:
        """Tell whether an equilibrium stands alone, and is not one of a line of them."""
        if equilibrium.kind != "degenerate":
            return True
        state, scale = equilibrium.state, self._faces.scale(equilibrium.state)
        starts = np.clip(state + 1e-3 * self._nudges * scale, self._faces.low, self._faces.high)
        return not any(
            2e-4 < distance(root, state, scale) < 2e-3
            for locus, _ in self._searches
            for root in settle(locus._replace(p=p), starts, _RESOLUTION)
        )


def _has_kink(jacobians: FloatArray) -> bool:
    """Tell whether the Jacobian changes as much over the short nudges as over the long ones."""
    far, near = np.abs(jacobians[1:] - jacobians[0]).reshape(2, -1).max(axis=1)
    return bool(near > 0.5 * far and near > 1e-8 * np.abs(jacobians[0]).max())
