"""Series from known predator–prey models, simulated with SciPy."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from studies import Study
from tests.simulated_experiments import DOMAIN, FRESH_TRUTHS, TRUTHS

EQUATIONS = ["x' = r*x*(1 - x/K) - f(x)*y", "y' = c*f(x)*y - m*y"]
#: The prey at the equilibrium, at which stability hangs on the function's slope.
EQUILIBRIUM = 25.0
SERIES_TRUTHS = TRUTHS | FRESH_TRUTHS
#: The carrying capacity and the initial prey.
REGIMES = {"settling": (60.0, 58.0), "cycling": (130.0, 60.0)}
TIMES = np.linspace(0, 39, 40)


def true_parameters(truth, regime):
    f, _ = SERIES_TRUTHS[truth]
    # A straight line never loses stability, so its cycles last only if the prey hardly compete.
    capacity = 400.0 if (truth, regime) == ("line", "cycling") else REGIMES[regime][0]
    return {"r": 1.0, "K": capacity, "c": 0.5 / f(EQUILIBRIUM), "m": 0.5}


@cache
def true_orbit(truth, regime):
    f, (r, capacity, c, m) = SERIES_TRUTHS[truth][0], true_parameters(truth, regime).values()

    def rates(_, state):
        x, y = state
        return [r * x * (1 - x / capacity) - f(x) * y, (c * f(x) - m) * y]

    start = [REGIMES[regime][1], 0.15 * EQUILIBRIUM / f(EQUILIBRIUM)]
    return solve_ivp(rates, TIMES[[0, -1]], start, t_eval=TIMES, rtol=1e-10, atol=1e-12).y


def observed(truth, regime, generator, scatter=0.15):
    """Return both species at 40 times, with lognormal errors."""
    x, y = true_orbit(truth, regime) * np.exp(scatter * generator.standard_normal((2, len(TIMES))))
    return pd.DataFrame({"day": TIMES, "x": x, "y": y})


def study(frame, shape, series=None, function=None, **keys):
    """Return the study of a user who guesses every parameter badly."""
    keys = {"parameters": {"r": 3, "K": 500, "c": 1, "m": 0.1}, **keys}
    known = {"file": frame, "time": "day", "observed": ["x", "y"], "estimate": ["r", "K", "c", "m"]}
    f = {"variable": "x", "domain": [0, 1.3 * DOMAIN[1]], "shape": list(shape), **(function or {})}
    return Study(
        model={"equations": EQUATIONS},
        functions={"f": {key: value for key, value in f.items() if value is not None}},
        series=known | (series or {}),
        **keys,
    )
