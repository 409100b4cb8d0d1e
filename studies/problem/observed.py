"""The data that a model as written is fitted to, be they series or a PEtab problem's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtri

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError
from sensitivity.model.model import Model
from sensitivity.series.experiment import Experiment
from sensitivity.series.petab_likelihood import experiment_of
from sensitivity.series.unknowns import Unknowns
from studies.problem.problem import Problem

# A first fit to series adds a little scatter, which keeps its searches and its draws regular. The
# likelihoods that are reported have no more than the integrator's own error.
_LEAST_SCATTER = 1e-7


@dataclass(frozen=True)
class Observed:
    """An experiment, with the names that tables give its parts.

    Attributes
    ----------
    start
        The coordinates from which it is refitted: a series' fit, or the nominal values.
    starts
        The time at which each series starts.
    dispersion
        By how much counts scatter more than Poisson's, which widens every interval.
    """

    experiment: Experiment
    start: FloatArray
    unknowns: Sequence[str]
    series: Sequence[str]
    columns: Sequence[str]
    starts: FloatArray
    dispersion: float = 1.0

    def threshold(self, level: float) -> float:
        """Return the rise of −2 log likelihood within which a fit is as good, at a level."""
        return float(chdtri(1, 1 - level)) * self.dispersion

    def table(self) -> pd.DataFrame:
        """Return the measurements, each with its experiment and observable."""
        data = self.experiment.data
        columns = {
            "experiment": np.array(self.series, object)[data.series],
            "observable": np.array(self.columns, object)[data.column],
            "time": data.time + self.starts[data.series],
            "measurement": data.value,
        }
        return pd.DataFrame(columns)


def require_observations(problem: Problem, table: str) -> None:
    """Raise an InputError unless there are data to fit with every formula given."""
    if problem.learnt is not None:
        cause = f"it needs a formula for every function, and {problem.learnt} has no base"
        raise InputError(table, cause, "Give it a base, or use [fit] and the measure posterior")
    if not (problem.petab or problem.settings.series):
        remedy = 'Add a [series] table, or name a PEtab problem, as in file = "problem.yaml"'
        raise InputError(table, "the study has no data over time", remedy)


def observed_of(problem: Problem) -> Observed:
    """Return a study's data, ready to be refitted."""
    if (fitted := problem.model_fit) is None:
        return as_stated(problem, {})
    dispersion = float(np.fmax(fitted.fit.dispersion, 1.0))
    return replace(_of_series(problem, fitted.experiment, fitted.fit.point), dispersion=dispersion)


def as_stated(problem: Problem, parameters: Mapping[str, float]) -> Observed:
    """Return a study's data with the parameters that it states, some of them changed."""
    if (petab := problem.petab) is not None:
        bases = {name: problem.base(name) for name in problem.called}
        experiment = experiment_of(petab, _with(problem.equations, parameters), bases)
        return Observed(
            experiment,
            Unknowns(experiment.unknowns).guesses,
            [one.label for one in petab.estimated],
            [one.name for one in petab.experiments],
            [one.name for one in petab.observables],
            petab.starts,
        )
    assert problem.model_fit is not None
    experiment, model = problem.model_fit.experiment, _with(problem.equations, parameters)
    for state in (
        one.state for one in experiment.unknowns if one.state not in ("", *model.initial)
    ):
        cause = f"the initial value of {state} is estimated, and none is stated"
        raise InputError("model.initial", cause, f"Add {state} = … to initial, or use [fit]")
    values = model.values() | dict(
        zip(model.initial, model.constants([*model.initial.values()]), strict=True)
    )
    # Without their ranges, since a stated value may lie outside.
    unknowns = [
        replace(one, guess=values[one.state or one.parameter]) for one in experiment.unknowns
    ]
    unknowns = [replace(one, ends=None, unit=abs(one.guess) or 1.0) for one in unknowns]
    own = _with(experiment.model, parameters)
    experiment = replace(experiment, model=own, unknowns=tuple(unknowns), _systems={})
    return _of_series(problem, experiment, Unknowns(unknowns).guesses)


def _with(model: Model, parameters: Mapping[str, float]) -> Model:
    description = model.description
    changed = replace(description, parameters={**description.parameters, **parameters})
    return Model.from_description(changed, reduce=False)


def _of_series(problem: Problem, experiment: Experiment, start: FloatArray) -> Observed:
    assert problem.model_fit is not None
    design = problem.model_fit.design
    labels = [design.label(one) for one in experiment.unknowns]
    columns = list(design.settings.observed)
    experiment = replace(experiment, least_scatter=_LEAST_SCATTER)
    return Observed(experiment, start, labels, design.table.labels, columns, design.table.starts)
