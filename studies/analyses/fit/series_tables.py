"""The tables that [fit] adds for time series: the observations, the fan, and the parameters."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from function_spaces.fitting.estimates import Estimate
from function_spaces.support.arrays import FloatArray
from sensitivity.series import diagnostics
from sensitivity.series.form_fit import FormFit, OrbitFit
from studies.problem.experiment import SeriesDesign
from studies.problem.series import FittedSeries

_FAN_DRAWS = 400
# The fan of many series is made from fewer draws, so that its size has a bound.
_FAN_VALUES = 10_000_000


def estimates(series: FittedSeries, fit: FormFit, confidence: float) -> list[Estimate]:
    """Return a form's coefficients, then the model's unknowns, then the sizes of the errors."""
    names = [series.design.label(one) for one in series.experiment.unknowns]
    taken = {one.parameter for one in series.experiment.unknowns}
    own = [f"{series.name}.{name}" if name in taken else name for name in fit.own]
    found = fit.estimates([*names, *own], confidence)
    return [*found[len(names) :], *found[: len(names)], *sizes(series.design, fit, confidence)]


def sizes(design: SeriesDesign, fit: OrbitFit, confidence: float) -> Iterator[Estimate]:
    """Yield the size of each column's errors."""
    with np.errstate(all="ignore"):
        rows = np.vstack([fit.sizes, fit.size_limits(confidence)]).T.tolist()
    for name, kind, (size, low, high) in zip(
        design.settings.observed, fit.experiment.kinds, rows, strict=True
    ):
        if kind == "negative_binomial":
            # Counts that are no more scattered than Poisson's set no upper limit on k.
            ends = (1 / high, 1 / low, "ok") if low else (np.nan, np.nan, "poisson_like")
            yield Estimate(f"k({name})", 1 / size, *ends)
        elif kind != "poisson":
            yield Estimate(f"sigma({name})", size, low, high, "ok")


def design_facts(design: SeriesDesign) -> dict[str, Any]:
    """Return the part of the diagnostics that describes the series."""
    table = design.table
    return {
        "observations": len(table.observations),
        "series": len(table.labels),
        "start": table.dates[0] or f"{table.starts[0]:.12g}",
        "first_date": table.first_date,
        "held_initial": ", ".join(design.held),
    }


def facts(series: FittedSeries) -> dict[str, Any]:
    """Return that part, with the arguments at which the series see the function."""
    visited = {"visited_low": np.nanmin(series.fit.visited)}
    return design_facts(series.design) | visited | {"visited_high": np.nanmax(series.fit.visited)}


def tables(
    series: FittedSeries, fit: Any, points: FloatArray | None, confidence: float
) -> dict[str, pd.DataFrame]:
    """Return `series`, `errors`, `fan` and `parameters`, for a fit and its posterior draws."""
    found = orbit_tables(series.design, fit, fit.state, points, confidence)
    with np.errstate(all="ignore"):
        return found | {"parameters": _parameters(series, fit, points, confidence)}


def orbit_tables(
    design: SeriesDesign, fit: Any, best: FloatArray, points: FloatArray | None, confidence: float
) -> dict[str, pd.DataFrame]:
    """Return `series`, `errors` and `fan`, for a fit's `best` point and any draws about it."""
    table, names = design.table, np.array(list(design.settings.observed), object)
    data, noise = table.observations, fit.experiment.noise
    with np.errstate(all="ignore"):
        observations = {
            "line": table.lines,
            "series": np.array(table.labels, object)[data.series],
            "observed": names[data.column],
            "time": data.time + table.starts[data.series],
            "value": data.value,
            "fitted": fit.predicted,
            "residual": noise.standardised(fit.predicted, fit.sizes)[0],
        }
        clumped = np.array(noise.kinds) == "negative_binomial"
        errors = {
            "observed": names,
            "errors": noise.kinds,
            "observations": noise.counts,
            "size": np.where(clumped, 1 / fit.sizes, fit.sizes),
            "correlation": diagnostics.correlations(fit)[0],
            "explained": diagnostics.explained(fit),
        }
        return {
            "series": pd.DataFrame(observations),
            "errors": pd.DataFrame(errors),
            "fan": _fan(design, fit, best, points, confidence),
        }


def _tails(confidence: float) -> list[float]:
    return [(1 - confidence) / 2, (1 + confidence) / 2]


def _parameters(
    series: FittedSeries, fit: Any, points: FloatArray | None, confidence: float
) -> pd.DataFrame:
    unknowns, labels = fit.predictor.unknowns, series.design.table.labels
    ends = np.full((3, len(unknowns)), np.nan)
    if points is not None:
        values = unknowns.values(points[:, : len(unknowns)])
        ends = np.quantile(values, [0.5, *_tails(confidence)], axis=0)
    status = np.full(len(unknowns), "ok", dtype=object)
    status[
        [k for trade in (*series.symmetries, *diagnostics.open_trades(fit)) for k in trade.unknowns]
    ] = "not_identified"
    status[diagnostics.undetermined(fit)] = "not_identified"
    columns = {
        "parameter": [one.parameter for one in unknowns],
        "series": ["" if one.series is None else labels[one.series] for one in unknowns],
        "estimate": fit.values,
        **dict(zip(("median", "low", "high"), ends, strict=True)),
        "status": status,
    }
    return pd.DataFrame(columns)


def _fan(
    design: SeriesDesign, fit: Any, point: FloatArray, points: FloatArray | None, confidence: float
) -> pd.DataFrame:
    predictor, table, observed = fit.predictor, design.table, fit.experiment.observed
    times = predictor.dense_times()
    best = predictor.courses(point[None], times, observed)[0]
    if points is not None:
        count = int(np.clip(_FAN_VALUES // best.size, 40, _FAN_DRAWS))
        drawn = predictor.courses(points[:: -(-len(points) // count)], times, observed)
    parts = []
    for column, name in enumerate(design.settings.observed):
        edges: Mapping[str, FloatArray] = {}
        if points is not None:
            orbits = drawn[..., column]
            new = predictor.noise.spread(column, orbits, fit.sizes[column])
            ends = np.vstack(
                [np.quantile(one, _tails(confidence), axis=0) for one in (orbits, new)]
            )
            edges = dict(zip(("low", "high", "new_low", "new_high"), ends, strict=True))
        rows = {
            "series": np.repeat(np.array(table.labels, object), times.shape[1]),
            "observed": name,
            "time": (times + table.starts[:, None]).ravel(),
            "fitted": best[..., column].ravel(),
            **{key: edge.ravel() for key, edge in edges.items()},
        }
        parts.append(pd.DataFrame(rows).drop_duplicates(["series", "time"]))
    return pd.concat(parts, ignore_index=True)
