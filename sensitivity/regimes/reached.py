"""The cycle that the orbit from one state settles on."""

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.cycles.cycle import Cycle
from sensitivity.model.system import System
from sensitivity.regimes.classifier import classify
from sensitivity.regimes.closing import closed_cycle


def cycle_from(system: System, p: FloatArray, state: FloatArray) -> Cycle | None:
    """Return the cycle that an orbit reaches, None if it comes to rest, or raise SolveError."""
    found = classify(system, p, state)
    if found.kind not in ("settles", "cycles"):
        raise SolveError(f"The orbit has no period: {found.reason or found.kind}.")
    return closed_cycle(system, p, found) if found.kind == "cycles" else None
