"""Least squares and profiles, on costs whose answers have closed forms."""

import numpy as np
import pytest

from function_spaces.fitting.least_squares import by_differences, descend
from function_spaces.fitting.profile import Surface, profiles

THRESHOLD = 4.0


def objective_of(residuals):
    """`residuals` takes one array for each coordinate, and returns a list of arrays."""
    return by_differences(lambda points, _: np.stack(residuals(*np.moveaxis(points, -1, 0)), -1))


def profiled(residuals, start):
    objective = objective_of(residuals)

    def refined(point):
        return descend(objective, point[None], steps=200, tolerance=1e-10).points[0]

    start = np.array(start, dtype=float)
    surface = Surface(objective, start[None], refined, lambda _: np.full(len(start), THRESHOLD))
    return profiles(surface, refined(start))


def interval(found, axis):
    assert [end.kind for end in found.ends[axis]] == ["attained"] * 2
    return [end.point[axis] for end in found.ends[axis]]


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_a_thin_bent_valley_is_followed_in_any_unit(unit):
    objective = objective_of(lambda x, y: [unit * 100 * (y - x**2), unit * (1 - x), unit + 0 * x])
    found = descend(objective, np.array([[-1.2, 1.0], [2.0, 0.0]]), steps=100, relative=1e-14)
    assert found.converged.all()
    assert found.points == pytest.approx(np.ones((2, 2)), abs=1e-5)


def test_bounds_held_coordinates_and_failures():
    objective = objective_of(lambda x, y, z: [x - 3, y - x, np.sqrt(z) - 2])
    starts, held = np.array([[0.0, 0, 1], [0, 0, -1]]), np.array([False, False, True])
    found = descend(objective, starts, steps=50, tolerance=1e-12, bounds=(-2.0, 2.0), held=held)
    assert found.points[0] == pytest.approx([2, 2, 1])
    assert found.costs.tolist() == pytest.approx([2, np.inf])
    assert found.converged.tolist() == [True, False]
    assert not descend(objective, starts[:1] - [50, 0, 0], steps=3).converged[0]


def test_a_thin_ridge_has_its_whole_width():
    """Only the difference eˣ − eʸ is known well, and y = 1 ± 2."""
    found = profiled(lambda x, y: [1e3 * (np.exp(x) - np.exp(y) - 1), y - 1], [1, 0])
    assert interval(found, 1) == pytest.approx([-1, 3], abs=2e-3)
    assert interval(found, 0) == pytest.approx(np.log1p(np.exp([-1, 3])), abs=2e-3)


@pytest.mark.parametrize("plateau", [0.0, 1.0])
def test_a_limit_beyond_a_long_plateau_is_found(plateau):
    found = profiled(lambda x: [plateau * np.tanh(3 * x), np.exp(x - 11)], [0])
    below, above = found.ends[0]
    assert (below.kind, below.level, above.kind) == ("open", not plateau, "attained")
    assert above.point[0] == pytest.approx(11 + np.log(THRESHOLD - plateau) / 2, abs=1e-3)


@pytest.mark.parametrize("beyond", [np.nan, 50.0])
def test_a_profile_that_cannot_go_on_has_stalled(beyond):
    found = profiled(lambda x, y: [np.where(x < 1, x, beyond), y - x], [0.5, 0])
    below, above = found.ends[0]
    assert (below.kind, above.kind) == ("attained", "stalled")
    assert 0.99 < above.point[0] < 1


def test_a_better_fit_on_the_way_becomes_the_estimate():
    def residuals(x):
        return [x * (x - 2), 0.4 * (x - 2)]

    found = profiled(residuals, [0])
    assert found.best == pytest.approx([2], abs=1e-4)
    ends = np.array(interval(found, 0))
    assert np.square(residuals(ends)).sum(axis=0) == pytest.approx(THRESHOLD, rel=1e-3)
    assert ends[0] < 0


def test_a_valley_that_only_another_profile_enters_widens_the_interval():
    """About y = 0, x lies within ±0.2. About y = 3 it can reach 5, and a low pass lies between."""

    def residuals(x, y):
        return [10 * (x - 5 / (1 + np.exp(8 * (2 - y)))), np.sin(np.pi * y / 3), 0.4 * y]

    x, y = np.meshgrid(np.linspace(4, 6, 2001), np.linspace(2, 5, 301))
    greatest = x[np.square(residuals(x, y)).sum(axis=0) < THRESHOLD].max()
    assert interval(profiled(residuals, [0, 0]), 0)[1] == pytest.approx(greatest, abs=5e-3)


def test_a_predicted_quantity_has_the_interval_of_regression():
    t = np.arange(6.0)
    seen = 1 + 0.5 * t + np.random.default_rng(0).standard_normal(6)

    def residuals(p, q, z):
        return [*(p + q * at - y for at, y in zip(t, seen, strict=True)), (z - p - 9 * q) / 1e-3]

    coefficients, covariance = np.polyfit(t, seen, 1, cov="unscaled")
    half = np.sqrt(THRESHOLD * np.array([9, 1]) @ covariance @ [9, 1])
    expected = np.polyval(coefficients, 9) + np.array([-half, half])
    assert interval(profiled(residuals, [0, 0, 0]), 2) == pytest.approx(expected, abs=2e-3)
