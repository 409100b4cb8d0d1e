"""Series from which no function is learnt: only parameters and initial states are estimated."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from threadpoolctl import threadpool_limits

from function_spaces.functions.function import Function
from sensitivity.series.form_fit import OrbitFit
from sensitivity.series.pilot import fit_as_written
from studies.problem.experiment import SeriesDesign, orbits_required
from studies.problem.fits import lock
from studies.reading.digest import file_digest


class FittedModel:
    """The model as it is written, with its functions at their `bases`, fitted to series."""

    def __init__(self, design: SeriesDesign, bases: Mapping[str, Function], folder: Path) -> None:
        self.design, self.experiment = design, design.experiment(None, bases, ())
        self.digest = file_digest(design.settings.file, folder, "series")

    @cached_property
    def fit(self) -> OrbitFit:
        with lock, threadpool_limits(1), orbits_required():
            pilot = fit_as_written(self.experiment)
            return OrbitFit(pilot.predictor, pilot.point[None]).profiled()

    @property
    def estimates(self) -> dict[str, float]:
        """The parameters and initial states of the fit, in the first series."""
        return self.fit.predictor.parameters(self.fit.point)
