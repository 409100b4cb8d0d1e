"""The tables beside the verdicts: boundary equilibria, and counterexamples."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from function_spaces.functions.domain import along_axis, one_or_all
from function_spaces.support.errors import SolveError, warn
from sensitivity.spectra.linearisation import OUTCOMES
from sensitivity.verdicts.counterexample import build_counterexample, disturbed
from sensitivity.verdicts.questions import Questions
from sensitivity.verdicts.verdict import find_verdict
from studies.problem.function_rows import ARGUMENTS, function_rows
from studies.results.column_names import column_of
from studies.results.layout import place_words

_INVASION_COLUMNS = ("absent", "least", "greatest", "invades", "exists", "resident")
_WITNESS_COLUMNS = ("question", "answer", "interior", "outcome")


def invasion_rows(questions: Questions) -> list[dict[str, Any]]:
    """Return each boundary equilibrium with the range of its absent states' growth rate."""
    if not questions.invasions:
        return []
    base, model, rows = questions.section.base_trial, questions.section.system.model, []
    for one in questions.invasions:
        absent = " ".join(k for k, free in zip(model.states, one.free, strict=True) if not free)
        exists = "always" if one.everywhere else "sometimes"
        values = (absent, one.least, one.greatest, one.word, exists, one.resident)
        state = base.system.table(one.state, base.p)
        place = {column_of(k, _INVASION_COLUMNS): float(state[k]) for k in model.all_states}
        rows.append(dict(zip(_INVASION_COLUMNS, values, strict=True)) | place)
    return rows


def counterexample_tables(questions: Questions, labels: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tables by name, as columns; a pair that fails its checks is warned of."""
    at = f" at {place_words(labels)}" if labels else ""
    sensitive = questions.verdict.verdict == "sensitive"
    return (_stability(questions, at) if sensitive else {}) | _witnesses(questions, at)


def _witnesses(questions: Questions, at: str) -> dict[str, dict[str, Any]]:
    """Return a function that answers yes and one that answers no, for each open question."""
    curves: list[dict[str, Any]] = []
    equilibria: list[dict[str, Any]] = []
    families = {family.name: family for family in questions.section.families}
    for question in questions.open:
        try:
            pair = questions.counterexamples(question)
        except SolveError as error:
            warn(f"No counterexample on '{question}'{at} passed its checks: {error}.")
            continue
        for answer, trial in pair.items():
            keys = {"question": question, "answer": answer}
            curves += [keys | function_rows(families[k], one) for k, one in trial.functions.items()]
            columns = [column_of(name, _WITNESS_COLUMNS) for name in trial.system.states]
            for interior, found in ((True, trial.interior), (False, trial.boundary)):
                equilibria += [
                    {**keys, "interior": [interior], "outcome": OUTCOMES[outcome]}
                    | dict(zip(columns, state, strict=True))
                    for state, outcome in found
                ]
    parts = {"witnesses": curves, "witness_equilibria": equilibria}
    return {name: _columns(blocks) for name, blocks in parts.items() if blocks}


def _stability(questions: Questions, at: str) -> dict[str, dict[str, Any]]:
    section, verdict = (
        questions.section,
        find_verdict(questions.landscape, True, not questions.section.is_sliced),
    )
    try:
        examples = {
            OUTCOMES[outcome]: build_counterexample(questions.landscape, witness, outcome)
            for outcome, witness in verdict.witnesses.items()
        }
        series = disturbed(examples)
    except SolveError as error:
        warn(
            f"No counterexample{at} passed its checks: {error}. The verdict there may be within "
            "its tolerance of being unanimous; try a slightly wider band."
        )
        return {}
    curves: list[dict[str, Any]] = []
    equilibria: list[dict[str, Any]] = []
    orbits: list[dict[str, Any]] = []
    paths: list[dict[str, Any]] = []
    for outcome, (example, number) in examples.items():
        leading, rest = example.interior.leading[number], example.interior.states[number]
        families = {family.name: family for family in section.families}
        for name, function in example.functions.items():
            curves.append({"outcome": outcome} | function_rows(families[name], function))
        calls, path = example.system.model.calls, series[outcome]
        states = np.vstack([rest, path.states])
        arguments = example.system.derivatives(states, example.p, 0, part="arguments")[0]
        for node in dict.fromkeys(call.node for call in calls):
            function, own = (
                example.functions[node.name],
                arguments[:, [one.node == node for one in calls]],
            )
            s, count = one_or_all(own[0]), own.shape[1]
            row = {
                "outcome": [outcome],
                "function": node.name,
                **dict(zip(ARGUMENTS, own[0], strict=False)),
            }
            row["value"] = float(function(s))
            for axis, column in enumerate(ARGUMENTS[:count]):
                row[column.replace("argument", "slope")] = float(
                    function(s, along_axis(axis, 1, count))
                )
            equilibria.append(
                row | {"leading_real": leading.real, "leading_imaginary": abs(leading.imag)}
            )
            if count > 1:
                along = {"outcome": outcome, "function": node.name, "time": path.times}
                paths.append(along | dict(zip(ARGUMENTS, own[1:].T, strict=False)))
        if path.left_domain:
            warn(f"The {outcome} counterexample's time series{at} ends where it leaves a domain.")
        for k, state in enumerate(example.system.states):
            columns = {"time": path.times, "value": path.states[:, k]}
            orbits.append({"outcome": outcome, "state": state, **columns, "equilibrium": rest[k]})
    parts = {
        "counterexamples": curves,
        "equilibria": equilibria,
        "orbits": orbits,
        "arguments": paths,
    }
    return {name: _columns(blocks) for name, blocks in parts.items() if blocks}


def _columns(blocks: list[dict[str, Any]]) -> dict[str, Any]:
    table = pd.concat(map(pd.DataFrame, blocks))
    return {str(name): np.asarray(column) for name, column in table.items()}
