"""The tuned values of the posterior from trials.

None follows from theory. They were chosen together, so that 90% intervals hold each of the
simulated truths of `benchmarks/calibration.py` at least 80% of the time, with as little widening
as could be had. A change to any of them calls for that benchmark to be run again.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from function_spaces.admissible.conditions import Conditions
from function_spaces.fitting.prior import Axis
from function_spaces.fitting.stretches import Sparsity
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray


@dataclass(frozen=True)
class PriorSettings:
    """The prior of the stretches, the power of the likelihood, and the rule for the shares."""

    sparsity: Sparsity
    #: The likelihood is raised to this power.
    power: float
    #: The log odds of the stretches, if their mean deviance equals that of the smooth functions.
    odds: float
    #: The rise of those log odds for each unit by which the stretches' deviance is the lower.
    steepness: float
    #: Whether bends favour the `bend_places`, or are as likely anywhere.
    guided: bool
    #: Beyond these log odds, either way, the lesser part has about a tenth of the draws. It then
    #: loses them slowly: by `tail_steepness` for each unit of deviance.
    most_odds: float = 2.2
    tail_steepness: float = 1 / 6
    #: The weight of a bend where the fit is flat. Where it has its mean slope, 1 is added.
    flat_weight: float = 0.25
    #: The weight of a bend at either end of the axis, and the factor of the hump between them.
    end_weight: float = 0.2
    hump_weight: float = 16.0
    #: From this share of the stretches on, the confidence band must hold them.
    clear_share: float = 0.95
    #: Stretches are dropped if a band leaves only such as fit worse by this much deviance.
    spoilt: float = 12.0

    def shares(self, deviances: FloatArray) -> FloatArray:
        """Take rows of the mean deviances of smooth functions and of stretches to their shares."""
        gain = deviances[:, 0] - deviances[:, 1]
        steep = self.odds + (self.steepness - self.tail_steepness) * gain
        share = expit(np.clip(steep, -self.most_odds, self.most_odds) + self.tail_steepness * gain)
        return np.column_stack([1 - share, share])

    def bend_places(self, axis: Axis, function: Function) -> FloatArray:
        """Return the prior weight of a bend between each two neighbouring sites of the axis.

        It is greatest where this smooth fit is steep, and early on the axis. With even weights, a
        bend strays into the long, poorly measured tail, and the slope before it is then biased.
        """
        runs, rises = np.diff(axis.sites), np.abs(np.diff(function(axis.sites)))
        relative_slopes = rises / runs * runs.sum() / (rises.sum() or 1.0)
        along = (np.arange(len(runs)) + 0.5) / len(runs)
        # This is 0 at both ends, and peaks a quarter of the way along.
        hump = along * (1 - along) ** 3
        return (self.flat_weight + relative_slopes) * (self.end_weight + self.hump_weight * hump)


#: For shapes that limit the curvature. A straight truth is then on the shape's edge, and is held
#: only if the stretches have most of the draws. Yet even a tenth of them widens a smooth truth's
#: intervals, so the share is steep. Most stretches have one sharp corner.
LIMITED_CURVATURE = PriorSettings(
    Sparsity(straight=0.05, bent=0.018, corner=0.92, flat=0.08, gentle=0.86, slight=0.095),
    power=1.0,
    odds=4.0,
    steepness=3.0,
    guided=True,
)
#: For other shapes. Both priors pull towards few bends, which flattens a sigmoid, so the likelihood
#: is tempered and the stretches are a broad mix.
FREE_CURVATURE = PriorSettings(
    Sparsity(straight=0.18, bent=0.25, corner=0.7, flat=0.4, gentle=0.2, slight=0.1),
    power=0.65,
    odds=0.3,
    steepness=0.5,
    guided=False,
)


def calibration_of(family: Conditions) -> PriorSettings:
    """Return the values that suit a family's shape."""
    if len(family.variables) > 1:
        # Nothing is tuned: there are no stretches, and the likelihood is left as it is.
        return replace(FREE_CURVATURE, power=1.0)
    spans = (one for one in family.conditions if not one.is_point)
    # The columns are a condition's terms in f, f′, f″ and 1.
    limited = any(one.applied(one.sample(7))[:, 2].any() for one in spans)
    return LIMITED_CURVATURE if limited else FREE_CURVATURE
