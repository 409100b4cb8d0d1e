"""Functions of one variable: families with a band and a shape, and their members."""

from typing import TYPE_CHECKING

from function_spaces.lazy import on_demand

if TYPE_CHECKING:
    from function_spaces.band import Band
    from function_spaces.errors import EmptyFamilyError, InputError, SolveError, StructsensWarning
    from function_spaces.family import Family
    from function_spaces.forms import FORMS
    from function_spaces.function import Function

__all__ = [
    "FORMS",
    "Band",
    "EmptyFamilyError",
    "Family",
    "Function",
    "InputError",
    "SolveError",
    "StructsensWarning",
]

__getattr__ = on_demand(
    __name__,
    {
        "function_spaces.band": ("Band",),
        "function_spaces.errors": (
            "EmptyFamilyError",
            "InputError",
            "SolveError",
            "StructsensWarning",
        ),
        "function_spaces.family": ("Family",),
        "function_spaces.forms": ("FORMS",),
        "function_spaces.function": ("Function",),
    },
)
