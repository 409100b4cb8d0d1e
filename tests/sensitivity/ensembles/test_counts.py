import numpy as np
import pytest
from scipy import stats

from function_spaces.admissible.band import Band
from function_spaces.family import Family
from function_spaces.functions.draws import FormDraws
from function_spaces.sampling.smooth import smooth_draws
from sensitivity.ensembles.counts import count_equilibria
from sensitivity.ensembles.ensemble import Ensemble
from sensitivity.ensembles.shares import Share
from sensitivity.model.model import Model
from sensitivity.outcomes.outcome import absence_caution

SIGMOID = Family("f", "s", (0, 3), "s^2/(1 + s^2)", Band(relative=0.05), ["increasing"])


@pytest.fixture(scope="module")
def pool():
    return smooth_draws(SIGMOID, 3000)


def ensemble_of(equations, states, pool):
    return Ensemble.of(Model(equations, states, ["f"]), {"f": pool})


@pytest.mark.parametrize(
    ("inflow", "loss"), [(0.05, 0.5), (0.1, 0.585), (0.11, 0.61), (0.06, 0.585)]
)
def test_every_crossing_is_found_near_folds_and_a_cusp(pool, inflow, loss):
    ensemble = ensemble_of(["x' = a + f(x) - b*x"], {"x": (0, 3)}, pool)
    counts = count_equilibria(ensemble, {"a": inflow, "b": loss})
    s = np.linspace(0, 3, 3001)
    changes = np.diff(np.sign(inflow + pool(s) - loss * s), axis=1)
    assert counts.equilibria.max() >= 3
    # The grid misses a pair of roots that lie between two of its points.
    assert (counts.equilibria >= (changes != 0).sum(axis=1)).all()
    assert (counts.stable != (changes < 0).sum(axis=1)).sum() <= 1


def test_three_close_roots_at_the_cusp_of_the_budworm_model():
    family = Family("f", "n", (0, 2e8), "n^2/(1e14 + n^2)", Band(relative=0.1), ["increasing"])
    draws, n = smooth_draws(family, 3000), np.linspace(5e4, 6e7, 2000)
    ensemble = ensemble_of(["n' = r*n*(1 - n/K) - f(n)"], {"n": (0, 2e8)}, draws)
    counts = count_equilibria(ensemble, {"r": 6.4e-8, "K": 5.3e7})
    crossings = (np.diff(np.sign(6.4e-8 * n * (1 - n / 5.3e7) - draws(n)), axis=1) != 0).sum(axis=1)
    assert (crossings == 3).sum() > 200
    assert np.array_equal(counts.equilibria, crossings)


def test_a_ring_of_four_repressors_with_one_or_three_equilibria():
    family = Family("f", "s", (0, 4), "1/(1 + s^2)", Band(relative=0.1), ["decreasing"])
    draws, s = smooth_draws(family, 400), np.linspace(0, 4, 4001)
    equations = [f"{own}' = 2*f({other}) - {own}" for own, other in ("xw", "yx", "zy", "wz")]
    counts = count_equilibria(ensemble_of(equations, dict.fromkeys("xyzw", (0, 4)), draws), {})
    expected = []
    for step in 2 * draws(s):
        twice = np.interp(step, s, step)
        changes = np.diff(np.sign(np.interp(twice, s, twice) - s))
        # With positive feedback, an equilibrium is stable where the gain of the loop is below 1.
        expected.append([(changes != 0).sum(), (changes < 0).sum()])
    assert set(counts.equilibria) == {1, 3}
    assert np.array_equal(np.column_stack([counts.equilibria, counts.stable]), expected)


def test_of_two_mirror_images_the_principal_equilibrium_is_always_the_same_one():
    family = Family("f", "s", (0, 4), "1/(1 + s^2)", Band(relative=0.1), ["decreasing"])
    equations, states = ["u' = 3*f(v) - u", "v' = 3*f(u) - v"], dict.fromkeys("uv", (0, 4))
    counts = count_equilibria(ensemble_of(equations, states, smooth_draws(family, 500)), {}, True)
    u, v = counts.states[counts.stable == 2].T
    assert len(u) > 400 and (u > v).all()


def test_parameters_that_differ_between_members(pool):
    generator = np.random.default_rng(0)
    a, b = generator.uniform(0.01, 0.15, len(pool)), generator.uniform(0.3, 0.9, len(pool))
    counts = count_equilibria(
        ensemble_of(["x' = a + f(x) - b*x"], {"x": (0, 3)}, pool), {"a": a, "b": b}
    )
    s = np.linspace(0, 3, 3001)
    changes = np.diff(np.sign(a[:, None] + pool(s) - b[:, None] * s), axis=1)
    assert np.array_equal(counts.equilibria, (changes != 0).sum(axis=1))


