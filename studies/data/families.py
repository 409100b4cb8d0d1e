"""What the rest of a study gets from a function's data: a family, forms and draws."""

import hashlib
import zlib
from collections.abc import Mapping

import numpy as np
from threadpoolctl import threadpool_limits

from function_spaces.band import Band
from function_spaces.draws import Draws, FormDraws
from function_spaces.errors import InputError
from function_spaces.family import Family
from function_spaces.fitting.confidence_band import confidence_band
from function_spaces.fitting.formula_fit import akaike_weights
from function_spaces.fitting.posterior import Posterior, sample_posterior
from function_spaces.function import Function
from function_spaces.parser import parse
from studies.data.digest import file_digest
from studies.data.fits import digest_as_read, fitted, rival_forms
from studies.problem import Problem

# Further out, the simulation that sets the band's width would rest on a handful of values.
HIGHEST_CONFIDENCE = 0.999


def data_family(problem: Problem, name: str, parameters: Mapping[str, float]) -> Family:
    """Return the family whose base is the shape-constrained fit to a function's data."""
    settings = problem.settings.functions[name]
    confidence = band_confidence(problem, name, parameters)
    fit, _ = fitted(problem, name).shape_fit(parameters)
    if confidence is not None:
        with threadpool_limits(1):
            band: Band | None = confidence_band(fit, confidence)
    else:
        band = Band(**settings.band.model_dump(exclude_none=True)) if settings.band else None
    return Family(
        name, settings.variable, settings.domain, fit.function, band, settings.shape, parameters
    )


def band_confidence(problem: Problem, name: str, parameters: Mapping[str, float]) -> float | None:
    """Return the confidence of a function's band, or None if it has another kind."""
    band, place = problem.settings.functions[name].band, f"functions.{name}.band.confidence"
    if band is None or band.confidence is None:
        return None
    expression = parse(band.confidence, place)
    expression.require_names(parameters, place)
    confidence = float(expression.evaluate(parameters))
    if not 0 < confidence <= HIGHEST_CONFIDENCE:
        remedy = f"Give a share above 0 and up to {HIGHEST_CONFIDENCE}, such as 0.95"
        raise InputError(place, f"it is {confidence:g}", remedy)
    return confidence


def _generator(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def posterior(
    problem: Problem, name: str, draws: int, seed: int, parameters: Mapping[str, float]
) -> Posterior:
    """Return admissible functions in proportion to their likelihood, with diagnostics."""
    fit, _ = fitted(problem, name).shape_fit(parameters)
    return sample_posterior(fit, problem.family(name, parameters), draws, _generator(seed, name))


def posterior_draws(
    problem: Problem, name: str, draws: int, seed: int, parameters: Mapping[str, float]
) -> Draws:
    """Return the draws of the `posterior` measure; their notes tell of poor diagnostics."""
    return posterior(problem, name, draws, seed, parameters).draws


def fitted_forms(problem: Problem, name: str) -> dict[str, Function]:
    """Return a function's forms at their best coefficients, which are written in as numbers."""
    function = fitted(problem, name)
    return {
        label: fit.fixed_function(function.settings.domain)
        for label, fit in function.own_fits().items()
    }


def fitted_form_draws(problem: Problem, name: str, draws: int, seed: int) -> FormDraws:
    """Draw forms by their AIC weights, or the given ones, and coefficients by their errors."""
    function = fitted(problem, name)
    fits, given = function.own_fits(), function.settings.weights
    shares = (
        np.array([given[label] for label in fits]) if given else akaike_weights([*fits.values()])
    )
    generator = _generator(seed, name)
    choices = generator.choice(len(fits), draws, p=shares / shares.sum())
    coefficients: dict[str, np.ndarray] = {}
    for position, fit in enumerate(fits.values()):
        chosen = choices == position
        drawn = fit.draw(int(chosen.sum()), generator)
        for column, coefficient in enumerate(fit.formula.coefficients):
            coefficients.setdefault(coefficient, np.ones(draws))[chosen] = drawn[:, column]
    forms = {label: fit.function(function.settings.domain) for label, fit in fits.items()}
    return FormDraws(forms, choices, np.full(draws, 1 / draws), coefficients)


def data_digest(problem: Problem) -> str:
    """Return a digest of every table that a study reads, and of the forms fitted to them.

    Data that are already in memory count as they were read, whatever the file now holds.
    """
    digests = []
    for name, function in problem.settings.functions.items():
        place = f"functions.{name}"
        if function.data is not None:
            read = digest_as_read(problem, name)
            digests.append(repr(rival_forms(problem, name)))
            digests.append(read or file_digest(function.data.file, problem.folder, f"{place}.data"))
        forms = function.forms.values() if isinstance(function.forms, Mapping) else ()
        for source in (function.base, *forms):
            if isinstance(source, Mapping) and "table" in source:
                digests.append(file_digest(str(source["table"]), problem.folder, place))
    return hashlib.sha256(" ".join(digests).encode()).hexdigest()
