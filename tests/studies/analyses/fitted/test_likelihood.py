import math
import tarfile

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats
from scipy.optimize import minimize

from function_spaces import InputError
from sensitivity.formats.petab.formulas import read_formula
from studies import Result, Study
from tests.petab_problems import DECAY, TURNOVER, decay_problem, parameters, write_problem
from tests.support import REFERENCE, shared_corpus

pytestmark = pytest.mark.filterwarnings("ignore::function_spaces.StructsensWarning")
TIMES, DOSES = np.array([0, 1, 1, 3, 0, 2, 5]), np.array([1, 1, 1, 1, 4, 4, 4])
SEEN = np.array([2.2, 1.1, 1.5, 0.5, 7.7, 3.3, 0.7])
SECOND = [
    "parameterId | lowerBound | upperBound | nominalValue | estimate",
    "k | 0.01 | 9 | 0.5 | true",
]
PLAIN = ["observableId | observableFormula | noiseFormula", "a | A | 1"]


def decay_cost(k, scale, sd):
    return -stats.norm.logpdf(SEEN, scale * DOSES * np.exp(-k * TIMES), sd).sum()


def likelihood(path, **keys):
    return Study.load(path).likelihood(progress=False, **keys)


def simulated(path):
    return likelihood(path).tables["simulations"]["simulation"].to_numpy()


def second_version(folder, model, conditions, experiments, times, observables=PLAIN):
    return write_problem(
        folder,
        model,
        2,
        parameters=SECOND,
        conditions=["conditionId | targetId | targetValue", *conditions],
        experiments=["experimentId | time | conditionId", *experiments],
        observables=observables,
        measurements=[
            "observableId | experimentId | time | measurement",
            *(f"a | e | {time} | 1" for time in times),
        ],
    )


def test_the_likelihood_and_its_gradient_are_the_closed_form(tmp_path):
    result = likelihood(decay_problem(tmp_path), gradient=True, out=tmp_path / "out")
    row, stated = result.table.iloc[0], np.array([0.4, 2, 0.3])
    assert row["negative_log_likelihood"] == pytest.approx(decay_cost(*stated), abs=1e-7)
    assert row["chi2"] == pytest.approx(
        (((SEEN - 2 * DOSES * np.exp(-0.4 * TIMES)) / 0.3) ** 2).sum()
    )
    slopes = [(decay_cost(*stated + d) - decay_cost(*stated - d)) / 2e-6 for d in 1e-6 * np.eye(3)]
    assert result.tables["gradient"]["slope"].tolist() == pytest.approx(slopes, rel=1e-5)
    assert Result.load(tmp_path / "out").summary == result.summary
    assert (tmp_path / "out" / "likelihood.png").exists()


def test_a_sweep_and_the_study_s_own_parameters_reach_the_experiments(tmp_path):
    study = Study(model={"file": decay_problem(tmp_path)}, parameters={"sd": 0.7})
    found = study.likelihood(sweep={"k": [0.2, 0.9]}).table["negative_log_likelihood"]
    assert found.tolist() == pytest.approx([decay_cost(k, 2, 0.7) for k in (0.2, 0.9)])


@pytest.mark.parametrize("scale", ["lin", "log", "log10"])
@pytest.mark.parametrize("errors", ["normal", "laplace"])
def test_each_kind_of_error_is_a_density_of_the_measurement(tmp_path, scale, errors):
    observables = [
        "observableId | observableFormula | noiseFormula | "
        "observableTransformation | noiseDistribution",
        f"seen | scale * A | sd * (1 + seen / 9) | {scale} | {errors}",
    ]
    transform = {"lin": lambda y: y, "log": np.log, "log10": np.log10}[scale]
    law = stats.norm if errors == "normal" else stats.laplace

    def cost(k, factor, sd):
        mean = factor * DOSES * np.exp(-k * TIMES)
        above, below = (
            law.cdf(transform(SEEN + d), transform(mean), sd * (1 + mean / 9))
            for d in (1e-5, -1e-5)
        )
        return -np.log((above - below) / 2e-5).sum()

    result, stated = (
        likelihood(decay_problem(tmp_path, observables=observables), gradient=True),
        np.array([0.4, 2, 0.3]),
    )
    assert result.table["negative_log_likelihood"][0] == pytest.approx(cost(*stated), abs=1e-6)
    slopes = [(cost(*stated + d) - cost(*stated - d)) / 2e-4 for d in 1e-4 * np.eye(3)]
    assert result.tables["gradient"]["slope"].tolist() == pytest.approx(slopes, rel=1e-3)


