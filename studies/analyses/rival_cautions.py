"""Where a default family agrees, whether the named forms that papers compare agree with it.

The default band is narrower than the distance between Holling's and Ivlev's formulas, so its
agreement alone would say more than is known.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from function_spaces.admissible.shape import is_like_base
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from sensitivity.model.bystanders import without_bystanders
from sensitivity.spectra.linearisation import SADDLE, STABLE, UNKNOWN
from studies.problem.problem import Problem
from studies.results.layout import place_words

if TYPE_CHECKING:
    from sensitivity.projected.trial import Trial
    from studies.results.record import Record

#: The table that has a row for each rival at each point that was checked.
RIVALS = "rivals"
_MOST_POINTS = 8
_MOST_NAMED = 3
_ANSWERS = {
    "exists": ("no interior equilibrium but saddles", "an interior equilibrium"),
    "alternatives": ("no alternative stable states", "alternative stable states"),
    "invades": ("an absent state that cannot invade", "absent states that can invade"),
}


def rival_table(
    problem: Problem, points: Sequence[Mapping[str, float]], question: str = "stability"
) -> dict[str, pd.DataFrame]:
    """Return the table of what the fitted rivals of the default families predict, if any exist.

    `points` hold the varied parameters where the families were found to agree. Some are checked.
    """
    functions = problem.settings.functions
    names = [
        name
        for name in problem.called
        if any(map(is_like_base, functions[name].shape)) and not problem.has_data(name)
        if len(functions[name].names) == 1
        if problem.model.arities[name] == 1
    ]
    has_bases = all(functions[name].base is not None for name in problem.called)
    if not names or not has_bases or problem.model.events or not problem.model.autonomous:
        return {}
    places = np.linspace(0, len(points) - 1, min(len(points), _MOST_POINTS)).round().astype(int)
    rows = [row for k in places for row in _rows(problem, points[k], names, question)]
    return {RIVALS: pd.DataFrame(rows)} if rows else {}


def _rows(
    problem: Problem, point: Mapping[str, float], names: Sequence[str], question: str
) -> Iterator[dict[str, Any]]:
    from sensitivity.audit.rivals import fitted_rivals
    from sensitivity.equilibria.faces import faces_of
    from sensitivity.projected.trial import Trial

    parameters = {**problem.parameters, **point}
    bases = {name: family.base for name, family in problem.families(parameters).items()}
    model = without_bystanders(problem.model, [point])
    system = model.bind(bases)
    faces = faces_of(system, system.vector(parameters), {}, walls_only=True)

    def trial(functions: Mapping[str, Function]) -> Trial:
        altered = model.bind({**bases, **functions}) if functions else system
        return Trial(altered.functions, altered, altered.vector(parameters), faces, None)

    written = trial({})
    if (expected := _prediction(written, question)) is None:
        return
    for name in names:
        arguments = _arguments(written, name)
        for rival in fitted_rivals(bases[name], arguments):
            prediction = _prediction(trial({name: rival.function}), question)
            yield {
                **point,
                "function": name,
                "form": rival.form,
                "formula": rival.formula,
                "fitted_from": arguments.min(),
                "fitted_to": arguments.max(),
                "distance": rival.distance,
                "prediction": prediction,
                "base_prediction": expected,
            }


def _arguments(trial: Trial, name: str) -> FloatArray:
    """Return a function's arguments at all the equilibria, and 0 if its domain starts there."""
    system = trial.system
    states = np.array([state for state, _ in (*trial.interior, *trial.boundary)])
    if not len(states):
        return np.zeros(0)
    own = [call.function == name for call in system.model.calls]
    found = system.derivatives(states, trial.p, 0, part="arguments")[0][:, own].ravel()
    return np.append(found, 0.0) if trial.functions[name].domain[0] == 0 else found


def _prediction(trial: Trial, question: str) -> str | None:
    """Return what one model has, in words; None if that is not known."""
    if question != "stability":
        answer = trial.answer(question)
        return None if answer is None else _ANSWERS[question][answer]
    outcomes = {outcome for _, outcome in trial.interior} - {SADDLE}
    if UNKNOWN in outcomes:
        return None
    if len(outcomes) == 1:
        return "a stable equilibrium" if STABLE in outcomes else "an unstable equilibrium"
    return "both a stable and an unstable equilibrium" if outcomes else _ANSWERS["exists"][False]


def rival_sentences(result: Record) -> list[str]:
    """Return a sentence for each function that has a rival with another prediction."""
    table = result.tables.get(RIVALS)
    if table is None or not len(table):
        return []
    axes = list(table.columns[: table.columns.get_loc("function")])
    differing = table[
        table["prediction"].notna() & (table["prediction"] != table["base_prediction"])
    ]
    sentences = []
    for name, rows in differing.groupby("function", sort=False):
        nearest = rows.loc[rows["distance"].idxmin()]
        place = place_words({axis: nearest[axis] for axis in axes})
        others = [form for form in rows["form"].unique() if form != nearest["form"]][:_MOST_NAMED]
        sentences.append(
            f"A named form fitted to {name} does not agree with its family"
            f"{f' at {place}' if place else ''}: {nearest['form']}, which lies within "
            f"{100 * nearest['distance']:.2g}% of the base from {nearest['fitted_from']:.3g} to "
            f"{nearest['fitted_to']:.3g}, gives {nearest['prediction']} where the base gives "
            f"{nearest['base_prediction']}."
            + (f" Other forms that disagree: {', '.join(others)}." if others else "")
        )
    return [*sentences, f"The fitted forms are in {result.name}_{RIVALS}.csv."] * bool(sentences)
