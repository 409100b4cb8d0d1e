"""From a table's rows to measurements, with an account of every row that is left out."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.fitting.likelihood import Measurements
from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.errors import InputError, shorten
from studies.keys.data import DataSettings, RowSettings
from studies.keys.schema import as_list
from studies.reading.cells import SAVE_AGAIN, UNSAVED
from studies.reading.columns import conditions, evaluate, select, words_in
from studies.reading.table import left_out_sentences, read_sheet

_QUANTITIES = ("predators", "time", "x", "y", "replicates", "error")
_MISSING_CODES = (-999, -9999, -99999)
# Squares and products of the values must stay within the range of floating point.
LARGEST = 1e60
# Among fewer rows, one that stands apart is no surprise.
_CROWD = 10
# Depletion needs a table of the function for each value of its further arguments.
_MOST_LEVELS = 200


@dataclass(frozen=True)
class Dataset:
    """Measurements, the line of each, the reason for every other line, and what to know."""

    measurements: Measurements
    lines: IntArray
    left_out: dict[int, str]
    notes: tuple[str, ...]


class Rows:
    """The rows of a table that are still in use; at first, those that `where` keeps.

    `words` are the names and labels that the study will look for.
    """

    def __init__(self, settings: RowSettings, folder: Path, place: str, words: list[str]) -> None:
        filters = list(conditions(settings.where, place))
        words = words + [str(word) for name, _, labels in filters for word in (name, *labels)]
        self.sheet = sheet = read_sheet(settings, folder, place, words)
        self.kept = np.ones(len(sheet.lines), dtype=bool)
        self.left_out = dict(sheet.left_out)
        self.notes: list[str] = []
        self._lenient = settings.impossible == "leave_out"
        selections = [select(sheet, *condition) for condition in filters]
        for (name, sign, labels), (met, unknown) in zip(filters, selections, strict=True):
            wanted = shorten(f"{name} {sign} {' or '.join(map(str, labels))}")
            self.drop(~met & ~unknown, f"the filter asks for {wanted}")
        self._filtered = set(sheet.lines[~self.kept].tolist())
        for (name, _, _), (_, unknown) in zip(filters, selections, strict=True):
            self.drop(unknown, f"the filter's column {shorten(name)} is missing")

    def drop(self, rows: BoolArray, reason: str) -> None:
        self.left_out |= dict.fromkeys(self.sheet.lines[rows & self.kept].tolist(), reason)
        self.kept &= ~rows

    def excuse(self, rows: BoolArray) -> None:
        """Let these rows be left out without a warning."""
        self._filtered.update(self.sheet.lines[rows].tolist())

    def drop_each(self, reasons: dict[int, str]) -> None:
        for row, reason in reasons.items():
            if self.kept[row]:
                self.left_out[int(self.sheet.lines[row])], self.kept[row] = reason, False

    def refuse(self, rows: BoolArray, cause: str, remedy: str, *values: FloatArray) -> None:
        """Refuse impossible rows, or leave them out if asked; `values` fill the cause's braces."""
        found = np.flatnonzero(rows & self.kept).tolist()
        parts = cause.rsplit("{}", len(values))
        causes = {
            row: parts[0]
            + "".join(f"{v[row]:g}{part}" for v, part in zip(values, parts[1:], strict=True))
            for row in found
        }
        if self._lenient:
            self.drop_each(causes)
        elif found:
            first, *others = self.sheet.lines[found].tolist()
            listed = f"line{'s' * (len(others) > 1)} {shorten(', '.join(map(str, others)))}"
            likewise = f" (and likewise in {len(others)} more rows: {listed})" if others else ""
            remedy += '. To leave such rows out and have them listed, set impossible = "leave_out"'
            raise InputError(
                f"{self.sheet.place}, line {first}", causes[found[0]] + likewise, remedy
            )

    def require_some(self, remedy: str) -> None:
        """Raise an InputError if every row has been left out."""
        if self.kept.any():
            return
        for reason in (reason for reason in self.left_out.values() if UNSAVED in reason):
            cause = f"no row is left to fit, because {reason.removesuffix(f' ({SAVE_AGAIN})')}"
            raise InputError(self.sheet.place, cause, SAVE_AGAIN)
        cause = " ".join(["no row is left to fit.", *left_out_sentences(self.left_out, 3)])
        raise InputError(self.sheet.place, cause, remedy)

    def account(self) -> tuple[dict[int, str], tuple[str, ...]]:
        """Return the reason for each line left out, and what a reader must be told."""
        unasked = {line: why for line, why in self.left_out.items() if line not in self._filtered}
        notes = (
            f"{self.sheet.place}: {note}" for note in (*left_out_sentences(unasked), *self.notes)
        )
        return dict(sorted(self.left_out.items())), tuple(notes)


