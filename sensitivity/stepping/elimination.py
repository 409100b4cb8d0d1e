"""Sparse factors of I − c·J, whose pattern is worked out once for a model.

No pivots are sought. Should one vanish, Newton's method fails and the step shrinks, which makes
the diagonal dominant.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import inner
from sensitivity.stepping.course import add_multiple


class Pattern(NamedTuple):
    """The entries of the factors, by rows in the order of elimination.

    Attributes
    ----------
    rows
        For each row its state, its first entry, its diagonal, and the end of its entries.
    columns
        For each entry its state, the row of that state, and the state's colour if the Jacobian
        has the entry, or else −1. States of one colour meet in no equation, so one evaluation
        gives the differences by them all.
    colours
        Each state's colour.
    """

    rows: IntArray
    columns: IntArray
    colours: IntArray


def members(mask: int) -> Iterator[int]:
    """Yield the positions of the bits that are set."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def pattern_of(uses: Sequence[int]) -> Pattern:
    """Return the pattern for equations that use these states, each set of them given as bits."""
    n = len(uses)
    right, below = [mask | 1 << i for i, mask in enumerate(uses)], [0] * n
    for i, mask in enumerate(right):
        for j in members(mask):
            below[j] |= 1 << i
    colours, covered = [], [0] * n
    for mask in below:
        colours.append(next(c for c, rows in enumerate(covered) if not rows & mask))
        covered[colours[-1]] |= mask
    order, left = [], (1 << n) - 1
    # Markowitz's rule: next comes the state whose elimination can fill the fewest entries.
    costs = {i: (right[i].bit_count() - 1) * (below[i].bit_count() - 1) for i in range(n)}
    while costs:
        k = min(costs, key=costs.__getitem__)
        order.append(k)
        del costs[k]
        left ^= 1 << k
        across, down = right[k] & left, below[k] & left
        for i in members(down):
            right[i] |= across
        for j in members(across):
            below[j] |= down
        for i in members(across | down):
            costs[i] = ((right[i] & left).bit_count() - 1) * ((below[i] & left).bit_count() - 1)
    rank = {state: row for row, state in enumerate(order)}
    rows: list[tuple[int, ...]] = []
    columns: list[tuple[int, ...]] = []
    for i in order:
        states, first = sorted(members(right[i]), key=rank.__getitem__), len(columns)
        columns += [(j, rank[j], colours[j] if uses[i] >> j & 1 else -1) for j in states]
        rows.append((i, first, first + states.index(i), len(columns)))
    return Pattern(*(np.array(part, dtype=np.int64) for part in (rows, columns, colours)))


@inner
def factorise(
    pattern: Pattern, jacobian: FloatArray, c: float, factors: FloatArray, dense: FloatArray
) -> None:
    """Write the factors of I − c·J, with the reciprocals of the pivots on the diagonal."""
    rows, columns = pattern.rows, pattern.columns
    for r in range(len(rows)):
        first, diagonal, last = rows[r, 1], rows[r, 2], rows[r, 3]
        for e in range(first, last):
            dense[columns[e, 0]] = -c * jacobian[e]
        dense[rows[r, 0]] += 1
        for e in range(first, diagonal):
            above = columns[e, 1]
            factors[e] = ratio = dense[columns[e, 0]] * factors[rows[above, 2]]
            if ratio != 0:
                for other in range(rows[above, 2] + 1, rows[above, 3]):
                    dense[columns[other, 0]] -= ratio * factors[other]
        for e in range(diagonal, last):
            factors[e] = dense[columns[e, 0]]
        factors[diagonal] = 1 / factors[diagonal]


@inner
def solve(pattern: Pattern, factors: FloatArray, b: FloatArray) -> None:
    """Solve in place for a point's states, and then for all its sensitivities together."""
    rows, columns, n = pattern.rows, pattern.columns, len(pattern.rows)
    for r in range(n):
        total = b[rows[r, 0]]
        for e in range(rows[r, 1], rows[r, 2]):
            total -= factors[e] * b[columns[e, 0]]
        b[rows[r, 0]] = total
    for r in range(n - 1, -1, -1):
        total = b[rows[r, 0]]
        for e in range(rows[r, 2] + 1, rows[r, 3]):
            total -= factors[e] * b[columns[e, 0]]
        b[rows[r, 0]] = total * factors[rows[r, 2]]
    m = len(b) // n - 1
    for r in range(n if m else 0):
        for e in range(rows[r, 1], rows[r, 2]):
            add_multiple(b, n + rows[r, 0] * m, b, n + columns[e, 0] * m, m, -factors[e])
    for r in range(n - 1 if m else -1, -1, -1):
        for e in range(rows[r, 2] + 1, rows[r, 3]):
            add_multiple(b, n + rows[r, 0] * m, b, n + columns[e, 0] * m, m, -factors[e])
        inverse, first = factors[rows[r, 2]], n + rows[r, 0] * m
        for j in range(m):
            b[np.uintp(first + j)] *= inverse
