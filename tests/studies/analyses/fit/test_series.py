"""Studies with time series: the reference, planted answers, and what the data cannot tell."""

import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from function_spaces.support.errors import InputError
from studies import Result, Study
from tests import simulated_series as simulated
from tests.simulated_experiments import SATURATING
from tests.support import REFERENCE, shared_data

pytestmark = pytest.mark.filterwarnings("ignore::function_spaces.StructsensWarning")

QUIET = {"workers": 1, "progress": False}
CYCLES = simulated.observed("Holling II", "cycling", np.random.default_rng(0), 0.05)


def form(study, text):
    """Return the estimates with one formula, by name, without the work of a posterior."""
    series = study._problem.series
    fit = series.formula_fit(series.formulas([text])[text])
    names = [*map(series.design.label, series.experiment.unknowns), *fit.own]
    return dict(zip(names, fit.values, strict=True))


def noisy(values, size=0.02):
    return values * np.exp(size * np.random.default_rng(0).standard_normal(np.shape(values)))


def test_the_reference_is_met_stored_and_doubted(tmp_path):
    keys = tomllib.loads((REFERENCE / "lynx_hare.toml").read_text("utf-8"))
    keys["series"]["file"], keys["fit"]["draws"] = shared_data("lynx_hare.csv"), 200
    Study(**keys).run(tmp_path, **QUIET)
    result = Result.load(tmp_path / "fit.nc")
    expected = pd.read_csv(REFERENCE / "lynx_hare.fit.csv")
    found = expected.merge(result.table, on=["form", "coefficient"], how="left")
    assert found["estimate_y"].tolist() == pytest.approx(found["estimate_x"].tolist(), rel=0.005)
    assert ((found["low"] < found["estimate_x"]) & (found["estimate_x"] < found["high"])).all()
    assert list(result.study["series"]["estimate"].items()) == [("r", []), ("c", []), ("m", [])]
    told = " ".join(result.warnings)
    assert "never visited" in told
    assert "residuals are correlated in H" in told
    assert [axes.get_ylabel() for axes in result.plot().axes] == ["H", "L", "f(s)"]


@pytest.fixture(scope="module")
def cycles():
    function = {"domain": None, "band": {"confidence": 0.95}, "forms": ["holling2", "ivlev"]}
    return simulated.study(CYCLES, SATURATING, function=function)


def test_stability_is_lost_where_the_truth_loses_it(cycles):
    """For Holling II the Hopf point is at K = 2x* + 25 = 75. The cycles were seen at K = 130.

    At K = 100 these data leave the posterior a chance of stability of 0.0355, with a standard error
    of 0.0034. That is from tests/independent_posteriors.py: emcee, and importance sampling.
    """
    keys = {"measure": ["posterior", "forms"], "draws": 400, "sweep": {"K": [55, 75, 100, 130]}}
    rows = cycles.degree(**keys, **QUIET).table.set_index(["K", "measure"])
    table, beyond = rows["p_stable"].unstack(), rows.loc[100, "posterior"]
    assert (table.loc[55] > 0.95).all()
    assert table.loc[100, "forms"] < 0.05
    assert beyond["error"] < 0.07
    assert beyond["p_stable_low"] - 2 * 0.0034 < 0.0355 < beyond["p_stable_high"] + 2 * 0.0034
    assert (table.loc[130] < 0.05).all()
    assert 0.02 < table.loc[75, "posterior"] < 0.98


def test_each_draw_has_its_own_parameters_unless_they_are_set(cycles):
    from studies.problem.measures import ensemble

    problem = cycles._completion.problem(True, True)
    drawn = ensemble(problem, "posterior", 400, 0, {})
    pool = drawn.pools["f"]
    system, vectors, _ = next(drawn.groups({**problem.parameters, "K": 60.0}))
    column = dict(zip(system.parameter_names, vectors.T, strict=False))
    assert (column["K"] == 60).all()
    assert column["c"].tolist() == pool.parameters["c"].tolist()
    # The series fix the predators' gain c·f better than they fix c or f.
    assert np.corrcoef(column["c"], pool(60.0)[:, 0])[0, 1] < -0.5
    family, s = problem.family("f"), np.linspace(1, 115, 50)
    truth = 30 * s / (25 + s)
    assert ((family.lower(s) < truth) & (truth < family.upper(s))).all()


def test_each_form_is_analysed_with_its_own_estimates_in_workers_too(cycles):
    analysis = cycles._analysis("equilibria", {})
    copy = pickle.loads(pickle.dumps(analysis))
    assert [one.parameters for one in copy.sweep] == [one.parameters for one in analysis.sweep]
    table = cycles.equilibria(**QUIET).table.query("interior").set_index("f")
    own = form(cycles, "ivlev")
    prey = -np.log(1 - own["h"] * own["m"] / own["c"]) / (own["a"] * own["h"])
    assert table.loc["ivlev", "x"] == pytest.approx(prey)


