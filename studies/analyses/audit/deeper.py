"""The study that goes deeper into one term, and that finds the audit's change again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from function_spaces.expressions.tree import (
    ZERO,
    Expression,
    combine,
    fold,
    number,
    symbol,
    write,
)
from function_spaces.support.errors import InputError
from sensitivity.audit.audit import ModelAudit
from sensitivity.audit.audited import AuditedModel
from sensitivity.audit.freeing import is_call
from sensitivity.formats.refusals import unused_name
from sensitivity.model.description import Description
from sensitivity.model.rewriting import all_names, written_out
from sensitivity.model.scenario import Scenario
from sensitivity.model.terms.labels import TOGETHER
from sensitivity.model.terms.replacing import replace_term
from studies.problem.outcomes import quantities_of
from studies.problem.problem import Problem
from studies.results.model_text import comment_lines, model_keys
from studies.results.record import plain
from studies.results.toml import as_toml

Keys = dict[str, Any]
#: The question of `[verdict]` that goes with each local change, and the outcome of `[degree]`.
_QUESTIONS = {
    "folds": ("alternatives", "stable_states"),
    "dies_out": ("exists", "exists"),
    "invaded": ("invades", "stable_states"),
}
# The multiples of a term among which the window of a switch is sought.
_SCALES = [0.2, 5.0]


def deeper_study(
    audit: ModelAudit, problem: Problem, name: str, facts: Mapping[str, Any], row: Mapping[str, Any]
) -> str:
    """Return a study in which one term is an unspecified function, with tables that examine it.

    It is empty for a rate that has more states than the surface made of it has variables.
    """
    prepared = audit.prepared
    term, description = prepared.freed.terms[name], prepared.freed.original
    taken = {*all_names(description), *problem.settings.quantities, *problem.settings.claims}
    function = term.base.name if is_call(term) else unused_name("f", taken)
    band, scale = unused_name("eps", taken), unused_name("scale", taken)
    functions = _fixed_functions(problem)
    if term.kind == "surface" and not is_call(term):
        try:
            text = write(term.term, taken=taken)
            description, term = replace_term(
                description, function, text, term.within, variables=term.variables
            )
        except InputError:
            return ""
        functions[function] = {
            "variables": [*term.variables],
            "base": write(term.base, taken=taken),
        }
    elif not is_call(term):
        description, variable = prepared.freed.unspecified(name, function), unused_name("s", taken)
        base = [term.at([symbol(variable)])]
        formula = write(written_out(base, description.definitions)[0], taken=taken)
        functions[function] = {"variable": variable, "base": formula}
    functions[function] |= {
        "band": {"relative": band},
        "shape": ["like base"],
        "bend": prepared.bend,
    }
    widest = float(f"{min(max(2 * facts['band'], 0.01), 0.9):.2g}")
    added = {band: facts["band"]}
    searches = _Searches(band, widest, len(functions) == 1 and term.kind != "surface")
    tables: Keys = {"functions": functions}
    if facts["claim"]:
        tables |= _stated(problem) | searches.of_claim(facts["claim"])
    else:
        description = _core(_at_point(prepared, description), prepared)
        tables |= searches.of_behaviour(audit, facts, row["local_change"])
        if facts["change"] == "switches" and audit.branch:
            description, added[scale] = _scaled(description, function, scale), 1.0
            tables["bifurcations"] = {"over": {scale: _SCALES}}
    description = _at_point(prepared, description)
    description = replace(description, parameters={**description.parameters, **added})
    limits = {"up_to": audit.limits.up_to, "visible": audit.limits.visible, "bend": prepared.bend}
    tables["audit"] = {**limits, "linear": False, "counterexamples": 1}
    label = prepared.freed.terms[name].label.removesuffix(TOGETHER)
    title = f"{problem.settings.title or 'The model'}, with {label} unspecified"
    hints = [
        "To weigh it against the parameters, add:",
        "[sobol]",
        f'factors = {{ {function} = "smooth", NAME = [LOW, HIGH] }}',
        'To learn it from measurements, replace its base and band by data = { file = "…", … }.',
    ]
    text = as_toml({"title": title, **model_keys(description), **tables})
    return "\n".join([text, *comment_lines(hints), ""])


class _Searches:
    """The tables that vary the width `band`, up to `widest`."""

    def __init__(self, band: str, widest: float, is_alone: bool) -> None:
        self._margin = {"parameter": band, "range": [1e-4 * widest, widest]}
        self._sweep = {band: {"from": widest / 8, "to": widest, "points": 8}}
        self._is_alone = is_alone

    def _drawn(self, outcome: str) -> Keys:
        return {"measure": "smooth", "outcome": outcome, "draws": 1000, "sweep": self._sweep}

    def of_claim(self, claim: str) -> Keys:
        return {"margin": {**self._margin, "question": claim}, "degree": self._drawn(claim)}

    def of_behaviour(self, audit: ModelAudit, facts: Mapping[str, Any], local: Any) -> Keys:
        """Return the tables that ask of the equilibrium what the change asks of the orbit."""
        if audit.branch is None:
            return {}
        change = "folds" if facts["change"] == "switches" else facts["change"]
        question, outcome = _QUESTIONS.get(change, ("stability", "stable"))
        is_plain = question == "stability" and self._is_alone
        tables = {"degree": {"sweep": self._sweep} if is_plain else self._drawn(outcome)}
        if self._is_alone:
            tables["verdict"] = {"counterexamples": True}
        if self._is_alone and local == change:
            tables["margin"] = {**self._margin, "question": question}
        return tables


def _stated(problem: Problem) -> Keys:
    keys = {"quantities", "scenarios", "claims", "calibration"}
    stated = problem.settings.model_dump(include=keys, exclude_defaults=True, exclude_none=True)
    if problem.petab:
        # The study has the model's equations, and not the file that holds these experiments.
        known = quantities_of(problem)
        asked = [*known.named.values(), *(claim.truth for claim in known.claims.values())]
        scenarios = stated.setdefault("scenarios", {})
        named = {keys.get("after") for keys in scenarios.values()}
        named |= {one.name for quantity in asked for one in quantity.scenarios}
        for name in (name for name in problem.petab.scenarios if name in named):
            scenarios |= _scenario_keys(known.scenarios[name], name, {*known.scenarios})
    return plain(stated)


def _scenario_keys(scenario: Scenario, name: str, taken: set[str]) -> dict[str, Keys]:
    """Return the tables of a scenario without events, and of the one that it comes after."""
    keys: Keys = {
        key: {own: write(value) for own, value in values.items()}
        for key, values in (("parameters", scenario.parameters), ("initial", scenario.initial))
    }
    keys |= {"duration": write(scenario.duration)} if scenario.duration else {}
    if scenario.after is None:
        return {name: keys}
    keys["after"] = unused_name(f"before_{name}", taken)
    return {name: keys, **_scenario_keys(scenario.after, keys["after"], taken)}


def _fixed_functions(problem: Problem) -> dict[str, Keys]:
    """Return the study's own functions, each held at its base unless it comes from data."""
    functions = {}
    for name, keys in problem.settings.functions.items():
        left_out = {"replaces", "within"}
        given = plain(keys.model_dump(exclude_defaults=True, exclude_none=True, exclude=left_out))
        if not problem.has_data(name) and not given.get("known"):
            given = {
                key: given[key]
                for key in ("variable", "variables", "base", "forms")
                if key in given
            }
            given |= {"band": {"relative": 0}} if keys.base is not None else {}
        functions[name] = given
    return functions


