"""The weighted sums of states that neither the equations nor the events change, found exactly."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from function_spaces.expressions.expansion import MINUS_UNIT, UNIT, Expansion, Terms, accumulate
from function_spaces.expressions.identity import PRIME
from function_spaces.expressions.tree import (
    MINUS_ONE,
    Expression,
    add,
    multiply,
    number,
    subtract,
    symbol,
)

Weights = Mapping[str, Expression]


@dataclass(frozen=True)
class Total:
    """A conserved total.

    Attributes
    ----------
    state
        The state that it serves to eliminate.
    weights
        The weight of each state in it: a number, or an expression in the parameters.
    value
        What it comes to, in the parameters; None if an initial value is lacking.
    """

    state: str
    weights: Weights
    value: Expression | None

    @property
    def expression(self) -> Expression:
        return weighted_sum(self.weights, {name: symbol(name) for name in self.weights})

    def __str__(self) -> str:
        return str(self.expression)


def weighted_sum(weights: Weights, values: Mapping[str, Expression]) -> Expression:
    """Return the sum of the states' values, each times its weight."""
    terms = []
    for name, weight in weights.items():
        factors = weight.arguments if weight.kind == "*" else (weight,)
        below = [factor for factor in factors if factor.arguments[1:] == (MINUS_ONE,)]
        above = [factor for factor in factors if factor not in below]
        terms.append(multiply(*above, values[name], *below))
    return add(*terms)


def solved(weights: Weights, state: str, initial: Mapping[str, Expression]) -> Expression:
    """Return the state whose weight is 1, from the others and the total's initial value."""
    others = {name: weight for name, weight in weights.items() if name != state}
    present = weighted_sum(others, {name: symbol(name) for name in others})
    return subtract(weighted_sum(weights, initial), present)


def find_totals(
    changes: Sequence[Mapping[str, Expression]], states: Sequence[str], variables: Collection[str]
) -> dict[str, dict[str, Expression]]:
    """Return a basis of the conserved totals, each under the state that it eliminates.

    That state has the weight 1 in its own total, and stands in no other.

    Parameters
    ----------
    changes
        For the equations and for each event, by how much the states change.
    states
        The states, with those that are better eliminated last.
    variables
        The names that are not constant.
    """
    expand = Expansion(variables)
    rows: dict[str | int, Terms] = {state: {} for state in states}
    for count, change in enumerate(changes):
        # The terms of one event have nothing to do with those of another.
        mark = pow(3, 2**64 * count, PRIME)
        expanded = expand(list(change.values()))
        for state, terms in zip(change, expanded, strict=True):
            accumulate(rows[state], terms, UNIT, mark)
        for identity in expand.identities({key: None for terms in expanded for key in terms}):
            accumulate(rows.setdefault(len(rows), {}), identity, UNIT, mark)
    _drop_independent(rows)
    order = sorted(rows, key=lambda name: isinstance(name, str))
    totals = {}
    for last, weights in _dependencies([rows[name] for name in order]).items():
        if isinstance(dependent := order[last], str):
            named = ((order[k - 1], weight) for k, weight in weights.items())
            totals[dependent] = {name: w.expression for name, w in named if isinstance(name, str)}
    return totals


def _drop_independent(rows: dict[str | int, Terms]) -> None:
    """Remove the rows that hold a term which no other could cancel. Most models end with none."""
    counts = Counter(key for terms in rows.values() for key in terms)
    while alone := [name for name, terms in rows.items() if any(counts[k] == 1 for k in terms)]:
        for name in alone:
            counts.subtract(rows.pop(name).keys())


def _dependencies(rows: Sequence[Terms]) -> dict[int, Terms]:
    """Return, for each row that earlier ones can cancel, the weights by row number from 1."""
    counts = Counter(key for terms in rows for key in terms)
    pivots: dict[int, tuple[int, Terms, Terms]] = {}
    found = {}
    for index, terms in enumerate(rows):
        row, weights = dict(terms), {index + 1: UNIT}
        while held := [(pivots[key][0], key) for key in row if key in pivots]:
            key = min(held)[1]
            _, other, other_weights = pivots[key]
            factor = row[key].times(other[key].raised(-1)).times(MINUS_UNIT)
            accumulate(row, other, factor)
            accumulate(weights, other_weights, factor)
        counts.subtract(terms.keys())
        if row:
            # The term that the fewest later rows hold fills them least.
            pivots[min(row, key=counts.__getitem__)] = index, row, weights
        else:
            found[index] = weights
    return found


def without_negatives(totals: Mapping[str, Weights]) -> dict[str, Weights]:
    """Return a basis that is easier to read: S + P − E and E + C make S + P + C."""
    shown = dict(totals)
    for state, weights in totals.items():
        for name in weights:
            weight = shown[state].get(name)
            if weight is None or weight.value >= 0:
                continue
            helpful = (
                other
                for other in shown.values()
                if name in other and all(one.value > 0 for one in other.values())
            )
            other = next(helpful, None)
            if other and all(one.kind == "number" for one in shown[state].values()):
                share = -weight.value / other[name].value
                values = {key: one.value for key, one in shown[state].items()}
                for key, one in other.items():
                    values[key] = values.get(key, 0.0) + share * one.value
                shown[state] = {key: number(v) for key, v in values.items() if abs(v) > 1e-13}
    return shown
