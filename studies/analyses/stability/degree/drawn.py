"""Δ under the measures that draw whole functions, and the data of the figure of draws."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from function_spaces.functions.draws import Draws
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.errors import EmptyFamilyError, SolveError, warn
from sensitivity.ensembles.counts import EquilibriumCounts
from sensitivity.ensembles.ensemble import Ensemble
from sensitivity.equilibria.local import absence_status
from sensitivity.outcomes.outcome import FAILED, OUTSIDE, Outcome, Runs, absence_caution
from studies.analyses.stability.degree.classes import BLANK_ROW, MOST_UNKNOWN, class_rows
from studies.analyses.stability.degree.parts import part_rows
from studies.analyses.stability.disagreement import word_for
from studies.problem import measures
from studies.problem.function_rows import slice_label, slice_points
from studies.problem.problem import Problem
from studies.results.layout import place_words

_SHOWN_DRAWS = 40
_BLANK: dict[str, Any] = {
    **dict.fromkeys(("p_stable", "degree", "error", "p_absent"), np.nan),
    "status": "ok",
    **dict.fromkeys(("p_stable_low", "p_stable_high", "degree_low", "degree_high"), np.nan),
    **dict.fromkeys(("p_absent_low", "p_absent_high", "effective_draws"), np.nan),
    **dict.fromkeys(("draws", "draws_failed", "draws_outside"), 0),
}


def _ensemble(
    problem: Problem, settings: Any, measure: str, parameters: Mapping[str, float]
) -> Ensemble:
    return measures.ensemble(
        problem, measure, settings.draws, settings.seed, parameters, settings.resolution
    )


def _drawn(
    problem: Problem, settings: Any, measure: str, parameters: Mapping[str, float]
) -> Ensemble | str:
    """Return the draws, or the status that says why there are none."""
    try:
        return _ensemble(problem, settings, measure, parameters)
    except EmptyFamilyError:
        return "empty_family"
    except SolveError as error:
        warn(f"No functions could be drawn: {error}.")
        return "not_converged"


def outcome_rows(
    problem: Problem, settings: Any, measure: str, parameters: Mapping[str, float], outcome: Outcome
) -> tuple[dict[str, Any], list[Mapping[str, Any]]]:
    """Return the row of Δ for an outcome other than stability, and the shares of its classes."""
    ensemble = _drawn(problem, settings, measure, parameters)
    if isinstance(ensemble, str):
        return BLANK_ROW | {"status": ensemble}, []
    return class_rows(ensemble, outcome.name, outcome.evaluate(Runs(ensemble, parameters)))


def _some(ensemble: Ensemble, members: IntArray) -> Ensemble:
    return ensemble.with_picks({k: v[members] for k, v in ensemble.picks.items()}, len(members))


def other_answers(
    problem: Problem, settings: Any, measure: str, parameters: Mapping[str, float]
) -> dict[str, str]:
    """Return whether the draws have the equilibrium, and alternative stable states."""
    from sensitivity.outcomes.stable_states import stable_counts

    ensemble = _ensemble(problem, settings, measure, parameters)
    counts = Runs(ensemble, parameters, details=False).counts
    # The boundary is searched for some of the draws, with each number of interior states.
    kinds = np.unique(counts.stable, return_index=True)[1]
    some = np.union1d(kinds, np.linspace(0, len(ensemble) - 1, _SHOWN_DRAWS).astype(np.int64))
    stable = stable_counts(Runs(_some(ensemble, some), parameters, details=False))
    exists = np.unique(counts.non_saddles[~counts.failed & ~counts.undecided] > 0)
    return {"exists": word_for(exists.tolist()), "alternatives": word_for((stable > 1).tolist())}


def _withholding_status(ensemble: Ensemble, counts: EquilibriumCounts) -> str | None:
    """Return why no share can be given, if too many draws have no verdict."""
    if ensemble.weights[counts.undecided | counts.failed].sum() > MOST_UNKNOWN:
        return "not_converged" if counts.failed.sum() > counts.undecided.sum() else "outside_domain"
    return None


def degree_row(
    problem: Problem, settings: Any, measure: str, parameters: Mapping[str, float]
) -> dict[str, Any]:
    """Return the share of draws with a stable interior equilibrium, and Δ, with intervals.

    A draw without a verdict is never dropped: it widens the interval by its whole weight.
    """
    ensemble = _drawn(problem, settings, measure, parameters)
    if isinstance(ensemble, str):
        return _BLANK | {"status": ensemble}
    counts = Runs(ensemble, parameters, details=False).counts
    unknown = counts.undecided | counts.failed
    stable = ensemble.share(counts.stable > 0)
    absent = ensemble.share((counts.equilibria == 0) & ~unknown)
    if unknown.any():
        stable = replace(stable, high=ensemble.share((counts.stable > 0) | unknown).high)
        absent = replace(absent, high=ensemble.share(counts.equilibria == 0).high)
    if counts.outside.any():
        warn(
            f"For some draws {OUTSIDE}. Such equilibria are not counted; the column draws_outside "
            "says how many draws have one. Widen the domain, or narrow the box of states."
        )
    if caution := absence_caution(counts, ensemble, parameters):
        warn(caution)
    if counts.failed.any():
        warn(f"For some draws {FAILED}; the column draws_failed says for how many.")
    degree, least, greatest = stable.degree
    row = _BLANK | {
        "p_stable_low": stable.low,
        "p_stable_high": stable.high,
        "degree_low": least,
        "degree_high": greatest,
        "p_absent_low": absent.low,
        "p_absent_high": absent.high,
        "effective_draws": np.nan if ensemble.exact else round(stable.effective_size),
        "draws": len(ensemble),
        "draws_failed": int(counts.failed.sum()),
        "draws_outside": int((counts.outside > 0).sum()),
    }
    if status := _withholding_status(ensemble, counts):
        return row | {"status": status}
    return row | {
        "p_stable": stable.value,
        "degree": degree,
        "error": stable.error,
        "p_absent": absent.value,
        "status": absence_status(problem.model) if absent.value == 1 else "ok",
        "parts": list(part_rows(ensemble, np.where(unknown, np.nan, counts.stable > 0))),
    }


def draw_tables(
    problem: Problem,
    settings: Any,
    measure: str,
    parameters: Mapping[str, float],
    outcome: Outcome | None,
) -> dict[str, pd.DataFrame]:
    """Return some draws with their outcomes, their bands, and where their equilibria lie."""
    try:
        ensemble = _ensemble(problem, settings, measure, parameters)
    except (EmptyFamilyError, SolveError):
        return {}
    shown = np.unique(np.linspace(0, len(ensemble) - 1, _SHOWN_DRAWS).astype(np.int64))
    runs = Runs(_some(ensemble, shown), parameters)
    ensemble, steady = runs.ensemble, outcome is None and problem.model.period is None
    if outcome is None:
        words = [_outcome(runs.counts, member) for member in range(len(shown))]
    else:
        found = outcome.evaluate(runs)
        words = ["undecided" if np.isnan(one) else found.label(one) for one in found.values]
    swept = [*settings.sweep, *(name for case in settings.cases.values() for name in case)]
    common = {"measure": measure, "at": place_words({name: parameters[name] for name in swept})}
    curves, bands = [], []
    for name, place, s, through in _lines(problem, runs, parameters, steady):
        band = _band(problem, ensemble, name, parameters, through)
        bands.append(pd.DataFrame({**common, "function": name, **place, "argument": s, **band}))
        parts = []
        for member, draw in enumerate(shown):
            function = ensemble.functions(member, parameters)[name]
            # The equilibria of a surface's draws lie beside its slice.
            marks = _arguments(runs, member, name) if steady and not place else s[:0]
            points = np.concatenate([s, marks])
            curve = {
                "function": name,
                **place,
                "draw": draw,
                "form": _form(ensemble, name, member),
                "outcome": words[member],
                "argument": points,
                "value": function(through if place else points),
                "equilibrium": np.arange(len(points)) >= len(s),
            }
            parts.append({key: np.broadcast_to(part, len(points)) for key, part in curve.items()})
        columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        curves.append(pd.DataFrame({**common, **columns}))
    tables = {"draws": curves, "draws_band": bands}
    return {key: pd.concat(parts, ignore_index=True) for key, parts in tables.items()}


def _lines(
    problem: Problem, runs: Runs, parameters: Mapping[str, float], steady: bool
) -> Iterator[tuple[str, dict[str, str], FloatArray, FloatArray]]:
    """Yield each function, the labels of a slice, where to plot it, and the points of its domain.

    Several variables have a slice along each, through the middle of any equilibria.
    """
    for name, pool in runs.ensemble.pools.items():
        keys = problem.settings.functions[name]
        lines = [low + (high - low) * np.linspace(0, 1, 121) ** 2 for low, high in keys.intervals]
        if isinstance(pool, Draws):
            family = problem.family(name, parameters)
            lines = [family.grid(121, axis) for axis in range(len(lines))]
        if not keys.variables:
            yield name, {}, lines[0], lines[0]
            continue
        members = range(len(runs.ensemble) * steady)
        seen = np.concatenate([[], *(_arguments(runs, member, name) for member in members)])
        point = np.median(
            seen.reshape(-1, len(lines)) if len(seen) else np.transpose(lines), axis=0
        )
        for axis, s in enumerate(lines):
            place = {"variable": keys.names[axis], "slice": slice_label(keys.names, axis, point)}
            yield name, place, s, slice_points(s, axis, point)


def _band(
    problem: Problem, ensemble: Ensemble, name: str, parameters: Mapping[str, float], s: FloatArray
) -> dict[str, Any]:
    """Return a function's base and band at some points, if it was drawn in one."""
    if not isinstance(ensemble.pools[name], Draws):
        return dict.fromkeys(("base", "lower", "upper"), np.nan)
    family = problem.family(name, parameters)
    edges = np.array([family.lower(s), family.upper(s)])
    lower, upper = np.where(np.isfinite(edges), edges, np.nan)
    return {"base": family.base(s), "lower": lower, "upper": upper}


def _form(ensemble: Ensemble, name: str, member: int) -> str:
    pool = ensemble.pools[name]
    return "spline" if isinstance(pool, Draws) else pool.label(ensemble.picks[name][member])


def _outcome(counts: EquilibriumCounts, member: int) -> str:
    if counts.failed[member] or counts.undecided[member]:
        return "undecided"
    if counts.stable[member]:
        return "stable"
    return "unstable" if counts.equilibria[member] else "no equilibrium"


def _arguments(runs: Runs, member: int, name: str) -> FloatArray:
    """Return the arguments of a function at a member's principal equilibrium."""
    ensemble, counts = runs.ensemble, runs.counts
    if not counts.equilibria[member]:
        return np.empty(0)
    system, p = ensemble.member(member, runs.parameters)
    arguments = system.derivatives(counts.states[member], p, 0, part="arguments")[0]
    return arguments[[call.function == name for call in ensemble.model.calls]]