def test_rests_before_and_at_the_measurements_and_their_scenarios(tmp_path):
    path = write_problem(
        tmp_path,
        TURNOVER,
        parameters=parameters("k | log | 0.01 | 9 | 0.5 | 1", "fed | lin | 0 | 9 | 3 | 1"),
        conditions=["conditionId | s | A", "before | fed | ", "starved | 0.5 | ", "washed | 2 | 0"],
        observables=PLAIN,
        measurements=[
            "observableId | preequilibrationConditionId | simulationConditionId | "
            "time | measurement",
            *(
                f"a | before | {name} | {t} | 0"
                for name, t in [("starved", 2), ("starved", "inf"), ("washed", 2)]
            ),
        ],
    )

    def expected(k, fed):
        rest = np.array([0.5, 0.5, 2]) / k
        return rest + (np.array([fed, fed, 0]) / k - rest) * np.exp(-k * np.array([2, np.inf, 2]))

    result, stated = likelihood(path, gradient=True), np.array([0.5, 3])
    assert result.tables["simulations"]["simulation"].tolist() == pytest.approx(expected(0.5, 3))
    costs = [
        (expected(*stated + d) ** 2 - expected(*stated - d) ** 2).sum() for d in 1e-6 * np.eye(2)
    ]
    assert result.tables["gradient"]["slope"].tolist() == pytest.approx(
        np.divide(costs, 4e-6), rel=1e-5
    )
    asked = {
        "one": "under(starved, at(a, 2))",
        "two": "under(washed, final(A))",
        "later": "under(washed, at(A, 9))",
    }
    values = Study(model={"file": path}, quantities=asked).values().table["value"]
    assert values.tolist() == pytest.approx([*expected(0.5, 3)[[0, 2]], 4 - 4 * math.exp(-4.5)])


def test_an_orbit_that_never_rests_has_no_likelihood_and_says_so(tmp_path):
    model = "A = 1; B = 0; A' = -k*B; B' = k*A; k = 1"
    result = likelihood(
        second_version(tmp_path, model, ["x | B | 1"], ["e | -inf | ", "e | 0 | x"], [1])
    )
    assert result.table["status"][0] == "no_rest"
    assert np.isnan(result.table["negative_log_likelihood"][0])
    assert "should come to rest does not" in result.warnings[0]