def test_one_function_at_two_arguments_in_four_states(pool):
    equations = [
        "x' = 0.5 - x",
        "y' = 2 - y",
        "z' = f(x) + f(y) - z",
        "w' = (f(y) - 4*f(x))*(w - 1)",
    ]
    ensemble = ensemble_of(equations, dict.fromkeys("xyzw", (0, 3)), pool)
    counts, (low, high) = count_equilibria(ensemble, {}, details=True), pool([0.5, 2]).T
    assert counts.states[:, 2] == pytest.approx(low + high, rel=1e-10)
    assert counts.leading == pytest.approx(high - 4 * low, abs=1e-10)
    assert np.array_equal(counts.stable > 0, high < 4 * low)


def test_an_argument_beyond_the_domain_gives_no_verdict(pool):
    ensemble = ensemble_of(["x' = 0.9 - f(x)"], {"x": (0, 20)}, pool)
    counts, short = count_equilibria(ensemble, {}), pool(3)[:, 0] < 0.9
    assert 0.2 < short.mean() < 0.8
    assert np.array_equal(counts.stable > 0, ~short)
    # The others stay below 0.9 however they are continued, and look as if they had no root.
    assert counts.undecided[short].any() and not counts.undecided[~short].any()
    assert "box of states reaches beyond" in absence_caution(counts, ensemble, {})


def test_a_saddle_on_the_continuation_of_a_draw_leaves_the_verdict_alone():
    # With ratio dependence the box reaches any argument. f(u) = 0.2 gives x = 1 − f/u < 0.
    shape = ["f(0) = 0", "increasing", "concave"]
    draws = smooth_draws(Family("f", "u", (0, 50), "1.3*u/(1 + u)", Band(0.05), shape), 500)
    equations = ["x' = x*(1 - x) - f(x/y)*y", "y' = (0.5*f(x/y) - 0.1)*y"]
    counts = count_equilibria(ensemble_of(equations, {"x": (0, 1), "y": (0, 2)}, draws), {})
    assert counts.outside.any() and not counts.equilibria.any() and not counts.undecided.any()


@pytest.mark.parametrize("rate", ["f(x)*sqrt(a) - y", "y - f(x)"])
def test_undefined_equations_and_a_line_of_equilibria_are_failures(pool, rate):
    ensemble = ensemble_of(["x' = f(x) - y", f"y' = {rate}"], {"x": (0, 3), "y": (0, 1)}, pool)
    assert count_equilibria(ensemble, {"a": -1.0}).failed.all()


def test_threads_change_nothing(pool, monkeypatch):
    ensemble = ensemble_of(["x' = a + f(x) - b*x"], {"x": (0, 3)}, pool)
    found = []
    for threads in (1, 3):
        monkeypatch.setattr("sensitivity.native.threads.thread_count", lambda count=threads: count)
        found.append(count_equilibria(ensemble, {"a": 0.1, "b": 0.585}, details=True).states)
    assert np.array_equal(*found)


def test_a_fitted_coefficient_is_not_the_parameter_of_the_same_name():
    slopes = np.linspace(1, 2, 100)
    forms = {"line": SIGMOID.function("a*s", parameters={"a": 1.0})}
    pool = FormDraws(forms, np.zeros(100, dtype=int), np.full(100, 0.01), {"a": slopes})
    ensemble = ensemble_of(["x' = a - f(x)"], {"x": (0, 3)}, pool)
    assert count_equilibria(ensemble, {"a": 0.5}, True).states[:, 0] == pytest.approx(0.5 / slopes)
    assert ensemble.functions(99, {"a": 0.5})["f"](1.0) == 2


def test_the_interval_is_wilsons_and_allows_for_repeats():
    flags = np.random.default_rng(3).random(4000) < 0.3
    share = Share.of_chain(flags, 1000)
    expected = stats.binomtest(round(1000 * flags.mean()), 1000).proportion_ci(method="wilson")
    assert (share.low, share.high) == pytest.approx(tuple(expected), abs=6e-4)
    assert Share.of_chain(np.repeat(flags, 10), 40_000).effective_size == pytest.approx(
        4000, rel=0.2
    )
    assert Share(0.49, 0.45, 0.53, 600).degree == pytest.approx((0.9996, 0.99, 1))
