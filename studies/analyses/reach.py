"""Where a model's equilibrium takes a function that was fitted to data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from function_spaces.functions.domain import Domain
from function_spaces.functions.draws import FormDraws
from function_spaces.support.arrays import FloatArray
from sensitivity.ensembles.counts import count_equilibria
from sensitivity.ensembles.ensemble import Ensemble, Pool
from studies.analyses.base import Analysis
from studies.analyses.needs import STEADY
from studies.problem.problem import Problem

_MOST_POINTS = 7
_MOST_CASES = 20
# An end itself is often degenerate, as a rate of 0 is.
_INSIDE, _ENDS = np.array([0.025, 0.5, 0.975]), np.array([0.025, 0.5, 1.0])


@dataclass(frozen=True)
class Reach:
    """The arguments of a function at the equilibrium, at one set of parameters.

    Attributes
    ----------
    varied
        The parameters that differ from the study's own.
    arguments
        By posterior draw that has an interior equilibrium, by call, and by variable.
    beyond
        How many other draws have one only where an argument has left its domain.
    """

    varied: Mapping[str, float]
    arguments: FloatArray
    beyond: int

    def share_outside(self, domain: Domain) -> float:
        """Return the share of the equilibria at which an argument is outside its range."""
        low, high = np.transpose(domain)
        outside = ((self.arguments < low) | (self.arguments > high)).any(axis=(1, 2)).sum()
        return (outside + self.beyond) / max(len(self.arguments) + self.beyond, 1)

    @property
    def intervals(self) -> FloatArray:
        """A row for each variable, with the ends of the central 95% of its arguments."""
        if not self.arguments.size:
            return np.full((self.arguments.shape[2], 2), np.nan)
        low, high = np.quantile(self.arguments, [0.025, 0.975], axis=0)
        return np.column_stack([low.min(axis=0), high.max(axis=0)])


def visited(analysis: Analysis) -> list[Mapping[str, float]]:
    """Return some of the parameter values that an analysis visits, its extremes among them."""
    sweep, settings = analysis.sweep, analysis.settings
    indices = np.unique(np.linspace(0, len(sweep) - 1, _MOST_POINTS).round().astype(int))
    points = [sweep[index].parameters for index in indices.tolist()]
    points += [{**points[0], **case} for case in settings.cases.values()][:_MOST_CASES]
    ends = {name: (min(values), max(values)) for name, values in settings.sweep.items()}
    points += [{**points[0], name: value} for name in ends for value in ends[name]]
    for name, values in ranges(analysis).items():
        points += [{**points[0], name: float(value)} for value in values]
    return list({tuple(point.values()): point for point in points}.values())


def ranges(analysis: Analysis) -> dict[str, FloatArray]:
    """Return a low, a middle and a high value of each parameter that is varied but not swept."""
    from studies.problem.factors import parameter_values

    return {
        name: parameter_values(
            factor,
            _ENDS if isinstance(factor, list | tuple) else _INSIDE,
            f"{analysis.name}.{name}",
        )
        for name, factor in analysis.varied_ranges().items()
        if name in analysis.problem.parameters
    }


def can_reach(problem: Problem) -> bool:
    """Return whether a study has a model whose equilibria can be sought as it stands."""
    if not problem.settings.model or problem.is_open:
        return False
    return not any(need.lack(problem.model) for need in STEADY)


def reaches(problem: Problem, name: str, points: Sequence[Mapping[str, float]]) -> list[Reach]:
    """Return where the equilibrium takes a function, at each set of parameters.

    The function is drawn from its posterior under the shape of the first point. The others are
    held at their base, or else take each of their forms.
    """
    pools: dict[str, Pool] = {}
    for other in problem.called:
        settings = problem.settings.functions[other]
        if other == name:
            pools[other] = problem.fitted(name).few_draws(points[0])
        elif settings.forms and settings.base is None:
            pools[other] = FormDraws.listed(problem.forms(other))
        else:
            pools[other] = FormDraws.listed({"base": problem.family(other, points[0]).base})
    ensemble = Ensemble.of(problem.model, pools)
    calls = np.array([call.function == name for call in problem.model.calls])
    count, found = problem.model.arities[name], []
    for point in points:
        counts = count_equilibria(ensemble, point, details=True)
        arguments = _arguments(ensemble, point, counts.states)[counts.equilibria > 0][:, calls]
        arguments = arguments.reshape(len(arguments), calls.sum() // count, count)
        varied = {key: value for key, value in point.items() if value != problem.parameters[key]}
        beyond = int(((counts.equilibria == 0) & (counts.outside > 0)).sum())
        found.append(Reach(varied, arguments, beyond))
    return found


def _arguments(ensemble: Ensemble, point: Mapping[str, float], states: FloatArray) -> FloatArray:
    """Return the argument of each call, at each member's state."""
    calls = ensemble.model.calls
    # Only an argument that itself calls a function differs between members at one state.
    nested = any(node.kind == "call" for call in calls for node in call.argument.walk())
    arguments = np.empty((len(ensemble), len(calls)))
    for system, vectors, members in ensemble.groups(point):
        parts = members[:, None] if nested else [members]
        for part, p in zip(parts, vectors, strict=False):
            arguments[part] = system.derivatives(states[part], p, 0, part="arguments")[0]
    return arguments
