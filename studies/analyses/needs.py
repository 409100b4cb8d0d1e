"""What an analysis needs of a model, checked in one place before any work."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from function_spaces.expressions.calculus import lowered
from function_spaces.expressions.operations import COMPARISONS
from function_spaces.expressions.tree import ONE, TIME, names_in, replace_nodes, walk
from function_spaces.support.errors import InputError, shorten
from sensitivity.model.jumps import first_jump
from sensitivity.model.model import Model
from sensitivity.quantities.quantity import InvasionRate, OfCycle, OfOrbit, Quantity, StableCount
from studies.problem.problem import Problem


class Need(NamedTuple):
    """A requirement on a model, and what to tell the user whose model lacks it.

    `lack` says what is wrong with a model, or returns "". `key` is the key of the analysis that
    brings the need, if it is not the whole table's.
    """

    what: str
    lack: Callable[[Model], str]
    remedy: str
    key: str = ""

    def instead(self, remedy: str, key: str = "") -> "Need":
        """Return the need with an analysis's own remedy."""
        return self._replace(remedy=remedy, key=key)


def _driven(model: Model) -> str:
    if model.events:
        return "it has events"
    return "" if model.autonomous else "time appears in its equations"


def _jumping(model: Model) -> str:
    condition = first_jump(model)
    return "" if condition is None else f"its rates jump at {shorten(str(condition))}"


def _unknown_totals(model: Model) -> str:
    unknown = [str(total) for total in model.totals if total.value is None]
    return f"it conserves {shorten(', '.join(unknown))}, whose value is unknown" if unknown else ""


def _unstarted(model: Model) -> str:
    missing = [name for name in model.all_states if name not in model.description.initial]
    return f"there is none for {shorten(', '.join(missing))}" if missing else ""


_ALONG_ORBITS = (
    "[orbits], [audit], or [range], [envelope] and [sobol] of [quantities], which follow orbits"
)
_ADD_INITIAL = "Add initial = { … } to [model], with a value for each state"

AUTONOMOUS = Need(
    "an autonomous model",
    _driven,
    f"Use {_ALONG_ORBITS}. If the forcing is periodic, give [model] its period, and use [cycles], "
    "[bifurcations] or [regimes]",
)
SMOOTH = Need("a smooth model", _jumping, f"Smooth the step, as with tanh, or use {_ALONG_ORBITS}")
TOTALS = Need("an initial state", _unknown_totals, _ADD_INITIAL)
INITIAL = Need("an initial state", _unstarted, _ADD_INITIAL)
#: What every analysis of equilibria needs.
STEADY = (AUTONOMOUS, SMOOTH, TOTALS)


def _untimed(model: Model) -> str:
    return "it has none" if model.duration is None else ""


_UNDELAYED = Need(
    "a model without delays",
    lambda model: "it has some" if model.delayed else "",
    "Use summaries of the orbit, such as peak(x) - trough(x)",
)
DURATION = Need("the length of an orbit", _untimed, "Add duration = … to [model]")


def _lasting_drive(model: Model) -> str:
    """Steps in time and single events end, so that an orbit can come to rest after them."""
    if any(event.every for event in model.events):
        return "it has events that recur"
    steps = {
        node: ONE
        for node in walk(lowered(model.dynamics))
        if node.kind in COMPARISONS and all(part.kind not in _PERIODIC for part in node.walk())
    }
    is_timed = TIME.name in names_in(replace_nodes(lowered(model.dynamics), steps))
    return "time appears in its equations" if is_timed else ""


_PERIODIC = ("floor", "sin", "cos", "tan")
_CAN_REST = AUTONOMOUS._replace(lack=_lasting_drive)


def of_quantities(quantities: Iterable[Quantity], model: Model) -> list[Need]:
    """Return what some quantities need, each part of them in its own scenarios."""
    needs: list[Need] = []
    for quantity, scenarios in (part for one in quantities for part in one.parts()):
        own = model
        for scenario in scenarios:
            for earlier in list(scenario.lineage())[1:]:
                before = earlier.applied(own)
                needs += _in(earlier.name, before, (INITIAL, *_of_equilibrium(before)))
            own = scenario.applied(own)
        needs += _in(scenarios[-1].name if scenarios else "", own, _of_part(quantity, own))
    return needs


def _of_part(quantity: Quantity, model: Model) -> Iterator[Need]:
    yield from _of_equilibrium(model) if quantity.steady else ()
    for leaf in quantity.leaves.values():
        match leaf:
            case OfOrbit(times=times):
                yield from (INITIAL,) if times else (INITIAL, DURATION)
            case OfCycle(kind="multiplier"):
                yield from (INITIAL, _UNDELAYED, *settling(model))
            case OfCycle():
                yield INITIAL
            case InvasionRate():
                yield from (INITIAL, AUTONOMOUS, _UNDELAYED)
            case StableCount():
                yield from STEADY


def _of_equilibrium(model: Model) -> tuple[Need, ...]:
    return (_CAN_REST,) if model.period is None and not _unstarted(model) else settling(model)


def _in(scenario: str, model: Model, needs: Iterable[Need]) -> list[Need]:
    """Return needs that a scenario's model must meet, whichever model they are asked of."""

    def lack(need: Need, _: Model) -> str:
        found = need.lack(model)
        return f"in the scenario '{scenario}' {found}" if found and scenario else found

    return [need._replace(lack=partial(lack, need)) for need in needs]


def of_outcomes(outcomes: Iterable[Any], model: Model) -> list[Need]:
    """Return what some outcomes need; a Python function asks for what it uses when it runs."""
    needs: list[Need] = []
    for outcome in outcomes:
        if hasattr(outcome, "quantity"):
            needs += of_quantities([outcome.quantity], model)
        elif not hasattr(outcome, "function"):
            needs += settling(model)
    return needs


def settling(model: Model) -> tuple[Need, ...]:
    """Return what it takes to have an equilibrium, or a forced orbit in its place."""
    return STEADY if model.period is None else (INITIAL, _UNDELAYED)


def require(needs: Iterable[Need], problem: Problem, table: str) -> None:
    """Raise an InputError for the first need that the problem's model does not meet."""
    for need in needs if problem.settings.model else ():
        if lack := need.lack(problem.model):
            place = f"{table}.{need.key}" if need.key else table
            raise InputError(place, f"this needs {need.what}, and {lack}", need.remedy)
