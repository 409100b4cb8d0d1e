"""An admissible function as the table that users get, and can give back as a base."""

from typing import Any

import numpy as np

from function_spaces.family import Family
from function_spaces.functions.function import Function


def function_rows(family: Family, function: Function) -> dict[str, Any]:
    """Return a function's value, slope and curvature beside its base and band, as columns."""
    s = family.grid(401) if function.spline is None else function.spline.breaks
    if function.spline and function.formula:
        s = np.union1d(s, np.interp(np.arange(4 * len(s)) / 4, np.arange(len(s)), s))
    own = {name: function(s, k) for k, name in enumerate(("value", "slope", "curvature"))}
    band = {"base": family.base(s), "lower": family.lower(s), "upper": family.upper(s)}
    return {"function": family.name, "argument": s} | own | band
