"""The audit of one prediction, as rows."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from function_spaces.expressions.tree import write
from function_spaces.functions.function import Spline
from sensitivity.audit.audit import ModelAudit
from sensitivity.audit.effects import Effect
from sensitivity.audit.local.margins import LocalWitness
from sensitivity.audit.rival_outcomes import rival_outcomes
from sensitivity.audit.search import DEPTHS, TermMargin
from sensitivity.audit.stated import ClaimAudit
from sensitivity.claims.claim import Alteration, Counterexample
from sensitivity.claims.margin import MarginSearch
from sensitivity.quantities.claim import Claim
from sensitivity.regimes.behaviour import Behaviour
from sensitivity.spectra.linearisation import OUTCOMES
from studies.analyses.audit.columns import ALL_TERMS

Row = dict[str, Any]


def rows_of(audit: ModelAudit, claims: Sequence[Claim]) -> dict[str, list[Row]]:
    """Return the rows of each table."""
    stated = [ClaimAudit(audit, claim) for claim in claims]
    starts, others = audit.other_attractors
    searches = [*filter(None, [audit.margins]), *(one.margins for one in stated if one.holds)]
    names = [*audit.prepared.freed.terms, *audit.surfaces(searches)]
    return {
        "audit": [_term_row(audit.of_term(name), name) for name in names],
        "prediction": [_prediction_row(audit) | {"other_starts": starts}],
        "attractors": [_attractor_row(audit, other) for other in others],
        "joint": [_joint_row(audit)],
        "rivals": list(_rival_rows(audit, stated)),
        "statements": [row for one in stated for row in _statement_rows(one)],
        "claims": [row for one in stated for row in _claim_rows(one, names)],
    }


def packed(alteration: Alteration) -> str:
    """Return an alteration as text, in which it travels from a worker."""
    parts = {name: (one.breaks, one.coefficients) for name, one in alteration.items()}
    return json.dumps(parts, default=np.ndarray.tolist)


def unpacked(text: str) -> Alteration:
    """Return the alteration that was `packed`."""
    found = {}
    for name, (breaks, coefficients) in json.loads(text).items():
        own = tuple(map(np.array, breaks)) if isinstance(breaks[0], list) else np.array(breaks)
        found[name] = Spline(own, np.array(coefficients))
    return found


def _named(audit: ModelAudit, name: str) -> Row:
    term = audit.prepared.freed.terms[name]
    return {"term": term.text, "label": term.label, "kind": term.kind, "_name": name}


def _found(found: Counterexample | None) -> Row:
    if found is None:
        return {
            "margin": math.nan,
            "error": math.nan,
            "change": None,
            "state": None,
            "_splines": "",
        }
    failed = found.failed
    words = {"change": failed.change, "state": failed.state or None}
    return {
        "margin": found.band,
        "error": found.error,
        **words,
        "_splines": packed(failed.alteration),
    }


def _scaled(found: Counterexample | None) -> Row:
    if found is None:
        return {"scale_margin": math.nan, "factor": math.nan}
    (multiplier,) = found.failed.alteration.values()
    return {"scale_margin": found.band, "factor": float(f"{float(multiplier(0.0)):.12g}")}


def _counts(search: MarginSearch | None) -> Row:
    return {
        "simulations": search.simulations if search else 0,
        "undecided": search.undecided if search else 0,
    }


def _status(search: MarginSearch, is_complete: bool) -> str:
    if search.best:
        return "ok"
    if not search.simulations:
        return "not_searched"
    if search.undecided == search.simulations:
        return "undecided"
    return "robust" if is_complete else "partly_searched"


def _searched(one: TermMargin) -> Row:
    status = _status(one.search, one.depth == DEPTHS[-1])
    counts = {"status": status, "searched": one.depth, **_counts(one.search)}
    return _found(one.search.best) | _scaled(one.scale) | counts


def _unsearched(status: str, searched: str = DEPTHS[0]) -> Row:
    return _found(None) | _scaled(None) | _counts(None) | {"status": status, "searched": searched}


def _local(witness: LocalWitness) -> Row:
    band = witness.band if witness.change else math.nan
    change = witness.change or None
    return {"local_margin": band, "local_error": witness.error, "local_change": change}


def _local_status(audit: ModelAudit, name: str) -> str:
    if audit.branch is None:
        return audit.local_status
    if (margin := audit.local_margins.get(name)) is None:
        return "not_searched" if name in audit.families else "undefined"
    if margin.searched < 0.999 * min(audit.limits.up_to, margin.witness.band):
        return "not_converged"
    return "ok" if margin.witness.change else "robust"


def _term_row(audit: ModelAudit, name: str) -> Row:
    term, margins = audit.prepared.freed.terms[name], audit.margins
    if name not in audit.families:
        searched = _unsearched("undefined")
    elif margins is None:
        searched = _unsearched("undecided")
    elif name not in margins.terms:
        searched = _unsearched("robust", "no_influence")
    else:
        searched = _searched(margins.terms[name])
    local, effect = audit.local_margins.get(name), audit.term_effects.get(name, Effect())
    return {
        **_named(audit, name),
        "within": " ".join(term.within),
        "argument": "; ".join(map(write, term.arguments)),
        **searched,
        **_local(local.witness if local else LocalWitness()),
        "local_status": _local_status(audit, name),
        "effect": effect.size,
        "quantity": effect.quantity or None,
        "scale_effect": audit.scale_effects.get(name, Effect()).size,
    }


def _joint(search: MarginSearch) -> Row:
    terms = len(search.best.failed.alteration) if search.best else 0
    status = _status(search, not search.cut_short)
    return {**_found(search.best), "terms": terms, "status": status, **_counts(search)}


def _joint_row(audit: ModelAudit) -> Row:
    if audit.margins is None:
        row = {**_found(None), "terms": 0, "status": "undecided", **_counts(None)}
    else:
        row = _joint(audit.margins.joint)
    return row | _local(audit.local_joint)


def behaviour_row(orbit: Behaviour, states: Sequence[str]) -> Row:
    """Return what an orbit does, and where."""
    low, high = (np.where(orbit.absent, 0.0, ends) for ends in (orbit.low, orbit.high))
    levels = [
        f"{name} = {(a + b) / 2:.6g}"
        if orbit.kind == "settles"
        else f"{name} in [{a:.4g}, {b:.4g}]"
        for name, a, b, grows in zip(states, low, high, orbit.growing, strict=True)
        if not grows
    ]
    return {
        "prediction": orbit.kind,
        "period": orbit.period,
        "absent": " ".join(np.array(states)[orbit.absent]),
        "growing": " ".join(np.array(states)[orbit.growing & ~orbit.ignored]),
        "levels": ", ".join(levels),
    }


def _attractor_row(audit: ModelAudit, other: Behaviour) -> Row:
    """Return another attractor, with the state that tells it best from the audited one."""
    written, states = audit.prepared.behaviour, audit.core.system.model.all_states
    with np.errstate(all="ignore"):
        apart = np.abs(other.high - written.high) / np.maximum(other.greatest, written.greatest)
    k = int(np.where(other.growing, 0, np.nan_to_num(apart)).argmax())
    shown = {"state": states[k], "low": other.low[k], "high": other.high[k]}
    return behaviour_row(other, states) | shown


def _prediction_row(audit: ModelAudit) -> Row:
    prepared, branch, orbit = audit.prepared, audit.branch, audit.prepared.behaviour
    states, measured = prepared.system.model.all_states, audit.effects.measured.kind
    equilibrium = {"equilibrium": "", "at": ""}
    if branch:
        values = np.where(branch.absent, 0.0, branch.origin.values[: len(states)])
        at = ", ".join(f"{k} = {v:.6g}" for k, v in zip(states, values, strict=True))
        equilibrium = {"equilibrium": OUTCOMES[branch.origin.outcome], "at": at}
    return {
        **behaviour_row(orbit, states),
        "swing": float(audit.behaviour.changes.swings(orbit).max()),
        "horizon": orbit.horizon,
        "neutral": orbit.neutral,
        "repelling": orbit.unstable,
        **equilibrium,
        "status": "undecided" if orbit.kind == "undecided" else "ok",
        "reason": orbit.reason,
        "local_status": audit.local_status,
        "effects": measured,
        "duration": audit.duration if measured == "peaks" else math.nan,
        "dormant": " ".join(prepared.core.dormant),
        "sinks": " ".join([*prepared.core.sinks, *np.array(states)[orbit.ignored]]),
    }


def _rival_rows(audit: ModelAudit, stated: Sequence[ClaimAudit]) -> Iterator[Row]:
    for name, rival, judged, effect in rival_outcomes(audit):
        alteration = {name: rival.multiplier}
        held = [one.claim for one in stated if one.holds]
        failing = [one.claim.name for one in held if one.judge(alteration).change]
        yield {
            **{key: _named(audit, name)[key] for key in ("term", "label")},
            "form": rival.form,
            "formula": rival.formula,
            "distance": rival.distance,
            "prediction": judged.evidence.kind,
            "change": judged.change or None,
            "state": judged.state or None,
            "effect": effect.size,
            "quantity": effect.quantity or None,
            **({"claims_failing": " ".join(failing)} if stated else {}),
        }


def _statement_rows(stated: ClaimAudit) -> Iterator[Row]:
    claim, written = stated.claim.claim, stated.claim.written
    sides: Mapping[str, float] = dict(
        zip((side.name for side in claim.sides), written.evidence, strict=True)
    )
    for one in claim.comparisons:
        yield {
            "claim": claim.name,
            "holds": stated.holds if written.decided else None,
            "comparison": one.text,
            "left": sides[one.left.name],
            "sign": one.sign,
            "right": sides[one.right.name],
            "status": written.state or "ok",
        }


def _claim_rows(stated: ClaimAudit, names: Sequence[str]) -> Iterator[Row]:
    claim = {"claim": stated.claim.claim.name}
    together = {"term": ALL_TERMS, "label": ALL_TERMS, "kind": "joint", "_name": ""}
    if not stated.holds:
        status = "fails_as_written" if stated.claim.written.decided else "undecided"
        yield claim | together | _unsearched(status)
        return
    for name in names:
        audit = stated.audit.of_term(name)
        own = stated if audit is stated.audit else ClaimAudit(audit, stated.claim.claim)
        terms = own.margins.terms
        searched = _searched(terms[name]) if name in terms else _unsearched("undefined")
        yield claim | _named(audit, name) | searched
    yield claim | together | _unsearched("", "") | _joint(stated.margins.joint)
    labels = stated.audit.prepared.freed.original.labels
    for name, found in stated.parameters.items():
        named = {"term": name, "label": labels.get(name, name), "kind": "parameter", "_name": name}
        yield claim | named | _unsearched("ok", "multiples") | _found(found) | _scaled(found)
