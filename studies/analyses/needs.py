"""What an analysis needs of a model, checked in one place before any work."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from function_spaces.support.errors import InputError, shorten
from sensitivity.model.jumps import first_jump
from sensitivity.model.model import Model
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


def of_quantities(quantities: Iterable[Any], model: Model) -> list[Need]:
    """Return what some quantities need."""
    needs: list[Need] = []
    for quantity in quantities:
        needs += (INITIAL, DURATION) * quantity.uses_orbit + (
            INITIAL,
            _UNDELAYED,
        ) * quantity.uses_cycle
        needs += settling(model) if quantity.uses_equilibrium or quantity.uses_cycle else ()
    return needs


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
