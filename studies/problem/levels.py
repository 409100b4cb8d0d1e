"""Sobol factors that shape a function's family, such as the width of its band.

The function's own factor then picks a draw by its number, and the parameter says from which
family. Draws are coupled, so one number is the same kind of function in every family, and the
two factors are independent.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from function_spaces.functions.draws import gathered
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.errors import InputError, SolveError, warn
from sensitivity.ensembles.ensemble import Ensemble, Pool, pick_entries
from studies.problem import measures
from studies.problem.factors import parameter_values
from studies.problem.problem import Problem

#: The equally likely values that stand for a factor, by how many such factors a family has.
LEVELS = {1: 16, 2: 6, 3: 4}
_MOST_COORDINATES = 1e8


def shaping_factors(
    problem: Problem, chosen: Mapping[str, str], factors: Mapping[str, Any]
) -> dict[str, list[str]]:
    """Return the factors that shape each function's family; raise an InputError if they cannot."""
    found: dict[str, Any] = {}
    for name, kind in chosen.items():
        own = [key for key in measures.shaping_parameters(problem, {name: kind}) if key in factors]
        if own and kind != "smooth":
            cause = f"{name} is fitted to data anew for each value of {own[0]}"
            raise InputError(f"sobol.factors.{own[0]}", cause, f"Sweep {own[0]} instead")
        if len(own) > max(LEVELS):
            cause = f"{len(own)} factors shape the family of {name}; the limit is {max(LEVELS)}"
            raise InputError("sobol.factors", cause, f"Sweep or fix some of {', '.join(own)}")
        found |= {name: own} if own else {}
    return found


def levelled_members(
    problem: Problem,
    chosen: Mapping[str, str],
    factors: Mapping[str, Any],
    uniform: Mapping[str, FloatArray],
    parameters: Mapping[str, float],
    draws: int,
    seed: int,
    resolution: int,
) -> tuple[Ensemble, dict[str, FloatArray]]:
    """Return a member for each row of a design, and the values of the factors that shape them."""
    shaping = shaping_factors(problem, chosen, factors)
    count = len(next(iter(uniform.values())))
    levels: dict[str, FloatArray] = {}
    for own in sorted(shaping.values(), key=len):
        middles = (np.arange(LEVELS[len(own)]) + 0.5) / LEVELS[len(own)]
        for key in own:
            levels[key] = parameter_values(factors[key], middles, f"sobol.factors.{key}")
    values = {key: at[(uniform[key] * len(at)).astype(int)] for key, at in levels.items()}
    plain = {name: kind for name, kind in chosen.items() if name not in shaping}
    pools: dict[str, Pool] = dict(
        measures.ensemble(problem, plain, draws, seed, parameters, resolution).pools
    )
    picks: dict[str, IntArray] = {
        name: pick_entries(pool, uniform[name]) if name in factors else np.zeros(count, np.int64)
        for name, pool in pools.items()
    }
    for name, own in shaping.items():
        rows = np.column_stack([values[key] for key in own])
        cases, sources = np.unique(rows, axis=0, return_inverse=True)
        cased = [{**parameters, **dict(zip(own, case, strict=True))} for case in cases.tolist()]
        drawn = [
            measures.smooth_pool(problem, name, draws, seed, case, resolution, coupled=True)
            for case in cased
        ]
        if len({pool.anchor.formula for pool in drawn}) > 1:
            raise SolveError(f"the base of {name} is admissible for only some values of {own[0]}")
        entries = sources.ravel() * draws + (uniform[name] * draws).astype(np.int64)
        distinct, picks[name] = np.unique(entries, return_inverse=True)
        if len(distinct) * sum(len(pool.basis) for pool in drawn) > _MOST_COORDINATES:
            cause = f"with {own[0]} as a factor, the draws of {name} would not fit in memory"
            raise InputError("sobol.samples", cause, "Use fewer samples or fewer draws")
        pools[name] = pool = gathered(drawn, *np.divmod(distinct, draws))
        for note in pool.notes[:1]:
            warn(note)
    model = problem.model if problem.settings.model else None
    return Ensemble(model, pools, picks, np.full(count, 1 / count)), values
