"""Draws from a standard Gaussian restricted to a polytope.

A particle flies straight, and reflects off the walls and, at random times, off the contours of
the density (the bouncy particle sampler). No step is rejected and none is approximate. Unlike
Hamiltonian orbits, straight flights stay exact in any coordinates, so the warm-up can make a
thin or distant polytope round. The particle sees only the walls that matter; the few draws
that pass another are discarded, which leaves the distribution exact.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from function_spaces.convex.polytope import analytic_centre
from function_spaces.sampling.effective_size import effective_size
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import SolveError
from function_spaces.support.jit import inner, kernel

# The mean time between fresh velocities, in standard deviations flown.
_FLIGHT = 3.0
_MAX_BOUNCES = 20_000
_WARM_UP_ROUNDS = 40
_BLOCK = 512
#: The share of draws that may pass a wall which the particle does not see.
STRAYS = 0.06
_MAX_FLIGHTS_A_DRAW = 8


@dataclass(frozen=True)
class Chain:
    """The draws, one in each row, and the least effective size among their coordinates."""

    points: FloatArray
    effective_size: float


def sample_truncated_gaussian(
    matrix: FloatArray,
    bound: FloatArray,
    inside: FloatArray,
    draws: int,
    generator: np.random.Generator,
    accept: Callable[[FloatArray], BoolArray] | None = None,
    strays: float = STRAYS,
) -> Chain:
    """Draw z from the standard Gaussian conditioned on `matrix @ z <= bound`.

    Parameters
    ----------
    inside
        A strictly inner point, as `polytope.interior` gives.
    accept
        A stricter test than the inequalities, applied to rows of points in their place. The
        draws are conditioned on it.
    strays
        The share of draws that may be discarded, so that the particle need see fewer walls.
    """
    if not len(inside):
        return Chain(np.empty((draws, 0)), float(draws))
    particle = Particle(matrix, bound, inside, generator)
    particle.warm_up(strays)
    kept, count, flown = np.empty((draws, len(inside))), 0, 0
    while count < draws:
        points = particle.fly(_BLOCK)
        passed = accept(points) if accept else (points @ matrix.T <= bound).all(axis=1)
        points = points[passed][: draws - count]
        kept[count : count + len(points)] = points
        count, flown = count + len(points), flown + _BLOCK
        if flown > 20 * _BLOCK + 50 * count:
            raise SolveError(f"only {count} of {flown} draws obeyed the constraints")
    return Chain(kept, effective_size(kept))


class Particle:
    """The state of the chain: its position, its coordinates and the walls that it sees."""

    def __init__(
        self,
        matrix: FloatArray,
        bound: FloatArray,
        inside: FloatArray,
        generator: np.random.Generator,
    ) -> None:
        self.matrix, self.bound, self.generator = matrix, bound, generator
        size = len(inside)
        # Many nearly equal rows would otherwise outweigh the Gaussian.
        pull = max(1.0, len(bound) / (2 * size))
        self.centre, factor = analytic_centre(matrix, bound, inside, pull)
        _, stiffness, axes = np.linalg.svd(factor)
        self.axes, self.widths = axes.T, np.sqrt(pull) / stiffness
        self.position = self.centre
        self.seen = np.zeros(len(bound), dtype=bool)
        self.flights = 1

    def fly(self, count: int) -> FloatArray:
        """Return the next positions."""
        frame, walls, norms = self._walls()
        gaps = (self.bound - self.matrix @ self.position)[self.seen] / norms
        steps = np.empty((count, len(self.widths)))
        _fly(
            np.ascontiguousarray(walls.T),
            walls @ walls.T,
            gaps,
            self.widths * (self.position @ self.axes),
            self.widths**2,
            self.flights,
            self.generator,
            steps,
        )
        points = self.position + steps @ frame.T
        self.position = points[-1]
        return points

    def hop(self, points: FloatArray, share: float, generator: np.random.Generator) -> FloatArray:
        """Return where a share of one flight takes each point; it may pass a wall not yet seen.

        The move is reversible, so it can serve as a proposal for a density near the Gaussian.
        """
        frame, walls, norms = self._walls()
        steps = (points - self.centre) @ self.axes / self.widths
        _hop(
            np.ascontiguousarray(walls.T),
            walls @ walls.T,
            (self.bound[self.seen] - points @ self.matrix[self.seen].T) / norms,
            self.widths * (self.centre @ self.axes),
            self.widths**2,
            share * _FLIGHT,
            generator,
            steps,
        )
        return self.centre + steps @ frame.T

    def _walls(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the frame, the unit normals in it of the walls seen, and their lengths before."""
        frame = self.axes * self.widths
        walls = self.matrix[self.seen] @ frame
        norms = np.linalg.norm(walls, axis=1)
        return frame, walls / norms[:, None], norms

    def warm_up(self, strays: float = STRAYS) -> None:
        """Learn the walls that matter and the covariance, until neither changes much."""
        count = max(256, 12 * len(self.widths))
        for _ in range(_WARM_UP_ROUNDS):
            offsets = self.fly(count) - self.centre
            # 1 on a wall, and 0 at the centre.
            reach = offsets @ (self.matrix.T / (self.bound - self.matrix @ self.centre))
            furthest = reach.max(axis=1, initial=0)
            self._add_walls(reach, furthest)
            offsets /= np.maximum(furthest * 1.001, 1)[:, None]
            change = self._reshape(offsets)
            self.position = self.centre + offsets[-1]
            self.centre = self.centre + offsets.mean(axis=0) / 2
            if (furthest > 1).mean() < strays and change < 1.8:
                break
        points = self.fly(4 * count)
        self._reshape(points)
        flights = round(len(points) / effective_size(points) / 3)
        self.flights = int(np.clip(flights, 1, _MAX_FLIGHTS_A_DRAW))

    def _add_walls(self, reach: FloatArray, furthest: FloatArray) -> None:
        """Add walls until each stray point is cut off, by half its excess or more."""
        excess = furthest - 1
        while excess.max() > 0:
            wall = reach[excess.argmax()].argmax()
            self.seen[wall] = True
            excess[reach[:, wall] - 1 >= excess / 2] = 0

    def _reshape(self, points: FloatArray) -> float:
        """Take the points' covariance as coordinates; return the largest factor of change."""
        frame = self.axes * self.widths
        rounded = (points - points.mean(axis=0)) @ self.axes / self.widths
        variances, turn = np.linalg.eigh(rounded.T @ rounded / len(points))
        # The floor keeps a chain that hardly moved from losing a direction for good.
        factors = np.sqrt(np.maximum(variances, 1e-2))
        self.axes, widths, _ = np.linalg.svd(frame @ turn * factors)
        # Truncation to a convex set never widens a Gaussian.
        self.widths = np.minimum(widths, 1.0)
        return float(max(factors.max(), 1 / factors.min()))


