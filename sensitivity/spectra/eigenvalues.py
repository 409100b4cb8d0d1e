"""Flows and maps of any size, by the eigenvalues of one matrix."""

import cmath
import math

import numpy as np

from function_spaces.support.jit import inner, kernel
from sensitivity.native.linear import eigenvalues
from sensitivity.spectra.linearisation import (
    MAP,
    NEUTRAL,
    SADDLE,
    STABLE,
    UNKNOWN,
    UNSTABLE,
    ComplexArray,
    Linear,
    square_matrix,
)


@inner
def exponent(kind: int, value: complex) -> complex:
    """Return the exponent that belongs to an eigenvalue of B₀."""
    if kind != MAP:
        return value
    excess = 2 * value.real + value.real**2 + value.imag**2
    growth = math.log1p(excess) / 2 if excess > -0.5 else np.log(abs(1 + value))
    return complex(growth, math.atan2(value.imag, 1 + value.real))


@inner
def growing(kind: int, values: ComplexArray) -> int:
    """Return how many of the modes with these eigenvalues do not decay."""
    count = 0
    for k in range(len(values)):
        mode = exponent(kind, values[k])
        count += not mode.real < -NEUTRAL * abs(mode.imag)
    return count


@inner
def keep_leading(leading: ComplexArray, value: complex) -> None:
    """Put a value in its place among the leading ones, which fall in real part."""
    for k in range(len(leading)):
        held = leading[k]
        if value.real > held.real or (value.real == held.real and value.imag > held.imag):
            leading[k], value = value, held


@kernel
def classify(linear: Linear) -> float:
    """Return the outcome."""
    values = eigenvalues(square_matrix(linear))
    odd = singular = False
    for value in values:
        if cmath.isnan(value):
            return float(UNKNOWN)
        odd ^= value.imag == 0 and value.real > 0
        singular |= value == 0
    if odd or singular:
        return float(SADDLE)
    return float(UNSTABLE if growing(linear.kind, values) else STABLE)


@kernel
def exponents(linear: Linear, floor: float, leading: ComplexArray) -> float:
    """Write the leading exponents above `floor`, and return an estimate of their error."""
    square = square_matrix(linear)
    for k in range(len(leading)):
        leading[k] = floor
    size = 0.0
    for value in eigenvalues(square):
        if cmath.isnan(value):
            for k in range(len(leading)):
                leading[k] = value
            return np.nan
        keep_leading(leading, exponent(linear.kind, value))
        size = max(size, abs(value))
    return 1e-14 * size
