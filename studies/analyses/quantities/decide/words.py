"""What [decide] found, in sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sensitivity.quantities.block import CAUSES
from studies.analyses.quantities.claim_search import NO_PROOF
from studies.analyses.quantities.decide.actions import RESOLUTION
from studies.analyses.stability.family_checks import status_sentences
from studies.results.layout import groups, place_words
from studies.results.record import Record

_MOST_PLACES = 3
Row = Mapping[Any, Any]


def objective_of(result: Record) -> str:
    return str(result.settings.get("maximise") or result.settings["minimise"])


def summary(result: Record) -> list[str]:
    places, sentences = groups(result.table, result.axes), []
    for place, table in places[:: -(-len(places) // _MOST_PLACES)]:
        if table["status"].isin(["empty_family", "not_searched"]).all():
            where = f" at {place_words(place)}" if place else ""
            sentences.append(f"The family could not be searched{where}, so no action was chosen.")
            continue
        rows = {row["rule"]: row for row in table.to_dict("records")}
        first, *others = _findings(result, rows)
        lead = f"At {place_words(place)}, {first}" if place else first[0].upper() + first[1:]
        sentences += [lead, *others]
    sentences += [f"All {len(places):,} decisions are in decide.csv."] * (
        len(places) > _MOST_PLACES
    )
    inner = "The worst values are those found, and the true ones may be worse."
    empty = status_sentences(result.table[result.table["status"] == "empty_family"])
    return [*sentences, inner, *[NO_PROOF] * bool(result.settings["subject_to"]), *empty]


def _action(result: Record, row: Row) -> str:
    choose = result.settings["choose"]
    if isinstance(choose, list):
        return f"'{row['scenario']}'"
    ends = [name for name, own in choose.items() if row[name] in own]
    at_end = f" (at the end of the range of {' and '.join(ends)})" if ends else ""
    return ", ".join(f"{name} = {row[name]:.12g}" for name in choose) + at_end


def _findings(result: Record, rows: Mapping[str, Row]) -> list[str]:
    name, base, worst = f"'{objective_of(result)}'", rows["base"], rows["worst_case"]
    claims = " and ".join(f"'{claim}'" for claim in result.settings["subject_to"])
    allowed = f"keeps {claims}" if claims else f"gives {name} a value"
    if base["status"] == "none_found":
        found = [f"as written, no action was found that {allowed}."]
    else:
        found = [f"as written, the best action is {_action(result, base)}: {_value(name, base)}."]
        found += _unsafe(base)
    if worst["status"] == "none_found":
        found.append(f"No action was found that {allowed} for every admissible function.")
    else:
        either = " or ".join(f"'{claim}'" for claim in result.settings["subject_to"])
        found.append(
            f"For the worst function, the best action is {_action(result, worst)}: "
            f"{_value(name, worst)}."
        )
        found += _unsafe(worst) or [f"No function was found that then breaks {either}."] * bool(
            claims
        )
        found += _price(name, base["base"], worst["base"])
    if "expected" in rows:
        found.append(_on_average(result, rows["expected"], name, claims))
    return found


def _value(name: str, row: Row) -> str:
    if row["worst"] == row["best"]:
        return f"{name} is {row['base']:.4g}, for every function that was tried"
    worst = f"{row['worst']:.4g} (±{row['error']:.1g})"
    return f"{name} is {row['base']:.4g} for the base, and {worst} at worst"


def _unsafe(row: Row) -> list[str]:
    """Return why an action is not safe, if it is not."""
    if isinstance(row["breaks"], str) and row["breaks"]:
        broken = " and ".join(f"'{claim}'" for claim in row["breaks"].split("; "))
        return [f"It is not safe: admissible functions break {broken}."]
    if row["status"] in CAUSES:
        return [f"It cannot be called safe, since for some functions {CAUSES[row['status']][0]}."]
    return []


def _price(name: str, best: float, safe: float) -> list[str]:
    if np.isnan(price := abs(best - safe)):
        return []
    if price <= 10 * RESOLUTION * abs(best):
        return [f"Safety costs nothing to speak of: as written, {name} changes by under 0.1%."]
    share = f" ({100 * price / abs(best):.3g}%)" if best else ""
    return [
        f"The price of safety is {price:.3g} in {name}{share}, if the formula is right as written."
    ]


def _on_average(result: Record, row: Row, name: str, claims: str) -> str:
    keys = result.settings
    enough = f"{claims} in at least {100 * keys['confidence']:g}% of the draws"
    if row["status"] == "none_found":
        lacking = f"keeps {enough}" if claims else f"gives {name} a value in enough draws"
        return f"Under the {keys['measure']} measure, no action was found that {lacking}."
    among = f" that keeps {enough}" if claims else ""
    return (
        f"Under the {keys['measure']} measure, the best action on average{among} is "
        f"{_action(result, row)}, for which the mean of {name} is {row['expected']:.4g} "
        f"(±{row['expected_error']:.1g})."
    )


def methods(result: Record) -> str:
    keys = result.settings
    tried = (
        "Every scenario was tried."
        if isinstance(keys["choose"], list)
        else "Actions were spread over their ranges, and then over ever smaller boxes about the "
        f"best, down to {RESOLUTION:g} of each range."
    )
    mean = (
        " The expected rule takes the mean over {draws:,} draws under the {measure} measure (seed "
        "{seed}), among the actions that keep the claims in a share of at least {confidence:g}."
    )
    return (
        f"{tried} The worst-case action was found by exchange: it was chosen against the functions "
        "known so far, beginning with the band's edges, and the family was then searched for the "
        "functions that are worst for it, by Frank and Wolfe's method with linear programmes "
        "solved by CVXPY, until that search found nothing worse. The price of safety is what the "
        "base loses under this action beside its own best."
    ) + (mean.format(**keys) if keys.get("measure") else "")
