"""What a bifurcation analysis finds: special points and the curves that they lie on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from function_spaces.support.arrays import FloatArray
from sensitivity.equilibria.faces import Ranges

GLOBAL_KINDS = ("fold_of_cycles", "homoclinic", "heteroclinic")


@dataclass(frozen=True, eq=False)
class SpecialPoint:
    """One bifurcation point.

    Attributes
    ----------
    kind
        `fold`, `hopf`, `cusp`, `homoclinic` and so on.
    parameters, errors
        The value of each varied parameter, and an estimate of its absolute error.
    state
        The equilibrium; for a cycle or a connection, a point on it or its saddle.
    criticality
        `supercritical`, `subcritical` or `degenerate`, where the kind has one.
    details
        Further columns of its row, such as `l1`, `omega`, `sign_ab` or `period`.
    status
        `ok`, or what a reader should know about this point.
    """

    kind: str
    parameters: FloatArray
    state: FloatArray
    errors: FloatArray
    criticality: str | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    status: str = "ok"


@dataclass(frozen=True, eq=False)
class Curve:
    """A branch of equilibria or cycles, or a curve of bifurcation points.

    Attributes
    ----------
    kind
        `equilibrium`, `cycle`, or the kind of its points.
    parameters, states
        One row for each point, in order along the curve.
    columns
        Further values at each point, such as `stable`, `l1`, `period` or `x_max`.
    """

    kind: str
    parameters: FloatArray
    states: FloatArray
    columns: Mapping[str, NDArray[Any]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Stop:
    """A place where a curve of some kind could not be continued, and the reason."""

    kind: str
    parameters: FloatArray
    state: FloatArray
    reason: str


@dataclass(frozen=True, eq=False)
class Diagram:
    """Everything found over some ranges of parameters; `+` joins two over the same ranges."""

    over: Ranges
    points: tuple[SpecialPoint, ...] = ()
    curves: tuple[Curve, ...] = ()
    stops: tuple[Stop, ...] = ()

    def __add__(self, other: Diagram) -> Diagram:
        return Diagram(
            self.over,
            self.points + other.points,
            self.curves + other.curves,
            self.stops + other.stops,
        )
