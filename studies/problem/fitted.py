"""What the rest of a study gets from a function's data: a family, forms and draws."""

import hashlib
import zlib
from collections.abc import Mapping

import numpy as np

from function_spaces.fitting.pooling import Posterior
from function_spaces.functions.draws import Draws, FormDraws
from studies.problem.problem import Problem
from studies.reading.digest import file_digest


def generator_of(seed: int, name: str) -> np.random.Generator:
    """Return the stream from which a function's draws are made."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def posterior(
    problem: Problem, name: str, draws: int, seed: int, parameters: Mapping[str, float]
) -> Posterior:
    """Return admissible functions in proportion to their likelihood, with diagnostics."""
    family = problem.family(name, parameters)
    return problem.fitted(name).posterior(parameters, family, draws, generator_of(seed, name))


def posterior_draws(
    problem: Problem, name: str, draws: int, seed: int, parameters: Mapping[str, float]
) -> Draws:
    """Return the draws of the `posterior` measure; their notes tell of poor diagnostics."""
    return posterior(problem, name, draws, seed, parameters).draws


def fitted_form_draws(problem: Problem, name: str, draws: int, seed: int) -> FormDraws:
    """Draw forms by their AIC weights, or the given ones, and coefficients by their errors."""
    return problem.fitted(name).form_draws(draws, generator_of(seed, name))


def data_digest(problem: Problem) -> str:
    """Return a digest of every table that a study reads, and of the forms fitted to them.

    Data that are already in memory count as they were read, whatever the file now holds.
    """
    digests = [problem.model_fit.digest] if problem.model_fit else []
    for name, function in problem.settings.functions.items():
        place = f"functions.{name}"
        if problem.has_data(name):
            series = problem.settings.series if name == problem.learnt else None
            sources = {"series": series, f"{place}.data": function.data}
            read = problem.digest_as_read(name) or "".join(
                file_digest(keys.file, problem.folder, key) for key, keys in sources.items() if keys
            )
            digests += [repr(problem.rival_forms(name)), read]
        forms = function.forms.values() if isinstance(function.forms, Mapping) else ()
        for source in (function.base, *forms):
            if isinstance(source, Mapping) and "table" in source:
                digests.append(file_digest(str(source["table"]), problem.folder, place))
    return hashlib.sha256(" ".join(digests).encode()).hexdigest()
