"""Functions of one variable: families with a band and a shape, and their members."""

from typing import TYPE_CHECKING

from function_spaces.lazy import on_demand

if TYPE_CHECKING:
    from function_spaces.band import Band
    from function_spaces.draws import Draws
    from function_spaces.errors import EmptyFamilyError, InputError, SolveError, StructsensWarning
    from function_spaces.family import Family
    from function_spaces.forms import FORMS
    from function_spaces.function import Function
    from function_spaces.smooth import smooth_draws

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
        "function_spaces.band": ("Band",),
        "function_spaces.draws": ("Draws",),
        "function_spaces.errors": (
            "EmptyFamilyError",
            "InputError",
            "SolveError",
            "StructsensWarning",
        ),
        "function_spaces.family": ("Family",),
        "function_spaces.forms": ("FORMS",),
        "function_spaces.function": ("Function",),
        "function_spaces.smooth": ("smooth_draws",),
    },
)
