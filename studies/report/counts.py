"""Counting the rows of a result that have no value, by their reason."""

from studies.result import Result


def status_counts(result: Result) -> dict[str, int]:
    """Return the number of rows with each status, or nothing if the table has no such column."""
    if "status" not in result.table:
        return {}
    return {
        str(status): int(count) for status, count in result.table["status"].value_counts().items()
    }


def failures(result: Result) -> str:
    """Return a sentence on the rows whose status is not ok; empty if there are none."""
    others = {status: count for status, count in status_counts(result).items() if status != "ok"}
    if not others:
        return ""
    listed = ", ".join(f"{count:,} {status}" for status, count in others.items())
    return f"Rows with a status other than ok, out of {len(result.table):,}: {listed}."
