import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from function_spaces.sampling.smooth import smooth_draws
from function_spaces.support.errors import InputError, StructsensWarning
from studies.study import Study
from tests.support import REFERENCE

ALLEE = Study.load(REFERENCE / "predator_allee_smooth.toml")
FORMS = Study.load(REFERENCE / "three_forms.toml")
TWO = Study.load(REFERENCE / "two_functions.toml")


def test_predator_allee_smooth_at_two_resolutions():
    expected = pd.read_csv(REFERENCE / "predator_allee_smooth.degree.csv")["p_stable"].to_numpy()
    usual, fine = (ALLEE.degree(resolution=pieces, workers=1).table for pieces in (80, 160))
    p = usual["p_stable"].to_numpy()
    assert p == pytest.approx(expected, abs=0.02)
    assert fine["p_stable"].to_numpy() == pytest.approx(p, abs=0.02)
    assert usual["degree"].to_numpy() == pytest.approx(4 * p * (1 - p))
    assert (usual["p_absent"] == 0).all() and (usual["error"] < 0.01).all()


@pytest.mark.filterwarnings("ignore:The 500 draws")
def test_the_interval_covers_the_reference_about_as_often_as_it_claims():
    keys = {"sweep": {"beta": [0.975]}, "draws": 500, "workers": 1}
    rows = pd.concat([ALLEE.degree(seed=seed, **keys).table for seed in range(30)])
    assert ((rows["p_stable_low"] < 0.354) & (rows["p_stable_high"] > 0.354)).sum() >= 25
    assert rows["p_stable"].std() == pytest.approx(rows["error"].mean() / 1.96, rel=0.4)


def test_a_sweep_uses_the_same_draws_so_a_rising_share_never_falls():
    sweep = {"beta": {"from": 0.97, "to": 0.99, "points": 30}}
    steps = np.diff(ALLEE.degree(sweep=sweep, draws=1000, workers=1).table["p_stable"])
    assert (steps >= 0).all() and steps.sum() > 0.05


def test_sampled_points_lie_inside_the_projection():
    for family in (ALLEE.family("h"), TWO.family("f"), TWO.family("g")):
        draws, projection = smooth_draws(family, 1000), family.projection()
        s = family.grid(24)[1:-1]
        values, slopes = draws(s), draws(s, 1)
        # The projection joins its nodes by chords, which cut slightly into a curved edge.
        nearest = np.clip(values, *projection.value_range(s))
        assert (np.abs(nearest - values) < 2e-3 * family.half_width(s)).all()
        low, high = projection.slope_range(s, nearest)
        assert ((low <= slopes) & (slopes <= high)).all()


def test_forms_are_weighed_exactly():
    # The Hopf points are at K = 0.445, 1.071 and 10.116.
    keys = {"measure": "forms", "sweep": {"K": [0.44, 0.45, 1.08, 10.2]}}
    table = FORMS.degree(**keys).table
    assert table["p_stable"].to_numpy() == pytest.approx([1, 2 / 3, 1 / 3, 0])
    assert (table["error"] == 0).all()
    weighted = FORMS.replace(functions={"f": {"weights": {"tanh": 1, "holling": 7, "ivlev": 2}}})
    assert weighted.degree(**keys).table["p_stable"].to_numpy() == pytest.approx([1, 0.3, 0.1, 0])


def test_two_functions_follow_the_trace_of_the_jacobian():
    found = TWO.degree(measure="smooth", draws=4000, sweep={"m": [0.66]}).table["p_stable"][0]
    f, g = (smooth_draws(TWO.family(name), 4000) for name in "fg")
    s = np.linspace(0.25, 0.6, 701)
    trace = g(s) + s * g(s, 1) - f(s, 1) * s * g(s) / f(s)
    at = np.abs(f(s) - 0.66).argmin(axis=1)
    assert 0.1 < found < 0.9
    assert found == pytest.approx((trace[np.arange(4000), at] < 0).mean(), abs=0.003)
    assert abs(np.corrcoef(f(0.5)[:, 0], g(0.5)[:, 0])[0, 1]) < 0.06


def test_forms_of_two_functions_are_combined_in_every_way():
    forms = {"f": {"forms": {"a": "x/(0.2 + x)", "b": "x/(0.5 + x)"}}}
    forms["g"] = {"forms": {"wide": "1 - x", "narrow": "1 - x/0.6"}}
    # Stable where x* > (K − a)/2; x* = 0.3 or 0.75, which is beyond K = 0.6.
    row = TWO.replace(functions=forms).degree(measure="forms", sweep={"m": [0.6]}).table.iloc[0]
    assert (row["p_stable"], row["p_absent"]) == (0.5, 0.25)


