"""The outcomes that a study names: words, states, quantities, bifurcations and Python functions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from function_spaces.support.errors import InputError, shorten, suggest
from sensitivity.equilibria.local import has_start
from sensitivity.model.scenario import Scenario, read_scenarios
from studies.keys.schema import Interval, Name, Table, validate

if TYPE_CHECKING:
    from sensitivity.outcomes.outcome import Outcome
    from sensitivity.quantities.calibration import Calibration
    from sensitivity.quantities.quantity import Quantity
    from sensitivity.quantities.reading import Quantities
    from studies.problem.problem import Problem

MAX_QUANTITIES = 50
EQUILIBRIUM_OUTCOMES = ("stable", "exists", "leading_eigenvalue")
REGIME_OUTCOMES = ("regime", "persistence", "basin")
_WORDS = (*EQUILIBRIUM_OUTCOMES, *REGIME_OUTCOMES, "stable_states")
#: The words whose values are classes, or yes and no.
CLASSES = ("stable", "exists", "stable_states", "persistence", "regime")


class _Position(Table):
    bifurcation: str
    parameter: Name
    range: Interval


def scenarios_of(problem: Problem) -> dict[str, Scenario]:
    """Return the study's `[scenarios]`, read, and the experiments of any PEtab problem."""
    tables, model = problem.settings.scenarios.items(), problem.settings.model
    keys = {name: table.model_dump(exclude_none=True) for name, table in tables}
    given = dict(problem.petab.scenarios) if problem.petab else {}
    if model and model.duration is not None:
        given = {name: replace(one, duration=None) for name, one in given.items()}
    return read_scenarios(problem.description, keys, given)


def quantities_of(problem: Problem) -> Quantities:
    """Return the study's `[quantities]`, `[claims]` and `[scenarios]`, read."""
    from sensitivity.quantities.reading import Quantities

    settings = problem.settings
    variables = {
        name: keys.variables for name, keys in settings.functions.items() if keys.variables
    }
    texts = settings.quantities, settings.claims
    return Quantities(problem.model, *texts, scenarios_of(problem), variables)


def numbers_of(problem: Problem, asked: Sequence[str] | None, table: str) -> list[Quantity]:
    """Return the quantities that a table asks for, or else all that are no conditions."""
    known, place = quantities_of(problem), f"{table}.quantities"
    texts = asked or [name for name, one in known.named.items() if not one.is_condition]
    if not 0 < len(texts) <= MAX_QUANTITIES:
        remedy = f'Name 1 to {MAX_QUANTITIES} under [quantities], as in height = "peak(I)"'
        raise InputError(table, f"there are {len(texts)} quantities", remedy)
    found = [known.read(text, place) for text in dict.fromkeys(texts)]
    for one in (one for one in found if one.is_condition):
        remedy = "Ask for the range of the number in it, or give it to [degree] as outcome"
        raise InputError(place, f"'{one.name}' is a condition", remedy)
    return found


def held_quantities(problem: Problem) -> tuple[Quantity, ...]:
    """Return the quantities that the study's `[calibration]` holds."""
    if (keys := problem.settings.calibration) is None:
        return ()
    known = quantities_of(problem)
    return tuple(known.read(text, "calibration.hold") for text in dict.fromkeys(keys.hold))


def calibration_of(problem: Problem) -> Calibration | None:
    """Return the study's `[calibration]`, read, if it has one."""
    if (keys := problem.settings.calibration) is None:
        return None
    from sensitivity.quantities.calibration import Calibration

    adjust = tuple(dict.fromkeys(keys.adjust))
    return Calibration(held_quantities(problem), adjust, problem.system())


def _check_calibration(problem: Problem, adjust: list[str]) -> None:
    held = held_quantities(problem)
    for name in (one.name for one in held if one.is_condition):
        raise InputError("calibration.hold", f"'{name}' is a condition", "Hold the number in it")
    for name in adjust:
        problem.require_parameter(name, "calibration.adjust")
    if adjust and len(set(adjust)) != len(held):
        cause = f"it holds {len(held)} values and adjusts {len(set(adjust))} parameters"
        raise InputError("calibration", cause, "Adjust one parameter for each value, or none")


