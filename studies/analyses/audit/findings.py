"""The audit of one prediction, as rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from function_spaces.admissible.likeness import DEFAULT_BAND, DEFAULT_BEND
from function_spaces.expressions.tree import write
from function_spaces.support.errors import SolveError, warn
from sensitivity.audit.audited import AuditedModel
from sensitivity.audit.branch import Branch
from sensitivity.audit.effects import Effect, Effects
from sensitivity.audit.freeing import Freed
from sensitivity.audit.joint import joint_margin
from sensitivity.audit.margins import LocalMargin, LocalWitness, term_margin
from sensitivity.audit.prediction import FAILS
from sensitivity.model.system import System
from sensitivity.quantities.reading import Quantities
from sensitivity.spectra.linearisation import OUTCOMES, UNSTABLE
from studies.keys.schema import Number, Table
from studies.keys.sweep import Point
from studies.problem.problem import Problem

COLUMNS = (
    "term",
    "within",
    "argument",
    "margin",
    "error",
    "change",
    "effect",
    "quantity",
    "status",
)
_Share = Annotated[Number, Field(gt=0, lt=1)]
_MOST_ATTRACTORS = 8
_NUMERICAL = (
    SolveError,
    np.linalg.LinAlgError,
    FloatingPointError,
    OverflowError,
    ZeroDivisionError,
)


class AuditKeys(Table):
    """The keys that say how a model is audited."""

    up_to: _Share = 0.5
    band: _Share = DEFAULT_BAND
    bend: Annotated[Number, Field(gt=0)] = DEFAULT_BEND
    linear: bool | None = None


@dataclass(eq=False)
class Audited:
    """One prediction of a model; `labels` tell it from the others at the same point."""

    prepared: AuditedModel
    problem: Problem
    keys: AuditKeys
    labels: dict[str, int]

    @cached_property
    def _effects(self) -> Effects:
        named = Quantities(self.prepared.full.model, self.problem.settings.quantities).named
        return Effects(
            self.prepared, [q for q in named.values() if not q.is_condition], self.keys.band
        )

    def margin(self, name: str, bend: float | None = None) -> LocalMargin | str:
        """Return a term's margin, or the status that says why it has none."""
        prepared, branch = self.prepared, self.prepared.branch
        if not isinstance(branch, Branch):
            return branch
        if name not in branch.columns:
            return LocalMargin(LocalWitness(), self.keys.up_to)
        if (family := prepared.family(name)) is None:
            return "undefined"
        return term_margin(branch, name, family.with_bend(bend or prepared.bend), self.keys.up_to)

    def term_row(self, name: str) -> dict[str, Any]:
        """Return a term's margin and effect. A failure gives it a status, and the others go on."""
        term, witness, effect, status = (
            self.prepared.freed.terms[name],
            LocalWitness(),
            Effect(),
            "not_converged",
        )
        try:
            if self.prepared.prediction.fate != FAILS:
                found = self.margin(name)
                witness = witness if isinstance(found, str) else found.witness
                status = found if isinstance(found, str) else _status(found, self.keys.up_to)
                family = self.prepared.family(name)
                effect = self._effects.of(name, family) if family else effect
        except _NUMERICAL as error:
            warn(f"The audit of {write(term.term)} failed in part: {error}.")
        values = (
            write(term.term),
            " ".join(term.within),
            write(term.argument),
            witness.band if witness.change else math.nan,
            witness.error,
            witness.change or None,
            effect.size,
            effect.quantity or None,
            status,
        )
        row = dict(zip(COLUMNS, values, strict=True))
        return {**row, "kind": term.kind, **self.labels, "_name": name}

    def prediction_row(self) -> dict[str, Any]:
        """Return what the model does as it is written."""
        prepared, found = self.prepared, self.prepared.prediction
        branch, states = prepared.branch, prepared.system.model.all_states
        row: dict[str, Any] = {**self.labels, "prediction": found.fate, "period": found.period}
        row |= dict.fromkeys(("equilibrium", "absent", "at"), "")
        row["status"] = "ok" if isinstance(branch, Branch) else branch
        if isinstance(branch, Branch):
            row["equilibrium"] = OUTCOMES[branch.origin.outcome]
            row["absent"] = " ".join(np.array(states)[branch.absent])
            values = np.where(branch.absent, 0.0, branch.origin.values[: len(states)])
            row["at"] = ", ".join(f"{k} = {v:.6g}" for k, v in zip(states, values, strict=True))
        kind = "" if found.fate == FAILS else self._effects.kind
        row |= {
            "effects": kind,
            "duration": self._effects.duration if kind == "peaks" else math.nan,
        }
        return row | {
            "dormant": " ".join(prepared.core.dormant),
            "sinks": " ".join(prepared.core.sinks),
        }

    def joint_row(self) -> dict[str, Any]:
        """Return the joint margin."""
        prepared, branch, witness = self.prepared, self.prepared.branch, LocalWitness()
        status = "robust" if isinstance(branch, Branch) else branch
        if isinstance(branch, Branch):
            try:
                terms = [name for name in branch.columns if name in prepared.freed.terms]
                families = {name: one for name in terms if (one := prepared.family(name))}
                witness = joint_margin(branch, families, self.keys.up_to)
            except _NUMERICAL:
                status = "not_converged"
        return {
            **self.labels,
            "margin": witness.band if witness.change else math.nan,
            "error": witness.error,
            "change": witness.change or None,
            "terms": len(witness.moves),
            "status": "ok" if witness.change else status,
        }


