"""The findings of [fit] in sentences."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from function_spaces.fitting.estimates import Estimate, LikelihoodFit
from function_spaces.fitting.shape_fit import CONTRADICTION
from studies.analyses.cautions import range_words
from studies.results.layout import groups, place_words
from studies.results.record import Record

_MOST_NAMED = 8
#: What the names of columns end in, for each variable.
SUFFIXES = ("", "_2", "_3")


def variables_of(result: Record) -> list[str]:
    """Return the names of the fitted function's variables."""
    keys = result.study["functions"][result.settings["function"]]
    return keys.get("variables") or [keys["variable"]]


def on_estimates(fitted: str, fit: LikelihoodFit, estimates: Sequence[Estimate]) -> Iterator[str]:
    """Yield the cause of each status other than ok; `fitted` is, say, "the form ivlev"."""
    if fit.exact:
        yield (
            f"No scatter is left about {fitted}: it fits the data exactly, so there are no "
            "intervals or AIC. Give single trials, or standard errors as error."
        )
    for estimate in estimates:
        if estimate.status == "not_identified":
            yield (
                f"In {fitted}, the data do not determine {estimate.name}: every value "
                "fits equally well. Fix or remove a coefficient, or choose another form."
            )
        elif estimate.status == "at_limit":
            yield (
                f"In {fitted}, the interval of {estimate.name} reaches an end of the range "
                "that estimate gives it, so the range and not the data set that limit."
            )
        elif estimate.status in ("unbounded", "stalled"):
            for side, kind, last in estimate.open_ends:
                yield f"In {fitted}, {_open_end(estimate, side, kind, last)}."


def _open_end(estimate: Estimate, side: str, kind: str, last: float) -> str:
    """Say why an interval lacks an end, and how far one was sought."""
    name, end = estimate.name, estimate.low if side == "lower" else estimate.high
    if kind == "stalled":
        return (
            f"the profile of {name} stalled at {last:.4g}, which still fits the data: the other "
            f"estimates could not be refitted beyond it. Its {side} limit is unknown, and there "
            f"may be none. Fix {name} or what trades against it, or choose a simpler form"
        )
    zero = {"lower": " above 0", "upper": " below 0"}[side] if end == 0 else ""
    return (
        f"the data set no {side} limit{zero} on {name}, as far as it was followed (to {last:.2g})"
        + _cause(estimate)
    )


def _cause(estimate: Estimate) -> str:
    return {
        "line": ": they do not show saturation, since a straight line fits about as well. "
        "Measure at higher densities",
        "constant": ": they lie on the plateau, since a constant fits about as well. Measure at "
        "lower densities",
        "ridge": ": values nearer to 0 fit as well if other estimates change with it, so this set "
        "of estimates is one of many",
    }.get(estimate.limit, "")


