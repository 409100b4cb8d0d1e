"""The evidence that an orbit settles: a stable equilibrium close by, or standing still."""

import math
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.equilibria.batches import newton_batch
from sensitivity.equilibria.stability import linear_at
from sensitivity.regimes.behaviour import THRESHOLDS
from sensitivity.regimes.window import Window
from sensitivity.spectra.modes import part_of, spectrum

_NEWTON_STEPS = 9
# A spiral's radius is averaged over this many turns at least, in each of four parts of a window.
_TURNS = 3
# The measured decay of a spiral must agree with its normal form within this share.
_AGREEMENT = 0.25


class Mode(NamedTuple):
    """The mode of an equilibrium that decays most slowly, beside the size of the fastest."""

    exponent: complex
    fastest: float

    @property
    def decays(self) -> bool:
        return self.exponent.real < -THRESHOLDS.neutral * self.fastest

    @property
    def grows(self) -> bool:
        return self.exponent.real > THRESHOLDS.unstable * self.fastest


class Rest(NamedTuple):
    """Where an orbit ends, whether that is stable, and how much longer it takes to get there."""

    state: FloatArray
    absent: BoolArray
    stable: bool
    wait: float = 0.0


class SteadyState:
    """The equations of an equilibrium in the states that take part, with the totals held."""

    def __init__(self, window: Window, live: BoolArray, state: FloatArray) -> None:
        self._window, self._live, self._state = window, live, state
        self._block = np.ix_(live, live)
        weights = window.structure.conserved(window.system, window.p)
        never_moves = (window.greatest == 0) | window.structure.constant
        usable = ~(weights[:, ~live & ~never_moves] != 0).any(axis=1) & weights[:, live].any(axis=1)
        self._weights = weights[usable][:, live]
        # The equations that the totals replace, one for each independent one.
        self._replaced = np.zeros(0, int)
        if len(self._weights):
            self._weights, self._replaced = _echelon(self._weights)

    def _linearised(self, point: FloatArray) -> tuple[FloatArray, FloatArray]:
        window, state = self._window, self._state.copy()
        state[self._live] = point
        system = window.system
        rates, jacobian = system.along_orbit(
            system.model.rates, state, window.p, 1, window.times[-1]
        )
        return rates[self._live], jacobian[self._block]

    def root(self, lengths: FloatArray) -> FloatArray | None:
        """Return the equilibrium that Newton's method soon reaches from the state, if any."""
        start = self._state[self._live]

        def equations(points: FloatArray, _: object) -> tuple[FloatArray, FloatArray]:
            rates, jacobian = self._linearised(points[0])
            rates[self._replaced] = self._weights @ (points[0] - start)
            jacobian[self._replaced] = self._weights
            return rates[None], jacobian[None]

        every = np.ones((1, len(start)), bool)
        ends = newton_batch(
            equations, start[None], every, ~every[0], lengths[self._live], _NEWTON_STEPS
        )
        root = self._state.copy()
        root[self._live] = ends.states[0]
        return root if ends.converged[0] else None

    def mode(self, state: FloatArray) -> Mode:
        """Return the leading mode at an equilibrium; it is NaN if there is no linearisation."""
        system = self._window.system
        jacobian = self._linearised(state[self._live])[1]
        if not np.isfinite(jacobian).all() or not jacobian.size:
            return Mode(complex(math.nan), math.nan)
        if system.model.delayed:
            return self._delayed_mode(state, float(np.abs(np.diag(jacobian)).max()))
        if len(self._replaced):
            others = np.delete(np.arange(len(jacobian)), self._replaced)
            jacobian = (jacobian - jacobian[:, self._replaced] @ self._weights)[others][:, others]
        values = np.linalg.eigvals(jacobian).astype(complex)
        exponents = np.log(1 + values) if system.kind == "map" else values
        leading = exponents[exponents.real.argmax()] if len(values) else math.nan
        return Mode(complex(leading), float(np.abs(values).max(initial=0)))

    def _delayed_mode(self, state: FloatArray, fastest: float) -> Mode:
        system = self._window.system
        if not system.model.autonomous:
            return Mode(complex(math.nan), math.nan)
        part = part_of(linear_at(system, state, self._window.p), self._live)
        leading = spectrum(part, 1).leading
        return Mode(leading, max(fastest, abs(leading) if math.isfinite(abs(leading)) else 0.0))


def _echelon(weights: FloatArray) -> tuple[FloatArray, np.ndarray]:
    """Return independent totals in which one state each has the weight 1, and those states."""
    from scipy.linalg import qr

    triangle, order = qr(weights, mode="r", pivoting=True)
    diagonal = np.abs(np.diag(triangle))
    rank = int((diagonal > 1e-12 * diagonal[0]).sum())
    solved = np.linalg.solve(triangle[:rank, :rank], triangle[:rank])
    return solved[:, order.argsort()], order[:rank]


