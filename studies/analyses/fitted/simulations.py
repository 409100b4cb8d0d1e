"""A model's measurements beside their simulations, as a table and as a figure."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from function_spaces.support.arrays import FloatArray
from sensitivity.orbits.simulate import ENDINGS, MAX_STEPS
from sensitivity.series.petab_likelihood import PetabLikelihood
from sensitivity.series.predictor import OrbitLikelihood, Predictor
from studies.drawing import style
from studies.problem.observed import Observed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Why a likelihood has no value, by its status.
CAUSES = {
    **{status: f"an orbit cannot be followed: {cause}" for status, cause in ENDINGS.items()},
    "no_rest": "an orbit that should come to rest does not",
    "not_converged": "an orbit cannot be followed",
    "impossible": "an error's size is not positive, or a value has no logarithm",
}
_MOST_COLOURS = len(style.COLOURS)
# Beyond this ratio of values, a linear axis hides the small ones.
_WIDE_RANGE = 200


class Simulations(NamedTuple):
    """The negative log likelihood, why it has no value if it has none, and a row for each datum."""

    value: float
    status: str
    table: pd.DataFrame


@np.errstate(all="ignore")
def compared(
    observed: Observed, likelihood: OrbitLikelihood, point: FloatArray, tolerance: float
) -> Simulations:
    """Return the measurements with what a point predicts for them."""
    if isinstance(likelihood, PetabLikelihood):
        found = likelihood.simulated(likelihood.setting(point, tolerance, False, MAX_STEPS))
        values, sizes = found.values, found.sizes
        residuals, _, costs = likelihood.misfits(found)
        cost, ends = costs.sum(), np.array(found.statuses, object)[likelihood.data.series]
    else:
        assert isinstance(likelihood, Predictor)
        noise, (values,) = likelihood.noise, likelihood.predict(point[None], tolerance)
        own = noise.sizes(values)
        residuals, sizes = noise.standardised(values, own)[0], noise.deviations(values, own)
        cost = noise.cost(values, own)
        ends = np.where(np.isnan(values), "not_converged", "ok").astype(object)
    statuses = np.where(np.isfinite(residuals), "ok", np.where(ends == "ok", "impossible", ends))
    status = next((one for one in statuses if one != "ok"), "ok")
    table = observed.table().assign(simulation=values, sigma=sizes, residual=residuals)
    return Simulations(
        cost / 2 if status == "ok" else np.nan, status, table.assign(status=statuses)
    )


def draw_simulations(left: Any, right: Any, table: pd.DataFrame) -> None:
    """Draw the measurements against their simulations, and the residuals in time."""
    names = list(dict.fromkeys(table["observable"]))
    is_coloured = len(names) <= _MOST_COLOURS
    look = {"marker": "o", "ls": "", "ms": 3.5 if len(table) < 300 else 1.5, "mew": 0, "alpha": 0.8}
    look |= {"rasterized": len(table) > 2000}
    times = table["time"].astype(float)
    is_timed = bool(np.isfinite(times).all() and times.nunique() > 1)
    table = table.assign(across=times if is_timed else np.arange(1, len(table) + 1))
    for name in names if is_coloured else [None]:
        rows = table if name is None else table[table["observable"] == name]
        label = style.text(name) if len(names) > 1 and name else None
        (line,) = left.plot(rows["simulation"], rows["measurement"], label=label, **look)
        right.plot(rows["across"], rows["residual"], color=line.get_color(), **look)
    values = table[["simulation", "measurement"]].stack().dropna()
    if values.min() > 0 and values.max() > _WIDE_RANGE * values.min():
        left.set(xscale="log", yscale="log")
    left.plot(*[[values.min(), values.max()]] * 2, color=style.NOTE, lw=0.8, zorder=0)
    left.set(xlabel="simulation", ylabel="measurement")
    right.axhspan(-2, 2, color=style.BAND, lw=0, zorder=0)
    right.axhline(0, color=style.NOTE, lw=0.8, zorder=0)
    right.set(xlabel="time" if is_timed else "row of the measurements", ylabel="residual / σ")


def simulations_figure(title: str, table: pd.DataFrame) -> "Figure":
    """Return those two panels as a figure."""
    from studies.drawing.sweeps import legend_below

    figure, (left, right) = style.new_figure(1, 2, (6.5, 3.5), title)
    draw_simulations(left, right, table)
    legend_below(figure)
    return figure
