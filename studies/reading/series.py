"""From a table's rows to observations over time, with an account of all that is left out."""

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.errors import InputError, shorten, suggest
from sensitivity.formats.petab.problem import MAX_EXPERIMENTS, MAX_MEASUREMENTS
from sensitivity.series.experiment import Observations
from sensitivity.series.noise import COUNTS
from studies.keys.series import SeriesSettings
from studies.reading.cells import plain_text, readings, shown
from studies.reading.clock import Clock
from studies.reading.columns import (
    ColumnValues,
    evaluate,
    find_column,
    select,
    words_in,
)
from studies.reading.decoding import fold
from studies.reading.rows import LARGEST, Rows, missing_codes

PLACE = "series"


@dataclass(frozen=True)
class SeriesTable:
    """Observations, and what belongs with them.

    Attributes
    ----------
    lines
        The line of each observation.
    labels
        Of each series; "" if there is only the one.
    starts, dates
        For each series, the table's time at which the model's is 0, and that date if it has dates.
    first_date
        The date from which the table's times are counted, if it has dates.
    """

    observations: Observations
    kinds: tuple[str, ...]
    lines: IntArray
    labels: tuple[str, ...]
    starts: FloatArray
    dates: tuple[str, ...]
    first_date: str
    known: Mapping[str, FloatArray]
    left_out: dict[int, str]
    notes: tuple[str, ...]


def read_series(settings: SeriesSettings, folder: Path, held: bool, timed: bool) -> SeriesTable:
    """Read the series. Time 0 has a meaning if an initial state is `held`, or the model `timed`."""
    named = [settings.time, *settings.observed.values(), *settings.by, settings.names]
    named += [settings.values, *settings.known.values()]
    words = [word for text in named if isinstance(text, str) for word in words_in(text)]
    rows, kinds = Rows(settings, folder, PLACE, words), _kinds(settings)
    quantities = _quantities(rows, settings)
    clock = Clock(rows, settings)
    names = _series_names(rows, settings)
    clock.require_one_day(names if settings.names is None else names + _long_labels(rows, settings))
    columns = {
        name: _usable(rows, quantity, settings.observed[name], kind)
        for (name, quantity), kind in zip(quantities.items(), kinds, strict=True)
    }
    values = np.array(list(columns.values()))
    rows.kept &= np.isfinite(values).any(axis=0)
    rows.require_some("Check time, observed and where")
    for name in (name for name in columns if not np.isfinite(columns[name][rows.kept]).any()):
        cause = f"{shorten(settings.observed[name])} has no value that can be used"
        raise InputError(rows.sheet.place, cause, f"Check it, or take {name} out of observed")
    labels = tuple(dict.fromkeys(names[rows.kept].tolist()))
    column, row = np.nonzero(np.isfinite(values) & rows.kept)
    _require_few(len(row), len(labels), rows.sheet.place)
    series = np.array([labels.index(name) for name in names[row]])
    starts = clock.starts(row, series, held, timed)
    time = clock.times[row] - starts[series]
    order = np.lexsort((time, series, column))
    data = Observations(column[order], series[order], time[order], values[column, row][order])
    _require_signal(rows, data, settings)
    known = {
        name: _known(rows, name, source, labels, names) for name, source in settings.known.items()
    }
    lines, dates = rows.sheet.lines[row[order]], tuple(map(clock.date, starts))
    return SeriesTable(
        data, kinds, lines, labels, starts, dates, clock.date(0), known, *rows.account()
    )


def _kinds(settings: SeriesSettings) -> tuple[str, ...]:
    errors, observed = settings.errors, settings.observed
    if isinstance(errors, str):
        return (errors,) * len(observed)
    for name in errors.keys() - {*observed, *observed.values()}:
        cause = f"'{shorten(name)}' is not observed"
        raise InputError("series.errors", cause, suggest(name, observed))
    return tuple(errors.get(name, errors.get(observed[name], "lognormal")) for name in observed)


def _quantities(rows: Rows, settings: SeriesSettings) -> dict[str, ColumnValues]:
    """Return what is observed in each row, from columns of its own or from a long table."""
    sheet, observed = rows.sheet, settings.observed
    if (settings.names is None) != (settings.values is None):
        remedy = 'For a long table give both, as in names = "species", values = "count"'
        raise InputError(PLACE, "it has only one of names and values", remedy)
    if settings.names is None or settings.values is None:
        return {name: evaluate(sheet, text, f"observed.{name}") for name, text in observed.items()}
    labels = _long_labels(rows, settings).tolist()
    whole = evaluate(sheet, settings.values, "values")
    owns = {name: select(sheet, settings.names, "=", [text])[0] for name, text in observed.items()}
    others = ~np.any(list(owns.values()), axis=0)
    for label in dict.fromkeys(labels[row] for row in np.flatnonzero(others & rows.kept)):
        if meant := _resembled(label, observed.values()):
            why = f"its {shorten(settings.names)} is '{shorten(label)}', not '{shorten(meant)}'"
            rows.drop(np.array(labels) == label, why)
    rows.excuse(others & rows.kept)
    rows.drop(others, f"its {shorten(settings.names)} is not observed")
    return {
        name: ColumnValues(
            np.where(own, whole.values, np.nan),
            {row: why for row, why in whole.lacking.items() if own[row]},
        )
        for name, own in owns.items()
    }


def _long_labels(rows: Rows, settings: SeriesSettings) -> np.ndarray:
    cells = rows.sheet.cells(find_column(rows.sheet, settings.names or "", "names"))
    return np.array([shown(cell) for cell in cells], dtype=object)


