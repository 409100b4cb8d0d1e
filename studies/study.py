"""A study: a model, its unspecified functions, and the analyses to run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from function_spaces.family import Family
from function_spaces.support.errors import InputError, suggest, warn
from sensitivity.model.model import Model
from studies.analyses.base import Analysis
from studies.analyses.completion import Completion
from studies.analyses.registry import ANALYSES, REGISTRY, analysis_class
from studies.keys.model import sbml_text
from studies.keys.schema import validate
from studies.keys.study import StudySettings
from studies.keys.study_file import read_study
from studies.problem.outcomes import check_claims
from studies.problem.problem import Problem
from studies.result import Result
from studies.results.stored_study import ADDED_KEYS, stored_study
from studies.running.chunks import collected_warnings
from studies.running.execution import FinishedRun, Resources, checking, run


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
        """Read a study file, a bundled example by name, or a model's file as a study of it."""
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
        # A result's `study` can be given as it is.
        keys = {key: value for key, value in keys.items() if key not in ADDED_KEYS}
        known = [*StudySettings.model_fields, *ANALYSES]
        for key in (key for key in keys if key not in known):
            raise InputError("the study", f"unknown key or table '{key}'", suggest(key, known))
        self._keys = keys = _copied(keys)
        self._name = ""
        common = {key: value for key, value in keys.items() if key not in ANALYSES}
        requests = {key: keys[key] for key in ANALYSES if key in keys}
        self._problem = Problem.read(common, folder, requests)
        with collected_warnings() as self._notes:
            self._problem.check()
            check_claims(self._problem)
        self._drafts = {name: self._draft(name, {}) for name in self.analyses}
        self._completion = Completion(self._problem, list(self._drafts.values()))

    @property
    def title(self) -> str:
        return self._problem.settings.title

    @property
    def model(self) -> Model:
        """The equations, and the ranges that were given to the states."""
        return self._problem.model

    @property
    def parameters(self) -> dict[str, float]:
        """A copy of the parameters' values; `replace` changes them."""
        return self._problem.values()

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
        return self._completion.problem(True, functions[name].is_open).family(name)

    def _analysis(self, name: str, keys: Mapping[str, Any]) -> Analysis:
        """Return an analysis that is ready to be checked and run."""
        if not keys and name in self._drafts:
            return self._completion.analysis(self._drafts[name])
        draft = self._draft(name, keys)
        drafts = list({**self._drafts, name: draft}.values())
        return Completion(self._problem, drafts).analysis(draft)

    def _draft(self, name: str, keys: Mapping[str, Any]) -> Analysis:
        kind = analysis_class(name).serving(self._problem)
        table = self._keys.get(name, {})
        table = _given({**table, **keys}) if isinstance(table, Mapping) else table
        return kind(self._problem, validate(kind.Settings, table, name))

    def _execute(
        self, tables: Mapping[str, Mapping[str, Any]], resources: Resources, **options: Any
    ) -> FinishedRun:
        """Run some tables, with the `options` of `execution.run`."""
        if not tables:
            remedy = f"Use `structsens audit`, or add a table; there are {', '.join(ANALYSES)}"
            raise InputError(self._name or "the study", "it holds no analysis", remedy)
        with collected_warnings() as notes, checking(resources.progress):
            analyses = [self._analysis(name, keys) for name, keys in tables.items()]
        return run(analyses, [*self._notes, *notes], resources, **options)

    def _run(self, name: str, keys: Mapping[str, Any]) -> Result:
        resources, table = Resources.among(keys)
        return _with_warnings(self._execute({name: table}, resources))[name]

    def run(
        self,
        out: str | Path | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        client: Any = None,
        progress: bool = True,
        pdf: bool = False,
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
        pdf
            Whether to write each figure as PDF too.

        Returns
        -------
        dict
            The `Result` of each analysis, by name.
        """
        resources = Resources(out, workers, scheduler, client, progress, pdf)
        return _with_warnings(self._execute({name: {} for name in self.analyses}, resources))

    if TYPE_CHECKING:
        # Each analysis in the registry becomes a method, below.
        def __getattr__(self, name: str) -> Callable[..., Result]: ...

    def __repr__(self) -> str:
        return f"Study({self.title!r}, analyses: {', '.join(self.analyses) or 'none'})"

    def _repr_html_(self) -> str:
        from studies.report.page import filled

        study = stored_study(self._problem)
        return filled("notebook_study.html", study=study, analyses=self.analyses)


def _method(name: str) -> Callable[..., Result]:
    def method(self: Study, **keys: Any) -> Result:
        return self._run(name, keys)

    method.__name__, method.__qualname__ = name, f"Study.{name}"
    method.__doc__ = f"{REGISTRY[name].heading}.\n\nTakes the keys of [{name}], and those of `run`."
    return method


for _name in ANALYSES:
    setattr(Study, _name, _method(_name))


def _with_warnings(outcome: FinishedRun) -> dict[str, Result]:
    messages = [message for result in outcome.results.values() for message in result.warnings]
    for message in dict.fromkeys([*messages, *outcome.notices]):
        warn(message)
    return outcome.results


def _copied(value: Any) -> Any:
    """Return a value whose containers are our own, so that the caller's can go on changing."""
    value = sbml_text(value)
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_copied, value))
    return value.copy() if isinstance(value, np.ndarray) else value


def _given(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}
