"""The error of the shares of a posterior's parts reaches each result that rests on them."""

from dataclasses import replace

import numpy as np
import pytest

from function_spaces.fitting.shares import Shares
from studies.problem import fitted
from studies.problem.measures import ensemble
from tests.studies.analyses.fit.test_fit_table import HOLLING, NOISE, X, study

pytestmark = pytest.mark.filterwarnings("ignore::function_spaces.StructsensWarning")

KEYS = {"measure": "posterior", "draws": 1000, "workers": 1, "progress": False}
#: The posterior is replaced by lines f = a·x. Half are "smooth", with a from 0.3 to 0.4, and
#: stable at K = 75. The others, with a from 0.1 to 0.15, let the predator starve.
SLOPES = np.random.default_rng(0).uniform([0.3, 0.1], [0.4, 0.15], (500, 2)).ravel()


@pytest.fixture(scope="module")
def trials():
    return study(X, HOLLING(X) + NOISE).replace(functions={"f": {"band": None}})


@pytest.fixture(scope="module")
def lines(trials):
    measured = trials._problem.fitted("f")
    sites = measured.shape_fit({})[0].region.axis.sites
    planted = {"coordinates": np.outer(SLOPES, sites), "parts": np.arange(1000) % 2}
    return replace(measured.few_draws({}), **planted, effective_size=1000.0, notes=())


@pytest.fixture
def with_error(trials, lines, monkeypatch):
    """Return a function that gives a study whose shares are a half, give or take an error."""

    def planted(error):
        plausible = 0.5 + error * np.array([[1.0, -1.0], [-1.0, 1.0]] * 50)
        pool = replace(lines, shares=Shares(("smooth", "stretches"), np.full(2, 0.5), plausible))
        monkeypatch.setattr(fitted, "posterior_draws", lambda *_: pool)
        return trials.replace(title=f"±{error}")

    return planted


def test_the_degree_has_it_only_where_the_parts_disagree(with_error):
    exact, unsure = (with_error(e).degree(**KEYS, sweep={"K": [20, 75]}) for e in (0.0, 0.2))
    assert unsure.table["p_stable"].tolist() == [0, 0.5]
    expected = np.hypot(exact.table["error"], [0, 0.2])
    assert unsure.table["error"].tolist() == pytest.approx(expected.tolist())
    parts = unsure.tables["parts"].query("K == 75")
    assert parts[["part", "probability"]].values.tolist() == [["smooth", 1], ["stretches", 0]]
    assert "disagree, most at K = 75: Δ is 0.00 among smooth functions" in " ".join(unsure.summary)
    assert "disagree" not in " ".join(with_error(0.2).degree(**KEYS, sweep={"K": [20]}).summary)


def test_classes_have_it_even_at_a_tie(with_error):
    """With shares of 0.3 and 0.7, two members differ with a chance of 0.42, and not 0.5."""
    drawn = ensemble(with_error(0.2)._problem, "posterior", 1000, 0, {})
    assert drawn.disagreement(1.0 * (SLOPES > 0.2)) == pytest.approx((0.5, 0.08), abs=0.002)
