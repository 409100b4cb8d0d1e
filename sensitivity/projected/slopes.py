"""For which slopes of one function an equilibrium is stable, unstable or a saddle.

The slope enters the Jacobian with rank one, so the characteristic polynomial is p + d·q.
An eigenvalue is zero at one slope, and a pair ±iω needs p(iω)/q(iω) real: a polynomial in ω².
The slopes at which stability changes are thus roots, and no sliver can slip between samples.
"""

import math

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.native.linear import eigenvalues, invariants, is_stable
from sensitivity.projected.open_system import Setting, fill_jacobian

SADDLE, STABLE, UNSTABLE = 0, 1, 2
OUTCOMES = ("saddle", "stable", "unstable")

# A Jacobian, the slopes of all functions, two characteristic polynomials (the first ending in
# the slope that makes the Jacobian singular), and the parts found:
# rows of (least slope, greatest slope, outcome).
Workspace = tuple[FloatArray, FloatArray, FloatArray, FloatArray]


@kernel
def new_workspace(n: int, functions: int) -> Workspace:
    return np.empty((n, n)), np.zeros(functions), np.zeros((2, n + 4)), np.empty((4 * n + 8, 3))


@kernel
def _polynomial(jacobian: FloatArray, unit: float, polynomials: FloatArray, row: int) -> float:
    """Write the coefficients of det(λ − J/unit), highest first; choose the unit if it is 0."""
    n = jacobian.shape[0]
    polynomials[row, 0] = 1.0
    if n <= 3:
        polynomials[row, 1], polynomials[row, 2], polynomials[row, 3] = invariants(jacobian)
        return 1.0
    values = eigenvalues(jacobian)
    if unit == 0:
        largest = 0.0
        for value in values:
            largest = max(largest, abs(value))
        for value in values:
            unit += math.log(abs(value) + 1e-6 * largest + 1e-300) / n
        unit = math.exp(unit)
    product = np.zeros(n + 1, dtype=np.complex128)
    product[0] = 1.0
    for value in values:
        for k in range(n, 0, -1):
            product[k] -= value / unit * product[k - 1]
    for k in range(n + 1):
        polynomials[row, k] = product[k].real
    return unit


@inner
def _add_cut(parts: FloatArray, count: int, slope: float) -> int:
    """Insert a slope among the sorted ends in the first column, if it lies between them."""
    if not parts[0, 0] < slope < parts[count, 0]:
        return count
    k = count
    while parts[k, 0] > slope:
        parts[k + 1, 0] = parts[k, 0]
        k -= 1
    parts[k + 1, 0] = slope
    return count + 1


@kernel
def _imaginary_crossings(p: FloatArray, n: int) -> FloatArray:
    """Return each r at which p[0] + r·p[1] has a pair of imaginary roots."""
    # Im(p(iω)·conj q(iω))/ω in rising powers of ω².
    condition = np.zeros(n)
    for a in range(n + 1):
        for b in range(1 - a % 2, n, 2):
            sign = 1.0 if (a - b) % 4 == 1 else -1.0
            condition[(a + b) // 2] += sign * p[0, n - a] * p[1, n - b]
    degree = n - 1
    while degree > 0 and abs(condition[degree]) <= 1e-13 * abs(condition[degree - 1]):
        degree -= 1
    found = np.full(degree, np.nan)
    if degree == 0:
        return found
    companion = np.zeros((degree, degree))
    for k in range(degree):
        companion[0, k] = -condition[degree - 1 - k] / condition[degree]
        if k:
            companion[k, k - 1] = 1.0
    for k, root in enumerate(eigenvalues(companion)):
        if root.real > 0 and abs(root.imag) < 1e-3 * root.real:
            top = bottom = 0j
            for j in range(n + 1):
                top = top * 1j * math.sqrt(root.real) + p[0, j]
                bottom = bottom * 1j * math.sqrt(root.real) + p[1, j]
            found[k] = -(top * bottom.conjugate()).real / abs(bottom) ** 2
    return found


@inner
def _stable_at(setting: Setting, z: FloatArray, which: int, slope: float, space: Workspace) -> bool:
    space[1][which] = slope
    fill_jacobian(setting, z, space[1], space[0])
    return is_stable(space[0])


@inner
def _confirm(setting: Setting, z: FloatArray, which: int, count: int, space: Workspace) -> int:
    """Bisect for any change that rounding hid from a polynomial of high degree."""
    parts = space[3]
    for k in range(count - 1, -1, -1):
        low, high = parts[k, 0], parts[k + 1, 0]
        middle = _stable_at(setting, z, which, (low + high) / 2, space)
        for share in (1e-4, 1 - 1e-4):
            same, other = (low + high) / 2, low + share * (high - low)
            if _stable_at(setting, z, which, other, space) != middle:
                for _ in range(40):
                    trial = (same + other) / 2
                    agrees = _stable_at(setting, z, which, trial, space) == middle
                    same, other = (trial, other) if agrees else (same, trial)
                count = _add_cut(parts, count, same)
    return count


@kernel
def partition(
    setting: Setting,
    z: FloatArray,
    which: int,
    low: float,
    high: float,
    steep: float,
    space: Workspace,
) -> int:
    """Split one function's range of slopes into parts of one outcome; return their number.

    The other slopes are read from the workspace, and the code must have been evaluated at z.
    """
    jacobian, slopes, p, parts = space
    n = jacobian.shape[0]
    origin = min(max(0.0, low), high)
    span = min(max(high - low, 1e-3 * abs(origin), 1e-15 * steep), max(1e-7 * steep, abs(origin)))
    unit = 0.0
    for row in range(2):
        slopes[which] = origin + row * span
        fill_jacobian(setting, z, slopes, jacobian)
        unit = _polynomial(jacobian, unit, p, row)
    for k in range(n + 1):
        p[1, k] -= p[0, k]
    parts[0, 0], parts[1, 0] = low, high
    p[0, -1] = origin - span * p[0, n] / p[1, n]
    count = _add_cut(parts, 1, p[0, -1])
    if n == 2:
        count = _add_cut(parts, count, origin - span * p[0, 1] / p[1, 1])
    elif n > 2:
        for crossing in _imaginary_crossings(p, n):
            count = _add_cut(parts, count, origin + span * crossing)
    if n > 3:
        count = _confirm(setting, z, which, count, space)
    for k in range(count):
        parts[k, 1] = parts[k + 1, 0]
        middle = (parts[k, 0] + parts[k, 1]) / 2
        if not p[0, n] + (middle - origin) / span * p[1, n] > 0:
            parts[k, 2] = SADDLE
        else:
            parts[k, 2] = STABLE if _stable_at(setting, z, which, middle, space) else UNSTABLE
    return count
