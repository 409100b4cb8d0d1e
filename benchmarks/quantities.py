"""Orbits of many draws, and the range of a quantity.

The model is the epidemic of tests/reference/outbreak_size.toml.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import BSpline
from scipy.optimize import minimize

from benchmarks.command import ROOT
from benchmarks.corpus_checks import roadrunner
from benchmarks.figures import Figure, seconds
from function_spaces.convex.steps import Steps
from sensitivity.orbits.simulate import simulate
from sensitivity.quantities.extremes import Search
from sensitivity.quantities.values import quantity_values
from studies import Study
from studies.problem import measures
from studies.problem.outcomes import quantities_of

STUDY = ROOT / "tests" / "reference" / "outbreak_size.toml"
BASE = "S = 0.999; I = 0.001; S' = -2*I*S; I' = 2*I*S - I"
DRAWS, ERROR, PIECES = 2000, 1e-6, 32
TIMES = np.linspace(0, 80, 101)
TOLERANCES = 10 ** -np.arange(4, 12, 0.25)

#: A point's quantities, and their gradients if they are known.
Objective = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | None]]


def measure() -> list[Figure]:
    study = Study.load(STUDY)
    return [_orbits(study), *_ranges(study)]


def _loosest(orbits: Callable[[float], np.ndarray]) -> float:
    """Return the loosest tolerance at which the median orbit stays within ERROR."""
    exact = orbits(1e-12)
    errors = (np.median(np.abs(orbits(one) - exact).max(axis=(-2, -1))) for one in TOLERANCES)
    return next(one for one, error in zip(TOLERANCES, errors, strict=False) if error < ERROR)


def _orbits(study: Study) -> Figure:
    import antimony

    drawn = measures.ensemble(study._problem, "smooth", DRAWS, 0, {})

    def ours(tolerance: float) -> np.ndarray:
        blocks = drawn.groups({})
        return np.vstack([simulate(k, p, TIMES, tolerance=tolerance).values for k, p, _ in blocks])

    antimony.loadAntimonyString(BASE)
    runner = roadrunner(antimony.getSBMLString(antimony.getMainModuleName()))

    def theirs(tolerance: float, stiff: bool, count: int = 1) -> np.ndarray:
        runner.integrator.stiff = stiff
        runner.integrator.relative_tolerance = tolerance
        runner.integrator.absolute_tolerance = 1e-3 * tolerance
        for _ in range(count):
            runner.reset()
            found = runner.simulate(0, TIMES[-1], len(TIMES))
        return np.array(found)

    own = seconds(partial(ours, _loosest(ours)))
    peer = min(
        seconds(partial(theirs, _loosest(partial(theirs, stiff=stiff)), stiff, DRAWS))
        for stiff in (False, True)
    )
    method = (
        f"{own:.3g} s against {peer:.3g} s for as many orbits of the base, by the quicker of its "
        f"Adams and BDF methods. Each has its loosest tolerance for an error of {ERROR:g}, "
        "ours in the median draw"
    )
    return Figure("2,000 draws' orbits, against libRoadRunner", peer / own, "×", 8, True, method)


def _ranges(study: Study) -> list[Figure]:
    problem = study._problem
    own = seconds(lambda: Study.load(STUDY).range(workers=1, progress=False))
    table = study.range(workers=1, progress=False).table
    widths = (table["greatest"] - table["least"]).to_numpy()
    steps = Steps(problem.families({})["f"], PIECES)
    objective = partial(quantity_values, list(quantities_of(problem).named.values()))
    search = Search(problem.model, {"f": steps}, {}, objective)

    def compiled(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = search.values(point[None], slopes=True)
        return found.values[0], found.slopes[0]

    figures = []
    for how, values in (
        ("over `solve_ivp`, with differences", partial(_by_scipy, steps)),
        ("given our compiled orbits and exact gradients", compiled),
    ):
        began = time.process_time()
        found = [[_slsqp(steps, values, k, sense) for sense in (-1, 1)] for k in range(len(widths))]
        peer, share = time.process_time() - began, (widths / np.ptp(found, axis=1)).min()
        method = (
            f"{own:.3g} s for the whole table, with 1,000 draws, four starts and added knots, "
            f"against {peer:.3g} s from the base on our first {PIECES} pieces. Our ranges are at "
            f"least {share:.1%} as wide as its"
        )
        figures.append(Figure(f"`[range]`, against SLSQP {how}", peer / own, "×", 20, True, method))
    return figures


def _by_scipy(steps: Steps, point: np.ndarray) -> tuple[np.ndarray, None]:
    space = steps.space
    spline = BSpline(space.knots, space.value_scale * point, space.degree)

    def rates(_: float, x: np.ndarray) -> list[float]:
        infected = (2 * x[1] + spline(x[1])) * x[0]
        return [-infected, infected - x[1]]

    def turning(t: float, x: np.ndarray) -> float:
        return rates(t, x)[1]

    orbit = solve_ivp(
        rates, (0, 80), [0.999, 0.001], "LSODA", events=turning, rtol=1e-8, atol=1e-11
    )
    return np.array([orbit.y_events[0][:, 1].max(), orbit.y[0, -1]]), None


def _slsqp(steps: Steps, values: Objective, column: int, sense: int) -> float:
    rows = steps.space.constraints(s=steps.space.grid(2))
    constraints = [
        {
            "type": kind,
            "fun": lambda point, a=matrix, b=part.bound: b - a @ point,
            "jac": lambda _, a=matrix: -a,
        }
        for kind, part in (("ineq", rows.inequalities), ("eq", rows.equalities))
        if len(matrix := part.matrix.toarray())
    ]
    exact = values(steps.centre)[1] is not None

    def cost(point: np.ndarray) -> Any:
        value, slopes = values(point)
        return (
            (-sense * value[column], -sense * slopes[column]) if exact else -sense * value[column]
        )

    options = {"maxiter": 300, "ftol": 1e-6, "eps": 1e-6}
    found = minimize(
        cost,
        steps.centre,
        jac=exact or None,
        method="SLSQP",
        constraints=constraints,
        options=options,
    )
    return float(-sense * found.fun)
