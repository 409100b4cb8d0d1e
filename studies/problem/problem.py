"""What a study says about its model and functions, as objects to compute with."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from function_spaces.family import Family
from function_spaces.functions.domain import Domain, domain_text, intervals_of, one_or_all
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError
from sensitivity.model.description import Description
from sensitivity.model.model import Model
from sensitivity.model.system import System
from studies.problem.checks import check_study
from studies.problem.families import Families
from studies.problem.function_data import FunctionData
from studies.problem.statement import Statement
from studies.problem.stating import read_statement

if TYPE_CHECKING:
    from sensitivity.ranges.inference import Inferred
    from studies.problem.fits import Learnt
    from studies.problem.model_fit import FittedModel
    from studies.problem.series import FittedSeries


@dataclass(eq=False)
class Problem(Statement):
    """The model, parameters and functions of a study.

    A problem never changes. Filling in a default gives another, and so does `changed`.

    Attributes
    ----------
    inferred
        The ranges and domains that were inferred from the model's behaviour.
    widened
        Returns the problem with wider ranges and domains than those `inferred`.
    varied
        The parameters of its families that differ between the points of an analysis.
    unfitted
        The problem as it was written, once this one holds the estimates from its series.
    """

    inferred: Inferred | None = None
    widened: Callable[[], Problem] | None = None
    varied: frozenset[str] = frozenset()
    unfitted: Problem | None = None

    @classmethod
    def read(
        cls, keys: Mapping[str, Any], folder: Path, requests: Mapping[str, Any] | None = None
    ) -> Problem:
        """Return the problem that a study's keys state; `requests` are its analysis tables."""
        return cls(**vars(replace(read_statement(keys, folder), requests=requests or {})))

    def __post_init__(self) -> None:
        self._data: FunctionData = FunctionData(
            self, self.base, self.unfitted._data if self.unfitted else None
        )
        self._families: Families = Families(self, self._data, self._families_on)
        self._systems: dict[object, System] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # Of the analysis tables a worker needs only [fit], whose forms serve the forms measure.
        requests = {key: table for key, table in self.requests.items() if key == "fit"}
        kept = {one.name: getattr(self, one.name) for one in fields(self)}
        return Problem, tuple((kept | {"requests": requests, "widened": None}).values())

    def changed(self, **changes: Any) -> Problem:
        """Return the problem with other fields. It shares the fits that those leave as they are."""
        changes.setdefault("widened", None)
        other = replace(self, **changes)
        if other.description is self.description:
            other.equations = self.equations
            other._data.share(self._data)
        return other

    def varying(self, names: Iterable[str]) -> Problem:
        """Return the problem for an analysis that sweeps some parameters."""
        shaping = frozenset().union(*map(self.family_parameter_names, self.settings.functions))
        varied = shaping.intersection(names)
        if varied == self.varied:
            return self
        other = self.changed(varied=varied, widened=self.widened)
        # It has the same functions, which need not be built or fitted twice.
        other._data, other._families, other._systems = self._data, self._families, self._systems
        return other

    def described_as(self, description: Description) -> Problem:
        """Return the problem with another description of its model."""
        return self.changed(description=description)

    def estimated(self) -> Problem:
        """Return the problem with the parameters and initial states that its series give."""
        if self.unfitted is None and (fitted := self.model_fit):
            description = fitted.design.described(fitted.estimates)
            return self.changed(description=description, unfitted=self)
        if self.learnt is None or self.unfitted is not None:
            return self
        series = self.series
        named = series.design.settings.model_copy(update={"function": self.learnt})
        problem = self.changed(
            settings=self.settings.model_copy(update={"series": named}),
            description=series.design.described(series.estimates),
            unfitted=self,
        )
        is_open = self.settings.functions[self.learnt].is_open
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
        return self.changed(
            settings=self.settings.model_copy(update={"functions": functions}),
            defaults=tuple(dict.fromkeys([*self.defaults, *keys])),
        )

    def with_domains(self, domains: Mapping[str, Domain]) -> Problem:
        """Return the problem with these ends of domains, where the study gives none."""
        changes = {}
        for name, inferred in domains.items():
            keys, sides = self.settings.functions[name], []
            for ends in zip(keys.intervals, intervals_of(inferred), strict=True):
                low, high = (
                    own if math.isfinite(own) else end for own, end in zip(*ends, strict=True)
                )
                if low >= high:
                    cause = f"the arguments lie outside it, in {domain_text(inferred)}"
                    raise InputError(
                        f"functions.{name}.domain", cause, "Correct it, or leave it out"
                    )
                sides.append((low, high))
            changes[name] = {"domain": keys.as_key(one_or_all(sides))}
        return self.filled(changes)

    def ranged(self, inferred: Inferred) -> Problem:
        """Return the problem with inferred ranges of its states and domains of its functions."""
        problem = self.with_domains(inferred.domains)
        assert problem.settings.model is not None
        model = problem.settings.model.model_copy(update={"states": dict(inferred.ranges)})
        keys = [("model", "states", name) for name in self.equations.open_states]
        return problem.changed(
            settings=problem.settings.model_copy(update={"model": model}),
            defaults=tuple(dict.fromkeys([*problem.defaults, *keys])),
            inferred=inferred,
        )

    @property
    def is_open(self) -> bool:
        """Whether some state's range, or some function's domain, is not finite."""
        return self.has_open_domain or bool(self.settings.model and self.model.open_states)

    def _families_on(self, name: str, domain: Domain) -> Families:
        key = self.settings.functions[name].as_key(domain)
        return self.filled({name: {"domain": key}})._families

    def check(self) -> None:
        """Raise an InputError for anything wrong that can be seen without computing."""
        check_study(self, self._data, self._families)

    @cached_property
    def model(self) -> Model:
        if self.settings.model is None:
            raise InputError("model", "this analysis needs equations", "Add a [model] table")
        return self.equations.with_ranges(self.inferred.ranges) if self.inferred else self.equations

    def has_data(self, name: str) -> bool:
        """Return whether a function is estimated from trials or from series."""
        return self._data.has_data(name)

    @property
    def learnt(self) -> str | None:
        """The function that is learnt from series, if the study has any."""
        return self._data.learnt

    @property
    def series(self) -> FittedSeries:
        """The series, with the fits to them."""
        return self._data.series

    @property
    def model_fit(self) -> FittedModel | None:
        """The fit to the series, if the study has some and learns no function from them."""
        return self._data.model_fit

    @property
    def has_any_data(self) -> bool:
        """Whether the study has series, or trials of any function."""
        return self.settings.series is not None or any(map(self.has_data, self.settings.functions))

    def fitted(self, name: str) -> Learnt:
        """Return the data of a function, with the fits to them."""
        return self._data.fitted(name)

    def digest_as_read(self, name: str) -> str | None:
        """Return the digest that a function's file had when it was read, if it has been."""
        return self._data.digest_as_read(name)

    def form_estimates(self) -> dict[str, dict[str, dict[str, float]]]:
        """Return the parameters that were learnt with each form, by function and label."""
        if (
            self.unfitted is None
            or self.learnt is None
            or not self.settings.functions[self.learnt].forms
        ):
            return {}
        return {self.learnt: self.series.form_estimates()}

    def source(self, name: str, label: str | None = None) -> Function:
        """Return the base of a function as the study gives it, or the form with a label."""
        return self._families.source(name, label)

    def own_domain(self, name: str) -> Domain:
        """Return where a function's measurements or tables describe it."""
        return self._families.own_domain(name)

    def limiting_parameters(self, name: str) -> set[str]:
        """Return the parameters that a function's band and shape name."""
        return self._families.limiting_parameters(name)

    def family_parameter_names(self, name: str) -> tuple[str, ...]:
        """Return the parameters on which a function's family depends."""
        return self._families.parameter_names(name)

    def family(self, name: str, parameters: Mapping[str, float] | None = None) -> Family:
        """Return a function's family; equal requests get the same object."""
        return self._families.family(name, parameters)

    def base(self, name: str) -> Function:
        """Return a function's base, for which a formula needs no domain."""
        return self._families.base(name)

    def forms(self, name: str) -> dict[str, Function]:
        """Return a function's rival formulas by label, fitted where it has data."""
        return self._families.forms(name)

    def families(self, parameters: Mapping[str, float] | None = None) -> dict[str, Family]:
        """Return the family of each function that the equations call."""
        return {name: self.family(name, parameters) for name in self.called}

    def form_labels(self) -> dict[str, list[str]]:
        """Return the labels of the rival forms, for each called function that has some."""
        functions = self.settings.functions
        return {name: list(functions[name].forms) for name in self.called if functions[name].forms}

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
