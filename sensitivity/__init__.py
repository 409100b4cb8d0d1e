"""ODE models with unspecified functions, and what can be said about them."""

from typing import TYPE_CHECKING

from function_spaces.support.lazy import on_demand

if TYPE_CHECKING:
    from sensitivity.model.model import Model
    from sensitivity.outcomes.outcome import Realisation

__all__ = ["Model", "Realisation"]

__getattr__ = on_demand(
    __name__,
    {"sensitivity.model.model": ("Model",), "sensitivity.outcomes.outcome": ("Realisation",)},
)
