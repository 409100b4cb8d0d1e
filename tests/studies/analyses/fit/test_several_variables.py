"""Trials of a function of prey and predators, simulated from Beddington and DeAngelis's form."""

import numpy as np
import pandas as pd
import pytest

from function_spaces.support.errors import InputError
from studies.study import Study
from tests import simulated_experiments as simulated

pytestmark = pytest.mark.filterwarnings("ignore::function_spaces.support.errors.StructsensWarning")

TRUTH = simulated.CROWDED_TRUTHS["Beddington–DeAngelis"]
COUNTS = simulated.crowded(TRUTH, np.random.default_rng(0), True, 4)
TRIALS = pd.DataFrame({"prey": COUNTS.x, "predators": COUNTS.others[:, 0], "eaten": COUNTS.y})
DATA = {"x": ["prey", "predators"], "y": "eaten", "predators": "predators", "time": 0.5}


def study(rows=TRIALS, variables=("x", "y"), **data):
    function = {"variables": [*variables], "band": {"confidence": 0.95}}
    function |= {"data": {"file": rows, **DATA, "replaced": False, **data}}
    return Study(
        model={
            "equations": ["x' = r*x*(1 - x/100) - f(x, y)*y", "y' = (f(x, y) - 10)*y"],
            "initial": {"x": 30, "y": 2},
        },
        parameters={"r": 1.5},
        functions={"f": {**function, "shape": [*simulated.CROWDED]}},
    )


def test_counts_with_depletion_give_the_form_the_band_and_the_equilibrium():
    result = study().fit(draws=300, workers=1)
    table = result.table.set_index("form").loc["beddington_deangelis"]
    assert table["weight"].iloc[0] > 0.1
    assert np.all((table["low"] < [1.2, 1 / 30, 0.4]) & (table["high"] > [1.2, 1 / 30, 0.4]))
    curves = dict([*result.tables["curves"].groupby("curve")])
    truth = TRUTH(curves["base"]["argument"], curves["base"]["argument_2"]).to_numpy()
    lower, upper = (curves[edge]["value"].to_numpy() for edge in ("lower", "upper"))
    assert np.all((lower <= truth + 1e-6) & (truth <= upper + 1e-6))
    measured = curves["base"]["argument"].between(10, 90).to_numpy()
    assert np.median(((upper - lower) / (truth + 1e-9))[measured]) < 1
    # The truth's equilibrium has 0.8·x = 10 + 4·y and 10·y = 1.5·x·(1 − x/100).
    x = max(np.roots([0.015, 0.5, -25]))
    facts = result.tables["diagnostics"].iloc[0]
    assert facts["equilibrium_low"] < x < facts["equilibrium_high"]
    assert facts["equilibrium_low_2"] < (0.8 * x - 10) / 4 < facts["equilibrium_high_2"]
    assert "from x = 2 to 100 and y = 1 to 8" in result.summary[0] and facts["stretched"] == 0
    assert [axes.get_title("left") for axes in result.plot().axes][::3] == ["y = 1", "y = 8"]


def test_a_shape_that_the_data_contradict_is_told():
    rows = TRIALS.assign(predators=9 - TRIALS["predators"], rate=COUNTS.rates)
    keys = {"x": DATA["x"], "y": "rate", "file": rows}
    function = {"variables": ["x", "y"], "data": keys, "shape": ["decreasing in y"]}
    result = Study(functions={"f": function}).fit(forms=["competitive"], draws=100, workers=1)
    assert "contradict the shape of f" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("data", "forms", "cause"),
    [
        ({"x": "prey"}, None, "x names 1 of the columns, for a function of 2 variables"),
        ({"x": []}, None, "names no column"),
        ({}, ["holling2"], "choose among beddington_deangelis"),
    ],
)
def test_what_does_not_match_the_variables_is_refused(data, forms, cause):
    with pytest.raises(InputError, match=cause):
        study(**data).fit(forms=forms, workers=1)