def _at_point(prepared: AuditedModel, description: Description) -> Description:
    """Return a description with the parameters, and the start, that were audited."""
    values = {k: value for k, value in prepared.parameters.items() if k in description.parameters}
    given = prepared.start or {}
    start = {name: number(given[name]) for name in description.rates if name in given}
    parameters, initial = {**description.parameters, **values}, {**description.initial, **start}
    return replace(description, parameters=parameters, initial=initial)


def _core(description: Description, prepared: AuditedModel) -> Description:
    """Return a model without the states that play no part in its behaviour."""
    dormant, sinks = prepared.core.dormant, prepared.core.sinks
    kept = {k: rate for k, rate in description.rates.items() if k not in (*dormant, *sinks)}
    starts = dict.fromkeys(dormant, ZERO) | {name: description.initial[name] for name in sinks}
    constants = {k: value.value if value.kind == "number" else value for k, value in starts.items()}
    return replace(
        description,
        rates=kept,
        parameters={**description.parameters, **constants},
        initial={name: value for name, value in description.initial.items() if name in kept},
        ranges={name: ends for name, ends in description.ranges.items() if name in kept},
    )


def _scaled(description: Description, function: str, scale: str) -> Description:
    """Return a model in which a parameter multiplies every call of a function."""

    def scaled(node: Expression, parts: list[Expression]) -> Expression:
        is_own = node.kind == "call" and node.name == function
        return combine("*", symbol(scale), node.holding(parts)) if is_own else node.holding(parts)

    rates, definitions = (
        dict(zip(part, fold(list(part.values()), scaled), strict=True))
        for part in (description.rates, description.definitions)
    )
    return replace(description, rates=rates, definitions=definitions)
