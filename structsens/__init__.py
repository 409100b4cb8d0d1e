"""Structural sensitivity and uncertainty quantification of dynamical models.

Every public name of `function_spaces`, `sensitivity` and `studies`, imported on first use.
"""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

_PACKAGES = ("function_spaces", "sensitivity", "studies")

# The check for a hidden package is in function_spaces, so that one is checked here.
if (_found := importlib.util.find_spec("function_spaces")) and _found.origin:
    _origin = Path(_found.origin)
    if not (_origin.parent / "support" / "lazy.py").exists():
        raise ImportError(f"{_origin} hides structsens's own package function_spaces. Rename it.")

from function_spaces.support.lazy import on_demand, require_own  # noqa: E402

require_own(_PACKAGES)

if TYPE_CHECKING:
    from function_spaces import *  # noqa: F403
    from sensitivity import *  # noqa: F403
    from studies import *  # noqa: F403
else:
    _names = {package: importlib.import_module(package).__all__ for package in _PACKAGES}
    __all__ = sorted(name for names in _names.values() for name in names)
    __getattr__ = on_demand(__name__, _names)

    def __dir__() -> list[str]:
        return __all__
