import numpy as np
import pytest

from sensitivity.native import linear


@pytest.mark.parametrize("size", [3, 20, 140])
def test_lapack_inside_kernels_agrees_with_numpy(size):
    random = np.random.default_rng(size)
    a, b = random.normal(size=(size, size)), random.normal(size=size)
    solution = b.copy()
    assert linear.solve_in_place(a.copy(), solution) == pytest.approx(np.linalg.det(a))
    assert a @ solution == pytest.approx(b)
    assert np.sort(linear.eigenvalues(a)) == pytest.approx(np.sort(np.linalg.eigvals(a)))
    z = a + 1j * random.normal(size=a.shape)
    found = linear.complex_eigenvalues(z.copy())
    assert np.sort(found) == pytest.approx(np.sort(np.linalg.eigvals(z)))
    rows, reflectors = a[1:].copy(), np.empty(size - 1)
    linear.factor_rows(rows, reflectors)
    lower = np.tril(rows[:, :-1])
    linear.expand_rows(rows, reflectors)
    assert lower @ rows == pytest.approx(a[1:])
    assert rows @ rows.T == pytest.approx(np.eye(size - 1))
