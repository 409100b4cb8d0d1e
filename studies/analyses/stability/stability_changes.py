"""Where, along one parameter, stability changes: for the bases, and for the whole family."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from function_spaces.support.errors import InputError
from sensitivity.ensembles.bases import Bases, find_changes
from sensitivity.verdicts.limits import find_threshold, scan_of
from sensitivity.verdicts.trials import base_trial
from studies.problem.problem import Problem
from studies.results.layout import Layout, groups

if TYPE_CHECKING:
    from studies.analyses.stability.family_checks import ProjectionAnalysis

_MOST_LINES, _MOST_TRIALS = 120, 40


def _base_changes(
    problem: Problem, bases: Bases, parameters: Mapping[str, float], name: str, values: Any
) -> list[tuple[float, str]]:
    def outcome(value: float) -> str:
        moved = {**parameters, name: value}
        return bases.state(list(problem.families(moved).values()), moved).outcome

    values = np.unique(values)
    thinned = np.union1d(values[:: 1 + len(values) // _MOST_TRIALS], values[-1:])
    return find_changes(outcome, thinned.tolist())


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
    bases = Bases(problem.model)
    lines = groups(table, [name for name in (layout.up, *layout.others) if name])
    return pd.DataFrame(
        {**labels, layout.across: value, "stable_side": side}
        for labels, line in lines[:: 1 + len(lines) // _MOST_LINES]
        for value, side in _base_changes(
            problem, bases, analysis.parameters_of(line.iloc[0]), layout.across, line[layout.across]
        )
    )


def threshold_rows(
    analysis: ProjectionAnalysis,
    parameters: Mapping[str, float],
    name: str,
    ends: tuple[float, float],
    question: str = "stability",
) -> list[dict[str, Any]]:
    """Return each piece of the range in which the change can lie, with the bases' own change."""
    scan = scan_of(*ends)
    pieces = find_threshold(analysis.sections(parameters, name), scan, question)
    if question == "stability":
        changes = _base_changes(analysis.problem, analysis.system.bases, parameters, name, scan)
    else:
        sections = analysis.sections(parameters, name)

        def outcome(value: float) -> str:
            section = sections(value, False)
            answer = None if section.is_empty else base_trial(section).answer(question)
            return {True: "stable", False: "unstable", None: "unknown"}[answer]

        changes = find_changes(outcome, scan)
    rows = []
    for count, piece in enumerate(pieces, 1):
        own = [at for at, _ in changes if piece.low - piece.error <= at <= piece.high + piece.error]
        rows.append({**asdict(piece), "base": own[0] if own else np.nan, "piece": count})
    return rows
