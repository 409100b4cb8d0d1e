"""What went wrong in a run: the rows that have no value, and the warnings."""

from collections.abc import Collection

from studies.report.finding import Finding

_ANSWERS = ("ok", "robust", "partly_searched", "forced")


def status_counts(result: Finding) -> dict[str, int]:
    """Return the number of rows with each status, or nothing if the table has no such column."""
    if "status" not in result.table:
        return {}
    return {
        str(status): int(count) for status, count in result.table["status"].value_counts().items()
    }


def failures(result: Finding) -> str:
    """Return a sentence on the rows that are not ok, unless the summary counts them all."""
    counts = status_counts(result)
    # An analysis may put some rows in better words than their status.
    for row in result.tables["_explained"].itertuples() if "_explained" in result.tables else ():
        counts[row.status] = counts.get(row.status, 0) - row.rows
    others = {k: count for k, count in counts.items() if k not in _ANSWERS and count > 0}
    if all(any(f"(status {status})" in told for told in result._finding) for status in others):
        return ""
    listed = ", ".join(f"{count:,} {status}" for status, count in others.items())
    return f"Rows with a status other than ok, out of {len(result.table):,}: {listed}."


def attributed_warnings(results: Collection[Finding]) -> list[str]:
    """Return each warning once, with the analyses that it concerns unless that is all of them."""
    concerned: dict[str, list[str]] = {}
    for result in results:
        for message in result.warnings:
            concerned.setdefault(message, []).append(f"[{result.name}]")
    return [
        message
        if len(names) == len(results) or message.startswith(names[0])
        else f"{' '.join(names)} {message}"
        for message, names in concerned.items()
    ]