def test_no_guess_is_needed_in_other_units():
    frame = CYCLES * [3600, 1e6, 1e-2]
    found = form(simulated.study(frame, SATURATING, function={"domain": None}), "holling2")
    true = {"r": 1 / 3600, "K": 1.3e8, "c": 1e-8 / 30, "m": 0.5 / 3600, "a": 120 / 3600}
    assert {name: found[name] for name in true} == pytest.approx(true, rel=0.08)


def test_a_scale_that_trades_is_named_and_trials_settle_it():
    keys = {
        "model": {"equations": [text.replace("f(x)", "q*f(x)") for text in simulated.EQUATIONS]},
        "parameters": {"r": 1, "K": 130, "c": 1 / 30, "m": 0.5, "q": 4},
        "series": {"file": CYCLES, "time": "day", "observed": ["x", "y"], "estimate": "q"},
    }
    study = Study(**keys, functions={"f": {"shape": SATURATING}})
    result = study.fit(forms=["holling2"], draws=100, **QUIET)
    assert any("The scale of f trades against q" in note for note in result.warnings)
    assert result.table.set_index("coefficient").loc["q", "status"] == "not_identified"
    x = np.repeat([5.0, 10, 20, 40, 80], 4)
    data = {"file": pd.DataFrame({"x": x, "y": noisy(15 * x / (25 + x))}), "x": "x", "y": "y"}
    series = Study(**keys, functions={"f": {"shape": SATURATING, "data": data}})._problem.series
    assert not series.symmetries
    assert series.estimates["q"] == pytest.approx(2, rel=0.05)


def test_a_map_with_treatments():
    rows = []
    for plot, (n, survival, added) in {
        "A": (5, 1, 0),
        "B": (300, 0.6, 4),
        "C": (9, 0.8, 9),
    }.items():
        for year in range(2000, 2012):
            rows.append((plot, year, added, n))
            n = survival * 6 * n * np.exp(-n / 100) + added
    frame = pd.DataFrame(rows, columns=["plot", "year", "added", "n"])
    keys = {"time": "year", "observed": "n", "by": "plot", "known": {"b": "added"}}
    study = Study(
        model={"equations": ["n[t+1] = q*n*f(n) + b"]},
        parameters={"q": 0.5, "b": 0},
        functions={"f": {"shape": ["f(0) = 6", "decreasing"]}},
        series={
            "file": frame.assign(n=noisy(frame["n"])),
            "estimate": "q",
            "separate": "q",
            **keys,
        },
    )
    true = {"q[A]": 1, "q[B]": 0.6, "q[C]": 0.8, "n_0[A]": 5, "n_0[B]": 300, "n_0[C]": 9, "k": 100}
    assert form(study, "6*exp(-n/k)") == pytest.approx(true, rel=0.05)


def test_counts_of_an_expression_in_a_model_with_hidden_states():
    def rates(_, state):
        s, i = state
        return [-0.5 * s * i / 1e5, 0.5 * s * i / 1e5 - 0.2 * i]

    t = np.arange(2.0, 70, 2)
    infected = solve_ivp(rates, (0, 70), [1e5 - 20, 20], t_eval=t, rtol=1e-9).y[1]
    frame = pd.DataFrame({"t": t, "cases": np.random.default_rng(0).poisson(0.3 * infected)})
    study = Study(
        model={
            "equations": ["S' = -f(I)*S/N", "I' = f(I)*S/N - g*I", "R' = g*I"],
            "initial": {"S": "N - seed", "I": "seed", "R": 0},
        },
        parameters={"N": 1e5, "g": 1, "seed": 1},
        functions={"f": {"shape": SATURATING}},
        series={
            "file": frame,
            "time": "t",
            "observed": {"0.3*I": "cases"},
            "estimate": ["g", "seed"],
            "errors": "poisson",
        },
    )
    assert form(study, "b*I") == pytest.approx({"g": 0.2, "seed": 20, "b": 0.5}, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"estimate": ["rr"]}, "series.estimate.*Did you mean 'r'"),
        ({"observed": {"z": "x"}}, "series.observed"),
        ({"separate": "r"}, "only one series"),
        ({"known": {"r": 1}}, "also under known"),
        ({"initial": {"x": "y"}}, "series.initial.x"),
        ({"where": "day < 3"}, "too few"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        simulated.study(CYCLES, SATURATING, keys).fit(**QUIET)
