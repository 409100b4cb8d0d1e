"""Redraw the figures of the README and the manual, but for the gallery's and the atlas."""

import json
import re
import tomllib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.optimize import minimize

from function_spaces import FORMS
from studies import Study
from studies.drawing import style

FOLDER = Path(__file__).with_name("figures")
RIVALS = {"ivlev": "Ivlev", "tanh": "tanh"}


def rivals_of_holling() -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return arguments, and each fitted rival's values, relative differences and needed bends."""
    s, found = np.linspace(0, 10, 2001)[1:], {}
    base, curvature = s / (1 + s), -2 / (1 + s) ** 3
    for name in RIVALS:

        def rival(
            s: np.ndarray, a: float, h: float, order: int = 0, name: str = name
        ) -> np.ndarray:
            return FORMS[name].function((0, 10), {"a": a, "h": h})(s, order)

        def widest(keys: np.ndarray, rival: Callable[..., np.ndarray] = rival) -> float:
            return float(np.abs(rival(s, *keys) / base - 1).max())

        a, h = minimize(widest, (1, 1), method="Nelder-Mead").x
        bends = np.abs(rival(s, a, h, 2) - curvature) / (np.abs(curvature) + base / s**2)
        found[name] = np.array([rival(s, a, h), rival(s, a, h) / base - 1, bends])
    return s, found


def default_family() -> Figure:
    s, rivals = rivals_of_holling()
    figure, grid = style.new_figure(1, 3, (8.5, 2.9))
    grid[0].plot(s, s / (1 + s), color=style.INK, label="base, s/(1 + s)")
    grid[1].axhspan(-0.05, 0.05, color=style.BAND, lw=0, label="the default family")
    grid[2].axhspan(0, 1, color=style.BAND, lw=0)
    for (name, curves), dash in zip(rivals.items(), ("-", "--"), strict=True):
        for axes, curve in zip(grid, curves, strict=True):
            axes.plot(s, curve, ls=dash, label=RIVALS[name] if axes is grid[0] else None)
    for axes, label in zip(grid, ("f(s)", "Difference from the base", "Bend needed"), strict=True):
        axes.set(xlabel="s", ylabel=label, xlim=(0, 10))
    grid[1].yaxis.set_major_formatter(PercentFormatter(1, 0))
    grid[2].set_ylim(0, 1.1)
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def profile_widths() -> Figure:
    """Draw the intervals that `python -m benchmarks profiles` has stored."""
    stored = FOLDER.parents[1] / "benchmarks" / "results" / "profiles_by_problem.json"
    rows = {k: row for k, row in json.loads(stored.read_text("utf-8")).items() if row.get("ratio")}
    names = sorted(rows, key=lambda name: rows[name]["ratio"])
    figure, axes = style.new_figure(size=(6.0, 1.3 + 0.3 * len(names)))
    for place, row in enumerate(rows[name] for name in names):
        least, greatest = np.array(row["least"]), np.array(row["greatest"])
        centre, half = (least[0] + greatest[0]) / 2, (greatest[0] - least[0]) / 2
        for k, (label, colour) in enumerate(
            {"fixed": style.STABLE, "free": style.SENSITIVE}.items()
        ):
            ends = (least[k] - centre) / half, (greatest[k] - centre) / half
            words = None if place else f"formula {label}"
            axes.hlines(place + 0.16 - 0.32 * k, *ends, color=colour, lw=4.5, label=words)
        look = {"xycoords": axes.get_yaxis_transform(), "va": "center", "color": style.NOTE}
        axes.annotate(f"{row['ratio']:.1f}×", (1.02, place), **look)
    axes.set_yticks(range(len(names)), [f"{k.partition('_')[0]} {k[-4:]}" for k in names])
    axes.set_xlabel("forecast, in half-widths of its interval with the formula fixed")
    axes.tick_params(axis="y", length=0)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def main() -> None:
    readme = (FOLDER.parents[1] / "README.md").read_text("utf-8")
    audited, _, swept = (
        Study(**tomllib.loads(text)) for text in re.findall(r"```toml\n(.*?)```", readme, re.S)
    )
    audit = audited.audit().figures()
    crowded = Study(
        model={
            "equations": "x' = x*(1 - x/3) - x*y/(1 + x + y/10)\ny' = x*y/(1 + x + y/10) - y/2",
            "initial": {"x": 1, "y": 1},
        }
    )
    with style.styled():
        figures = {
            "audit": audit["audit"],
            "audit_term": audit["audit_term_2"],
            "audit_surface": crowded.audit(counterexamples=1).figures()["audit_surface"],
            "degree": swept.degree().plot(),
            "envelope": Study.load("epidemic").envelope().plot(),
            "interference_range": Study.load("mutual_interference").range().plot(),
            "default_family": default_family(),
            "profile": Study.load("uptake_forecast").profile().plot(),
            "profile_widths": profile_widths(),
        }
        for name, figure in figures.items():
            figure.savefig(FOLDER / f"{name}.png", dpi=150)


if __name__ == "__main__":
    main()
