"""The audit's tables in their final order, and the counterexamples that are worked out in full."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from sensitivity.audit.audit import ModelAudit
from studies.analyses.audit.columns import (
    CLAIM_COLUMNS,
    COLUMNS,
    GAIN_COLUMNS,
    RIVAL_COLUMNS,
    leading,
    nonlinear_first,
)
from studies.analyses.audit.examples import Example, Tables
from studies.analyses.base import Analysis
from studies.keys.sweep import Point
from studies.results.layout import groups

_CLAIM_ORDER = {"joint": 1, "parameter": 2}


def finished(
    analysis: Analysis,
    tables: Mapping[str, pd.DataFrame],
    at: Callable[[Point], list[ModelAudit]],
    claims: Mapping[str, Any],
) -> dict[str, pd.DataFrame]:
    """Rank the terms at each point, and add the examples of the most fragile ones."""
    axes = list(analysis.sweep.axes)
    names = [*axes, *["attractor"] * ("attractor" in tables["prediction"])]
    ranked = {"audit": pd.DataFrame(columns=[*names, *COLUMNS]), "joint": tables["joint"]}
    if "audit" in tables:
        ranked["audit"] = _ranked(tables["audit"], names)
    if "claims" in tables:
        ranked["claims"] = _ranked(tables["claims"], [*names, "claim"])
    added = {key: [tables[key]] for key in ("_files",) if key in tables}
    chosen = _chosen(ranked, analysis.settings.counterexamples)
    for number, (stem, row) in enumerate(chosen, 1):
        points = (analysis.sweep[k] for k in range(len(analysis.sweep)))
        point = next(one for one in points if all(one.labels[name] == row[name] for name in axes))
        audit = at(point)[int(row.get("attractor", 1)) - 1].of_term(row.get("_name", ""))
        labels = {**{name: row[name] for name in names}, "example": number}
        example = Example(
            audit, analysis.problem, row, stem, labels, claims.get(row.get("claim", ""))
        )
        parts: Tables = example.tables() | (example.bends() if stem == "audit_term_1" else {})
        for key, part in parts.items():
            added.setdefault(key, []).append(part)
    found = {key: pd.concat(own, ignore_index=True) for key, own in added.items()}
    found["rivals"] = tables.get("rivals", pd.DataFrame(columns=[*names, *RIVAL_COLUMNS]))
    gains = [name for name in GAIN_COLUMNS if name in ranked["audit"]]
    order = {"audit": [*COLUMNS, *gains], "claims": CLAIM_COLUMNS}
    for key, table in ranked.items():
        shown = order.get(key) or [k for k in table if k not in names and not k.startswith("_")]
        found[key] = table[[*names, *shown]]
    return found


def _ranked(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Put the most fragile term of each prediction first, and rows that are no term last."""
    keys = [
        "_part",
        "margin",
        "_linear",
        *(k for k in ("local_margin", "_effect") if k in table or k == "_effect"),
    ]
    table = table.assign(
        _part=table["kind"].map(_CLAIM_ORDER).fillna(0),
        _linear=nonlinear_first(table["kind"]),
        _effect=-table.get("effect", 0),
    )
    parts = [own.sort_values(keys, kind="stable") for _, own in groups(table, names)]
    return pd.concat(parts, ignore_index=True)


def _chosen(tables: Mapping[str, pd.DataFrame], count: int) -> Iterator[tuple[str, dict[Any, Any]]]:
    """Yield the stem of each example's files, with its row."""
    if not count:
        return
    terms = tables["audit"].sort_values("margin", kind="stable")
    terms = terms.drop_duplicates("_name") if len(terms) else terms
    first = leading(terms, count)
    for number, row in enumerate(first.to_dict("records"), 1):
        yield f"audit_term_{number}", row
    if not (first["kind"] == "surface").any():
        yield from _narrowest("audit_surface", terms[terms["kind"] == "surface"])
    yield from _narrowest("audit_joint", tables["joint"][tables["joint"]["terms"] > 1])
    for key, rows in groups(tables["claims"], ["claim"]) if "claims" in tables else ():
        stem = f"audit_claim_{key['claim']}"
        yield from _narrowest(stem, rows[~rows["kind"].isin(_CLAIM_ORDER)])
        yield from _narrowest(f"{stem}_joint", rows[rows["terms"] > 1] if "terms" in rows else rows)


def _narrowest(stem: str, rows: pd.DataFrame) -> list[tuple[str, dict[Any, Any]]]:
    first = rows.dropna(subset="margin").sort_values("margin", kind="stable").head(1)
    return [(stem, row) for row in first.to_dict("records")]
