"""The linear algebra of a closed orbit, in time proportional to the number of its intervals."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.native.linear import eigenvalues, solve_in_place

# A frame is carried so many times round, and separates modes that it then mixes less than this.
_SWEEPS, _SEPARATE = 3, 1e-11


@kernel
def condense(
    tableau: FloatArray,
    spans: FloatArray,
    values: FloatArray,
    slopes: FloatArray,
    sources: FloatArray,
    blocks: FloatArray,
) -> None:
    """Solve each interval's linearised collocation equations for given changes at its node.

    `tableau` has a row of Runge–Kutta weights for each stage, and then the weights that
    extrapolate the stages to the interval's end. `slopes` are the Jacobians at the stages.
    `sources` are the rates' derivatives by any further unknowns, and last the rates themselves;
    it may have no column. `blocks[j, a]` becomes the change at stage a, or at the end, as a
    matrix on (change at the node, further unknowns, 1).
    """
    count, stages, n, further = sources.shape
    size, width = stages * n, n + further
    # Rows run over the stages within each state, which keeps a sparse Jacobian's zeros together.
    matrix, right = np.empty((size, size)), np.empty((size, width))
    for j in range(count):
        for i in range(n):
            for a in range(stages):
                row = i * stages + a
                for column in range(width):
                    right[row, column] = 1.0 if column == i else 0.0
                for b in range(stages):
                    weight = spans[j] * tableau[a, b]
                    for k in range(n):
                        matrix[row, k * stages + b] = -weight * slopes[j, b, i, k]
                    for k in range(further):
                        right[row, n + k] += weight * sources[j, b, i, k]
                matrix[row, row] += 1.0
                if further:
                    right[row, width - 1] += values[j, 0, i] - values[j, a + 1, i]
        solve_in_place(matrix, right)
        for i in range(n):
            for k in range(width):
                at_node = 1.0 if k == i else 0.0
                end = at_node
                for a in range(stages):
                    blocks[j, a, i, k] = right[i * stages + a, k]
                    end += tableau[stages, a] * (blocks[j, a, i, k] - at_node)
                blocks[j, stages, i, k] = end
            if further:
                gap = values[j, 0, i] - values[(j + 1) % count, 0, i]
                for a in range(stages):
                    gap += tableau[stages, a] * (values[j, a + 1, i] - values[j, 0, i])
                blocks[j, stages, i, width - 1] += gap


@inner
def _triangularise(matrix: FloatArray, columns: int) -> None:
    """Rotate the rows until the first columns are upper triangular."""
    for k in range(columns):
        for row in range(k + 1, len(matrix)):
            if matrix[row, k] != 0:
                length = math.sqrt(matrix[k, k] ** 2 + matrix[row, k] ** 2)
                if length > 0:
                    cosine, sine = matrix[k, k] / length, matrix[row, k] / length
                    for column in range(np.uintp(k), np.uintp(matrix.shape[1])):
                        first, second = matrix[k, column], matrix[row, column]
                        matrix[k, column] = cosine * first + sine * second
                        matrix[row, column] = cosine * second - sine * first
                matrix[row, k] = 0.0


@inner
def _join(blocks: FloatArray, nodes: FloatArray, pair: FloatArray, solved: FloatArray) -> None:
    """Chain the intervals of `condense` round the loop.

    `nodes[j]` becomes the change at node j, as a matrix on (change at node 0, further unknowns,
    1), and the extra last one the equations that these must solve for the loop to close.
    Rotations keep this accurate however unstable the orbit is, unlike a product of the blocks.
    """
    count, last, n, width = blocks.shape
    last -= 1
    # The columns of `pair` are the node to eliminate, the next node, and the unknowns that remain.
    for i in range(n):
        pair[n + i, n + i] = 1.0
        for k in range(width):
            pair[n + i, 2 * n + k] = -blocks[0, last, i, k]
    for j in range(1, count):
        for i in range(n):
            for k in range(width):
                pair[i, 2 * n + k] = pair[n + i, 2 * n + k]
                pair[n + i, 2 * n + k] = 0.0 if k < n else -blocks[j, last, i, k]
            for k in range(n):
                pair[i, k], pair[i, n + k] = pair[n + i, n + k], 0.0
                pair[n + i, k] = -blocks[j, last, i, k]
                pair[n + i, n + k] = 1.0 if k == i else 0.0
        _triangularise(pair, n)
        for i in range(n):
            for k in range(2 * n + width):
                solved[j, i, k] = pair[i, k]
    for i in range(n):
        for k in range(width):
            nodes[0, i, k] = 1.0 if k == i else 0.0
            nodes[count, i, k] = pair[n + i, 2 * n + k] + (pair[n + i, n + k] if k < n else 0.0)
    for j in range(count - 1, 0, -1):
        following = (j + 1) % count
        for i in range(n - 1, -1, -1):
            for k in range(width):
                total = solved[j, i, 2 * n + k]
                for other in range(n):
                    total += solved[j, i, n + other] * nodes[following, other, k]
                for other in range(i + 1, n):
                    total += solved[j, i, other] * nodes[j, other, k]
                nodes[j, i, k] = -total / solved[j, i, i]


@kernel
def solve_loop(
    blocks: FloatArray, planes: FloatArray, absent: BoolArray, shifts: FloatArray
) -> bool:
    """Solve the equations of `condense` round the loop, and say whether they are regular.

    A row of `planes` has weights on the nodes and then on the further unknowns, and there is one
    for each of those. The first row of `shifts` becomes the solution on which all are 0, and each
    further row the change that raises one of the last planes by 1. A row holds the changes at
    every knot, and then the further unknowns.
    """
    count, knots, n, width = blocks.shape
    nodes, pair = np.empty((count + 1, n, width)), np.zeros((2 * n, 2 * n + width))
    _join(blocks, nodes, pair, np.empty((count, n, 2 * n + width)))
    matrix, unknowns = np.zeros((width, width)), np.zeros((width, len(shifts)))
    matrix[-1, -1] = unknowns[-1, 0] = 1.0
    for k in range(width):
        for i in range(n):
            matrix[i, k] = nodes[count, i, k]
        for row in range(len(planes)):
            total = planes[row, count * n + k - n] if n <= k < width - 1 else 0.0
            for j in range(count):
                for i in range(n):
                    total += planes[row, j * n + i] * nodes[j, i, k]
            matrix[n + row, k] = total
    for column in range(1, len(shifts)):
        unknowns[width - 1 - len(shifts) + column, column] = 1.0
    if solve_in_place(matrix, unknowns) == 0:
        return False
    for column in range(len(shifts)):
        for j in range(count):
            node = j * knots * n
            for a in range(knots):
                for i in range(n):
                    total = 0.0
                    for k in range(0 if absent[i] else width):
                        given = shifts[column, node + k] if a and k < n else unknowns[k, column]
                        total += (blocks[j, a - 1, i, k] if a else nodes[j, i, k]) * given
                    shifts[column, node + a * n + i] = total
        for k in range(n, width - 1):
            shifts[column, count * knots * n + k - n] = unknowns[k, column]
    return True


@inner
def _carry_frame(
    factors: FloatArray, frame: FloatArray, uppers: FloatArray, work: FloatArray
) -> None:
    """Take an orthogonal frame through some matrices: factor · frame = next frame · upper."""
    n = len(frame)
    for j in range(len(factors)):
        for i in range(n):
            for k in range(n):
                total = 0.0
                for other in range(n):
                    total += factors[j, i, other] * frame[other, k]
                work[i, k], work[i, n + k] = total, 1.0 if k == i else 0.0
        _triangularise(work, n)
        for i in range(n):
            for k in range(n):
                uppers[j, i, k], frame[k, i] = work[i, k], work[i, n + k]


@inner
def _multiply(uppers: FloatArray, first: int, product: FloatArray) -> float:
    """Write the product of a diagonal block of each triangular matrix; the first acts first.

    The product is kept of order 1; return the logarithm of the factor taken out of it.
    """
    n, logarithm = len(product), 0.0
    for i in range(n):
        for k in range(n):
            product[i, k] = 1.0 if i == k else 0.0
    for j in range(len(uppers)):
        size = 1e-300
        for i in range(n):
            for k in range(n):
                total = 0.0
                for other in range(i, n):
                    total += uppers[j, first + i, first + other] * product[other, k]
                product[i, k] = total
                size += abs(total)
        for i in range(n):
            for k in range(n):
                product[i, k] /= size
        logarithm += math.log(size)
    return logarithm


@kernel
def eigenvalue_logs(factors: FloatArray, logs: NDArray[np.complex128]) -> None:
    """Write the logarithms of the eigenvalues of a product, whose first factor acts first.

    Forming the product would lose its small eigenvalues beside the large. A frame that is
    carried round a few times separates those of different sizes, which are then multiplied apart.
    """
    n = len(logs)
    frame, before, turn = np.empty((n, n)), np.empty((n, n)), np.zeros((n, n))
    uppers, work = np.empty(factors.shape), np.empty((n, 2 * n))
    for sweep in range(_SWEEPS):
        for i in range(n):
            for k in range(n):
                before[k, i] = frame[i, k] = frame[i, k] if sweep else 1.0 * (i == k)
        _carry_frame(factors, frame, uppers, work)
    _add_product(turn, before, 0, frame)
    first = 0
    for last in range(1, n + 1):
        mixed = 0.0
        for i in range(last, n):
            for k in range(last):
                mixed += abs(turn[i, k])
        if mixed < _SEPARATE or last == n:
            size = last - first
            product, block = np.empty((size, size)), np.zeros((size, size))
            logarithm = _multiply(uppers, first, product)
            _add_product(block, turn, first, product)
            for value in eigenvalues(block):
                modulus = max(abs(value), 1e-300) if value == value else math.nan
                logs[first] = complex(logarithm + math.log(modulus), cmath.phase(value))
                first += 1


@inner
def _add_product(target: FloatArray, left: FloatArray, first: int, right: FloatArray) -> None:
    """Add the product of a diagonal block of `left`, from its row `first` on, with `right`."""
    for i in range(len(right)):
        for k in range(len(right)):
            for other in range(len(right)):
                target[i, k] += left[first + i, first + other] * right[other, k]
