"""How often a profile's intervals hold the truth, when the true formula is not the one written.

A substrate is taken up at a rate that is written as Michaelis and Menten's, with both constants
estimated. It is observed while it falls from 4 to about 1, with lognormal errors of 2%, and the
forecast is what is left later. The true rate is the written formula itself, or a tanh that lies
within 16% of it for some values of the constants.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from benchmarks.figures import Figure
from studies import Study

REPLICATES, BAND = 20, 0.2
_TIMES, _END = np.linspace(0.25, 4, 16), 6.0
_TRUTHS = {"a tanh": lambda s: 0.8 * np.tanh(s / 1.05), "as written": lambda s: s / (0.8 + s)}


def _covered(truth: str, seed: int) -> list[float]:
    """Return whether each row's interval holds the forecast; an end that is missing does not."""
    rate = _TRUTHS[truth]
    *seen, later = solve_ivp(
        lambda _, s: -rate(s), (0, _END), [4], t_eval=[*_TIMES, _END], rtol=1e-10
    ).y[0]
    errors = 0.02 * np.random.default_rng(seed).normal(size=len(_TIMES))
    function = {"base": "v*s/(h + s)", "domain": [0, 4.5], "band": {"relative": BAND}}
    study = Study(
        model={"equations": ["s' = -f(s)"], "initial": {"s": 4}, "duration": _END},
        parameters={"v": 1, "h": 1},
        functions={"f": function | {"shape": ["increasing", "concave"]}},
        series={
            "file": pd.DataFrame({"t": _TIMES, "s": seen * np.exp(errors)}),
            "time": "t",
            "observed": "s",
            "estimate": ["v", "h"],
        },
        quantities={"left": "final(s)"},
    )
    table = study.profile(courses=0, workers=1, progress=False).table
    return ((table["least"] <= later) & (later <= table["greatest"])).tolist()


def measure() -> list[Figure]:
    warnings.simplefilter("ignore")
    figures = []
    for truth in _TRUTHS:
        counts = np.sum([_covered(truth, seed) for seed in range(REPLICATES)], axis=0)
        for kind, count in zip(("fixed", "free"), counts.tolist(), strict=True):
            what = f"Coverage with the formula {kind}, when the true one is {truth}"
            method = f"{count} of {REPLICATES} simulated series, at the level of 95%."
            figures.append(Figure(what, 100 * count / REPLICATES, "%", 95, True, method))
    return figures
