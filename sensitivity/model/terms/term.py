"""What a term is."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from function_spaces.expressions.tree import ONE, Expression

TermKind = Literal["nonlinear", "multiplier", "linear", "scale", "surface"]


@dataclass(frozen=True)
class Term:
    """A part of a model that can be made an unspecified function.

    Attributes
    ----------
    term
        The factors, in the model's names. For a multiplier or a scale it is the whole rate.
    within
        The reactions, definitions and states' equations in which it stands.
    arguments
        States, delayed states or combinations of states; only a surface has more than one. A
        function that is called in several places has those of the first. A scale has the number 1.
    variables, base
        The formula that gives the model back. It is 1 for a multiplier and for a scale, which
        stand beside their rate.
    kind
        "nonlinear" and "linear" are factors in one argument. A "multiplier" varies a rate that
        does not factor along one of its variables, and a "scale" multiplies a rate by a constant.
        A "surface" is one function of two or three arguments.
    rate
        The product that holds it, without constants.
    label
        A name for readers, which no other term of the model has.
    text
        The factors as the file spells them, with local parameters by their own names.
    function
        The declared function or helper that it is, if any.
    sites
        The names of the marks that stand for it in the marked equations.
    scale_key
        Equal for terms whose constant multiples are the same models, as x and y in k·x·y.
    """

    term: Expression
    within: tuple[str, ...]
    arguments: tuple[Expression, ...]
    variables: tuple[str, ...]
    base: Expression
    kind: TermKind = "nonlinear"
    rate: Expression = ONE
    label: str = ""
    text: str = ""
    function: str = ""
    sites: tuple[str, ...] = field(default=(), repr=False)
    scale_key: Hashable = field(default=None, repr=False)

    @property
    def argument(self) -> Expression:
        """The first argument."""
        return self.arguments[0]

    @property
    def variable(self) -> str:
        """The first variable."""
        return self.variables[0]

    def at(self, arguments: Sequence[Expression]) -> Expression:
        """Return the base at some arguments."""
        return self.base.substitute(dict(zip(self.variables, arguments, strict=True)))

    @property
    def nonlinear(self) -> bool:
        """Whether it is more than mass action or a rate constant."""
        return self.kind in ("nonlinear", "multiplier", "surface")


def variables_for(arguments: Sequence[Expression], taken: set[str]) -> tuple[str, ...]:
    """Return the names in which to write a function of these arguments."""
    names: list[str] = []
    for argument in arguments:
        while argument.kind == "delay":
            argument = argument.arguments[0]
        spare = (f"s{k or ''}" for k in itertools.count())
        unused = (name for name in spare if name not in taken and name not in names)
        is_own = argument.kind == "name" and argument.name not in names
        names.append(argument.name if is_own else next(unused))
    return tuple(names)
