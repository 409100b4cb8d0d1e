"""The Floquet multipliers of a closed loop, with their error."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.cycles.collocation import GAUSS, stage_times, tableau
from sensitivity.cycles.elimination import condense, eigenvalue_logs
from sensitivity.cycles.field import NO_TIMES, Field
from sensitivity.cycles.loop import STAGES, WEIGHTS, Loop, divided, interpolate

# Radau's points. Unlike Gauss's method, theirs damps a mode that is too fast for its steps.
_DAMPING = (np.polynomial.Legendre([0, 0, 0, -1, 1]).roots().real + 1) / 2
_RADAU = tableau(_DAMPING)
# A step of the linearised equations spans this many of their fastest time constants, unless
# that takes more than so many further steps.
_STEP, _MOST_STEPS = 1.5, 1500
# What a mesh at the usual tolerance leaves in a logarithm, when nothing shows more.
_LEAST_ERROR = 1e-7


class FloquetMultipliers(NamedTuple):
    """The complex logarithms of the multipliers, largest modulus first, and their error.

    The multiplier 1 that every autonomous cycle has along itself is left out.
    """

    logs: NDArray[np.complex128]
    error: float

    @property
    def stable(self) -> bool | None:
        """Whether all lie inside the unit circle; None if the error leaves that open."""
        leading = self.logs[0].real
        return bool(leading < 0) if abs(leading) > self.error else None

    @property
    def critical(self) -> bool:
        """Whether one of them is on the unit circle, to within the error."""
        return not np.abs(self.logs.real).min() > self.error

    @property
    def values(self) -> NDArray[np.complex128]:
        turns = np.exp(1j * self.logs.imag)
        turns = np.where(np.abs(turns.imag) < 1e-12, turns.real, turns)
        return np.exp(np.minimum(self.logs.real, 709)) * turns


def multipliers(field: Field, loop: Loop, fineness: float = 1.0) -> FloquetMultipliers:
    """Return a loop's multipliers; `fineness` shortens the steps of the linearised equations."""
    count, _, n = loop.values.shape
    if loop.discrete:
        with np.errstate(all="ignore"):
            factors = field.at(loop.knots, NO_TIMES, loop.z, 1)[1]
        return FloquetMultipliers(product_logs(factors), field.multiplier_error)
    with np.errstate(all="ignore"):
        points = loop.values[:, 1:].reshape(-1, n)
        slopes = field.at(points, stage_times(field, loop), loop.z, 1)[1].reshape(count, -1, n, n)
        if n - field.autonomous == 1:
            return _by_divergence(loop, slopes)
        blocks, headings = _transitions(field, loop, slopes, fineness)
    factors = np.empty((len(blocks), n - field.autonomous, n - field.autonomous))
    trivial = _across_orbit(blocks, headings, loop.units(), factors)
    error = 3 * abs(trivial) + _LEAST_ERROR if field.autonomous else 10 * _LEAST_ERROR
    return FloquetMultipliers(product_logs(factors), error)


def _by_divergence(loop: Loop, slopes: FloatArray) -> FloquetMultipliers:
    """Return a lone multiplier by Liouville's formula, which holds however stiff the loop is."""
    rates = np.einsum("jaii->jai", slopes)
    total, size = (loop.spans @ (k.sum(axis=2) @ WEIGHTS) for k in (rates, np.abs(rates)))
    return FloquetMultipliers(np.array([complex(total)]), _LEAST_ERROR * (0.1 + 0.1 * float(size)))


