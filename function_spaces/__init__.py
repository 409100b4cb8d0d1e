"""Functions of up to three variables: families with a band and a shape, and their members."""

from typing import TYPE_CHECKING

from function_spaces.support.lazy import on_demand

if TYPE_CHECKING:
    from function_spaces.admissible.band import Band
    from function_spaces.family import Family
    from function_spaces.functions.draws import Draws
    from function_spaces.functions.forms import FORMS
    from function_spaces.functions.function import Function
    from function_spaces.sampling.smooth import smooth_draws
    from function_spaces.support.errors import (
        EmptyFamilyError,
        InputError,
        SolveError,
        StructsensWarning,
    )

__all__ = [
    "FORMS",
    "Band",
    "Draws",
    "EmptyFamilyError",
    "Family",
    "Function",
    "InputError",
    "SolveError",
    "StructsensWarning",
    "smooth_draws",
]

__getattr__ = on_demand(
    __name__,
    {
        "function_spaces.admissible.band": ("Band",),
        "function_spaces.functions.draws": ("Draws",),
        "function_spaces.support.errors": (
            "EmptyFamilyError",
            "InputError",
            "SolveError",
            "StructsensWarning",
        ),
        "function_spaces.family": ("Family",),
        "function_spaces.functions.forms": ("FORMS",),
        "function_spaces.functions.function": ("Function",),
        "function_spaces.sampling.smooth": ("smooth_draws",),
    },
)
