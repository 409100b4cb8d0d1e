"""What a study says about its model and functions, as objects to compute with."""

from __future__ import annotations

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from function_spaces.admissible.band import Band
from function_spaces.admissible.likeness import DEFAULT_BEND
from function_spaces.admissible.shape import is_like_base, parse_shape
from function_spaces.expressions.parser import parse
from function_spaces.expressions.tree import Expression
from function_spaces.family import Family
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError, suggest, warn
from sensitivity.model.description import Description
from sensitivity.model.model import Model
from sensitivity.model.system import System
from studies.keys.functions import EVERYWHERE, FunctionSettings
from studies.keys.schema import as_list
from studies.keys.study import StudySettings
from studies.problem.sources import build_function
from studies.problem.statement import read_statement

if TYPE_CHECKING:
    from sensitivity.ranges.inference import Inferred
    from studies.problem.experiment import SeriesDesign
    from studies.problem.fits import Learnt
    from studies.problem.series import FittedSeries

_KEPT_FAMILIES = 256
_STATED = (
    "settings",
    "folder",
    "description",
    "model_file",
    "defaults",
    "inferred",
    "varied",
    "_unfitted",
)
_reading = threading.RLock()


class Problem:
    """The model, parameters and functions of a study; `folder` is where its paths start.

    A problem never changes. Filling in a default gives another, whose `defaults` name the keys of
    its `settings` that the study did not write.
    """

    def __init__(self, settings: StudySettings, folder: Path) -> None:
        statement = read_statement(settings, folder)
        title = settings.title or statement.description.title
        self.settings = settings.model_copy(
            update={"functions": statement.functions, "title": title}
        )
        self.folder = folder
        self.description = statement.description
        self.model_file = statement.file
        self.defaults = statement.filled
        self.inferred: Inferred | None = None
        #: Returns the problem with more room in all that was `inferred`.
        self.widened: Callable[[], Problem] | None = None
        #: The parameters of its families that differ between the points of an analysis.
        self.varied: frozenset[str] = frozenset()
        #: The study's analysis tables as written, for a figure that draws on another table.
        self.requests: Mapping[str, Any] = {}
        # The problem as written, once this one holds the estimates from its series.
        self._unfitted: Problem | None = None
        self._forget()

    def _forget(self) -> None:
        self._families: OrderedDict[object, Family] = OrderedDict()
        self._systems: dict[object, System] = {}
        self._sources: dict[tuple[str, str | None], Function] = {}
        self._fitted: dict[str, Learnt] = {}
        self._family_names: dict[str, tuple[str, ...]] = {}

    def __getstate__(self) -> dict[str, Any]:
        # The fit's forms serve the forms measure, in workers too.
        requests = {key: table for key, table in self.requests.items() if key == "fit"}
        return {
            **{key: getattr(self, key) for key in _STATED},
            "requests": requests,
            "widened": None,
        }

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def _with(self, **changes: Any) -> Problem:
        other = Problem.__new__(Problem)
        other.__setstate__({**self.__getstate__(), "requests": self.requests, **changes})
        if other.description is self.description:
            vars(other)["_equations"] = self._equations
            kept = {name for name in self._fitted if self._keys(name) == other._keys(name)}
            other._fitted = {name: self._fitted[name] for name in kept}
        return other

    def _keys(self, name: str) -> FunctionSettings:
        return self.settings.functions[name]

    def varying(self, names: Iterable[str]) -> Problem:
        """Return the problem for an analysis that sweeps some parameters."""
        shaping = frozenset().union(*map(self.family_parameter_names, self.settings.functions))
        varied = shaping.intersection(names)
        if varied == self.varied:
            return self
        other = Problem.__new__(Problem)
        vars(other).update(vars(self), varied=varied)
        return other

    def described_as(self, description: Description) -> Problem:
        """Return the problem with another description of its model."""
        return self._with(description=description)

    def estimated(self) -> Problem:
        """Return the problem with the parameters and initial states that its series give."""
        if self.learnt is None or self._unfitted is not None:
            return self
        series = self.series
        named = series.design.settings.model_copy(update={"function": self.learnt})
        problem = self._with(
            settings=self.settings.model_copy(update={"series": named}),
            description=series.design.described(series.estimates),
            _unfitted=self,
        )
        is_open = self._keys(self.learnt).is_open
        return problem.with_domains({self.learnt: series.domain}) if is_open else problem

    def filled(self, changes: Mapping[str, Mapping[str, object]]) -> Problem:
        """Return the problem with defaults for some keys of some functions."""
        if not changes:
            return self
        functions = {
            name: keys.model_copy(update=changes[name]) if changes.get(name) else keys
            for name, keys in self.settings.functions.items()
        }
        keys = [("functions", name, key) for name in changes for key in changes[name]]
        return self._with(
            settings=self.settings.model_copy(update={"functions": functions}),
            defaults=tuple(dict.fromkeys([*self.defaults, *keys])),
        )

    def with_domains(self, domains: Mapping[str, tuple[float, float]]) -> Problem:
        """Return the problem with these ends of domains, where the study gives none."""
        changes = {}
        for name, inferred in domains.items():
            ends = zip(self._keys(name).domain, inferred, strict=True)
            low, high = (given if math.isfinite(given) else end for given, end in ends)
            if low >= high:
                cause = f"the arguments lie outside it, in [{inferred[0]:g}, {inferred[1]:g}]"
                raise InputError(f"functions.{name}.domain", cause, "Correct it, or leave it out")
            changes[name] = {"domain": (low, high)}
        return self.filled(changes)

    def ranged(self, inferred: Inferred) -> Problem:
        """Return the problem with inferred ranges of its states and domains of its functions."""
        problem = self.with_domains(inferred.domains)
        assert problem.settings.model is not None
        model = problem.settings.model.model_copy(update={"states": dict(inferred.ranges)})
        keys = [("model", "states", name) for name in self._equations.open_states]
        return problem._with(
            settings=problem.settings.model_copy(update={"model": model}),
            defaults=tuple(dict.fromkeys([*problem.defaults, *keys])),
            inferred=inferred,
        )

    @property
    def is_open(self) -> bool:
        """Whether some state's range, or some function's domain, is not finite."""
        return self.has_open_domain or bool(self.settings.model and self.model.open_states)

    @property
    def has_open_domain(self) -> bool:
        """Whether some function's domain is not finite."""
        return any(keys.is_open for keys in self.settings.functions.values())

    def check(self) -> None:
        """Raise an InputError for anything wrong that can be seen without computing."""
        functions = self.settings.functions
        variables = {function.variable for function in functions.values()}
        for name in self.description.parameters:
            if name in self.description.rates or name in functions or name in variables:
                cause = f"'{name}' also names a state, a function or a function's variable"
                raise InputError(f"parameters.{name}", cause, "Rename one of them")
        self._equations.require_parameters(self.description.parameters)
        for name, value in self.values().items():
            written = self.settings.parameters.get(name, "nan()")
            if not math.isfinite(value) and written not in ("nan()", "inf()", "-inf()"):
                raise InputError(f"parameters.{name}", f"its value is {value}", "Correct it")
        if self.description.period is not None:
            from sensitivity.model.period import checked_period

            checked_period(self._equations)
        if self.learnt is not None:
            _ = self._design
        for name, function in functions.items():
            self._check_function(name, function)

    def _check_function(self, name: str, function: FunctionSettings) -> None:
        place = f"functions.{name}"
        band = function.band
        if function.base is not None and function.data is not None:
            raise InputError(place, "it has both base and data", "Keep one of them")
        if not self.has_data(name) and band and band.confidence is not None:
            raise InputError(f"{place}.band", "a confidence band needs data", "Add data = { … }")
        if not self.has_data(name) and isinstance(function.forms, list):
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
        if (
            function.bend is not None
            and function.shape
            and not any(map(is_like_base, function.shape))
        ):
            cause = 'it bounds the curvature under "like base", which the shape lacks'
            raise InputError(f"{place}.bend", cause, 'Add "like base" to the shape, or remove bend')
        if self.settings.model and name not in self._equations.called:
            warn(f"{place}: the equations never call {name}, so it has no effect on them.")
        if self.has_data(name) or function.is_open:
            self.family_parameter_names(name)
        elif function.forms is None or function.base is not None:
            for violation in self.family(name).base_violations:
                warn(f"{place}: the base breaks {violation}, so it is not itself admissible.")
        if not self.has_data(name) and function.forms is not None:
            self.forms(name)

    @cached_property
    def model(self) -> Model:
        if self.settings.model is None:
            raise InputError("model", "this analysis needs equations", "Add a [model] table")
        return (
            self._equations.with_ranges(self.inferred.ranges) if self.inferred else self._equations
        )

    @cached_property
    def _equations(self) -> Model:
        return Model.from_description(self.description)

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameters that are numbers. The `derived` ones follow them."""
        return self._equations.defaults

    @property
    def derived(self) -> Mapping[str, Expression]:
        return self._equations.derived

    def values(self, parameters: Mapping[str, float] | None = None) -> dict[str, float]:
        """Return the value of every parameter, with some of those that are numbers changed."""
        return self._equations.values({**self.parameters, **(parameters or {})})

    def duration(self, given: float | None, parameters: Mapping[str, float], table: str) -> float:
        """Return how long to follow an orbit: a table's own `duration`, or else the model's."""
        if given is not None:
            return given
        if self.model.duration is None:
            cause = "this needs to know how long to follow an orbit"
            raise InputError(table, cause, "Add duration = … to [model]")
        duration = float(self.model.constants([self.model.duration], parameters)[0])
        if not 0 < duration < math.inf:
            raise InputError("model.duration", f"it comes to {duration:g}", "Give a positive time")
        return duration

    def _free_names(self, names: Iterable[str]) -> set[str]:
        """Return the parameters that are numbers on which some names depend."""
        groups = (self.derived[name].names if name in self.derived else [name] for name in names)
        return {name for group in groups for name in group if name in self.parameters}

    @property
    def called(self) -> tuple[str, ...]:
        """The unspecified functions that the equations call, in the study's order."""
        return tuple(name for name in self.settings.functions if name in self.model.called)

    def has_data(self, name: str) -> bool:
        """Return whether a function is estimated from trials or from series."""
        return self._keys(name).data is not None or name == self.learnt

    @cached_property
    def learnt(self) -> str | None:
        """The function that is learnt from series, if the study has any."""
        if self._unfitted is not None or self.settings.series is None:
            return self._unfitted.learnt if self._unfitted else None
        if self.settings.model is None:
            raise InputError("series", "there is no model to fit to them", "Add a [model] table")
        return self.settings.series.learnt({name: self._keys(name) for name in self.called})

    @cached_property
    def _design(self) -> SeriesDesign:
        from studies.problem.experiment import SeriesDesign

        assert self.settings.series is not None
        return SeriesDesign(self.settings.series, self._equations, self.folder)

    @property
    def series(self) -> FittedSeries:
        """The series, with the fits to them. They start from the study as it was written."""
        from studies.problem.series import FittedSeries

        if self._unfitted is not None:
            return self._unfitted.series
        name = self.learnt
        assert name is not None
        with _reading:
            if not isinstance(found := self._fitted.get(name), FittedSeries):
                others = {other: self.base(other) for other in self.called if other != name}
                keys = (self._keys(name), self.values(), self.rival_forms(name), self.folder)
                found = self._fitted[name] = FittedSeries(name, *keys, self._design, others)
            return found

    def form_estimates(self) -> dict[str, dict[str, dict[str, float]]]:
        """Return the parameters that were learnt with each form, by function and label."""
        if self._unfitted is None or self.learnt is None or not self._keys(self.learnt).forms:
            return {}
        return {self.learnt: self.series.form_estimates()}

    def require_parameter(self, name: str, place: str) -> None:
        """Raise an InputError unless the study has this parameter."""
        known = self.description.parameters
        if name not in known:
            raise InputError(place, f"'{name}' is not under [parameters]", suggest(name, known))

    def _source(self, name: str, label: str | None = None) -> Function:
        if (name, label) not in self._sources:
            settings = self.settings.functions[name]
            source = settings.base if label is None else settings.forms[label]
            place = f"functions.{name}." + ("base" if label is None else f"forms.{label}")
            known = self.description.parameters
            function = build_function(source, name, settings, known, self.folder, place)
            if (formula := function.formula) is not None:
                formula.require_names({function.variable, *function.parameters, *known}, place)
                if followers := function.parameter_names & self.derived.keys():
                    inlined = formula.substitute({name: self.derived[name] for name in followers})
                    function = replace(function, formula=inlined.written(str(formula)))
            self._sources[name, label] = function.at(self.parameters)
        return self._sources[name, label]

    def fitted(self, name: str) -> Learnt:
        """Return the data of a function, read when first asked for."""
        from studies.problem.fits import FittedFunction

        if name == self.learnt:
            return self.series
        with _reading:
            if name not in self._fitted:
                settings, forms = self.settings.functions[name], self.rival_forms(name)
                self._fitted[name] = FittedFunction(
                    name, settings, self.values(), forms, self.folder
                )
            return self._fitted[name]

    def own_domain(self, name: str) -> tuple[float, float]:
        """Return where a function's measurements or tables describe it; formulas hold anywhere."""
        if self.has_data(name):
            return self.fitted(name).domain
        sources = list(self.forms(name).values())
        sources += [] if self._keys(name).base is None else [self._source(name)]
        lows, highs = zip(EVERYWHERE, *(source.domain for source in sources), strict=True)
        return max(lows), min(highs)

    def rival_forms(self, name: str) -> Any:
        """Return a function's own forms, or else those that [fit] gives it, if any."""
        request = self.requests.get("fit")
        asked = request if isinstance(request, Mapping) else {}
        listed = as_list(asked.get("forms")) if asked.get("function", name) == name else None
        return self.settings.functions[name].forms or listed

    def digest_as_read(self, name: str) -> str | None:
        """Return the digest that a function's file had when it was read, if it has been."""
        fitted = (self._unfitted if name == self.learnt and self._unfitted else self)._fitted
        return fitted[name].digest if name in fitted else None

    def limiting_parameters(self, name: str) -> set[str]:
        """Return the parameters that a function's band and shape name."""
        settings = self.settings.functions[name]
        place = f"functions.{name}"
        band = settings.band.model_dump(exclude_none=True) if settings.band else {}
        known = {settings.variable, *self.description.parameters}
        parts = [parse(value, f"{place}.band.{key}", known=known) for key, value in band.items()]
        if settings.bend is not None:
            parts.append(parse(settings.bend, f"{place}.bend", known=known))
        for text in settings.shape:
            for statement in parse_shape(text, name, settings.variable, f"{place}.shape"):
                parts += statement.expressions
        for part in parts:
            part.require_names(known, place)
        return self._free_names(used for part in parts for used in part.names)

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
            self._families[key] = self._build_family(name, self.values(values))
            if len(self._families) > _KEPT_FAMILIES:
                self._families.popitem(last=False)
        return self._families[key]

    def _build_family(self, name: str, parameters: Mapping[str, float]) -> Family:
        settings = self.settings.functions[name]
        if self.has_data(name):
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
        bend = DEFAULT_BEND if settings.bend is None else settings.bend
        return Family(
            name, settings.variable, settings.domain, base, band, settings.shape, parameters, bend
        )

    def base(self, name: str) -> Function:
        """Return a function's base, for which a formula needs no domain."""
        keys = self._keys(name)
        if not keys.is_open:
            return self.family(name).base
        if keys.base is not None:
            return self._source(name)
        domain = self.own_domain(name) if self.has_data(name) else (0.0, 1.0)
        base = self.filled({name: {"domain": domain}}).family(name).base
        return base if self.has_data(name) else replace(base, domain=keys.domain)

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
        if self.has_data(name):
            return self.fitted(name).fitted_forms()
        return {label: self._source(name, label) for label in settings.forms or ()}

    def system(self, forms: Mapping[str, str] | None = None) -> System:
        """Return the closed system with the chosen forms, and the base of every other function."""
        forms = forms or {}
        key = tuple(sorted(forms.items()))
        if key not in self._systems:
            self._systems[key] = self.model.bind(
                {
                    name: self.forms(name)[forms[name]] if name in forms else self.base(name)
                    for name in self.called
                }
            )
        return self._systems[key]
