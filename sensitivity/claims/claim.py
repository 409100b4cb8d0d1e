"""What the search for a margin needs to know of a statement about a model."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from function_spaces.functions.function import Spline
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError

#: The multipliers of some terms, by the terms' names. The other terms are as written.
#: A constant multiplier may also stand under the name of a parameter.
Alteration = Mapping[str, Spline]
#: One alteration for each band, or None where there is no admissible one.
Direction = Callable[[float], Alteration | None]
#: The failures of one computation, which are counted while the others go on.
NUMERICAL = (SolveError, np.linalg.LinAlgError, ArithmeticError)


@dataclass(frozen=True, eq=False)
class Judgement:
    """What one altered model does to a claim.

    Attributes
    ----------
    change, state
        How the claim fails and which state shows it. Both are empty where it holds.
    decided
        False if the simulation could not tell. The claim is then not counted as failing.
    slack
        The signed distance from failure, if the claim has one; it is positive where it holds.
    cost
        The work that it took, as an estimate in seconds that is the same on every machine.
    evidence
        What the claim itself keeps of the simulation.
    """

    alteration: Alteration
    change: str = ""
    state: str = ""
    decided: bool = True
    slack: float = math.nan
    cost: float = 0.0
    evidence: Any = None


@dataclass(frozen=True, eq=False)
class Counterexample:
    """An admissible alteration under which a claim was seen to fail.

    `held` is the widest alteration in the same `direction` under which it was not. `error` is
    the gap down to the widest band at which the claim was seen to hold.
    """

    band: float
    error: float
    failed: Judgement
    held: Judgement
    direction: Direction


class Lead(NamedTuple):
    """A smooth number that falls on the way to failure, whose gradient says where to look.

    Attributes
    ----------
    at
        The alteration at which the gradient is wanted.
    values
        The number for each of some alterations.
    arguments
        The arguments of a term on which the number depends.
    cost
        That of one value.
    """

    at: Alteration
    values: Callable[[Sequence[Alteration]], FloatArray]
    arguments: Callable[[str], FloatArray]
    cost: float


class Refutable(Protocol):
    """A statement that holds for the model as it is written."""

    @property
    def written(self) -> Judgement:
        """The judgement of the model as it is written."""

    @property
    def precision(self) -> float:
        """To what share of itself a margin is worth finding."""

    def judge(self, alteration: Alteration) -> Judgement:
        """Simulate an altered model."""

    def steps(self, one: Judgement, other: Judgement) -> FloatArray:
        """Return how far apart two models' levels lie, in units of the least jump that counts.

        A claim that no jump can overturn returns an empty array.
        """

    def after_jump(self, before: Judgement, after: Judgement) -> Judgement:
        """Return the judgement of a model whose levels have jumped from those of a neighbour."""

    def leads(self, found: Counterexample | None, together: bool = False) -> list[Lead]:
        """Return leads to a narrower counterexample, or to a first one.

        `together` says that all the terms will vary at once.
        """