def missing_codes(values: FloatArray) -> BoolArray:
    """Return where -999 or the like stands for a missing value."""
    coded = np.isin(values, _MISSING_CODES)
    return coded & ~np.any((values < -99) & ~coded)


def read_dataset(settings: DataSettings, domain: ArrayLike, folder: Path, place: str) -> Dataset:
    """Read the measurements of a function; `domain` has an interval for each of its variables."""
    ends, columns = np.reshape(domain, (-1, 2)), as_list(settings.x)
    if len(columns) != len(ends):
        cause = f"x names {len(columns)} of the columns, for a function of {len(ends)} variable"
        remedy = 'Give one for each, as in variables = ["x", "y"] with x = ["prey", "predators"]'
        raise InputError(f"{place}.x", cause + "s" * (len(ends) > 1), remedy)
    further = [f"column {k + 1} of x" for k in range(1, len(columns))]
    sources = {key: getattr(settings, key) for key in _QUANTITIES}
    sources |= dict(zip(["x", *further], columns, strict=True))
    words = [word for text in sources.values() if isinstance(text, str) for word in words_in(text)]
    rows = Rows(settings, folder, place, words)
    values = _values(rows, sources)
    for key, (low, high) in zip(["x", *further], ends, strict=True):
        outside = (values[key] < low) | (values[key] > high)
        rows.drop(outside, f"{key} lies outside the domain [{low:g}, {high:g}]")
    if not settings.replaced:
        _check_counts(rows, values, settings, ends[0, 0])
    rows.require_some("Check x, y, where and the function's domain")
    kept = {key: column[rows.kept] for key, column in values.items()}
    _require_signal(rows, kept, settings.replaced)
    others = np.column_stack([kept[key] for key in further]) if further else None
    if others is not None and not settings.replaced:
        _check_depleted_levels(rows, others, settings)
    errors = None
    if settings.error is not None and settings.replaced:
        errors = _usable_errors(rows, kept["error"], kept["time"] * kept["predators"])
    measurements = Measurements(
        kept["x"],
        kept["y"],
        kept["time"] * kept["predators"],
        kept["replicates"],
        errors,
        depleted=not settings.replaced,
        others=others,
    )
    return Dataset(measurements, rows.sheet.lines[rows.kept], *rows.account())


def _values(rows: Rows, sources: dict[str, str | float | None]) -> dict[str, FloatArray]:
    quantities = {
        key: evaluate(rows.sheet, 1.0 if source is None else source, key)
        for key, source in sources.items()
    }
    values = {key: quantity.values for key, quantity in quantities.items()}
    _drop_controls(rows, values)
    for key in (key for key in sources if key != "error"):
        rows.drop_each(quantities[key].lacking)
    unsaved = {row: why for row, why in quantities["error"].lacking.items() if UNSAVED in why}
    rows.notes += [f"{why}." for row, why in unsaved.items() if rows.kept[row]][:1]
    for key, column in values.items():
        coded = missing_codes(column)
        column[coded] = np.nan
        rows.drop(coded & (key != "error"), f"{key} is -999 or a like code for a missing value")
        extreme = (np.abs(column) > LARGEST) | ((column != 0) & (np.abs(column) < 1 / LARGEST))
        rows.refuse(extreme, f"{key} is {{}}, beyond 1e±60", "Use other units", column)
        if key in ("predators", "time", "replicates", "error"):
            rows.refuse(column < 0, f"{key} is {{}}, below 0", "Correct the row", column)
    rows.drop(values["time"] == 0, "the trial's time is 0")
    rows.drop(values["replicates"] == 0, "it has 0 replicates")
    return values


