"""The linear algebra of a closed orbit, in time proportional to the number of its intervals."""

import math

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel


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
    matrix = np.empty((size, size + width))
    for j in range(count):
        for i in range(n):
            for a in range(stages):
                row = i * stages + a
                for column in range(size, size + width):
                    matrix[row, column] = 0.0
                for b in range(stages):
                    weight = spans[j] * tableau[a, b]
                    for k in range(n):
                        matrix[row, k * stages + b] = -weight * slopes[j, b, i, k]
                    for k in range(further):
                        matrix[row, size + n + k] += weight * sources[j, b, i, k]
                matrix[row, row] += 1.0
                matrix[row, size + i] = 1.0
                if further:
                    matrix[row, size + width - 1] += values[j, 0, i] - values[j, a + 1, i]
        _eliminate(matrix)
        for i in range(n):
            for k in range(width):
                at_node = 1.0 if k == i else 0.0
                end = at_node
                for a in range(stages):
                    blocks[j, a, i, k] = matrix[i * stages + a, size + k]
                    end += tableau[stages, a] * (blocks[j, a, i, k] - at_node)
                blocks[j, stages, i, k] = end
            if further:
                gap = values[j, 0, i] - values[(j + 1) % count, 0, i]
                for a in range(stages):
                    gap += tableau[stages, a] * (values[j, a + 1, i] - values[j, 0, i])
                blocks[j, stages, i, width - 1] += gap


@inner
def _subtract(matrix: FloatArray, row: int, other: int, factor: float, first: int) -> None:
    if factor != 0:
        target, source = matrix[row, first:], matrix[other, first:]
        for column in range(len(target)):
            target[column] -= factor * source[column]


@inner
def _eliminate(matrix: FloatArray) -> None:
    """Solve by Gauss's method for the columns that follow the leading square, in place."""
    size, width = matrix.shape
    for k in range(size):
        pivot = k
        for row in range(k + 1, size):
            if abs(matrix[row, k]) > abs(matrix[pivot, k]):
                pivot = row
        inverse = 1 / matrix[pivot, k]
        for column in range(k, width):
            entry = matrix[pivot, column] * inverse
            matrix[pivot, column] = matrix[k, column]
            matrix[k, column] = entry
        for row in range(k + 1, size):
            _subtract(matrix, row, k, matrix[row, k], k + 1)
    for k in range(size - 1, 0, -1):
        for row in range(k):
            _subtract(matrix, row, k, matrix[row, k], size)


@inner
def _triangularise(matrix: FloatArray, columns: int) -> None:
    """Rotate the rows until the first columns are upper triangular."""
    for k in range(columns):
        for row in range(k + 1, len(matrix)):
            if matrix[row, k] != 0:
                length = math.sqrt(matrix[k, k] ** 2 + matrix[row, k] ** 2)
                if length > 0:
                    cosine, sine = matrix[k, k] / length, matrix[row, k] / length
                    top, bottom = matrix[k, k:], matrix[row, k:]
                    for column in range(len(top)):
                        first, second = top[column], bottom[column]
                        top[column] = cosine * first + sine * second
                        bottom[column] = cosine * second - sine * first
                matrix[row, k] = 0.0


@kernel
def join(blocks: FloatArray, nodes: FloatArray) -> None:
    """Chain the intervals of `condense` round the loop.

    `nodes[j]` becomes the change at node j, as a matrix on (change at node 0, further unknowns,
    1), and the extra last one the equations that these must solve for the loop to close.
    Rotations keep this accurate however unstable the orbit is, unlike a product of the blocks.
    """
    count, last, n, width = blocks.shape
    last -= 1
    # Columns: the node to eliminate, the next node, and the unknowns that remain.
    pair, solved = np.zeros((2 * n, 2 * n + width)), np.empty((count, n, 2 * n + width))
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
def carry_frame(factors: FloatArray, frame: FloatArray, uppers: FloatArray) -> None:
    """Take an orthogonal frame through some matrices: factor · frame = next frame · upper."""
    n = len(frame)
    work = np.empty((n, 2 * n))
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


@kernel
def multiply(uppers: FloatArray, first: int, product: FloatArray) -> float:
    """Multiply a diagonal block of each triangular matrix into `product`, from the left.

    The product is kept of order 1; return the logarithm of the factor taken out of it.
    """
    n, logarithm = len(product), 0.0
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
