"""A band that holds the whole function at once, with a given confidence."""

from typing import Protocol

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.sparse.linalg import spsolve

from function_spaces.admissible.band import Band
from function_spaces.fitting.prior import Axis, Extent, TensorAxis
from function_spaces.fitting.region import Region
from function_spaces.fitting.shape_fit import Gaussian
from function_spaces.functions.function import Function
from function_spaces.support.arrays import BoolArray, FloatArray

_SIMULATIONS = 8000
# Into how many parts the band cuts each piece of the fit, by the number of variables.
_FINER = {2: 3, 3: 2}


class Fitted(Protocol):
    """A fit without a formula, from trials or from series.

    `gaussian` is its posterior in the coordinates of `region`, without the inequalities; `freedom`
    is that of the estimated scatter; `arguments` are those at which the data see the function.
    """

    function: Function
    region: Region
    gaussian: Gaussian
    extent: Extent
    freedom: float
    arguments: FloatArray


def confidence_band(fit: Fitted, confidence: float, drawn: FloatArray | None = None) -> Band:
    """Return the fit ± a multiple of its standard deviation.

    The multiple is the quantile of the largest standardised error over the domain. The errors are
    those without the shape's inequalities: a posterior that is confined by them shrinks away from
    a true function on their boundary, such as a plateau, and would miss it. Where the linearised
    errors may fall short, the band also holds that share of some `drawn` splines.
    """
    if fit.extent.others:
        return _surface_band(fit, confidence)
    breaks = fit.region.axis.breaks
    s = np.union1d(breaks, (breaks[1:] + breaks[:-1]) / 2)
    errors = fit.region.at(s)[1] @ fit.gaussian.root
    deviations = np.linalg.norm(errors, axis=1)
    pinned = deviations <= 1e-9 * deviations.max()
    directions = errors[~pinned] / deviations[~pinned, None]
    widths = _multiple(directions, fit.freedom, confidence) * deviations * ~pinned
    if drawn is not None:
        strays = np.abs(drawn @ fit.region.axis.design(s).T - fit.function(s))[:, ~pinned]
        usual = np.sqrt((strays**2).mean(axis=0)) + 1e-300
        reach = np.quantile((strays / usual).max(axis=1), confidence)
        widths[~pinned] = np.maximum(widths[~pinned], reach * usual)
    widths += _corner_room(fit, s, pinned)
    widths = np.hypot(widths, _opening(fit.extent, s, pinned))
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


def _surface_band(fit: Fitted, confidence: float) -> Band:
    """Return the band of several variables, whose half-width is a spline on finer knots.

    Its coefficients are the standard deviations at their sites. That only comes near to those, so
    the multiple is set by the errors over this spline.
    """
    sides, variable = fit.region.axis.sides, fit.function.variable
    finer = _FINER[len(sides)]
    axis = TensorAxis(
        [Axis(one.domain, one.bend, finer * (len(one.breaks) - 1), 3) for one in sides]
    )
    design, errors = axis.design(axis.sites), fit.region.at(axis.sites)[1] @ fit.gaussian.root
    shape = [len(side.sites) for side in axis.sides]
    centre = spsolve(design, fit.function(axis.sites)).reshape(shape)
    deviations = np.linalg.norm(errors, axis=1).reshape(shape)
    pinned = deviations <= 1e-9 * deviations.max()
    usual = design @ (deviations * ~pinned).ravel()
    widths = (
        _multiple(errors[usual > 0] / usual[usual > 0, None], fit.freedom, confidence) * deviations
    )
    for k, (side, extent) in enumerate(zip(axis.sides, fit.extent.sides, strict=True)):
        others = tuple(other for other in range(centre.ndim) if other != k)
        opening = _opening(extent, side.sites, pinned.all(axis=others))
        widths = np.hypot(widths, np.expand_dims(opening, others))
    lower, upper = (axis.function(centre + sign * widths * ~pinned, variable) for sign in (-1, 1))
    return Band(lower=lower, upper=upper)


def _opening(extent: Extent, s: FloatArray, pinned: BoolArray) -> FloatArray:
    """Beyond the data the prior alone would decide; the band opens as fast as the data rise."""
    first, last = extent.measured
    beyond = np.maximum((first - s) * ~pinned[0], (s - last) * ~pinned[-1]).clip(0) / (last - first)
    return extent.amplitude * beyond


def _corner_room(fit: Fitted, s: FloatArray, pinned: BoolArray) -> FloatArray:
    """Return twice the fit's distance from its chords between the measured arguments.

    The prior is smooth, but where the fit bends in a gap the truth may turn in one corner.
    """
    known = np.union1d(fit.arguments, s[pinned])
    within = np.clip(s, known[0], known[-1])
    return 2 * np.abs(fit.function(within) - np.interp(within, known, fit.function(known)))


def _multiple(directions: FloatArray, freedom: float, confidence: float) -> float:
    generator = np.random.default_rng(0)
    normals = generator.standard_normal((_SIMULATIONS, directions.shape[1]))
    largest = np.abs(normals @ directions.T).max(axis=1, initial=0)
    if np.isfinite(freedom):
        largest /= np.sqrt(generator.chisquare(freedom, _SIMULATIONS) / freedom)
    return float(np.quantile(largest, confidence))
