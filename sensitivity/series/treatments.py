"""The orbits of treatments whose parameters are formulas in the unknowns, and may start at rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from function_spaces.expressions.calculus import gradients
from function_spaces.expressions.tree import ZERO, Expression, evaluate_all, names_in, symbol
from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.model.scenario import Scenario
from sensitivity.model.system import System
from sensitivity.orbits.simulate import Directions, simulate


@dataclass(frozen=True)
class _Rest:
    """When an orbit is at rest: a tenfold time has changed no state by more than its error."""

    #: The multiples of the experiments' own length at which that is asked.
    times: tuple[float, ...] = tuple(10.0**power for power in range(13))
    #: The change that is allowed, in tolerances of one step, since errors add up over many.
    tolerances: float = 30.0
    #: A state that tends to 0 is measured against this share of the greatest that it has been.
    floor: float = 1e-3
    #: An orbit that swings for ever is given up after so many steps.
    steps: int = 50_000


_REST = _Rest()


class Formulas:
    """Expressions in the parameters, evaluated together with their slopes by the unknown ones."""

    def __init__(self, unknown: Sequence[str]) -> None:
        self._unknown = unknown
        self._positions: dict[Expression, int] = {}

    def positions(self, formulas: Sequence[Expression]) -> IntArray:
        """Return where some formulas stand among the values; this is for use before `close`."""
        known = self._positions
        return np.array([known.setdefault(one.plain, len(known)) for one in formulas], np.int64)

    def close(self) -> None:
        """Prepare to evaluate the formulas that have been given."""
        every = list(self._positions)
        self._numbers = np.array([one.value for one in every])
        self._named = [k for k, one in enumerate(every) if one.kind != "number"]
        #: Each formula's row among the slopes. The first row is 0, and serves the numbers.
        self.rows = np.zeros(len(every), np.int64)
        self.rows[self._named] = 1 + np.arange(len(self._named))
        named = [every[k] for k in self._named]
        entries = {
            (row, column): slope
            for row, found in enumerate(gradients(named, self._unknown), 1)
            for column, slope in found.items()
            if slope is not ZERO
        }
        self._outputs = [*named, *entries.values()]
        self._entries = tuple(np.array(list(entries), np.int64).reshape(-1, 2).T)
        #: Which unknowns each row of the slopes depends on.
        self.pattern = np.zeros((1 + len(named), len(self._unknown)), bool)
        self.pattern[self._entries] = True

    def at(self, parameters: Mapping[str, float]) -> tuple[FloatArray, FloatArray]:
        """Return the values, and the `rows` of their slopes."""
        found = np.array(evaluate_all(self._outputs, parameters), float)
        values, slopes = self._numbers.copy(), np.zeros(self.pattern.shape)
        values[self._named], slopes[self._entries] = np.split(found, [len(self._named)])
        return values, slopes


class PointSetting(NamedTuple):
    """What the orbits at one point share.

    Attributes
    ----------
    vector
        The system's p, before any treatment.
    values, slopes
        Of the `Formulas`. The slopes are by the coordinates of the unknowns, or None.
    """

    vector: FloatArray
    values: FloatArray
    slopes: FloatArray | None
    tolerance: float
    most_steps: int


class TreatedOrbit(NamedTuple):
    """Values by time and expression, and their slopes by the coordinates in `columns`."""

    values: FloatArray
    slopes: FloatArray
    columns: IntArray
    status: str


class Treatments:
    """The orbits of some scenarios, which all set the same parameters of one system.

    Each orbit carries sensitivities only for the unknowns that can act on it.
    """

    def __init__(
        self,
        system: System,
        scenarios: Sequence[Scenario],
        formulas: Formulas,
        unknown: Sequence[str],
        observed: Sequence[Expression],
        splines: Mapping[str, FloatArray],
        length: float,
    ) -> None:
        """`length` is a time over which the experiments run."""
        self._system, self._formulas, self._splines = system, formulas, splines
        self._scenarios, self._count, self._length = scenarios, len(unknown), length
        model, self.keys = system.model, tuple(scenarios[0].parameters)
        self._places = [system.parameter_names.index(name) for name in self.keys]
        every = [one for scenario in scenarios for one in scenario.lineage()]
        self.settings = {one: formulas.positions([*one.parameters.values()]) for one in every}
        self._starts = {one: formulas.positions([*one.initial.values()]) for one in scenarios}
        jumps = [(e.when, e.at, e.every, *e.assignments.values()) for e in model.events]
        roots = [*model.dynamics, *model.history.values(), *model.resolve(observed)]
        roots += [*(one.lag for one in model.delayed), *(x for some in jumps for x in some if x)]
        settings = (pair for one in every for pair in one.parameters.items())
        moved = {name for name, value in settings if not value.names.isdisjoint(unknown)}
        #: The system's parameters that both act on an orbit and move with the unknowns.
        self._acting = sorted(names_in(system.closed(roots)) & {*unknown, *moved})
        self._sources = {
            one: formulas.positions([one.parameters.get(k, symbol(k)) for k in self._acting])
            for one in every
        }

    def courses(
        self, setting: PointSetting, times: Mapping[int, FloatArray], observed: Sequence[Expression]
    ) -> list[TreatedOrbit]:
        """Follow some treatments, each through its own times. An infinite time is at rest."""
        rests: dict[bytes, TreatedOrbit] = {}
        found = []
        for position, own in times.items():
            scenario, start = self._scenarios[position], None
            if (before := scenario.after) is not None:
                key = self.settings[before].tobytes()
                if key not in rests:
                    rests[key] = self._course(before, setting, np.array([np.inf]), None, None)
                start = self._restart(scenario, setting, rests[key])
            found.append(self._course(scenario, setting, own, observed, start))
        return found

    def _columns(self, setting: PointSetting, *positions: IntArray) -> IntArray:
        """Return the unknowns on which some formulas depend, if slopes are wanted."""
        rows = self._formulas.rows[np.concatenate(positions)]
        return np.flatnonzero(
            self._formulas.pattern[rows].any(axis=0) & (setting.slopes is not None)
        )

    def _restart(
        self, scenario: Scenario, setting: PointSetting, rest: TreatedOrbit
    ) -> TreatedOrbit:
        """Return the states at rest, with those that a treatment sets anew."""
        states, positions = self._system.states, self._starts[scenario]
        rows = [states.index(name) for name in scenario.initial]
        columns = np.union1d(
            rest.columns, self._columns(setting, positions, self._sources[scenario])
        )
        values, slopes = rest.values.copy(), np.zeros((*rest.values.shape, len(columns)))
        slopes[:, :, np.searchsorted(columns, rest.columns)] = rest.slopes
        values[0, rows], slopes[0, rows] = setting.values[positions], 0.0
        if setting.slopes is not None:
            own = columns[columns < self._count]
            slopes[0, rows, : len(own)] = setting.slopes[self._formulas.rows[positions]][:, own]
        return TreatedOrbit(values, slopes, columns, rest.status)

    def _course(
        self,
        scenario: Scenario,
        setting: PointSetting,
        times: FloatArray,
        observed: Sequence[Expression] | None,
        start: TreatedOrbit | None,
    ) -> TreatedOrbit:
        system, sources = self._system, self._sources[scenario]
        p = setting.vector.copy()
        p[self._places] = setting.values[self.settings[scenario]]
        columns, by = self._columns(setting, sources), None
        if setting.slopes is not None:
            splines = self._count + np.arange(sum(map(len, self._splines.values())))
            columns = start.columns if start else np.append(columns, splines)
            mixing = setting.slopes[self._formulas.rows[sources]][:, columns[columns < self._count]]
            by = Directions(self._acting, (), self._splines, mixing, start and start.slopes[0])
        count = system.size if observed is None else len(observed)
        if start and start.status != "ok":
            blank = np.full((len(times), count, 1 + len(columns)), np.nan)
            return TreatedOrbit(blank[..., 0], blank[..., 1:], columns, start.status)
        asked, steps, rests = times, setting.most_steps, bool(np.isinf(times[-1]))
        if rests:
            late = np.multiply(_REST.times, max(self._length, times[:-1].max(initial=0)))
            asked, steps = np.append(times[:-1], late), min(steps, _REST.steps + 10 * len(times))
            observed = observed if observed is None else [*observed, *map(symbol, system.states)]
        begin = start and start.values[0]
        paths = simulate(system, p, asked, begin, observed, (), by, setting.tolerance, 0.0, steps)
        if not rests:
            return TreatedOrbit(paths.values, paths.slopes, columns, paths.status)
        states = paths.values[:, paths.values.shape[1] - system.size :]
        first = system.initial(p) if begin is None else begin
        settled = _first_at_rest(states[len(times) - 1 :], first, setting.tolerance)
        rows = [*range(len(times) - 1), len(times) - 1 + (settled or 0)]
        values, slopes = paths.values[rows, :count], paths.slopes[rows, :count]
        if settled is None:
            values[-1] = slopes[-1] = np.nan
        return TreatedOrbit(values, slopes, columns, "no_rest" if settled is None else "ok")


def _first_at_rest(states: FloatArray, start: FloatArray, tolerance: float) -> int | None:
    """Return the first row of states that hardly differs from the one before it."""
    floors = _REST.floor * np.fmax.reduce(np.abs(np.vstack([start, states[:1]])))
    floors += tolerance * floors.max(initial=0)
    allowed = _REST.tolerances * tolerance * (np.abs(states[1:]) + floors)
    still = (np.abs(np.diff(states, axis=0)) <= allowed).all(axis=1)
    return 1 + int(still.argmax()) if still.any() else None
