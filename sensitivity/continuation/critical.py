"""The linearisation at a point of a locus, its exponents, and the pair that is critical."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import call_kernel, inner, kernel
from sensitivity.continuation.normal_forms import ROUNDING
from sensitivity.equilibria.locus import Locus, run_code
from sensitivity.native.call import call
from sensitivity.spectra.linearisation import DELAY, FLOW, MAP, ComplexArray, Linear


class Pair(NamedTuple):
    """The two exponents that come nearest to cancelling.

    Attributes
    ----------
    total
        Their sum's real part, which vanishes at a Hopf or torus point.
    frequency
        Their product, which is ω² there and negative if they are real; sin²ω in a map.
    one, other
        The exponents; if they oscillate, the first has the positive imaginary part.
    """

    total: float
    frequency: float
    one: complex
    other: complex


@kernel
def blank_linear(kind: int, size: int, lags: int) -> Linear:
    return Linear(kind, np.empty((size, size + lags)), np.empty(lags, np.int64), np.empty(lags))


@inner
def linearise_block(
    locus: Locus, address: int, u: FloatArray, block: IntArray, linear: Linear
) -> None:
    """Write the linearisation of some states, each divided by its width.

    `address` is that of the linear part, or of the per-capita equations, which have no lags.
    """
    out, width, sources = locus.out, locus.watched.width, locus.watched.sources
    _, matrix, own, lags = linear
    n, size, m = len(width), len(block), len(lags)
    run_code(address, u, locus.p, locus.active, out)
    if m:
        call(locus.methods.lags, u, locus.p, lags)
    for j in range(size + m):
        column = block[j] if j < size else n + j - size
        state = column if j < size else sources[j - size]
        place = j if j < size else -1
        for k in range(size if place < 0 else 0):
            place = k if block[k] == state else place
        if j >= size:
            own[j - size], lags[j - size] = max(place, 0), lags[j - size] * (place >= 0)
        for i in range(size):
            slope = out[n + block[i] * (n + m) + column] if place >= 0 else 0.0
            matrix[i, j] = slope * width[state] / width[block[i]]


@kernel
def block_linear(locus: Locus, u: FloatArray, block: IntArray) -> Linear:
    """Return what `linearise_block` writes for the linear part."""
    linear = blank_linear(locus.watched.kind, len(block), len(locus.watched.sources))
    linearise_block(locus, locus.methods.linear, u, block, linear)
    return linear


@inner
def magnitude(linear: Linear) -> float:
    """Return the sum of the entries' sizes."""
    total = 0.0
    for i in range(linear.matrix.shape[0]):
        for j in range(linear.matrix.shape[1]):
            total += abs(linear.matrix[i, j])
    return total


@inner
def _floor(locus: Locus, linear: Linear) -> float:
    """Return a real part below which exponents are of no interest, and may run off to −∞."""
    if linear.kind != DELAY:
        return -2.0 if linear.kind == MAP else -np.inf
    longest = 1 / locus.watched.rate
    for k in range(len(linear.lags)):
        longest = max(longest, linear.lags[k])
    return -2 / longest


@kernel
def leading_exponents(locus: Locus, linear: Linear, count: int) -> ComplexArray:
    """Return the exponents in falling order; the floor stands for those below it."""
    values = np.empty(count, np.complex128)
    if count:
        call_kernel(locus.methods.exponents, (linear, _floor(locus, linear), values))
    return values


@inner
def _nearest_pair(kind: int, values: ComplexArray, floor: float) -> Pair:
    one = other = complex(np.nan, np.nan)
    nearest = np.inf
    for i in range(len(values)):
        for j in range(i):
            a, b = values[j], values[i]
            real = abs(a.imag) == abs(b.imag) == (math.pi if kind == MAP and a.imag else 0.0)
            if b.real > floor and (real or a == b.conjugate()):
                # An oscillating pair goes before a neutral saddle that happens to stand beside it.
                miss = abs(a.real + b.real) / (abs(a) + abs(b) + 1e-300) + 1e-3 * real
                if miss < nearest:
                    one, other, nearest = a, b, miss
    frequency = -0.25 * (cmath.exp(one) - cmath.exp(other)) ** 2 if kind == MAP else one * other
    return Pair(one.real + other.real, frequency.real, one, other)


@inner
def critical_pair(locus: Locus, linear: Linear, values: ComplexArray, known: bool) -> Pair:
    """Return the pair; `values` are the exponents if those are `known`, and else room for them."""
    a = linear.matrix
    if linear.kind == FLOW and len(a) == 2:
        total, product = a[0, 0] + a[1, 1], a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
        square = product - total**2 / 4
        half = complex(0.0, math.sqrt(square)) if square > 0 else complex(math.sqrt(-square))
        return Pair(total, product, total / 2 + half, total / 2 - half)
    if not known:
        call_kernel(locus.methods.exponents, (linear, _floor(locus, linear), values))
    return _nearest_pair(linear.kind, values, _floor(locus, linear))


@inner
def growth_noise(locus: Locus, linear: Linear) -> float:
    """Return the size below which the sign of an exponent's real part means nothing."""
    share = 10.0 if linear.kind == DELAY else 0.1
    return share * ROUNDING * (magnitude(linear) + 0.01 * locus.watched.rate)


@kernel
def watch_branch(locus: Locus, u: FloatArray, values: FloatArray, noises: FloatArray) -> float:
    """Write the real parts of the exponents within the face, and then of those across it.

    Each group is in falling order. A neutral saddle changes the sign of none of them.
    """
    states = np.empty(len(locus.free), np.int64)
    start = written = 0
    for within in (True, False):
        end, count = start, locus.watched.within if within else locus.watched.across
        for i in range(len(states)):
            if locus.free[i] == within:
                states[end] = i
                end += 1
        if count:
            linear = block_linear(locus, u, states[start:end])
            exponents, noise = leading_exponents(locus, linear, count), growth_noise(locus, linear)
            for k in range(count):
                values[written + k], noises[written + k] = exponents[k].real, noise
        start, written = end, written + count
    return 0.0
