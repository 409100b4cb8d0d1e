"""The tables behind a phase portrait; `across` is the first state and `up` the last."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.errors import warn
from sensitivity.cycles.cycle import Cycle
from sensitivity.cycles.planar import CycleSearch, Skeleton
from sensitivity.cycles.separatrices import separatrices
from sensitivity.cycles.strobe import is_forced
from sensitivity.ensembles.shares import Share
from sensitivity.equilibria.local import is_local
from sensitivity.model.system import System
from sensitivity.regimes.attractors import OTHER_FATES, UNSETTLED
from sensitivity.regimes.basins import Basins
from sensitivity.regimes.portraits import RASTER, basin_raster, cycle_outline, separatrix_outline
from sensitivity.regimes.regimes import Regime, RegimeSearch
from sensitivity.regimes.starts import box_points
from studies.analyses.base import Rows

_PLANAR_STARTS, _SIMULATED_STARTS = 1024, 64
_ARROWS = 11
_BARRED = -100
# The rows of a delay equation's irregular path in a quarter of a turn.
_QUARTER_TURN = 12


def attractor_rows(system: System, p: FloatArray, regime: Regime) -> list[dict[str, Any]]:
    """Return each attractor with the share of the box that leads to it."""
    if regime.neutral or is_local(system.model):
        return []
    count = _SIMULATED_STARTS if regime.skeleton is None else _PLANAR_STARTS
    known = len(regime.attractors)
    fates = regime.basins.fates(box_points(system, p, count))
    if len(regime.attractors) > known:
        warn("More starts led to an attractor that the regime's name lacks; see the attractors.")
    if (fates == UNSETTLED).any():
        warn("Some orbits had settled on no attractor; their share of the box is listed apart.")
    rows = []
    for fate, name in _fate_names(regime).items():
        if fate >= 0 or (fates == fate).any():
            share = Share.of_chain(fates == fate, count)
            coexistence = regime.attractors[fate].coexistence if fate >= 0 else None
            exponent = regime.attractors[fate].exponent if fate >= 0 else None
            rows.append(
                {
                    "attractor": name,
                    "coexistence": coexistence,
                    "basin": share.value,
                    "basin_error": share.error,
                    "exponent": exponent.value if exponent else np.nan,
                    "exponent_error": exponent.error if exponent else np.nan,
                }
            )
    return rows


def _fate_names(regime: Regime) -> dict[int, str]:
    return dict(enumerate(attractor.name for attractor in regime.attractors)) | OTHER_FATES


def portrait_tables(
    search: RegimeSearch,
    p: FloatArray,
    regime: Regime,
    cycles: Sequence[Cycle],
    chosen: Mapping[str, tuple[float, float]],
    with_basins: bool,
) -> dict[str, Rows]:
    """Return the lines, marks and basins of a portrait, or of a simulation its attractors."""
    system, planar, skeleton = search.system, search.planar, regime.skeleton
    if planar is None or skeleton is None:
        return _simulated(system, regime, cycles)
    window = _window(system, skeleton, chosen)
    lines = [("window", window.T), *_nullclines(system, p, window), *_arrows(system, p, window)]
    lines += _orbits(planar, skeleton)
    marks = [planar.equilibria.classify(state, p) for state in skeleton.states]
    tables: dict[str, Rows] = {
        "lines": _line_rows(lines, window),
        "marks": [
            {"kind": "centre" if centre else k.kind, "across": k.state[0], "up": k.state[1]}
            for k, centre in zip(marks, skeleton.true_centres, strict=True)
        ],
    }
    if with_basins and isinstance(regime.basins, Basins) and not regime.neutral:
        raster = basin_raster(regime.basins, window)
        if system.model.margins:
            grid = _grid(window, (np.arange(RASTER) + 0.5) / RASTER)
            raster[(system.derivatives(grid, p, 0, part="margins")[0] < 0).any(axis=-1)] = _BARRED
        tables["basins"] = _runs(raster, _fate_names(regime) | {_BARRED: "barred by the totals"})
    return tables


def _simulated(system: System, regime: Regime, cycles: Sequence[Cycle]) -> dict[str, Rows]:
    """Return the attractors and cycles; what a map does is drawn as points.

    A lone state is drawn against time on its cycles, and otherwise against an earlier value.
    """
    lines, marks, points = [], [], ", its points" * (system.kind == "map")
    alone = system.size == 1
    timed = alone and bool(cycles) and all(k.exponent is None for k in regime.attractors)
    for attractor in (k for k in regime.attractors if k.cycle is None):
        path = attractor.path[:, [0, -1]]
        if len(path) == 1 and timed:
            longest = max(cycle.period for cycle in cycles)
            lines.append(("equilibrium", np.array([[0, path[0, 0]], [2 * longest, path[0, 0]]])))
        elif len(path) == 1:
            marks.append({"kind": "attracting equilibrium", "across": path[0, 0], "up": path[0, 1]})
        elif len(path):
            once = ", once a period" if is_forced(system) else points
            lines.append(
                (f"irregular oscillations{once}", _lagged(system, path) if alone else path)
            )
    for cycle in cycles:
        kind, path = f"{'stable' if cycle.stable else 'unstable'} cycle{points}", cycle.path
        if timed:
            times = np.append(cycle.times, cycle.times + cycle.period)
            lines.append((kind, np.column_stack([times, np.tile(path[:, 0], 2)])))
        elif alone and cycle.loop is not None:
            lines.append(
                (kind.split(",")[0] + ", its points", _lagged(system, np.tile(cycle.steps, (2, 1))))
            )
        elif not alone:
            lines.append((kind, path[:, [0, -1]]))
    against = "" if not alone else "time" if timed else "earlier"
    return {"lines": _line_rows(lines, None), "marks": marks, "_against": [{"against": against}]}


def _lagged(system: System, path: FloatArray) -> FloatArray:
    """Return a lone state after its value a step before, or in a delay equation a quarter turn."""
    lag = _QUARTER_TURN if system.kind == "delay" else 1
    return np.column_stack([path[:-lag, 0], path[lag:, 0]])


def _window(
    system: System, skeleton: Skeleton, chosen: Mapping[str, tuple[float, float]]
) -> FloatArray:
    """Return the box, grown to hold every cycle, or cut down where it is mostly empty."""
    window = system.box.copy()
    shown = np.vstack([skeleton.states, *(cycle.path for cycle in skeleton.cycles)])
    for i, name in enumerate(system.states):
        if len(shown):
            low, high = shown[:, i].min(), shown[:, i].max()
            if window[i, 0] == 0 < high and skeleton.interior.any():
                window[i, 1] = min(window[i, 1], (1.5 if skeleton.cycles else 2.5) * high)
            margin = 0.05 * (high - low)
            window[i, 0] = window[i, 0] if low >= window[i, 0] else low - margin * (low < 0)
            window[i, 1] = window[i, 1] if high <= window[i, 1] else high + margin
        window[i] = chosen.get(name, window[i])
    return window


def _grid(window: FloatArray, shares: FloatArray) -> FloatArray:
    axes = window[:, :1] + shares * np.ptp(window, axis=1)[:, None]
    return np.stack(np.meshgrid(*axes), axis=-1)


def _nullclines(
    system: System, p: FloatArray, window: FloatArray
) -> Iterator[tuple[str, FloatArray]]:
    from contourpy import contour_generator

    shares = np.concatenate([np.geomspace(1e-6, 4e-3, 8), np.linspace(0.008, 1, 220)])
    grid = _grid(window, shares)
    rates = system.derivatives(grid, p, 0, part="per_capita")[0]
    for i, kind in enumerate(("first nullcline", "second nullcline")):
        values = np.ma.masked_invalid(rates[..., i])
        for line in contour_generator(grid[..., 0], grid[..., 1], values).lines(0.0):
            # A rate also changes its sign at a pole, where it is anything but small.
            left = np.abs(system.derivatives(np.asarray(line), p, 0, part="per_capita")[0][:, i])
            if np.median(left) < np.ma.median(np.abs(values)):
                yield kind, np.asarray(line)


def _arrows(system: System, p: FloatArray, window: FloatArray) -> Iterator[tuple[str, FloatArray]]:
    tails = _grid(window, (np.arange(_ARROWS) + 0.5) / _ARROWS).reshape(-1, 2)
    rates = system.derivatives(tails, p, 0)[0]
    lengths = np.linalg.norm(rates / np.ptp(window, axis=1), axis=1)
    for tail, rate, length in zip(tails, rates, lengths, strict=True):
        if 0 < length < np.inf:
            yield "arrow", tail + np.outer([-0.015, 0.015], rate / length)


def _orbits(search: CycleSearch, skeleton: Skeleton) -> Iterator[tuple[str, FloatArray]]:
    for side in separatrices(search.system, search.flow, skeleton):
        kind = "unstable manifold" if side.direction > 0 else "stable manifold"
        yield kind, separatrix_outline(search.flow, side)
    for cycle in skeleton.cycles:
        yield f"{'stable' if cycle.stable else 'unstable'} cycle", cycle_outline(search.flow, cycle)


def _line_rows(lines: list[tuple[str, FloatArray]], window: FloatArray | None) -> Rows:
    rows: list[dict[str, Any]] = []
    for number, (kind, line) in enumerate(lines):
        line = line if window is None or len(line) < 3 else _thinned(line, window)
        rows += [{"kind": kind, "line": number, "across": x, "up": y} for x, y in line.tolist()]
    return rows


def _thinned(line: FloatArray, window: FloatArray) -> FloatArray:
    """Drop the points that are too close together, or too far outside, to be seen."""
    unit = np.clip((line - window[:, 0]) / np.ptp(window, axis=1), -0.2, 1.2)
    way = np.cumsum(np.linalg.norm(np.diff(unit, axis=0, prepend=unit[:1]), axis=1))
    keep = np.diff(way // 0.004, prepend=-1) > 0
    keep[-1] = True
    return line[keep]


def _runs(raster: IntArray, names: Mapping[int, str]) -> Rows:
    """Return each row of the raster as runs of one fate, from `first` to before `stop`."""
    rows = []
    for row, fates in enumerate(raster):
        starts = np.flatnonzero(np.diff(fates, prepend=fates[0] - 1)).tolist()
        rows += [
            {"attractor": names[fates[first]], "row": row, "first": first, "stop": stop}
            for first, stop in zip(starts, [*starts[1:], RASTER], strict=True)
        ]
    return rows
