"""A study: a model, its unspecified functions, and the analyses to run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from function_spaces.errors import InputError, suggest, warn
from function_spaces.family import Family
from sensitivity.model import Model
from studies.analysis import ANALYSES, Analysis, analysis_class
from studies.execution import Outcome, Resources, run
from studies.problem import Problem
from studies.result import Result, plain
from studies.running.chunks import collected_warnings
from studies.schema import StudySettings, validate
from studies.study_file import read_study


class Study:
    """A study, from the keys of a study file given as keywords.

    Each analysis is a method that takes the keys of its table, over those that the study
    already holds, and returns a `Result`. It also takes the keywords of `run`.

    Examples
    --------
    >>> study = Study.load("predator_allee")
    >>> result = study.degree(sweep={"beta": [0.8, 1.0, 1.2]})
    """

    def __init__(self, **keys: Any) -> None:
        self._build(keys, Path.cwd())

    @classmethod
    def load(cls, source: str | Path) -> Study:
        """Read a study file, or a bundled example by name."""
        keys, path = read_study(source)
        study = cls.__new__(cls)
        study._build(keys, path.resolve().parent)
        study._name = path.stem
        return study

    def replace(self, **keys: Any) -> Study:
        """Return a variant of the study.

        `parameters`, and the keys of each of the `functions`, are merged with the present
        ones. Any other key is replaced whole, and None removes it.
        """
        merged = {**self._keys, **keys}
        if isinstance(keys.get("parameters"), Mapping):
            merged["parameters"] = {**self._keys.get("parameters", {}), **keys["parameters"]}
        if isinstance(keys.get("functions"), Mapping):
            functions = merged["functions"] = dict(self._keys.get("functions", {}))
            for name, changes in keys["functions"].items():
                if isinstance(changes, Mapping):
                    changes = _given({**functions.get(name, {}), **changes})
                functions[name] = changes
            merged["functions"] = _given(functions)
        study = Study.__new__(Study)
        study._build(_given(merged), self._problem.folder)
        return study

    def _build(self, keys: Mapping[str, Any], folder: Path) -> None:
        known = [*StudySettings.model_fields, *ANALYSES]
        for key in (key for key in keys if key not in known):
            raise InputError("the study", f"unknown key or table '{key}'", suggest(key, known))
        self._keys = keys = _copied(keys)
        self._name = ""
        common = {key: value for key, value in keys.items() if key not in ANALYSES}
        self._problem = Problem(validate(StudySettings, common, ""), folder)
        self._problem.requests = {key: keys[key] for key in ANALYSES if key in keys}
        with collected_warnings() as self._notes:
            self._problem.check()
        for name in self.analyses:
            self._analysis(name, {})

    @property
    def title(self) -> str:
        return self._problem.settings.title

    @property
    def model(self) -> Model:
        """The equations and the box of states."""
        return self._problem.model

    @property
    def parameters(self) -> dict[str, float]:
        """A copy of the parameters' values; `replace` changes them."""
        return dict(self._problem.parameters)

    @property
    def analyses(self) -> tuple[str, ...]:
        """The names of the analysis tables that the study holds."""
        return tuple(name for name in ANALYSES if name in self._keys)

    def family(self, name: str) -> Family:
        """Return the family of an unspecified function, at the study's parameters."""
        functions = self._problem.settings.functions
        if name not in functions:
            raise InputError(
                "functions", f"there is no function '{name}'", suggest(name, functions)
            )
        return self._problem.family(name)

    def _analysis(self, name: str, keys: Mapping[str, Any]) -> Analysis:
        kind = analysis_class(name)
        table = self._keys.get(name, {})
        table = _given({**table, **keys}) if isinstance(table, Mapping) else table
        return kind(self._problem, validate(kind.Settings, table, name))

    def _execute(
        self,
        tables: Mapping[str, Mapping[str, Any]],
        resources: Resources,
        keep_chunks: bool = False,
    ) -> Outcome:
        if not tables:
            remedy = f"Add a table such as [degree]; there are {', '.join(ANALYSES)}"
            raise InputError(self._name or "the study", "it holds no analysis", remedy)
        with collected_warnings() as notes:
            analyses = [self._analysis(name, keys) for name, keys in tables.items()]
        return run(analyses, [*self._notes, *notes], resources, keep_chunks)

    def _run(self, name: str, keys: Mapping[str, Any]) -> Result:
        where = {field.name for field in fields(Resources)}
        resources = Resources(**{key: value for key, value in keys.items() if key in where})
        table = {key: value for key, value in keys.items() if key not in where}
        return _with_warnings(self._execute({name: table}, resources))[name]

    def run(
        self,
        out: str | Path | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        client: Any = None,
        progress: bool = True,
    ) -> dict[str, Result]:
        """Run every analysis that the study holds, after checking them all.

        Parameters
        ----------
        out
            A folder for the tables, figures and report. With one, an interrupted run goes on
            from where it stopped.
        workers
            The number of local processes. By default, every core is used once the work is
            long enough to gain from it.
        scheduler, client
            The address of a Dask scheduler, or a `distributed.Client`, to compute on instead.
        progress
            Whether to show the progress of long work on standard error.

        Returns
        -------
        dict
            The `Result` of each analysis, by name.
        """
        resources = Resources(out, workers, scheduler, client, progress)
        return _with_warnings(self._execute({name: {} for name in self.analyses}, resources))

    def degree(self, **keys: Any) -> Result:
        """Return the degree of structural sensitivity Δ."""
        return self._run("degree", keys)

    def sobol(self, **keys: Any) -> Result:
        """Return Sobol indices of functions and parameters."""
        return self._run("sobol", keys)

    def verdict(self, **keys: Any) -> Result:
        """Return what holds for every admissible function, with counterexamples on request."""
        return self._run("verdict", keys)

    def margin(self, **keys: Any) -> Result:
        """Return the narrowest band at which the verdict stops being unanimous."""
        return self._run("margin", keys)

    def threshold(self, **keys: Any) -> Result:
        """Return the range of a parameter over which the change of stability can lie."""
        return self._run("threshold", keys)

    def measure_next(self, **keys: Any) -> Result:
        """Return the expected fall in Δ from measuring the function at each argument."""
        return self._run("measure_next", keys)

    def equilibria(self, **keys: Any) -> Result:
        """Return every equilibrium in the box, classified."""
        return self._run("equilibria", keys)

    def orbits(self, **keys: Any) -> Result:
        """Return time series from given starts."""
        return self._run("orbits", keys)

    def cycles(self, **keys: Any) -> Result:
        """Return the limit cycles, with the phase portrait."""
        return self._run("cycles", keys)

    def bifurcations(self, **keys: Any) -> Result:
        """Return the bifurcation diagram."""
        return self._run("bifurcations", keys)

    def regimes(self, **keys: Any) -> Result:
        """Return the share of admissible functions in each dynamical regime."""
        return self._run("regimes", keys)

    def fit(self, **keys: Any) -> Result:
        """Return the fits of formulas, and of the shape alone, to a function's data."""
        return self._run("fit", keys)

    def __repr__(self) -> str:
        return f"Study({self.title!r}, analyses: {', '.join(self.analyses) or 'none'})"

    def _repr_html_(self) -> str:
        from studies.report.notebook import study_html

        return study_html(plain(self._problem.settings), self.analyses)


def _with_warnings(outcome: Outcome) -> dict[str, Result]:
    messages = [message for result in outcome.results.values() for message in result.warnings]
    for message in dict.fromkeys([*messages, *outcome.notices]):
        warn(message)
    return outcome.results


def _copied(value: Any) -> Any:
    """Return a value whose containers are our own, so that the caller's can go on changing."""
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_copied, value))
    return value.copy() if isinstance(value, np.ndarray) else value


def _given(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}
