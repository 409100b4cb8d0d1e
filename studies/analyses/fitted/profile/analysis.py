"""[profile]: how far each quantity can move and fit the data, with a formula fixed or free."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field

from function_spaces.functions.domain import one_or_all
from function_spaces.support.errors import InputError, SolveError, suggest, warn
from sensitivity.orbits.simulate import simulate
from sensitivity.quantities.block import Block
from sensitivity.quantities.quantity import OfOrbit, Quantity
from sensitivity.quantities.scenarios import settings_of
from sensitivity.series.free_family import FreeFamily
from sensitivity.series.petab_likelihood import likelihood_of
from sensitivity.series.predictions import CLOSELY
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.analyses.fitted.profile import words
from studies.analyses.fitted.profile.rows import PARAMETERS, Panel, ProfileRow
from studies.analyses.needs import Need, of_quantities
from studies.keys.schema import Count, Number, Texts
from studies.keys.sweep import Point
from studies.problem import measures
from studies.problem.fits import HIGHEST_CONFIDENCE, covering
from studies.problem.observed import Observed, observed_of, require_observations
from studies.problem.outcomes import MAX_QUANTITIES, numbers_of
from studies.problem.problem import Problem
from studies.results.record import Record

#: The pieces of a free function's spline. The error is twice the change between the two.
#: Several variables get half of these, which `SplineSpace` shares out among them.
_PIECES = (16, 32)
# An inferred domain reaches this many times as far as the fitted orbits, since others go further.
_ROOM, _WIDENING = 2.0, 6.0
# An orbit is followed for so many of its durations to see where an equilibrium's argument lies.
_SETTLING = 100.0
# An end of these kinds is a value that fits, but not the furthest.
_UNFINISHED = ("unbounded", "stalled", "not_converged", "outside_domain")


class ProfileSettings(AnalysisSettings):
    """`free` names the functions to free, one at a time, and `courses` counts the panels."""

    quantities: Annotated[Texts, Field(min_length=1, max_length=MAX_QUANTITIES)] | None = None
    free: Texts | None = None
    level: Annotated[Number, Field(gt=0, le=HIGHEST_CONFIDENCE)] = 0.95
    courses: Annotated[Count, Field(ge=0, le=6)] = 2


class PredictionProfile(Analysis):
    name = "profile"
    Settings = ProfileSettings
    index = ("quantity", "free")
    summary = staticmethod(words.summary)
    methods = staticmethod(words.methods)

    @cached_property
    def _quantities(self) -> list[Quantity]:
        return numbers_of(self.problem, self.settings.quantities, self.name)

    @cached_property
    def _free(self) -> list[str]:
        called, asked = self.problem.called, self.settings.free
        names = [name for name in dict.fromkeys(asked or ()) if name != PARAMETERS]
        for name in (name for name in names if name not in called):
            cause = f"the model calls no function '{name}'"
            raise InputError("profile.free", cause, suggest(name, [PARAMETERS, *called]))
        if PARAMETERS in called:
            cause = "its name is that of the row in which no function is free"
            raise InputError(f"functions.{PARAMETERS}", cause, "Rename it")
        return list(called) if asked is None else names

    @cached_property
    def _observed(self) -> Observed:
        return observed_of(self.problem)

    def quantities(self) -> Sequence[Quantity]:
        return self._quantities

    def acts_on(self) -> Sequence[str]:
        return [one.parameter for one in self._observed.experiment.unknowns]

    def needs(self) -> Sequence[Need]:
        require_observations(self.problem, self.name)
        return of_quantities(self._quantities, self.problem.estimated().model)

    def uses_ranges(self) -> bool:
        return False

    def on(self, problem: Problem) -> Self:
        draft = super().on(problem)
        lacking = [name for name in draft._free if problem.settings.functions[name].is_open]
        return super().on(draft._with_domains(lacking, _ROOM)) if lacking else draft

    def _with_domains(self, names: Sequence[str], room: float) -> Problem:
        """Return the problem with domains, which the run widens if some end leaves them."""
        problem = self.problem.with_domains({name: self._domain(name, room) for name in names})
        return problem.changed(widened=partial(self._with_domains, names, _WIDENING * room))

    def _domain(self, name: str, room: float) -> Any:
        """Return a domain with room round the arguments in the experiments and the quantities."""
        observed, system = self._observed, self.problem.system()
        with np.errstate(all="ignore"):
            seen = [likelihood_of(observed.experiment).arguments_of(name, observed.start)]
        calls, block = observed.experiment.arguments_of(name), Block(system, system.vector()[None])
        for quantity in self._quantities:
            times = np.linspace(0, self._horizon, 200)
            settles = quantity.uses_equilibrium or quantity.uses_cycle
            times = np.append(times, _SETTLING * times[2:]) if settles else times
            for own in (block, *settings_of(quantity, block)):
                arguments = [argument for call in calls for argument in call]
                values = simulate(own.system, own.vectors, np.sort(times), None, arguments).values
                seen.append(values.reshape(-1, len(calls[0])))
        pairs = zip(np.vstack(seen).T, self.problem.settings.functions[name].intervals, strict=True)
        return one_or_all(
            [covering(room * np.append(s[np.isfinite(s)], 0), ends) for s, ends in pairs]
        )

    @cached_property
    def _horizon(self) -> float:
        """The latest time of which the data or a quantity speak."""
        model, times = self.problem.model, self._observed.experiment.data.time
        parts = [part for one in self._quantities for part in one.parts()]
        leaves = [leaf for part in parts for leaf in part.quantity.leaves.values()]
        ends = [time for leaf in leaves if isinstance(leaf, OfOrbit) for time in leaf.times]
        ends += [one.duration for part in parts for one in part.scenarios if one.duration]
        stated = model.constants(model.resolve([*ends, *filter(None, [model.duration])]))
        every = np.append(times, stated)
        return float(every[np.isfinite(every)].max(initial=0)) or 1.0

    def check(self) -> None:
        problem = self.problem
        shaping = set().union(*map(problem.limiting_parameters, self._free))
        for name in sorted({*self.sweep.varied} - shaping):
            cause = f"the data are fitted once, so the profiles would not follow {name}"
            remedy = "Sweep only what a band or a shape names, or compare variants of the study"
            raise InputError("profile.sweep", cause, remedy)
        for name in self._free:
            if problem.has_data(name):
                cause = f"{name} has trials of its own, which a refit would leave out"
                raise InputError("profile.free", cause, "Give it a base, or leave it out of free")
            measures.require_applies(problem, name, "smooth", self.name)
        if not (self._observed.experiment.unknowns or self._free):
            cause = "no parameter is estimated and no function is free, so nothing can move"
            raise InputError(self.name, cause, "Estimate some parameters")

    @cached_property
    def _panels(self) -> list[Panel]:
        """The measured courses, with those first of which the quantities speak."""
        observed, data = self._observed, self._observed.experiment.data
        scenarios = {own.name for one in self._quantities for own in one.scenarios}
        names = {name for one in self._quantities for part in one.observed for name in part.names}
        petab, ranked = self.problem.petab, {}
        timed = pd.DataFrame({"series": data.series, "column": data.column, "time": data.time})
        counts = timed[np.isfinite(data.time)].groupby(["series", "column"])["time"].nunique()
        for (series, column), count in zip(counts.index.tolist(), counts, strict=True):
            formula = (
                petab.observables[column].formula if petab else observed.experiment.observed[column]
            )
            is_named = observed.series[series] in scenarios if scenarios and petab else not series
            is_seen = not names.isdisjoint({observed.columns[column], *formula.names})
            end = (
                self._horizon
                if is_named
                else float(timed["time"][data.series == series].replace(np.inf, 0).max())
            )
            ranked[Panel(series, column, end)] = (count > 1, is_named, is_seen, count)
        best = sorted(ranked, key=ranked.__getitem__, reverse=True)[: self.settings.courses]
        return [panel for panel in best if panel.end > 0]

    @cached_property
    def _fixed(self) -> ProfileRow:
        """The row in which only the parameters vary."""
        row = ProfileRow(self.problem, self._observed, self.settings.level)
        try:
            return row.begin().search(self._quantities, self._panels)
        except SolveError as error:
            remedy = "See with [likelihood] which experiment fails, and give better values"
            raise InputError(self.name, str(error), remedy) from None

    def _freed(self, name: str, point: Point, fixed: ProfileRow) -> tuple[ProfileRow, ProfileRow]:
        """Return the row of one function with few pieces, and then with more."""
        problem, rows = self.problem, []
        stated = {name: point.parameters[name] for name in self.sweep.varied}
        parameters = fixed.parameters(fixed.fit.best) | stated
        base = problem.family(name, parameters)
        for pieces in _PIECES:
            own = pieces if len(base.variables) == 1 else pieces // 2
            family = FreeFamily(base, own, problem.values(parameters))
            rows.append(ProfileRow(problem, self._observed, self.settings.level, family, stated))
        coarse = rows[0].begin(fixed).explore(self._quantities)
        return coarse, rows[1].begin(coarse).search(self._quantities, self._panels)

    def _pairs(self, point: Point) -> list[tuple[ProfileRow, ProfileRow]]:
        """Return each row beside its coarser one. A free function may lead to better parameters."""
        fixed = self._fixed
        pairs = [self._freed(name, point, fixed) for name in self._free]
        other = ProfileRow(self.problem, self._observed, self.settings.level)
        for _, row in pairs:
            other.fit.refitted(row.fit.best[: len(fixed.fit.best)])
        if other.fit.least < fixed.fit.least - CLOSELY.level * fixed.fit.threshold:
            fixed = other.search(self._quantities, self._panels)
            pairs = [
                self._freed(row.name, point, fixed)
                if row.fit.least > fixed.fit.least
                else (coarse, row)
                for coarse, row in pairs
            ]
        return [(fixed, fixed), *pairs]

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        tables: dict[str, list[Any]] = {key: [] for key in ("ends", "parameters", "functions")}
        main, bands = [], list[pd.DataFrame]()
        pairs = self._pairs(point)
        for coarse, row in pairs:
            attained, gain = list(row.attained()), (pairs[0][0].fit.least - row.fit.least) / 2
            for k, quantity in enumerate(self._quantities):
                ends = attained[3 * k : 3 * k + 3]
                changes = zip(coarse.ends[quantity], row.ends[quantity], strict=True)
                main.append(_row(ends, gain, [2 * abs(a.value - b.value) for a, b in changes]))
            for end in attained:
                own, labels = end.pop("point"), {k: end[k] for k in ("quantity", "free", "end")}
                tables["ends"].append(pd.DataFrame([end]))
                tables["parameters"].append(pd.DataFrame(labels | row.estimates(own)))
                if row.family is not None:
                    tables["functions"].append(pd.DataFrame(labels | row.function_table(own)))
            bands += map(row.band, self._panels)
            if not row.fit.converged:
                warn(words.unconverged(row.name))
        found = {
            key: pd.concat(parts) for key, parts in (tables | {"courses": bands}).items() if parts
        }
        order = [one.name for one in self._quantities]
        return {self.name: sorted(main, key=lambda row: order.index(row["quantity"])), **found}

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        for sentence in words.on_ends(tables["ends"]):
            warn(sentence)
        data, keys = self._observed.table(), ["experiment", "observable"]
        if "courses" not in tables:
            return {}
        return {"data": data.merge(tables["courses"][keys].drop_duplicates(), on=keys)}

    def method_keys(self) -> Mapping[str, Any]:
        petab = self.problem.petab
        priors = [one.prior.distribution for one in petab.estimated if one.prior] if petab else []
        return {
            "_threshold": self._observed.threshold(self.settings.level),
            "_priors": bool({*priors} - {"uniform"}),
        }

    @staticmethod
    def comparison_view(result: Record) -> View:
        return View({key: key for key in ("least", "best", "greatest")}, ("quantity", "free"))


def _row(
    ends: Sequence[Mapping[str, Any]], gain: float, changes: Sequence[float]
) -> dict[str, Any]:
    least, best, greatest = ends
    sides = least, greatest
    done = [end["status"] not in _UNFINISHED for end in sides]
    values = np.where(done, [end["value"] for end in sides], np.nan)
    # A better fit by less than CLOSELY.level would go unnoticed, and moves an end by half that.
    errors = changes + (2 * CLOSELY.attained + CLOSELY.level / 2) * np.abs(values - best["value"])
    statuses = sorted((end["status"] for end in ends), key=lambda k: (k == "ok", k == "at_limit"))
    return {
        "quantity": best["quantity"],
        "free": best["free"],
        "least": values[0],
        "best": best["value"],
        "greatest": values[1],
        "error": np.fmax.reduce(errors),
        "gain": gain,
        "status": statuses[0],
    }
