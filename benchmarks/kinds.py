"""Maps, delay equations and large models.

Each Δ curve is set against that of an ODE with the same states, family and equilibria.
"""

import contextlib
import tempfile
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.figures import Figure, seconds
from function_spaces.projection import projection
from function_spaces.support.arrays import FloatArray
from sensitivity.model.model import Model
from sensitivity.orbits.simulate import simulate
from studies import Study

POINTS = 201
ESCAPE = {"base": "exp(-P)", "domain": [0, 4], "shape": ["decreasing", "0 <= f'' <= 2"]}
BIRTHS = {"base": "20*N*exp(-N)", "domain": [0, 10], "shape": ["-45 <= f'' <= 4"]}
FEEDING = {"base": "x/(1 + x)", "domain": [0, 10], "shape": ["increasing", "-3 <= f'' <= 0"]}
HOSTS, PARASITOIDS = "H*exp(1 - H)*f(P)", "c*H*(1 - f(P))"
PREY = "x' = x*(1 - x/c) - f(x)*y"


def measure() -> list[Figure]:
    hosts, flies = {"H": [0, 2], "P": [0, 4]}, {"N": [0, 10]}
    plane = {"x": [0, 10], "y": [0, 20]}
    return [
        _against_ode(
            "Δ for a map of two states, against an ODE",
            [f"H[t+1] = {HOSTS}", f"P[t+1] = {PARASITOIDS}"],
            [f"H' = {HOSTS} - H", f"P' = {PARASITOIDS} - P"],
            (hosts, ESCAPE, (2.5, 4.5)),
            2,
        ),
        _against_ode(
            "Δ for one state with a delay, against an ODE",
            ["N' = f(N(t - 1.5)) - c*N"],
            ["N' = f(N) - c*N"],
            (flies, BIRTHS, (0.5, 2.0)),
            10,
        ),
        _against_ode(
            "Δ for two states with a delay, against an ODE",
            [PREY, "y' = f(x(t - 0.5))*y(t - 0.5) - 0.5*y"],
            [PREY, "y' = f(x)*y - 0.5*y"],
            (plane, FEEDING, (1.5, 4.0)),
            10,
        ),
        *_growth(),
        *_against_jitcdde(),
    ]


def _degree(
    model: dict[str, Any], function: dict[str, Any], values: Sequence[float]
) -> Callable[[], Any]:
    """Return the work of one curve over c, the projection included."""
    functions = {"f": {"band": {"relative": 0.05}, **function}}
    study = Study(model=model, parameters={"c": values[0]}, functions=functions)

    def work() -> Any:
        projection._cache.clear()
        table = study.degree(sweep={"c": list(values)}, workers=1, progress=False).table
        if not (table["status"] == "ok").all():
            raise RuntimeError(f"a point of the curve has the status {set(table['status'])}")
        return table

    return work


def _against_ode(what: str, own: list[str], ode: list[str], setting: Any, target: float) -> Figure:
    states, function, span = setting
    values = np.linspace(*span, POINTS).tolist()
    works = [_degree({"equations": k, "states": states}, function, values) for k in (own, ode)]
    ours, peer = map(min, zip(*([seconds(k, 1) for k in works] for _ in range(4)), strict=True))
    method = f"{ours:.2f} s against {peer:.2f} s for {POINTS} points, on one core."
    return Figure(what, ours / peer, "×", target, False, method)


def chain(size: int) -> dict[str, Any]:
    """Return a predator and its prey, which a nonlinear chain of further states feeds back on."""
    links = [f"z{k}" for k in range(1, size - 1)]
    equations = [f"{PREY} + 0.01*({links[-1]} - x)", "y' = f(x)*y - 0.5*y"]
    for k, (before, own) in enumerate(zip(["x", *links], links, strict=False)):
        equations.append(f"{own}' = {3 + k % 7}*({before} - {own}) + 0.1*(1 - {own}^2)")
    names = ["x", "y", *links]
    states, initial = {name: [0, 10] for name in names}, dict.fromkeys(names, 1.0)
    return {"equations": equations, "states": states, "initial": initial}


def _growth() -> list[Figure]:
    times, shares = {}, {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*search was local")
        for size in (20, 200, 500):
            work = _degree(chain(size), FEEDING, [3.0])
            shares[size] = work()["p_stable"].iloc[0]
            times[size] = seconds(work, 1 if size > 200 else 2)
    method = (
        f"{times[200]:.2f} s against {times[20]:.2f} s for one point of a predator and prey with a "
        f"chain of further states; p is {shares[200]:.3f} and {shares[20]:.3f}."
    )
    largest = f"The same model; p is {shares[500]:.3f}."
    return [
        Figure("Δ at 200 states, against 20", times[200] / times[20], "×", 100, False, method),
        Figure("Δ at 500 states", times[500], "s", 600, False, largest),
    ]


def jitcdde_orbit(delay: float) -> Callable[[FloatArray, float], FloatArray]:
    """Return JiTCDDE's orbit of Mackey and Glass's equation, by times and tolerance."""
    from jitcdde import jitcdde, t, y

    earlier = y(0, t - delay)
    equation = jitcdde([0.2 * earlier / (1 + earlier**10) - 0.1 * y(0)], verbose=False)
    # Its build would otherwise read the project's own settings.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        equation.compile_C(simplify=False)

    def orbit(times: FloatArray, tolerance: float) -> FloatArray:
        equation.purge_past()
        equation.constant_past([0.5], time=0.0)
        equation.set_integration_parameters(atol=1e-3 * tolerance, rtol=tolerance)
        equation.adjust_diff(1e-9)
        return np.array([equation.integrate(time)[0] for time in times])

    return orbit


def own_orbit(delay: float) -> Callable[[FloatArray, float], FloatArray]:
    """Return ours."""
    equation = f"x' = 0.2*x(t - {delay})/(1 + x(t - {delay})^10) - 0.1*x"
    system = Model([equation], {"x": (0, 2)}, initial={"x": 0.5}).bind({})
    p = system.vector()
    return lambda times, tolerance: simulate(system, p, times, tolerance=tolerance).values[:, 0]


def _against_jitcdde() -> list[Figure]:
    times = np.linspace(50, 5000, 100)
    try:
        sides = own_orbit(15.0), jitcdde_orbit(15.0)
    except ImportError:
        print("kinds: no ratio for an orbit, for it needs jitcdde and a C compiler")
        return []
    exact, costs, misses = sides[0](times, 1e-13), [], []
    for orbit in sides:
        # Each side gets its loosest tolerance that is accurate enough.
        for tolerance in 10 ** -np.arange(4, 13, 0.5):
            if (miss := np.abs(orbit(times, tolerance) - exact).max()) < 1e-5:
                break
        else:
            raise RuntimeError(f"the orbits differ by {miss:.1e} at the finest tolerance")
        misses.append(miss)
        costs.append(seconds(partial(orbit, times, tolerance), 15))
    method = (
        f"{1e3 * costs[0]:.1f} ms against {1e3 * costs[1]:.1f} ms, with errors of {misses[0]:.0e} "
        f"and {misses[1]:.0e}: Mackey and Glass's equation with a delay of 15, at 100 times up to "
        "5,000. Neither side's compilation is counted."
    )
    return [
        Figure("An orbit with a delay, against JiTCDDE", costs[0] / costs[1], "×", 1, False, method)
    ]
