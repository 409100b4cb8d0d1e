import numpy as np
import pandas as pd
import pytest
import roadrunner
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.optimize import minimize

from function_spaces import InputError
from function_spaces.fitting.linear_limits import LinearLimits
from studies import Result, Study
from studies.analyses.fitted.profile import words
from tests.petab_problems import decay_problem
from tests.support import REFERENCE

pytestmark = pytest.mark.filterwarnings("ignore::function_spaces.StructsensWarning")
THRESHOLD = 3.8415


@pytest.fixture(scope="module")
def accumulation(tmp_path_factory):
    folder = tmp_path_factory.mktemp("profile")
    Study.load(REFERENCE / "accumulation.toml").profile(out=folder, progress=False)
    return Result.load(folder)


def test_the_reference(accumulation):
    wanted = pd.read_csv(REFERENCE / "accumulation.profile.csv")
    table = accumulation.table
    assert table["free"].tolist() == wanted["free"].tolist()
    assert table[["least", "greatest"]].to_numpy() == pytest.approx(
        wanted[["least", "greatest"]].to_numpy(), abs=0.002
    )
    assert (table["status"] == "ok").all()


def test_each_end_is_attained_by_what_is_saved(accumulation):
    data, tables = pd.read_csv(REFERENCE / "accumulation.csv"), accumulation.tables
    squares = {}
    for end, rows in tables["functions"].groupby("end"):
        c = tables["parameters"].query("free == 'f' and end == @end")["value"].item()
        s, value = rows["argument"].to_numpy(), rows["value"].to_numpy()
        y = cumulative_trapezoid(value + c, s, initial=0)
        squares[end] = ((np.interp(data["t"], s, y) - data["y"]) ** 2).sum()
        assert y[-1] == pytest.approx(accumulation.table[end].iloc[1], abs=1e-3)
        assert (abs(value - s / (1 + s)) <= 0.2001 * s / (1 + s) + 1e-9).all()
        assert rows["slope"].min() > -1e-4 and rows["curvature"].between(-3.002, 2e-3).all()
    for end in ("least", "greatest"):
        assert 20 * np.log(squares[end] / squares["best"]) == pytest.approx(THRESHOLD, abs=0.3)


def test_the_bands_end_in_the_intervals(accumulation):
    last = accumulation.tables["courses"].query("time == 4").set_index("free")
    for row in accumulation.table.to_dict("records"):
        assert last.loc[row["free"], ["least", "greatest"]].tolist() == pytest.approx(
            [row["least"], row["greatest"]], abs=1e-3
        )


def test_a_prediction_in_an_experiment_against_a_direct_search(tmp_path):
    from tests.studies.analyses.fitted.test_likelihood import decay_cost

    study = Study(
        model={"file": decay_problem(tmp_path)}, quantities={"late": "under(high, at(seen, 8))"}
    )
    row = study.profile(courses=0).table.iloc[0]
    least = minimize(lambda x: decay_cost(*x), [0.4, 2, 0.3], method="Nelder-Mead", tol=1e-10).fun
    for end in (row["least"], row["greatest"]):

        def cost(x, end=end):
            return decay_cost(x[0], end * np.exp(8 * x[0]) / 4, x[1])

        refit = minimize(cost, [0.45, 0.3], method="Nelder-Mead", tol=1e-10)
        assert 2 * (refit.fun - least) == pytest.approx(THRESHOLD, abs=0.05)


def test_a_quantity_that_the_data_do_not_confine_has_no_end(tmp_path):
    series = {
        "file": REFERENCE / "accumulation.csv",
        "time": "t",
        "observed": {"y": "y"},
        "errors": "normal",
    }
    model = {"equations": ["y' = a*b*t"], "initial": {"y": 0}, "duration": 2}
    keys = {"model": model, "parameters": {"a": 1, "b": 0.5}, "quantities": {"q": "a"}}
    result = Study(**keys, series=series | {"estimate": ["a", "b"]}).profile(courses=0)
    assert np.isnan(result.table["greatest"][0]) and result.table["status"][0] == "unbounded"
    assert "no upper limit" in " ".join(result.summary)


def uptake(truth, times):
    """Return a substrate that is taken up, observed with errors of 1%."""
    exact = solve_ivp(lambda _, s: -truth(s), (0, times[-1]), [4], t_eval=times, rtol=1e-10).y[0]
    return pd.DataFrame(
        {"t": times, "s": exact * np.exp(0.01 * np.random.default_rng(1).normal(size=len(times)))}
    )


def test_a_function_keeps_its_shape_at_the_refitted_parameters_of_its_base():
    study = Study(
        model={"equations": ["s' = -f(s)"], "initial": {"s": 4}, "duration": 5},
        parameters={"v": 1, "h": 1},
        functions={
            "f": {
                "base": "v*s/(h + s)",
                "band": {"relative": 0.1},
                "shape": ["increasing", "concave"],
            }
        },
        series={
            "file": uptake(lambda s: s / (1 + s), np.linspace(0.3, 3.6, 12)),
            "time": "t",
            "observed": "s",
            "estimate": ["v", "h"],
        },
        quantities={"left": "final(s)"},
    )
    result = study.profile(courses=0)
    fixed, free = result.table.to_dict("records")
    assert free["status"] == "ok" and free["greatest"] > fixed["greatest"]
    for end, rows in result.tables["functions"].groupby("end"):
        v, h = result.tables["parameters"].query(f"free == 'f' and end == '{end}'")["value"]
        base = v * rows["argument"] / (h + rows["argument"])
        assert (abs(rows["value"] - base) <= 0.1001 * base + 1e-9).all()
        assert rows["slope"].min() > -1e-4 and rows["curvature"].max() < 1e-3


