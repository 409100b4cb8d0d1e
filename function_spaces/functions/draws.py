"""Pools of drawn functions: splines about one anchor, or rival formulas."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.functions.domain import Derivative
from function_spaces.functions.function import SPLINE_ORDER, Function, Spline
from function_spaces.functions.function import bspline_basis as bspline_basis
from function_spaces.support.arrays import FloatArray, IntArray

MAX_DRAWS = 1_000_000
#: The number of spline pieces of a smooth draw, and its limits.
DEFAULT_RESOLUTION = 80
RESOLUTIONS = (10, 640)


@dataclass(frozen=True, eq=False)
class Draws:
    """Random functions, in the order of their Markov chain; `draws[i]` is a `Function`.

    Draw i is `anchor` plus the spline with coefficients `offset + coordinates[i] @ basis`.

    Attributes
    ----------
    anchor
        The formula and the weight that all draws share; it has no spline.
    breaks
        The ends of the spline's pieces, or a tuple of them for each variable.
    offset, basis
        The coefficients of one `Spline`, and those of one for each coordinate.
    coordinates
        One row for each draw.
    effective_size
        The number of independent draws that would be as informative.
    notes
        What a reader of any result that rests on these draws should know.
    """

    anchor: Function
    breaks: Any = field(repr=False)
    offset: FloatArray = field(repr=False)
    basis: FloatArray = field(repr=False)
    coordinates: FloatArray = field(repr=False)
    effective_size: float
    notes: tuple[str, ...] = ()
    #: Model parameters learnt with the function: a value for each entry, and the estimate.
    parameters: Mapping[str, FloatArray] = field(default_factory=dict, repr=False)
    estimates: Mapping[str, float] = field(default_factory=dict, repr=False)

    @classmethod
    def from_bspline(
        cls,
        anchor: Function,
        knots: FloatArray,
        degree: int,
        coefficients: FloatArray,
        effective_size: float,
        notes: tuple[str, ...] = (),
    ) -> Draws:
        """Return the draws anchor + B(s) c, for each row c of `coefficients`."""
        basis = bspline_basis(knots, degree)
        offset = np.zeros(basis.shape[1:])
        return cls(anchor, np.unique(knots), offset, basis, coefficients, effective_size, notes)

    def __len__(self) -> int:
        return len(self.coordinates)

    def __getitem__(self, index: int) -> Function:
        coefficients = self.offset + np.tensordot(self.coordinates[index], self.basis, 1)
        return replace(self.anchor, spline=Spline(self.breaks, coefficients))

    def __iter__(self) -> Iterator[Function]:
        return (self[index] for index in range(len(self)))

    def __call__(
        self, s: ArrayLike, derivative: Derivative = 0, indices: IntArray | slice = slice(None)
    ) -> FloatArray:
        """Return the draws' values or derivatives, with shape (draws, len(s))."""
        s = np.array(s, dtype=float, ndmin=min(len(self.anchor.variables), 2))
        splines = Spline(self.breaks, self._terms.reshape(-1, *self.offset.shape))
        terms = self.anchor.leibniz(s, derivative)
        parts = np.sum([factor * splines(s, order) for factor, order in terms], axis=0)
        return self.anchor(s, derivative) + parts[0] + self.coordinates[indices] @ parts[1:]

    def write_coefficients(self, indices: IntArray, out: FloatArray) -> None:
        """Write the flattened spline coefficients of some draws into the rows of `out`."""
        weights = np.column_stack([np.ones(len(indices)), self.coordinates[indices]])
        np.matmul(weights, self._terms, out=out)

    @cached_property
    def _terms(self) -> FloatArray:
        return np.vstack([self.offset.ravel(), self.basis.reshape(-1, self.offset.size)])

    @cached_property
    def extremes(self) -> IntArray:
        """The draws that are highest or lowest, in value or in slope, at one of some 40 places."""
        found = []
        if isinstance(self.breaks, tuple):
            # The coefficients of B-splines stand for values, and their differences for slopes.
            axes, count = range(1, self.basis.ndim), 40 ** (1 / len(self.breaks))
            some = (
                slice(None),
                *(slice(None, None, math.ceil(len(s) / count)) for s in self.breaks),
            )
            parts = [self.basis, *(np.diff(self.basis, axis=axis) for axis in axes)]
            places = np.hstack(
                [part[some].reshape(len(part), math.prod(part[some].shape[1:])) for part in parts]
            ).T
        else:
            step = max(len(self.breaks) // 40, 1)
            places = np.vstack([self.basis[:, ::step, 0].T, self.basis[:, ::step, 1].T])
        for modes in places:
            values = self.coordinates @ modes
            found += [values.argmin(), values.argmax()]
        return np.unique(found)


@dataclass(frozen=True, eq=False)
class FormDraws:
    """Rival formulas, each entry with a weight; `draws[i]` is a `Function`.

    Attributes
    ----------
    forms
        The formulas by label.
    choices
        For each entry, the position of its formula in `forms`.
    weights
        For each entry, its probability.
    coefficients
        For each entry, the values of those parameters of the formulas that are uncertain.
        Without any, the entries are the whole distribution rather than a sample of it.
    """

    forms: Mapping[str, Function]
    choices: IntArray = field(repr=False)
    weights: FloatArray = field(repr=False)
    coefficients: Mapping[str, FloatArray] = field(default_factory=dict, repr=False)
    #: Model parameters learnt with the function: a value for each entry, and the estimate.
    parameters: Mapping[str, FloatArray] = field(default_factory=dict, repr=False)
    estimates: Mapping[str, float] = field(default_factory=dict, repr=False)

    @classmethod
    def listed(cls, forms: Mapping[str, Function], weights: ArrayLike | None = None) -> FormDraws:
        """Return one entry for each form, with equal weights unless they are given."""
        shares = np.ones(len(forms)) if weights is None else np.asarray(weights, dtype=float)
        return cls(forms, np.arange(len(forms)), shares / shares.sum())

    def __len__(self) -> int:
        return len(self.choices)

    def __getitem__(self, index: int) -> Function:
        form = list(self.forms.values())[self.choices[index]]
        return form.at({name: float(values[index]) for name, values in self.coefficients.items()})

    def label(self, index: int) -> str:
        """Return the name of an entry's formula."""
        return list(self.forms)[self.choices[index]]


def gathered(pools: Sequence[Draws], sources: IntArray, picks: IntArray) -> Draws:
    """Return one pool whose entry i is `pools[sources[i]][picks[i]]`; they share an anchor."""
    breaks = np.unique(np.concatenate([pool.breaks for pool in pools]))
    basis = np.array(
        [
            refined(Spline(pool.breaks, mode), breaks)
            for pool in pools
            for mode in (pool.offset, *pool.basis)
        ]
    )
    coordinates, column = np.zeros((len(picks), len(basis))), 0
    for source, pool in enumerate(pools):
        own, end = sources == source, column + 1 + len(pool.basis)
        coordinates[own, column], coordinates[own, column + 1 : end] = (
            1,
            pool.coordinates[picks[own]],
        )
        column = end
    notes = tuple(dict.fromkeys(note for pool in pools for note in pool.notes))
    worth = min(pool.effective_size for pool in pools)
    return Draws(pools[0].anchor, breaks, 0 * basis[0], basis, coordinates, worth, notes)


def refined(spline: Spline, breaks: FloatArray) -> FloatArray:
    """Return a spline's coefficients on breaks that include its own."""
    powers = range(SPLINE_ORDER)
    return np.column_stack([spline(breaks[:-1], k) / math.factorial(k) for k in powers])
