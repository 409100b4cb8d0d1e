"""Names for terms that a paper can print, made of the model's own names."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

from function_spaces.expressions.tree import Expression, symbol, write
from sensitivity.model.description import Description
from sensitivity.model.terms.rates import Rate
from sensitivity.model.terms.term import Term

#: What stands before the arguments in a label, and after those of a whole rate.
DEPENDENCE, TOGETHER = ", dependence on ", " together"
# A label holds no longer formulas than these, where it has the choice.
_LONGEST_RATE, _LONGEST_BRACKET = 40, 16
_MOST_LISTED = 3
# A file's name for a reaction may be a whole sentence; its id is then the better label.
_LONGEST_NAME = 60


def own_names(
    names: Collection[str], reactions: Collection[str], labels: Mapping[str, str]
) -> dict[str, Expression]:
    """Return the own name of each local parameter among `names`, unless that would be ambiguous.

    The parameter k of a reaction R is called R_k in a description, and has the label k.
    """
    local = {
        name: labels[name]
        for name in names
        if name in labels and any(name == f"{one}_{labels[name]}" for one in reactions)
    }
    shown = Counter(local.get(name, name) for name in names)
    return {name: symbol(own) for name, own in local.items() if shown[own] == 1}


class Labeller:
    """Gives the terms of one model their texts and labels."""

    def __init__(self, description: Description, taken: Collection[str]) -> None:
        self._description, self._taken = description, taken
        self._order = {
            name: k for k, name in enumerate([*description.rates, *description.definitions])
        }
        self._texts: dict[object, str] = {}
        # A file may give one name to several species, as it does in different compartments.
        counts = Counter(description.labels.values())
        self._names = {
            name: label
            for name, label in description.labels.items()
            if counts[label] == 1 and len(label) <= _LONGEST_NAME
        }

    def text(self, node: Expression, within: Collection[str]) -> str:
        """Return a formula with local parameters by their own names."""
        key = (node, tuple(within))
        if key not in self._texts:
            own = own_names(node.names, within, self._description.labels)
            shown = {symbol(name): one.name for name, one in own.items()}
            self._texts[key] = shown.get(node) or write(node, shown, self._taken)
        return self._texts[key]

    def label(self, term: Term, rates: Sequence[Rate], bracket: Expression | None = None) -> str:
        """Return what a term belongs to, and what it depends on.

        `bracket` is the one whose losses the term scales.
        """
        if term.function:
            return f"function {self._name(term.function)}"
        process = self._process(rates)
        if bracket is not None:
            text = self.text(bracket, term.within)
            part = f"{term.text} in {text}" if len(text) <= _LONGEST_BRACKET else "the reverse rate"
            return f"{process}, size of {part}"
        if term.kind == "scale":
            return f"{process}, size of the rate"
        return f"{process}{DEPENDENCE}{self.arguments(term.arguments, term.within)}"

    def arguments(self, arguments: Sequence[Expression], within: Collection[str]) -> str:
        """Return some arguments as a list in words."""
        return _joined(
            [self._name(a.name) if a.kind == "name" else self.text(a, within) for a in arguments]
        )

    def _name(self, name: str) -> str:
        return self._names.get(name, name)

    def _listed(self, names: Sequence[str]) -> str:
        shown = [self._name(name) for name in sorted(set(names), key=self._order.__getitem__)]
        if len(shown) > _MOST_LISTED:
            shown[_MOST_LISTED - 1 :] = [f"{len(shown) - _MOST_LISTED + 1} others"]
        return _joined(shown)

    def _process(self, rates: Sequence[Rate]) -> str:
        """Return the reactions' names, or else what the rates do to the states."""
        typed = [rate for rate in rates if rate.owner in self._description.rates]
        if not typed:
            return self._listed([rate.owner for rate in rates])
        lost = self._listed([rate.owner for rate in typed if rate.is_loss])
        gained = self._listed([rate.owner for rate in typed if not rate.is_loss])
        if lost and gained:
            return f"gain and loss of {lost}" if lost == gained else f"flow from {lost} to {gained}"
        return f"loss of {lost}" if lost else f"gain of {gained}"


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def made_unique(terms: Sequence[Term], rate_of: Callable[[int], str]) -> list[Term]:
    """Return terms whose labels differ. Equal ones get the text of their rate, or else a number."""
    counts = Counter(term.label for term in terms)
    labels = [
        f"{term.label} (in {rate})"
        if counts[term.label] > 1 and len(rate := rate_of(k)) <= _LONGEST_RATE
        else term.label
        for k, term in enumerate(terms)
    ]
    counts, seen = Counter(labels), Counter[str]()
    unique = []
    for term, label in zip(terms, labels, strict=True):
        seen[label] += 1
        unique.append(replace(term, label=label + f" ({seen[label]})" * (counts[label] > 1)))
    return unique
