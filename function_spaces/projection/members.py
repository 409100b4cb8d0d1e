"""An admissible function that meets some demands, with knots where it needs them.

Near the rim of a projection only functions that switch their curvature abruptly are left. The
knots are therefore halved, round after round, wherever the best function so far bends or switches.
The unknowns are the value, slope and curvature at each knot, which stay well scaled on short
pieces as B-spline coefficients do not.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from function_spaces.admissible.conditions import Conditions, check_grid
from function_spaces.convex.solver import minimise
from function_spaces.convex.spline_space import SplineSpace
from function_spaces.functions.function import Function, subdivided
from function_spaces.projection.joint import Demands, merged
from function_spaces.projection.projection import project
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError


class _MemberThresholds(NamedTuple):
    """The knots, and the room that is kept for errors."""

    #: The first knots are about half the projection's nodes. Each round halves the pieces at some.
    knots: int = 240
    rounds: int = 9
    new_knots: int = 40
    #: A demand counts as met while this share of its slack is left.
    left: float = 0.1
    #: Inequalities are kept by this share of their terms, for the solver's and the table's errors.
    margins: tuple[float, ...] = (1e-6, 0.0)
    #: A curvature is not linear between the arguments watched, so it keeps this share of room.
    between: float = 2e-4
    #: Below this share of the length over which it can cross the band, a piece is all rounding.
    shortest: float = 2e-4
    #: The weight of a wiggle that crosses the band in that length, against a shift by its width.
    smoothing: float = 0.3


_LIMITS = _MemberThresholds()


def member(family: Conditions, demands: Demands) -> Function:
    """Return a tabulated member that meets the demands and is otherwise close to the base.

    The table itself is checked against the family. Raise a SolveError if none is found.
    """
    length = family.domain[1] - family.domain[0]
    points = merged(demands.points, length, family.value_scale)
    if points is None:
        raise SolveError("the function would need two values or slopes at one argument")
    demands = demands._replace(points=points)
    knots, failure = _first_knots(family, demands), "no admissible function meets the demands"
    for _ in range(_LIMITS.rounds):
        space = _JetSpace(family, knots)
        for margin in _LIMITS.margins:
            try:
                jets, miss = space.solve(demands, margin)
            except SolveError as error:
                jets, miss, failure = None, np.inf, str(error)
                continue
            if jets is not None and miss <= 1 - _LIMITS.left:
                table = space.table(jets)
                if not (violations := family.violations(table, 1e-6)):
                    return table
                failure = f"the function that was built breaks {violations[0]}"
            if jets is not None:
                break
        knots = space.refined(jets, [point.argument for point in points])
    raise SolveError(failure)


def _first_knots(family: Conditions, demands: Demands) -> FloatArray:
    """Return knots spaced like the projection's nodes, with one at each point and landmark."""
    nodes = project(family).arguments
    count = min(max(_LIMITS.knots, len(nodes) // 4), 4 * _LIMITS.knots)
    usual = np.interp(np.linspace(0, len(nodes) - 1, count), np.arange(len(nodes)), nodes)
    own = np.clip([point.argument for point in demands.points], *family.domain)
    fixed = np.union1d(family.landmarks, own)
    fixed = fixed[np.append(True, np.diff(fixed) > 1e-12 * np.ptp(fixed))]
    clear = np.abs(usual[:, None] - fixed).min(axis=1) > 0.3 * np.gradient(usual)
    return np.union1d(fixed, usual[clear])


class _JetSpace(SplineSpace):
    """The functions anchor + w, where w is a cubic spline given by its jets at the knots."""

    def __init__(self, family: Conditions, knots: FloatArray) -> None:
        self.family, self.breaks, self.projection = family, knots, project(family)
        self.size, self.value_scale = 3 * len(knots), 1.0
        base = family.base
        # A function that is to be tabulated must not inherit a corner or an infinite slope.
        smooth = base.spline is None and base.formula is not None and base.formula.is_smooth
        smooth = smooth and bool(np.isfinite(base(family.domain, 2)).all())
        self.anchor = base if smooth else Function(family.variable, family.domain)
        nodes = self.projection.arguments
        # The nodes take about a dozen steps to cross the band.
        spacing = np.convolve(np.pad(np.diff(nodes), 3, mode="edge"), np.ones(7) / 7, "valid")
        self.lengths = 12 * np.interp(knots, (nodes[1:] + nodes[:-1]) / 2, spacing)
        widths = self._widths(knots)
        widths = np.maximum(widths, self._widths(knots + self.lengths))
        self.units = np.concatenate([widths / self.lengths**order for order in range(3)])
        self._rows = self.constraints(s=np.union1d(check_grid(family)[::2], subdivided(knots, 3)))

    def _widths(self, s: FloatArray) -> FloatArray:
        low, high = self.projection.value_range(np.clip(s, *self.family.domain))
        return np.maximum(high - low, 1e-7 * self.family.value_scale)

    def sparse_design(self, s: Any, order: Any = 0) -> Any:
        """Return the matrix that takes the scaled unknowns to a derivative of w at `s`."""
        knots, count = self.breaks, len(self.breaks)
        piece = np.searchsorted(knots, s, side="right").clip(1, count - 1) - 1
        x, step, one = s - knots[piece], np.diff(knots)[piece], np.ones(len(s))
        far = (x**3 / 6, x**2 / 2, x)[order] / step
        terms = [(one, x, x**2 / 2 - far), (0 * x, one, x - far), (0 * x, 0 * x, one - far)][order]
        columns = np.concatenate([piece, count + piece, 2 * count + piece, 2 * count + piece + 1])
        entries = np.concatenate([*terms, far]) * self.units[columns]
        shape = (len(s), 3 * count)
        return sparse.csr_array((entries, (np.tile(np.arange(len(s)), 4), columns)), shape)

    def _continuity(self) -> Any:
        """Return the equations that join the value and the slope at each knot."""
        step, count = np.diff(self.breaks), len(self.breaks)

        def band(here: Any, there: Any) -> Any:
            diagonals = [here + 0 * step, there + 0 * step]
            return sparse.diags_array(diagonals, offsets=[0, 1], shape=(count - 1, count))

        value = [band(1.0, -1.0), band(step, 0.0), band(step**2 / 3, step**2 / 6)]
        slope = [None, band(1.0, -1.0), band(step / 2, step / 2)]
        matrix = sparse.block_array([value, slope]) @ sparse.diags_array(self.units)
        return _normalised(matrix, np.zeros(2 * len(step)))[0]

    def _admissible(self, y: Any, margin: float) -> list[Any]:
        walls, pins = self._rows.inequalities, self._rows.equalities
        # Where the band has closed there is no room for a margin.
        widths = self._widths(walls.s)
        room = np.where(
            widths > 1e-4 * widths.max(), margin, 0.0
        ) + _LIMITS.between * walls.bound.clip(0)
        pinned = [pins.matrix @ y == pins.bound] if len(pins.bound) else []
        return [self._continuity() @ y == 0, walls.matrix @ y <= walls.bound - room, *pinned]

    def _demanded(self, y: Any, demands: Demands, miss: Any) -> list[Any]:
        """Return the demands; `miss` is the share of each one's slack that may be used."""
        import cvxpy

        constraints = []
        for point in demands.points:
            s = np.array([point.argument])
            matrix, gap = _normalised(self.sparse_design(s, 0), point.value - self.anchor(s))
            # The value at a point where the band has closed is the band's own.
            if self._widths(s)[0] > 1e-7 * self.family.value_scale:
                constraints.append(matrix @ y == gap)
            if point.slope is not None:
                unit = float(np.abs(self.sparse_design(s, 1)).max())
                error = (self.sparse_design(s, 1) @ y - (point.slope - self.anchor(s, 1))) / unit
                constraints.append(cvxpy.abs(error) <= miss * max(point.slack / unit, 1e-5))
        for sign, paths in ((1, demands.floors), (-1, demands.ceilings)):
            for s, heights in (path.T for path in paths):
                low, high = self.projection.value_range(np.clip(s, *self.family.domain))
                limit = low + np.clip(heights, 0, 1) * (high - low) - self.anchor(s)
                slack = 0.5 * (high - low) * np.clip(1 - heights if sign > 0 else heights, 0, 1)
                units = self._widths(s)
                above = sign * (
                    sparse.diags_array(1 / units) @ self.sparse_design(s, 0) @ y - limit / units
                )
                constraints.append(above >= (1 - miss) * (slack / units))
        return constraints

    def solve(self, demands: Demands, margin: float) -> tuple[FloatArray | None, float]:
        """Return the scaled jets that miss the demands least, smoothed if they meet them."""
        import cvxpy

        count = len(self.breaks)
        y, miss = cvxpy.Variable(3 * count), cvxpy.Variable(nonneg=True)
        admissible = self._admissible(y, margin)
        least = minimise(miss, admissible + self._demanded(y, demands, miss), checked=True)
        if least > 1 - _LIMITS.left:
            return (None if least == np.inf else y.value), least
        first, s = y.value, self.breaks
        low, high = self.projection.value_range(s)
        target = (
            self.family.base(s) if demands.level is None else low + demands.level * (high - low)
        )
        weights = np.sqrt(np.gradient(s) / self.lengths)
        shift = y[:count] - (target - self.anchor(s)) / self.units[:count]
        curvature = np.nan_to_num(self.family.base(s, 2) - self.anchor(s, 2), posinf=0, neginf=0)
        wiggle = y[2 * count :] - curvature / self.units[2 * count :]
        smoothing = _LIMITS.smoothing if demands.level is None else 1e-3
        misfit = cvxpy.sum_squares(cvxpy.multiply(weights, shift))
        misfit += cvxpy.sum_squares(cvxpy.multiply(smoothing * weights, wiggle))
        allowed = least + 0.2 * (1 - _LIMITS.left - least)
        try:
            constraints = admissible + self._demanded(y, demands, allowed)
            found = minimise(misfit / count, constraints, checked=True)
        except SolveError:
            found = np.inf
        return (y.value if found < np.inf else first), least

    def table(self, jets: FloatArray) -> Function:
        """Return the function as the table that users get."""
        # Over a short piece, the solver's small breaks in the joins would show as curvature.
        joins = self._continuity()
        gram = splu(sparse.csc_array(joins @ joins.T))
        for _ in range(2):
            jets = jets - joins.T @ gram.solve(joins @ jets)
        s = subdivided(self.breaks, 2)
        columns = [
            self.anchor(s, order) + self.sparse_design(s, order) @ jets for order in range(3)
        ]
        return Function.from_values(s, columns[0], columns[1], columns[2], self.family.variable)

    def refined(self, jets: FloatArray | None, arguments: list[float]) -> FloatArray:
        """Halve the pieces beside the points, and those nearby over which the curvature jumps."""
        knots, step = self.breaks, np.diff(self.breaks)
        middles = knots[:-1] + step / 2
        if jets is None or not arguments:
            return subdivided(knots, 2) if len(knots) < 8 * _LIMITS.knots else knots
        distance = np.abs(middles[:, None] - arguments).min(axis=1)
        jumps = np.abs(np.diff((jets * self.units).reshape(3, -1)[2])) * step
        gains = jumps / self.units[len(knots) : 2 * len(knots) - 1]
        gains /= 1 + (distance / self.lengths[:-1]) ** 4
        chosen = np.argsort(-np.where(distance < 2 * step, np.inf, gains))[: _LIMITS.new_knots]
        chosen = chosen[step[chosen] > 2 * _LIMITS.shortest * self.lengths[chosen]]
        return np.union1d(knots, middles[chosen])


def _normalised(matrix: Any, bound: FloatArray) -> tuple[Any, FloatArray]:
    norms = np.sqrt(matrix.multiply(matrix).sum(axis=1)).clip(1e-300)
    return sparse.csr_array(sparse.diags_array(1 / norms) @ matrix), bound / norms
