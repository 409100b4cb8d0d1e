"""Normal-form coefficients of Hopf, fold and Bogdanov–Takens points, for any number of states.

The kernels read `out`, the rates and their derivatives up to the third as a system's code
writes them, and work on the states listed in `block`, each divided by its `width`.
Coefficients follow Kuznetsov's convention, and each comes with the size of its rounding error.
"""

import numpy as np
from numpy.typing import NDArray

from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import kernel

ComplexArray = NDArray[np.complex128]
ROUNDING = 1e-12


@kernel
def _solve(jacobian: FloatArray, shift: complex, right: ComplexArray, last: float) -> ComplexArray:
    """Solve (J − shift) z = right by full pivoting.

    With `last` not NaN the matrix is taken to lack one rank, and the unknown that is left
    over gets that value: a zero `right` then gives a null vector.
    """
    m = len(right)
    a = np.empty((m, m + 1), np.complex128)
    order = np.arange(m)
    for i in range(m):
        for j in range(m):
            a[i, j] = jacobian[i, j]
        a[i, i] -= shift
        a[i, m] = right[i]
    for k in range(m - 1):
        row, column, largest = k, k, 0.0
        for i in range(k, m):
            for j in range(k, m):
                size = abs(a[i, j].real) + abs(a[i, j].imag)
                if size > largest:
                    row, column, largest = i, j, size
        for j in range(m + 1):
            a[k, j], a[row, j] = a[row, j], a[k, j]
        for i in range(m):
            a[i, k], a[i, column] = a[i, column], a[i, k]
        order[k], order[column] = order[column], order[k]
        for i in range(k + 1, m):
            factor = a[i, k] * _reciprocal(a[k, k])
            for j in range(k, m + 1):
                a[i, j] -= factor * a[k, j]
    z = np.empty(m, np.complex128)
    for i in range(m - 1, -1, -1):
        total = a[i, m]
        for j in range(i + 1, m):
            total -= a[i, j] * z[order[j]]
        given = i == m - 1 and not np.isnan(last)
        z[order[i]] = complex(last) if given else total * _reciprocal(a[i, i])
    return z


@kernel
def _reciprocal(z: complex) -> complex:
    """Return 1/z, or NaN for 0, where numba's complex division would raise."""
    size = abs(z)
    return complex(z.real / size / size, -z.imag / size / size)


@kernel
def _transposed(matrix: FloatArray) -> FloatArray:
    result = np.empty(matrix.shape)
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            result[i, j] = matrix[j, i]
    return result


@kernel
def _null_vectors(jacobian: FloatArray, shift: complex) -> tuple[ComplexArray, ComplexArray]:
    """Return the right and the left eigenvector, of unit length."""
    zero = np.zeros(len(jacobian), np.complex128)
    right, left = (
        _solve(jacobian, shift, zero, 1.0),
        _solve(_transposed(jacobian), shift, zero, 1.0),
    )
    for z in (right, left):
        total = 0.0
        for i in range(len(z)):
            total += z[i].real ** 2 + z[i].imag ** 2
        for i in range(len(z)):
            z[i] *= 1 / np.sqrt(total)
    return right, left


@kernel
def _dot(a: ComplexArray, b: ComplexArray) -> complex:
    total = 0j
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _bilinear(
    out: FloatArray, block: IntArray, width: FloatArray, a: ComplexArray, b: ComplexArray
) -> ComplexArray:
    n, m = len(width), len(block)
    z = np.zeros(m, np.complex128)
    for i in range(m):
        for j in range(m):
            start = n + n * n + (block[i] * n + block[j]) * n
            for k in range(m):
                scale = width[block[j]] * width[block[k]] / width[block[i]]
                z[i] += out[start + block[k]] * scale * a[j] * b[k]
    return z


