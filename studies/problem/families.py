"""The bases, forms and families of a study's functions, each built when first asked for."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from function_spaces.admissible.band import Band
from function_spaces.admissible.likeness import DEFAULT_BEND
from function_spaces.admissible.shape import parse_shape
from function_spaces.expressions.parser import parse
from function_spaces.family import Family
from function_spaces.functions.domain import Domain, one_or_all
from function_spaces.functions.forms import Form, named_form
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError, SolveError
from studies.keys.functions import EVERYWHERE, FunctionSettings
from studies.problem.function_data import FunctionData
from studies.problem.sources import build_function
from studies.problem.statement import Statement

_KEPT_FAMILIES = 256
_FITTED_POINTS = 64


def _nearest_surface(form: Form, base: Function, domain: Domain, place: str) -> Function:
    """Return a named form of several variables, fitted to the base by least squares on a grid."""
    from function_spaces.fitting.formula import Formula
    from function_spaces.fitting.formula_fit import FormulaFit
    from function_spaces.fitting.likelihood import Measurements, likelihood_of

    points = Family("f", base.variable, domain, base, parameters=base.parameters).points(
        _FITTED_POINTS
    )
    likelihood = likelihood_of(Measurements.of(points, base(points)))
    try:
        fit = FormulaFit(Formula.of(form, base.variable, place), likelihood)
    except SolveError:
        cause = f"{form.name} cannot be fitted to the base"
        raise InputError(place, cause, 'Write forms = { name = "formula", … }') from None
    return fit.fixed_function(base.domain)


class Families:
    """What each unspecified function of a study may be.

    `on_domain` returns the families of the same study with a domain given to one function.
    """

    def __init__(
        self,
        study: Statement,
        data: FunctionData,
        on_domain: Callable[[str, Domain], Families],
    ) -> None:
        self._study, self._data, self._on_domain = study, data, on_domain
        self._families: OrderedDict[object, Family] = OrderedDict()
        self._sources: dict[tuple[str, str | None], Function] = {}
        self._family_names: dict[str, tuple[str, ...]] = {}

    def _keys(self, name: str) -> FunctionSettings:
        return self._study.settings.functions[name]

    def source(self, name: str, label: str | None = None) -> Function:
        """Return the base of a function as the study gives it, or the form with a label."""
        if label is not None and isinstance(self._keys(name).forms, list):
            return self._nearest_form(name, label)
        if (name, label) not in self._sources:
            settings = self._keys(name)
            source = settings.base if label is None else settings.forms[label]
            place = f"functions.{name}." + ("base" if label is None else f"forms.{label}")
            known = self._study.description.parameters
            function = build_function(source, name, settings, known, self._study.folder, place)
            if (formula := function.formula) is not None:
                formula.require_names({*function.variables, *function.parameters, *known}, place)
                if followers := function.parameter_names & self._study.derived.keys():
                    inlined = formula.substitute(
                        {name: self._study.derived[name] for name in followers}
                    )
                    function = replace(function, formula=inlined.written(str(formula)))
            self._sources[name, label] = function.at(self._study.parameters)
        return self._sources[name, label]

    def _nearest_form(self, name: str, label: str) -> Function:
        """Return a named form, fitted to the base over its domain."""
        from function_spaces.fitting.nearest_form import nearest_form

        if (name, label) not in self._sources:
            place, base = f"functions.{name}.forms", self.source(name)
            form = named_form(label, place)
            is_inferred = ("functions", name, "domain") in self._study.defaults
            is_given = not (is_inferred or self._keys(name).is_open)
            domain = self._keys(name).signature[1] if is_given else self._visited.get(name)
            if domain is None:
                cause = "they need a domain to be fitted over"
                raise InputError(place, cause, "Add domain = [low, high]")
            form.renaming(base.variable, place)
            if len(base.variables) > 1:
                self._sources[name, label] = _nearest_surface(form, base, domain, place)
            elif (fitted := nearest_form(form, base, np.array(domain))) is None:
                cause = "the named forms are positive, and the base is not"
                raise InputError(place, cause, 'Write forms = { name = "formula", … }')
            else:
                self._sources[name, label] = fitted.function
        return self._sources[name, label]

    @cached_property
    def _visited(self) -> Mapping[str, Domain]:
        """The domains that the bases alone call for, so that every analysis has the same forms."""
        from sensitivity.ranges.inference import Case, infer_ranges

        def shown(name: str) -> Function:
            keys = self._keys(name)
            if keys.base is not None:
                return self.source(name)
            if isinstance(keys.forms, Mapping) and not self._data.has_data(name):
                return self.source(name, next(iter(keys.forms)))
            return self.base(name)

        if not self._study.called:
            return {}
        system = self._study.equations.bind({name: shown(name) for name in self._study.called})
        return infer_ranges([Case(system, system.vector())]).domains

    def own_domain(self, name: str) -> Domain:
        """Return where a function's measurements or tables describe it; formulas hold anywhere."""
        if self._data.has_data(name):
            return self._data.fitted(name).domain
        sources = list(self.forms(name).values())
        sources += [] if self._keys(name).base is None else [self.source(name)]
        everywhere = [EVERYWHERE] * len(self._keys(name).names)
        sides = zip(everywhere, *(source.intervals for source in sources), strict=True)
        return one_or_all(
            [(max(ends[0] for ends in side), min(ends[1] for ends in side)) for side in sides]
        )

    def limiting_parameters(self, name: str) -> set[str]:
        """Return the parameters that a function's band and shape name."""
        settings = self._keys(name)
        place = f"functions.{name}"
        band = settings.band.model_dump(exclude_none=True) if settings.band else {}
        known = {*settings.names, *self._study.description.parameters}
        parts = [parse(value, f"{place}.band.{key}", known=known) for key, value in band.items()]
        if settings.bend is not None:
            parts.append(parse(settings.bend, f"{place}.bend", known=known))
        for text in settings.shape:
            for statement in parse_shape(text, name, settings.signature[0], f"{place}.shape"):
                parts += statement.expressions
        for part in parts:
            part.require_names(known, place)
        return self._study.free_names(used for part in parts for used in part.names)

    def parameter_names(self, name: str) -> tuple[str, ...]:
        """Return the parameters on which a function's family depends."""
        if name not in self._family_names:
            names = self.limiting_parameters(name)
            if self._keys(name).base is not None:
                names |= self.source(name).parameter_names & self._study.parameters.keys()
            self._family_names[name] = tuple(sorted(names))
        return self._family_names[name]

    def family(self, name: str, parameters: Mapping[str, float] | None = None) -> Family:
        """Return a function's family; equal requests get the same object."""
        values = parameters or {}
        key = (
            name,
            *(
                values.get(used, self._study.parameters[used])
                for used in self.parameter_names(name)
            ),
        )
        if key not in self._families:
            self._families[key] = self._build_family(name, self._study.values(values))
            if len(self._families) > _KEPT_FAMILIES:
                self._families.popitem(last=False)
        return self._families[key]

    def _build_family(self, name: str, parameters: Mapping[str, float]) -> Family:
        settings = self._keys(name)
        if self._data.has_data(name):
            return self._data.fitted(name).family(parameters)
        band = Band(**settings.band.model_dump(exclude_none=True)) if settings.band else None
        base = None if settings.base is None else self.source(name)
        if base is None and (band is None or band.lower is None):
            raise InputError(
                f"functions.{name}",
                "it has no base" + (", and forms alone make no family" if settings.forms else ""),
                'Give base = "formula" and a band'
                + (', or use measure = "forms"' if settings.forms else ""),
            )
        bend = DEFAULT_BEND if settings.bend is None else settings.bend
        return Family(name, *settings.signature, base, band, settings.shape, parameters, bend)

    def base(self, name: str) -> Function:
        """Return a function's base, for which a formula needs no domain."""
        keys = self._keys(name)
        if not keys.is_open:
            return self.family(name).base
        if keys.base is not None:
            return self.source(name)
        unit = one_or_all([(0.0, 1.0)] * len(keys.names))
        domain = self.own_domain(name) if self._data.has_data(name) else unit
        base = self._on_domain(name, domain).family(name).base
        return base if self._data.has_data(name) else replace(base, domain=keys.signature[1])

    def forms(self, name: str) -> dict[str, Function]:
        """Return a function's rival formulas by label, fitted where it has data."""
        settings = self._keys(name)
        if self._data.has_data(name):
            return self._data.fitted(name).fitted_forms()
        return {label: self.source(name, label) for label in settings.forms or ()}
