"""A model as its author stated it: what the readers of equations and of files all produce."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from function_spaces.expressions.tree import Expression
from function_spaces.functions.function import Function

Kind = Literal["flow", "map", "delay"]


@dataclass(frozen=True)
class Event:
    """A jump of some states.

    It happens each time that `when` turns true; or else at the time `at` and then after each
    `every`, either of which may be absent. With `every` alone the first is at `every`.

    Attributes
    ----------
    assignments
        The new value of each state that jumps, all computed from the values before the jump.
    at, every
        Expressions in the parameters.
    at_start
        Whether a condition that already holds at time 0 sets it off.
    persistent
        Whether it still happens if another event at the same instant has made `when` false.
    values_from_trigger
        Whether its values are computed before all the events of that instant, rather than after
        those that are listed before it.
    """

    assignments: Mapping[str, Expression]
    when: Expression | None = None
    at: Expression | None = None
    every: Expression | None = None
    name: str = ""
    at_start: bool = False
    persistent: bool = True
    values_from_trigger: bool = False


@dataclass(frozen=True)
class Helper:
    """A function that the equations define; `body` names its arguments by `placeholder`."""

    arity: int
    body: Expression

    @staticmethod
    def placeholder(position: int) -> str:
        """Return the name of an argument, which no user's name can be."""
        return f"argument {position}"


@dataclass(frozen=True)
class KnownFunction:
    """A function that no analysis varies. With a `period` it repeats after that time."""

    function: Function
    period: float | None = None


@dataclass(frozen=True)
class Description:
    """Equations, and what goes with them. Expressions name the definitions that they use.

    Attributes
    ----------
    rates
        Each state's derivative, or in a map its next value. `delay(x, lag)` is any expression x
        at an earlier time, or in a map a whole number of generations earlier.
    definitions
        Named expressions, in any order.
    parameters
        Numbers, or expressions in other parameters. A state or a definition in such an
        expression stands for its value at time 0.
    initial
        States at time 0, as expressions in parameters, definitions and other initial states.
        With delays it is the history, and may hold time.
    duration, period
        How long to follow an orbit, and the period of the forcing; expressions in the parameters.
    functions
        The names of the unspecified functions.
    ranges
        The range of some states; an end may be infinite.
    labels
        The name to show for a state, parameter or definition, where it differs.
    shown
        Parameters that get a column beside the states and definitions, as constant species do.
    nonnegative
        States that cannot be negative by their meaning.
    notes
        What a summary should say about how the model was read.
    helpers
        The helper functions, for further text. The expressions here have them written out.
    known
        The known functions. Each is a helper too, and its calls are nodes of the kind KNOWN.
    places
        Where the equation of a state or definition stands, for messages.
    """

    rates: Mapping[str, Expression]
    kind: Kind = "flow"
    definitions: Mapping[str, Expression] = field(default_factory=dict)
    parameters: Mapping[str, float | Expression] = field(default_factory=dict)
    initial: Mapping[str, Expression] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    duration: Expression | None = None
    period: Expression | None = None
    functions: tuple[str, ...] = ()
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    title: str = ""
    shown: tuple[str, ...] = ()
    nonnegative: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    helpers: Mapping[str, Helper] = field(default_factory=dict)
    places: Mapping[str, str] = field(default_factory=dict)
    known: Mapping[str, KnownFunction] = field(default_factory=dict)