def check_claims(problem: Problem) -> None:
    """Raise an InputError for a claim, scenario or calibration that cannot be read."""
    if problem.settings.calibration is not None:
        _check_calibration(problem, problem.settings.calibration.adjust)
    if problem.settings.claims or problem.settings.scenarios:
        scenarios = quantities_of(problem).scenarios
        for name in problem.settings.scenarios:
            try:
                scenarios[name].applied(problem.model)
            except InputError as error:
                raise InputError(f"scenarios.{name}", error.cause, error.remedy) from None


def build_outcomes(problem: Problem, given: Any, place: str) -> list[Outcome]:
    """Return the outcomes of a list; a table of Python functions gives them their names."""
    outcomes: list[Outcome] = []
    for entry in given:
        named = isinstance(entry, Mapping) and entry and all(map(callable, entry.values()))
        for name, item in entry.items() if named else [(None, entry)]:
            outcomes.append(_outcome(problem, item, name, place))
    names = [outcome.name for outcome in outcomes]
    for name in {name for name in names if names.count(name) > 1}:
        remedy = 'List each once; name Python functions as in outcomes={"peak": function}'
        raise InputError(place, f"two outcomes are called '{name}'", remedy)
    return outcomes


def class_outcome(problem: Problem, text: str, place: str) -> Outcome:
    """Return an outcome on which two functions can agree or disagree."""
    outcome = _outcome(problem, text, None, place)
    quantity = getattr(outcome, "quantity", None)
    if not (quantity.is_condition if quantity else text in CLASSES):
        remedy = f'Write a condition such as "{shorten(text)} > 1", or one of {", ".join(CLASSES)}'
        raise InputError(place, f"'{shorten(text)}' is a number, and no condition or class", remedy)
    return outcome


def _outcome(problem: Problem, item: Any, name: str | None, place: str) -> Outcome:
    from sensitivity.outcomes.outcome import EquilibriumOutcome, PythonOutcome

    if callable(item):
        own = getattr(item, "__name__", "<lambda>").replace("<lambda>", "outcome")
        return PythonOutcome(str(name or own), item)
    if isinstance(item, Mapping):
        from sensitivity.outcomes.position import PositionOutcome

        position = validate(_Position, item, place)
        problem.require_parameter(position.parameter, place)
        return PositionOutcome(position.bifurcation, position.parameter, position.range)
    if not isinstance(item, str):
        raise InputError(
            place, f"{shorten(repr(item))} is no outcome", 'Write a name, as in "stable"'
        )
    model, named = problem.model, {*problem.settings.quantities, *problem.settings.claims}
    if item in model.all_states and item in _WORDS:
        raise InputError(place, f"'{item}' names both a state and an outcome", "Rename the state")
    is_reached = item in model.states and has_start(model)
    if item in named or is_reached or item not in (*_WORDS, *model.states):
        return _quantity(problem, item, place)
    if item in REGIME_OUTCOMES:
        from sensitivity.outcomes.regime import RegimeOutcome

        return RegimeOutcome(item)
    if item == "stable_states":
        from sensitivity.outcomes.stable_states import StableStates

        return StableStates()
    return EquilibriumOutcome(item)


def _quantity(problem: Problem, text: str, place: str) -> Outcome:
    from sensitivity.quantities.values import QuantityOutcome

    quantities = quantities_of(problem)
    try:
        return QuantityOutcome(quantities.read(text, place), text in quantities.claims)
    except InputError:
        if not text.isidentifier():
            raise
    remedy = suggest(
        text, (*_WORDS, *quantities.named, *quantities.claims, *problem.model.all_states)
    )
    remedy += " A bifurcation's position is written "
    remedy += '{ bifurcation = "hopf", parameter = "K", range = [0, 5] }'
    raise InputError(place, f"unknown outcome '{shorten(text)}'", remedy)