def test_a_function_with_forms_alone_is_drawn_from_them_under_smooth():
    forms = {"wide": "1 - x/5", "narrow": "1 - x/0.5"}
    changes = {"base": None, "band": None, "forms": forms, "weights": {"wide": 3, "narrow": 1}}
    with pytest.warns(StructsensWarning, match="g, which is drawn from its forms"):
        result = TWO.replace(functions={"g": changes}).degree(measure="smooth", sweep={"m": [0.6]})
    # x* is near 0.3, which is beyond the hump of the prey's nullcline only for the narrow form.
    assert result.table["p_stable"][0] == pytest.approx(0.25, abs=0.025)


def test_a_food_chain_in_large_units_agrees_with_scipy_draw_by_draw():
    def response(name, base):
        shape = [f"{name}(0) = 0", "increasing", "concave"]
        keys = {"base": base, "band": {"relative": 0.1}, "shape": shape}
        return {"variable": "s", "domain": [0, 1e7], **keys}

    equations = [
        "x' = 1e-7*x*(1 - x/1e7) - f(x)*y",
        "y' = f(x)*y - g(y)*z - 4e-8*y",
        "z' = g(y)*z - 1.7e-9*z",
    ]
    study = Study(
        model={"equations": equations, "states": {"x": [0, 1e7], "y": [0, 1e7], "z": [0, 1e9]}},
        functions={
            "f": response("f", "5e-7*s/(1e7 + 3*s)"),
            "g": response("g", "1e-8*s/(1e7 + 2*s)"),
        },
    )
    row = study.degree(measure="smooth", draws=600).table.iloc[0]
    pools = [smooth_draws(study.family(name), 600) for name in "fg"]
    leading = [food_chain_leading_parts(f, g) for f, g in zip(*pools, strict=True)]
    assert 0.1 < row["p_stable"] < 0.9 and 0.1 < row["p_absent"] < 0.9
    assert row["p_stable"] == np.mean([min(parts, default=1) < 0 for parts in leading])
    assert row["p_absent"] == np.mean([not parts for parts in leading])


def food_chain_leading_parts(f, g):
    """g fixes y, the prey's equation then gives x on a grid, and the predator's gives z."""
    grid = np.linspace(1e3, 1e7, 4000)
    y = np.interp(1.7e-9, g(grid), grid)
    surplus, parts = 1e-7 * grid * (1 - grid / 1e7) - f(grid) * y, []
    for k in np.flatnonzero(surplus[1:] * surplus[:-1] < 0):
        x = grid[k] + (grid[1] - grid[0]) * surplus[k] / (surplus[k] - surplus[k + 1])
        z = (f(x) - 4e-8) * y / 1.7e-9
        jacobian = [
            [1e-7 * (1 - 2 * x / 1e7) - f(x, 1) * y, -f(x), 0],
            [f(x, 1) * y, f(x) - g(y, 1) * z - 4e-8, -g(y)],
            [0, g(y, 1) * z, 0],
        ]
        parts += [linalg.eigvals(jacobian).real.max()] if z > 0 else []
    return parts


def test_one_function_at_two_arguments():
    equations = ["x' = 0.3 - x", "y' = (f(2*x) - 1.25*f(x))*(y - 1)"]
    study = TWO.replace(
        model={"equations": equations, "states": {"x": [0, 0.5], "y": [0, 2]}},
        functions={"g": None},
        degree=None,
    )
    low, high = smooth_draws(study.family("f"), 2000)([0.3, 0.6]).T
    assert (
        study.degree(measure="smooth", draws=2000).table["p_stable"][0]
        == (high < 1.25 * low).mean()
    )
    assert "smooth" in study.degree(draws=2000).summary[0]
    with pytest.raises(InputError, match="smooth"):
        study.degree(measure="projection")


@pytest.mark.filterwarnings("ignore:Some draws have no interior")
def test_statuses_and_warnings():
    table = ALLEE.degree(sweep={"D": [0.01, 10], "beta": [3]}, draws=1000, workers=1).table
    assert list(table["status"]) == ["empty_family", "no_equilibrium"]
    assert np.isnan(table["p_stable"][0]) and table["p_absent"][1] == 1
    short = FORMS.replace(functions={"f": {"domain": [0, 0.06]}})
    with pytest.warns(StructsensWarning, match="left its function's domain"):
        row = short.degree(measure="forms").table.iloc[0]
    assert (row["status"], row["draws_outside"]) == ("outside_domain", 1) and np.isnan(
        row["degree"]
    )
    assert (row["p_stable_low"], row["p_stable_high"]) == pytest.approx((1 / 3, 2 / 3))
    with pytest.warns(StructsensWarning, match="too few"):
        ALLEE.degree(draws=60)
    with pytest.raises(InputError, match=r'no band.*"forms"'):
        FORMS.degree(measure="smooth")


def test_the_figure_shows_draws_of_both_outcomes():
    result = ALLEE.degree(sweep={"beta": [1.0]}, draws=1000)
    assert set(result.tables["draws"]["outcome"]) == {"stable", "unstable"}
    assert any("draws" in stem for stem in result.figures())
