"""Δ under the projection measure, against the best cvxpy script that we can write.

The script is made for the one model of `predator_allee`. It has the equilibrium and the conditions
for stability in closed form, builds one linear programme, and tabulates the slopes once for each
band, over the arguments that the sweep needs. It gets the cheapest of its settings that gives our
curve as accurately as we do; the search for that setting is not charged to it.
"""

import itertools
import time

import cvxpy
import numpy as np
from scipy import sparse
from scipy.interpolate import RectBivariateSpline

from benchmarks.figures import Figure, seconds
from function_spaces.projection import projection
from function_spaces.support.arrays import FloatArray
from studies import Study

ALPHA, DELTA, M, CURVATURE = 7.1, 0.12, 1.8, 10.0
BETAS, BANDS = np.linspace(0.5, 1.7, 201), (0.01, 0.02, 0.05, 0.1)
# Cells of the function, arguments in the table, and heights within the band.
SETTINGS = sorted(itertools.product((40, 80, 160), (4, 6, 10), (5, 7, 11, 17)), key=np.prod)


def measure() -> list[Figure]:
    def ours() -> tuple[FloatArray, float]:
        projection._cache.clear()
        table = Study.load("predator_allee").degree(workers=1, progress=False).table
        shares = table.pivot(index="eps", columns="beta", values="p_stable")
        return shares.to_numpy(), table["error"].max()

    curve, error = ours()
    for setting in SETTINGS:
        # Two curves that are each as accurate as ours can differ by twice its error.
        if (miss := np.abs(_script(*setting) - curve).max()) <= 2 * error:
            break
    else:
        raise RuntimeError(f"the script's curve is {miss:.4f} from ours at its finest setting")
    rounds = [(seconds(ours, 1), seconds(lambda: _script(*setting), 1)) for _ in range(3)]
    own, peer = map(min, zip(*rounds, strict=True))
    cells, arguments, heights = setting
    method = (
        f"{own:.2f} s on one core, to ±{error:.4f} in p. The script has the equilibrium in closed "
        f"form and tabulates each band's projection once: {peer:.1f} s for {arguments} arguments "
        f"× {heights} heights on {cells} cells, its cheapest setting of that accuracy "
        f"(the curves differ by {miss:.4f})"
    )
    direct = _direct_seconds(cells, heights)
    slices = f"{direct:.0f} s, from a sample: 2 solves for each of {heights} slices at every point"
    return [
        Figure("201 values of β × 4 bands, against the script", peer / own, "×", 12, True, method),
        Figure("The same, against cvxpy with no table", direct / own, "×", 100, True, slices),
    ]


def _base(y: FloatArray) -> FloatArray:
    return y / (DELTA + y)


class _Slopes:
    """The extreme slopes of the quadratic splines that lie in a band and have the shape."""

    def __init__(self, cells: int, band: float) -> None:
        self.band = band
        # Below 0.2 the curvature is free, so nothing there limits a slope further out.
        self.y = y = np.linspace(0.2, 2, cells + 1)
        self.step = y[1] - y[0]
        value, slope = cvxpy.Variable(len(y)), cvxpy.Variable(len(y))
        change = sparse.eye(cells, cells + 1, 1) - sparse.eye(cells, cells + 1)
        self.weights = [cvxpy.Parameter(len(y)) for _ in range(3)]
        self.level = cvxpy.Parameter()
        conditions = [
            change @ value == self.step * abs(change) @ slope / 2,
            change @ slope <= 0,
            change @ slope >= -CURVATURE * self.step,
            slope[-1] >= 0,
            value >= (1 - band) * _base(y),
            value <= (1 + band) * _base(y),
            self.weights[0] @ value + self.weights[1] @ slope == self.level,
        ]
        self.problem = cvxpy.Problem(cvxpy.Minimize(self.weights[2] @ slope), conditions)

    def __call__(self, s: float, height: float) -> list[float]:
        cell = min(int((s - self.y[0]) / self.step), len(self.y) - 2)
        t = (s - self.y[cell]) / self.step
        rows = np.zeros((3, len(self.y)))
        rows[:, cell : cell + 2] = (
            [1, 0],
            [self.step * (t - t * t / 2), self.step * t * t / 2],
            [1 - t, t],
        )
        self.weights[0].value, self.weights[1].value = rows[:2]
        self.level.value = _base(np.array(s)) * (1 + 0.9999 * self.band * height)
        ends = []
        for sign in (1, -1):
            self.weights[2].value = sign * rows[2]
            ends.append(sign * self.problem.solve(solver=cvxpy.CLARABEL))
        return ends


def _script(cells: int, arguments: int, heights: int) -> FloatArray:
    """Return the stable share, by band and β."""
    beta, shares = BETAS[:, None], []
    for band in BANDS:
        # The prey's equation gives y, and the predator's the value of h; v stays within 0.7 to 1.1.
        x = M * beta / (ALPHA * np.linspace(1.1, 0.65, 3000) - M)
        y, value = (1 - x) * (beta + x), M * (beta + x) / (ALPHA * x)
        height = (value / _base(y) - 1) / band
        # The equilibria at a small y are saddles, which Δ leaves out.
        inside = (np.abs(height) < 1) & (y > 0.3)
        # The slopes vary as a square root at the band's edges, which this angle straightens.
        angle = np.arcsin(height[inside])
        s, angles = (
            np.linspace(y[inside].min(), y[inside].max(), arguments),
            np.linspace(-1, 1, heights) * np.pi / 2,
        )
        slopes = _Slopes(cells, band)
        table = np.array([[slopes(one, np.sin(a)) for a in angles] for one in s])
        low, high = np.zeros((2, *x.shape))
        for end, column in ((low, 0), (high, 1)):
            end[inside] = RectBivariateSpline(s, angles, table[..., column]).ev(y[inside], angle)
        # The Jacobian is [[a, −r], [c, gain·slope]].
        r = x / (beta + x)
        a, c = 1 - 2 * x - y * beta / (beta + x) ** 2, ALPHA * y * value * beta / (beta + x) ** 2
        gain = ALPHA * r * y
        saddle = -r * c / (a * gain)
        low, high = (
            np.where(a > 0, np.maximum(low, saddle), low),
            np.where(a < 0, np.minimum(high, saddle), high),
        )
        width = np.abs(np.gradient(y, axis=1)) * inside
        stable, whole = (
            np.maximum(top - low, 0) * width for top in (np.minimum(high, -a / gain), high)
        )
        shares.append(stable.sum(axis=1) / whole.sum(axis=1))
    return np.array(shares)


def _direct_seconds(cells: int, heights: int) -> float:
    slopes = _Slopes(cells, 0.05)
    slopes(0.8, 0.0)
    start = time.process_time()
    for height in np.linspace(-1, 1, 20):
        slopes(0.8, height)
    return (time.process_time() - start) / 20 * heights * len(BETAS) * len(BANDS)
