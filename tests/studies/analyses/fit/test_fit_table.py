"""Studies with data: the references, the published sets, awkward data, and the cautions."""

import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from function_spaces.support.errors import InputError
from studies.result import Result
from studies.study import Study
from tests.simulated_experiments import DENSITIES, SATURATING, TRUTHS
from tests.support import REFERENCE, shared_data

pytestmark = pytest.mark.filterwarnings("ignore::function_spaces.support.errors.StructsensWarning")

HOLLING = TRUTHS["Holling II"][0]
X = np.repeat(DENSITIES, 4)
NOISE = np.random.default_rng(1).normal(0, 1.5, len(X))
MEANS = {
    "x": "Nprey",
    "y": "Nconsumed.mean",
    "error": "Nconsumed.se",
    "replicates": "n",
    "time": "Time",
    "predators": "Npredator",
}
COUNTS = {"replaced": False}
# The keys, the domain's end, the rows used, and a part of a warning.
PUBLISHED = {
    "vucic_pestic_2010": ({"x": "N0", "y": "Neaten", **COUNTS}, 160, 54, "overdispersed"),
    "fussmann_2005": ({"x": "Nprey", "y": "Nconsumed/(Npredator*Time)"}, 1.2e6, 101, "contradict"),
    "eveleigh_1982": (MEANS, 100, 33, "the standard error is 0 in lines 9, 24, 31"),
    "katz_1985": (MEANS, 128, 16, "every standard error is missing"),
    "archer_2019": (
        {"x": "N0", "y": "NE", "time": "Time", "predators": "P0", **COUNTS},
        1000,
        433,
        "147 rows",
    ),
    "flores_2025": (
        {"x": "n_initial", "y": "n_eaten", "where": {"treatment": "Notonecta glauca 2"}, **COUNTS},
        200,
        42,
        "overdispersed",
    ),
    "bernhardt_2020": ({"x": "nitrate_concentration", "y": "mu"}, 1000, 1480, "contradict"),
    "segota_2022": ({"x": "density", "y": "gamma", "error": "sigma_gamma"}, 1e7, 115, "overdisp"),
}


def reference(name):
    keys = tomllib.loads((REFERENCE / f"{name}.toml").read_text())
    data = keys["functions"]["f"]["data"]
    data["file"] = shared_data(data["file"].rpartition("/")[2])
    return Study(**keys)


def study(x, y, top=100, m=15, shape=SATURATING, **keys):
    """A predator-prey model whose equilibrium is where f = m."""
    function = {"variable": "x", "domain": [0, top], "shape": list(shape)}
    function["data"] = {"file": pd.DataFrame({"x": x, "y": y}), "x": "x", "y": "y"}
    return Study(
        model={
            "equations": ["x' = x*(1 - x/K) - f(x)*y", "y' = f(x)*y - m*y"],
            "states": {"x": [0, top], "y": [0, top / m]},
        },
        parameters={"K": 0.75 * top, "m": m},
        functions={"f": {**function, "band": {"confidence": 0.95}}},
        **keys,
    )


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("name", ["feeding_trials", "rotifers", "crowded_trials"])
def test_reference_studies(name):
    results = reference(name).run(workers=1)
    expected, table = pd.read_csv(REFERENCE / f"{name}.fit.csv"), results["fit"].table
    assert table[["form", "coefficient"]].values.tolist() == expected.values[:, :2].tolist()
    assert table["estimate"].to_numpy() == pytest.approx(expected["estimate"].to_numpy(), rel=1e-3)
    assert ((table["low"] < table["estimate"]) & (table["estimate"] < table["high"])).all()
    if "degree" in results:
        curve = results["degree"].table
        assert (curve["status"] == "ok").all() and curve["effective_draws"].min() > 1000
        assert curve["degree"].iloc[4] < 0.02
        # From tests/independent_posteriors.py: emcee, and importance sampling of the stretches.
        last, (p, standard_error) = curve.iloc[-1], (0.849, 0.014)
        assert last["error"] < 0.04
        assert last["p_stable"] == pytest.approx(p, abs=np.hypot(last["error"], 2 * standard_error))


def test_the_share_of_stretches_under_a_bound_on_curvature_is_no_accident():
    """Short chains give these trials a share anywhere from 0.05 to 0.9, by their random stream.

    The reference is from tests/independent_posteriors.py, and is good to 0.005.
    """
    trials = reference("feeding_trials")
    for seed in (1, 4):
        facts = trials.fit(forms=["holling2"], draws=100, seed=seed).tables["diagnostics"].iloc[0]
        assert facts["stretched_error"] < 0.03
        assert facts["stretched"] == pytest.approx(0.906, abs=facts["stretched_error"] + 0.01)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_data_give_a_fit_and_a_band(name):
    keys, top, rows, warning = PUBLISHED[name]
    function = {"variable": "x", "domain": [0, top], "band": {"confidence": 0.95}}
    function["shape"] = [] if name == "segota_2022" else list(SATURATING)
    function["data"] = {"file": shared_data(f"{name}.csv"), **keys}
    measured = Study(functions={"f": function})
    result, family = measured.fit(), measured.family("f")
    data, facts = result.tables["data"], result.tables["diagnostics"].iloc[0]
    assert len(data) == rows and warning in said(result)
    assert len(data) + len(result.tables["left_out"]) == len(pd.read_csv(function["data"]["file"]))
    assert np.isfinite(result.table["aic"]).all()
    assert family.contains(family.base) and (family.half_width(data["x"]) > 0).all()
    assert family.base(data["argument"]).mean() == pytest.approx(data["value"].mean(), rel=0.15)
    if name == "bernhardt_2020":
        # Stretches fit these 1,480 rows better by some 27 units of deviance, but few warm-ups end
        # inside the band, and the chains change layout slowly. The reader must be told of that.
        assert facts["stretched"] == 1
        assert ("Raise draws until" in said(result)) == (facts["effective_draws"] < 400)
    else:
        assert facts["r_hat"] < 1.05 and facts["effective_draws"] > 400