def taking_part(window: Window) -> BoolArray:
    """Return which states belong in a linearisation: they move, and have not been 0 all along."""
    structure = window.structure
    return ~structure.aside & ~structure.constant & (window.greatest > 0)


def approached(window: Window) -> Rest | None:
    """Return the stable equilibrium that an orbit has reached or spirals into, if there is one."""
    live, last = taking_part(window), window.states[-1]
    if not live.any() or not _contracts(window, live):
        return None
    low, high = window.states.min(axis=0), window.states.max(axis=0)
    lengths = np.maximum(-low, high) + np.where(window.logarithms, 0.0, window.floor) + 1e-290
    close = (high - low <= 0.1 * window.greatest)[live].all()
    steady = SteadyState(window, live, last if close else np.where(live, (low + high) / 2, last))
    if (root := steady.root(lengths)) is None:
        return None
    vanishing = np.abs(root) <= THRESHOLDS.tolerance * lengths
    absent = window.unfed(vanishing & ~window.signed, root, window.times[-1])
    root = np.where(absent, 0.0, root)
    if (root < -THRESHOLDS.tolerance * lengths)[~window.signed].any():
        return None
    if not (mode := steady.mode(root)).decays:
        return None
    units = np.where(absent | window.signed, window.greatest, np.abs(root) + window.floor)[live]
    gaps = (np.abs(window.states - root)[:, live] / units).max(axis=1)
    # A turn of a spiral, or else the last tenth of the window.
    turn = math.tau / abs(mode.exponent.imag) if mode.exponent.imag else math.inf
    span = window.times[-1] - window.times[0]
    gap = gaps[window.times >= window.times[-1] - min(turn, span / 10 if close else span)].max()
    if gap < THRESHOLDS.near:
        return Rest(root, absent, True)
    smooth = not window.system.model.events and 4 * _TURNS * turn < span
    if smooth and _spirals_in(window, root, live, units, mode.exponent.real):
        return Rest(root, absent, True, math.log(max(gap / 0.01, 1.0)) / -mode.exponent.real)
    return None


def _contracts(window: Window, live: BoolArray) -> bool:
    """Say whether it is worth solving for an equilibrium: the orbit hardly moves, or moves less."""
    middle = int(np.searchsorted(window.times, window.checkpoints[1]))
    states = window.states[:, live] / window.greatest[live]
    before, after = (np.ptp(half, axis=0).max() for half in (states[: middle + 1], states[middle:]))
    return bool(after < 0.1 or after < 0.98 * before)


def _spirals_in(
    window: Window, root: FloatArray, live: BoolArray, units: FloatArray, rate: float
) -> bool:
    """Say whether a spiral's radius r follows the normal form r′/r = rate + a·r² down to 0.

    The radius is a root mean square under a smooth weight, in four parts of the window. If the
    three decay rates between them lie on that line, no cycle lies between the orbit and the focus.
    """
    first, last = window.times[[0, -1]]
    count = max(len(window.trace.steps) // 4, 16)
    times = first + (last - first) * np.arange(4 * count) / (4 * count)
    squares = (((window.states_at(times) - root)[:, live] / units) ** 2).sum(axis=1)
    weights = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 4
    radii = np.sqrt(squares.reshape(4, count) @ weights / weights.sum())
    rates = np.diff(np.log(radii)) / ((last - first) / 4)
    if (np.abs(rates - rate) < _AGREEMENT * -rate).all():
        return True
    slopes = (rates - rate) / (radii[1:] * radii[:-1])
    shrinks = (rates < 0).all() and radii[-1] < (1 - _AGREEMENT) * radii[0]
    return bool(shrinks and np.ptp(slopes) < _AGREEMENT**2 * np.abs(slopes).min())


def stands_still(window: Window) -> bool:
    """Say whether every deciding state has all but stopped, and none drifts on steadily."""
    if (window.swing > THRESHOLDS.still * window.size)[window.deciding].any():
        return False
    before, after = np.diff(window.at(window.checkpoints), axis=0)
    steady = (before * after > 0) & (np.abs(after) > 0.7 * np.abs(before))
    drifts = steady & (np.abs(after) > THRESHOLDS.drift_error * window.size)
    return not drifts[window.deciding].any()


def only_creeps(window: Window) -> bool:
    """Say whether no state moves visibly, and none that is rare gains on a large scale.

    An orbit that closes in like a power of time shows no more than this when time runs out.
    """
    states = window.states[:, window.deciding]
    visible = np.ptp(states, axis=0) > 10 * THRESHOLDS.near * window.greatest[window.deciding]
    gains = states[-1] > 2 * np.abs(states[0]) + window.floor[window.deciding]
    returning = window.logarithms & window.deciding & (window.points[-1] > window.points[0] + 1)
    return not (visible.any() or gains.any() or returning.any())
