"""report.html, which needs no network and is built from stored results; and a notebook's view.

All text is escaped unless it is marked as our own.
"""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import jinja2
import pandas as pd
from markupsafe import Markup

from studies.analyses.registry import REGISTRY, analysis_class
from studies.analyses.stability.degree.view import view_data
from studies.drawing.process import PendingFiles
from studies.drawing.style import figure_files
from studies.report import mathml
from studies.report.assumptions import fullest, shared_sentences, study_text
from studies.report.captions import caption
from studies.report.family_words import family_sentences
from studies.report.finding import Finding, attributed_warnings, failures, status_counts
from studies.results.citations import references
from studies.results.files import cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Compared(Protocol):
    """What a page or a notebook shows of a `Comparison`."""

    @property
    def results(self) -> Mapping[str, Mapping[str, Finding]]: ...
    @property
    def summary(self) -> list[str]: ...
    def figures(self) -> dict[str, Figure]: ...


def page(
    results: Sequence[Finding],
    figures: Mapping[str, PendingFiles],
    functions: PendingFiles,
    remarks: Sequence[str],
) -> bytes:
    """Return the report on results of one study, with each one's figures and the functions'.

    The template asks for the figures last, so that they can be drawn meanwhile.
    """
    study = fullest(result.study for result in results)
    return _rendered(
        "report.html",
        results,
        " ".join(family_sentences(study)),
        title=study.get("title") or "Structural sensitivity study",
        study=study,
        assumptions=shared_sentences([result.study for result in results]),
        sections=[_section(result, figures[result.name]) for result in results],
        warnings=[*remarks, *attributed_warnings(results)],
        function_files=functions,
    )


def comparison_page(comparison: Compared, files: Mapping[str, bytes]) -> bytes:
    """Return the report on several variants; `files` holds the PNG figures."""
    variants: dict[str, list[Finding]] = {}
    for results in comparison.results.values():
        for label, result in results.items():
            variants.setdefault(label, []).append(result)
    return _rendered(
        "comparison.html",
        [result for results in variants.values() for result in results],
        "",
        title=f"Comparison of {len(variants)} variants",
        comparison=comparison,
        variants=variants,
        images=_embedded(files),
    )


def _rendered(template: str, results: Sequence[Finding], families: str, **keys: Any) -> bytes:
    paragraphs = [families, *dict.fromkeys(result.methods for result in results)]
    keys |= {
        "paragraphs": paragraphs,
        "references": references(" ".join(paragraphs)),
        "version": results[0].versions.get("structsens", ""),
    }
    return filled(template, **keys).encode(errors="replace")


def _section(result: Finding, files: PendingFiles) -> dict[str, Any]:
    part = analysis_class(result.name).report_part(result)
    own = part[1] if part and isinstance(part[1], Mapping) else {}
    return {
        "result": result,
        "headline": own.get("headline"),
        "captions": own.get("captions", {}),
        "heading": REGISTRY[result.name].heading,
        "summary": result._finding,
        "counts": status_counts(result),
        "failures": failures(result),
        "files": files,
        "view": view_data(result),
        "part": part,
    }


def notebook_html(shown: Finding | Compared, title: str, findings: Sequence[str]) -> str:
    """Return the findings, the main figure and the first rows."""
    images = _embedded(figure_files(dict(list(shown.figures().items())[:1])))
    return filled(
        "notebook_result.html", shown=shown, title=title, findings=findings, images=images
    )


def filled(template: str, **keys: Any) -> str:
    """Return a template of the folder html, filled in."""
    return _environment().get_template(template).render(keys)


@cache
def _environment() -> jinja2.Environment:
    """Return the templates, with the filters that they use."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("html")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {
        "formula": mathml.formula,
        "symbol": mathml.symbol,
        "typeset": _typeset,
        "exact": _exact,
        "shown": _shown,
        "source": _source,
        "rows": _rows,
        "embedded": _embedded,
        "caption": caption,
        "study_file": study_text,
    }
    return templates


def _shown(value: Any) -> str:
    if isinstance(value, float) and not pd.isna(value):
        return f"{value:.6g}"
    return value if isinstance(value, str) else cell(value)


def _exact(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    return value if isinstance(value, str) else f"{value:.15g}"


def _typeset(study: Mapping[str, Any], marks: Sequence[Any] = ()) -> list[Markup]:
    described = study.get("described", {})
    return mathml.equations(
        described.get("equations") or study["model"]["equations"],
        {*study.get("parameters", ()), *described.get("parameters", ())},
        [*study.get("functions", ()), *study["model"].get("known", ())],
        [mathml.Mark(*mark) for mark in marks],
        described.get("labels", {}),
    )


def _rows(table: pd.DataFrame, count: int) -> list[list[str]]:
    return [list(map(_shown, row)) for row in table.head(count).itertuples(index=False, name=None)]


def _source(source: Any) -> str:
    """Return a base or a rival form: typeset if it is a formula, and otherwise in words."""
    if isinstance(source, Mapping):
        return ", ".join(f"{key} = {_shown(value)}" for key, value in source.items())
    return mathml.formula(_shown(source))


def _embedded(files: Mapping[str, bytes]) -> dict[str, str]:
    """Return the PNG images among some files, as addresses that hold them."""
    return {
        name: "data:image/png;base64," + base64.b64encode(content).decode()
        for name, content in files.items()
        if name.endswith(".png")
    }
