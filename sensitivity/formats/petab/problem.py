"""A fitting problem, in the terms of a model's description and its scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from function_spaces.expressions.tree import Expression
from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.model.description import Description
from sensitivity.model.scenario import Scenario

#: The limits of a fit, be it to a PEtab problem or to series.
MAX_MEASUREMENTS, MAX_EXPERIMENTS, MAX_UNKNOWNS = 30_000, 200, 300
SCALES = ("lin", "log", "log10")


class Observable(NamedTuple):
    """What is measured, and the size of its errors, which are normal or Laplace's on a `scale`.

    Each measurement gives the `placeholders` of the two formulas values of its own.
    """

    name: str
    formula: Expression
    noise: Expression
    placeholders: tuple[str, ...]
    scale: str
    errors: str


class StatedPrior(NamedTuple):
    """A distribution, by its name in version 2 of PEtab, of a parameter's value on a `scale`."""

    distribution: str
    arguments: tuple[float, ...]
    scale: str = "lin"
    #: Whether its density is divided by its mass between the bounds.
    truncated: bool = False


class EstimatedParameter(NamedTuple):
    """A row of the parameter table. `name` is the model's own, which differs for a state."""

    label: str
    name: str
    bounds: tuple[float, float]
    scale: str
    prior: StatedPrior | None
    is_stated: bool


@dataclass(frozen=True, eq=False)
class MeasurementTable:
    """One entry of each array for each measurement, in the order of the files.

    Attributes
    ----------
    observable, experiment
        Positions among the problem's observables and experiments.
    time
        Since the experiment's start. It is infinite for a measurement at rest.
    overrides
        The values of the observable's placeholders.
    """

    observable: IntArray
    experiment: IntArray
    time: FloatArray
    value: FloatArray
    overrides: tuple[tuple[Expression, ...], ...]


@dataclass(frozen=True, eq=False)
class FittingProblem:
    """All that a PEtab problem states.

    Attributes
    ----------
    description
        The model with its nominal parameters, as in the first experiment.
    experiments, starts
        The scenarios in which something is measured, and the time at which each starts.
    scenarios
        Every scenario that a quantity may name.
    added
        The parameters that were added to the SBML's own to serve the experiments, with the
        values at which they change nothing.
    """

    description: Description
    experiments: tuple[Scenario, ...]
    starts: FloatArray
    scenarios: Mapping[str, Scenario]
    observables: tuple[Observable, ...]
    measurements: MeasurementTable
    estimated: tuple[EstimatedParameter, ...]
    added: Mapping[str, Expression]
