"""What the reader of any result that rests on time series must be told."""

from collections.abc import Iterator

import numpy as np

from function_spaces.fitting.estimates import USUAL_CONFIDENCE
from function_spaces.fitting.free_fit import LEAST_SCATTER
from function_spaces.functions.domain import outside_domain
from sensitivity.series import diagnostics
from sensitivity.series.form_fit import FormFit
from studies.analyses.base import Analysis
from studies.keys.schema import as_list
from studies.problem.experiment import SeriesDesign
from studies.problem.model_fit import FittedModel
from studies.problem.series import FittedSeries

_CHANGES = {
    "scale": "The scale of {0} trades against {1}: multiplying {0} by a factor",
    "stretch": "The scale of the argument of {0} trades against {1}: stretching {0} along its axis",
    "level": "The level of {0} trades against {1}: adding a constant to {0}",
    "slope": "The slope of {0} trades against {1}: adding a straight line to {0}",
}
_JOINT = ("posterior", "forms")
_WELL_EXPLAINED = 0.5
_OVERDISPERSED = 1.5
# A first observation this many standard deviations from a given initial state contradicts it.
_FAR = 4.0
_MOST_NAMES = 8


def on_series(series: FittedSeries) -> Iterator[str]:
    """Yield what the data cannot tell, and each sign that the model does not describe them."""
    with np.errstate(all="ignore"):
        found = [*_on_unknowns(series), *_on_arguments(series), *_on_residuals(series)]
    yield from (*found, *_on_starts(series))


def on_model(fitted: FittedModel, analysis: Analysis) -> Iterator[str]:
    """Yield those signs for a model that is fitted as written, and how an analysis takes it."""
    with np.errstate(all="ignore"):
        found = [*_on_residuals(fitted), *_on_starts(fitted)]
    yield from (*fitted.design.table.notes, *found)
    if analysis.name in ("fit", "likelihood"):
        return
    yield from _on_first_series(fitted.design, analysis)
    if analysis.name == "profile":
        return
    varied = {*analysis.sweep.varied, *analysis.varied_ranges()}
    if held := [name for name in fitted.estimates if name not in varied]:
        yield (
            f"[{analysis.name}] holds {_listed(held)} at the estimates from the series. Their "
            "uncertainty is not in the result; [fit] gives their intervals."
        )
    names = [fitted.design.label(one) for one in fitted.experiment.unknowns]
    estimates = fitted.fit.estimates(names, USUAL_CONFIDENCE)
    if loose := [one.name for one in estimates if one.status != "ok"]:
        yield (
            f"The series do not confine {_listed(loose)} on both sides, so [{analysis.name}] takes "
            "one of many sets of values that fit. Fix what is known otherwise."
        )


