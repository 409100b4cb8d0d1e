"""The look that all figures share, and the files that they become.

The report takes colours and labels from here, so matplotlib is imported only to draw.
"""

from __future__ import annotations

import io
import textwrap
import unicodedata
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any common colour deficiency can tell apart.
STABLE = "#0072B2"
UNSTABLE = "#D55E00"
SENSITIVE = "#E69F00"
ABSENT = "#BBBBBB"
BAND = "#E3E3E3"
INK = "#222222"
NOTE = "#555555"
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222", "#8C6D31")
DASHES = ("-", "--", "-.", ":")

_DOTS_PER_INCH = 200
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
    "text.usetex": False,
}
_GREEK = {
    unicodedata.name(letter).split()[-1].lower(): letter for letter in "αβγδεζηθικμνξπρστυφχψω"
} | {"lambda": "λ", "eps": "ε"}


def styled() -> AbstractContextManager[None]:
    """Return a context in which to draw and save figures."""
    from matplotlib import rc_context, rcsetup

    return rc_context(_SETTINGS | {"axes.prop_cycle": rcsetup.cycler(color=COLOURS)})


def new_figure(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (6.5, 4.0),
    title: str = "",
    **keys: Any,
) -> tuple[Figure, Any]:
    """Return a figure of a journal's page width, and its axes as `Figure.subplots` gives them."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    # A notebook then shows it without pyplot having been imported.
    figure._repr_png_ = partial(_saved, figure, format="png", dpi=110)  # type: ignore[attr-defined]
    if title:
        figure.suptitle(text(textwrap.fill(title, int(12 * size[0]), max_lines=3)))
    return figure, figure.subplots(rows, columns, **keys)


def cautioned(figure: Figure, caution: str) -> Figure:
    """Return a figure with a sentence that its reader must not miss added under the title."""
    if caution:
        lines = textwrap.fill(caution, int(13 * figure.get_figwidth()))
        figure.suptitle("\n".join(filter(None, (figure.get_suptitle(), lines))))
    return figure


def text(words: object) -> str:
    """Return a user's text so that matplotlib prints it as it is, also in a legend."""
    shown = "".join(sign if sign.isprintable() or sign == "\n" else " " for sign in str(words))
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def label(name: str) -> str:
    """Return a parameter's or state's name for an axis: beta becomes β."""
    return text(_GREEK.get(name, name))


def figure_files(figures: Mapping[str, Figure], pdf: bool = False) -> dict[str, bytes]:
    """Return each figure as PNG, and with `pdf` as that too; equal figures give equal bytes."""
    from studies.results.files import file_stems

    files = {}
    with styled(), warnings.catch_warnings():
        # A title in a script that the font lacks is no reason for a warning per letter.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for stem, figure in zip(file_stems(list(figures)), figures.values(), strict=True):
            _lay_out(figure)
            files[f"{stem}.png"] = _saved(figure, format="png", pil_kwargs={"compress_level": 3})
            if pdf:
                files[f"{stem}.pdf"] = _saved(figure, format="pdf", metadata={"CreationDate": None})
    return files


def _lay_out(figure: Figure) -> None:
    """Fix a figure's layout, for which `savefig` would draw it once more in each format."""
    from matplotlib.ticker import ScalarFormatter

    figure.set_dpi(_DOTS_PER_INCH)
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(ticks := axis.get_major_formatter(), ScalarFormatter):
            # Mathematical text is slow to set, and looks different only with a power of ten.
            ticks.set_locs(list(axis.get_majorticklocs()))
            ticks.set_useMathText(bool(ticks.get_offset()))
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


def _saved(figure: Figure, dpi: int = _DOTS_PER_INCH, **keys: Any) -> bytes:
    content = io.BytesIO()
    with styled():
        figure.savefig(content, dpi=dpi, **keys)
    return content.getvalue()
