"""The Floquet multipliers of a closed loop, with their error."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from function_spaces.support.arrays import FloatArray
from sensitivity.cycles.collocation import GAUSS, stage_times, tableau
from sensitivity.cycles.elimination import carry_frame, condense, multiply
from sensitivity.cycles.field import Field
from sensitivity.cycles.loop import STAGES, WEIGHTS, Loop, divided, interpolate

# Radau's points. Unlike Gauss's method, theirs damps a mode that is too fast for its steps.
_DAMPING = (np.polynomial.Legendre([0, 0, 0, -1, 1]).roots().real + 1) / 2
_RADAU = tableau(_DAMPING)
# A step of the linearised equations spans this many of their fastest time constants, unless
# that takes more than so many further steps.
_STEP, _MOST_STEPS = 1.5, 1500
# What a mesh at the usual tolerance leaves in a logarithm, when nothing shows more.
_LEAST_ERROR = 1e-7
_SWEEPS = 3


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
    with np.errstate(all="ignore"):
        if loop.discrete:
            factors = field.slopes(loop.nodes, None, loop.z)[1]
            return FloquetMultipliers(product_logs(factors), field.multiplier_error)
        points = loop.values[:, 1:].reshape(-1, n)
        slopes = field.slopes(points, stage_times(field, loop), loop.z)[1].reshape(count, -1, n, n)
        if n - field.autonomous == 1:
            return _by_divergence(loop, slopes)
        factors, headings = _transitions(field, loop, slopes, fineness)
        units = np.minimum(loop.units(), 1.0)
        factors = factors * (units / units[:, None])
        if headings is None:
            return FloquetMultipliers(product_logs(factors), 10 * _LEAST_ERROR)
        factors = _along_and_across(factors, headings / units)
        trivial = np.log(np.abs(factors[:, 0, 0])).sum()
        logs = product_logs(factors[:, 1:, 1:].copy())
    return FloquetMultipliers(logs, 3 * abs(float(trivial)) + _LEAST_ERROR)


def _by_divergence(loop: Loop, slopes: FloatArray) -> FloquetMultipliers:
    """Return a lone multiplier by Liouville's formula, which holds however stiff the loop is."""
    rates = np.einsum("jaii->jai", slopes)
    total, size = (loop.spans @ (k.sum(axis=2) @ WEIGHTS) for k in (rates, np.abs(rates)))
    return FloquetMultipliers(np.array([complex(total)]), _LEAST_ERROR * (0.1 + 0.1 * float(size)))


def _transitions(
    field: Field, loop: Loop, slopes: FloatArray, fineness: float
) -> tuple[FloatArray, FloatArray | None]:
    """Return the linearised flow over each of some short steps, and the velocity at their starts.

    The mesh resolves the orbit but not the modes that decay fast towards it, so it is cut finer.
    """
    n = slopes.shape[-1]
    # This measure of the eigenvalues does not depend on the states' units.
    fastest = np.sqrt(np.abs(slopes * slopes.swapaxes(2, 3)).sum(axis=(2, 3)).max(axis=1))
    wanted = np.where(np.isfinite(fastest), fastest * loop.spans / _STEP, 0.0)
    thinning = max(wanted.sum() / _MOST_STEPS, 1.0)
    parts = np.maximum(np.ceil(fineness * wanted / thinning), 1).astype(np.int64)
    stages, method = (STAGES, GAUSS) if thinning == 1 else (_DAMPING, _RADAU)
    fine = loop
    if parts.max() > 1:
        fine = divided(loop, parts).loop(loop)
        points = fine.values[:, 1:]
        if method is _RADAU:
            points = interpolate(loop.values, *divided(loop, parts, stages)[1:])
        slopes = field.slopes(points.reshape(-1, n), stage_times(field, fine, stages), loop.z)[1]
    shape = (len(fine.spans), len(stages), n)
    blocks = np.empty((len(fine.spans), len(stages) + 1, n, n))
    condense(
        method, fine.spans, fine.values, slopes.reshape(*shape, n), np.empty((*shape, 0)), blocks
    )
    if not field.autonomous:
        return blocks[:, -1], None
    # A fast mode magnifies a node's error in the rates, but not in the polynomial's derivative.
    stiff = np.repeat(wanted > 4, parts)[:, None]
    return blocks[:, -1], np.where(stiff, fine.velocities(), field.rates(fine.nodes, loop.z))


def _along_and_across(factors: FloatArray, headings: FloatArray) -> FloatArray:
    """Return the steps between frames whose first axis lies along the orbit."""
    mirrors = headings / np.sqrt((headings**2).sum(axis=1))[:, None]
    mirrors[:, 0] += np.copysign(1.0, mirrors[:, 0])
    outer = mirrors[:, :, None] * (mirrors / np.abs(mirrors[:, :1]))[:, None]
    frames = np.eye(headings.shape[1]) - outer
    return frames[np.arange(1 - len(frames), 1)] @ factors @ frames


def product_logs(factors: FloatArray) -> NDArray[np.complex128]:
    """Return the logarithms of the eigenvalues of a product, whose first factor acts first.

    Forming the product would lose its small eigenvalues beside the large. A frame that is
    carried round a few times separates those of different sizes, which are then multiplied apart.
    """
    n = factors.shape[1]
    if not np.isfinite(factors).all():
        return np.full(n, complex(math.nan, math.nan))
    frame, uppers = np.eye(n), np.empty(factors.shape)
    for _ in range(_SWEEPS):
        before = frame.copy()
        carry_frame(factors, frame, uppers)
    turn = before.T @ frame
    cuts = [k for k in range(1, n) if np.abs(turn[k:, :k]).max() < 1e-11]
    logs = np.empty(n, complex)
    for first, last in zip([0, *cuts], [*cuts, n], strict=True):
        product = np.eye(last - first)
        size = multiply(uppers, first, product)
        block = turn[first:last, first:last] @ product
        values = np.linalg.eigvals(block) if len(block) > 1 else block[0]
        logs[first:last] = size + np.log(np.where(values == 0, 1e-300, values).astype(complex))
    return logs[np.argsort(-logs.real, kind="stable")]
