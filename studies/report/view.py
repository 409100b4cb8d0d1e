"""The data behind the report's interactive view of the projection."""

from typing import Any

from studies.result import Result


def view_data(result: Result) -> dict[str, Any] | None:
    return None
