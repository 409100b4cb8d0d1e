import numpy as np
import pytest
from SALib.analyze import sobol

from sensitivity.outcomes.outcome import Evaluation
from sensitivity.outcomes.sobol import SaltelliDesign

DESIGN = SaltelliDesign(3, 2048, True, 0)
A, B, C = DESIGN.points.T
MIXED = A + 2 * B * C


def analyse(values, **keys):
    return DESIGN.analyse(Evaluation(np.asarray(values, dtype=float), **keys))


def test_estimates_and_bootstrap_agree_with_salibs_own():
    ours = analyse(MIXED)
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[0, 1]] * 3}
    theirs = sobol.analyze(problem, MIXED, num_resamples=400, seed=1)
    pairs = np.triu_indices(3, 1)
    for rows, key in ((ours.first, "S1"), (ours.total, "ST"), (ours.second, "S2")):
        at = pairs if key == "S2" else slice(None)
        assert rows[:, 0] == pytest.approx(theirs[key][at], abs=1e-4)
        assert (rows[:, 2] - rows[:, 1]) / 2 == pytest.approx(theirs[f"{key}_conf"][at], rel=0.15)


@pytest.mark.parametrize(
    "changed", [1e12 + MIXED, 1e-30 * MIXED, 1e200 * MIXED, 1e-7 - 1e-14 * MIXED]
)
def test_offset_and_scale_change_nothing(changed):
    found, expected = analyse(changed), analyse(MIXED)
    assert found.first == pytest.approx(expected.first, abs=1e-4)
    assert found.total == pytest.approx(expected.total, abs=1e-4)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_missing_value_empties_the_indices(bad):
    found = analyse(np.where(np.arange(len(MIXED)) == 11, bad, MIXED))
    assert (found.status, found.undefined) == ("undefined", 1)
    assert np.isnan(found.first).all() and np.isnan(found.total).all()


@pytest.mark.parametrize("level", [0, 1e-3, 0.3, 1, 1e6])
@pytest.mark.parametrize("noise", [0, 1e-13])
def test_a_constant_with_noise_is_constant(level, noise):
    found = analyse(level + noise * np.random.default_rng(0).standard_normal(len(A)))
    assert found.status == "constant" and np.isnan(found.total).all()


@pytest.mark.parametrize("noise", [np.sin(1e9 * A), np.sin(1e9 * (A + B))])
def test_noise_that_only_some_factors_stir_is_constant_too(noise):
    assert analyse(1e-13 * noise).status == "constant"


def test_a_small_signal_is_not_noise_even_if_it_comes_from_a_pool():
    assert analyse(1e-13 * A).total[:, 0] == pytest.approx([1, 0, 0], abs=0.01)
    design = SaltelliDesign(3, 2048, True, 0, pooled=(0,))
    found = design.analyse(Evaluation(1e-13 * np.sin(1e9 * A)))
    assert found.total[:, 0] == pytest.approx([1, 0, 0], abs=0.1)


def test_a_pure_interaction_is_not_taken_for_noise():
    found = analyse(1e-7 * (A - 0.5) * (B - 0.5) * (C - 0.5))
    assert found.total[:, 0] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("row", "count"), [(0, 1), (2, 0)])
@pytest.mark.parametrize("background", [0, 1e-3])
def test_an_event_seen_once_has_no_indices(row, count, background):
    found = analyse((np.arange(len(A)) == row) + (0 if row else background) * A)
    assert (found.status, found.decisive) == ("rare_event", count)
    assert np.isnan(found.total).all()


def test_categories_are_not_numbers():
    # Half the points are of one kind, and B splits the others: the variances are ½·½ + 2·(¼·¾).
    kinds = np.where(A < 0.5, 0, np.where(B < 0.5, 1, 2))
    found = analyse(kinds, categorical=True)
    assert found.first[:, 0] == pytest.approx([0.6, 0.2, 0], abs=0.01)
    assert found.total[:, 0] == pytest.approx([0.8, 0.4, 0], abs=0.01)
    relabelled = analyse(np.array([5, 0, 90])[kinds], categorical=True)
    assert relabelled.total == pytest.approx(found.total)


def test_one_factor_explains_everything():
    design = SaltelliDesign(1, 256, True, 0)
    found = design.analyse(Evaluation(design.points[:, 0] ** 2))
    assert (found.first == 1).all() and (found.total == 1).all()
