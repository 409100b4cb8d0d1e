"""The tables behind the figures of Δ: the band, the projection and the thresholds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from function_spaces.family import Family
from sensitivity.projected.area import fixes_argument, section_outline
from sensitivity.spectra.linearisation import OUTCOMES
from studies.analyses.stability.disagreement import OTHERS, spot_check, spread_rows
from studies.analyses.stability.stability_changes import base_changes, threshold_rows
from studies.results.layout import Layout, groups

if TYPE_CHECKING:
    from sensitivity.outcomes.outcome import Outcome
    from studies.analyses.stability.family_checks import ProjectionAnalysis

#: Above this Δ, the choice of function is said to matter.
MATTERS = 0.2
_VIEWS_ACROSS, _VIEWS_OTHER, _STEPS = 21, 6, 32


def tables(
    analysis: ProjectionAnalysis, table: pd.DataFrame, outcome: Outcome | None
) -> dict[str, pd.DataFrame]:
    """Return every table besides the main one; `outcome` is None for stability."""
    found = {}
    if outcome is None and analysis.problem.model.period is None:
        found = {"base": base_changes(analysis, table), OTHERS: _others(analysis, table)}
    layout = Layout.of(table, list(analysis.sweep.axes))
    for measure, rows in table.groupby("measure", sort=False):
        if measure == "projection":
            found |= _projection_tables(analysis, rows, layout)
            found |= _threshold(analysis, rows, layout)
            continue
        from studies.analyses.stability.degree.drawn import draw_tables

        shown = rows.loc[rows["degree"].fillna(-1).idxmax()]
        drawn = draw_tables(
            analysis.problem,
            analysis.settings,
            str(measure),
            analysis.parameters_of(shown),
            outcome,
        )
        for key, part in drawn.items():
            found[key] = pd.concat([found.get(key), part], ignore_index=True)
    return found


def _others(analysis: ProjectionAnalysis, table: pd.DataFrame) -> pd.DataFrame:
    """Return the answers to other questions, at some points where Δ is small."""
    rows, agreed = [], table[table["degree"] <= MATTERS]
    for measure, own in agreed.groupby("measure", sort=False):
        for row in spread_rows(own):
            parameters = analysis.parameters_of(row)
            if measure == "projection":
                found = spot_check(analysis.section(parameters))
            else:
                from studies.analyses.stability.degree.drawn import other_answers

                found = other_answers(
                    analysis.problem, analysis.settings, row["measure"], parameters
                )
            rows.append({name: row[name] for name in (*analysis.sweep.axes, "measure")} | found)
    return pd.DataFrame(rows)


def band_rows(family: Family, labels: Mapping[str, Any]) -> pd.DataFrame:
    s = np.union1d(family.grid(121), np.linspace(*family.intervals[0], 81))
    curves = {"lower": family.lower(s), "base": family.base(s), "upper": family.upper(s)}
    return pd.DataFrame({**labels, "function": family.name, "argument": s, **curves})


def _projection_tables(
    analysis: ProjectionAnalysis, table: pd.DataFrame, layout: Layout
) -> dict[str, pd.DataFrame]:
    """Outline the projection on a thinned grid that keeps the point of greatest Δ."""
    if len(analysis.system.functions) > 1 or table["degree"].isna().all():
        return {}
    axes = list(analysis.sweep.axes)
    top = table.loc[table["degree"].idxmax()]
    views_along = dict.fromkeys([layout.up, *layout.others[:1]], _VIEWS_OTHER)
    views_along[layout.across] = _VIEWS_ACROSS
    for name in axes:
        values = table[name].unique()
        places = np.linspace(0, len(values) - 1, views_along.get(name, 0)).round().astype(int)
        table = table[table[name].isin([*values[places], top[name]])]
    shaping = analysis.problem.family_parameter_names(analysis.system.functions[0])
    blocks, views, bands = [], [], {}
    for row in table.dropna(subset="degree").to_dict("records"):
        section = analysis.section(analysis.parameters_of(row))
        family = section.families[0]
        if family.key not in bands:
            bands[family.key] = band_rows(
                family, {name: row[name] for name in axes if name in (*shaping, "case")}
            )
        block = section_outline(section, _STEPS)
        fixed = fixes_argument(
            section, np.ptp(block[:, 2][block[:, 0] == 0]), np.ptp(block[:, 3][block[:, 0] == 0])
        )
        views.append(
            {**{name: row[name] for name in axes}, "axis": "value" if fixed else "argument"}
        )
        blocks.append(block)
    rows = np.vstack(blocks)
    projection = pd.DataFrame(views).loc[
        np.repeat(np.arange(len(views)), [len(block) for block in blocks])
    ]
    projection = projection.reset_index(drop=True).assign(
        piece=rows[:, 0].astype(int),
        step=rows[:, 1].astype(int),
        argument=rows[:, 2],
        value=rows[:, 3],
        coordinate=np.where(projection["axis"] == "value", rows[:, 3], rows[:, 2]),
        slope_low=rows[:, 4],
        slope_high=rows[:, 5],
        outcome=np.array(OUTCOMES)[rows[:, 6].astype(int)],
    )
    return {"projection": projection, "band": pd.concat(bands.values(), ignore_index=True)}


def _threshold(
    analysis: ProjectionAnalysis, table: pd.DataFrame, layout: Layout
) -> dict[str, pd.DataFrame]:
    """Return each line's threshold range, if the study asks for one in the plotted parameter."""
    request = analysis.problem.requests.get("threshold")
    if not isinstance(request, Mapping) or request.get("parameter") != layout.across or layout.up:
        return {}
    if request.get("question", "stability") != "stability":
        return {}
    ends = table[layout.across].min(), table[layout.across].max()
    return {
        "threshold": pd.DataFrame(
            {**labels, **piece}
            for labels, line in groups(table, layout.others)[:8]
            for piece in threshold_rows(
                analysis, analysis.parameters_of(line.iloc[0]), layout.across, ends
            )
        )
    }
