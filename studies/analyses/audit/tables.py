"""The audit's tables in their final order, and what is made for the most fragile terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from function_spaces.support.errors import SolveError, warn
from sensitivity.audit.examples import Example, example_of
from studies.analyses.audit.files import deeper_study, sbml_text
from studies.analyses.audit.findings import COLUMNS, Audited
from studies.analyses.base import Analysis
from studies.keys.sweep import Point
from studies.results.layout import groups

_BENDS = (0.25, 0.5, 1, 2, 4)
_SHOWN_STATES = 12


def finished(
    analysis: Analysis, tables: Mapping[str, pd.DataFrame], at: Callable[[Point], list[Audited]]
) -> dict[str, pd.DataFrame]:
    """Rank the terms at each point, and add the examples of the most fragile ones."""
    axes, joint = list(analysis.sweep.axes), tables["joint"].copy()
    if "audit" not in tables:
        return {"audit": pd.DataFrame(columns=[*axes, *COLUMNS]), "joint": joint}
    names = [*axes, *(["attractor"] if "attractor" in joint else [])]
    parts = []
    for row, (_, own) in zip(joint.index, groups(tables["audit"], names), strict=True):
        parts.append(own.sort_values(["margin", "effect"], ascending=[True, False], kind="stable"))
        best = parts[-1].iloc[0]
        if best["margin"] < np.nan_to_num(joint.loc[row, "margin"], nan=math.inf):
            # One term's counterexample is a joint one too.
            keys = ["margin", "error", "change"]
            joint = joint.astype({"change": object})
            joint.loc[row, [*keys, "terms", "status"]] = [*best[keys], 1, "ok"]
    table = pd.concat(parts, ignore_index=True)
    fragile = table.dropna(subset="margin").sort_values("margin", kind="stable")
    chosen = fragile.drop_duplicates("_name").head(analysis.settings.counterexamples)
    stride = len(analysis.sweep) // math.prod(analysis.sweep.shape)
    points = [analysis.sweep[k] for k in range(0, len(analysis.sweep), stride)]
    added: dict[str, list[pd.DataFrame]] = {}
    for number, row in enumerate(chosen.to_dict("records"), 1):
        point = next(one for one in points if all(one.labels[name] == row[name] for name in axes))
        audited = at(point)[int(row.get("attractor", 1)) - 1]
        labels = {**{name: row[name] for name in names}, "example": number, "term": row["term"]}
        for key, part in _deeper(audited, row["_name"], labels).items():
            added.setdefault(key, []).append(part)
    found = {key: pd.concat(own, ignore_index=True) for key, own in added.items()}
    return {"audit": table.drop(columns="_name"), "joint": joint, **found}


def _deeper(audited: Audited, name: str, labels: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    prepared, rows = audited.prepared, []
    margins = {factor: audited.margin(name, factor * prepared.bend) for factor in _BENDS}
    for factor, margin in margins.items():
        assert not isinstance(margin, str)
        band = margin.witness.band if margin.witness.change else math.nan
        rows.append(
            {
                **labels,
                "bend": factor * prepared.bend,
                "margin": band,
                "error": margin.witness.error,
            }
        )
    margin, family = margins[1], prepared.family(name)
    assert family is not None and not isinstance(margin, str)
    stem = f"audit_term_{labels['example']}"
    files = {f"{stem}.toml": deeper_study(audited, name, margin.witness)}
    tables = {"bend": pd.DataFrame(rows)}
    if example := example_of(prepared, name, family, margin.witness):
        tables |= _example_tables(audited, name, example, labels)
        try:
            files |= {f"{stem}.xml": text for text in [sbml_text(audited, name, example)] if text}
        except SolveError as error:
            warn(f"The model with {labels['term']} altered could not be written: {error}.")
    else:
        warn(f"No counterexample for {labels['term']} passed its checks, so doubt its margin.")
    # Stored texts are padded to the longest, so a file is kept line by line.
    lines = [pd.DataFrame({"name": key, "line": text.split("\n")}) for key, text in files.items()]
    return tables | {"_files": pd.concat(lines)}


def _example_tables(
    audited: Audited, name: str, example: Example, labels: Mapping[str, Any]
) -> dict[str, pd.DataFrame]:
    prepared, multiplier = audited.prepared, example.multiplier
    family = prepared.family(name)
    assert family is not None
    seen = np.append(prepared.arguments(name), example.argument)
    low, high = np.nanmin(seen), np.nanmax(seen)
    reach = 0.5 * max(high - low, abs(example.argument)) or 1.0
    s = np.linspace(low - reach if family.likeness.signed else 0.0, high + reach, 301)
    s = np.union1d(
        s,
        np.interp(
            np.arange(0, len(multiplier.breaks), 0.25),
            np.arange(len(multiplier.breaks)),
            multiplier.breaks,
        )
        if multiplier.coefficients[:, 1:].any()
        else [],
    )
    s = s[(s >= family.domain[0]) & (s <= family.domain[1])]
    base, factor = (np.array([one(s, k) for k in range(3)]) for one in (family.base, multiplier))
    with np.errstate(invalid="ignore"):
        curve = {
            "argument": s,
            "value": base[0] * factor[0],
            "slope": base[1] * factor[0] + base[0] * factor[1],
            "curvature": base[2] * factor[0] + 2 * base[1] * factor[1] + base[0] * factor[2],
            "base": base[0],
            "multiplier": factor[0],
        }
    facts = {
        "band": example.band,
        "change": example.change,
        "at": example.argument,
        "until": high + reach,
    }
    states = prepared.system.model.all_states
    with np.errstate(all="ignore"):
        apart = np.abs(np.diff(example.courses, axis=0)[0]) / np.nanmax(
            np.abs(example.courses), axis=(0, 1)
        )
    order = np.argsort(-np.nan_to_num(apart).max(axis=0), kind="stable")[:_SHOWN_STATES]
    courses = [
        pd.DataFrame(
            {
                **labels,
                "state": states[k],
                "time": example.times,
                "written": example.courses[0, :, k],
                "altered": example.courses[1, :, k],
            }
        )
        for k in order
    ]
    return {
        "examples": pd.DataFrame([{**labels, **facts, "from_initial": example.from_initial}]),
        "counterexamples": pd.DataFrame({**labels, **curve}),
        "orbits": pd.concat(courses),
    }
