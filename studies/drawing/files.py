"""The files that figures become."""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

from studies.results.files import file_stems

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 200


def figure_files(
    figures: Mapping[str, Figure], formats: tuple[str, ...] = ("png", "pdf")
) -> dict[str, bytes]:
    """Return each figure in each format; equal figures give equal bytes."""
    from studies.drawing.style import styled

    files = {}
    with styled(), warnings.catch_warnings():
        # A title in a script that the font lacks is no reason for a warning per letter.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for stem, figure in zip(file_stems(list(figures)), figures.values(), strict=True):
            for suffix in formats:
                content = io.BytesIO()
                metadata = {"CreationDate": None} if suffix == "pdf" else None
                figure.savefig(content, format=suffix, dpi=_DOTS_PER_INCH, metadata=metadata)
                files[f"{stem}.{suffix}"] = content.getvalue()
                # Finding the layout is half of the cost, and once is enough.
                figure.set_layout_engine(None)
    return files
