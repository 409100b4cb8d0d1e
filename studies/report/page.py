"""report.html: one file that needs no network, built from stored results alone."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from studies.analyses.registry import REGISTRY, analysis_class
from studies.analyses.stability.degree.view import view_data
from studies.drawing.files import figure_files
from studies.report.assumptions import fullest, shared_sentences
from studies.report.captions import caption
from studies.report.counts import attributed_warnings, failures, status_counts
from studies.report.family_words import family_sentences
from studies.report.finding import Finding
from studies.report.templates import environment
from studies.results.citations import references

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Compared(Protocol):
    """What a page or a notebook shows of a `Comparison`."""

    @property
    def results(self) -> Mapping[str, Mapping[str, Finding]]: ...
    @property
    def summary(self) -> list[str]: ...
    def figures(self) -> dict[str, Figure]: ...


def embedded(files: Mapping[str, bytes]) -> dict[str, str]:
    """Return the PNG images among some files, as addresses that hold them."""
    return {
        name: "data:image/png;base64," + base64.b64encode(content).decode()
        for name, content in files.items()
        if name.endswith(".png")
    }


def page(
    results: Sequence[Finding], files: Mapping[str, Mapping[str, bytes]], remarks: Sequence[str]
) -> bytes:
    """Return the report on results of one study; `files` holds their PNG figures, by analysis."""
    study = fullest(result.study for result in results)
    (richest, *_) = (result for result in results if result.study is study)
    return _rendered(
        "report.html",
        results,
        " ".join(family_sentences(study)),
        title=study.get("title") or "Structural sensitivity study",
        study=study,
        assumptions=shared_sentences([result.study for result in results]),
        sections=[_section(result, files[result.name]) for result in results],
        warnings=[*remarks, *attributed_warnings(results)],
        function_images=_function_images(richest),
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
        images=embedded(files),
    )


def _rendered(template: str, results: Sequence[Finding], families: str, **keys: Any) -> bytes:
    paragraphs = [families, *dict.fromkeys(result.methods for result in results)]
    keys |= {
        "paragraphs": paragraphs,
        "references": references(" ".join(paragraphs)),
        "version": results[0].versions.get("structsens", ""),
    }
    return environment().get_template(template).render(keys).encode(errors="replace")


def _section(result: Finding, files: Mapping[str, bytes]) -> dict[str, Any]:
    part, images = analysis_class(result.name).report_part(result), embedded(files)
    own = part[1] if part and isinstance(part[1], Mapping) else {}
    return {
        "result": result,
        "headline": own.get("headline"),
        "captions": {name: caption(name, own.get("captions", {})) for name in images},
        "heading": REGISTRY[result.name].heading,
        "summary": result._finding,
        "counts": status_counts(result),
        "failures": failures(result),
        "images": images,
        "view": view_data(result),
        "part": part,
    }


def _function_images(result: Finding) -> dict[str, str]:
    from studies.drawing.functions import curves_figure
    from studies.drawing.style import styled

    curves, images = result._curves(), {}
    for name, rows in curves.groupby("function", sort=False) if len(curves) else ():
        with styled():
            figure = curves_figure(rows, str(name), result.study["functions"][name]["variable"])
        (images[str(name)],) = embedded(figure_files({"family": figure}, ("png",))).values()
    return images
