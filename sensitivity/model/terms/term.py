"""What a term is."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Literal

from function_spaces.expressions.tree import ONE, Expression

TermKind = Literal["nonlinear", "multiplier", "linear", "scale"]


@dataclass(frozen=True)
class Term:
    """A part of a model that can be made an unspecified function.

    Attributes
    ----------
    term
        The factors, in the model's names. For a multiplier or a scale it is the whole rate.
    within
        The reactions, definitions and states' equations in which it stands.
    argument
        A state, a delayed state or a combination of states. A function that is called at several
        arguments has the first here. A scale has the number 1.
    variable, base
        The formula that gives the model back. It is 1 for a multiplier and for a scale, which
        stand beside their rate.
    kind
        "nonlinear" and "linear" are factors in one argument. A "multiplier" varies a rate that
        does not factor along one of its variables, and a "scale" multiplies a rate by a constant.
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
    argument: Expression
    variable: str
    base: Expression
    kind: TermKind = "nonlinear"
    rate: Expression = ONE
    label: str = ""
    text: str = ""
    function: str = ""
    sites: tuple[str, ...] = field(default=(), repr=False)
    scale_key: Hashable = field(default=None, repr=False)

    @property
    def nonlinear(self) -> bool:
        """Whether it is more than mass action or a rate constant."""
        return self.kind in ("nonlinear", "multiplier")


def variable_for(argument: Expression, taken: set[str]) -> str:
    """Return the name in which to write a function of this argument."""
    while argument.kind == "delay":
        argument = argument.arguments[0]
    if argument.kind == "name":
        return argument.name
    return next(name for k in range(len(taken) + 1) if (name := f"s{k or ''}") not in taken)
