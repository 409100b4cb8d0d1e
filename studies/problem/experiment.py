"""From the keys of `[series]` to the experiment that is fitted: its model and its unknowns."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from function_spaces.expressions.parser import parse
from function_spaces.expressions.tree import TIME, Expression, number, symbol
from function_spaces.fitting.likelihood import Likelihood
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError, SolveError, shorten, suggest
from sensitivity.formats.petab.problem import MAX_UNKNOWNS
from sensitivity.model.description import Description
from sensitivity.model.model import Model
from sensitivity.model.scenario import Scenario
from sensitivity.series.experiment import Experiment
from sensitivity.series.unknowns import Unknown
from studies.keys.series import SeriesSettings
from studies.reading.series import SeriesTable, read_series


@contextmanager
def orbits_required() -> Iterator[None]:
    """Turn a search that found no orbit into an InputError."""
    try:
        yield
    except SolveError as error:
        remedy = (
            "Check with [orbits] that the model can be followed for so long and keeps what is "
            "observed positive; then give better guesses under [parameters]"
        )
        raise InputError("series", str(error), remedy) from None


class SeriesDesign:
    """What a study asks of its series, checked against the model.

    Attributes
    ----------
    starting
        For each state whose initial value is estimated, the parameter that stands for it.
    """

    def __init__(self, settings: SeriesSettings, written: Model, folder: Path) -> None:
        self.settings, self._written, self._folder = settings, written, folder
        description = written.description
        self._check(description)
        given = {*description.initial, *settings.initial} - settings.estimate.keys()
        taken = {*description.rates, *description.parameters, *description.definitions}
        self.starting: dict[str, str] = {}
        for state in (state for state in description.rates if state not in given):
            name = f"{state}_0"
            while name in taken:
                name += "_"
            self.starting[state] = name
            taken.add(name)
        self.observed = tuple(self._read(text, "series.observed") for text in settings.observed)
        self._initial = {
            state: self._read(value, f"series.initial.{state}", states=False)
            for state, value in settings.initial.items()
        }

    def _check(self, description: Description) -> None:
        settings, states, parameters = self.settings, description.rates, description.parameters
        for key, names, allowed, kind in (
            ("estimate", settings.estimate, [*parameters, *states], "parameter or state"),
            ("initial", settings.initial, [*states], "state"),
            ("known", settings.known, [*parameters], "parameter"),
            ("separate", settings.separate, [*settings.estimate], "name under estimate"),
        ):
            for name in (name for name in names if name not in allowed):
                cause = f"'{shorten(name)}' is no {kind}"
                remedy = suggest(name, allowed) if allowed else "List it under estimate"
                raise InputError(f"series.{key}", cause, remedy)
        for name in sorted(settings.estimate.keys() & {*settings.known, *settings.initial}):
            cause = f"{name} is also under {'known' if name in settings.known else 'initial'}"
            raise InputError("series.estimate", cause, "Keep it in one place")
        if settings.separate and not settings.by:
            cause, remedy = "there is only one series", 'Name the column that parts them: by = "…"'
            raise InputError("series.separate", cause, remedy)

    def _read(self, text: str | float, place: str, states: bool = True) -> Expression:
        description = self._written.description
        known = {*description.parameters}
        known |= {*description.rates, *description.definitions, TIME.name} if states else set()
        node = parse(text, place, description.functions, known)
        node.require_names(known, place)
        return node

    def described(self, values: Mapping[str, float], fitting: bool = False) -> Description:
        """Return the description with these parameters, and an initial value for every state.

        Except while fitting, the model's own initial values go before those of the series.
        """
        description, written = self._written.description, self._written.values()
        freed = {
            name: written[name]
            for name in (*self.settings.estimate, *self.settings.known)
            if name in written
        }
        starts = {state: symbol(name) for state, name in self.starting.items()}
        initial = {**self._initial, **description.initial, **(self._initial if fitting else {})}
        return replace(
            description,
            parameters={**description.parameters, **freed, **values},
            initial={**initial, **starts},
        )

    @property
    def held(self) -> list[str]:
        """The states whose initial values are given."""
        return [state for state in self._written.description.rates if state not in self.starting]

    @property
    def is_timed(self) -> bool:
        """Whether the model's equations or events depend on its clock."""
        model = self._written
        timed = (one.when is None or TIME.name in one.when.names for one in model.events)
        return not model.autonomous or any(timed)

    @cached_property
    def table(self) -> SeriesTable:
        """The data, read when first asked for."""
        model = self._written
        held = len(self.starting) < len(model.all_states)
        table = read_series(self.settings, self._folder, held, self.is_timed)
        if model.kind != "map":
            return table
        data = table.observations
        for row in np.flatnonzero(np.abs(data.time - data.time.round()) > 1e-6)[:1]:
            cause = f"line {table.lines[row]} is {data.time[row]:g} generations after the start"
            remedy = 'A map has whole generations; write time = "day/14" or so, or set unit'
            raise InputError("series.time", cause, remedy)
        return replace(table, observations=replace(data, time=data.time.round()))

    def experiment(
        self, name: str | None, others: Mapping[str, Function], trials: tuple[Likelihood, ...]
    ) -> Experiment:
        """Return the experiment that learns the function `name`, if any, with these others."""
        table, ones = self.table, dict.fromkeys(self.starting.values(), 1.0)
        model = Model.from_description(self.described(ones, fitting=True), reduce=False)
        treatments = tuple(
            Scenario(label, {key: number(values[k]) for key, values in table.known.items()})
            for k, label in enumerate(table.labels)
        )
        bare = Experiment(
            model, name, others, self.observed, table.kinds, table.observations, (), treatments
        )
        unknowns = (*self._parameters(bare), *self._states(bare))
        rows = len(table.observations)
        if len(unknowns) > MAX_UNKNOWNS:
            cause = f"there are {len(unknowns):,} numbers to estimate; the limit is {MAX_UNKNOWNS}"
            raise InputError("series", cause, "Give more of them under initial or known")
        if not (unknowns or name):
            cause = "nothing is estimated: no function is learnt, and every initial state is given"
            raise InputError("series", cause, 'Name some parameters, as in estimate = ["r"]')
        # A function needs about three observations.
        if rows < len(unknowns) + len(table.kinds) + (3 if name else 0):
            wanted = f"{'a function and ' if name else ''}{len(unknowns)} unknowns"
            raise InputError(
                "series",
                f"{rows} observations are too few for {wanted}",
                "Add data, estimate less, or give initial states under initial",
            )
        return replace(bare, unknowns=unknowns, trials=trials)

    def _parameters(self, experiment: Experiment) -> Iterator[Unknown]:
        model, settings = experiment.model, self.settings
        used = {*model.parameter_names}
        used |= {
            name for node in model.resolve(self.observed, "series.observed") for name in node.names
        }
        used |= {
            name for function in experiment.others.values() for name in function.parameter_names
        }
        for name, ends in settings.estimate.items():
            if name in self.starting:
                continue
            if name not in used:
                cause = f"neither the model nor anything observed depends on {name}"
                raise InputError("series.estimate", cause, "Take it out")
            guess = model.defaults[name]
            shared = Unknown(name, guess, ends or None, unit=float(guess == 0))
            count = len(self.table.labels) if name in settings.separate else 0
            yield from [replace(shared, series=k) for k in range(count)] or [shared]

    def _states(self, experiment: Experiment) -> Iterator[Unknown]:
        """Guess each initial state from its first observation, its range, or the data's size."""
        model, data = experiment.model, experiment.data
        for state, name in self.starting.items():
            column = experiment.seen.get(model.states.index(state))
            guess, unit = self._blind_guess(experiment, state)
            ends = self.settings.estimate.get(state) or None
            for series in range(len(self.table.labels)):
                if column is not None:
                    values = data.value[data.column == column]
                    guess = float(np.append(data.value[data.of(column, series)], values.mean())[0])
                    spread = float(values.std() or np.abs(data.value).mean())
                    may_be_negative = (
                        model.ranges[state][0] < 0 and experiment.kinds[column] == "normal"
                    )
                    unit = spread if may_be_negative and (unit or guess <= 0) else 0.0
                    if not unit and guess <= 0:
                        # A positive state that was first seen as 0 starts below its other values.
                        guess = 0.3 * np.append(values[values > 0], spread).min()
                yield Unknown(name, guess, ends, unit, series, state)

    def _blind_guess(self, experiment: Experiment, state: str) -> tuple[float, float]:
        """Return a guess at an initial state, and its unit if it may be negative, or else 0."""
        values, written = experiment.data.value, self._written
        low, high = experiment.model.ranges[state]
        stated = written.constants([written.initial[state]])[0] if state in written.initial else 0
        guess = float(np.nan_to_num(stated)) or (low + high) / 2
        if not (np.isfinite(guess) and guess):
            guess = float(np.abs(values).mean())
        often_negative = any(np.quantile(values[part], 0.2) < 0 for part in experiment.noise.parts)
        signed = -np.inf < low < 0 or guess < 0 or (low < 0 and often_negative)
        quarter = (high - low) / 4 if np.isfinite(high - low) else 0.0
        return guess, max(abs(guess), quarter) if signed else 0.0

    def label(self, unknown: Unknown) -> str:
        """Return an unknown's name in tables."""
        series = "" if unknown.series is None else self.table.labels[unknown.series]
        return f"{unknown.parameter}[{series}]" if series else unknown.parameter
