"""[likelihood]: how well the model explains its data, at the parameters that the study states."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, warn
from sensitivity.formats.refusals import listed as some_of
from sensitivity.orbits.simulate import MAX_STEPS
from sensitivity.series.petab_likelihood import PetabLikelihood, likelihood_of
from sensitivity.series.predictor import OrbitLikelihood
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.analyses.fitted.simulations import CAUSES, compared
from studies.analyses.needs import Need
from studies.analyses.stability.family_checks import listed
from studies.keys.sweep import Point
from studies.problem.observed import as_stated, require_observations
from studies.problem.problem import Problem
from studies.results.record import Record

#: The integrator's tolerance, and the wider one against which the error is taken.
_FINE, _ROUGH = 1e-9, 1e-7
_MOST_ROWS = 1_000_000


class LikelihoodSettings(AnalysisSettings):
    gradient: bool = False


class LikelihoodTable(Analysis):
    name = "likelihood"
    Settings = LikelihoodSettings

    def on(self, problem: Problem) -> Self:
        return super().on(problem.unfitted or problem)

    def needs(self) -> Sequence[Need]:
        require_observations(self.problem, self.name)
        return ()

    def uses_families(self) -> bool:
        return False

    def uses_ranges(self) -> bool:
        return False

    def check(self) -> None:
        petab, given = self.problem.petab, {*self.problem.settings.parameters, *self.sweep.varied}
        estimated = petab.estimated if petab else ()
        if lacking := [one.label for one in estimated if not (one.is_stated or one.name in given)]:
            cause = f"no nominal value is stated for {some_of(lacking)}"
            raise InputError(self.name, cause, "Give them under [parameters], or use [fit]")
        rows = len(self.sweep) * len(as_stated(self.problem, {}).experiment.data)
        if rows > _MOST_ROWS:
            cause = f"its simulations would fill {rows:,} rows; the limit is {_MOST_ROWS:,}"
            raise InputError("likelihood.sweep", cause, "Use fewer points")

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        changed = {name: point.parameters[name] for name in self.sweep.varied}
        observed = as_stated(self.problem, changed)
        likelihood, start = likelihood_of(observed.experiment), observed.start
        found, rough = (compared(observed, likelihood, start, one) for one in (_FINE, _ROUGH))
        if found.status != "ok":
            failed = found.table["experiment"][found.table["status"] != "ok"]
            warn(
                f"The likelihood has no value, because {CAUSES[found.status]}. That affects "
                f"{len(failed):,} measurements, in {some_of([*dict.fromkeys(failed)])}."
            )
        row: dict[str, Any] = {
            "negative_log_likelihood": found.value,
            "chi2": (found.table["residual"] ** 2).sum(skipna=False),
            "error": abs(found.value - rough.value),
            "measurements": len(found.table),
            "status": found.status,
        }
        values = likelihood.unknowns.values(start)
        if isinstance(likelihood, PetabLikelihood) and likelihood.priors.stated:
            with np.errstate(all="ignore"):
                prior = likelihood.priors.cost(values) / 2
            row |= {"negative_log_prior": prior, "negative_log_posterior": found.value + prior}
        tables: dict[str, Any] = {self.name: [row], "simulations": found.table}
        if self.settings.gradient:
            slopes = _gradient(likelihood, start)
            tables["gradient"] = {"parameter": observed.unknowns, "value": values, "slope": slopes}
        return tables

    @staticmethod
    def comparison_view(result: Record) -> View:
        return View({"negative_log_likelihood": "negative log likelihood"})

    @staticmethod
    def summary(result: Record) -> list[str]:
        def finding(row: Mapping[str, Any]) -> str:
            if row["status"] != "ok":
                return f"the likelihood has no value, because {CAUSES[row['status']]}."
            return (
                f"the negative log likelihood of {row['measurements']:,} measurements is "
                f"{row['negative_log_likelihood']:.8g} (±{row['error']:.1g}), and χ² is "
                f"{row['chi2']:.6g}."
            )

        sizes = "The errors have their most likely sizes, so χ² does not measure the fit."
        stated = "The parameters are as stated, and were not refitted."
        return [*listed(result, finding), stated, *[sizes] * ("series" in result.study)]

    @staticmethod
    def methods(result: Record) -> str:
        return (
            f"Each experiment was integrated with a relative tolerance of {_FINE:g}. The error is "
            f"the change of the likelihood at a tolerance of {_ROUGH:g}. χ² is the sum of the "
            "squared residuals, each on its observable's scale and in units of its error."
        )


@np.errstate(all="ignore")
def _gradient(likelihood: OrbitLikelihood, point: FloatArray) -> FloatArray:
    """Return the derivatives of the negative log likelihood by the unknowns' values."""
    if isinstance(likelihood, PetabLikelihood):
        simulated = likelihood.simulated(likelihood.setting(point, _FINE, True, MAX_STEPS))
        _, residuals, slopes = likelihood.linearised(simulated)
    else:
        _, (residuals,), (slopes,) = likelihood.linear(point[None], tolerance=_FINE)
    return np.asarray(-residuals @ slopes / likelihood.unknowns.slopes(point))