def test_the_bundled_example_says_simulated_and_finds_its_truth(tmp_path):
    example = Study.load("simulated_trials")
    assert "simulated" in example.title
    example.fit().save(tmp_path)
    result = Result.load(tmp_path)
    holling = result.table[result.table["form"] == "holling2"]
    assert ((holling["low"] < [1.2, 1 / 30]) & (holling["high"] > [1.2, 1 / 30])).all()
    assert pd.read_csv(tmp_path / "fit_left_out.csv")["line"].tolist() == [32, 67, 68, 69]
    facts = result.tables["diagnostics"].iloc[0]
    assert facts["equilibrium_low"] < 50 / 3 < facts["equilibrium_high"]
    legend = " ".join(entry.get_text() for entry in result.plot().legends[0].get_texts())
    for part in ("95% band", "draws", "holling2", "tanh", "trials", "range of the equilibrium"):
        assert part in legend


def test_a_confidence_band_serves_the_projection_verdicts_and_thresholds():
    """With f(x) = m, stability is lost at K = x + 1/(1/x − f'/m); programmes give the slopes."""
    x = np.repeat(DENSITIES, 30)
    y = HOLLING(x) + np.random.default_rng(0).normal(0, 1, len(x))
    measured = study(x, y, m=10, shape=["f(0) = 0", "increasing", "-0.12 <= f'' <= 0"])
    family, fine = measured.family("f"), np.linspace(5, 25, 2001)
    lowest, highest = family.projection().value_range(fine)
    s = np.linspace(*fine[(lowest < 10) & (highest > 10)][[1, -2]], 15)
    least, greatest = np.transpose([family.slope_range(point, 10) for point in s])
    losses = s + 1 / (1 / s - np.array([least, greatest]) / 10)
    found = measured.threshold(parameter="K", range=[20, 400]).table.iloc[0]
    # K runs off as f' nears m/x, so it is 1/K that follows the slope.
    ends = [1 / losses.min(), 1 / losses.max()]
    assert [1 / found["low"], 1 / found["high"]] == pytest.approx(ends, abs=1e-3)
    sweep = {"K": [0.9 * found["low"], 50, 1.1 * found["high"]]}
    verdicts = measured.verdict(sweep=sweep).table["verdict"]
    assert verdicts.tolist() == ["stable", "sensitive", "unstable"]
    stable = (greatest - 10 * (1 / s - 1 / (50 - s))).clip(0, greatest - least)
    share = np.trapezoid(stable) / np.trapezoid(greatest - least)
    assert measured.degree(sweep=sweep).table["p_stable"].tolist() == pytest.approx(
        [1, share, 0], abs=0.02
    )


def test_the_forms_measure_carries_the_error_of_the_coefficients():
    """With f = a·x the equilibrium x = m/a exists, and is stable, where a > m/K."""
    measured = study(X, 0.2 * X + NOISE, fit={"forms": {"line": "a*x"}})
    (row,) = measured.fit().table.itertuples()
    sweep = {"K": [15 / row.high, 15 / row.estimate, 15 / row.low]}
    shares = measured.degree(measure="forms", sweep=sweep).table["p_stable"]
    assert shares.tolist() == pytest.approx([0.025, 0.5, 0.975], abs=0.02)
    in_a_worker = pickle.loads(pickle.dumps(measured._problem))
    assert list(in_a_worker.fitted("f").formulas()) == ["line"]


def test_the_forms_measure_follows_the_akaike_weights():
    from studies.problem.fitted import fitted_form_draws

    measured = study(X, HOLLING(X) + 2 * NOISE)
    weights = measured.fit().table.groupby("form", sort=False)["weight"].first().to_numpy()
    choices = fitted_form_draws(measured._problem, "f", 2000, 0).choices
    assert np.bincount(choices, minlength=3) / 2000 == pytest.approx(weights, abs=0.035)