@kernel
def _fly(
    normals: FloatArray,
    cosines: FloatArray,
    gaps: FloatArray,
    force: FloatArray,
    stiffness: FloatArray,
    flights: int,
    generator: np.random.Generator,
    out: FloatArray,
) -> None:
    """Fill `out` with positions y, starting from 0.

    The potential is force·y + stiffness·y²/2, and the walls are y @ normals <= gaps.
    """
    size, walls = normals.shape
    y, slack, work = np.zeros(size), np.empty(walls), np.empty((4, max(size, walls)))
    for flight in range(len(out) * flights):
        _project(normals, y, slack)
        for i in range(walls):
            slack[i] = gaps[i] - slack[i]
        _redraw_loose_axes(normals, force, stiffness, generator, y, slack)
        _flight(normals, cosines, force, stiffness, _FLIGHT, generator, y, slack, work)
        for k in range(size):
            out[flight // flights, k] = y[k]


@kernel
def _hop(
    normals: FloatArray,
    cosines: FloatArray,
    gaps: FloatArray,
    force: FloatArray,
    stiffness: FloatArray,
    length: float,
    generator: np.random.Generator,
    positions: FloatArray,
) -> None:
    """Move each row of `positions` by one flight, with its own row of `gaps` as the slack."""
    work = np.empty((4, max(normals.shape)))
    for row in range(len(positions)):
        y, slack = positions[row], gaps[row]
        _flight(normals, cosines, force, stiffness, length, generator, y, slack, work)


@inner
def _flight(
    normals: FloatArray,
    cosines: FloatArray,
    force: FloatArray,
    stiffness: FloatArray,
    length: float,
    generator: np.random.Generator,
    y: FloatArray,
    slack: FloatArray,
    work: FloatArray,
) -> None:
    """Fly from y with a fresh velocity, for a time of about `length`."""
    size, walls = normals.shape
    start, velocity, slope, rates = work[0, :size], work[1, :size], work[2, :size], work[3, :walls]
    for k in range(size):
        start[k] = y[k]
        velocity[k] = generator.standard_normal()
    _project(normals, velocity, rates)
    left = length * (0.5 + generator.random())
    for _ in range(_MAX_BOUNCES):
        rise, bend = 0.0, 0.0
        for k in range(size):
            rise += (force[k] + stiffness[k] * y[k]) * velocity[k]
            bend += stiffness[k] * velocity[k] ** 2
        climb = 2 * generator.standard_exponential()
        root = np.sqrt(max(rise, 0.0) ** 2 + bend * climb)
        time = min(left, climb / (root + rise) if rise > 0 else (root - rise) / bend)
        wall = -1
        for i in range(walls):
            if rates[i] * time > slack[i] and rates[i] > 0:
                time, wall = max(slack[i], 0.0) / rates[i], i
        for k in range(size):
            y[k] += time * velocity[k]
        left -= time
        if left <= 0:
            break
        for i in range(walls):
            slack[i] -= time * rates[i]
        if wall >= 0:
            push = 2 * rates[wall]
            for k in range(size):
                velocity[k] -= push * normals[k, wall]
            for i in range(walls):
                rates[i] -= push * cosines[wall, i]
        else:
            for k in range(size):
                slope[k] = force[k] + stiffness[k] * y[k]
            _reflect(velocity, slope)
            _project(normals, velocity, rates)
    for k in range(size):
        # A flight caught in a corner is undone; so would its reverse be.
        y[k] = y[k] if left <= 0 else start[k]


@kernel
def _redraw_loose_axes(
    normals: FloatArray,
    force: FloatArray,
    stiffness: FloatArray,
    generator: np.random.Generator,
    y: FloatArray,
    slack: FloatArray,
) -> None:
    """Draw afresh each coordinate that the walls hardly confine, unless that crosses one.

    Flights alone turn the position quickly but change its length slowly.
    """
    for k in range(len(y)):
        if stiffness[k] > 0.25:
            shift = generator.standard_normal() / np.sqrt(stiffness[k])
            shift -= force[k] / stiffness[k] + y[k]
            crossed = 0
            for i in range(len(slack)):
                crossed += shift * normals[k, i] > slack[i]
            if not crossed:
                y[k] += shift
                for i in range(len(slack)):
                    slack[i] -= shift * normals[k, i]


@inner
def _project(normals: FloatArray, vector: FloatArray, out: FloatArray) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(len(vector)):
        factor = vector[k]
        for i in range(len(out)):
            out[i] += factor * normals[k, i]


@inner
def _reflect(velocity: FloatArray, normal: FloatArray) -> None:
    along, square = 0.0, 0.0
    for k in range(len(normal)):
        along += normal[k] * velocity[k]
        square += normal[k] ** 2
    for k in range(len(normal)):
        velocity[k] -= 2 * along / square * normal[k]
