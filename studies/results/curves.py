"""A study's functions as a table, so that a stored result can show them without its sources."""

import contextlib
import itertools
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from function_spaces.family import Family
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, SolveError
from studies.problem.function_rows import slice_label, slice_points
from studies.problem.problem import Problem

_POINTS = 161
# Where slices are taken, as shares of the other variables' values.
_SLICES = (0.15, 0.5, 0.85)
_COLUMNS = ["function", "curve", "label", "argument", "value"]
Curves = dict[tuple[str, str], Callable[[FloatArray], FloatArray]]


def function_curves(problem: Problem) -> pd.DataFrame:
    """Return the `curve_rows` of each function that has a domain."""
    tables = []
    for name, settings in problem.settings.functions.items():
        if settings.is_open:
            continue
        curves: Curves = {}
        lines = [np.linspace(*ends, _POINTS) for ends in settings.intervals]
        # A function may have forms and no family, or a family only at some swept values.
        with contextlib.suppress(InputError, SolveError):
            curves, lines = family_curves(problem.family(name), bool(settings.band))
        with contextlib.suppress(InputError, SolveError):
            forms = problem.forms(name) if settings.forms else {}
            curves |= {("form", label): form for label, form in forms.items()}
        tables += [curve_rows(name, settings.names, curves, lines)] * bool(curves)
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=_COLUMNS)


def family_curves(family: Family, banded: bool) -> tuple[Curves, list[FloatArray]]:
    """Return a family's edges and base, and the values of each variable at which to show them."""
    lines = [family.grid(_POINTS, axis) for axis in range(len(family.variables))]
    edges: Curves = {("lower", ""): family.lower, ("upper", ""): family.upper} if banded else {}
    return edges | {("base", ""): family.base}, lines


def curve_rows(
    name: str, variables: Sequence[str], curves: Curves, lines: Sequence[FloatArray]
) -> pd.DataFrame:
    """Return `function`, `curve` (lower, base, upper or form), `label`, `argument` and `value`.

    Several variables give a few slices along each, told apart by `variable` and `slice`.
    """
    points = np.transpose([np.quantile(s, _SLICES) for s in lines])
    points = np.vectorize(lambda at: float(f"{at:.2g}"))(points).clip(
        *np.transpose([s[[0, -1]] for s in lines])
    )
    tables = []
    for (axis, s), point in itertools.product(
        enumerate(lines), points[: len(points) if lines[1:] else 1]
    ):
        place = {"variable": variables[axis], "slice": slice_label(variables, axis, point)}
        for (kind, label), curve in curves.items():
            own = (name, kind, label, s, curve(slice_points(s, axis, point)))
            table = dict(zip(_COLUMNS, own, strict=True))
            tables.append(pd.DataFrame(table | place if lines[1:] else table))
    return pd.concat(tables, ignore_index=True)
