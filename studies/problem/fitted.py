"""What the rest of a study gets from a function's data: a family, forms and draws."""

import hashlib
import zlib
from collections.abc import Mapping

import numpy as np

from function_spaces.fitting.formula_fit import akaike_weights
from function_spaces.fitting.posterior import Posterior, sample_posterior
from function_spaces.functions.draws import Draws, FormDraws
from studies.problem.problem import Problem
from studies.reading.digest import file_digest


def _generator(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def posterior(
    problem: Problem, name: str, draws: int, seed: int, parameters: Mapping[str, float]
) -> Posterior:
    """Return admissible functions in proportion to their likelihood, with diagnostics."""
    fit, _ = problem.fitted(name).shape_fit(parameters)
    return sample_posterior(fit, problem.family(name, parameters), draws, _generator(seed, name))


def posterior_draws(
    problem: Problem, name: str, draws: int, seed: int, parameters: Mapping[str, float]
) -> Draws:
    """Return the draws of the `posterior` measure; their notes tell of poor diagnostics."""
    return posterior(problem, name, draws, seed, parameters).draws


def fitted_form_draws(problem: Problem, name: str, draws: int, seed: int) -> FormDraws:
    """Draw forms by their AIC weights, or the given ones, and coefficients by their errors."""
    function = problem.fitted(name)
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
            read = problem.digest_as_read(name)
            digests.append(repr(problem.rival_forms(name)))
            digests.append(read or file_digest(function.data.file, problem.folder, f"{place}.data"))
        forms = function.forms.values() if isinstance(function.forms, Mapping) else ()
        for source in (function.base, *forms):
            if isinstance(source, Mapping) and "table" in source:
                digests.append(file_digest(str(source["table"]), problem.folder, place))
    return hashlib.sha256(" ".join(digests).encode()).hexdigest()
