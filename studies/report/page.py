"""report.html: one file that needs no network, built from stored results alone."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from studies.output.files import figure_files
from studies.report.citations import references
from studies.report.counts import attributed_warnings, failures, status_counts
from studies.report.family_words import family_sentences
from studies.report.templates import environment
from studies.report.view import view_data
from studies.result import Result

if TYPE_CHECKING:
    from studies.comparison import Comparison

HEADINGS = {
    "fit": "Fits to the data",
    "degree": "Degree of structural sensitivity",
    "sobol": "Sobol indices",
    "verdict": "What holds for every admissible function",
    "margin": "Margin of the verdict",
    "threshold": "Range of the change of stability",
    "measure_next": "Where to measure next",
    "equilibria": "Equilibria",
    "orbits": "Time series",
    "cycles": "Limit cycles",
    "bifurcations": "Bifurcations",
    "regimes": "Dynamical regimes",
}


def embedded(files: Mapping[str, bytes]) -> dict[str, str]:
    """Return the PNG images among some files, as addresses that hold them."""
    return {
        name: "data:image/png;base64," + base64.b64encode(content).decode()
        for name, content in files.items()
        if name.endswith(".png")
    }


def page(
    results: Sequence[Result], files: Mapping[str, Mapping[str, bytes]], remarks: Sequence[str]
) -> bytes:
    """Return the report on results of one study; `files` holds their PNG figures, by analysis."""
    study = results[0].study
    return _rendered(
        "report.html",
        results,
        " ".join(family_sentences(study)),
        title=study.get("title") or "Structural sensitivity study",
        study=study,
        sections=[_section(result, files[result.name]) for result in results],
        warnings=[*remarks, *attributed_warnings(results)],
        function_images=_function_images(results[0]),
    )


def comparison_page(comparison: Comparison, files: Mapping[str, bytes]) -> bytes:
    """Return the report on several variants; `files` holds the PNG figures."""
    variants: dict[str, list[Result]] = {}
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
        images=embedded(files),
    )


def _rendered(template: str, results: Sequence[Result], assumptions: str, **keys: Any) -> bytes:
    paragraphs = [assumptions, *dict.fromkeys(result.methods for result in results)]
    keys |= {
        "paragraphs": paragraphs,
        "references": references(" ".join(paragraphs)),
        "version": results[0].versions.get("structsens", ""),
    }
    return environment().get_template(template).render(keys).encode(errors="replace")


def _section(result: Result, files: Mapping[str, bytes]) -> dict[str, Any]:
    return {
        "result": result,
        "heading": HEADINGS.get(result.name, result.name),
        "summary": result.summary,
        "counts": status_counts(result),
        "failures": failures(result),
        "images": embedded(files),
        "view": view_data(result),
    }


def _function_images(result: Result) -> dict[str, str]:
    from studies.plots.style import styled
    from studies.report.functions import curves_figure

    curves, images = result._curves(), {}
    for name, rows in curves.groupby("function", sort=False) if len(curves) else ():
        with styled():
            figure = curves_figure(rows, str(name), result.study["functions"][name]["variable"])
        (images[str(name)],) = embedded(figure_files({"family": figure}, ("png",))).values()
    return images
