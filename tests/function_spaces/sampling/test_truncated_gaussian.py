import numpy as np
import pytest
from scipy import signal, stats

from function_spaces.convex.polytope import interior
from function_spaces.sampling.effective_size import effective_size
from function_spaces.sampling.truncated_gaussian import sample_truncated_gaussian


def draw(matrix, bound, count, seed=0):
    polytope = interior(np.array(matrix, dtype=float), np.array(bound, dtype=float))
    chain = sample_truncated_gaussian(
        polytope.matrix, polytope.bound, polytope.inside, count, np.random.default_rng(seed)
    )
    return polytope.origin + chain.points @ polytope.frame.T


def test_a_turned_box_with_thin_distant_and_loose_sides_has_truncated_normal_margins():
    sides = np.array([[0.3, 0.30001], [25, 40], [-1, 2], [-30, 30], [0, 30], [-3, -2.5]])
    turn = stats.ortho_group.rvs(len(sides), random_state=1)
    points = draw([*turn, *-turn], [*sides[:, 1], *-sides[:, 0]], 20_000) @ turn.T
    for margin, (low, high) in zip(points.T, sides, strict=True):
        assert effective_size(margin) > 4000
        assert stats.kstest(margin[::10], stats.truncnorm(low, high).cdf).pvalue > 1e-3


def test_a_cone_gives_the_order_statistics_of_normals():
    rising = np.eye(8)[:-1] - np.eye(8)[1:]
    points = draw(rising, np.zeros(7), 20_000)
    expected = np.sort(np.random.default_rng(0).standard_normal((200_000, 8)), axis=1)
    assert points.mean(axis=0) == pytest.approx(expected.mean(axis=0), abs=0.025)
    assert points.std(axis=0) == pytest.approx(expected.std(axis=0), abs=0.02)


def test_walls_that_the_particle_does_not_see_still_hold():
    angles = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    points = draw(np.column_stack([np.cos(angles), np.sin(angles)]), np.ones(2000), 20_000)
    squares = (points**2).sum(axis=1)
    assert squares.max() < 1 + 1e-5
    assert stats.kstest(squares[::5], stats.truncexpon(0.5, scale=2).cdf).pvalue > 1e-3


def test_implied_equalities_are_removed():
    # x >= 1, y >= 1 and x + y <= 2 leave only z.
    points = draw([[-1, 0, 0], [0, -1, 0], [1, 1, 0], [0, 0, -1]], [-1, -1, 2, 0], 4000)
    assert points[:, :2] == pytest.approx(1, abs=1e-9)
    assert points[:, 2].mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.04)


def test_an_empty_polytope_has_no_interior():
    assert interior(np.array([[1.0, 0], [-1, 0]]), np.array([0, -1e-4])) is None


@pytest.mark.parametrize("memory", [0, 0.5, 0.95])
def test_effective_size_of_an_autoregression(memory):
    chain = signal.lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal(200_000))
    expected = len(chain) * (1 - memory) / (1 + memory)
    assert effective_size(1e9 + chain) == pytest.approx(expected, rel=0.12)