def test_the_posterior_of_a_line_is_that_of_regression():
    y = 0.2 * X + NOISE
    slope = X @ y / (X @ X)
    error = np.sqrt(((y - slope * X) ** 2).sum() / (len(X) - 1) / (X @ X))
    measured = study(X, y, shape=["f(0) = 0", "f'' = 0"]).replace(functions={"f": {"band": None}})
    sweep = {"K": [15 / (slope + k * error) for k in (1, 0, -1)]}
    shares = measured.degree(measure="posterior", sweep=sweep).table["p_stable"]
    assert shares.tolist() == pytest.approx(norm.cdf([-1, 0, 1]), abs=0.04)


def test_sobol_indices_under_the_posterior_agree_with_the_degree():
    measured = study(X, HOLLING(X) + NOISE)
    sweep = {"K": np.linspace(61, 99, 20)}
    curve = measured.degree(measure="posterior", sweep=sweep).table
    p = curve["p_stable"].mean()
    table = measured.sobol(factors={"f": "posterior", "K": [60, 100]}, samples=4096).table
    total = table.set_index("factor")["total"]["f"]
    assert total == pytest.approx(curve["degree"].mean() / (4 * p * (1 - p)), abs=0.07)


@pytest.mark.parametrize(
    ("x", "y", "forms", "statuses", "message"),
    [
        (X, 0.3 * X + NOISE, ["holling2"], ["ok", "unbounded"], "do not show saturation"),
        (X / 2 + 50, 20 + NOISE, ["ivlev"], ["unbounded", "ok"], "lie on the plateau"),
        (X, HOLLING(X), ["holling2"], ["exact_fit"] * 2, "assume a scatter of 0.1%"),
        (
            X[12:20],
            HOLLING(X[12:20]) + NOISE[:8],
            ["hill"],
            ["too_few_densities"] * 3,
            "2 distinct",
        ),
        ([10, 30, 90], [8, 17, 23], ["ivlev"], ["ok"] * 2, "3 rows are too few"),
        (X, 0.3 * X + NOISE, ["a*b*x"], ["not_identified"] * 2, "do not determine a"),
        (X, HOLLING(X) + NOISE, ["a*log(x - 200)"], ["undefined"], "undefined on the data"),
        (X, HOLLING(X) + NOISE, ["r*x/(K + x)"], ["ok"], "K is taken from [parameters]"),
        (X, 0.003 * X**2 + NOISE, ["a*x^2"], ["ok"], "contradict the shape of f"),
    ],
)
def test_awkward_data_name_their_cause(x, y, forms, statuses, message):
    result = study(x, y).fit(forms=forms)
    assert result.table["status"].tolist() == statuses
    assert message in said(result)
    assert result.summary and result.plot().axes


def test_five_decades_of_density_and_tiny_rates():
    x = np.geomspace(10, 1e6, 32)
    truth = 1e-7 * x / (300 + x)
    measured = study(x, truth * (1 + NOISE / 20), top=1e6, m=5e-8)
    table, family = measured.fit(forms="monod").table, measured.family("f")
    assert table["estimate"].tolist() == pytest.approx([1e-7, 300], rel=0.15)
    assert ((family.lower(x) < truth) & (truth < family.upper(x))).all()
    assert (family.half_width(x[8:]) < 0.5 * truth[8:]).all()


def test_an_equilibrium_outside_the_data_is_named_with_its_place():
    measured = study(X / 4, HOLLING(X / 4) + NOISE / 2, m=8)
    assert not measured.degree(measure="posterior").warnings
    result = measured.degree(measure="forms", sweep={"m": [8, 12, 19]})
    assert "outside the measured densities of f (0.5 to 25) in [degree]: at m = 19" in said(result)
    assert "outside the measured" in said(measured.equilibria(sweep={"m": [0.1]}))


def test_a_plateau_is_found_flat_and_does_not_contradict_the_shape():
    plateau = study(X, np.minimum(0.6 * X, 24) + NOISE / 2)
    result = plateau.fit()
    assert "contradict" not in said(result)
    beyond = result.tables["draws"].query("argument > 65").groupby("draw")["value"]
    assert (beyond.max() - beyond.min() < 1e-9).mean() > 0.3


def test_a_confidence_can_be_swept():
    measured = study(X, HOLLING(X) + NOISE)
    widths = [
        measured.replace(parameters={"c": c}, functions={"f": {"band": {"confidence": "c"}}})
        .family("f")
        .half_width(30.0)
        for c in (0.5, 0.95, 0.999)
    ]
    assert widths[0] < widths[1] < widths[2]
    assert widths[1] == measured.family("f").half_width(30.0)


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({}, {"function": "g"}, "there is no function 'g'"),
        ({}, {"forms": ["holing2"]}, "Did you mean 'holling2'"),
        ({}, {"forms": ["a*N"]}, "does not use the function's variable x"),
        ({"band": {"confidence": 95}}, {}, "such as 0.95"),
        ({"shape": ["f(0) = 0", "f' >= 1", "f(50) = 3"]}, {}, "the family is empty"),
        ({"data": None, "base": "x", "band": None}, {}, "no function has data"),
    ],
)
def test_bad_requests_are_refused(changes, keys, message):
    with pytest.raises(InputError, match=message):
        study(X, HOLLING(X) + NOISE).replace(functions={"f": {"variable": "x", **changes}}).fit(
            **keys
        )
