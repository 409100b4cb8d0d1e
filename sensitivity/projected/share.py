"""A share of the projection."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class AreaShare:
    """A stable share and the bound on its error, both NaN if `status` gives a reason."""

    status: str
    p_stable: float = math.nan
    error: float = math.nan
