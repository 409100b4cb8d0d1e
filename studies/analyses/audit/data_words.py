"""What the audit says of a model's data: the formula that they object to, and rivals that fit."""

from collections.abc import Callable

import pandas as pd

from studies.analyses.audit.phrases import Row, change_words, percent, term_name
from studies.results.record import Record

#: A rival fits as well if it is within χ²(1) at this level of its own best fit.
LEVEL = 0.95
#: The `term` of a rival that differs only in its parameters.
NO_TERM = "parameters"


def finding(row: Row, label: Callable[[str], str]) -> str:
    """Return the sentence of one rival."""
    if isinstance(row["claim"], str):
        outcome = f"makes '{row['claim']}' fail"
    elif row["change"] == "switches":
        outcome = f"moves the long-run level of {label(row['state'])} by 30% or more"
    else:
        outcome = change_words(row, label)
    rival = f"with {term_name(row)} changed by up to {percent(row['band'])}"
    rival = "with every formula as written" if row["label"] == NO_TERM else rival
    behind = row["negative_log_likelihood"] - row["best"]
    return (
        f"A refit {rival} fits the data as well (its log likelihood is {behind:.2g} below the "
        f"best) and {outcome}."
    )


def sentences(result: Record) -> list[str]:
    """Return the findings against the data, if the study has some."""
    if "gain" not in result.table:
        return []
    table, up_to = result.table, percent(result.settings["up_to"])
    gains = table.dropna(subset="gain")
    if not len(gains):
        return [
            "No rival was set against the data, because the model could not be refitted within "
            "the audit's work. Raise effort, or give parameters that fit."
        ]
    top = gains.loc[gains["gain"].idxmax()].to_dict()
    scope = "terms" if len(gains) == len(table) else f"of the {len(table):,} terms"
    found = [
        f"Of {len(gains):,} {scope} freed by up to {up_to} and refitted, {term_name(top)} wins "
        f"most log likelihood: {top['gain']:.2g}. A free function wins a little by chance, even "
        "where its formula is right."
    ]
    for row in result.tables.get("refits", pd.DataFrame()).to_dict("records"):
        if row["status"] == "ok":
            saved = f" {row['file']} holds it." if isinstance(row["file"], str) else ""
            found.append(finding(row, result.label) + saved)
        else:
            what = f"'{row['claim']}'" if isinstance(row["claim"], str) else "the behaviour"
            found.append(
                f"No refit that fits as well was found to overturn {what}, in a local search of "
                f"the parameters and of {row['terms_searched']:,} terms, one at a time."
            )
    return found


def methods(result: Record) -> str:
    """Return what the data add to the method."""
    return (
        " With data, each term's multiplier was also refitted together with the parameters. Its "
        "gain is the rise of the log likelihood over the refit of the parameters alone. A rival "
        "fits as well if its log likelihood is within 1.92 of the best with the same term free."
    ) * ("gain" in result.table)