def summary(result: Record) -> list[str]:
    """Return what was fitted, which form is best, and how far the draws can be trusted."""
    facts, name = result.tables["diagnostics"].iloc[0], result.settings.get("function")
    if not name:
        return _on_model(result, facts)
    variables = variables_of(result)

    def ends(stem: str) -> list[tuple[float, float]]:
        own = SUFFIXES[: len(variables)]
        return [(facts[f"{stem}_low{suffix}"], facts[f"{stem}_high{suffix}"]) for suffix in own]

    sentences = [
        f"{name} was fitted to {facts['rows']:,} rows, "
        f"from {range_words(variables, ends('measured'))}"
        + (
            f"; {facts['rows_left_out']:,} more are left out, as fit_left_out.csv explains."
            if facts["rows_left_out"]
            else "."
        )
    ]
    if "series" in result.tables:
        sentences = _on_series(result, facts, name, variables[0])
    labels, first = groups(result.table, result.axes)[0]
    sentences += _best_form(first, f"At {place_words(labels)}, the" if labels else "The")
    if pd.notna(facts.get("shape_p_value")) and result.study["functions"][name]["shape"]:
        verb = "contradict" if facts["shape_p_value"] < CONTRADICTION else "do not contradict"
        sentences.append(f"The data {verb} the stated shape (p = {facts['shape_p_value']:.2g}).")
    if pd.notna(facts.get("equilibrium_low")):
        pairs = zip(ends("measured"), ends("equilibrium"), strict=True)
        inside = all(first <= low and high <= last for (first, last), (low, high) in pairs)
        sentences.append(
            f"The equilibrium lies at {range_words(variables, ends('equilibrium'), 3)}, "
            f"{'inside' if inside else 'which reaches outside'} the measured densities."
        )
    if pd.notna(facts.get("r_hat")) and len(variables) > 1:
        sentences.append(
            "With several variables the posterior has only smooth functions, which obey each "
            "inequality of the shape strictly. Its intervals miss a truth that is straight or flat "
            "along a variable; the band does not rest on the inequalities."
        )
    if pd.notna(facts.get("r_hat")):
        sentences.append(
            f"{result.settings['draws']:,} posterior draws are worth {facts['effective_draws']:,} "
            f"independent ones; R-hat is {facts['r_hat']:.3f}."
        )
    return sentences


def _observations(result: Record, facts: pd.Series) -> str:
    columns = ", ".join(result.tables["errors"]["observed"])
    series = f" in {facts['series']} series" if facts["series"] > 1 else ""
    trials = f", and from {facts['rows']:,} trials" if facts.get("rows") else ""
    left_out = "; fit_left_out.csv lists what is left out" if facts["rows_left_out"] else ""
    return f"{facts['observations']:,} observations of {columns}{series}{trials}{left_out}"


def _on_held_states(facts: pd.Series) -> list[str]:
    held = facts["held_initial"]
    if not (isinstance(held, str) and held):
        return []
    return [f"The initial value of {held} is held as given, at time {facts['start']}."]


def _on_model(result: Record, facts: pd.Series) -> list[str]:
    names = list(result.study.get("functions", ()))
    bases = f", with the base of {' and '.join(names)}," if names else ""
    return [
        f"The model{bases} was fitted to {_observations(result, facts)}.",
        *_on_held_states(facts),
        f"The estimates are {_coefficients(result.table)}.",
    ]


def _on_series(result: Record, facts: pd.Series, name: str, variable: str) -> list[str]:
    sentences = [
        f"{name} was learnt from {_observations(result, facts)}.",
        f"The fitted orbit visits {variable} = {facts['visited_low']:.3g} to "
        f"{facts['visited_high']:.3g}; the series say nothing of {name} at other arguments.",
        *_on_held_states(facts),
    ]
    table = result.tables["parameters"]
    shared = table[table["series"].fillna("") == ""].head(_MOST_NAMED)
    if len(shared):
        values = _values(shared.rename(columns={"parameter": "coefficient"}))
        sentences.append(f"Without a formula, {values}.")
    return sentences


def _values(table: pd.DataFrame) -> str:
    return ", ".join(
        f"{row['coefficient']} = "
        + ("undetermined" if row["status"] == "not_identified" else _number(row["estimate"]))
        + (
            f" ({_number(row['low'])} to {_number(row['high'])})"
            if row["status"] in ("ok", "unbounded", "at_limit", "stalled")
            else ""
        )
        for _, row in table.iterrows()
    )


def _coefficients(table: pd.DataFrame) -> str:
    # The sizes of errors, such as sigma(x), are left to the table.
    return _values(table[~table["coefficient"].str.endswith(")")].head(_MOST_NAMED))


def _best_form(table: pd.DataFrame, lead: str) -> list[str]:
    weights = table.dropna(subset="weight").groupby("form", sort=False)["weight"].first()
    if not len(weights):
        return ["No form could be fitted."]
    weights = weights.sort_values(ascending=False, kind="stable")
    values = _coefficients(table[table["form"] == weights.index[0]])
    if len(weights) == 1:
        return [f"{lead} form {weights.index[0]} has {values}."]
    shares = ", ".join(f"{label} {weight:.2f}" for label, weight in weights.items())
    return [f"{lead} best form is {weights.index[0]}, with {values}. Akaike weights: {shares}."]