@pytest.mark.parametrize(
    ("model", "conditions", "experiments", "times", "expected"),
    [
        # An amount stated in the model is spread over the size that the condition gives.
        (
            "compartment c = 2; species A in c; A = 8/c; A => ; c*k*A; k = 1",
            ["x | c | 4"],
            ["e | 0 | x"],
            [0],
            [2],
        ),
        # A concentration outlasts a later change of size, and the reaction then works on more.
        (
            "compartment c = 1; species A in c = 0; => A; k; k = 1",
            ["x | c | 5"],
            ["e | 0 | ", "e | 2 | x"],
            [2, 12],
            [1, 2],
        ),
        # The clock of an experiment may start anywhere.
        ("A = 0; A' = 2*k*time; k = 1", ["x | A | 1"], ["e | -2 | x"], [-2, 0, 4], [1, -1, 7]),
        # A change lasts, a later one may read the state, and an initial assignment is not redone.
        (
            "A = 0; A' = k*r + d; r = 1; d = 3*r; k = 1",
            ["x | r | 2", "y | r | r + A"],
            ["e | 0 | x", "e | 1 | y"],
            [1, 2],
            [7, 17.5],
        ),
        (
            "A = 0; A' = d + r - k*A; r = 1; d = 3*r; k = 1",
            ["x | r | 2", "y | r | 5"],
            ["e | -inf | x", "e | 0 | y"],
            [0, "inf"],
            [16, 22],
        ),
        # A condition sets off the model's own event, also after a rest.
        (
            "A = 0; A' = 1 - k*A; k = 1; at A > 5: A = 3",
            ["x | A | 9"],
            ["e | -inf | ", "e | 0 | x"],
            [0],
            [3],
        ),
        (
            "A = 0; A' = k; k = 1; at time >= 4: A = 2*A",
            ["x | A | 1"],
            ["e | 0 | ", "e | 4 | x"],
            [3, 4, 6],
            [1.5, 2, 3],
        ),
    ],
)
def test_periods_of_version_2(tmp_path, model, conditions, experiments, times, expected):
    path = second_version(tmp_path, model, conditions, experiments, times)
    assert simulated(path) == pytest.approx(expected, rel=1e-6)


def test_an_initial_assignment_follows_the_species_that_a_condition_sets(tmp_path):
    model = f"{DECAY}; species B in c; B = 3*A; B' = 0"
    observables = ["observableId | observableFormula | noiseFormula", "seen | B | 1"]
    assert simulated(
        decay_problem(tmp_path, model=model, observables=observables)
    ) == pytest.approx(3 * DOSES)


def test_priors_move_the_fit_to_the_posterior_s_mode(tmp_path):
    rows = [
        "k | log10 | 0.01 | 10 | 0.4 | 1 | parameterScaleNormal | -1;0.05",
        "scale | lin | 0 | 10 | 2 | 1 | laplace | 1;0.5",
        "sd | log | 0.01 | 9 | 0.3 | 1 | logNormal | 0;0.4",
    ]
    table = parameters(*rows, more=" | objectivePriorType | objectivePriorParameters")
    study = Study.load(decay_problem(tmp_path, parameters=table))

    def prior(k, scale, sd):
        laws = stats.norm(-1, 0.05), stats.laplace(1, 0.5), stats.lognorm(0.4)
        return -sum(law.logpdf(x) for law, x in zip(laws, (np.log10(k), scale, sd), strict=True))

    assert study.likelihood().table["negative_log_prior"][0] == pytest.approx(prior(0.4, 2, 0.3))
    mode = minimize(
        lambda x: decay_cost(*x) + prior(*x), [0.1, 1.3, 1], method="Nelder-Mead", tol=1e-9
    ).x
    found = study.fit(starts=2, intervals=False, workers=1)
    assert found.table["estimate"].tolist() == pytest.approx(mode, rel=0.01)
    assert "no intervals" in " ".join(found.summary)


def test_a_fit_from_many_starts_has_the_profile_s_intervals(tmp_path):
    result = Study.load(decay_problem(tmp_path)).fit(starts=4, workers=1, out=tmp_path / "out")
    best = minimize(lambda x: decay_cost(*x), [0.4, 2, 0.3], method="Nelder-Mead", tol=1e-10)
    table = result.table.set_index("coefficient")
    assert table["estimate"].tolist() == pytest.approx(best.x, rel=2e-3)
    for end in table.loc["k", ["low", "high"]]:
        refit = minimize(
            lambda x, k=end: decay_cost(k, *x), best.x[1:], method="Nelder-Mead", tol=1e-9
        )
        assert refit.fun - best.fun == pytest.approx(3.8415 / 2, abs=0.02)
    assert sorted(result.tables["starts"]["start"]) == [1, 2, 3, 4]
    assert Result.load(tmp_path / "out").summary == result.summary


