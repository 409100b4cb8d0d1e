"""A study's functions as a table, so that a stored result can show them without its sources."""

import contextlib
from collections.abc import Callable

import numpy as np
import pandas as pd

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, SolveError
from studies.problem.problem import Problem

_POINTS = 161


def function_curves(problem: Problem) -> pd.DataFrame:
    """Return `function`, `curve` (lower, base, upper or form), `label`, `argument` and `value`."""
    rows = []
    for name, settings in problem.settings.functions.items():
        if settings.is_open:
            continue
        curves: dict[tuple[str, str], Callable[[FloatArray], FloatArray]] = {}
        arguments = np.linspace(*settings.domain, _POINTS)
        # A function may have forms and no family, or a family only at some swept values.
        with contextlib.suppress(InputError, SolveError):
            family = problem.family(name)
            arguments = family.grid(_POINTS)
            if settings.band:
                curves |= {("lower", ""): family.lower, ("upper", ""): family.upper}
            curves["base", ""] = family.base
        with contextlib.suppress(InputError, SolveError):
            forms = problem.forms(name) if settings.forms else {}
            curves |= {("form", label): form for label, form in forms.items()}
        for (kind, label), curve in curves.items():
            points = zip(arguments, curve(arguments), strict=True)
            rows += [(name, kind, label, *point) for point in points]
    return pd.DataFrame(rows, columns=["function", "curve", "label", "argument", "value"])
