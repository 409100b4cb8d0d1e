"""Public names that are imported when first used, so that the command starts at once."""

import importlib
import importlib.util
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path


def on_demand(
    package: str, modules: Mapping[str, Sequence[str]], uses: Sequence[str] = ()
) -> Callable[[str], object]:
    """Return a package's `__getattr__`, given each module's public names and the packages used."""
    homes = {name: module for module, names in modules.items() for name in names}

    def find(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        require_own(uses)
        return getattr(importlib.import_module(homes[name]), name)

    return find


def require_own(packages: Sequence[str]) -> None:
    """Raise an ImportError that names a user's file if it hides one of our packages."""
    root = Path(__file__).resolve().parents[2]
    for name in packages:
        found = importlib.util.find_spec(name)
        if found is None or found.origin is None:
            continue
        origin = Path(found.origin).resolve()
        if origin.parent != root / name:
            what = "its folder" if origin.stem == "__init__" else "it"
            raise ImportError(f"{origin} hides structsens's own package {name}. Rename {what}.")
