"""Whether a linearisation is stable, by the method that suits its kind and size.

Other kernels call these methods by address, so a run compiles only those that its model needs.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.jit import address_of, call_kernel, kernel
from sensitivity.spectra import crossings, delay_roots, eigenvalues, polynomials
from sensitivity.spectra.linearisation import (
    DELAY,
    FLOW,
    MAP,
    SADDLE,
    STABLE,
    ComplexArray,
    Linear,
    Parts,
    Pencil,
    is_odd_saddle,
    steady_matrix,
)

# A delay equation has infinitely many roots; this many more than its states are listed.
_FURTHER_ROOTS = 5


@dataclass(frozen=True, eq=False)
class Stability:
    """The modes of one linearisation.

    Attributes
    ----------
    outcome
        SADDLE, STABLE, UNSTABLE, or UNKNOWN if the modes could not be counted.
    exponents
        In falling order of real part. For a delay equation they are the rightmost few, and a
        count by the argument principle has shown that none lies further right.
    error
        An estimate of their absolute error; NaN, like them, if they could not be found.
    """

    kind: int
    outcome: int
    exponents: ComplexArray
    error: float

    @property
    def stable(self) -> bool:
        return self.outcome == STABLE

    @property
    def odd_saddle(self) -> bool:
        return self.outcome == SADDLE

    @property
    def leading(self) -> complex:
        """The exponent with the largest real part."""
        return complex(self.exponents[0])

    @property
    def eigenvalues(self) -> ComplexArray:
        """The exponents as they are usually quoted: for a map, as multipliers."""
        if self.kind != MAP:
            return self.exponents
        values = np.exp(self.exponents)
        return np.where(np.abs(self.exponents.imag) == np.pi, values.real, values)


def new_linear(kind: int, size: int, sources: Any = ()) -> Linear:
    """Return room for a linearisation of `size` states, with a lagged value of each source."""
    m = len(sources)
    return Linear(kind, np.zeros((size, size + m)), np.array(sources, np.int64), np.zeros(m))


def new_parts(linear: Linear) -> Parts:
    """Return room for the parts of a range of slopes."""
    most = 4 * len(linear.matrix) + (64 if len(linear.sources) else 8)
    return Parts(np.zeros(most + 1), np.zeros(most, np.int64), np.zeros(1))


def _is_small(linear: Linear) -> bool:
    return len(linear.matrix) <= polynomials.MOST_STATES and not len(linear.sources)


def _classify(linear: Linear) -> Any:
    if _is_small(linear):
        return polynomials.classify
    return delay_roots.classify if linear.kind == DELAY else eigenvalues.classify


def _exponents(linear: Linear) -> Any:
    return delay_roots.exponents if linear.kind == DELAY else eigenvalues.exponents


def _partition(linear: Linear) -> Any:
    return polynomials.partition if _is_small(linear) else crossings.partition


def outcome(linear: Linear) -> int:
    """Return SADDLE, STABLE, UNSTABLE or UNKNOWN."""
    return int(_classify(linear)(linear))


def mode_count(linear: Linear) -> int:
    """Return how many exponents a linearisation has, or for a delay equation are listed."""
    if linear.kind == DELAY:
        return len(linear.matrix) + _FURTHER_ROOTS
    depths = np.zeros(len(linear.matrix))
    np.maximum.at(depths, linear.sources, linear.lags)
    return len(depths) + round(depths.sum())


def spectrum(linear: Linear, count: int | None = None) -> Stability:
    """Return the outcome with the exponents, or with the first `count` of them."""
    leading = np.empty(count or mode_count(linear), complex)
    error = _exponents(linear)(linear, -np.inf, leading)
    if linear.kind == DELAY and leading[0].real != -np.inf:
        leading = leading[leading.real != -np.inf]
    return Stability(linear.kind, outcome(linear), leading, error)


def slope_parts(
    linear: Linear, change: FloatArray, low: float, high: float
) -> tuple[FloatArray, IntArray]:
    """Split the d from `low` to `high` by the outcome of `linear.matrix + d*change`.

    The change must be of rank one. Part k runs from `ends[k]` to `ends[k + 1]`, and neighbours
    may have the same outcome.

    Returns
    -------
    ends, outcomes
    """
    origin = min(max(0.0, low), high)
    typical = np.abs(linear.matrix).max() / max(np.abs(change).max(), 1e-300) or 1.0
    span = min(max(high - low, 1e-3 * abs(origin), 1e-6 * typical), max(typical, abs(origin)))
    start = linear._replace(matrix=linear.matrix + origin * change)
    pencil = Pencil(start, start.matrix + span * change, float(origin), float(span))
    parts = new_parts(linear)
    count = int(_partition(linear)(pencil, float(low), float(high), parts))
    return parts.ends[: count + 1], parts.outcomes[:count]


_EXAMPLE = new_linear(FLOW, 1)
_PENCIL = Pencil(_EXAMPLE, _EXAMPLE.matrix, 0.0, 1.0)


@functools.cache
def _address(method: Any) -> int:
    examples = {
        "classify": (_EXAMPLE,),
        "exponents": (_EXAMPLE, 0.0, np.empty(1, complex)),
        "partition": (_PENCIL, 0.0, 0.0, new_parts(_EXAMPLE)),
    }
    return address_of(method, *examples[method.__name__])


def classify_address(linear: Linear) -> int:
    """Return the address of `classify(linear) -> outcome` for linearisations like this one."""
    return _address(_classify(linear))


def exponents_address(linear: Linear) -> int:
    """Return the address of `exponents(linear, floor, leading) -> error`."""
    return _address(_exponents(linear))


def partition_address(linear: Linear) -> int:
    """Return the address of `partition(pencil, low, high, parts) -> count`."""
    return _address(_partition(linear))


@kernel
def growth(exponents: int, linear: Linear) -> float:
    """Return the largest real part of an exponent, given the address of their method."""
    leading = np.empty(1, np.complex128)
    call_kernel(exponents, (linear, -np.inf, leading))
    return leading[0].real


@kernel
def pair_growth(exponents: int, linear: Linear) -> float:
    """Return the sum of the two largest real parts; a mode that oscillates is both of them.

    Away from odd saddles its sign is that of the leading one, yet it does not vanish at a fold.
    """
    if linear.kind == FLOW and len(linear.matrix) <= 2:
        return linear.matrix[0, 0] + linear.matrix[-1, -1]
    leading = np.empty(2, np.complex128)
    call_kernel(exponents, (linear, -np.inf, leading))
    alone = leading[0].imag != 0 or leading[1].real == -np.inf
    return max(leading[0].real + leading[0 if alone else 1].real, -1e300)


@kernel
def part_of(linear: Linear, chosen: BoolArray) -> Linear:
    """Return the part of a linearisation among the chosen states."""
    n, rows, count = len(chosen), 0, 0
    columns = np.empty(linear.matrix.shape[1], np.int64)
    for j in range(len(columns)):
        if chosen[j if j < n else linear.sources[j - n]]:
            columns[count], count, rows = j, count + 1, rows + (j < n)
    lagged = np.zeros(count - rows, np.int64), np.zeros(count - rows)
    part = Linear(linear.kind, np.empty((rows, count)), *lagged)
    for j in range(count):
        for i in range(rows):
            part.matrix[i, j] = linear.matrix[columns[i], columns[j]]
            if j >= rows and columns[i] == linear.sources[columns[j] - n]:
                part.sources[j - rows], part.lags[j - rows] = i, linear.lags[columns[j] - n]
    return part


@kernel
def invasion(exponents: int, linear: Linear, present: BoolArray) -> tuple[float, bool]:
    """Return how fast the absent states grow, and whether the others are at an odd saddle.

    A state that only drains another, as the recovered do, does not mask how fast that one fades.
    """
    n, fed, sources = len(present), steady_matrix(linear), np.empty(len(present), np.bool_)
    for k in range(n):
        sources[k] = not present[k]
        for i in range(0 if present[k] else n):
            for j in range(n if fed[i, k] != 0 else 0):
                fed[i, j] = fed[i, j] != 0 or fed[k, j] != 0
    rate = growth(exponents, part_of(linear, sources))
    if rate <= 0:
        # A source is fed by no absent state that it does not feed in turn.
        for i in range(n):
            for j in range(n):
                sources[i] &= present[j] or fed[i, j] == 0 or fed[j, i] != 0
        rate = growth(exponents, part_of(linear, sources))
    residents = part_of(linear, present)
    return rate, len(residents.matrix) > 0 and is_odd_saddle(residents)
