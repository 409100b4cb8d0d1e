"""Equilibria that are tiny, hidden from the initial state, or beside bystander states."""

import warnings

import numpy as np
import pytest

from function_spaces.sampling.smooth import smooth_draws
from sensitivity.model.bystanders import find_bystanders
from sensitivity.model.model import Model
from studies import Study

PREY = ["x' = x*(1 - x/K) - f(x)*y", "y' = f(x)*y - 0.5*y"]
HOLLING = "x/(1 + x)"


def study(equations, base=None, initial=None, states=None, **parameters):
    model = {"equations": equations, "initial": initial or {}, "states": states or {}}
    functions = {"f": {"base": base}} if base else {}
    return Study(model=model, parameters=parameters, functions=functions)


def answers(result):
    return result.table.iloc[0][["verdict", "exists", "alternatives", "invades"]].tolist()


@pytest.mark.parametrize(
    ("more", "decaying", "accumulating"),
    [
        (["z' = -z", "C' = f(x)*y"], "z", "C"),
        (["T' = 1", "C' = x", "D' = C"], "", "TCD"),
        (["c' = -2*c + p", "p' = c - p"], "cp", ""),
        (["S' = -f(x)*S", "w' = -w/(1 + w)"], "Sw", ""),
        (["z' = x - z", "w' = w*(1 - w)", "v' = v*(x - 2)"], "", ""),
        (["c' = p - c", "p' = c - p"], "", ""),
    ],
)
def test_which_states_are_bystanders(more, decaying, accumulating):
    names = [equation[0] for equation in PREY + more]
    model = Model(PREY + more, dict.fromkeys(names, (0, 9)), ["f"], {"K": 3})
    assert find_bystanders(model) == (tuple(decaying), tuple(accumulating))


def test_a_state_decays_only_if_it_does_at_every_point():
    model = Model(["x' = 1 - x", "z' = a*z - z^3"], {"z": (0, 2)}, parameters={"a": -1})
    assert find_bystanders(model).decaying == ("z",)
    assert find_bystanders(model, [{"a": 1}]).decaying == ()


def test_a_drug_that_wears_off_leaves_the_verdict_and_the_draws_as_they_were():
    box = {"x": [0, 12], "y": [0, 6]}
    plain = study(PREY, HOLLING, states=box, K=2.8)
    treated = study(
        [PREY[0] + " - c*x", PREY[1], "c' = -c", "C' = f(x)*y"],
        HOLLING,
        states=box | {"c": [0, 1], "C": [0, 100]},
        K=2.8,
    )
    assert answers(treated.verdict(workers=1)) == ["sensitive", "always", "never", "always"]
    keys = {"measure": ["projection", "smooth"], "draws": 800, "workers": 1}
    before, after = (one.degree(**keys) for one in (plain, treated))
    assert list(after.table["p_stable"]) == pytest.approx(list(before.table["p_stable"]))
    assert any("running total" in sentence for sentence in after.summary)


def test_what_decays_stays_in_its_conserved_total():
    equations = ["a' = -a", "b' = a - 2*b + c", "c' = 2*b - c"]
    table = study(equations, initial={"a": 1, "b": 5, "c": 0}).equilibria(workers=1).table
    assert table[["a", "b", "c"]].to_numpy() == pytest.approx(np.array([[0, 2, 4]]))
    assert table["interior"].item()


def test_bystanders_of_a_map():
    equations = ["x[t+1] = x*f(x)", "z[t+1] = 0.5*z", "C[t+1] = C + x"]
    ricker = study(equations, "exp(1.98*(1 - x))", {"x": 0.5, "z": 1, "C": 0})
    assert answers(ricker.verdict(workers=1))[:2] == ["sensitive", "always"]


@pytest.mark.parametrize("least", [1e-2, 1e-8])
def test_a_tiny_stable_state_is_an_alternative(least):
    switch = study([f"x' = {least} + 10000*f(x) - x"], "x^4/(1000^4 + x^4)")
    table = switch.equilibria(workers=1).table
    assert table["interior"].all()
    assert list(table.loc[table["stable"], "x"]) == pytest.approx([least, 9999], rel=1e-5)
    assert answers(switch.verdict(workers=1))[:3] == ["stable", "always", "always"]


def test_three_roots_over_twelve_decades():
    table = study(["x' = (1e-6 - x)*(1e-3 - x)*(1e6 - x)"]).equilibria(workers=1).table
    assert list(table["x"]) == pytest.approx([1e-6, 1e-3, 1e6], rel=1e-9)
    assert list(table["kind"]) == ["stable node", "saddle", "stable node"]


def test_a_saddle_has_an_odd_number_of_growing_real_modes():
    equations = ["x' = 10*(y - x)", "y' = x*(28 - z) - y", "z' = x*y - 8*z/3"]
    lorenz = study(equations, initial={"x": 1, "y": 1, "z": 1})
    kinds = lorenz.equilibria(workers=1).table["kind"]
    assert list(kinds) == ["unstable focus", "saddle", "unstable focus"]


def test_an_equilibrium_at_which_the_band_closes_has_a_verdict():
    # It is stable where f′(0) > a, and the band lets f′(0) lie between 0.95 and 1.05.
    swing = study(["x' = y", "y' = -x - f(y) + a*y"], "y + y^3", {"x": 1, "y": 1}, a=1)
    table = swing.verdict(sweep={"a": [0.9, 1.02, 1.1]}, workers=1).table
    assert list(table["verdict"]) == ["stable", "sensitive", "unstable"]
    assert set(table["alternatives"]) == {"never"} and table["invades"].isna().all()
    share = swing.degree(sweep={"a": [1.02]}, workers=1).table.iloc[0]
    assert share["p_stable"] == pytest.approx(0.3, abs=share["error"])


