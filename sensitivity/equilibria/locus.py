"""The equations of a set of equilibria or bifurcation points, and the tests watched along it.

A point u holds the states and then the varied parameters. It solves the equilibrium equations
on one face of the box, and some conditions. Any test can serve as a condition: a fold curve
has the condition FOLD and watches CUSP, and a curve of cusps has both as conditions.
"""

from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.jit import kernel
from sensitivity.equilibria.normal_forms import (
    ROUNDING,
    first_lyapunov,
    fold_coefficients,
    takens_coefficients,
)
from sensitivity.model.system import System
from sensitivity.native.call import call
from sensitivity.native.linear import eigenvalues, solve_in_place

# From LYAPUNOV on, a test needs the second and third derivatives.
FOLD, INVASION, HOPF, FREQUENCY, LYAPUNOV, TAKENS, CUSP, TAKENS_B = range(8)


class Locus(NamedTuple):
    """A set of equations in the form that the kernels read.

    Attributes
    ----------
    per_capita, rates, tensors
        Addresses of the system's code: two of order 1, and the rates to order 3.
    p, active
        The system's vector, which is written to, and the places of the varied parameters.
    low, high, width
        Bounds on u, and the widths of the states' ranges.
    free, block
        Which states are not held at 0, and the states whose Jacobian the tests look at.
    conditions, tests
        Codes of the extra equations and of what is watched. A locus with no conditions
        watches the real part of every eigenvalue.
    rate
        A typical size of the Jacobian's entries.
    memory, out
        The latest null vectors, and room for the code's output.
    """

    per_capita: int
    rates: int
    tensors: int
    p: FloatArray
    active: IntArray
    low: FloatArray
    high: FloatArray
    width: FloatArray
    free: BoolArray
    block: IntArray
    conditions: IntArray
    tests: IntArray
    rate: float
    memory: FloatArray
    out: FloatArray


@kernel
def run_code(address: int, u: FloatArray, p: FloatArray, active: IntArray, out: FloatArray) -> None:
    """Run a system's code at the states and parameters of u."""
    for k in range(len(active)):
        p[active[k]] = u[len(u) - len(active) + k]
    call(address, u, p, out)


@kernel
def run_along(
    address: int, points: FloatArray, p: FloatArray, active: IntArray, out: FloatArray
) -> None:
    """Run a system's code at each row of `points`, into the same row of `out`."""
    for row in range(len(points)):
        run_code(address, points[row], p, active, out[row])


@kernel
def scaled_jacobian(out: FloatArray, block: IntArray, width: FloatArray) -> FloatArray:
    """Return a block of the Jacobian in `out`, with each state divided by its width."""
    n, m = len(width), len(block)
    jacobian = np.empty((m, m))
    for i in range(m):
        for j in range(m):
            jacobian[i, j] = out[n + block[i] * n + block[j]] * width[block[j]] / width[block[i]]
    return jacobian


@kernel
def _magnitude(matrix: FloatArray) -> float:
    total = 0.0
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            total += abs(matrix[i, j])
    return total


@kernel
def opposite_pair(jacobian: FloatArray) -> tuple[float, float]:
    """Return the sum and the product of the two eigenvalues that come nearest to cancelling."""
    if len(jacobian) == 2:
        product = jacobian[0, 0] * jacobian[1, 1] - jacobian[0, 1] * jacobian[1, 0]
        return jacobian[0, 0] + jacobian[1, 1], product
    total, product, nearest = np.nan, np.nan, np.inf
    values, noise = eigenvalues(jacobian), 1e-10 * _magnitude(jacobian)
    for i in range(len(values)):
        for j in range(i):
            a, b = values[i], values[j]
            # An oscillating pair goes before a neutral saddle that happens to stand beside it.
            miss = abs(a + b) / (abs(a) + abs(b) + 1e-300) + 1e-3 * (abs(a.imag) <= noise)
            if miss < nearest and abs((a + b).imag) <= noise:
                total, product, nearest = (a + b).real, (a * b).real, miss
    return total, product


