"""Audits that were stored in format 2, when a margin concerned one equilibrium's stability."""

from dataclasses import replace

from studies.analyses.audit.phrases import Row, percent
from studies.analyses.audit.scope_words import on_files
from studies.results.record import Record


def is_local(result: Record) -> bool:
    """Return whether a result's `margin` is what is now called `local_margin`."""
    return "visible" not in result.settings


def summary(result: Record) -> list[str]:
    sentences = [
        "This audit was stored by an earlier release. Its margins are local: they say when one "
        "equilibrium changes its stability, and not whether the orbit from the initial state "
        "changes. Run it again for those."
    ]
    for row in result.table.dropna(subset="margin").nsmallest(3, "margin").to_dict("records"):
        margin = f"{percent(row['margin'])} ({row['change'].replace('_', ' ')})"
        sentences.append(f"The local margin of {row.get('model') or row['term']} is {margin}.")
    return sentences + on_files(result)


def finding_of(example: Row) -> str:
    """Return the title of a counterexample's figure."""
    change = f"the equilibrium {example['change'].replace('_', ' ')}"
    return f"With a change of {percent(example['band'])} in {example['term']}, {change}"


def methods(result: Record) -> str:
    return (
        "Each term of the model was in turn made an unspecified function within a relative band, "
        "keeping its trend and its bend, with |f″ − base″| ≤ {bend:g}·(|base″| + |base|/s²). Its "
        "margin is the least band, up to {up_to:g}, in which one equilibrium changes its stability "
        "or is lost. Its effect is the largest relative change found in a quantity at a band of "
        "{band:g}."
    ).format(**result.settings)


def drawable(result: Record) -> Record:
    """Return a result with the columns that the figures read."""
    if not is_local(result):
        return result
    tables = dict(result.tables)
    tables["audit"] = result.table.assign(
        label=result.table["term"], scale_margin=float("nan"), scale_effect=float("nan")
    )
    if "examples" in tables:
        examples, curves = tables["examples"], tables["counterexamples"]
        stems = [f"audit_term_{number}" for number in examples["example"]]
        tables["examples"] = examples.assign(
            file=stems, label=examples["term"], period=float("nan")
        )
        shown = curves["argument"] <= curves["example"].map(examples.set_index("example")["until"])
        tables["counterexamples"] = curves.assign(label=curves["term"], shown=shown, visited=False)
        tables["orbits"] = tables["orbits"].assign(scenario="")
    return replace(result, tables=tables)
