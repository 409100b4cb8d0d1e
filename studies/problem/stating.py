"""The model as a study states it: typed or in a file, amended, and with its terms freed."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from function_spaces.expressions.parser import normalise
from function_spaces.expressions.tree import TIME, symbol, unwrapped, walk, write
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError, shorten
from sensitivity.formats.petab.problem import FittingProblem
from sensitivity.formats.reading import SUFFIXES, ModelFile
from sensitivity.model.description import Description
from sensitivity.model.equations import amend, read_equations
from studies.keys.functions import FunctionSettings
from studies.keys.model import SOURCES, ModelSettings
from studies.keys.schema import validate
from studies.keys.study import StudySettings
from studies.problem.plain_keys import plain_keys
from studies.problem.sources import as_formula
from studies.problem.statement import Statement
from studies.reading.decoding import load_model_file

_USUAL_VARIABLES = ("s", "x")
_TOKEN = re.compile(r"[\d.]+(?:[eE][-+]?\d+)?|([^\W\d]\w*)(\s*\()?")
_WORDS = frozenset(
    {"increasing", "decreasing", "concave", "convex", "nonnegative", "like", "base", "on"}
    | {"and", "or", "not", "pi", "inf"}
)


def read_statement(keys: Mapping[str, Any], folder: Path) -> Statement:
    """Read the model, and settle what each function stands for."""
    settings = validate(StudySettings, plain_keys(keys), "")
    model = settings.model
    file = _model_file(model, folder) if model else None
    petab = file.fitting() if file else None
    description = _description(settings, file, petab)
    if model is not None and model.known:
        description, model = _with_known(description, model, settings, folder)
    functions, filled = {}, []
    for name, written in settings.functions.items():
        description, functions[name] = _settled(description, name, written, settings)
        filled += [
            ("functions", name, key)
            for key in ("variable", "variables", "base")
            if getattr(written, key) in ("", None)
            and getattr(functions[name], key) not in ("", None)
        ]
    title = settings.title or description.title
    settings = settings.model_copy(update={"model": model, "functions": functions, "title": title})
    return Statement(settings, folder, description, file, tuple(filled), petab=petab)


def _description(
    settings: StudySettings, file: ModelFile | None, petab: FittingProblem | None
) -> Description:
    model, parameters = settings.model, settings.parameters
    if model is None:
        return amend(Description({}), parameters)
    keys = model.model_dump(exclude_none=True, exclude={*SOURCES, "task", "nonnegative", "known"})
    functions: dict[str, Any] = {**(model.known or {}), **settings.functions}
    called = [name for name, function in functions.items() if function.replaces is None]
    if file is None:
        description = read_equations(model.equations or (), parameters, called, **keys)
    else:
        description = petab.description if petab else file.description()
        description = amend(replace(description, functions=tuple(called)), parameters, **keys)
    for name in sorted(set(model.nonnegative or ()) - description.rates.keys()):
        raise InputError("model.nonnegative", f"'{name}' is no state", "List only states")
    signed = description.nonnegative.union(model.nonnegative or ())
    return replace(description, nonnegative=signed)


def _model_file(model: ModelSettings, folder: Path) -> ModelFile | None:
    if model.file is not None:
        return load_model_file(
            folder / Path(model.file).expanduser(), "model.file", model.task or ""
        )
    for key, text in (("sbml", model.sbml), ("antimony", model.antimony)):
        if text is not None:
            if "\n" not in text and text.lower().endswith(SUFFIXES):
                cause = f"'{shorten(text)}' is the name of a file, and not its text"
                raise InputError(f"model.{key}", cause, "Give it as file")
            # The mark tells the reader that these bytes are UTF-8.
            return ModelFile(f"model.{key}", text.encode("utf-8-sig", errors="replace"))
    return None


def _with_known(
    description: Description, model: ModelSettings, study: StudySettings, folder: Path
) -> tuple[Description, ModelSettings]:
    """Return the model with its known functions in place, and its keys with theirs settled."""
    from studies.problem.known import with_forcing_period, with_known_function

    # A known function is never learnt from series.
    study = study.model_copy(update={"series": None})
    settled = {}
    for name, known in (model.known or {}).items():
        if name in study.functions:
            cause = "it is also among the model's known functions"
            raise InputError(f"functions.{name}", cause, "Give it in one place")
        keys = FunctionSettings(**{key: value for key, value in known if key != "period"})
        description, keys = _settled(description, name, keys, study)
        if keys.base is None:
            raise InputError(f"functions.{name}", "it has no base", "Give a formula or a table")
        if keys.variables:
            cause = f"{name} has {len(keys.variables)} arguments, and a known function takes one"
            remedy = f"Write it among the equations, as in {name}({', '.join(keys.variables)}) = …"
            raise InputError(f"functions.{name}", cause, remedy)
        description = with_known_function(description, name, keys, known.period, folder)
        settled[name] = known.model_copy(update={"variable": keys.variable, "base": keys.base})
    return with_forcing_period(description), model.model_copy(update={"known": settled})


def _settled(
    description: Description, name: str, function: FunctionSettings, study: StudySettings
) -> tuple[Description, FunctionSettings]:
    """Return the model with a function's term freed, and its keys with a variable and formulas."""
    function = _with_variables(description, name, function).settled(f"functions.{name}")
    if function.replaces is not None:
        description, function = _freed(description, name, function, study)
    elif function.within is not None:
        cause, remedy = "there is no term to look for", 'Add replaces = "…", or remove within'
        raise InputError(f"functions.{name}.within", cause, remedy)
    is_fitted = function.data is not None or (study.series is not None and function.base is None)
    variable = function.signature[0] or _variable(name, function, description, fitted=is_fitted)
    place, parameters = f"functions.{name}", description.parameters
    changes = {
        "variable": "" if function.variables else variable,
        "base": as_formula(function.base, variable, parameters, f"{place}.base"),
    }
    if isinstance(function.forms, Mapping):
        changes["forms"] = {
            label: as_formula(form, variable, parameters, f"{place}.forms.{label}", is_fitted)
            for label, form in function.forms.items()
        }
    return description, function.model_copy(update=changes)