def test_the_delay_at_which_a_logistic_population_starts_to_cycle():
    # The equilibrium is at the zero of f, and is lost where the delay times |f′| is π/2.
    logistic = study(["x' = x*f(x(t - a))"], "1 - x", {"x": 0.5}, a=1)
    row = logistic.threshold(parameter="a", range=[0.5, 2], workers=1).table.iloc[0]
    expected = np.pi / 2 / np.array([1.05, 1, 0.95])
    assert row[["low", "base", "high"]].tolist() == pytest.approx(expected, abs=row["error"])


def test_a_share_that_the_tables_cannot_resolve_is_withheld():
    equations = ["x' = x*(1 - x/1e6) - f(x)*y", "y' = f(x)*y - 1e-6*y"]
    with pytest.warns(UserWarning, match="cannot be resolved"):
        table = study(equations, HOLLING, {"x": 1, "y": 1}).degree(workers=1).table
    assert table["status"].item() == "unresolved"


def large(mortality):
    followers = [f"z{k}' = x - z{k}" for k in range(19)]
    initial = {"x": 1, "y": 0} | {f"z{k}": 0.1 for k in range(19)}
    equations = [PREY[0], f"y' = f(x)*y - {mortality}*y", *followers]
    return study(equations, HOLLING, initial, K=5)


def test_a_local_search_brings_in_what_is_absent_at_the_start():
    model = large(0.5)
    assert answers(model.verdict(workers=1))[:2] == ["sensitive", "always"]
    table = model.equilibria(workers=1).table
    assert table.loc[table["interior"], ["x", "y"]].to_numpy() == pytest.approx(
        np.array([[1, 1.6]])
    )


def test_a_local_search_that_finds_nothing_says_no_more():
    result = large(2).verdict(workers=1)
    assert result.table[["status", "exists"]].iloc[0].tolist() == ["none_found", "unknown"]
    assert "none was found" in result.summary[0] and "absent for" not in " ".join(result.summary)


def test_a_narrow_window_of_alternative_states_is_found_in_a_wide_range():
    # The base's folds are where a = x − 3f(x) is extreme; x² + 2 = √(12x) there.
    x = min(root.real for root in np.roots([1, 0, 4, -12, 4]) if not root.imag)
    switch = study(["x' = a + 3*f(x) - x"], "x^2/(2 + x^2)", a=0)
    table = switch.threshold(
        parameter="a", range=[0, 500], question="alternatives", workers=1
    ).table
    assert table["base"].item() == pytest.approx(x - 3 * x**2 / (2 + x**2), rel=1e-5)
    assert table["low"].item() < table["base"].item() < table["high"].item()


@pytest.mark.parametrize("equation", ["B' = f(B) - H", "B[t+1] = B + f(B) - H"])
def test_a_stock_under_a_quota_has_a_band_of_folds(equation):
    stock = study([equation], "0.4*B*(1 - B/1000)", {"B": 900}, H=80)
    keys = {"measure": "smooth", "draws": 20, "cycles": False, "orbit_diagram": False}
    result = stock.bifurcations(over={"H": [10, 200]}, workers=1, **keys)
    assert result.study["model"]["states"]["B"][0] == 0
    fold = result.tables["family"].iloc[0]
    assert fold["p_present"] == 1 and 95 <= fold["q05"] < 100 < fold["q95"] <= 105


def test_functions_are_drawn_round_a_base_that_changes_sign_at_zero():
    keys = {
        "base": "tanh(y)",
        "domain": [-4, 4],
        "band": {"relative": 0.05},
        "shape": ["like base"],
    }
    family = Study(model={"equations": ["y' = -f(y)"]}, functions={"f": keys}).family("f")
    draws = smooth_draws(family, 50)
    assert all(family.contains(draws[k]) for k in range(0, 50, 10))


def test_a_state_with_negative_equilibria_is_no_stock():
    result = study(["x' = a - x^2"], initial={"x": 1}, a=1).bifurcations(over={"a": [-1, 1]})
    assert result.tables["curves"]["x"].min() == pytest.approx(-1)


def test_every_admissible_growth_sustains_a_catch():
    # Near 0, f(B)/B is at least 0.36, and at the lower edge 0.36·(1 − B/1000) = 0.35.
    fishery = Study(
        model={"equations": ["B' = f(B) - 0.35*B", "catch = 0.35*B"], "initial": {"B": 500}},
        functions={
            "f": {"base": "0.4*B*(1 - B/1000)", "band": {"relative": 0.1}, "shape": ["like base"]}
        },
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        row = fishery.range(quantities=["catch"], workers=1).table.iloc[0]
    assert row["status"] == "ok"
    assert row["least"] == pytest.approx(350 * (1 - 0.35 / 0.36), abs=row["error"])


def test_the_range_of_a_slow_state_holds_its_final_level():
    # z tends to the mean of x² over van der Pol's cycle, which is about 2.
    equations = ["x' = y", "y' = (1 - x^2)*y - x", "z' = 1e-4*(x^2 - z)"]
    result = study(equations, initial={"x": 2, "y": 0, "z": 0.01}).equilibria(workers=1)
    assert 2.1 < result.study["model"]["states"]["z"][1] < 20
