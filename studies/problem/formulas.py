"""The formulas that a study asks to have fitted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from function_spaces.expressions.parser import normalise, parse
from function_spaces.expressions.tree import number
from function_spaces.fitting.formula import MAX_COEFFICIENTS, Formula
from function_spaces.functions.domain import Variable, names_of
from function_spaces.functions.forms import FORMS, named_form
from function_spaces.support.errors import InputError, shorten
from studies.keys.functions import labelled_forms
from studies.keys.schema import Name, Number, Table, as_list, validate
from studies.problem.sources import as_formula

#: The forms that are fitted if a study names none, by the number of variables.
_DEFAULT_FORMS = {
    1: ("holling2", "ivlev", "tanh"),
    2: ("beddington_deangelis", "crowley_martin", "arditi_akcakaya"),
}
MAX_FORMS = 50


class _WrittenForm(Table):
    formula: str
    start: dict[Name, Number] = Field(default_factory=dict)


def _listed(value: Any) -> Any:
    value = labelled_forms([value] if callable(value) else as_list(value))
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        return list(value)
    raise ValueError(
        f"{shorten(repr(value))} lists no forms"
        '|Write forms = ["holling2", "ivlev"] or forms = { mine = "a*x/(b + x)" }'
    )


Forms = Annotated[Any, BeforeValidator(_listed)]


def formulas(
    forms: Any, variable: Variable, parameters: Mapping[str, float], place: str
) -> dict[str, Formula]:
    """Return the formulas by label, from a list or a table of names and formulas."""
    forms = forms or _DEFAULT_FORMS.get(len(names_of(variable)))
    if not forms:
        cause = "no form is named, and there is no usual one of three variables"
        raise InputError(place, cause, 'Write forms = { mine = "a*x/(1 + b*y + c*z)" }')
    sources = forms if isinstance(forms, Mapping) else {text: text for text in forms}
    if len(sources) > MAX_FORMS:
        cause = f"there are {len(sources)} forms; the limit is {MAX_FORMS}"
        raise InputError(place, cause, "Fit fewer at once")
    return {
        str(label): _formula(source, variable, parameters, f"{place}.{shorten(str(label), 30)}")
        for label, source in sources.items()
    }


def _formula(
    source: Any, variable: Variable, parameters: Mapping[str, float], place: str
) -> Formula:
    source = as_formula(source, variable, parameters, place, fitted=True)
    written = validate(
        _WrittenForm, source if isinstance(source, Mapping) else {"formula": source}, place
    )
    text = normalise(written.formula)
    if text.isidentifier() and text not in names_of(variable):
        form = named_form(text.lower() if text.lower() in FORMS else text, place)
        formula = Formula.of(form, variable, place)
        if any(value <= 0 for value in written.start.values()):
            raise InputError(place, "a named form's coefficients are positive", "Correct start")
    else:
        formula = _own_formula(text, variable, parameters, place)
    for name in written.start.keys() - set(formula.coefficients):
        remedy = f"Use {', '.join(formula.coefficients)}"
        raise InputError(f"{place}.start", f"'{name}' is no coefficient of the formula", remedy)
    return replace(formula, start=written.start)


def _own_formula(
    text: str, variable: Variable, parameters: Mapping[str, float], place: str
) -> Formula:
    """Every name but the variables and the study's parameters is a coefficient."""
    expression, variables = parse(text, place), names_of(variable)
    if expression.names.isdisjoint(variables):
        cause = f"'{shorten(text)}' does not use the function's variable {' or '.join(variables)}"
        raise InputError(place, cause, f"Write it in terms of {' and '.join(variables)}")
    used = dict.fromkeys(node.name for node in expression.walk() if node.kind == "name")
    coefficients = tuple(name for name in used if name not in (*variables, *parameters))
    if not 1 <= len(coefficients) <= MAX_COEFFICIENTS:
        raise InputError(
            place,
            f"'{shorten(text)}' has {len(coefficients)} coefficients to fit",
            f"Give it from 1 to {MAX_COEFFICIENTS} names that are not under [parameters]",
        )
    fixed = {name: number(parameters[name]) for name in used if name in parameters}
    expression = replace(expression.substitute(fixed), text=str(expression))
    return Formula(expression, variable, coefficients, held=tuple(fixed))
