"""What functions that agree on stability may still disagree on, so that no finding misleads."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sensitivity.projected.section import Section
from sensitivity.spectra.linearisation import SADDLE, STABLE
from studies.results.layout import place_words
from studies.results.record import Record

#: The table that holds the axes, `exists` and `alternatives` at the points that were checked.
OTHERS = "others"
MOST_CHECKED = 12
_MOST_NAMED = 4
_FINDINGS = {
    ("exists", "sometimes"): "whether the equilibrium exists",
    ("alternatives", "sometimes"): "whether there are alternative stable states",
}
_STABILITY_ALONE = (
    "This concerns stability alone. [verdict] tells whether the equilibrium exists for every "
    "function, and whether there are alternative stable states."
)


def word_for(answers: Iterable[bool | None]) -> str:
    """Return "always", "sometimes" or "never" for the answers of some functions."""
    seen = set(answers) - {None}
    if len(seen) == 1:
        return "always" if True in seen else "never"
    return "sometimes" if seen else "unknown"


def spot_check(section: Section) -> dict[str, str]:
    """Return the other answers of the bases and the outermost members.

    That compiles nothing more. The whole family is asked where its projection shows room for two
    stable equilibria that these members have not shown.
    """
    from sensitivity.verdicts.trials import trials

    tried = list(trials(section))
    found = {key: word_for(one.answer(key) for one in tried) for key in ("exists", "alternatives")}
    if (
        found["alternatives"] == "never"
        and len(section.setting.arguments) == 1
        and _has_room(section)
    ):
        from sensitivity.verdicts.questions import Questions

        found["alternatives"] = Questions(section).answer("alternatives").word or "unknown"
    return found


def _has_room(section: Section) -> bool:
    from sensitivity.projected.area import section_outline

    stretch, outcome = section_outline(section, 32)[:, [0, -1]].T
    stable = set(stretch[outcome == STABLE].astype(int).tolist())
    # A stretch that only grazes the band has a saddle beside its one stable equilibrium.
    crossing = [k for k in stable if len(set(section.stretches.ends[k].tolist())) > 1]
    return len(stable) > 1 or bool(np.isin(stretch[outcome == SADDLE], crossing).any())


def spread_rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Return as many rows as are checked, evenly spread."""
    places = np.linspace(0, len(table) - 1, min(len(table), MOST_CHECKED)).round().astype(int)
    return table.iloc[places].to_dict("records")


def _where(rows: pd.DataFrame, axes: Iterable[str], total: int) -> str:
    places = list(dict.fromkeys(place_words(row) for row in rows[list(axes)].to_dict("records")))
    if not any(places):
        return ""
    if len(places) <= _MOST_NAMED:
        return f" at {'; '.join(places)}"
    return f" at {len(places):,} of {total:,} points checked, from {places[0]} to {places[-1]}"


def others_sentences(table: pd.DataFrame | None, axes: Iterable[str], complete: bool) -> list[str]:
    """Return what the functions still disagree on; `complete` if the whole family was asked."""
    if table is None or not len(table) or "alternatives" not in table:
        return [] if complete else [_STABILITY_ALONE]
    axes = [name for name in axes if name in table]
    sentences = [
        f"The functions disagree on {words}{_where(rows, axes, len(table))}."
        for (column, word), words in _FINDINGS.items()
        if len(rows := table[table[column] == word])
    ]
    if len(rows := table[table["alternatives"] == "always"]):
        sentences.append(
            f"There are alternative stable states{_where(rows, axes, len(table))}, so what happens "
            "depends on where the model starts."
        )
    if len(rows := table[table["alternatives"] == "unknown"]):
        where = _where(rows, axes, len(table))
        sentences.append(f"Whether there are alternative stable states is undecided{where}.")
    if complete:
        return sentences or ["No admissible function has alternative stable states."]
    return sentences or [
        "The functions that were tried also agree on whether the equilibrium exists, and have no "
        "alternative stable states; [verdict] decides both for all of them."
    ]


def others_note(result: Record) -> str:
    """Return the same in a few words, for a figure."""
    table = result.table if "alternatives" in result.table else result.tables.get(OTHERS)
    if table is None or not len(table):
        return ""
    others = [words for (column, word), words in _FINDINGS.items() if (table[column] == word).any()]
    if others:
        return f"Functions also disagree on {', and on '.join(others)}."
    return "There are alternative stable states." * bool((table["alternatives"] == "always").any())
