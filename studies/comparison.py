"""Variants of a study side by side: one labelled table and one figure."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from function_spaces.support.errors import InputError, suggest, warn
from studies.analyses.registry import ANALYSES
from studies.drawing.style import figure_files, styled
from studies.report.page import comparison_page, notebook_html
from studies.result import Result
from studies.results.files import table_files
from studies.results.folder import REPORT, open_folder
from studies.running.chunks import collected_warnings
from studies.running.execution import Resources, checked
from studies.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_VARIANTS = 24
_NAME = "comparison"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The same analyses of several variants.

    Attributes
    ----------
    results
        Each variant's own `Result`, by analysis and then by label.
    warnings
        What a reader should know, with the variants that it concerns.
    """

    results: Mapping[str, Mapping[str, Result]]
    warnings: tuple[str, ...]

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """For each analysis, the variants' main tables under one `variant` column."""
        return {name: _stacked(results) for name, results in self.results.items()}

    @property
    def table(self) -> pd.DataFrame:
        """The table of the first analysis."""
        return next(iter(self.tables.values()))

    @property
    def summary(self) -> list[str]:
        """Each variant's finding in plain sentences."""
        return [
            f"{label} [{name}]: {' '.join(result.summary)}"
            for name, results in self.results.items()
            for label, result in results.items()
        ]

    def figures(self) -> dict[str, Figure]:
        """Draw a figure for each analysis; the keys are the stems of their files."""
        from studies.report.comparison_figure import comparison_figure

        with styled():
            return {
                f"{_NAME}_{name}" if position else _NAME: comparison_figure(
                    self.results[name], table
                )
                for position, (name, table) in enumerate(self.tables.items())
            }

    def plot(self) -> Figure:
        """Draw the figure of the first analysis."""
        return next(iter(self.figures().values()))

    def save(self, folder: str | Path, pdf: bool = False) -> list[Path]:
        """Write the tables, figures and report, with the settings, seeds and versions."""
        files = self._files(pdf)
        with open_folder(folder) as opened:
            return opened.write({_NAME: files})

    def _files(self, pdf: bool) -> dict[str, bytes]:
        tables = dict(zip([_NAME, *list(self.tables)[1:]], self.tables.values(), strict=True))
        record = {
            name: {
                label: {key: getattr(result, key) for key in ("study", "settings", "versions")}
                for label, result in results.items()
            }
            for name, results in self.results.items()
        }
        text = json.dumps({**record, "warnings": self.warnings}, indent=1)
        files = table_files(_NAME, tables) | figure_files(self.figures(), pdf)
        return files | {f"{_NAME}.json": text.encode(), REPORT: comparison_page(self, files)}

    def __repr__(self) -> str:
        return "\n".join(["Comparison", *self.summary, repr(self.table)])

    def _repr_html_(self) -> str:
        return notebook_html(self, "Comparison", self.summary)


def compare(
    studies: Mapping[str, Study | str | Path] | Sequence[Study | str | Path],
    analysis: str | None = None,
    **keys: Any,
) -> Comparison:
    """Run variants of a study, which may differ in base, band, shape or model.

    Parameters
    ----------
    studies
        Two or more studies, files or example names. A mapping gives their labels; otherwise
        file names or titles do.
    analysis
        The analysis to run, such as "degree". By default, each that all the variants hold.
    **keys
        Keys of that analysis, for all the variants alike, and the keywords of `Study.run`.
        With `out`, each variant's own results and report go in a folder inside it.

    Examples
    --------
    >>> found = compare(["predator_allee_monod", "predator_allee_ivlev"], "degree",
    ...                 sweep={"beta": [0.8, 1.0]})
    >>> list(found.table["variant"].unique())
    ['predator_allee_monod', 'predator_allee_ivlev']
    """
    resources, own = Resources.among(keys)
    comparison, _ = run_comparison(studies, analysis, own, resources)
    for message in comparison.warnings:
        warn(message)
    return comparison


def run_comparison(
    studies: Any, analysis: str | None, keys: Mapping[str, Any], resources: Resources
) -> tuple[Comparison, list[Path]]:
    """Check every variant, run them, and return the comparison with the files written."""
    variants = _labelled(studies)
    names, notes = _shared_analyses(variants, analysis, keys)
    for label, study in variants.items():
        with _naming(label), collected_warnings():
            for name in names:
                prepared = study._analysis(name, keys)
                checked(prepared)
                if "variant" in (*prepared.sweep.axes, *_states(study)):
                    raise InputError(name, "'variant' names a column of the table", "Rename it")
    results: dict[str, dict[str, Result]] = {name: {} for name in names}
    outcomes = []
    with contextlib.ExitStack() as stack:
        folder = None if resources.out is None else stack.enter_context(open_folder(resources.out))
        if folder:
            own = [f"{_NAME}.{end}" for end in ("csv", "json", "png", *["pdf"] * resources.pdf)]
            folder.require_free([*own, REPORT])
        for position, (label, study) in enumerate(variants.items(), 1):
            stem = re.sub(r"[^\w=+-]+", "_", label)[:60]
            place = replace(resources, out=folder.path / f"{position}_{stem}" if folder else None)
            with _naming(label):
                outcome = study._execute(dict.fromkeys(names, keys), place, keep_chunks=True)
            outcomes.append(outcome)
            notes += outcome.notices
            for name, result in outcome.results.items():
                results[name][label] = result
        comparison = Comparison(results, (*notes, *_warnings(results)))
        if not folder:
            return comparison, []
        files = folder.write({_NAME: comparison._files(resources.pdf)})
        # Until now, an interrupted comparison could resume without repeating a variant.
        for outcome in outcomes:
            outcome.discard_chunks()
        return replace(comparison, warnings=(*comparison.warnings, *folder.notices)), files


