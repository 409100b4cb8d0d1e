import numpy as np
import pandas as pd
import pytest
from scipy import stats

from function_spaces.support.errors import InputError, StructsensWarning
from studies.result import Result
from studies.study import Study
from tests.support import REFERENCE

FORMS = Study.load(REFERENCE / "three_forms.toml")
ALLEE = Study.load(REFERENCE / "predator_allee_smooth.toml")
BARE = Study(parameters={"a": 0, "b": 0, "c": 0})


def test_three_forms():
    found = FORMS.sobol().table.set_index("factor")
    expected = pd.read_csv(REFERENCE / "three_forms.sobol.csv", index_col="factor")
    for order in ("first", "total"):
        assert found[order].to_numpy() == pytest.approx(expected[order], abs=0.02)
        assert (found[f"{order}_low"] <= expected[order]).all()
        assert (found[f"{order}_high"] >= expected[order]).all()


def test_ishigami():
    def ishigami(draw):
        return np.sin(draw.a) * (1 + 0.1 * draw["c"] ** 4) + 7 * np.sin(draw.parameters["b"]) ** 2

    factors = dict.fromkeys("abc", (-np.pi, np.pi))
    result = BARE.sobol(factors=factors, outcomes=ishigami, samples=4096, second_order=True)
    a, b, ac = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 8 * 0.01 * np.pi**8 / 225
    variance = a + b + ac
    assert result.table["first"].to_numpy() * variance == pytest.approx([a, b, 0], abs=0.15)
    assert result.table["total"].to_numpy() * variance == pytest.approx([a + ac, b, ac], abs=0.15)
    assert result.tables["second"]["second"].to_numpy() * variance == pytest.approx(
        [0, ac, 0], abs=0.2
    )
    assert set(result.table["outcome"]) == {"ishigami"}


def test_the_total_index_of_a_function_is_the_mean_degree_over_its_greatest():
    total = ALLEE.sobol(factors={"h": "smooth", "beta": [0.8, 1.2]}, samples=16384).table["total"][
        0
    ]
    curve = ALLEE.degree(
        sweep={"beta": np.linspace(0.805, 1.195, 40)}, draws=8000, seed=1, workers=1
    ).table
    p = curve["p_stable"].mean()
    assert total == pytest.approx(curve["degree"].mean() / (4 * p * (1 - p)), abs=0.02)


def test_distributions_from_scipy_and_from_a_table():
    factors = {
        "a": stats.lognorm(0.4, scale=2),
        "b": {"distribution": "norm", "loc": 1, "scale": 2, "range": [1, 5]},
        "c": stats.Normal(mu=3, sigma=0.5),
    }
    result = BARE.sobol(factors=factors, outcomes={"sum": lambda draw: draw.a + draw.b + draw.c})
    variances = np.array([factors["a"].var(), stats.truncnorm(0, 2, scale=2).var(), 0.25])
    assert result.table["first"].to_numpy() == pytest.approx(variances / variances.sum(), abs=0.01)
    assert result.settings["factors"]["a"] == {"distribution": "lognorm", "s": 0.4, "scale": 2}


def test_built_in_outcomes_agree_with_a_python_function_of_the_draw():
    def eigenvalue(draw):
        (state,) = draw.equilibria
        assert draw.f(state[0]) == pytest.approx(draw.m) and np.abs(draw.rates(state)).max() < 1e-12
        return np.linalg.eigvals(draw.jacobian(state)).real.max()

    table = FORMS.sobol(outcomes=["leading_eigenvalue", eigenvalue], samples=128).table
    assert table["total"][:3].to_numpy() == pytest.approx(table["total"][3:].to_numpy(), abs=1e-9)


def test_a_parameter_inside_a_form_or_a_held_base_is_a_factor_like_any_other():
    study = Study(
        model={"equations": ["x' = f(x) - x"], "states": {"x": [0, 9]}},
        parameters={"a": 1, "b": 1},
        functions={
            "f": {
                "variable": "s",
                "domain": [0, 9],
                "base": "a + 2*b",
                "forms": {"low": "a", "high": "a + 1"},
                "weights": {"low": 9, "high": 1},
            }
        },
    )
    drawn = study.sobol(factors={"a": [1, 2], "f": "forms"}, outcomes="x").table
    assert drawn["first"].to_numpy() == pytest.approx(
        np.array([1 / 12, 0.09]) / (1 / 12 + 0.09), abs=0.01
    )
    held = study.sobol(factors={"a": [1, 2], "b": [1, 2]}, outcomes="x")
    assert held.table["total"].to_numpy() == pytest.approx([0.2, 0.8], abs=0.01)
    assert any("Held at the base" in sentence for sentence in held.summary)


