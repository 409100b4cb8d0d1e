"""Which swept columns a figure puts on its axes, and which tell its lines apart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

# A second parameter with more values than this is drawn as a map instead of as lines.
_MOST_LINES = 8


@dataclass(frozen=True)
class Layout:
    """`across` is the horizontal axis, `up` the vertical one of a map; either may be ""."""

    across: str
    up: str
    others: tuple[str, ...]

    @classmethod
    def of(
        cls, table: pd.DataFrame, axes: Sequence[str], most_lines: int = _MOST_LINES
    ) -> "Layout":
        counts = {name: table[name].nunique() for name in axes}
        numeric = [
            name for name in axes if counts[name] > 1 and pd.api.types.is_numeric_dtype(table[name])
        ]
        longest = sorted(numeric, key=lambda name: -counts[name])[:2]
        is_map = len(longest) == 2 and counts[longest[1]] > most_lines
        chosen = [name for name in numeric if name in longest] if is_map else longest[:1]
        across, up = [*chosen, "", ""][:2]
        return cls(
            across, up, tuple(name for name in axes if name not in chosen and counts[name] > 1)
        )


def groups(table: pd.DataFrame, names: Sequence[str]) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """Return the table split by the values of some columns, in order of appearance."""
    if not names:
        return [({}, table)]
    return [
        (dict(zip(names, key, strict=True)), part)
        for key, part in table.groupby(list(names), sort=False)
    ]


def place_words(labels: Mapping[str, Any]) -> str:
    """Return "K = 1, m = 0.1" for a point of a sweep."""
    return ", ".join(
        f"{key} = {value if isinstance(value, str) else format(value, '.4g')}"
        for key, value in labels.items()
    )
