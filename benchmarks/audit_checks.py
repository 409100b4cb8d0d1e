"""One published model's audit, against what libRoadRunner shows from the file's own start."""

import functools
import json
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.corpus_checks import Check
from benchmarks.replay import JUMP, Course, Replay, change_between, is_chaotic, shows, step
from function_spaces.expressions.parser import parse
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError
from sensitivity.audit.audit import ModelAudit
from sensitivity.audit.multipliers import Multipliers
from sensitivity.formats.export import export_sbml
from studies import Result, Study
from studies.analyses.audit.analysis import Audit
from studies.analyses.audit.atlas.analysis import digest
from studies.analyses.audit.starts import audits_at

MULTIPLES, DRAWS = (0.8, 0.95, 1.05, 1.2), 20
#: The default effort would take three hours of one core for the whole corpus.
ATLAS_EFFORT = 0.15
_MOST_TERMS, _DRAWN_TERMS = 24, 1
# The peer's time for one model's multiples and draws; what it does not reach is counted.
_SECONDS = 3


def seen(result: Result, original: str) -> Counter[str]:
    """Count the exported counterexamples that the peer shows, and name the others."""
    horizon = result.tables["prediction"]["horizon"][0]
    files, counts = Audit.attachments(result), Counter[str]()
    for row in result.tables["examples"].to_dict("records") if "examples" in result.tables else ():
        text = files.get(f"{row['file']}.xml")
        if text is None:
            counts["not exported"] += 1
        elif result.kind == "delay":
            counts["beyond the peer"] += 1
        else:
            counts[_seen(row, original, text, _core_states(result), horizon)] += 1
    return counts


def _core_states(result: Result) -> list[str]:
    row = result.tables["prediction"].iloc[0]
    return [
        name for name in result.states if name not in f"{row['dormant']} {row['sinks']}".split()
    ]


def _seen(row: dict[Any, Any], original: str, text: str, states: list[str], horizon: float) -> str:
    """Run both models for the time that the export names, and then for longer."""
    try:
        written, altered = Replay(original, states), Replay(text, states)
    except RuntimeError:
        return "beyond the peer"
    for factor in (1, 3, 10):
        duration = factor * row["duration"]
        before = written.run(min(duration, 10 * factor * horizon))
        if row["change"] in ("irregular", "regular"):
            chaotic = [is_chaotic(one, states, duration) for one in (original, text)]
            if chaotic == [row["change"] == "regular", row["change"] == "irregular"]:
                return "seen"
            continue
        after = altered.run(duration)
        if before is None or (after is None and row["change"] != "grows"):
            return "beyond the peer" if factor == 1 else f"unseen: {row['change']}, {row['file']}"
        if shows(row["change"], states.index(row["state"]), before, after):
            return "seen"
    return f"unseen: {row['change']}, {row['file']}"