def _transitions(
    field: Field, loop: Loop, slopes: FloatArray, fineness: float
) -> tuple[FloatArray, FloatArray]:
    """Return the `condense` of some short steps, and an autonomous loop's velocity at their starts.

    The mesh resolves the orbit but not the modes that decay fast towards it, so it is cut finer.
    """
    n, wanted = slopes.shape[-1], np.empty(len(slopes))
    fine, stages, method = loop, STAGES, GAUSS
    if fineness * _steps_wanted(slopes, loop.spans, wanted) > 1:
        thinning = max(wanted.sum() / _MOST_STEPS, 1.0)
        parts = np.maximum(np.ceil(fineness * wanted / thinning), 1).astype(np.int64)
        fine = divided(loop, parts).loop(loop)
        points = fine.values[:, 1:]
        if thinning > 1:
            stages, method = _DAMPING, _RADAU
            points = interpolate(loop.values, *divided(loop, parts, stages)[1:])
        slopes = field.at(points.reshape(-1, n), stage_times(field, fine, stages), loop.z, 1)[1]
    shape = (len(fine.spans), len(stages), n)
    blocks = np.empty((len(fine.spans), len(stages) + 1, n, n))
    condense(
        method, fine.spans, fine.values, slopes.reshape(*shape, n), np.empty((*shape, 0)), blocks
    )
    if not field.autonomous:
        return blocks, np.empty((0, n))
    # A fast mode magnifies a node's error in the rates, but not in the polynomial's derivative.
    headings = field.at(fine.nodes.copy(), NO_TIMES, loop.z, 0)[0]
    if fine is not loop:
        headings = np.where(np.repeat(wanted > 4, parts)[:, None], fine.velocities(), headings)
    return blocks, headings


@kernel
def _steps_wanted(slopes: FloatArray, spans: FloatArray, wanted: FloatArray) -> float:
    """Write into how many steps each interval should be cut, and return the largest number."""
    count, stages, n, _ = slopes.shape
    most = 0.0
    for j in range(count):
        fastest = 0.0
        for a in range(stages):
            # This measure of the eigenvalues does not depend on the states' units.
            total = 0.0
            for i in range(n):
                for k in range(n):
                    total += abs(slopes[j, a, i, k] * slopes[j, a, k, i])
            fastest = max(fastest, total)
        wanted[j] = math.sqrt(fastest) * spans[j] / _STEP if fastest < math.inf else 0.0
        most = max(most, wanted[j])
    return most


@kernel
def _across_orbit(
    blocks: FloatArray, headings: FloatArray, units: FloatArray, factors: FloatArray
) -> float:
    """Write the steps between frames whose first axis lies along the orbit, without that axis.

    Return the logarithm of the growth along the orbit, which should be 0. With no `headings`, the
    steps are only put in the loop's units.
    """
    count, n, along = len(blocks), len(units), 0.0
    step, first = np.empty((n, n)), n - factors.shape[1]
    # A reflection 1 − vvᵀ with |v|² = 2 takes the first axis to each heading; v replaces that.
    for j in range(len(headings)):
        length = 0.0
        for i in range(n):
            headings[j, i] /= min(units[i], 1.0)
            length = math.hypot(length, headings[j, i])
        headings[j, 0] += math.copysign(length, headings[j, 0])
        length = math.sqrt(length * abs(headings[j, 0]))
        for i in range(n):
            headings[j, i] /= length
    for j in range(count):
        for i in range(n):
            for k in range(n):
                step[i, k] = blocks[j, -1, i, k] * min(units[k], 1.0) / min(units[i], 1.0)
        if first:
            _reflect(step, headings[j])
            _reflect(step, headings[(j + 1) % count])
            along += math.log(abs(step[0, 0]))
        for i in range(first, n):
            for k in range(first, n):
                factors[j, i - first, k - first] = step[i, k]
    return along


@inner
def _reflect(matrix: FloatArray, mirror: FloatArray) -> None:
    """Reflect each row, and transpose; done twice, that reflects the rows and the columns."""
    for i in range(len(mirror)):
        overlap = 0.0
        for k in range(len(mirror)):
            overlap += matrix[i, k] * mirror[k]
        for k in range(len(mirror)):
            matrix[i, k] -= overlap * mirror[k]
    for i in range(len(mirror)):
        for k in range(i):
            matrix[i, k], matrix[k, i] = matrix[k, i], matrix[i, k]


def product_logs(factors: FloatArray) -> NDArray[np.complex128]:
    """Return the logarithms of the eigenvalues of a product, the largest first."""
    logs = np.empty(factors.shape[1], complex)
    eigenvalue_logs(np.ascontiguousarray(factors), logs)
    return logs[(-logs.real).argsort(kind="stable")]