def test_series_have_their_likelihood_at_the_stated_parameters():
    result, data = (
        likelihood(REFERENCE / "accumulation.toml"),
        pd.read_csv(REFERENCE / "accumulation.csv"),
    )
    residuals = data["y"] - (1.1 * data["t"] - np.log1p(data["t"]))
    expected = -stats.norm.logpdf(residuals, 0, np.sqrt(np.mean(residuals**2))).sum()
    assert result.table["negative_log_likelihood"][0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\t\t\r\n")])
def test_tables_as_a_spreadsheet_saves_them_give_the_same(tmp_path, encoding, end):
    path = decay_problem(tmp_path)
    for table in tmp_path.glob("*.tsv"):
        table.write_bytes((table.read_text().replace("\n", end) + end).encode(encoding))
    assert likelihood(path).table["negative_log_likelihood"][0] == pytest.approx(
        decay_cost(0.4, 2, 0.3)
    )


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("measurements.tsv", "\t", ",", "parted by tabs"),
        ("measurements.tsv", "2.2", "2,2", "line 2: its measurement is '2,2'"),
        ("measurements.tsv", "low", "lo", "Did you mean 'low'"),
        ("measurements.tsv", "\tscale\t", "\tscale;1\t", "gives 2 observableParameters"),
        ("measurements.tsv", "\t5\t", "\t-5\t", "before the experiment starts"),
        ("conditions.tsv", "\tA", "\tAA", "'AA' is not in the model"),
        ("conditions.tsv", "\tA", "\tk", "set twice"),
        ("observables.tsv", "* A", "* B", "'B' is neither in the model"),
        ("observables.tsv", "* A", "* open('x')", "cannot be read"),
        ("parameters.tsv", "nominalValue", "NominalValue", "would be passed over"),
        ("parameters.tsv", "0.01\t10", "-1\t10", "no value on the scale log10"),
        ("parameters.tsv", "\t0.4\t", "\t\t", "no nominal value is stated for k"),
        ("problem.yaml", "model.xml", "https://example.org/m.xml", "nothing is fetched"),
        ("problem.yaml", "- model.xml", "- model.xml\n  - other.xml", "several models"),
        ("problem.yaml", "format_version", "version", "no PEtab problem"),
        ("problem.yaml", "conditions.tsv", "gone.tsv", "there is no file"),
    ],
)
def test_a_fault_is_named(tmp_path, file, old, new, message):
    path = decay_problem(tmp_path)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        likelihood(path)


def test_too_many_measurements_are_refused(tmp_path):
    rows = [
        "observableId | simulationConditionId | time | measurement",
        *["seen | low | 1 | 1"] * 30_001,
    ]
    with pytest.raises(InputError, match="limit of 30,000"):
        Study.load(decay_problem(tmp_path, measurements=rows))


def test_the_test_suite_s_cases_and_formulas(tmp_path):
    with tarfile.open(shared_corpus("petab_cases.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    solutions = sorted(tmp_path.rglob("*_solution.yaml"))
    assert len(solutions) > 30
    for path in solutions:
        row = likelihood(str(path).replace("_solution", "")).table.iloc[0]
        wanted = yaml.safe_load(path.read_text())
        assert row["negative_log_likelihood"] == pytest.approx(-wanted["llh"], abs=1e-5), path
        assert row["chi2"] == pytest.approx(wanted["chi2"], abs=1e-5), path
        if "unnorm_log_posterior" in wanted:
            assert row["negative_log_posterior"] == pytest.approx(-wanted["unnorm_log_posterior"])
    for case in yaml.safe_load(next(tmp_path.rglob("math_tests.yaml")).read_text())["cases"]:
        value = read_formula(str(case["expression"]), "test").evaluate({"a": 2, "b": 3})
        assert value == pytest.approx(
            6 if case["expected"] == "a * b" else float(case["expected"])
        ), case
