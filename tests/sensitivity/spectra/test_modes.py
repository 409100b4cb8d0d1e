"""The stability test and the division of slopes, against eigenvalues and closed forms."""

import numpy as np
import pytest
from scipy.special import lambertw

from sensitivity.native.linear import solve_in_place
from sensitivity.spectra.linearisation import DELAY, FLOW, MAP, SADDLE, STABLE, UNSTABLE, Linear
from sensitivity.spectra.modes import outcome, slope_parts, spectrum


def linear(kind, matrix, sources=(), lags=()):
    return Linear(kind, np.array(matrix, float), np.array(sources, np.int64), np.array(lags, float))


def by_eigenvalues(kind, matrix):
    if np.linalg.slogdet(-matrix)[0] <= 0:
        return SADDLE
    values = np.linalg.eigvals(matrix)
    growth = np.abs(1 + values) - 1 if kind == MAP else values.real
    return STABLE if growth.max() < 0 else UNSTABLE


def assert_parts(ends, outcomes, expected):
    """Check each part in its middle and just inside both ends."""
    for low, high, found in zip(ends, ends[1:], outcomes, strict=False):
        for share in (1e-5, 0.3, 0.6, 1 - 1e-5):
            assert found == expected(low + share * (high - low)), (ends, outcomes, share)


@pytest.mark.parametrize("kind", [FLOW, MAP])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 7, 30])
def test_parts_agree_with_eigenvalues_in_any_units(kind, n):
    random, seen = np.random.default_rng(n), set()
    for _ in range(60 if n < 30 else 10):
        units = 10 ** random.uniform(-4, 4, n)
        units = units[:, None] / units
        matrix = (0.6 * random.normal(size=(n, n)) / np.sqrt(n) - 0.9 * np.eye(n)) * units
        change = np.outer(*random.normal(size=(2, n))) / np.sqrt(n) * units
        ends, outcomes = slope_parts(linear(kind, matrix), change, -6, 5)
        assert_parts(ends, outcomes, lambda d, a=matrix, b=change: by_eigenvalues(kind, a + d * b))
        for d in (-4, 0, 3):
            moved = matrix + d * change
            assert outcome(linear(kind, moved)) == by_eigenvalues(kind, moved)
        seen |= set(outcomes)
    assert seen == {SADDLE, STABLE} | ({UNSTABLE} if (kind, n) != (FLOW, 1) else set())


@pytest.mark.parametrize("n", [3, 8, 60])
def test_a_loop_of_equal_stages_turns_unstable_at_the_secant_bound(n):
    change = np.zeros((n, n))
    change[0, -1] = 1
    ends, outcomes = slope_parts(linear(FLOW, np.eye(n, k=-1) - np.eye(n)), change, -20, 20)
    assert outcomes.tolist() == [UNSTABLE, STABLE, SADDLE]
    assert ends[1:3] == pytest.approx([-(np.cos(np.pi / n) ** -n), 1], rel=1e-7)


def test_a_centre_is_not_stable_and_a_pair_that_grows_is_no_odd_saddle():
    assert outcome(linear(FLOW, [[-1e-14, -2], [1, 0]])) == UNSTABLE
    assert outcome(linear(MAP, [[-1, -1], [1, -1]])) == UNSTABLE
    assert outcome(linear(FLOW, [[0.1, -1, 0], [1, 0.1, 0], [0, 0, -1]])) == UNSTABLE
    # A multiplier below −1 would pass for stable in a flow.
    assert outcome(linear(MAP, [[-2.5]])) == UNSTABLE


def test_an_earlier_generation_counts_as_a_further_state():
    # x[t+1] = x[t] − q·x[t−k] is stable for 0 < q < 2·cos(kπ/(2k + 1)).
    for k in (1, 2, 9):
        ends, outcomes = slope_parts(linear(MAP, [[0, 0]], [0], [k]), np.array([[0, -1.0]]), -1, 3)
        assert outcomes.tolist() == [SADDLE, STABLE, UNSTABLE]
        assert ends[1:3] == pytest.approx([0, 2 * np.cos(k * np.pi / (2 * k + 1))], abs=1e-7)


@pytest.mark.parametrize("lag", [1e-4, 0.3, 1, 7, 60])
@pytest.mark.parametrize("a, b", [(0, -1), (-1, -2), (-1, 0.5), (0.4, -3), (-2, -0.01)])
def test_the_rightmost_roots_are_those_of_lamberts_function(a, b, lag):
    found = spectrum(linear(DELAY, [[a, b]], [0], [lag]))
    exact = a + lambertw(b * lag * np.exp(-a * lag), np.arange(-9, 10)) / lag
    exact = exact[np.lexsort((-exact.imag, -exact.real.round(13)))]
    assert found.stable == (exact[0].real < 0)
    assert found.exponents.real == pytest.approx(
        exact.real[: len(found.exponents)], abs=found.error
    )
    assert found.error < 1e-6 * (1 / lag + abs(exact[len(found.exponents)]))


def test_a_fast_oscillation_is_not_missed_behind_a_long_delay():
    # The roots that grow lie near ±40i, some 300 roots up the imaginary axis.
    own = linear(DELAY, [[-0.5, -40, 1.1], [40, -0.5, 0]], [0], [50])
    found = spectrum(own)
    root = found.leading
    assert found.outcome == UNSTABLE and root.real > 0 and abs(root.imag - 40) < 0.1
    assert abs((root + 0.5 - 1.1 * np.exp(-50 * root)) * (root + 0.5) + 1600) < 1e-6
    own.matrix[0, 2] = 0.9
    assert spectrum(own).stable and spectrum(own).leading.real < 0


@pytest.mark.parametrize("omega", [0.01, 0.5, 3, 200])
def test_delayed_slopes_are_cut_at_hayess_boundary(omega):
    lag = (np.pi - np.arctan(omega)) / omega
    ends, outcomes = slope_parts(linear(DELAY, [[-1, 0]], [0], [lag]), np.eye(1, 2, 1), -1e9, 1e9)
    assert outcomes.tolist() == [UNSTABLE, STABLE, SADDLE]
    assert ends[1:3] == pytest.approx([-np.hypot(1, omega), 1], rel=1e-7)


def test_slopes_with_several_delays_agree_with_the_rightmost_root():
    random = np.random.default_rng(3)
    for n in (1, 2, 2, 3, 3, 5) * 3:
        own = linear(
            DELAY, 0.4 * random.normal(size=(n, n + 2)) - np.eye(n, n + 2), [0, n - 1], [1, 4]
        )
        change = np.outer(random.normal(size=n), random.normal(size=n + 2))

        def expected(d, own=own, change=change):
            found = spectrum(own._replace(matrix=own.matrix + d * change))
            return SADDLE if found.odd_saddle else STABLE if found.leading.real < 0 else UNSTABLE

        assert_parts(*slope_parts(own, change, -2, 2), expected)


@pytest.mark.parametrize("n", [5, 40])
def test_a_linear_system_is_solved_in_any_units(n):
    random = np.random.default_rng(n)
    a, x = random.normal(size=(n, n)) * 10 ** random.uniform(-3, 3, (n, 1)), random.normal(size=n)
    b = a @ x
    assert solve_in_place(a.copy(), b) == pytest.approx(np.linalg.det(a))
    assert b == pytest.approx(x)
