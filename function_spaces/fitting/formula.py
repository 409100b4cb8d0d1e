"""A formula whose coefficients are to be fitted, and starting values for them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from function_spaces.expressions.tree import Expression
from function_spaces.fitting.least_squares import by_differences, descend
from function_spaces.fitting.likelihood import Likelihood
from function_spaces.functions.domain import Variable, one_or_all
from function_spaces.functions.forms import Form
from function_spaces.support.arrays import FloatArray

MAX_COEFFICIENTS = 8
_GUESSES = 4000
_STARTS = 48
_FAR = 1e4
# The powers of the first argument in a coefficient's unit, and of each further one.
_POWERS, _FURTHER_POWERS = (-2, -1, -1, -0.5, 0, 0, 0, 1, 1, 2), (-1.0, 0, 0, 0, 1)
# Misfits that differ by less than this share are equally good.
_TIE = 1e-3


@dataclass(frozen=True)
class Formula:
    """An expression in `variable`, which is a name or a tuple of them, and `coefficients`.

    The coefficients of a named form are `positive`; `start` holds the user's guesses, if any,
    and `held` the parameters whose values were written into the expression.
    """

    expression: Expression
    variable: Variable
    coefficients: tuple[str, ...]
    positive: bool = False
    start: Mapping[str, float] = field(default_factory=dict)
    held: tuple[str, ...] = ()

    @classmethod
    def of(cls, form: Form, variable: Variable = "s", place: str = "form") -> Formula:
        """Return a named form; it keeps its own variables if a coefficient has a given name."""
        names = form.renaming(variable, place)
        if not set(names.values()).isdisjoint(form.coefficients):
            names = form.renaming(form.variables)
        variable = one_or_all([*names.values()])
        return cls(form.written_in(names), variable, form.coefficients, positive=True)

    def __call__(self, coefficients: FloatArray, s: FloatArray) -> FloatArray:
        """Return values with shape (…, len(s)) for coefficients with shape (…, count).

        With several variables, `s` has a column for each.
        """
        named = {name: coefficients[..., k, None] for k, name in enumerate(self.coefficients)}
        if s.ndim == 1:
            values = self.expression.evaluate({**named, self.variable: s})
        else:
            values = self.expression.evaluate(named | dict(zip(self.variable, s.T, strict=True)))
            # A law such as s·u/(s + u) is 0/0 in a blank, where it tends to 0.
            values = np.where(np.isnan(values) & ~s.any(axis=1), 0.0, values)
        return np.broadcast_to(values, (*coefficients.shape[:-1], len(s)))

    def resolution(self, coefficients: FloatArray, s: FloatArray) -> FloatArray:
        """Return the change in each coefficient that moves the curve by about a hundredth."""
        s = s[:: 1 + len(s) // 50]
        changes = np.geomspace(1e-130, 1e130, 261)
        values = self(coefficients, s)
        moved = self(coefficients + changes[:, None, None] * np.eye(len(coefficients)), s)
        with np.errstate(invalid="ignore"):
            felt = np.abs(moved - values).max(axis=-1) > 0.01 * np.abs(values).max()
        return np.where(felt.any(axis=0), changes[felt.argmax(axis=0)], np.abs(coefficients))


def binned(likelihood: Likelihood, bins: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return a rough sketch of the data: arguments, rates and weights in so many bins."""
    data = likelihood.data
    group = likelihood.group * min(bins, len(likelihood.means)) // len(likelihood.means)
    if data.others is not None:
        # Each variable is cut alike, and each cell that holds data is a bin.
        each = round((4 * bins) ** (1 / len(data.columns)))
        ranks = [np.unique(column, return_inverse=True)[1] for column in data.columns]
        cells = np.column_stack([rank * each // (rank.max() + 1) for rank in ranks])
        group = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    weights = data.replicates if data.depleted else likelihood.row_weights
    total = np.bincount(group, weights)

    def means(column: FloatArray) -> FloatArray:
        return np.bincount(group, weights * column) / total

    s, rates = np.apply_along_axis(means, 0, data.mean_densities), means(data.rates)
    if data.depleted:
        total = total / (rates + 0.05 * rates.max() + 1e-300)
    return s, rates, total / total.max()


def starting_values(formula: Formula, likelihood: Likelihood) -> tuple[FloatArray, FloatArray]:
    """Return local fits to a sketch of the data, the best first, and three moderate guesses.

    The user's `start` adds a search about those values, which wins unless the other fits better.
    """
    searches = [_search(formula, likelihood)]
    if formula.start:
        unaided = _search(replace(formula, start={}), likelihood)
        is_better = unaided.misfit < (1 - _TIE) * searches[0].misfit
        searches.insert(0 if is_better else 1, unaided)
    # The searches' fits alternate, so that the best of each is polished on all the data.
    fits = [fit for rank in zip(*(one.fits for one in searches), strict=False) for fit in rank]
    return np.array(fits), searches[0].moderate


class _StartSearch(NamedTuple):
    fits: FloatArray
    moderate: FloatArray
    misfit: float


def _search(formula: Formula, likelihood: Likelihood) -> _StartSearch:
    """Try many guesses, and refine the best.

    Whatever the units, a coefficient is near some product of powers of a typical argument and a
    typical rate.
    """
    s, rates, weights = binned(likelihood, 24)
    generator = np.random.default_rng(0)

    def misfit(coefficients: FloatArray) -> FloatArray:
        return np.sqrt(weights) * (formula(coefficients, s) - rates)

    def costs(coefficients: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            return np.nan_to_num((misfit(coefficients) ** 2).sum(axis=-1), nan=np.inf)

    pool = _guesses(formula, s, rates, generator)
    ranked = pool[np.argsort(costs(pool))]
    moderate = _moderate(formula, ranked[: _GUESSES // 10], s)
    guesses = np.vstack([ranked[:_STARTS], moderate])
    # Half of them are bettered one coefficient at a time; the rest keep their variety.
    for position in list(range(len(formula.coefficients))) * 2:
        trials = np.repeat(guesses[::2, None], 100, axis=1)
        trials[:, 1:, position] = generator.choice(pool[:, position], (len(trials), 99))
        guesses[::2] = trials[np.arange(len(trials)), costs(trials).argmin(axis=1)]
    objective = by_differences(lambda logs, rows: misfit(guesses[rows, None] * np.exp(logs)))
    logs, reached, _ = descend(objective, np.zeros_like(guesses), steps=40, relative=1e-6)
    # Among equally good fits, such as k and −k in k², the one with positive signs comes first.
    order = np.argsort(reached * (1 + _TIE * (guesses < 0).sum(axis=1)))
    fits = (guesses * np.exp(logs))[order]
    if np.abs(np.log(np.abs(fits[0] / moderate[0]))).max() > np.log(_FAR):
        # One of the two has run off. A fit is sought only within reach of the first moderate guess.
        moderate = _moderate(formula, np.vstack([moderate, fits[0]]), s)
    return _StartSearch(fits, moderate[:3], float(reached.min()))


def _moderate(formula: Formula, ranked: FloatArray, s: FloatArray) -> FloatArray:
    """Return the first guesses at which every coefficient has an effect of its own."""
    values = formula(ranked, s)
    with np.errstate(all="ignore"):
        moved = formula(ranked[:, None] * (1 + 0.01 * np.eye(ranked.shape[1])), s)
        effects = (moved - values[:, None]) / np.linalg.norm(values, axis=1)[:, None, None]
    least = np.linalg.svd(np.nan_to_num(effects, posinf=0, neginf=0), compute_uv=False)[:, -1]
    return ranked[least >= 0.2 * np.quantile(least, 0.95)][: _STARTS // 4]


def _guesses(
    formula: Formula, s: FloatArray, rates: FloatArray, generator: np.random.Generator
) -> FloatArray:
    shape = (_GUESSES, len(formula.coefficients))
    guesses, rate = np.ones(shape), np.abs(rates).max() or 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        for k, column in enumerate(s.reshape(len(s), -1).T):
            sizes = np.abs(column[column != 0]) if column.any() else np.ones(1)
            powers = _FURTHER_POWERS if k else _POWERS
            guesses *= generator.choice(sizes, (_GUESSES, 1)) ** generator.choice(powers, shape)
        guesses *= rate ** generator.choice([-1.0, 0, 0, 1, 1], shape)
    guesses *= np.exp(generator.normal(0, 0.7, shape))
    if not formula.positive:
        guesses *= generator.choice([1, 1, 1, -1], shape)
    for position, name in enumerate(formula.coefficients):
        if formula.start.get(name):
            guesses[:, position] = formula.start[name]
    return guesses
