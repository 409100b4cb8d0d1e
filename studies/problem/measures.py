"""The measures that draw whole functions: from a study's keys to an ensemble."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Mapping
from typing import Annotated, Any
from weakref import WeakKeyDictionary

from pydantic import Field

from function_spaces.family import Family
from function_spaces.functions import draws as limits
from function_spaces.functions.draws import Draws, FormDraws
from function_spaces.support.errors import EmptyFamilyError, InputError, SolveError, suggest, warn
from sensitivity.ensembles.ensemble import Ensemble, Pool
from studies.keys.schema import Count
from studies.problem.outcomes import calibration_of
from studies.problem.problem import Problem

DRAWN_MEASURES = ("smooth", "forms", "posterior")
#: The choice that holds a function at its base.
BASE = "base"
DEFAULT_DRAWS = 4000
DEFAULT_RESOLUTION = limits.DEFAULT_RESOLUTION
DrawCount = Annotated[Count, Field(ge=1, le=limits.MAX_DRAWS)]
Resolution = Annotated[Count, Field(ge=limits.RESOLUTIONS[0], le=limits.RESOLUTIONS[1])]

_KEPT_DRAWS = 400_000
_KEPT_ENSEMBLES = 64
_Kept = OrderedDict[object, Ensemble | EmptyFamilyError | SolveError]
_kept: WeakKeyDictionary[Problem, _Kept] = WeakKeyDictionary()
_lock = threading.RLock()


def ensemble(
    problem: Problem,
    measure: str | Mapping[str, str],
    draws: int,
    seed: int,
    parameters: Mapping[str, float],
    resolution: int = DEFAULT_RESOLUTION,
    as_sample: bool = True,
) -> Ensemble:
    """Return the model with its functions drawn under one measure, or under one for each.

    Sweep points whose families are equal get the same draws, and smooth draws are coupled between
    the others. An empty family raises EmptyFamilyError, and a sampler that fails SolveError. The
    draws' notes are warned of, if they serve `as_sample` and not only to start a search.
    """
    chosen = measures_by_function(problem, measure) if isinstance(measure, str) else measure
    values = {**problem.parameters, **parameters}
    shaping = tuple(values[name] for name in shaping_parameters(problem, chosen))
    keys = problem.settings.calibration
    # Which functions give the held values depends on every parameter.
    shaping = tuple(values.values()) if keys and not keys.adjust else shaping
    key = (tuple(chosen.items()), draws, seed, resolution, shaping)
    with _lock:
        kept = _kept.setdefault(problem, OrderedDict())
        if key not in kept:
            try:
                pools = {
                    name: _pool(problem, name, kind, draws, seed, values, resolution)
                    for name, kind in chosen.items()
                }
                model = problem.model if problem.settings.model else None
                kept[key] = calibrated(problem, Ensemble.of(model, pools, seed), values)
            except (EmptyFamilyError, SolveError) as error:
                kept[key] = error
            while len(kept) > max(min(_KEPT_DRAWS // draws, _KEPT_ENSEMBLES), 3):
                kept.popitem(last=False)
        kept.move_to_end(key)
        found = kept[key]
    if not isinstance(found, Ensemble):
        raise found.with_traceback(None)
    for note in found.notes if as_sample else ():
        warn(note)
    return found


def calibrated(problem: Problem, drawn: Ensemble, parameters: Mapping[str, float]) -> Ensemble:
    """Return an ensemble whose members give the values that `[calibration]` holds, if any."""
    if (calibration := calibration_of(problem)) is None:
        return drawn
    from sensitivity.quantities.calibration import restricted, retuning

    if calibration.adjust:
        return retuning(drawn, calibration, warns=True)
    if any(isinstance(pool, FormDraws) and len(pool) > 1 for pool in drawn.pools.values()):
        cause = "a rival formula cannot be bent to give the held values"
        raise InputError("calibration", cause, 'Name parameters to retune, as in adjust = ["r"]')
    is_drawn = any(isinstance(pool, Draws) for pool in drawn.pools.values())
    return restricted(drawn, calibration, parameters) if is_drawn else drawn


def shaping_parameters(problem: Problem, chosen: Mapping[str, str]) -> dict[str, str]:
    """Return the parameters that change which functions are drawn, each with such a function."""
    return {
        parameter: name
        for name, kind in chosen.items()
        if kind in ("smooth", "posterior") or (kind == BASE and problem.has_data(name))
        for parameter in problem.family_parameter_names(name)
    }


def measures_by_function(problem: Problem, measure: str, place: str = "measure") -> dict[str, str]:
    """Return how each function is drawn under a measure, or raise an InputError.

    Under `posterior` a function with a band but no data is drawn as `smooth`. Any other
    function that the measure does not apply to is held at its base, or without one is drawn
    from its forms, with a warning.
    """
    if measure not in DRAWN_MEASURES:
        cause = f"'{measure}' is no measure that draws functions"
        raise InputError(place, cause, suggest(measure, DRAWN_MEASURES))
    if not problem.called:
        remedy = "Replace a formula by a call such as f(x), and describe it under [functions.f]"
        raise InputError(place, "the equations call no unspecified function", remedy)
    if not any(applies(problem, name, measure) for name in problem.called):
        require_applies(problem, problem.called[0], measure, place)
    chosen = dict.fromkeys(problem.called, measure)
    for name in problem.called:
        if applies(problem, name, measure):
            continue
        if measure == "posterior" and applies(problem, name, "smooth"):
            chosen[name] = "smooth"
            warn(f"{name} has no data, so under the posterior measure it is drawn as under smooth.")
        elif has_base(problem, name) or not applies(problem, name, "forms"):
            chosen[name] = held(problem, name, place)
            warn(f"The {measure} measure does not apply to {name}, which is held at its base.")
        else:
            chosen[name] = "forms"
            warn(f"The {measure} measure does not apply to {name}, which is drawn from its forms.")
    return chosen


def applies(problem: Problem, name: str, measure: str) -> bool:
    """Return whether a function has what a measure needs."""
    function = problem.settings.functions[name]
    if measure == "smooth":
        return function.band is not None
    return problem.has_data(name) or (measure == "forms" and bool(function.forms))


def require_applies(problem: Problem, name: str, measure: str, place: str) -> None:
    """Raise an InputError unless a function has what a measure needs."""
    if applies(problem, name, measure):
        return
    needed = {"smooth": "band", "forms": "forms", "posterior": "data"}[measure]
    others = [f'"{other}"' for other in DRAWN_MEASURES if applies(problem, name, other)]
    remedy = f"Add {needed} to [functions.{name}]" + (
        f", or use {' or '.join(others)}" if others else ""
    )
    raise InputError(place, f"{name} has no {needed}, which the {measure} measure needs", remedy)


def held(problem: Problem, name: str, place: str) -> str:
    """Return BASE, or raise an InputError if the function has no base to be held at."""
    if not has_base(problem, name):
        cause = f"{name} is not drawn here, and has no base to be held at"
        raise InputError(place, cause, f"Give [functions.{name}] a base, or draw it from its forms")
    return BASE


def has_base(problem: Problem, name: str) -> bool:
    """Return whether a function has a base, of its own or from a band or data."""
    function = problem.settings.functions[name]
    return problem.has_data(name) or not (function.base is None and function.band is None)


def smooth_pool(
    problem: Problem,
    name: str,
    draws: int,
    seed: int,
    parameters: Mapping[str, float],
    resolution: int,
    coupled: bool,
) -> Draws:
    """Return a function's smooth draws; `coupled` ones change little with the parameters."""
    family, length = problem.family(name, parameters), problem.settings.functions[name].length
    return _smooth_draws(family, draws, seed, length, resolution, coupled)


@functools.lru_cache(maxsize=2)
def _smooth_draws(family: Family, *keys: Any) -> Draws:
    """A calibrated sweep bends the same draws afresh at each point."""
    from function_spaces.sampling.smooth import smooth_draws

    return smooth_draws(family, *keys)


def _pool(
    problem: Problem,
    name: str,
    measure: str,
    draws: int,
    seed: int,
    parameters: Mapping[str, float],
    resolution: int,
) -> Pool:
    function = problem.settings.functions[name]
    if measure == BASE:
        return FormDraws.listed({BASE: problem.family(name, parameters).base})
    if measure == "smooth":
        coupled = not problem.varied.isdisjoint(problem.family_parameter_names(name))
        return smooth_pool(problem, name, draws, seed, parameters, resolution, coupled)
    if not problem.has_data(name):
        forms = problem.forms(name)
        weights = [function.weights[label] for label in forms] if function.weights else None
        return FormDraws.listed(forms, weights)
    from studies.problem.fitted import fitted_form_draws, posterior_draws

    if measure == "forms":
        return fitted_form_draws(problem, name, draws, seed)
    return posterior_draws(problem, name, draws, seed, parameters)
