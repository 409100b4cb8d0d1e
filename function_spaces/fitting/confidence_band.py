"""A band that holds the whole function at once, with a given confidence."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from function_spaces.admissible.band import Band
from function_spaces.fitting.shape_fit import ShapeFit
from function_spaces.functions.function import Function
from function_spaces.support.arrays import BoolArray, FloatArray

_SIMULATIONS = 8000


def confidence_band(fit: ShapeFit, confidence: float) -> Band:
    """Return the fit ± a multiple of its standard deviation.

    The multiple is the quantile of the largest standardised error over the domain. The errors are
    those without the shape's inequalities: a posterior that is confined by them shrinks away from
    a true function on their boundary, such as a plateau, and would miss it.
    """
    breaks = fit.region.axis.breaks
    s = np.union1d(breaks, (breaks[1:] + breaks[:-1]) / 2)
    errors = fit.region.at(s)[1] @ fit.gaussian.root
    deviations = np.linalg.norm(errors, axis=1)
    pinned = deviations <= 1e-9 * deviations.max()
    directions = errors[~pinned] / deviations[~pinned, None]
    widths = _multiple(directions, fit.free.scatter.freedom, confidence) * deviations * ~pinned
    widths += _corner_room(fit, s, pinned)
    # Beyond the data the prior alone would decide; the band opens as fast as the data rise.
    first, last = fit.free.extent.measured
    beyond = np.maximum((first - s) * ~pinned[0], (s - last) * ~pinned[-1]).clip(0) / (last - first)
    widths = np.hypot(widths, fit.free.extent.amplitude * beyond)
    # The shape pinches the band where it must. Inside the domain, a smooth edge that met the fit
    # would fix the slope there as well.
    widths[1:-1] = np.maximum(widths[1:-1], np.minimum(widths[2:], widths[:-2]) / 2)
    half = PchipInterpolator(s, widths)
    jets = np.array([widths, half(s, 1), np.gradient(half(s, 1), s)])
    centre = np.array([fit.function(s, order) for order in range(3)])
    lower, upper = (
        Function.from_values(s, values, slopes, curvatures, fit.function.variable)
        for values, slopes, curvatures in (centre - jets, centre + jets)
    )
    return Band(lower=lower, upper=upper)


def _corner_room(fit: ShapeFit, s: FloatArray, pinned: BoolArray) -> FloatArray:
    """Return twice the fit's distance from its chords between the measured arguments.

    The prior is smooth, but where the fit bends in a gap the truth may turn in one corner.
    """
    known = np.union1d(fit.free.likelihood.data.x, s[pinned])
    within = np.clip(s, known[0], known[-1])
    return 2 * np.abs(fit.function(within) - np.interp(within, known, fit.function(known)))


def _multiple(directions: FloatArray, freedom: float, confidence: float) -> float:
    generator = np.random.default_rng(0)
    normals = generator.standard_normal((_SIMULATIONS, directions.shape[1]))
    largest = np.abs(normals @ directions.T).max(axis=1, initial=0)
    if np.isfinite(freedom):
        largest /= np.sqrt(generator.chisquare(freedom, _SIMULATIONS) / freedom)
    return float(np.quantile(largest, confidence))