def _listed(names: list[str]) -> str:
    if names[_MOST_NAMES:]:
        names = [*names[:_MOST_NAMES], f"{len(names) - _MOST_NAMES} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _on_unknowns(series: FittedSeries) -> Iterator[str]:
    labels, told = [series.design.label(one) for one in series.experiment.unknowns], set()
    for trade in (*series.symmetries, *diagnostics.open_trades(series.fit)):
        rests = "Their estimates, and the band, rest on the guesses and the prior."
        if trade in series.symmetries:
            first = trade.unknowns[0]
            rests = (
                f"The fit without a formula, its band and its draws hold {labels[first]} at "
                f"{series.fit.values[first]:.4g}, and would move with it."
            )
        told |= set(trade.unknowns)
        partners = _listed([labels[k] for k in trade.unknowns])
        yield (
            f"{_CHANGES[trade.change].format(series.name, partners)} fits the series as well, so "
            f"they cannot tell either. {rests} Fix one of them, or a value of the function in its "
            "shape, or add trials."
        )
    if open_ones := [labels[k] for k in diagnostics.undetermined(series.fit) if k not in told]:
        yield (
            f"The series do not determine {_listed(open_ones)}: the estimate and the draws "
            "reflect the guess, or the range, more than the data. Fix what is known otherwise, or "
            "observe more of the states."
        )


def _on_arguments(series: FittedSeries) -> Iterator[str]:
    visited, (low, high) = series.fit.visited, series.domain
    name, variable = series.name, series.settings.variable
    first, last = float(np.nanmin(visited)), float(np.nanmax(visited))
    if outside_domain(np.array([first, last]), low, high).any():
        yield (
            f"The fitted orbit takes {name} from {variable} = {first:.3g} to {last:.3g}, beyond "
            f"its domain [{low:g}, {high:g}], where it is continued along its tangent. Widen the "
            "domain."
        )
    first, last = series.measured
    if not series.settings.is_open and last - first < (high - low) / 2:
        yield (
            f"The data visit only {variable} = {first:.3g} to {last:.3g} of the domain "
            f"[{low:g}, {high:g}]. At arguments that the orbit never visited, the band and the "
            f"draws of {name} rest on its shape and the prior, not on data."
        )


def _on_residuals(series: FittedSeries | FittedModel) -> Iterator[str]:
    fit, names = series.fit, list(series.design.settings.observed)
    found, limits = diagnostics.correlations(fit)
    if correlated := np.flatnonzero(found > limits).tolist():
        worst = min(float(found[correlated].max()), 0.99)
        listed = _listed([f"{names[k]} ({found[k]:.2f})" for k in correlated])
        yield (
            f"Successive residuals are correlated in {listed}. The fit takes them as independent, "
            f"so every interval and band from it is too narrow, by a factor of about "
            f"{np.sqrt((1 + worst) / (1 - worst)):.1f}. The model may lack a process, or noise may "
            "drive the system itself."
        )
    shares = diagnostics.explained(fit)
    if shares.max() < _WELL_EXPLAINED:
        yield (
            f"The fitted orbit explains at most {max(shares.max(), 0):.0%} of the variation in "
            "any column, so the estimates may mean little. Look at the figure of [fit]. No single "
            "orbit can follow a long series that is chaotic or driven by noise; cut it into short "
            "ones with by."
        )
    noise = fit.experiment.noise
    for k, (kind, size) in enumerate(zip(noise.kinds, fit.sizes, strict=True)):
        if kind == "poisson" and size > _OVERDISPERSED:
            yield (
                f"The counts of {names[k]} are overdispersed: their variance is {size:.3g} times "
                "that of Poisson counts. Intervals are widened for it; "
                'errors = "negative_binomial" may suit them better.'
            )
    if exact := [names[k] for k in np.flatnonzero(diagnostics.exact(fit))]:
        yield (
            f"The orbit fits {_listed(exact)} exactly, so the data cannot show their own error. A "
            f"scatter of {LEAST_SCATTER:.1%} is assumed, and the intervals mean little."
        )


def _on_starts(series: FittedSeries | FittedModel) -> Iterator[str]:
    fit, design, table = series.fit, series.design, series.design.table
    experiment, data = fit.experiment, fit.experiment.data
    for state, column in experiment.seen.items():
        name = experiment.model.states[state]
        first = (data.column == column) & (data.time == 0)
        if name not in design.starting and diagnostics.surprises(fit)[first].max(initial=0) > _FAR:
            yield (
                f"The initial value of {name} is held as given, but the first observation is far "
                f"from it. To have it estimated, add {name} to estimate under [series]."
            )
    if design.is_timed and design.settings.start is None and (table.starts[0] or table.dates[0]):
        yield (
            f"The model depends on time, and its t = 0 is taken to be "
            f"{table.dates[0] or format(table.starts[0], 'g')} in the table. If it is another, set "
            "start under [series]."
        )


def on_form(series: FittedSeries, label: str, fit: FormFit) -> Iterator[str]:
    """Yield a sign that a formula does not describe the series, beyond those of the free fit."""
    with np.errstate(all="ignore"):
        (own, limits), (free, _) = (
            diagnostics.correlations(fit),
            diagnostics.correlations(series.fit),
        )
    names = list(series.design.settings.observed)
    if columns := np.flatnonzero((own > limits) & ~(free > limits)).tolist():
        yield (
            f"About the form {label}, successive residuals are correlated in "
            f"{_listed([f'{names[k]} ({own[k]:.2f})' for k in columns])}, so its intervals are too "
            "narrow. The formula may be wrong."
        )


def _on_first_series(design: SeriesDesign, analysis: Analysis) -> Iterator[str]:
    labels = design.table.labels
    varied = {*analysis.sweep.varied, *analysis.varied_ranges()}
    parts = [one for one in design.settings.separate if one not in varied]
    parts += ["any initial state"] * bool(design.starting)
    if labels[1:] and parts:
        yield (
            f"[{analysis.name}] takes {_listed(parts)} from the first series, {labels[0]}. The "
            "tables of [fit] have the others, which cases can set."
        )


def on_use(series: FittedSeries, analysis: Analysis) -> Iterator[str]:
    """Yield how an analysis other than [fit] takes what was estimated."""
    design, name = series.design, series.name
    yield from _on_first_series(design, analysis)
    varied = {*analysis.sweep.varied, *analysis.varied_ranges()}
    measures = as_list(getattr(analysis.settings, "measure", None)) or [None]
    held = [one for one in design.settings.estimate if one not in {*design.starting, *varied}]
    if held and analysis.uses_families() and any(one not in _JOINT for one in measures):
        yield (
            f"Except under the measures posterior and forms, which draw them together with {name}, "
            f"[{analysis.name}] holds {_listed(held)} at the estimates from the series. Their "
            "uncertainty is then not in the result."
        )