def _with_variables(
    description: Description, name: str, function: FunctionSettings
) -> FunctionSettings:
    """Name several variables that are left out as a call such as f(x, y) does."""
    if function.variable or function.variables is not None:
        return function
    if isinstance(function.base, Function) and len(function.base.variables) > 1:
        return function.model_copy(update={"variables": [*function.base.variables]})
    roots = unwrapped([*description.rates.values(), *description.definitions.values()], "delay")
    for node in (node for node in walk(roots) if node.kind == "call" and node.name == name):
        names = [one.name for one in node.arguments if one.kind == "name" and one is not TIME]
        if len({*names} - {*description.parameters}) == len(node.arguments) > 1:
            return function.model_copy(update={"variables": names})
    return function


def _freed(
    description: Description, name: str, function: FunctionSettings, study: StudySettings
) -> tuple[Description, FunctionSettings]:
    """Put a call in the place of a term, which becomes the base unless data are to give one."""
    from sensitivity.model.terms.replacing import replace_term

    assert function.replaces is not None
    place = f"functions.{name}.replaces"
    stated = function.variables or [function.variable] * bool(function.variable)
    description, term = replace_term(
        description, name, function.replaces, function.within, place, stated
    )
    if term.kind == "surface":
        function = function.model_copy(update={"variables": [*term.variables]})
    series = study.series
    learnt = series is not None and (series.function == name or len(study.functions) == 1)
    if function.base is not None or function.data is not None or learnt:
        return description, function
    if not (stated or function.variables):
        variable = _variable(name, function, description, term.variable)
        function = function.model_copy(update={"variable": variable})
    base = write(term.at([*map(symbol, function.names)]), taken=description.parameters)
    return description, function.model_copy(update={"base": base})


def _variable(
    name: str,
    function: FunctionSettings,
    description: Description,
    argument: str = "",
    fitted: bool = False,
) -> str:
    """Return the name that a function's formulas use beside the parameters."""
    if isinstance(function.base, Function):
        return function.base.variable
    taken = {name, *description.parameters}
    roots = [*description.rates.values(), *description.definitions.values()]
    calls = (node for node in walk(roots) if node.kind == "call" and node.name == name)
    given = (node.arguments[0] for node in calls)
    present = (node.arguments[0] if node.kind == "delay" else node for node in given)
    arguments = [node.name for node in present if node.kind == "name"]
    names = ["t" if one == TIME.name else one for one in (argument, *arguments, *_USUAL_VARIABLES)]
    likely = [one for one in names if one and one not in taken]
    forms = function.forms.values() if isinstance(function.forms, Mapping) else ()
    band = function.band.model_dump().values() if function.band else ()
    used = list(_free_names([function.base, *band, *function.shape, *forms], taken))
    # The other names of a formula that is to be fitted are its coefficients.
    certain = list(_free_names([*band, *function.shape], taken)) if fitted else used
    for variable in (*(one for one in likely if one in used), *certain, *likely):
        return variable
    cause = "the name of its argument cannot be told"
    raise InputError(f"functions.{name}", cause, 'Add one, as in variable = "u"')


def _free_names(texts: Collection[Any], taken: Collection[str]) -> Iterator[str]:
    """Yield the names that are neither parameters nor followed by a bracket."""
    tokens = [
        token
        for text in texts
        if isinstance(text, str)
        for token in _TOKEN.findall(normalise(text))
    ]
    return (
        name for name, bracket in tokens if name and not bracket and name not in {*taken, *_WORDS}
    )
