"""Homoclinic and heteroclinic connections, as zeros of the gap between two separatrices."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from function_spaces.support.arrays import FloatArray
from sensitivity.continuation.diagram import SpecialPoint
from sensitivity.cycles.field import Chart
from sensitivity.cycles.planar import CycleSearch
from sensitivity.cycles.return_maps.crossings import ARRIVED, PoincareSection, crossing_speed, shoot
from sensitivity.cycles.return_maps.rays import next_piece
from sensitivity.cycles.separatrices import Separatrix, clearance, distances
from sensitivity.orbits.flow import Flow, to_coordinates, to_states
from sensitivity.orbits.orbits import outline

TOLERANCE = 1e-11
_NO_RESTS = np.empty((0, 2))


def gate(
    flow: Flow, source: FloatArray, entering: Separatrix, tolerance: float, nearness: float = 1.0
) -> tuple[PoincareSection, float] | None:
    """Return a section across a stable separatrix, and the offset at which that crosses it.

    It reaches as far as the flow crosses it one way. It lies about half-way along a connection
    from the saddle `source`, or `nearness` times closer to the saddle that it enters.
    """
    start = entering.start(flow)
    orbit = outline(flow, start, -1e300, 1e-6, steps=80)
    states = to_states(flow, orbit.points[~orbit.turns])
    lengths = np.hypot(*((states - entering.saddle) / entering.units).T)
    apart = math.hypot(*(source - entering.saddle) / entering.units)
    if apart < 0.01 * entering.clearance:
        shares = nearness * lengths / (0.9 * entering.span)
    else:
        shares = (
            nearness
            * lengths
            / np.minimum(np.hypot(*((states - source) / entering.units).T), apart)
        )
    if nearness < 1:
        # A loop that shrinks must not fall short of its gate.
        shares /= min(1.0, 0.9 * shares.max())
    beyond = int(np.argmax(shares > 1))
    if beyond == 0:
        return None
    weight = (1 - shares[beyond - 1]) / (shares[beyond] - shares[beyond - 1])
    x, y = to_coordinates(flow, states[beyond - 1] + weight * (states[beyond] - states[beyond - 1]))
    upward = crossing_speed(flow, PoincareSection(x, y, 1.0, 0.0, 0.0, 0.0, 1.0), 0.0)
    leftward = crossing_speed(flow, PoincareSection(x, y, 0.0, 1.0, 0.0, 0.0, 1.0), 0.0)
    speed = math.hypot(upward, leftward)
    if not 0 < speed < math.inf:
        return None
    right = next_piece(flow, PoincareSection(x, y, upward / speed, leftward / speed, 0.0, 0.0, 1.0))
    left = next_piece(
        flow, PoincareSection(x, y, -upward / speed, -leftward / speed, 0.0, 0.0, 1.0)
    )
    section = right._replace(low=-left.high, sense=1.0)
    shot = shoot(flow, section, start, -1.0, tolerance, 0.0, _NO_RESTS)
    return (section, shot.offset) if shot.end == ARRIVED else None


def gap(
    flow: Flow,
    leaving: Separatrix,
    entrance: tuple[PoincareSection, float],
    tolerance: float,
    rests: FloatArray = _NO_RESTS,
) -> tuple[int, float]:
    """Return how an unstable separatrix ends, and how far to the right it passes a gate."""
    section, offset = entrance
    shot = shoot(flow, section, leaving.start(flow), 1.0, tolerance, 0.0, rests)
    return shot.end, shot.offset - offset


@dataclass(frozen=True, eq=False)
class Connection:
    """The condition that one separatrix runs into another, near some parameters."""

    search: CycleSearch
    flow: Flow
    chart: Chart
    leaving: Separatrix
    entering: Separatrix
    tolerance: float = TOLERANCE
    nearness: float = 1.0
    #: Whether a saddle is about to merge with another equilibrium.
    finished: bool = False

    @property
    def kind(self) -> str:
        apart = np.linalg.norm((self.leaving.saddle - self.entering.saddle) / self.leaving.units)
        return "homoclinic" if apart < 0.01 * self.entering.clearance else "heteroclinic"

    def _pair(self, z: FloatArray) -> tuple[Separatrix, Separatrix] | None:
        self.flow.p[:] = self.chart.vector(z)
        leaving = self.leaving.followed(self.search.system, self.flow)
        entering = self.entering.followed(self.search.system, self.flow)
        return None if leaving is None or entering is None else (leaving, entering)

    def residual(self, z: FloatArray) -> FloatArray:
        pair = self._pair(z)
        entrance = pair and gate(self.flow, pair[0].saddle, pair[1], self.tolerance, self.nearness)
        if pair is None or entrance is None:
            return np.array([math.nan])
        return np.array([gap(self.flow, pair[0], entrance, self.tolerance)[1]])

    def moved(self, z: FloatArray) -> Connection | None:
        pair = self._pair(z)
        if pair is None:
            return None
        states = self.search.equilibria.states(self.flow.p)
        rooms = [distances(self.flow, states, side.saddle, side.units) for side in pair]
        leaving, entering = (
            replace(side, clearance=near, span=span)
            for side, (near, span) in zip(pair, rooms, strict=True)
        )
        # A rare density is measured against itself: it can come close to an axis and stay off it.
        merging = any(
            clearance(
                states, k.saddle, np.where(k.saddle > 0, np.minimum(k.saddle, k.units), k.units)
            )
            < 2e-3
            for k in pair
        )
        moved = replace(self, leaving=leaving, entering=entering, finished=merging)
        return moved._with_best_gate(z) if len(z) > 1 else moved

    def variants(self) -> list[Connection]:
        return [replace(self, nearness=nearness) for nearness in (4.0, 0.5, 1.0)]

    def _with_best_gate(self, z: FloatArray) -> Connection:
        """Move the gate to where the flow magnifies the gap least, as it is most linear there."""
        beside = z + np.array([1e-7, -1.3e-7])
        best, least = self, 0.7 * np.nan_to_num(abs(self.residual(beside)[0]), nan=math.inf)
        for nearness in (self.nearness / 2, self.nearness * 2):
            other = replace(self, nearness=nearness)
            width = abs(other.residual(beside)[0]) if 0.1 < nearness < 20 else math.nan
            best, least = (other, width) if width < least else (best, least)
        return best

    def located(self, known: float, other: float) -> tuple[SpecialPoint, Connection] | None:
        """Return the connection between two positions of one parameter, if there is one.

        The gap must have a value at `known`.
        """

        def width(position: float, condition: Connection = self) -> float:
            return float(condition.residual(np.array([position]))[0])

        try:
            root = brentq(width, *_bracket(width, known, other), xtol=1e-14, disp=False)
        except ValueError:
            return None
        z, left = np.array([root]), abs(width(root))
        moved = self.moved(z)
        if moved is None or not left < 1e-6:
            return None
        slope = abs(width(root + 1e-8) - width(root - 1e-8)) / 2e-8
        error = (left + abs(width(root, replace(self, tolerance=100 * TOLERANCE)))) / slope
        values = self.chart.values(z)
        ends = zip(self.search.system.states, moved.entering.saddle, strict=True)
        details = {f"{name}_to": value for name, value in ends if moved.kind == "heteroclinic"}
        errors = self.chart.values(z + max(error, 1e-14)) - values
        return SpecialPoint(moved.kind, values, moved.leaving.saddle, errors, None, details), moved


def _bracket(width: Callable[[float], float], known: float, other: float) -> tuple[float, float]:
    """Close in on the edge of the gap's domain, until the gap has a value at both ends."""
    # The survey's coarser gap may have changed sign just outside.
    margin = math.copysign(1e-7, other - known)
    known, other = known - margin, other + margin
    first, last = width(known), width(other)
    while math.isnan(last) and abs(other - known) > 1e-9:
        middle = (known + other) / 2
        value = width(middle)
        known, other, last = (middle, other, last) if value * first > 0 else (known, middle, value)
    return known, other
