"""Setting up a locus to be followed, and reading the model at its points."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.jit import address_of
from sensitivity.continuation import conditions as codes
from sensitivity.continuation.critical import block_linear, watch_branch
from sensitivity.continuation.diagram import Curve, Diagram
from sensitivity.equilibria.faces import Faces
from sensitivity.equilibria.locus import EXAMPLE, Locus, Methods, Watched, run_along
from sensitivity.equilibria.stability import room_for
from sensitivity.spectra.linearisation import DELAY, MAP, Linear
from sensitivity.spectra.modes import exponents_address

#: Of a delay equation's infinitely many roots, this many more than its states are watched.
FURTHER_ROOTS = 11
#: With more states than this, nothing is worked out once for each state.
FEW_STATES = 20


def watched(
    faces: Faces,
    p: FloatArray,
    free: BoolArray,
    conditions: Sequence[int] = (),
    tests: Sequence[int] = (),
    block: BoolArray | None = None,
) -> Locus:
    """Return the equilibrium equations on a face, with further conditions and tests.

    With no conditions, the real part of every exponent is watched. Along a curve of Hopf points,
    so are those of all but the critical pair.
    """
    system, block = faces.system, free if block is None else block
    linear = room_for(system.model)
    modes = _mode_count(faces, p, linear, block)
    counts = modes, 0 if conditions else _mode_count(faces, p, linear, ~free)
    if conditions:
        hopf = list(conditions) == [codes.HOPF] and linear.kind != MAP
        counts = max(modes - 2, 0) if hopf and len(tests) else 0, 0
    elif linear.kind == DELAY:
        # The last root that is watched must find its partner among those that are sought.
        within = modes - 2 * bool(block[linear.sources].any())
        # Absent densities cannot swing below 0, so their further roots give rise to nothing.
        few = int((~free).sum()) + 2 if (faces.low[: len(free)][~free] >= 0).any() else counts[1]
        counts = within, min(counts[1], few)
    costly = block.sum() > FEW_STATES or (linear.kind == DELAY and codes.HOPF in conditions)
    rows = codes.by_eigenvectors if costly and len(conditions) == 1 else codes.by_differences
    used = {*conditions, *tests}
    curved = max(used, default=0) >= codes.LYAPUNOV or (costly and len(conditions))
    cubic = used & {codes.LYAPUNOV, codes.DOUBLING_LYAPUNOV}
    lags = [one.lag for one in system.model.delayed]
    methods = Methods(
        system.address(1, part="linear" if lags else "rates"),
        system.code(lags, inputs=()).address if lags else 0,
        system.multilinear(2, part="linear").address if curved else 0,
        system.multilinear(3, part="linear").address if cubic else 0,
        exponents_address(linear),
        _address(codes.run_test) if conditions else 0,
        _address(rows) if conditions else 0,
        _address(codes.watch_curve if conditions else watch_branch),
    )
    looked_at = np.flatnonzero(block), np.array(tests, np.int64), modes, *counts
    room = faces.width, np.zeros((2, system.size))
    return faces.locus(p, free)._replace(
        conditions=np.array(conditions, np.int64),
        methods=methods,
        watched=Watched(linear.kind, linear.sources, *looked_at, faces.rate, *room),
    )


def _mode_count(faces: Faces, p: FloatArray, linear: Linear, block: BoolArray) -> int:
    count, lagged = int(block.sum()), block[linear.sources]
    if linear.kind != MAP or not lagged.any():
        return count + (FURTHER_ROOTS + 2) * bool(lagged.any())
    depths = np.zeros(len(block))
    np.maximum.at(depths, linear.sources, faces.system.lags(p))
    return count + round(depths[block].sum())


@functools.cache
def _address(method: Any) -> int:
    vector = EXAMPLE.low
    if method is codes.run_test:
        return address_of(method, EXAMPLE, 0, vector, np.zeros(1, complex), vector)
    rows = method in (codes.by_differences, codes.by_eigenvectors)
    return address_of(method, EXAMPLE, vector, vector, np.zeros((1, 1)) if rows else vector)


def linear_of(locus: Locus, u: FloatArray, block: BoolArray) -> Linear:
    """Return the linearisation of some states at a point."""
    return block_linear(locus, u, np.flatnonzero(block))


def _clearance(faces: Faces, p: FloatArray, points: FloatArray) -> FloatArray:
    """Return how far inside their ranges the states are that totals have eliminated, in ranges."""
    model = faces.system.model
    if not model.margins:
        return np.ones(points.shape[:-1])
    spans = np.array([model.ranges[name] for name in model.eliminated])
    moving = [not value.names.isdisjoint(model.states) for value in model.eliminated.values()]
    widths = np.minimum(np.ptp(spans, axis=1), 1e3 * faces.width.max())
    widths = np.repeat(widths, np.isfinite(spans).sum(axis=1) * moving)
    rows = np.ascontiguousarray(np.atleast_2d(points))
    out = np.empty((len(rows), len(widths)))
    run_along(faces.system.address(0, part="margins"), rows, p.copy(), faces.active, out)
    return np.asarray((out / widths).min(axis=1).reshape(points.shape[:-1]))


def is_interior(faces: Faces, p: FloatArray, points: FloatArray) -> BoolArray:
    """Tell which points have all their states strictly inside their ranges."""
    gaps = np.minimum(points - faces.low, faces.high - points)[..., : faces.system.size]
    return (gaps > 1e-12 * faces.width).all(axis=-1) & (_clearance(faces, p, points) > 1e-10)


def within_totals(faces: Faces, p: FloatArray, diagram: Diagram) -> Diagram:
    """Return the part of a diagram on which no eliminated state has left its range."""
    if not faces.system.model.margins:
        return diagram

    def kept(items: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(
            item
            for item in items
            if _clearance(faces, p, np.append(item.state, item.parameters)) > -1e-9
        )

    def pieces(curve: Curve) -> Iterator[Curve]:
        inside = _clearance(faces, p, np.hstack([curve.states, curve.parameters])) > -1e-9
        ends = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
        for part in (slice(*pair) for pair in ends if pair[1] - pair[0] > 1):
            columns = {name: column[part] for name, column in curve.columns.items()}
            yield Curve(curve.kind, curve.parameters[part], curve.states[part], columns)

    curves = tuple(piece for curve in diagram.curves for piece in pieces(curve))
    return replace(diagram, points=kept(diagram.points), curves=curves, stops=kept(diagram.stops))
