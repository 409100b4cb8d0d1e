"""Draws for the analyses in which one draw costs far more to examine than to make."""

from collections.abc import Mapping
from typing import Any

from sensitivity.ensembles.ensemble import Ensemble
from studies.problem.measures import DEFAULT_DRAWS, ensemble
from studies.problem.problem import Problem


def thinned_ensemble(
    problem: Problem,
    measure: str | Mapping[str, str],
    settings: Any,
    parameters: Mapping[str, float],
) -> Ensemble:
    """Return `settings.draws` members from a longer chain, so that they are nearly independent."""
    stride = max(2, DEFAULT_DRAWS // settings.draws)
    count = stride * settings.draws
    pool = ensemble(problem, measure, count, settings.seed, parameters, settings.resolution)
    if pool.exact:
        return pool
    picks = {name: picks[::stride] for name, picks in pool.picks.items()}
    return pool.with_picks(picks, len(range(0, len(pool), stride)))
