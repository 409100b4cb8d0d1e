"""What can be seen to be wrong with a study before anything is computed."""

import math

from function_spaces.admissible.shape import is_like_base
from function_spaces.support.errors import InputError, warn
from studies.keys.functions import FunctionSettings
from studies.problem.families import Families
from studies.problem.function_data import FunctionData
from studies.problem.statement import Statement


def check_study(study: Statement, data: FunctionData, families: Families) -> None:
    """Raise an InputError for anything wrong that can be seen without computing."""
    functions = study.settings.functions
    variables = {variable for function in functions.values() for variable in function.names}
    for name in study.description.parameters:
        if name in study.description.rates or name in functions or name in variables:
            cause = f"'{name}' also names a state, a function or a function's variable"
            raise InputError(f"parameters.{name}", cause, "Rename one of them")
    study.equations.require_parameters(study.description.parameters)
    for name, value in study.values().items():
        written = study.settings.parameters.get(name, "nan()")
        if not math.isfinite(value) and written not in ("nan()", "inf()", "-inf()"):
            raise InputError(f"parameters.{name}", f"its value is {value}", "Correct it")
    if study.description.period is not None:
        from sensitivity.model.period import checked_period

        checked_period(study.equations)
    if study.description.known and study.description.duration is not None:
        study.duration(None, {}, "model")
    if study.settings.series is not None and study.petab:
        cause, remedy = "the PEtab problem has data of its own", "Add these to its measurements"
        raise InputError("series", cause, remedy)
    if study.settings.series is not None:
        if data.learnt is not None and functions[data.learnt].variables:
            cause = f"{data.learnt} has several variables, and a series teaches a function of one"
            remedy = (
                "Write its formula into the equations, and list its coefficients under estimate"
            )
            raise InputError("series", cause, remedy)
        _ = data.design
    for name, function in functions.items():
        study.equations.require_arity(name, len(function.names))
        _check_keys(function, data.has_data(name), f"functions.{name}")
        _check_family(study, families, name, data.has_data(name))


def _check_keys(function: FunctionSettings, has_data: bool, place: str) -> None:
    band = function.band
    if function.base is not None and function.data is not None:
        raise InputError(place, "it has both base and data", "Keep one of them")
    if not has_data and band and band.confidence is not None:
        raise InputError(f"{place}.band", "a confidence band needs data", "Add data = { … }")
    if not has_data and function.base is None and isinstance(function.forms, list):
        cause = "forms that are only named need a base or data to be fitted to"
        raise InputError(f"{place}.forms", cause, 'Write forms = { name = "formula", … }')
    if function.weights is not None and (
        set(function.weights) != set(function.forms or ()) or not sum(function.weights.values())
    ):
        raise InputError(
            f"{place}.weights",
            "they do not match the forms",
            "Give each form a weight, not all 0",
        )
    if function.bend is not None and function.shape and not any(map(is_like_base, function.shape)):
        cause = 'it bounds the curvature under "like base", which the shape lacks'
        raise InputError(f"{place}.bend", cause, 'Add "like base" to the shape, or remove bend')


def _check_family(study: Statement, families: Families, name: str, has_data: bool) -> None:
    function, place = study.settings.functions[name], f"functions.{name}"
    if study.settings.model and name not in study.equations.called:
        warn(f"{place}: the equations never call {name}, so it has no effect on them.")
    is_default = not function.shape and function.band is None
    is_alike = is_default or (len(function.shape) == 1 and is_like_base(function.shape[0]))
    has_formula = function.variables and function.base is not None
    for variable in families.source(name).lacking if has_formula and is_alike else ():
        warn(
            f'{place}: the base does not depend on {variable}, so under "like base" no member '
            f'does. To let them, add a condition such as "decreasing in {variable}" to the shape.'
        )
    if has_data or function.is_open:
        families.parameter_names(name)
    elif function.forms is None or function.base is not None:
        for violation in families.family(name).base_violations:
            warn(f"{place}: the base breaks {violation}, so it is not itself admissible.")
    if not has_data and function.forms is not None:
        families.forms(name)
