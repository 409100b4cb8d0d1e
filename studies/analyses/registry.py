"""The list of analyses. A line here makes one a table of study files and a method of `Study`."""

import importlib
from typing import NamedTuple

from studies.analyses.base import Analysis


class Entry(NamedTuple):
    """An analysis's heading, and its module under `studies.analyses`."""

    heading: str
    module: str


# In the order in which a study runs them. Table `a_b` is the class `AB` of its module.
REGISTRY = {
    "fit": Entry("Fits to the data", "fit.analysis"),
    "audit": Entry("Which formulas the prediction hangs on", "audit.analysis"),
    "atlas": Entry("Audits of a folder of models", "audit.atlas.analysis"),
    "degree": Entry("Degree of structural sensitivity", "stability.degree.analysis"),
    "sobol": Entry("Sobol indices", "sobol.analysis"),
    "verdict": Entry("What holds for every admissible function", "stability.verdict.analysis"),
    "margin": Entry("Margin of the verdict", "stability.limits.margin"),
    "threshold": Entry("Range of the change of stability", "stability.limits.threshold"),
    "measure_next": Entry("Where to measure next", "stability.measure_next.analysis"),
    "range": Entry("Ranges of the quantities", "quantities.range.analysis"),
    "envelope": Entry("Envelope of the time courses", "quantities.envelope.analysis"),
    "equilibria": Entry("Equilibria", "dynamics.equilibria.analysis"),
    "orbits": Entry("Time series", "dynamics.orbits.analysis"),
    "cycles": Entry("Limit cycles", "dynamics.cycles.analysis"),
    "bifurcations": Entry("Bifurcations", "dynamics.bifurcations.analysis"),
    "regimes": Entry("Dynamical regimes", "dynamics.regimes.analysis"),
}
ANALYSES = tuple(REGISTRY)


def analysis_class(name: str) -> type[Analysis]:
    """Import the analysis behind a table of the study file."""
    module = importlib.import_module(f"studies.analyses.{REGISTRY[name].module}")
    return getattr(module, name.title().replace("_", ""))
