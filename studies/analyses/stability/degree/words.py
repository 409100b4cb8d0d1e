"""What [degree] says in sentences."""

import math

import pandas as pd

from studies.analyses.rival_cautions import rival_sentences
from studies.analyses.stability.degree.parts import part_sentences
from studies.analyses.stability.degree.tables import MATTERS
from studies.analyses.stability.disagreement import OTHERS, others_sentences
from studies.analyses.stability.family_checks import status_sentences, variables_of
from studies.analyses.steady import bystander_sentences
from studies.results.layout import Layout, place_words
from studies.results.record import Record

_METHODS = {
    "projection": "Under the projection measure, after Adamson and Morozov, p is the share of the "
    "admissible (argument or value, slope) pairs at the equilibrium for which it is stable, "
    "saddles left out. The admissible pairs were computed as reachable sets; the error is from "
    "halving each resolution and, for several functions, from scrambled Sobol' replicates.",
    "smooth": "Under the smooth measure, p is the share of {draws:,} draws (seed {seed}) of a "
    "Gaussian process, conditioned on the band and the shape, {event}. "
    "Its leading modes were drawn with a bouncy particle sampler, from an inner point found with "
    "CVXPY; the 95% intervals are Wilson's, on the effective sample size.",
    "forms": "Under the forms measure, p is the weight of the listed formulas {event}.",
    "posterior": "Under the posterior measure, p is the share of {draws:,} admissible functions "
    "(seed {seed}), drawn by how well they explain the data, {event}.{prior}",
}
_POOLED = (
    " The intervals include the Monte Carlo error of the shares of smooth functions and of those "
    "with straight stretches."
)
_SMOOTH_ALONE = (
    " With several variables the prior is the smooth one alone, which misses a truth on the "
    "shape's edge."
)


def outcome_of(result: Record) -> str:
    """Return what the functions were compared on."""
    return result.settings.get("outcome", "stable")


def share_column(result: Record) -> str:
    """Return the column of the share p, or "" if the outcome has classes."""
    if outcome_of(result) == "stable":
        return "p_stable"
    return "" if outcome_of(result) in ("regime", "stable_states") else "p_true"


def summary(result: Record) -> list[str]:
    sentences = list(filter(None, [result.settings.get("_why_smooth")]))
    for measure, table in result.table.groupby("measure", sort=False):
        sentences += _finding(result, str(measure), table.dropna(subset="degree"))
        sentences += status_sentences(table, drawn=measure != "projection")
    sentences += part_sentences(result)
    steady = outcome_of(result) == "stable" and "period" not in result.study.get("model", {})
    if steady and (result.table["degree"] <= MATTERS).any():
        sentences += others_sentences(result.tables.get(OTHERS), result.axes, complete=False)
    sentences += rival_sentences(result)
    base = result.tables.get("base")
    layout = Layout.of(result.table, result.axes)
    if base is not None and len(base) and layout.across and not layout.up:
        places = ", ".join(f"{value:.4g}" for value in base[layout.across].unique()[:6])
        sentences.append(f"With the base itself, stability changes at {layout.across} = {places}.")
    return sentences + bystander_sentences(result)


def _finding(result: Record, measure: str, table: pd.DataFrame) -> list[str]:
    lead, column, outcome = (
        f"Under the {measure} measure,",
        share_column(result),
        outcome_of(result),
    )
    if not len(table):
        return [f"{lead} Δ could not be computed anywhere."]
    whole = {"projection": "admissible area", "forms": "forms' weight"}.get(measure, "draws")
    subject = "the forced orbit" if "period" in result.study.get("model", {}) else "the equilibrium"
    subject, *words = (
        (subject, "not stable", "stable")
        if column == "p_stable"
        else (f"'{outcome}'", "false", "true")
    )
    top = table.loc[table["degree"].idxmax()]
    place = top[[*result.axes, "measure"]].to_dict()
    if top["degree"] == 0:
        greatest = table["degree_high"].max()
        bound = f" (at most {greatest:.1g})" if greatest else ""
        found = (
            [words[bool(p)] for p in table[column].unique()]
            if column
            else result.tables["classes"]["class"].unique()
        )
        return [f"{lead} Δ is 0{bound}: {subject} is {' or '.join(found)} for 100% of the {whole}."]
    where = f" at {place_words(top[list(result.axes)].to_dict())}" if result.axes else ""
    error = math.ceil(table["error"].max() * 1e4) / 1e4
    accuracy = f"{'the share' if column else 'Δ'} is " + (
        f"good to ±{error:g}" if error else "exact"
    )
    shares = f"{words[1]} for {top[column]:.1%}" if column else _class_shares(result, place)
    sentences = [
        f"{lead} Δ {'peaks at' if len(table) > 1 else 'is'} {top['degree']:.2f}{where}, where "
        f"{subject} is {shares} of the {whole} ({accuracy})."
    ]
    if len(table) > 1:
        count = (table["degree"] > MATTERS).sum()
        sentences.append(
            f"The choice of function matters (Δ above {MATTERS}) at {count:,} of "
            f"{len(table):,} points."
        )
    return sentences


def _class_shares(result: Record, place: dict) -> str:
    classes = result.tables["classes"]
    own = classes[(classes[list(place)] == pd.Series(place)).all(axis=1)].nlargest(4, "share")
    return ", ".join(f"{row['class']} for {row['share']:.1%}" for row in own.to_dict("records"))


def methods(result: Record) -> str:
    outcome, event = outcome_of(result), "with a stable interior equilibrium"
    lead = (
        "The degree of structural sensitivity is Δ = 4p(1 − p): twice the chance that two "
        "admissible functions disagree on the local stability of the interior equilibrium."
    )
    if "period" in result.study.get("model", {}):
        event, lead = (
            "with a stable forced orbit",
            lead.replace("interior equilibrium", "forced orbit"),
        )
    if outcome != "stable":
        event = "for which it is true" if share_column(result) else "in a class"
        formula = "4p(1 − p)" if share_column(result) else "2(1 − Σp²)"
        lead = (
            f"The degree of structural sensitivity is Δ = {formula}: twice the chance that two "
            f"admissible functions disagree on '{outcome}'."
        )
    several = {len(variables_of(result, name)) > 1 for name in result.study["functions"]}
    prior = _POOLED * (False in several) + _SMOOTH_ALONE * (True in several)
    keys = {**result.settings, "event": event, "prior": prior}
    return " ".join([lead, *(_METHODS[name].format(**keys) for name in result.settings["measure"])])