def _states(study: Study) -> list[str]:
    return list(study._problem.description.rates)


@contextlib.contextmanager
def _naming(label: str) -> Iterator[None]:
    """Say in an InputError which variant it is about."""
    try:
        yield
    except InputError as error:
        if error.place.partition(", ")[0] == label:
            raise
        raise type(error)(f"{label}, {error.place}", error.cause, error.remedy) from None


def _labelled(studies: Any) -> dict[str, Study]:
    single = isinstance(studies, str | Path | Study)
    sources = (
        [studies] if single else list(studies.values() if isinstance(studies, Mapping) else studies)
    )
    if not 2 <= len(sources) <= MAX_VARIANTS:
        cause = f"it needs from 2 to {MAX_VARIANTS} studies, and has {len(sources)}"
        raise InputError("compare", cause, "Name one study for each variant")
    loaded = []
    for source in sources:
        if not isinstance(source, str | Path | Study):
            cause = f"a {type(source).__name__} is no study"
            raise InputError("compare", cause, "Give Study objects, files or example names")
        with _naming(str(source)):
            loaded.append(source if isinstance(source, Study) else Study.load(source))
    candidates = [
        [str(label) for label in studies] if isinstance(studies, Mapping) else [""],
        [study._name for study in loaded],
        [study.title for study in loaded],
        [f"{study._problem.folder.name}/{study._name}" if study._name else "" for study in loaded],
        [f"{study._name or 'variant'} {position}" for position, study in enumerate(loaded, 1)],
    ]
    labels = next(names for names in candidates if all(names) and len(set(names)) == len(loaded))
    return dict(zip(labels, loaded, strict=True))


def _shared_analyses(
    variants: Mapping[str, Study], analysis: str | None, keys: Mapping[str, Any]
) -> tuple[list[str], list[str]]:
    """Return the analyses to compare, and notes on those that are left out."""
    if analysis is not None:
        if analysis not in ANALYSES:
            raise InputError(
                "compare", f"there is no analysis '{analysis}'", suggest(str(analysis), ANALYSES)
            )
        return [analysis], []
    held = {
        name: [label for label, study in variants.items() if name in study.analyses]
        for name in ANALYSES
    }
    names = [name for name, labels in held.items() if len(labels) == len(variants)]
    if not names:
        listed = "; ".join(
            f"{label} has {', '.join(s.analyses) or 'none'}" for label, s in variants.items()
        )
        cause = f"the studies have no analysis in common ({listed})"
        raise InputError("compare", cause, "Give each the same table, such as [degree]")
    if keys and len(names) > 1:
        cause = f"it is unclear which analysis '{next(iter(keys))}' is for"
        raise InputError("compare", cause, f'Name one, as in analysis="{names[0]}"')
    notes = [
        f"[{name}] is left out, since only {', '.join(labels)} asks for it."
        for name, labels in held.items()
        if labels and name not in names
    ]
    # A fit is mostly a step towards the analysis that the comparison is about.
    return sorted(names, key=lambda name: name == "fit"), notes


def _warnings(results: Mapping[str, Mapping[str, Result]]) -> list[str]:
    concerned: dict[str, dict[str, None]] = {}
    for name, variants in results.items():
        for label, result in variants.items():
            for message in result.warnings:
                concerned.setdefault(message, {})[label] = None
        if len({str(result.settings.get("measure")) for result in variants.values()}) > 1:
            concerned[
                f"The variants of [{name}] use different measures, which alone changes it."
            ] = {}
    return [
        f"{', '.join(labels)}: {text}" if labels else text for text, labels in concerned.items()
    ]


def _stacked(results: Mapping[str, Result]) -> pd.DataFrame:
    """Stack tables; where only some variants sweep a parameter, the others give their value."""
    axes = list(dict.fromkeys(axis for result in results.values() for axis in result.axes))
    parts = []
    for label, result in results.items():
        known = {**result.parameters, "measure": result.settings.get("measure")}
        missing = [name for name in (*axes, "measure") if name not in result.table]
        added = {name: known[name] for name in missing if isinstance(known.get(name), str | float)}
        parts.append(result.table.assign(variant=label, **added))
    table = pd.concat(parts, ignore_index=True)
    return table[list(dict.fromkeys(["variant", *(a for a in axes if a in table), *table.columns]))]
