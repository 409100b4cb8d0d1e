"""Where, along one parameter, stability changes: for the bases, and for the whole family."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from function_spaces.support.errors import InputError
from sensitivity.projected.trial import Bases, JudgedEquilibria
from sensitivity.verdicts.base_scan import find_changes, scan_base
from sensitivity.verdicts.limits import find_threshold, scan_of
from studies.problem.problem import Problem
from studies.results.layout import Layout, groups

if TYPE_CHECKING:
    from studies.analyses.stability.family_checks import ProjectionAnalysis

_MOST_LINES, _MOST_TRIALS = 120, 40


def _along(
    problem: Problem, bases: Bases, parameters: Mapping[str, float], name: str
) -> Callable[[float], JudgedEquilibria]:
    """Return the bases' equilibria as a function of one parameter."""

    def equilibria_at(value: float) -> JudgedEquilibria:
        moved = {**parameters, name: value}
        families = problem.families(moved)
        return bases.equilibria({key: family.base for key, family in families.items()}, moved)

    return equilibria_at


def _changes_on_line(
    equilibria_at: Callable[[float], JudgedEquilibria], values: pd.Series
) -> list[tuple[float, str]]:
    distinct = np.unique(values)
    thinned = np.union1d(distinct[:: 1 + len(distinct) // _MOST_TRIALS], distinct[-1:])
    return find_changes(lambda value: equilibria_at(value).outcome, thinned.tolist())


def base_changes(analysis: ProjectionAnalysis, table: pd.DataFrame) -> pd.DataFrame:
    """Return where, along the figure's horizontal axis, the bases change stability."""
    problem = analysis.problem
    layout = Layout.of(table, list(analysis.sweep.axes))
    try:
        problem.families(analysis.sweep[0].parameters)
    except InputError:
        # Rival forms alone have no base.
        return pd.DataFrame()
    if not layout.across:
        return pd.DataFrame()
    bases, rows = analysis.bases, []
    lines = groups(table, [name for name in (layout.up, *layout.others) if name])
    for labels, line in lines[:: 1 + len(lines) // _MOST_LINES]:
        along = _along(problem, bases, analysis.parameters_of(line.iloc[0]), layout.across)
        for value, side in _changes_on_line(along, line[layout.across]):
            rows.append({**labels, layout.across: value, "stable_side": side})
    return pd.DataFrame(rows)


def threshold_rows(
    analysis: ProjectionAnalysis,
    parameters: Mapping[str, float],
    name: str,
    ends: tuple[float, float],
    question: str = "stability",
) -> list[dict[str, Any]]:
    """Return each piece of the range in which the change can lie, with the bases' own change."""
    scan, sections = scan_of(*ends), analysis.sections(parameters, name)
    equilibria_at = _along(analysis.problem, analysis.bases, parameters, name)
    base = scan_base(equilibria_at, scan)
    pieces = find_threshold(sections, scan, base, question)

    def outcome(value: float) -> str:
        if question == "stability":
            return equilibria_at(value).outcome
        section = sections(value, False)
        answer = None if section.is_empty else section.base_trial.answer(question)
        return {True: "stable", False: "unstable", None: "unknown"}[answer]

    changes = find_changes(outcome, base.values)
    rows = []
    for count, piece in enumerate(pieces, 1):
        own = [at for at, _ in changes if piece.low - piece.error <= at <= piece.high + piece.error]
        rows.append({**asdict(piece), "base": own[0] if own else np.nan, "piece": count})
    return rows
