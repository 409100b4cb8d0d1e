"""The files that go with a fragile term: a study that goes deeper, and the altered model."""

from __future__ import annotations

from dataclasses import replace
from pathlib import PurePath
from typing import Any

from function_spaces.expressions.tree import ZERO, number, substitute, symbol, write
from sensitivity.audit.examples import Example
from sensitivity.audit.freeing import is_call
from sensitivity.audit.margins import LocalWitness
from sensitivity.formats.refusals import unused_name
from sensitivity.model.description import Description
from sensitivity.model.rewriting import all_names, written_out
from sensitivity.model.terms.finding import free_terms
from studies.analyses.audit.findings import Audited
from studies.results.model_text import comment_lines, model_lines
from studies.results.record import plain
from studies.results.toml import table_lines, toml_key, toml_value

_QUESTIONS = {"folds": "exists", "dies_out": "exists", "invaded": "invades"}


def _at_point(audited: Audited, description: Description) -> Description:
    """Return a description with the parameters, and the start, that were audited."""
    prepared = audited.prepared
    values = {
        name: value for name, value in prepared.parameters.items() if name in description.parameters
    }
    start = (
        {name: number(prepared.start[name]) for name in description.rates} if prepared.start else {}
    )
    parameters, initial = {**description.parameters, **values}, {**description.initial, **start}
    return replace(description, parameters=parameters, initial=initial)


def _without(
    description: Description, dormant: tuple[str, ...], sinks: tuple[str, ...]
) -> Description:
    """Return a model without the states that play no part in its fate."""
    kept = {
        name: rate for name, rate in description.rates.items() if name not in (*dormant, *sinks)
    }
    starts = dict.fromkeys(dormant, ZERO) | {name: description.initial[name] for name in sinks}
    constants = {
        name: value.value if value.kind == "number" else value for name, value in starts.items()
    }
    return replace(
        description,
        rates=kept,
        parameters={**description.parameters, **constants},
        initial={name: value for name, value in description.initial.items() if name in kept},
        ranges={name: ends for name, ends in description.ranges.items() if name in kept},
    )


def deeper_study(audited: Audited, name: str, witness: LocalWitness) -> str:
    """Return a study in which one term is an unspecified function, with tables that examine it."""
    prepared, problem = audited.prepared, audited.problem
    term, description = prepared.freed.terms[name], prepared.freed.original
    taken = all_names(description)
    function, band = (
        term.base.name if is_call(term) else unused_name("f", taken),
        unused_name("eps", taken),
    )
    functions: dict[str, dict[str, Any]] = {}
    for other, keys in problem.settings.functions.items():
        functions[other] = plain(
            keys.model_dump(exclude_defaults=True, exclude={"replaces", "within"})
        )
        if not problem.has_data(other):
            functions[other] = {
                key: functions[other].get(key) for key in ("variable", "base", "forms")
            }
            functions[other] |= {"band": {"relative": 0}} if keys.base is not None else {}
    if not is_call(term):
        description = free_terms(description, {function: term})
        variable = unused_name("s", taken)
        base = substitute([term.base], {term.variable: symbol(variable)})
        functions[function] = {
            "variable": variable,
            "base": write(written_out(base, description.definitions)[0], taken=taken),
        }
    functions[function] |= {
        "band": {"relative": band},
        "shape": ["like base"],
        "bend": prepared.bend,
    }
    description = _without(
        _at_point(audited, description), prepared.core.dormant, prepared.core.sinks
    )
    widest = float(f"{min(max(4 * witness.band, 0.01), 0.9):.2g}")
    description = replace(description, parameters={**description.parameters, band: widest / 2})
    question = _QUESTIONS.get(witness.change, "stability")
    tables = {
        **{f"functions.{toml_key(key)}": keys for key, keys in functions.items()},
        "verdict": {"counterexamples": True},
        "margin": {"parameter": band, "range": [1e-4 * widest, widest], "question": question},
        "degree": {"sweep": {band: {"from": widest / 8, "to": widest, "points": 8}}},
    }
    if question != "stability" or len(functions) > 1:
        outcome = {"invades": "stable_states", "exists": "exists"}.get(question, "stable")
        tables["degree"] |= {"measure": "smooth", "outcome": outcome, "draws": 1000}
    tables["verdict"], tables["margin"] = (
        tables[k] if len(functions) == 1 else {} for k in ("verdict", "margin")
    )
    title = f"{problem.settings.title or 'The model'}, with {write(term.term)} unspecified"
    hints = [
        "To weigh it against the parameters, add:",
        "[sobol]",
        f'factors = {{ {function} = "smooth", NAME = [LOW, HIGH] }}',
        'To learn it from measurements, replace its base and band by data = { file = "…", … }.',
    ]
    lines = [f"title = {toml_value(title)}", "", *model_lines(description)]
    lines += table_lines({key: keys for key, keys in tables.items() if keys})
    return "\n".join([*lines, "", *comment_lines(hints), ""])


def sbml_text(audited: Audited, name: str, example: Example) -> str:
    """Return the altered model as SBML, or "" if the model did not come from SBML."""
    from sensitivity.formats.altered import altered_sbml
    from sensitivity.formats.reading import read_model

    prepared, file = audited.prepared, audited.problem.model_file
    if file is None or PurePath(file[0]).suffix.lower() == ".ode" or prepared.functions:
        return ""
    altered = _at_point(audited, prepared.freed.only([name]).description)
    states = prepared.system.model.all_states
    start = {} if example.from_initial else dict(zip(states, example.start.tolist(), strict=True))
    return altered_sbml(
        file, read_model(file[1], file[0]), altered, {name: example.multiplier}, start
    )
