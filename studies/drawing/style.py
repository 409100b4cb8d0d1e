"""The look that all figures share."""

import io
import textwrap
import unicodedata
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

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
    "axes.prop_cycle": cycler(color=COLOURS),
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
    "text.usetex": False,
}
_GREEK = {
    unicodedata.name(letter).split()[-1].lower(): letter for letter in "αβγδεζηθικμνξπρστυφχψω"
} | {"lambda": "λ", "eps": "ε"}


class NotebookFigure(Figure):
    """A figure that a notebook shows without pyplot having been imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with styled():
            self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def styled() -> AbstractContextManager[None]:
    """Return a context in which to draw and save figures."""
    return matplotlib.rc_context(_SETTINGS)


def new_figure(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (6.5, 4.0),
    title: str = "",
    **keys: Any,
) -> tuple[Figure, Any]:
    """Return a figure of a journal's page width, and its axes as `Figure.subplots` gives them."""
    figure = NotebookFigure(figsize=size, layout="constrained")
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