def _resembled(label: str, observed: Collection[str]) -> str:
    """Return the observed label of which this may be a misspelling; other digits are none."""
    digits = [*filter(str.isdigit, label)]
    alike = {one.lower(): one for one in observed if [*filter(str.isdigit, one)] == digits}
    close = difflib.get_close_matches(label.lower(), alike, n=1, cutoff=0.75)
    return alike[close[0]] if close else ""


def _usable(rows: Rows, quantity: ColumnValues, label: str, kind: str) -> FloatArray:
    """Return a column with NaN for what cannot be used; the rest of such a row still counts."""
    values, label, kept = quantity.values.copy(), shorten(label), rows.kept.copy()
    before = dict(rows.left_out)
    gaps = [row for row, why in quantity.lacking.items() if why.endswith(" is missing")]
    rows.drop_each(quantity.lacking)
    rows.drop(missing_codes(values), f"{label} is -999 or a like code for a missing value")
    rows.refuse(
        np.abs(values) > LARGEST, f"{label} is {{}}, beyond 1e60", "Use other units", values
    )
    if kind == "lognormal":
        remedy = 'Set errors = "negative_binomial" or "poisson" for counts, or else "normal"'
        cause = f"{label} is {{}}, which lognormal errors cannot give"
        rows.refuse(values <= 0, cause, remedy, values)
    elif kind in COUNTS:
        remedy = 'Correct it, or set errors = "normal"'
        rows.refuse(values < 0, f"the count {label} is {{}}", remedy, values)
        if (values[rows.kept] % 1 > 0).any():
            rows.notes.append(
                f"{label} is not always a whole number, yet {kind} errors take it as a count. "
                "Give the numbers counted, and scale the state under observed."
            )
    lost = kept & ~rows.kept
    rows.excuse(np.isin(np.arange(len(kept)), gaps) & lost & ~np.isin(rows.sheet.lines, [*before]))
    for line in rows.sheet.lines[lost].tolist():
        rows.left_out[line] = " and ".join(filter(None, (before.get(line), rows.left_out[line])))
    rows.kept = kept
    return np.where(lost, np.nan, values)


def _series_names(rows: Rows, settings: SeriesSettings) -> np.ndarray:
    parts = []
    for name in settings.by:
        cells = rows.sheet.cells(find_column(rows.sheet, name, "by"))
        empty: BoolArray = np.array([shown(cell).strip() in ("", "NA") for cell in cells])
        rows.drop(empty, f"{shorten(name)} is missing")
        parts.append([shown(cell).strip() for cell in cells])
    joined = [" / ".join(labels) for labels in zip(*parts, strict=True)]
    names = np.array(joined or [""] * len(rows.kept), dtype=object)
    # They may be meant to differ, as the genotypes Aa and AA are.
    alike: dict[object, str] = {}
    for label in dict.fromkeys(names[rows.kept].tolist()):
        key = readings(label).get(".", re.sub("[-‐‑–—]", "", fold(label)))
        if (other := alike.setdefault(key, label)) != label:
            rows.notes.append(
                f"'{shorten(other)}' and '{shorten(label)}' are taken as two series. If they are "
                "one, spell them alike."
            )
    return names


def _require_few(observations: int, series: int, place: str) -> None:
    if observations > MAX_MEASUREMENTS:
        cause = f"there are {observations:,} observations; the limit is {MAX_MEASUREMENTS:,}"
        raise InputError(place, cause, "Thin or average them, or choose some with where")
    if series > MAX_EXPERIMENTS:
        cause = f"by makes {series:,} series; the limit is {MAX_EXPERIMENTS}"
        raise InputError(place, cause, "Check by, or choose some with where")


def _require_signal(rows: Rows, data: Observations, settings: SeriesSettings) -> None:
    if np.isfinite(data.times).sum(axis=1).max() < 2:
        cause = "no series has more than one time"
        raise InputError(rows.sheet.place, cause, "Check time and by")
    if not data.value.any():
        raise InputError(rows.sheet.place, "every value is 0", "Check observed and where")
    moments = np.column_stack([data.column, data.series, data.time])
    if repeats := len(data) - len(np.unique(moments, axis=0)):
        more = "add it to by" if settings.by else 'set by = "…"'
        rows.notes.append(
            f"{repeats:,} values repeat the time of another, and are taken as further observations "
            f"of the same orbit. If a column tells separate runs apart, {more}."
        )


def _known(
    rows: Rows, name: str, source: Any, labels: tuple[str, ...], names: np.ndarray
) -> FloatArray:
    """Return a parameter's value in each series, from a column or from a table by label."""
    place, found = f"series.known.{name}", []
    given = source if isinstance(source, Mapping) else dict.fromkeys(labels, source)
    given = {plain_text(label): value for label, value in given.items()}
    for label in labels:
        if label not in given:
            remedy = f"Give a value for each of {shorten(', '.join(labels), 300)}, or a column"
            raise InputError(place, f"it has no value for the series '{shorten(label)}'", remedy)
        values = evaluate(rows.sheet, given[label], f"known.{name}").values
        values = np.unique(values[rows.kept & (names == label) & np.isfinite(values)])
        if len(values) != 1:
            cause = f"it has {len(values)} values in the series '{shorten(label)}'"
            raise InputError(
                place, cause, "Give one for each series; by parts the rows into series"
            )
        found.append(values[0])
    return np.array(found)