def _status(margin: LocalMargin, up_to: float) -> str:
    complete = margin.searched >= 0.999 * min(up_to, margin.witness.band)
    return ("ok" if margin.witness.change else "robust") if complete else "not_converged"


def audited_at(problem: Problem, freed: Freed, keys: AuditKeys, point: Point) -> list[Audited]:
    """Return the prediction from the initial state, or without one each attractor that is found."""
    system = problem.system(point.forms)
    model = freed.model.with_ranges(problem.model.ranges)
    common = freed, model, system.functions, point.parameters, keys.bend
    if model.initial.keys() >= set(model.all_states):
        return [Audited(AuditedModel(*common), problem, keys, {})]
    prepared_models: list[AuditedModel] = []
    for start in _starts(system, system.vector(point.parameters)):
        prepared = AuditedModel(*common, start)
        if len(prepared_models) < _MOST_ATTRACTORS and not any(
            _same(prepared, one) for one in prepared_models
        ):
            prepared_models.append(prepared)
    return [
        Audited(one, problem, keys, {"attractor": k}) for k, one in enumerate(prepared_models, 1)
    ]


def _starts(system: System, p: Any) -> list[dict[str, float]]:
    """Return states beside each equilibrium that is stable or has cycles round it."""
    from sensitivity.equilibria.finder import EquilibriumSearch
    from sensitivity.equilibria.newton import starting_points
    from sensitivity.equilibria.stability import outcome_at

    found = sorted(EquilibriumSearch(system, p)(p), key=lambda one: not one.interior)
    kept = [
        k for k in found if k.stable or (k.interior and outcome_at(system, k.state, p) == UNSTABLE)
    ]
    inside = starting_points(system.box, 1)[0]
    states = [one.state + 1e-3 * (inside - one.state) for one in kept] or [inside]
    return [{name: float(value) for name, value in system.table(x, p).items()} for x in states]


def _same(one: AuditedModel, other: AuditedModel) -> bool:
    first, second = one.prediction, other.prediction
    if first.equilibrium is None or second.equilibrium is None:
        return first.equilibrium is second.equilibrium
    width = np.ptp(one.system.box, axis=1)
    return bool((np.abs(first.equilibrium - second.equilibrium) < 1e-7 * width).all())