def test_the_audit_finds_the_formula_that_the_data_object_to_and_a_rival_that_fits(tmp_path):
    times = np.linspace(0.25, 4, 16)
    data = uptake(lambda s: s * (1.25 - 0.13 * s) / 3, times).assign(
        z=np.exp(-times / 2) * np.tile([1.01, 0.99], 8)
    )
    study = Study(
        model={
            "equations": ["s' = -k*s", "z' = -d*z"],
            "initial": {"s": 4, "z": 1},
            "duration": 12,
        },
        parameters={"k": 0.3, "d": 0.5},
        series={"file": data, "time": "t", "observed": ["s", "z"], "estimate": ["k", "d"]},
        claims={"lingers": "final(s) > 0.075", "falls": "at(z, 2) < 0.5"},
    )
    result = study.audit(out=tmp_path, counterexamples=0)
    gains = result.table.set_index("term")["gain"]
    assert gains["s"] > 5 > 1 > gains["z"]
    refits = result.tables["refits"].set_index("claim")
    assert refits.loc["lingers", "term"] == "s" and refits.loc["falls", "status"] == "none_found"
    row = refits.loc["lingers"]
    assert row["negative_log_likelihood"] - row["best"] <= THRESHOLD / 2
    assert "No refit that fits as well was found to overturn 'falls'" in " ".join(result.summary)
    # The exported rival, in another simulator, fits as the table says and breaks the claim.
    runner = roadrunner.RoadRunner(str(tmp_path / "audit_refit_lingers.xml"))
    runner.integrator.relative_tolerance = 1e-10
    path = runner.simulate(times=[0, *times, 12], selections=["s", "z"])
    assert path[-1, 0] < 0.075
    squares = (np.log(path[1:-1] / data[["s", "z"]].to_numpy()) ** 2).mean(axis=0)
    cost = 8 * (np.log(2 * np.pi * squares) + 1).sum() + np.log(data[["s", "z"]]).sum(axis=None)
    assert cost == pytest.approx(row["negative_log_likelihood"], abs=0.01)
    import petab.v1

    assert not petab.v1.lint_problem(petab.v1.Problem.from_yaml(tmp_path / row["file"]))


def test_a_rival_that_fits_may_behave_otherwise(tmp_path):
    """Ten early counts do not show whether a population that grows will settle or swing."""
    model = {
        "equations": ["x' = x*(1 - x/K) - x/(1 + x)*y", "y' = (x/(1 + x) - 0.4)*y"],
        "initial": {"x": 0.5, "y": 1},
    }

    def rates(_, u):
        return [
            u[0] * (1 - u[0] / 2.2 - u[1] / (1 + u[0])),
            (u[0] / (1 + u[0]) - 0.4) * u[1],
        ]

    times = np.linspace(0.5, 5, 10)
    x = solve_ivp(rates, (0, 5), [0.5, 1], t_eval=times, rtol=1e-9).y[0]
    data = pd.DataFrame({"t": times, "x": x * np.tile([1.01, 0.99], 5)})
    series = {"file": data, "time": "t", "observed": "x", "estimate": ["K"]}
    result = Study(model=model, parameters={"K": 2}, series=series).audit(
        out=tmp_path, counterexamples=0
    )
    (row,) = result.tables["refits"].to_dict("records")
    assert (
        result.tables["prediction"]["prediction"][0] == "settles" and row["change"] == "oscillates"
    )
    runner = roadrunner.RoadRunner(str(tmp_path / "audit_refit.xml"))
    late = runner.simulate(0, 3000, 6001, selections=["x"])[-200:]
    assert np.ptp(late) > 0.1 * late.max()


def test_a_profile_needs_data_and_a_base():
    keys = {
        "model": {"equations": ["x' = -f(x)"], "initial": {"x": 1}, "duration": 1},
        "quantities": {"q": "final(x)"},
    }
    with pytest.raises(InputError, match="no data over time"):
        Study(**keys, functions={"f": {"base": "x"}}).profile()


def test_the_nearest_point_within_limits_is_that_of_a_convex_programme():
    import cvxpy

    generator = np.random.default_rng(0)
    matrix, bound = generator.normal(size=(300, 12)), generator.uniform(0.1, 1, 300)
    limits = LinearLimits(matrix, bound, 3)
    for point in generator.normal(size=(3, 16)):
        axes, move = generator.normal(size=(16, 16)), cvxpy.Variable(16)
        inside = [matrix @ (point + axes @ move)[3:15] <= bound]
        cvxpy.Problem(cvxpy.Minimize(cvxpy.norm(move)), inside).solve(cvxpy.CLARABEL)
        assert limits.nearest(point, axes) == pytest.approx(point + axes @ move.value, abs=1e-3)


def test_a_petab_problem_s_rival_and_deeper_study_stand_alone(tmp_path):
    claims = {"lingers": "under(high, at(A, 12)) > 0.004"}
    study = Study(model={"file": decay_problem(tmp_path)}, claims=claims)
    out = tmp_path / "out"
    result = study.audit(out=out, counterexamples=1)
    row = result.tables["refits"].set_index("claim").loc["lingers"]
    rival = Study(model={"file": out / row["file"]}, claims=claims)
    found = rival.likelihood().table["negative_log_likelihood"][0]
    assert found == pytest.approx(row["negative_log_likelihood"], abs=1e-3)
    assert not rival.values().table["holds"][0] and study.values().table["holds"][0]
    assert Study.load(out / "audit_claim_lingers.toml").values().table["holds"][0]


def test_an_end_just_past_a_power_of_ten_keeps_its_decimals():
    row = {"least": 8.617, "best": 9.278, "greatest": 10.046, "error": 0.007}
    assert "between 8.62 and 10.05" in words._interval(row)