def test_an_outcome_without_an_equilibrium_is_counted_and_the_others_go_on():
    keys = {"factors": {"K": [0.01, 0.2], "f": "forms"}, "samples": 1024}
    with pytest.warns(StructsensWarning, match=r"undefined in [\d,]+ of 4,096.*'exists'"):
        table = FORMS.sobol(outcomes=["leading_eigenvalue", "exists"], **keys).table
    assert list(table["status"]) == ["undefined"] * 2 + ["ok"] * 2
    assert table["total"][:2].isna().all()
    prey = [0.1 / (3.05 - 0.268), -np.log(0.9) / 2, np.arctanh(0.1 / 0.99) / 1.48]
    assert table["undefined"][0] / 4096 == pytest.approx((np.mean(prey) - 0.01) / 0.19, abs=0.01)


def test_a_state_that_the_factors_do_not_move_is_constant():
    study = FORMS.replace(functions={"f": {"base": "x/(1 + x)"}}, parameters={"unused": 1})
    table = study.sobol(factors={"K": [1, 2], "unused": [0, 1]}, outcomes=["x", "exists"]).table
    assert set(table["status"]) == {"constant"} and table["first"].isna().all()


def test_a_rare_event_is_warned_of_with_its_count():
    with pytest.warns(StructsensWarning, match="rare event.* 64 of 8,192"):
        BARE.sobol(factors={"a": [0, 1], "b": [0, 1]}, outcomes=lambda draw: draw.a < 1 / 128)


def test_a_sweep_gives_one_warning_for_all_its_rare_events():
    keys = {"factors": {"a": [0, 1], "b": [0, 1]}, "samples": 1024, "workers": 1}
    with pytest.warns(StructsensWarning, match="at 2 points, such as c = 32.* 32 to 64 of"):
        BARE.sobol(outcomes=lambda draw: draw.a < 1 / draw.c, sweep={"c": [2, 32, 64]}, **keys)


def test_variation_that_is_taken_for_rounding_is_warned_of():
    with pytest.warns(StructsensWarning, match="subtract the offset"):
        result = BARE.sobol(factors={"a": [0, 1], "b": [0, 1]}, outcomes=lambda d: 1e14 + d.a)
    assert set(result.table["status"]) == {"constant"}


def test_seed_zero_repeats_and_a_saved_sweep_draws_its_figures(tmp_path):
    keys = {"factors": {"h": "smooth", "m": [1.7, 1.9]}, "samples": 512, "second_order": True}
    keys |= {"sweep": {"beta": [0.3, 0.95, 1.0], "D": [10]}, "outcomes": ["stable", "y"]}
    first, again, other = (ALLEE.sobol(seed=seed, workers=1, **keys) for seed in (0, 0, 1))
    pd.testing.assert_frame_equal(first.table, again.table, check_exact=True)
    assert not first.table.equals(other.table)
    assert first.data["total"].sel(beta=0.3, outcome="stable").isnull().all()
    names = {path.name for path in first.save(tmp_path)}
    assert {
        "sobol.csv",
        "sobol_second.csv",
        "sobol.png",
        "sobol_bars.png",
        "sobol_second.png",
    } <= names
    assert Result.load(tmp_path).summary == first.summary


def test_an_empty_family_is_a_status_unless_it_is_empty_everywhere():
    keys = {"factors": {"h": "smooth", "beta": [0.9, 1.1]}, "samples": 256, "workers": 1}
    table = ALLEE.sobol(sweep={"D": [0.01, 10]}, **keys).table
    assert list(table["status"]) == ["empty_family"] * 2 + ["ok"] * 2
    with pytest.raises(InputError, match="empty"):
        ALLEE.sobol(sweep={"D": [0.01]}, **keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"factors": {"betta": [0, 1]}}, "Did you mean 'beta'"),
        ({"factors": {"beta": [1, 0]}}, "reversed"),
        ({"factors": {"beta": "smooth"}}, "neither a range nor a distribution"),
        ({"factors": {"h": [0, 1]}}, "no measure"),
        ({"factors": {"h": "projection"}}, "smooth"),
        ({"factors": {"h": "forms"}}, "has no forms"),
        ({"factors": {}}, "factors"),
        ({"factors": {"m": {"distribution": "nrom"}}}, "Did you mean 'norm'"),
        ({"factors": {"m": {"distribution": "ttest_ind"}}}, "no distribution"),
        ({"factors": {"m": {"distribution": "norm", "sd": 1}}}, "takes loc, scale"),
        ({"factors": {"m": {"distribution": "gamma"}}}, "'a' is missing"),
        ({"factors": {"m": stats.norm(0, -1)}}, "invalid"),
        ({"sweep": {"beta": [1, 2]}}, "also swept"),
        ({"outcomes": ["stabel"]}, "Did you mean 'stable'"),
        ({"outcomes": ["x", "x"]}, "two outcomes"),
        ({"outcomes": [lambda draw: [1, 2]]}, "one real number"),
        ({"samples": 10**9}, "limit"),
    ],
)
def test_bad_requests(keys, words):
    with pytest.raises(InputError, match=words):
        ALLEE.sobol(**{"factors": {"beta": [0.9, 1.1], "m": [1.7, 1.9]}, **keys})
