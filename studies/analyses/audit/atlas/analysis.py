"""[atlas]: the audit of every model in a folder, as one table."""

import math
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from function_spaces.support.errors import InputError
from studies.analyses.audit import stored, words
from studies.analyses.audit.atlas.limited import Auditor
from studies.analyses.audit.columns import COLUMNS
from studies.analyses.audit.keys import AuditKeys
from studies.analyses.audit.phrases import percent
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.keys.schema import Number
from studies.keys.study_file import is_model_file
from studies.keys.sweep import Point, Sweep
from studies.problem.problem import Problem
from studies.reading.digest import study_digest
from studies.results.record import Record

#: The bands within which fragile models are counted.
BANDS = (0.01, 0.05, 0.2)
_BLANK: dict[str, Any] = {
    "prediction": None,
    **dict.fromkeys(("states", "terms", "margin"), math.nan),
    **dict.fromkeys(("term", "change"), None),
    **dict.fromkeys(
        ("scale_margin", "local_margin", "joint", "effect", "scaled", "searched"), math.nan
    ),
}
_auditors = threading.local()


class AtlasSettings(AnalysisSettings, AuditKeys):
    folder: str | Path
    limit: Annotated[Number, Field(gt=0, le=1e6)] = 120


class Atlas(Analysis):
    name = "atlas"
    Settings = AtlasSettings

    def __init__(self, problem: Problem, settings: Any) -> None:
        super().__init__(problem, settings)
        if settings.sweep or settings.cases:
            raise InputError("atlas", "its models share no parameters", "Remove sweep and cases")
        self._folder = problem.folder / Path(settings.folder).expanduser()
        paths = (path for path in sorted(self._folder.glob("*")) if path.is_file())
        self._paths = [
            p
            for p in paths
            if not p.name.startswith(".") and (is_model_file(p) or p.suffix == ".toml")
        ]
        if not self._paths:
            remedy = "Name a folder of .xml, .sbml, .ant, .ode or .toml files"
            raise InputError("atlas.folder", f"there is no model in {self._folder}", remedy)
        self.sweep = Sweep({}, {"model": [path.name for path in self._paths]}, {}, {}, self.name)

    def uses_families(self) -> bool:
        return False

    def uses_ranges(self) -> bool:
        return False

    def further_inputs(self) -> Any:
        return [(path.name, study_digest(path)) for path in self._paths]

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        keys = self.settings.model_dump(include=set(AuditKeys.model_fields), exclude_none=True)
        auditor = vars(_auditors).setdefault("auditor", Auditor())
        found = auditor(
            self._paths[point.index], keys | {"counterexamples": 0}, self.settings.limit
        )
        row = _BLANK | {
            "status": found["status"],
            "reason": found.get("reason", ""),
            "seconds": found["seconds"],
        }
        terms = [{key: term[key] for key in COLUMNS} for term in found.get("audit", ())]
        return {
            self.name: [row | (digest(found) if found["status"] == "ok" else {})],
            "terms": terms,
        }

    @staticmethod
    def comparison_view(result: Record) -> View:
        return View({"margin": "least margin", "joint": "joint margin"})

    @staticmethod
    def summary(result: Record) -> list[str]:
        if stored.is_local(result):
            return stored.summary(result)
        table = result.table
        judged = table[table["status"] == "ok"]
        sentences = [
            f"Of {len(table):,} models, {len(judged):,} were searched for a change in what they do "
            "from their initial state."
        ]
        for band in (band for band in BANDS if band <= result.settings["up_to"] and len(judged)):
            found, joint = ((judged[column] <= band) for column in ("margin", "joint"))
            by_shape = (
                found & ~(judged["scale_margin"] <= band) & (judged["scaled"] == judged["terms"])
            )
            sentences.append(
                f"Within {percent(band)}, one term changes {found.sum():,} of them, and a "
                f"constant multiple {(judged['scale_margin'] <= band).sum():,}. "
                f"In {by_shape.sum():,} only a "
                "change of shape was found to, although the multiples of every term were tried. "
                f"All terms at once change {joint.sum():,}."
            )
        if partly := (judged["searched"] < judged["terms"]).sum():
            sentences.append(
                f"In {partly:,} models the work ran out before every term was searched in full."
            )
        others = table.loc[table["status"] != "ok", "status"].value_counts()
        counts = ", ".join(f"{count:,} {status}" for status, count in others.items())
        return sentences + [f"The column reason explains the others: {counts}."] * bool(counts)

    @staticmethod
    def methods(result: Record) -> str:
        method = (stored if stored.is_local(result) else words).methods(result)
        return f"{method} Each model was given {result.settings['limit']:g} s."


def digest(found: Mapping[str, Any]) -> dict[str, Any]:
    """Return a model's least margins, and its largest effect."""
    terms, joint = pd.DataFrame(found["audit"], columns=COLUMNS), pd.DataFrame(found["joint"])
    prediction = found["prediction"][0]
    row = {"prediction": prediction["prediction"], "states": found["states"], "terms": len(terms)}
    row |= {column: terms[column].min() for column in ("scale_margin", "local_margin")}
    row |= {"joint": joint["margin"].min(), "effect": terms["effect"].max()}
    row["searched"] = terms["searched"].isin(["gradients", "no_influence"]).sum()
    row["scaled"] = (~terms["searched"].isin(["none", "edges"])).sum()
    if terms["margin"].notna().any():
        least = terms.loc[terms["margin"].astype(float).idxmin()]
        row |= {"margin": least["margin"], "term": least["label"], "change": least["change"]}
    if terms["status"].isin(["ok", "robust", "partly_searched"]).any():
        return row
    status = "effects_only" if terms["effect"].notna().any() else "no_answer"
    reason = prediction["reason"] or "no altered model could be judged"
    return row | {"status": status, "reason": reason if len(terms) else "it has no terms"}
