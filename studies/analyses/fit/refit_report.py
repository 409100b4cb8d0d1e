"""The words and the figure of [fit] for a PEtab problem."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sensitivity.formats.refusals import listed
from studies.analyses.fitted.simulations import draw_simulations
from studies.drawing import style
from studies.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Starts whose log likelihoods are this close have found the same optimum.
_SAME = 0.1
_STATUSES = {
    "at_limit": "The bounds, and not the data, end the interval of {}.",
    "not_identified": "The data do not determine {}: the estimate is one of many that fit.",
    "unbounded": "The data set no limit on one side of {}.",
}


def _costs(result: Record) -> pd.Series:
    return result.tables["starts"].filter(like="negative_log_").iloc[:, 0]


def summary(result: Record) -> list[str]:
    """Return the best fit, how often it was found, and what its intervals lack."""
    table, starts, costs = result.table, result.tables["starts"], _costs(result)
    reached, counts = int((costs < costs.min() + _SAME).sum()), starts["status"].value_counts()
    sentences = [
        f"{len(table):,} parameters were fitted to {len(result.tables['simulations']):,} "
        "measurements. The best fit has a negative log likelihood of "
        f"{table['negative_log_likelihood'].iloc[0]:.7g}"
        + ", and is the mode under the stated priors." * ("posterior" in str(costs.name))
        + "." * ("posterior" not in str(costs.name)),
        f"{reached:,} of {len(starts):,} starts ended within {_SAME:g} of the best start"
        + (", so a better optimum may well exist. Raise starts." if reached == 1 else "."),
    ]
    if failed := counts.get("undefined", 0):
        sentences.append(f"At {failed:,} starts the likelihood had no value.")
    if starts["status"].iloc[0] != "ok":
        sentences.append("The best start was still gaining when its steps ran out.")
    for status, words in _STATUSES.items():
        names = table["coefficient"][table["status"] == status].tolist()
        sentences += [words.format(listed(names))] * bool(names)
    if (table["status"] == "not_profiled").any():
        sentences.append(
            "The estimates have no intervals. Set intervals = true for them all, which is slow, "
            "or name a parameter as a quantity of [profile]."
        )
    return [*sentences, "The study's other tables use the nominal values, and not these estimates."]


def methods(result: Record) -> str:
    """Return a paragraph on the method."""
    intervals = " Intervals are those of the profile likelihood, within the bounds."
    return (
        "The parameters were fitted by Levenberg and Marquardt's method with forward "
        f"sensitivities, from their nominal values and from {result.settings['starts'] - 1:,} "
        "starts drawn evenly between their bounds, each on its own scale."
    ) + intervals * bool((result.table["status"] != "not_profiled").any())


def figure(result: Record) -> "Figure":
    """Draw how far above the best each start ended, and the best fit's simulations."""
    from studies.drawing.sweeps import legend_below

    drawn, (first, *others) = style.new_figure(1, 3, (9.0, 3.4), result.study["title"])
    costs = _costs(result).dropna()
    first.plot(np.arange(1, len(costs) + 1), costs - costs.min(), "o", color=style.INK, ms=3.5)
    first.set_yscale("symlog", linthresh=1)
    first.set(xlabel="start, by rank", ylabel=f"{str(costs.name).replace('_', ' ')} above the best")
    first.set_ylim(-0.1, 2 * max(costs.max() - costs.min(), 1))
    first.xaxis.get_major_locator().set_params(integer=True)
    draw_simulations(others[0], others[1], result.tables["simulations"])
    legend_below(drawn)
    return drawn
