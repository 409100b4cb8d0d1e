"""The measurements against their simulations."""

from matplotlib.figure import Figure

from studies.analyses.fitted.simulations import simulations_figure
from studies.drawing import style
from studies.drawing.panels import caption, select
from studies.results.record import Record


def draw_result(result: Record) -> Figure:
    """Draw the simulations; of a sweep, those of its most likely point."""
    values = result.table["negative_log_likelihood"]
    row = result.table.loc[values.fillna(float("inf")).idxmin()]
    place = {name: row[name] for name in result.axes}
    figure = simulations_figure(result.study["title"], select(result.tables["simulations"], place))
    figure.axes[0].set_title(caption(place), loc="left", color=style.NOTE)
    return figure