@kernel
def evaluate_test(locus: Locus, code: int, u: FloatArray) -> tuple[float, float]:
    """Return a test's value at u, and the size below which its sign means nothing."""
    out, block, width = locus.out, locus.block, locus.width
    address = locus.tensors if code >= LYAPUNOV else locus.rates
    run_code(locus.per_capita if code == FOLD else address, u, locus.p, locus.active, out)
    jacobian = scaled_jacobian(out, block, width)
    if code <= INVASION:
        for i in range(len(block)):
            for j in range(len(block)):
                jacobian[i, j] /= locus.rate
        return solve_in_place(jacobian, np.zeros(len(block))), 0.0
    if code == TAKENS_B:
        _, b, noise = takens_coefficients(out, block, width, jacobian, locus.memory)
        return b, noise
    if code >= TAKENS:
        overlap, curvature, noise = fold_coefficients(out, block, width, jacobian, locus.memory)
        return (overlap, ROUNDING) if code == TAKENS else (curvature, noise)
    total, product = opposite_pair(jacobian)
    if code == HOPF:
        return total, ROUNDING * _magnitude(jacobian)
    if code == FREQUENCY:
        return product, 1e-4 * ROUNDING * _magnitude(jacobian) ** 2
    if not product > total**2 / 4:
        return np.nan, np.nan
    value = complex(total / 2, np.sqrt(product - total**2 / 4))
    # l1 grows as 1/ω³ towards a Bogdanov–Takens point.
    l1, noise = first_lyapunov(out, block, width, jacobian, value)
    return l1 * product**1.5, noise * product**1.5


@kernel
def watch(locus: Locus, u: FloatArray, values: FloatArray, noises: FloatArray) -> None:
    """Write the tests' values and noises at u.

    Along a branch of equilibria these are the real parts of the eigenvalues in falling order:
    first those within the face, then those across it. A neutral saddle changes none of them.
    """
    if len(locus.conditions):
        for k in range(len(locus.tests)):
            values[k], noises[k] = evaluate_test(locus, locus.tests[k], u)
        return
    run_code(locus.rates, u, locus.p, locus.active, locus.out)
    states = np.empty(len(locus.free), np.int64)
    start = 0
    for within in (True, False):
        end = start
        for i in range(len(states)):
            if locus.free[i] == within:
                states[end] = i
                end += 1
        jacobian = scaled_jacobian(locus.out, states[start:end], locus.width)
        size = _magnitude(jacobian)
        for k in range(start, end):
            values[k], noises[k] = np.nan, 0.1 * ROUNDING * (size + 0.01 * locus.rate)
        if end > start and np.isfinite(size):
            spectrum = eigenvalues(jacobian)
            for k in range(start, end):
                place, part = k, spectrum[k - start].real
                while place > start and values[place - 1] < part:
                    values[place] = values[place - 1]
                    place -= 1
                values[place] = part
        start = end


@kernel
def linearise(locus: Locus, u: FloatArray, scale: FloatArray, matrix: FloatArray) -> None:
    """Write the equations' derivatives by u/scale, and in the last column their values.

    Values and derivatives by the states are exact. The rest are differences, which steer
    Newton's method but do not limit the accuracy of its result.
    """
    free, out, p, active = locus.free, locus.out, locus.p, locus.active
    n, size = len(free), len(u)
    run_code(locus.per_capita, u, p, active, out)
    for i in range(n):
        matrix[i, size] = out[i] if free[i] else 0.0
        for j in range(n):
            matrix[i, j] = out[n + i * n + j] * scale[j] if free[i] and free[j] else 0.0
    for j in range(n, size):
        centre = u[j]
        shift = 1e-6 * scale[j] + 1e-10 * abs(centre)
        above, below = min(centre + shift, locus.high[j]), max(centre - shift, locus.low[j])
        u[j] = above
        run_code(locus.per_capita, u, p, active, out)
        for i in range(n):
            matrix[i, j] = out[i]
        u[j] = below
        run_code(locus.per_capita, u, p, active, out)
        u[j] = centre
        for i in range(n):
            matrix[i, j] = (matrix[i, j] - out[i]) * scale[j] / (above - below) if free[i] else 0.0
    for k in range(len(locus.conditions)):
        value = evaluate_test(locus, locus.conditions[k], u)[0]
        matrix[n + k, size] = value
        for j in range(size):
            matrix[n + k, j] = 0.0
            if j >= n or free[j]:
                centre = u[j]
                u[j] += 1e-7 * scale[j] + 1e-11 * abs(centre)
                moved = evaluate_test(locus, locus.conditions[k], u)[0]
                matrix[n + k, j] = (moved - value) * scale[j] / (u[j] - centre)
                u[j] = centre


def new_locus(
    system: System,
    p: FloatArray,
    active: IntArray,
    low: FloatArray,
    high: FloatArray,
    free: BoolArray,
) -> Locus:
    """Return the equilibrium equations on a face, with no conditions and nothing watched."""
    n, none, rates = system.size, np.zeros(0, np.int64), system.address(1)
    codes = system.address(1, part="per_capita"), rates, rates
    room = np.zeros((2, n)), np.empty(n + n * n)
    bounds = low, high, (high - low)[:n]
    return Locus(*codes, p.copy(), active, *bounds, free, none, none, none, 1.0, *room)