def _number(value: float) -> str:
    return "undetermined" if np.isnan(value) else f"{value:.4g}"


def methods(result: Record) -> str:
    """Return a paragraph on the fits, the band and the posterior."""
    facts, settings = result.tables["diagnostics"].iloc[0], result.settings
    how = "least squares"
    if facts["likelihood"] == "binomial":
        how = "maximum likelihood, with binomial counts and prey depleted during each trial"
    elif "data" in result.tables and result.tables["data"]["error"].notna().any():
        how += ", weighted by the standard errors"
    parts = [
        f"Formulas were fitted by {how}. Their {100 * settings['confidence']:g}% intervals are "
        "from the profile likelihood, scaled for overdispersion and unequal variance; Akaike "
        "weights use QAIC where the data are overdispersed."
    ]
    if "series" in result.tables:
        parts = [_series_methods(result)]
    is_surface = "measured_low_2" in facts
    if pd.notna(facts.get("length")):
        spline = "tensor product of cubic splines" if is_surface else "quintic spline"
        axes = "stretched axes" if is_surface else "a stretched axis"
        parts.append(
            "The fit without a formula is the most probable "
            f"{spline} with the stated shape under a Gaussian process prior "
            f"(squared-exponential, length {facts['length']:g} on {axes})."
        )
    if pd.notna(facts.get("band_confidence")):
        parts.append(
            f"The simultaneous {100 * facts['band_confidence']:g}% band is that fit plus and minus "
            "a multiple of its standard error, set by the largest standardised error in "
            f"simulation, and widened {'between and ' * (not is_surface)}beyond the measured "
            "densities."
        )
    if pd.notna(facts.get("r_hat")):
        parts.append(_posterior_methods(result, facts))
    return " ".join(parts)


def _series_methods(result: Record) -> str:
    errors = result.tables["errors"]
    kinds = " and ".join(kind.replace("_", " ") for kind in dict.fromkeys(errors["errors"]))
    trials = ", times that of the trials" if "data" in result.tables else ""
    fitted = "The parameters and initial states were fitted to the series"
    if result.settings.get("function"):
        fitted = "Formulas were fitted to the series, with the parameters and initial states,"
    return (
        f"{fitted} by "
        f"maximising the likelihood of one orbit for each series under independent {kinds} errors"
        f"{trials}. The search began by gradient matching, went on by multiple shooting or over a "
        f"growing horizon, and used exact sensitivities. The "
        f"{100 * result.settings['confidence']:g}% intervals are from the profile likelihood."
    )


def _posterior_methods(result: Record, facts: pd.Series) -> str:
    how = "resampled by the exact likelihood."
    if "series" in result.tables:
        how = (
            "each move accepted by the exact likelihood. Parameters and initial states were drawn "
            "jointly, under flat priors within their ranges, or else Student priors about their "
            "guesses with a scale of a factor of ten."
        )
    text = (
        f"{result.settings['draws']:,} posterior draws (seed {result.settings['seed']}) came from "
        f"a bouncy particle sampler on a Gaussian approximation, {how}"
    )
    if "measured_low_2" in facts:
        text += " Their prior is the smooth one alone, which misses a truth on the shape's edge."
    if facts.get("stretched", 0) > 0:
        text += (
            f" {facts['stretched']:.0%} of them, a share set by how well each kind fits, came "
            "instead from a Metropolis chain on functions with straight and flat stretches."
        )
    if facts.get("stretched_error", 0) > 0:
        error = facts["stretched_error"]
        text += f" The share of stretches has a 95% Monte Carlo error of ±{error:.0%}."
    if facts.get("power", 1) < 1:
        text += f" For calibration, the likelihood was raised to the power {facts['power']:g}."
    return text
