"""From the tables of a PEtab problem, of version 1 or 2, to what they mean."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from function_spaces.expressions.tree import TIME, Expression, names_in, substitute, symbol
from function_spaces.support.errors import InputError, shorten, suggest
from sensitivity.formats.petab.experiments import (
    ExperimentModel,
    Period,
    is_amount_over_size,
    start_of,
)
from sensitivity.formats.petab.files import PetabFiles, TableRow
from sensitivity.formats.petab.formulas import read_formula
from sensitivity.formats.petab.parameters import read_parameters
from sensitivity.formats.petab.problem import (
    MAX_EXPERIMENTS,
    MAX_MEASUREMENTS,
    SCALES,
    FittingProblem,
    MeasurementTable,
    Observable,
)
from sensitivity.formats.refusals import listed, unsupported, unused_name
from sensitivity.formats.sbml import read_sbml
from sensitivity.model.description import Description
from sensitivity.model.rewriting import all_names

_ERRORS = ("normal", "laplace")
_PLACEHOLDER = re.compile(r"(observable|noise)Parameter(\d+)(_\w+)?")
#: The name of the experiment in which nothing is changed.
_PLAIN = "default"


def read_problem(files: PetabFiles) -> FittingProblem:
    """Return the problem that some files state."""
    return _PetabReader(files).problem()


class _PetabReader:
    def __init__(self, files: PetabFiles) -> None:
        self._files, self._is_first = files, files.version == 1
        self._model = read_sbml(files.sbml, files.model_path)
        self._renamed = {
            row.text("petabEntityId"): row.text("modelEntityId")
            for row in files.rows("mapping", "petabEntityId")
            if "modelEntityId" in row.cells
        }
        self._nominal, self._estimated = read_parameters(files, self._renamed)
        self._known = {*all_names(self._model), *self._nominal, TIME.name}
        self._formulas: dict[str, Expression] = {}
        #: Where a condition sets each of its targets.
        self._targets: dict[str, str] = {}
        #: For each observable, how many of its placeholders each of the two columns fills.
        self._counts: dict[str, tuple[int, int]] = {}

    def problem(self) -> FittingProblem:
        conditions = self._conditions()
        observables = self._observables()
        rows = self._measurement_rows()
        labels, experiments = (self._paired if self._is_first else self._timed)(rows, conditions)
        measured = list(dict.fromkeys(labels))
        if len(measured) > MAX_EXPERIMENTS:
            cause = f"it has {len(measured):,} experiments; the limit is {MAX_EXPERIMENTS}"
            raise InputError(self._files.name, cause, "Leave some of them out")
        starts = np.array([start_of(experiments[name]) for name in measured])
        used = list(dict.fromkeys(row.choice("observableId", observables) for row in rows))
        table = self._table(rows, used, [*map(measured.index, labels)], starts)
        self._require_targets_used()
        formulas = [part for one in observables.values() for part in (one.formula, one.noise)]
        experiments = {name: experiments[name] for name in (*measured, *experiments)}
        model = ExperimentModel(
            self._with_table(), experiments, self._files.version, self._known, _is_timed(formulas)
        )
        for name, value in self._nominal.items():
            model.state_value(name, value)
        finite = np.where(np.isfinite(table.time), table.time, 0.0)
        ends = {name: finite[table.experiment == k].max() for k, name in enumerate(measured)}
        description, scenarios = model.finished(defaultdict(lambda: finite.max()) | ends)
        for name in used:
            formula, noise = model.on_clock([observables[name].formula, observables[name].noise])
            observables[name] = observables[name]._replace(formula=formula, noise=noise)
        kept = tuple(observables[name] for name in used)
        return FittingProblem(
            self._noted(_with_observables(description, kept, table), measured, scenarios, starts),
            tuple(scenarios[name] for name in measured),
            starts,
            scenarios,
            kept,
            table,
            tuple(one._replace(name=model.parameter_for(one.name)) for one in self._estimated),
            model.added,
        )

    def _with_table(self) -> Description:
        for name in self._nominal:
            self._require_settable(name, self._files.paths["parameter"][0])
        moving = {*self._model.rates, *self._model.definitions}
        new = {name: value for name, value in self._nominal.items() if name not in moving}
        return replace(self._model, parameters={**new, **self._model.parameters})

    def _require_settable(self, name: str, place: str) -> None:
        if name in self._model.definitions and not is_amount_over_size(self._model, name):
            cause = f"it sets '{shorten(name)}', which a rule of the model defines"
            raise InputError(place, cause, "Remove it from the table, or remove the rule")

    def _formula(self, text: str, place: str, further: Collection[str] = ()) -> Expression:
        if text not in self._formulas:
            formula = read_formula(text, place)
            own = {name: symbol(self._renamed[name]) for name in formula.names & {*self._renamed}}
            self._formulas[text] = formula.substitute(own) if own else formula
        formula = self._formulas[text]
        for name in sorted(formula.names.difference(self._known, further)):
            cause = f"'{shorten(name)}' is neither in the model nor in the parameter table"
            raise InputError(place, cause, suggest(name, self._known - {TIME.name}))
        return formula

    def _conditions(self) -> dict[str, dict[str, Expression]]:
        """Return what each condition sets."""
        cells: list[tuple[TableRow, str, str]] = []
        found: dict[str, dict[str, Expression]] = {}
        columns = () if self._is_first else ("targetId", "targetValue")
        for row in self._files.rows("condition", "conditionId", *columns):
            found[row.text("conditionId")] = {}
            if self._is_first:
                targets = (key for key in row.cells if key not in ("conditionId", "conditionName"))
                cells += [(row, key, row.cells[key]) for key in targets]
            elif "targetId" in row.cells:
                cells.append((row, row.text("targetId"), row.text("targetValue")))
        # A condition may give its value to a name that only the observables use.
        self._known |= {self._renamed.get(target, target) for _, target, _ in cells}
        for row, written, text in cells:
            target, changes = self._renamed.get(written, written), found[row.text("conditionId")]
            self._require_settable(target, row.place)
            if target in changes or target in self._nominal:
                cause = f"'{shorten(written)}' is set twice, here and in another row or table"
                raise InputError(row.place, cause, "Set it in one place")
            changes[target], self._targets[target] = self._formula(text, row.place), row.place
        return found

    def _observables(self) -> dict[str, Observable]:
        rows: dict[str, TableRow] = {}
        for row in self._files.rows("observable", "observableId", "observableFormula"):
            if rows.setdefault(row.text("observableId"), row) is not row:
                cause = f"'{shorten(row.text('observableId'))}' is defined twice"
                raise InputError(row.place, cause, "Give each observable one row")
        found = {name: self._observable(name, row, rows) for name, row in rows.items()}
        formulas = {name: one.formula for name, one in found.items() if name not in self._known}
        return {k: one._replace(noise=one.noise.substitute(formulas)) for k, one in found.items()}

    def _require_targets_used(self) -> None:
        """Refuse a condition's target that nothing knows, since it is most likely misspelt."""
        declared = all_names(self._model) | names_in(self._formulas.values())
        for target in (one for one in self._targets if one not in declared):
            # A parameter without a value that nothing uses is in the SBML, but not in our model.
            if not re.search(rf"""\bid\s*=\s*["']{re.escape(target)}["']""", self._files.sbml):
                cause = f"'{shorten(target)}' is not in the model"
                raise InputError(self._targets[target], cause, suggest(target, declared))

    def _observable(self, name: str, row: TableRow, others: Collection[str]) -> Observable:
        texts = row.text("observableFormula"), row.text("noiseFormula")
        if self._is_first:
            scale = row.choice("observableTransformation", SCALES, "lin")
            errors = row.choice("noiseDistribution", _ERRORS, "normal")
            groups = _numbered_placeholders(texts, name)
        else:
            kinds = [f"{start}{one}" for start in ("", "log-", "log10-") for one in _ERRORS]
            scale, _, errors = row.choice("noiseDistribution", kinds, "normal").rpartition("-")
            groups = row.parts("observablePlaceholders"), row.parts("noisePlaceholders")
        placeholders = (*groups[0], *groups[1])
        self._counts[name] = len(groups[0]), len(groups[1])
        formula = self._formula(texts[0], f"{row.place}, observableFormula", placeholders)
        noise = self._formula(texts[1], f"{row.place}, noiseFormula", {*placeholders, *others})
        return Observable(name, formula, noise, placeholders, scale or "lin", errors)

    def _measurement_rows(self) -> list[TableRow]:
        columns = ["observableId", "time", "measurement"]
        columns += ["simulationConditionId"] * self._is_first
        rows = [*itertools.islice(self._files.rows("measurement", *columns), MAX_MEASUREMENTS + 1)]
        if not rows:
            raise InputError(self._files.name, "it has no measurements", "Add some to its table")
        if len(rows) > MAX_MEASUREMENTS:
            cause = f"it has more than the limit of {MAX_MEASUREMENTS:,} measurements"
            raise InputError(self._files.name, cause, "Leave some of them out")
        return rows

    def _paired(
        self, rows: list[TableRow], conditions: dict[str, dict[str, Expression]]
    ) -> tuple[list[str], dict[str, list[Period]]]:
        """Return each row's experiment in version 1, and the periods of every experiment."""
        resting = {"", *conditions}
        pairs = [
            (
                row.choice("preequilibrationConditionId", resting, ""),
                row.choice("simulationConditionId", conditions),
            )
            for row in rows
        ]
        uses = Counter(name for pair in dict.fromkeys(pairs) for name in set(pair))
        found = {name: [Period(0.0, name, changes)] for name, changes in conditions.items()}
        names = {}
        for before, name in dict.fromkeys(pairs):
            is_shared = before and uses[name] > 1
            label = unused_name(f"{name}_after_{before}", found) if is_shared else name
            rest = [Period(-math.inf, before, conditions[before])] if before else []
            names[before, name], found[label] = label, [*rest, Period(0.0, name, conditions[name])]
        return [names[pair] for pair in pairs], found

    def _timed(
        self, rows: list[TableRow], conditions: dict[str, dict[str, Expression]]
    ) -> tuple[list[str], dict[str, list[Period]]]:
        """Return each row's experiment in version 2, and the periods of every experiment."""
        periods: dict[str, dict[float, Period]] = defaultdict(dict)
        for row in self._files.rows("experiment", "experimentId", "time"):
            own, time = periods[row.text("experimentId")], row.number("time")
            name = row.choice("conditionId", {"", *conditions}, "")
            before, changes = own.get(time, Period(time, name or _PLAIN, {})), conditions.get(name)
            for target in before.changes.keys() & (changes or {}).keys():
                cause = f"two conditions set '{target}' at the same time"
                raise InputError(row.place, cause, "Set it in one of them")
            if time == math.inf:
                raise unsupported(row.place, "a period that starts at inf", "Give a finite time")
            own[time] = before._replace(changes={**before.changes, **(changes or {})})
        found = {name: [own[time] for time in sorted(own)] for name, own in periods.items()}
        known, plain = {"", *found}, unused_name(_PLAIN, {*found, *conditions})
        labels = [row.choice("experimentId", known, "") or plain for row in rows]
        found |= {plain: [Period(0.0, plain, {})]} if plain in labels else {}
        moving = {*self._model.rates, *self._model.definitions}
        for name, changes in conditions.items():
            if names_in(changes.values()).isdisjoint(moving):
                found.setdefault(name, [Period(0.0, name, changes)])
        return labels, found

    def _table(
        self,
        rows: list[TableRow],
        observables: list[str],
        experiments: list[int],
        starts: np.ndarray,
    ) -> MeasurementTable:
        positions = {name: k for k, name in enumerate(observables)}
        times = np.array([row.number("time") for row in rows]) - starts[experiments]
        values = np.array([row.number("measurement") for row in rows])
        for k in np.flatnonzero(times < 0)[:1]:
            raise InputError(
                rows[k].place, "its time is before the experiment starts", "Correct it"
            )
        for k in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(rows[k].place, "its measurement is infinite", "Remove the row")
        return MeasurementTable(
            np.array([positions[row.text("observableId")] for row in rows]),
            np.array(experiments),
            times,
            values,
            tuple(map(self._overrides, rows)),
        )

    def _overrides(self, row: TableRow) -> tuple[Expression, ...]:
        found = []
        name = row.text("observableId")
        for column, count in zip(("observable", "noise"), self._counts[name], strict=True):
            # A value that no formula asks for is left over from an older table, and is harmless.
            parts = row.parts(f"{column}Parameters") if count else []
            if len(parts) != count:
                cause = f"it gives {len(parts)} {column}Parameters, and {name} takes {count}"
                raise InputError(row.place, cause, "Give one for each placeholder, parted by ;")
            found += [self._formula(text, row.place) for text in parts]
        return tuple(found)

    def _noted(
        self, description: Description, measured: list[str], scenarios: dict, starts: np.ndarray
    ) -> Description:
        first = scenarios[measured[0]]
        notes = list(description.notes)
        if len(scenarios) > 1 or first.after:
            rest = ", without its pre-equilibration" if first.after else ""
            notes.append(
                f"The model is as in the experiment {first.name}{rest}. Quantities and claims "
                f"reach the others as scenarios: {listed(list(scenarios))}."
            )
        if starts.any():
            notes.append("In a scenario, time is counted from the start of its experiment.")
        if guessed := [one.label for one in self._estimated if not one.is_stated]:
            notes.append(f"These have no nominal value, and lie mid-range: {listed(guessed)}.")
        return replace(description, notes=tuple(notes))


