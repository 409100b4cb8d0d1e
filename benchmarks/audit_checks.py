"""One published model's audit, and whether libRoadRunner sees its counterexamples' changes."""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.corpus_checks import Check, roadrunner, selections
from function_spaces.support.errors import InputError
from studies import Study
from studies.analyses.audit.analysis import Audit


def exported_changes(path: Path, count: int = 1) -> Check:
    """Audit a model, and run the altered models of its most fragile terms."""
    warnings.simplefilter("ignore")
    began = time.process_time()
    try:
        result = Study.load(path).audit(counterexamples=count, workers=1, progress=False)
    except InputError as error:
        return Check("refused", error.cause)
    seconds, files = (time.process_time() - began,), Audit.attachments(result)
    examples = result.tables.get("examples")
    if result.table["margin"].isna().all():
        first = result.tables["prediction"].iloc[0]
        counts = result.table["status"].value_counts().to_dict()
        return Check("unjudged", f"{first['prediction']} {counts}", seconds)
    for row in [] if examples is None else examples.to_dict("records"):
        if (altered := files.get(f"audit_term_{row['example']}.xml")) is None:
            continue
        if result.kind == "delay":
            return Check("unjudged", "the peer has no delays", seconds)
        orbits = result.tables["orbits"]
        orbits = orbits[orbits["example"] == row["example"]]
        names = [name.removesuffix("_amount") for name in orbits["state"].unique()]
        columns, duration = selections(altered, names), orbits["time"].max()
        shows = _shows(altered, columns, row["change"], duration, not row["from_initial"])
        if shows is None:
            return Check("unjudged", "the peer cannot follow the model as written", seconds)
        if not shows:
            return Check("wrong", f"{row['change']} at {row['band']:.2g}: {row['term']}", seconds)
        return Check("right", row["change"], seconds)
    return Check("failed", "; ".join(result.warnings), seconds)


def _unaltered(text: str) -> str:
    """Return an exported model with its multiplier set to 1."""
    import libsbml

    document = libsbml.readSBMLFromString(text)
    definitions = document.getModel().getListOfFunctionDefinitions()
    definitions.get(len(definitions) - 1).setMath(libsbml.parseL3Formula("lambda(s, 1)"))
    return str(libsbml.writeSBMLToString(document))


def _growing(runner: Any) -> int:
    """Return how many modes grow at the initial state, by differences of the peer's rates."""
    ruled = {*runner.getAssignmentRuleIds()}
    names = [*runner.model.getFloatingSpeciesIds(), *runner.getRateRuleIds()]
    names = [name for name in dict.fromkeys(names) if name not in ruled]
    state = np.array([runner[name] for name in names])

    def rates(values: np.ndarray) -> np.ndarray:
        for name, value in zip(names, values, strict=True):
            runner[name] = value
        return np.array([runner[f"{name}'"] for name in names])

    steps = 1e-6 * np.maximum(np.abs(state), 1e-9 * np.abs(state).max())
    rises = np.array([rates(state + step) - rates(state - step) for step in np.diag(steps)])
    values = np.linalg.eigvals(np.nan_to_num(rises.T / (2 * steps)))
    return int((values.real > 1e-12 * np.abs(values).max(initial=0)).sum())


def _modes_show(runners: list[Any], change: str) -> bool:
    """Judge by the eigenvalues, at a start that lies beside the altered equilibrium."""
    try:
        before, after = map(_growing, runners)
    except RuntimeError:
        return False
    shown = {"folds": (after - before) % 2, "settles": not after, "oscillates": after > before}
    return bool(before != after and shown.get(change))


def _shows(
    text: str, columns: list[str], change: str, duration: float, beside: bool
) -> bool | None:
    """Run the model with and without its multiplier, for ever longer, until the two part.

    None means that the peer cannot follow the model as it was written.
    """
    try:
        runners = [roadrunner(_unaltered(text), 1e-9, 1e-16)]
    except RuntimeError:
        return None
    runners.append(roadrunner(text, 1e-9, 1e-16))
    sizes: Any = 1e-300
    if beside and _modes_show(runners, change):
        return True
    for length in duration * np.array([3, 10, 30, 100, 300]):
        runs = []
        for runner in runners:
            runner.resetAll()
            try:
                runs.append(np.array(runner.simulate(0, length, 4001, columns)))
            except RuntimeError:
                # A model that has lost its stable state may run away.
                return change in ("folds", "oscillates") if runs else None
        sizes = np.maximum(sizes, np.abs(runs[0]).max(axis=0))
        ends = [run[-400:] for run in runs]
        swings = [
            (np.ptp(end, axis=0) / (np.abs(end).max(axis=0) + 1e-9 * sizes)).max() for end in ends
        ]
        before, after = (end.mean(axis=0) for end in ends)
        if change in ("oscillates", "settles"):
            restless, quiet = swings[:: -1 if change == "oscillates" else 1]
            if restless > 1e-4 and quiet < restless / 30:
                return True
        present = np.maximum(np.abs(before), np.abs(after)) > 1e-9 * sizes
        ratios = np.abs(after - before) / np.maximum(np.abs(before), np.abs(after)).clip(1e-300)
        if ratios[present].max(initial=0) > (0.99 if change in ("invaded", "dies_out") else 0.3):
            return True
    return False