def _drop_controls(rows: Rows, values: dict[str, FloatArray]) -> None:
    controls = rows.kept & (values["predators"] == 0)
    lost, offered = (np.nansum(values[key][controls]) for key in ("y", "x"))
    if lost > 0 and offered > 0:
        rows.notes.append(
            f"the predator-free controls lost {lost:g} of {offered:g} prey. The fit does not "
            "correct for losses without a predator, so it overstates feeding."
        )
    rows.drop(controls, "it is a predator-free control")


def _check_counts(
    rows: Rows, values: dict[str, FloatArray], settings: DataSettings, low: float
) -> None:
    offered, eaten = values["x"], values["y"]
    if low > 0:
        cause = f"prey that are not replaced fall towards 0, but the domain starts at {low:g}"
        raise InputError(rows.sheet.place, cause, "Let the function's domain start at 0")
    rows.refuse(
        eaten > offered,
        "more prey were eaten than offered, {} of {}, although replaced = false",
        "Correct the row; or, if eaten prey were replaced, remove that key",
        eaten,
        offered,
    )
    rows.refuse(eaten < 0, "the number eaten is {}", "Correct or remove the row", eaten)
    rows.drop(offered == 0, "no prey were offered")
    fractions = (offered % 1 != 0) | ((eaten % 1 != 0) & (settings.replicates is None))
    if np.any(fractions & rows.kept):
        rows.notes.append(
            "x or y is not a whole number, yet replaced = false takes them as counts of prey. "
            "For means give replicates; for densities multiply by the arena's size."
        )
    if settings.error is not None:
        rows.notes.append("the standard errors are not used: counts have binomial errors.")


def _check_depleted_levels(rows: Rows, others: FloatArray, settings: DataSettings) -> None:
    if (count := len(np.unique(others, axis=0))) > _MOST_LEVELS:
        cause = f"beside the prey, x has {count:,} different values; the limit is {_MOST_LEVELS}"
        raise InputError(rows.sheet.place, f"with replaced = false and {cause}", "Round them")
    if settings.predators is None:
        rows.notes.append(
            "predators is not given, so the function is the feeding of all the predators in a "
            "trial together. For that of each one, as the named forms have it, give predators."
        )


def _require_signal(rows: Rows, kept: dict[str, FloatArray], replaced: bool) -> None:
    """Refuse data that cannot set the function's size, and note a value far from all others."""
    x, y = kept["x"], kept["y"]
    if not y.any():
        raise InputError(rows.sheet.place, "y is 0 in every row", "Check y and where")
    if not replaced and np.all(y == x):
        cause = "all the prey were eaten in every trial, which sets no upper limit on feeding"
        raise InputError(rows.sheet.place, cause, "Check x and y, or run shorter trials")
    rates = y / (kept["time"] * kept["predators"])
    far = int(np.abs(rates - np.median(rates)).argmax())
    if len(x) >= _CROWD and _stands_apart(rates, far, 3) and not _stands_apart(x, far, 1):
        rows.notes.append(
            f"line {rows.sheet.lines[rows.kept][far]} has y = {y[far]:g}, far from every other "
            "row. It is used and pulls the fits, so check it for a slip."
        )


def _stands_apart(values: FloatArray, row: int, spans: float) -> bool:
    others = np.delete(values, row)
    return bool(
        max(values[row] - others.max(), others.min() - values[row]) > spans * np.ptp(others)
    )


def _usable_errors(rows: Rows, errors: FloatArray, exposure: FloatArray) -> FloatArray | None:
    """Return standard errors of which none is 0 or missing, or None if none is known."""
    known = errors > 0
    if not known.any():
        rows.notes.append("every standard error is missing or 0, so the fit does not use them.")
        return None
    rates, lines = errors / exposure, rows.sheet.lines[rows.kept]
    # A row whose replicates happened to agree is not infinitely precise, nor more so than usual.
    for lacking, state, word, value in (
        (errors == 0, "0", "median", np.median(rates[known])),
        (np.isnan(errors), "missing", "largest", rates[known].max()),
    ):
        if lacking.any():
            rates[lacking] = value
            listed = shorten(", ".join(map(str, lines[lacking])))
            rows.notes.append(
                f"the standard error is {state} in line{'s' * bool(lacking.sum() > 1)} {listed}; "
                f"the {word} of the others, {value:.3g}, stands in for it."
            )
    return rates * exposure
