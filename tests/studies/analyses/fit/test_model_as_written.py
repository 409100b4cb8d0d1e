"""Series from which no function is learnt, against linear regression on their logarithms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from function_spaces.support.errors import InputError
from studies import Result, Study

pytestmark = pytest.mark.filterwarnings("ignore::function_spaces.StructsensWarning")

QUIET = {"workers": 1, "progress": False}
T = np.arange(12.0)
LOGS = 3 - 0.3 * T + 0.1 * np.random.default_rng(0).standard_normal(12)
LINE = stats.linregress(T, LOGS)
BASED = {"f": {"variable": "x", "base": "k*x", "domain": [0, 30], "band": {"relative": 0.1}}}


def study(rate, functions=None, **series):
    keys = {"file": pd.DataFrame({"t": T, "x": np.exp(LOGS)}), "time": "t", "observed": "x"}
    return Study(
        model={"equations": [f"x' = b - {rate}"], "states": {"x": [0, 30]}},
        parameters={"k": 5, "b": 0, "q": 1},
        functions=functions or {},
        series={**keys, "estimate": "k", **series},
    )


@pytest.mark.parametrize(("rate", "functions"), [("k*x", None), ("f(x)", BASED)])
def test_the_estimates_are_those_of_regression_and_other_analyses_take_them(
    rate, functions, tmp_path
):
    decay = study(rate, functions)
    decay.fit(**QUIET).save(tmp_path)
    result = Result.load(tmp_path)
    row = result.table.set_index("coefficient").loc["k"]
    expected = -LINE.slope + stats.t.ppf(0.975, 10) * LINE.stderr * np.array([0, -1, 1])
    assert row[["estimate", "low", "high"]].tolist() == pytest.approx(expected, rel=1e-4)
    assert f"k = {-LINE.slope:.4g} (" in " ".join(result.summary)
    assert "profile likelihood" in result.methods and len(result.plot().axes) == 1
    resting = decay.equilibria(sweep={"b": [3.0]}, **QUIET)
    assert resting.table["x"].tolist() == pytest.approx([-3 / LINE.slope], rel=1e-4)
    assert "holds k and x_0 at the estimates" in " ".join(resting.warnings)


def test_parameters_that_only_trade_are_named_in_every_analysis():
    traded = study("q*k*x", estimate=["k", "q"])
    assert traded.fit(**QUIET).table["status"].tolist()[:3] == ["not_identified"] * 2 + ["ok"]
    told = " ".join(traded.equilibria(sweep={"b": [3.0]}, **QUIET).warnings)
    assert "do not confine k and q" in told


@pytest.mark.parametrize(
    ("series", "keys", "words"),
    [
        ({"estimate": [], "initial": {"x": 20}}, {}, "nothing is estimated"),
        ({"function": "f"}, {}, "f has a base"),
        ({}, {"forms": ["holling2"]}, "no function is learnt"),
        ({}, {"sweep": {"b": [0, 1]}}, "fitted once"),
    ],
)
def test_refusals(series, keys, words):
    with pytest.raises(InputError, match=words):
        study("f(x)", BASED, **series).fit(**keys, **QUIET)