@kernel
def _cubic(out: FloatArray, block: IntArray, width: FloatArray, q: ComplexArray) -> ComplexArray:
    """Return C(q, q, q̄)."""
    n, m = len(width), len(block)
    z = np.zeros(m, np.complex128)
    for i in range(m):
        for j in range(m):
            for k in range(m):
                start = n + n * n + n * n * n + ((block[i] * n + block[j]) * n + block[k]) * n
                total = 0j
                for h in range(m):
                    total += out[start + block[h]] * width[block[h]] * q[h].conjugate()
                z[i] += total * q[j] * q[k] * (width[block[j]] * width[block[k]] / width[block[i]])
    return z


@kernel
def first_lyapunov(
    out: FloatArray, block: IntArray, width: FloatArray, jacobian: FloatArray, value: complex
) -> tuple[float, float]:
    """Return l1 for the eigenvalue iω, in the model's units, with ⟨q, q⟩ = ⟨p, q⟩ = 1.

    Given the eigenvalue with its small real part, the result is smooth across the Hopf set.
    """
    q, p = _null_vectors(jacobian, value)
    omega = value.imag
    bar = np.empty(len(q), np.complex128)
    length = 0.0
    for i in range(len(q)):
        bar[i] = q[i].conjugate()
        length += (abs(q[i]) * width[block[i]]) ** 2
    mean = _solve(jacobian, 0j, _bilinear(out, block, width, q, bar), np.nan)
    double = _solve(jacobian, 2j * omega, _bilinear(out, block, width, q, q), np.nan)
    overlap = _reciprocal(_dot(p, q))
    first = _dot(p, _cubic(out, block, width, q)) * overlap
    second = 2 * _dot(p, _bilinear(out, block, width, q, mean)) * overlap
    third = _dot(p, _bilinear(out, block, width, bar, double)) * overlap
    noise = ROUNDING * (abs(first) + abs(second) + abs(third))
    return (first - second - third).real / (2 * omega * length), noise / (2 * omega * length)


@kernel
def _orient(vector: ComplexArray, memory: FloatArray) -> None:
    """Turn a real vector to the side of the one before it, so that signs vary continuously."""
    agreement = 0.0
    for i in range(len(vector)):
        agreement += vector[i].real * memory[i]
    for i in range(len(vector)):
        if agreement < 0:
            vector[i] = -vector[i]
        memory[i] = vector[i].real


@kernel
def fold_coefficients(
    out: FloatArray, block: IntArray, width: FloatArray, jacobian: FloatArray, memory: FloatArray
) -> tuple[float, float, float]:
    """Return ⟨w, v⟩, ⟨w, B(v, v)⟩ and the latter's noise, for unit null vectors v and w.

    The first vanishes at a Bogdanov–Takens point and the second at a cusp.
    """
    v, w = _null_vectors(jacobian, 0j)
    _orient(v, memory[0])
    _orient(w, memory[1])
    curvature = _bilinear(out, block, width, v, v)
    noise = ROUNDING * np.sqrt(abs(_dot(curvature, curvature)))
    return _dot(w, v).real, _dot(w, curvature).real, noise


@kernel
def takens_coefficients(
    out: FloatArray, block: IntArray, width: FloatArray, jacobian: FloatArray, memory: FloatArray
) -> tuple[float, float, float]:
    """Return a, b and b's noise in the normal form ξ′ = η, η′ = β₁ + β₂ξ + aξ² + bξη."""
    v0, w1 = _null_vectors(jacobian, 0j)
    _orient(v0, memory[0])
    v1 = _solve(jacobian, 0j, v0, 0.0)
    w0 = _solve(_transposed(jacobian), 0j, w1, 0.0)
    scale = 1 / _dot(w1, v1).real
    square = _bilinear(out, block, width, v0, v0)
    a = scale * _dot(w1, square).real / 2
    first = scale * _dot(w0, square).real
    second = scale * _dot(w1, _bilinear(out, block, width, v0, v1)).real
    # Taking the multiple of w1 out of w0 that makes ⟨w0, v1⟩ vanish.
    third = 2 * a * scale * _dot(w0, v1).real
    return a, first + second - third, ROUNDING * (abs(first) + abs(second) + abs(third))
