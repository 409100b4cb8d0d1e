"""The list of analyses. A line here makes one a table of study files and a method of `Study`."""

import importlib
from typing import NamedTuple

from studies.analyses.base import Analysis


class Entry(NamedTuple):
    """An analysis's heading, and its module under `studies.analyses`.

    `calibrates` is whether it applies a study's `[calibration]` to the functions that it tries.
    """

    heading: str
    module: str
    calibrates: bool = False


# In the order in which a study runs them.
REGISTRY = {
    "fit": Entry("Fits to the data", "fit.analysis"),
    "likelihood": Entry("Likelihood of the data", "fitted.likelihood.analysis"),
    "profile": Entry("Predictions that fit the data", "fitted.profile.analysis"),
    "audit": Entry("Which formulas the results hang on", "audit.analysis", True),
    "atlas": Entry("Audits of a folder of models", "audit.atlas.analysis"),
    "degree": Entry("Degree of structural sensitivity", "stability.degree.analysis", True),
    "sobol": Entry("Sobol indices", "sobol.analysis", True),
    "verdict": Entry("What holds for every admissible function", "stability.verdict.analysis"),
    "margin": Entry("Margin of the verdict", "limits.margin", True),
    "threshold": Entry("Range of the change of stability", "limits.threshold", True),
    "measure_next": Entry("Where to measure next", "stability.measure_next.analysis", True),
    "values": Entry("Values of the quantities and claims", "quantities.values.analysis", True),
    "range": Entry("Ranges of the quantities", "quantities.range.analysis", True),
    "envelope": Entry("Envelope of the time courses", "quantities.envelope.analysis", True),
    "decide": Entry("The best action", "quantities.decide.analysis", True),
    "equilibria": Entry("Equilibria", "dynamics.equilibria.analysis"),
    "orbits": Entry("Time series", "dynamics.orbits.analysis"),
    "cycles": Entry("Limit cycles", "dynamics.cycles.analysis"),
    "bifurcations": Entry("Bifurcations", "dynamics.bifurcations.analysis"),
    "regimes": Entry("Dynamical regimes", "dynamics.regimes.analysis", True),
}
ANALYSES = tuple(REGISTRY)


def analysis_class(name: str) -> type[Analysis]:
    """Import the analysis behind a table of the study file."""
    module = importlib.import_module(f"studies.analyses.{REGISTRY[name].module}")
    classes = (one for one in vars(module).values() if isinstance(one, type))
    return next(
        one for one in classes if issubclass(one, Analysis) and vars(one).get("name") == name
    )