def _is_timed(formulas: Iterable[Expression]) -> bool:
    return TIME.name in names_in(formulas)


def _numbered_placeholders(texts: Iterable[str], observable: str) -> tuple[list[str], list[str]]:
    """Return the placeholders of version 1, whose names say which value each one takes."""
    counts: Counter[str] = Counter()
    for name in re.findall(r"\w+", " ".join(texts)):
        if (found := _PLACEHOLDER.fullmatch(name)) and found[3] == f"_{observable}":
            counts[found[1]] = max(counts[found[1]], min(int(found[2]), MAX_EXPERIMENTS))
    first, second = (
        [f"{kind}Parameter{k + 1}_{observable}" for k in range(counts[kind])]
        for kind in ("observable", "noise")
    )
    return first, second


def _with_observables(
    description: Description, observables: Iterable[Observable], table: MeasurementTable
) -> Description:
    """Define each observable that has the same formula for all its measurements."""
    definitions, taken = dict(description.definitions), all_names(description)
    for position, one in enumerate(observables):
        own = [k for k, name in enumerate(one.placeholders) if name in one.formula.names]
        rows = np.flatnonzero(table.observable == position)
        values = {tuple(table.overrides[row][k] for k in own) for row in rows}
        if len(values) == 1 and one.name not in taken:
            given = dict(zip((one.placeholders[k] for k in own), values.pop(), strict=True))
            (formula,) = substitute([one.formula], given)
            definitions |= {one.name: formula} if formula.names <= {*taken, TIME.name} else {}
    return replace(description, definitions=definitions)
