"""The likelihood of series and its derivatives, and the chains, against independent answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar

from sensitivity.series.draws.posterior import CALIBRATION
from sensitivity.series.noise import Noise
from sensitivity.series.unknowns import Unknown, Unknowns
from studies import Study

pytestmark = pytest.mark.filterwarnings("ignore::function_spaces.StructsensWarning")

MEANS = np.linspace(2, 60, 40)
COUNTS = 1.0 + np.random.default_rng(0).negative_binomial(4, 4 / (4 + MEANS))
LOG_DENSITIES = {
    "lognormal": lambda size: stats.lognorm.logpdf(COUNTS, size, scale=MEANS),
    "normal": lambda size: stats.norm.logpdf(COUNTS, MEANS, size),
    "poisson": lambda size: stats.poisson.logpmf(COUNTS, MEANS),
    "negative_binomial": lambda size: stats.nbinom.logpmf(COUNTS, 1 / size, 1 / (1 + size * MEANS)),
}


@pytest.mark.parametrize("kind", LOG_DENSITIES)
def test_each_kind_of_error_has_scipys_likelihood_at_its_best_size(kind):
    noise = Noise([kind], np.zeros(len(MEANS), dtype=int), COUNTS)
    best = minimize_scalar(lambda z: -2 * LOG_DENSITIES[kind](np.exp(z)).sum(), bounds=(-5, 5))
    assert noise.cost(MEANS, noise.sizes(MEANS)) == pytest.approx(best.fun, abs=0.02)


def test_each_scale_is_inverted_and_differentiated():
    scales = [{}, {"unit": 2.0}, {"ends": (-1, 9)}, {"ends": (0.01, 100)}]
    unknowns = Unknowns([Unknown("a", -3.0), *(Unknown("b", 3.0, **keys) for keys in scales)])
    point = unknowns.coordinates(np.array([-5.0, 5, -5, 5, 5]))
    assert unknowns.values(point) == pytest.approx([-5, 5, -5, 5, 5])
    rises = (unknowns.values(point + 1e-6) - unknowns.values(point - 1e-6)) / 2e-6
    assert unknowns.slopes(point) == pytest.approx(rises)


def test_the_posterior_of_a_line_is_that_of_quadrature():
    """With f″ = 0 and f(0) = 0 the orbit is x₀·exp(−a·t), which a grid can integrate."""
    t = np.arange(10.0)
    y = 20 * np.exp(-0.3 * t) + 1.5 * np.random.default_rng(2).standard_normal(10)
    series = Study(
        model={"equations": ["x' = -f(x)"]},
        functions={"f": {"domain": [0, 40], "shape": ["f(0) = 0", "f'' = 0"]}},
        series={
            "file": pd.DataFrame({"t": t, "x": y}),
            "time": "t",
            "observed": "x",
            "errors": "normal",
            "estimate": {"x": [5, 40]},
        },
    )._problem.series
    draws = series.posterior({}, series.fit.family, 8000, np.random.default_rng(0)).draws
    a, start = np.meshgrid(np.geomspace(0.02, 30, 1500), np.linspace(5, 40, 400))
    squares = ((start[..., None] * np.exp(-a[..., None] * t) - y) ** 2).sum(axis=-1)
    weights = squares ** (-5 * CALIBRATION.power)
    # The prior of the function's size is lognormal, about that of the fit.
    weights *= np.exp(-(np.log(a / series.fit.function(1.0)) ** 2) / 2)
    for drawn, grid in ((draws(1.0)[:, 0], a), (draws.parameters["x_0"], start)):
        for share in (0.05, 0.5, 0.95):
            below = np.average(grid < np.quantile(drawn, share), weights=weights)
            error = np.sqrt(share * (1 - share) / draws.effective_size)
            assert below == pytest.approx(share, abs=3.5 * error)
