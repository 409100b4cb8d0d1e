"""The time of each row of a series, from numbers, dates or durations."""

from collections.abc import Sequence

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.errors import InputError, shorten
from studies.keys.series import SeriesSettings
from studies.reading.cells import Cell, TimeSpan, is_missing, readings, shown
from studies.reading.columns import evaluate, find_column, is_column, why_lacking
from studies.reading.dates import (
    SECONDS,
    date_format,
    date_text,
    elapsed,
    in_one_run,
    in_one_zone,
    read_date,
    read_duration,
    start_date,
)
from studies.reading.rows import LARGEST, Rows, missing_codes


class Clock:
    """The `times` of a table's rows. Those without one are left out."""

    times: FloatArray

    def __init__(self, rows: Rows, settings: SeriesSettings) -> None:
        self._rows, self._start, self._unit = rows, settings.start, settings.unit
        self._dates: dict[float, str] = {}
        self._within_a_day = False
        sheet, form, self._name = rows.sheet, settings.dates, settings.time
        if sheet.has_index and self._name.isidentifier() and not is_column(sheet, self._name):
            # An index has no name of its own, so the study may call it what it likes.
            self._name = sheet.names[0]
        if form is None and not is_column(sheet, self._name):
            self._read_numbers()
            return
        cells = sheet.cells(find_column(sheet, self._name, "time"))
        used = [c for c, kept in zip(cells, rows.kept, strict=True) if kept and not is_missing(c)]
        is_text = 2 * sum(bool(readings(cell)) for cell in used) < len(used)
        texts = [shown(cell) for cell in used] if is_text and form is None else []
        if 2 * sum(read_duration(text) is not None for text in texts) > len(texts):
            self._read_durations(cells)
        elif form := form or date_format(texts, sheet.place):
            self._read_dates(cells, form)
        else:
            self._read_numbers()
            if used and isinstance(used[0], TimeSpan):
                self._convert(used[0].unit, "unit" in settings.model_fields_set)

    def _keep(self, cells: Sequence[Cell], read: Sequence[object], wanted: str) -> None:
        lacking = [row for row, value in enumerate(read) if value is None]
        self._rows.drop_each({row: why_lacking(self._name, cells[row], wanted) for row in lacking})
        self._rows.require_some("Check time and dates")

    def _read_dates(self, cells: Sequence[Cell], form: str) -> None:
        rows = self._rows
        read = [read_date(shown(cell), form) for cell in cells]
        self._keep(cells, read, "a date")
        moments = [one for one, kept in zip(read, rows.kept, strict=True) if one and kept]
        count, start, has_century = len(moments), None, False
        if self._start is not None:
            start, has_century = start_date(self._start, form, "series.start")
        year = start.year if start and has_century else None
        moments += [start] if start and not has_century else []
        if "%y" in form:
            moments = in_one_run(moments, year, rows.sheet.place)
            if len({moment.year // 100 for moment in moments}) > 1 or min(moments).year < 2000:
                first, last = min(moments).year, max(moments).year
                rows.notes.append(f"its years have two digits, and are read as {first} to {last}.")
        moments = in_one_zone(moments + ([start] if start and has_century else []))
        times = elapsed(moments, self._unit)
        self._dates = dict(zip(times.tolist(), map(date_text, moments), strict=True))
        self.times = np.full(len(cells), np.nan)
        self.times[rows.kept] = times[:count]
        self._start = None if start is None else float(times[-1])

    def _read_durations(self, cells: Sequence[Cell]) -> None:
        read = [read_duration(shown(cell)) for cell in cells]
        self._keep(cells, read, "a duration")
        seconds = np.array(read, dtype=float)
        self.times = seconds / SECONDS[self._unit]
        self._within_a_day = bool(seconds[self._rows.kept].max() < SECONDS["days"])
        last = int(np.where(self._rows.kept, seconds, -np.inf).argmax())
        self._rows.notes.append(
            f"{shorten(self._name)} holds hours and minutes, so {shown(cells[last])} is read as "
            f"{self.times[last]:.6g} {self._unit}. The key unit gives the model's unit of time."
        )
        if (start := read_duration(str(self._start))) is not None:
            self._start = start / SECONDS[self._unit]
        self._require_numeric_start()

    def _convert(self, unit: str, is_asked: bool) -> None:
        """Turn numbers that have a unit of their own into the model's."""
        if unit != self._unit and not is_asked:
            cause = f"{shorten(self._name)} is in {unit}, and the model's unit of time is not given"
            raise InputError(self._rows.sheet.place, cause, f'Set unit = "{unit}", or another')
        self.times = self.times * SECONDS[unit] / SECONDS[self._unit]

    def require_one_day(self, series: np.ndarray) -> None:
        """Refuse times of day that turn back within a series, as they do at midnight."""
        kept = self._rows.kept
        for label in dict.fromkeys(series[kept].tolist()) if self._within_a_day else ():
            own = np.flatnonzero(kept & (series == label))
            for row in own[1:][np.diff(self.times[own]) < 0]:
                raise InputError(
                    f"{self._rows.sheet.place}, line {self._rows.sheet.lines[row]}",
                    f"{shorten(self._name)} turns back, as a time of day does at midnight",
                    "Give the date too, or count the hours on past 24; or, if another series "
                    "begins here, set by",
                )

    def _read_numbers(self) -> None:
        rows, quantity = self._rows, evaluate(self._rows.sheet, self._name, "time")
        self.times = times = quantity.values
        rows.drop_each(quantity.lacking)
        rows.drop(missing_codes(times), "the time is -999 or a like code for a missing value")
        rows.refuse(np.abs(times) > LARGEST, "the time is {}", "Use other units", times)
        rows.require_some('Check time; for dates of an unusual kind, set dates = "%d.%m.%Y" or so')
        if all(
            18e6 < t < 22e6 and read_date(shown(t), "%Y%m%d") for t in times[rows.kept].tolist()
        ):
            cause = f"times such as {times[rows.kept][0]:.0f} look like dates"
            raise InputError(rows.sheet.place, cause, 'Set dates = "%Y%m%d"')
        self._require_numeric_start()

    def _require_numeric_start(self) -> None:
        number = isinstance(self._start, int | float) and not isinstance(self._start, bool)
        if self._start is not None and not (number and abs(self._start) < LARGEST):
            cause = f"the times are numbers, but '{shorten(str(self._start))}' is none"
            raise InputError("series.start", cause, "Give a time as the table writes it")

    def starts(self, rows: IntArray, series: IntArray, held: bool, timed: bool) -> FloatArray:
        """Return the time at which each series has its initial state."""
        times, count = self.times[rows], series.max() + 1
        firsts = np.array([times[series == one].min() for one in range(count)])
        if self._start is not None:
            if firsts.min() < self._start:
                cause = f"line {self._rows.sheet.lines[rows[times.argmin()]]} is earlier than it"
                raise InputError("series.start", cause, "Start earlier, or filter with where")
            return np.full(count, float(self._start))
        # Times that begin near 0 are counted from the model's own start; calendar years are not.
        if (held or timed) and not self._dates and 0 <= firsts.min() <= np.ptp(times):
            return np.zeros(count)
        return np.full(count, firsts.min()) if timed else firsts

    def date(self, time: float) -> str:
        return self._dates.get(float(time), "")
