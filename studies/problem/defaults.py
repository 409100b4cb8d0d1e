"""Filling in what a study leaves out: the default family, ranges of states, and domains."""

import contextlib
import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from function_spaces.admissible.likeness import DEFAULT_BAND, DEFAULT_BEND, LIKE_BASE
from function_spaces.admissible.shape import is_like_base
from function_spaces.expressions.parser import parse
from function_spaces.support.errors import InputError
from studies.keys.functions import BandSettings, FunctionSettings
from studies.problem.problem import Problem

_MOST_FORMS = 6


def with_families(problem: Problem) -> Problem:
    """Return the problem in which a function with only a base has the default family."""
    changes = {name: _family_keys(keys) for name, keys in problem.settings.functions.items()}
    return problem.filled(changes) if any(changes.values()) else problem


def _family_keys(function: FunctionSettings) -> dict[str, object]:
    keys: dict[str, object] = {}
    banded = function.band is not None or function.data is not None or function.base is None
    if not banded and not function.shape:
        keys["shape"] = [LIKE_BASE]
    if keys or any(map(is_like_base, function.shape)):
        keys |= {} if banded else {"band": BandSettings(relative=DEFAULT_BAND)}
        keys |= {} if function.bend is not None else {"bend": DEFAULT_BEND}
    return keys


def with_free(problem: Problem, names: Collection[str]) -> Problem:
    """Return the problem in which parameters that followed others are numbers, to be varied."""
    values = problem.values()
    pinned = {name: values[name] for name in names if name in problem.derived}
    if not pinned:
        return problem
    parameters = {**problem.description.parameters, **pinned}
    return problem.described_as(replace(problem.description, parameters=parameters))


def with_ranges(
    problem: Problem, points: Sequence[Mapping[str, float]], widening: int = 0
) -> Problem:
    """Return the problem with finite ranges and domains, which serve at all the `points`."""
    functions = problem.settings.functions
    own = {name: problem.own_domain(name) for name in _undefined(problem)}
    problem = problem.with_domains({k: ends for k, ends in own.items() if np.isfinite(ends).any()})
    called = problem.called if problem.settings.model else ()
    for name in (name for name in _undefined(problem) if name not in called):
        cause = "it needs two finite ends, and no equation calls the function to infer them from"
        raise InputError(f"functions.{name}.domain", cause, "Add domain = [low, high]")
    if not problem.settings.model or not (problem.model.open_states or _undefined(problem)):
        return problem
    from sensitivity.ranges.inference import Case, infer_ranges

    labels = problem.form_labels()
    choices = [dict(zip(labels, one, strict=True)) for one in itertools.product(*labels.values())]
    if labels and all(functions[name].base is not None for name in labels):
        choices.insert(0, {})
    cases = []
    for point in [problem.parameters, *points]:
        values = {name: point.get(name, value) for name, value in problem.parameters.items()}
        for system in map(problem.system, choices[:_MOST_FORMS]):
            cases.append(Case(system, system.vector(values), bands=_bands(problem, values)))
    closed = [name for name in called if name not in _undefined(problem)]
    known = {name: problem.settings.functions[name].signature[1] for name in closed}
    ranged = problem.ranged(infer_ranges(cases, known, widening=widening))
    return ranged.changed(widened=partial(with_ranges, problem, points, widening + 1))


def _undefined(problem: Problem) -> list[str]:
    return [name for name, keys in problem.settings.functions.items() if keys.is_open]


def _bands(problem: Problem, parameters: Mapping[str, float]) -> dict[str, float]:
    """Return each relative band that is a plain number at these parameters."""
    bands, values = {}, problem.values(parameters)
    for name in problem.called:
        band = problem.settings.functions[name].band
        if band is not None and band.relative is not None:
            with contextlib.suppress(KeyError, InputError):
                bands[name] = float(parse(band.relative, "", known=values).evaluate(values))
    return bands
