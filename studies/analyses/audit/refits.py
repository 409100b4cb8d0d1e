"""What a study's data add to its audit: each term's gain, and rivals that fit as well."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from function_spaces.support.errors import warn
from sensitivity.audit.audit import ModelAudit
from sensitivity.audit.refitted import DataAudit, RivalSearch
from sensitivity.formats.export import ExportError
from sensitivity.quantities.claim import Claim
from studies.analyses.audit.data_words import LEVEL, NO_TERM, finding
from studies.analyses.audit.refit_files import rival_files
from studies.problem.observed import observed_of
from studies.problem.problem import Problem

Tables = dict[str, list[Mapping[str, Any]]]


def with_refits(
    tables: Tables, audit: ModelAudit, problem: Problem, claims: Mapping[str, Claim]
) -> Tables:
    """Return the audit's rows with the gains, the table `refits`, and the rivals' files."""
    observed = observed_of(problem)
    refits = DataAudit(audit, observed.experiment, observed.start, observed.threshold(LEVEL))
    searches: dict[str | None, RivalSearch] = {}
    if margins := audit.margins:
        terms = [term for term in _by_margin(tables["audit"]) if term in margins.terms]
        examples = [(term, margins.terms[term].search.best) for term in terms]
        searches[None] = refits.against_behaviour(examples)
    for name, claim in claims.items():
        rows = [row for row in tables["claims"] if row["claim"] == name]
        if rows[0]["status"] not in ("fails_as_written", "undecided") or len(rows) > 1:
            searches[name] = refits.against_claim(claim, _by_margin(rows))
    added: Tables = {"audit": [], "refits": [], "refit_parameters": [], "_files": []}
    for row in tables["audit"]:
        gain, status = refits.gain(row["_name"])
        added["audit"].append({**row, "gain": gain, "gain_status": status})
    for claim_name, search in searches.items():
        row = {"claim": claim_name} | _row(refits, search)
        if rival := search.rival:
            values = rival.freed.fit.likelihood.unknowns.values(rival.point[: rival.freed.count])
            added["refit_parameters"] += [
                {"claim": claim_name, "parameter": name, "value": value}
                for name, value in zip(observed.unknowns, values, strict=True)
            ]
            stem = f"audit_refit_{claim_name}" if claim_name else "audit_refit"
            try:
                files = rival_files(rival, problem, stem, finding(row, str)).items()
            except ExportError as error:
                warn(f"{stem}.yaml was not written, because {error}.")
            else:
                row["file"] = f"{stem}.yaml"
                lines = ((name, line) for name, text in files for line in text.split("\n"))
                added["_files"] += [{"name": name, "line": line} for name, line in lines]
        added["refits"].append(row)
    return tables | added


def _by_margin(rows: list[Mapping[str, Any]]) -> list[str]:
    """Return the terms of some rows, the most fragile first."""
    ranked = sorted(rows, key=lambda row: np.nan_to_num(row["margin"], nan=np.inf))
    return [row["_name"] for row in ranked]


def _row(refits: DataAudit, search: RivalSearch) -> dict[str, Any]:
    row: dict[str, Any] = {
        "overturned": bool(search.rival) if search.searched else None,
        **dict.fromkeys(("term", "label", "change", "state", "file")),
        **dict.fromkeys(("band", "negative_log_likelihood", "best"), math.nan),
        "terms_searched": max(search.searched - 1, 0),
        "status": "ok" if search.rival else "none_found" if search.searched else "not_searched",
    }
    if (rival := search.rival) is None:
        return row
    freed = rival.freed
    term = freed.audit.prepared.freed.terms.get(freed.term)
    return row | {
        "term": term.text if term else NO_TERM,
        "label": term.label if term else NO_TERM,
        "change": rival.change,
        "state": rival.state or None,
        "band": float(np.abs(freed.weights(rival.point)).max(initial=0)),
        "negative_log_likelihood": freed.fit.cost(rival.point) / 2,
        "best": freed.fit.least / 2,
    }
