"""What a study says about its model and functions, as objects to compute with."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from function_spaces.admissible.band import Band
from function_spaces.admissible.shape import parse_shape
from function_spaces.expressions.parser import check_name, parse
from function_spaces.family import Family
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError, suggest, warn
from sensitivity.model.model import Model
from sensitivity.model.system import System
from studies.keys.functions import FunctionSettings
from studies.keys.schema import as_list
from studies.keys.study import StudySettings
from studies.problem.sources import build_function

if TYPE_CHECKING:
    from studies.problem.fits import FittedFunction

_KEPT_FAMILIES = 256
_reading = threading.RLock()


class Problem:
    """The model, parameters and functions of a study; `folder` is where its paths start."""

    def __init__(self, settings: StudySettings, folder: Path) -> None:
        self.settings = settings
        self.folder = folder
        self.parameters = dict(settings.parameters)
        #: The study's analysis tables as written, for a figure that draws on another table.
        self.requests: Mapping[str, Any] = {}
        self._families: OrderedDict[object, Family] = OrderedDict()
        self._systems: dict[object, System] = {}
        self._sources: dict[tuple[str, str | None], Function] = {}
        self._fitted: dict[str, FittedFunction] = {}
        self._family_names: dict[str, tuple[str, ...]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # The fit's forms serve the forms measure, in workers too.
        kept = {key: table for key, table in self.requests.items() if key == "fit"}
        return Problem, (self.settings, self.folder), {"requests": kept}

    def check(self) -> None:
        """Raise an InputError for anything wrong that can be seen without computing."""
        functions = self.settings.functions
        states = self.settings.model.states if self.settings.model else {}
        for name in self.parameters:
            check_name(name, "parameters")
            variables = {function.variable for function in functions.values()}
            if name in states or name in functions or name in variables:
                cause = f"'{name}' also names a state, a function or a function's variable"
                raise InputError(f"parameters.{name}", cause, "Rename one of them")
        if self.settings.model:
            self.model.require_parameters(self.parameters)
        for name, function in functions.items():
            self._check_function(name, function)

    def _check_function(self, name: str, function: FunctionSettings) -> None:
        place = f"functions.{name}"
        band = function.band
        if function.base is not None and function.data is not None:
            raise InputError(place, "it has both base and data", "Keep one of them")
        if function.data is None and band and band.confidence is not None:
            raise InputError(f"{place}.band", "a confidence band needs data", "Add data = { … }")
        if function.data is None and isinstance(function.forms, list):
            cause = "forms that are only named need data to be fitted to"
            raise InputError(f"{place}.forms", cause, 'Write forms = { name = "formula", … }')
        if function.weights is not None and (
            set(function.weights) != set(function.forms or ()) or not sum(function.weights.values())
        ):
            raise InputError(
                f"{place}.weights",
                "they do not match the forms",
                "Give each form a weight, not all 0",
            )
        if self.settings.model and name not in self.called:
            warn(f"{place}: the equations never call {name}, so it has no effect on them.")
        if function.data is not None:
            for text in function.shape:
                parse_shape(text, name, function.variable, f"{place}.shape")
        elif function.forms is None or function.base is not None:
            for violation in self.family(name).base_violations:
                warn(f"{place}: the base breaks {violation}, so it is not itself admissible.")
        if function.data is None and function.forms is not None:
            self.forms(name)

    @cached_property
    def model(self) -> Model:
        if self.settings.model is None:
            raise InputError("model", "this analysis needs equations", "Add a [model] table")
        model = self.settings.model
        return Model(model.equations, model.states, list(self.settings.functions))

    @property
    def called(self) -> tuple[str, ...]:
        """The unspecified functions that the equations call, in the study's order."""
        used = {call.function for call in self.model.calls}
        return tuple(name for name in self.settings.functions if name in used)

    def require_parameter(self, name: str, place: str) -> None:
        """Raise an InputError unless the study has this parameter."""
        if name not in self.parameters:
            raise InputError(
                place, f"'{name}' is not under [parameters]", suggest(name, self.parameters)
            )

    def _source(self, name: str, label: str | None = None) -> Function:
        if (name, label) not in self._sources:
            settings = self.settings.functions[name]
            source = settings.base if label is None else settings.forms[label]
            place = f"functions.{name}." + ("base" if label is None else f"forms.{label}")
            function = build_function(source, name, settings, self.folder, place)
            if function.formula is not None:
                known = {function.variable, *function.parameters, *self.parameters}
                function.formula.require_names(known, place)
            self._sources[name, label] = function.at(self.parameters)
        return self._sources[name, label]

    def fitted(self, name: str) -> FittedFunction:
        """Return the data of a function, read when first asked for."""
        from studies.problem.fits import FittedFunction

        with _reading:
            if name not in self._fitted:
                settings, forms = self.settings.functions[name], self.rival_forms(name)
                self._fitted[name] = FittedFunction(
                    name, settings, self.parameters, forms, self.folder
                )
            return self._fitted[name]

    def rival_forms(self, name: str) -> Any:
        """Return a function's own forms, or else those that [fit] gives it, if any."""
        request = self.requests.get("fit")
        asked = request if isinstance(request, Mapping) else {}
        listed = as_list(asked.get("forms")) if asked.get("function", name) == name else None
        return self.settings.functions[name].forms or listed

    def digest_as_read(self, name: str) -> str | None:
        """Return the digest that a function's file had when it was read, if it has been."""
        return self._fitted[name].digest if name in self._fitted else None

    def limiting_parameters(self, name: str) -> set[str]:
        """Return the parameters that a function's band and shape name."""
        settings = self.settings.functions[name]
        place = f"functions.{name}"
        band = settings.band.model_dump(exclude_none=True) if settings.band else {}
        parts = [parse(value, f"{place}.band.{key}") for key, value in band.items()]
        for text in settings.shape:
            for statement in parse_shape(text, name, settings.variable, f"{place}.shape"):
                parts += statement.expressions
        return {used for part in parts for used in part.names} & self.parameters.keys()

    def family_parameter_names(self, name: str) -> tuple[str, ...]:
        """Return the parameters on which a function's family depends."""
        if name not in self._family_names:
            names = self.limiting_parameters(name)
            if self.settings.functions[name].base is not None:
                names |= self._source(name).parameter_names & self.parameters.keys()
            self._family_names[name] = tuple(sorted(names))
        return self._family_names[name]

    def family(self, name: str, parameters: Mapping[str, float] | None = None) -> Family:
        """Return a function's family; equal requests get the same object."""
        values = parameters or {}
        key = (
            name,
            *(
                values.get(used, self.parameters[used])
                for used in self.family_parameter_names(name)
            ),
        )
        if key not in self._families:
            self._families[key] = self._build_family(name, {**self.parameters, **values})
            if len(self._families) > _KEPT_FAMILIES:
                self._families.popitem(last=False)
        return self._families[key]

    def _build_family(self, name: str, parameters: Mapping[str, float]) -> Family:
        settings = self.settings.functions[name]
        if settings.data is not None:
            return self.fitted(name).family(parameters)
        band = Band(**settings.band.model_dump(exclude_none=True)) if settings.band else None
        base = None if settings.base is None else self._source(name)
        if base is None and (band is None or band.lower is None):
            raise InputError(
                f"functions.{name}",
                "it has no base" + (", and forms alone make no family" if settings.forms else ""),
                'Give base = "formula" and a band'
                + (', or use measure = "forms"' if settings.forms else ""),
            )
        return Family(
            name, settings.variable, settings.domain, base, band, settings.shape, parameters
        )

    def families(self, parameters: Mapping[str, float] | None = None) -> dict[str, Family]:
        """Return the family of each function that the equations call."""
        return {name: self.family(name, parameters) for name in self.called}

    def form_labels(self) -> dict[str, list[str]]:
        """Return the labels of the rival forms, for each called function that has some."""
        functions = self.settings.functions
        return {name: list(functions[name].forms) for name in self.called if functions[name].forms}

    def forms(self, name: str) -> dict[str, Function]:
        """Return a function's rival formulas by label, fitted where it has data."""
        settings = self.settings.functions[name]
        if settings.data is not None:
            return self.fitted(name).fitted_forms()
        return {label: self._source(name, label) for label in settings.forms or ()}

    def system(self, forms: Mapping[str, str] | None = None) -> System:
        """Return the closed system with the chosen forms, and the base of every other function."""
        forms = forms or {}
        key = tuple(sorted(forms.items()))
        if key not in self._systems:
            self._systems[key] = self.model.bind(
                {
                    name: self.forms(name)[forms[name]] if name in forms else self.family(name).base
                    for name in self.called
                }
            )
        return self._systems[key]
