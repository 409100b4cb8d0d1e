"""A digest of everything that an analysis's numbers depend on."""

import functools
import os
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pydantic

from function_spaces.support.digest import PACKAGES, Digest
from function_spaces.support.errors import InputError
from studies.analyses.base import Analysis
from studies.problem.problem import Problem
from studies.reading.digest import referred_digests
from studies.results.record import library_versions, plain

_ROOT = Path(__file__).parents[2]
# A distribution is known by its quantiles here, since some hold data that no argument shows.
_PROBABILITIES = np.linspace(0, 1, 1025)


def ingredients(analysis: Analysis) -> dict[str, str]:
    """Return a version or a digest of the libraries, our code, the study and its files."""
    return software() | study_digests(analysis)


def study_digests(analysis: Analysis) -> dict[str, str]:
    """Return a digest of the study's files, and one of its keys."""
    problem = analysis.problem
    study = {key: value for key, value in problem.settings if key != "title"}
    files = referred_digests(plain([problem.settings, analysis.settings]), problem.folder)
    return {
        "data files": digest([_tables_digest(problem), files, analysis.further_inputs()]),
        "the study's Python objects": digest([analysis.name, analysis.settings, study]),
    }


def require_same(analysis: Analysis, expected: Mapping[str, str]) -> None:
    """In a worker, raise an InputError unless it would compute what the main process would."""
    found = ingredients(analysis)
    differing = [name for name in expected if found.get(name) != expected[name]]
    if differing:
        raise InputError(
            "workers",
            f"a worker differs from the main process in: {', '.join(differing)}",
            "Start both from the same environment, with the same files at the same paths",
        )


def _tables_digest(problem: Problem) -> str:
    """Return a digest of the data, and of tabulated functions as they were read."""
    found: list[Any] = [problem.model_file, problem.description.known]
    for name, function in problem.settings.functions.items():
        forms = function.forms if isinstance(function.forms, Mapping) else {}
        for label, source in {None: function.base, **forms}.items():
            if isinstance(source, Mapping) and "table" in source:
                found.append(problem.source(name, label))
    if problem.has_any_data:
        from studies.problem.fitted import data_digest

        found.append(data_digest(problem))
    return digest(found)


@functools.cache
def software() -> dict[str, str]:
    """Return the libraries' versions, and a digest of our code."""
    versions = {name: version for name, version in library_versions().items() if name != "python"}
    # An install from a repository changes the code without changing the version.
    paths = sorted(path for name in PACKAGES for path in (_ROOT / name).rglob("*.py"))
    return versions | {"source code": digest([path.read_bytes() for path in paths])}


def digest(value: Any) -> str:
    """Return a digest of a value's content that is the same in every process."""
    try:
        return _StudyDigest()(value)
    except (RecursionError, TypeError, ValueError, pickle.PicklingError):
        # What cannot be read cannot be shown to be unchanged.
        return os.urandom(32).hex()


class _StudyDigest(Digest):
    """Also reads settings, tables and distributions."""

    def contents(self, value: Any) -> list[Any]:
        if isinstance(value, pydantic.BaseModel):
            return list(value)
        if isinstance(value, pd.DataFrame | pd.Series):
            return [value.to_csv()]
        if type(value).__module__.startswith("scipy.stats") and hasattr(value, "kwds"):
            # A frozen distribution also carries the global random state, which plays no part.
            return [type(value.dist), value.args, value.kwds, value.ppf(_PROBABILITIES)]
        return super().contents(value)
