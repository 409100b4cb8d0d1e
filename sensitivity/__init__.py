"""ODE models with unspecified functions, and what can be said about them."""

from typing import TYPE_CHECKING

from function_spaces.lazy import on_demand

if TYPE_CHECKING:
    from sensitivity.model import Model

__all__ = ["Model"]

__getattr__ = on_demand(__name__, {"sensitivity.model": ("Model",)})