def refutations(path: Path, result: Result) -> Counter[str]:
    """Count the multiples and smooth draws inside a margin, and name those that change anything."""
    table = result.table[result.table["status"].isin(["ok", "robust"])]
    table = table[(table["searched"] != "no_influence") & (table["kind"] != "surface")]
    if result.kind == "delay" or not len(table):
        return Counter()
    analysis = Study.load(path)._analysis("audit", {})
    (audit,) = audits_at(analysis.problem, analysis._freed, analysis.settings, analysis.sweep[0])
    names = {term.label: name for name, term in audit.prepared.freed.terms.items()}
    # The most fragile terms, and others evenly spread down the ranking.
    spread = np.linspace(0, len(table) - 1, _MOST_TERMS // 2).astype(int)
    rows = table.iloc[np.union1d(np.arange(min(_MOST_TERMS // 2, len(table))), spread)]
    margins = dict(zip(map(names.get, rows["label"]), rows["margin"].fillna(0.5), strict=True))
    try:
        replay = Replay(_adjustable(audit, analysis.problem, list(margins)), _core_states(result))
    except RuntimeError:
        return Counter(["beyond the peer"])
    duration, counts = 3 * audit.prepared.behaviour.horizon, Counter[str]()
    written, deadline = functools.cache(replay.run), time.process_time() + _SECONDS
    if written(duration) is None:
        return Counter(["beyond the peer"])
    for kind, term, values in _trials(audit, margins):
        if time.process_time() > deadline:
            counts["untried"] += 1
            continue
        change = _change(replay, duration, written, values)
        counts[
            f"refuted by a {kind}: {change}, {audit.prepared.freed.terms[term].label}"
            if change
            else kind
        ] += 1
    return counts


def _adjustable(audit: ModelAudit, problem: Any, terms: list[str]) -> str:
    """Return the model with each term times 1 + shift + swing·(a sigmoid from −1 to 1)."""
    description, functions = audit.prepared.freed.only(terms).description, {}
    parameters = dict(description.parameters)
    for term in terms:
        shift, swing, middle, width = (f"{term}_{k}" for k in ("shift", "swing", "middle", "width"))
        signed = audit.families[term].likeness.signed
        place = f"(s - {middle})" if signed else f"log(max(s, 1e-300)/{middle})"
        formula = parse(f"1 + {shift} + {swing}*tanh({place}/{width})", term)
        functions[term] = Function("s", (-np.inf, np.inf), formula)
        parameters |= {shift: 0.0, swing: 0.0, middle: 1.0, width: 1.0}
    model = replace(description, parameters=parameters)
    return export_sbml(model, functions, audit.prepared.parameters, None, problem.model_file)


def _trials(
    audit: ModelAudit, margins: dict[Any, float]
) -> Iterator[tuple[str, str, dict[str, float]]]:
    random, drawn = np.random.default_rng(0), 0
    for term, margin in margins.items():
        for multiple in (one for one in MULTIPLES if abs(one - 1) < margin - 1e-9):
            yield "multiple", term, {f"{term}_shift": multiple - 1}
        family, arguments = audit.families[term], audit.prepared.arguments(term)
        space = Multipliers.across(family, arguments, 24)
        if (
            space is None
            or audit.prepared.freed.terms[term].kind == "scale"
            or drawn == _DRAWN_TERMS
        ):
            continue
        drawn += 1
        admitted = (one for _ in range(20 * DRAWS) if (one := _draw(random, space, margin)))
        for _, values in zip(range(DRAWS), admitted, strict=False):
            yield "draw", term, {f"{term}_{key}": value for key, value in values.items()}


def _draw(random: Any, space: Multipliers, margin: float) -> dict[str, float] | None:
    """Return a sigmoid multiplier inside a margin, if it has the term's shape."""
    (low, high), signed = space.breaks[[0, -1]], space.family.likeness.signed
    ends = random.uniform(-margin, margin, 2)
    middle, width = (
        random.uniform(low, high),
        random.uniform(0.3, 2) * ((high - low) / 2 if signed else 1),
    )
    values = {"shift": ends.mean(), "swing": np.diff(ends)[0] / 2, "middle": middle, "width": width}

    def multiplier(s: Any) -> Any:
        place = s - middle if signed else np.log(s / middle)
        return 1 + values["shift"] + values["swing"] * np.tanh(place / width)

    return values if space.admits(space.nearest(multiplier), margin) else None  # type: ignore[arg-type]


def _change(replay: Replay, duration: float, written: Any, values: dict[str, float]) -> str:
    """Return the change that an altered model shows, however long it is run."""
    change, altered, longest = "", None, 1
    for factor in (1, 10, 100):
        before = written(factor * duration)
        if before is None or (after := replay.run(factor * duration, values)) is None:
            break
        change, altered, longest = change_between(before, after), after, factor
        if not change or (change == "moves" and after.is_quiet):
            break
    if change != "moves" or altered is None:
        return change
    return "switches" * _jumps(
        replay, longest * duration, values, written(longest * duration), altered
    )


def _jumps(
    replay: Replay, duration: float, values: dict[str, float], low: Course, high: Course
) -> bool:
    """Halve the way from the written model to an altered one, and see whether a step is left."""
    start, end = 0.0, 1.0
    for _ in range(12):
        share = (start + end) / 2
        part = {k: share * v if k.endswith(("shift", "swing")) else v for k, v in values.items()}
        if step(low, high) < JUMP or (middle := replay.run(duration, part)) is None:
            return False
        if step(low, middle) > step(middle, high):
            end, high = share, middle
        else:
            start, low = share, middle
    return step(low, high) >= JUMP


def surveyed(path: Path) -> Check:
    """Audit a model as an atlas does, with little effort. The detail is its row, as JSON."""
    return _audited(path, {"effort": ATLAS_EFFORT, "counterexamples": 0})


def checked(path: Path) -> Check:
    """Audit a model with the defaults. The detail is its row, with its time and the checks."""
    return _audited(path, {})


def _audited(path: Path, keys: dict[str, Any]) -> Check:
    warnings.simplefilter("ignore")
    began = time.process_time()
    try:
        result = Study.load(path).audit(workers=1, progress=False, **keys)
    except InputError as error:
        return Check("refused", json.dumps({"status": "refused", "reason": error.cause}))
    row = {"status": "ok", "seconds": time.process_time() - began, "warnings": result.warnings}
    tables = {k: result.tables[k].to_dict("records") for k in ("audit", "joint", "prediction")}
    row |= digest({"states": len(result.states), **tables}) | {"summary": result.summary}
    if not keys:
        row |= {"seen": seen(result, path.read_text("utf-8")), "refuted": refutations(path, result)}
    return Check("right", json.dumps(row, default=lambda number: number.item()))
