"""report.html: one file that needs no network, built from stored results alone."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

from studies.output.files import figure_files
from studies.report.counts import failures, status_counts
from studies.report.study_text import study_text
from studies.report.templates import environment
from studies.report.view import view_data
from studies.result import Result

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


def data_address(image: bytes) -> str:
    """Return a PNG image as an address that holds it."""
    return "data:image/png;base64," + base64.b64encode(image).decode()


def page(
    results: Sequence[Result], files: Mapping[str, Mapping[str, bytes]], remarks: Sequence[str]
) -> bytes:
    """Return the report on results of one study; `files` holds their PNG figures, by analysis."""
    study = results[0].study
    html = (
        environment()
        .get_template("report.html")
        .render(
            study=study,
            sections=[_section(result, files[result.name]) for result in results],
            warnings=list(dict.fromkeys([*remarks, *(w for r in results for w in r.warnings)])),
            function_images=_function_images(results[0]),
            study_text=study_text(study, {result.name: result.settings for result in results}),
            version=results[0].versions.get("structsens", ""),
        )
    )
    return html.encode(errors="replace")


def _section(result: Result, files: Mapping[str, bytes]) -> dict[str, Any]:
    return {
        "result": result,
        "heading": HEADINGS.get(result.name, result.name),
        "summary": result.summary,
        "counts": status_counts(result),
        "failures": failures(result),
        "images": {name: data_address(file) for name, file in files.items() if name[-4:] == ".png"},
        "view": view_data(result),
    }


def _function_images(result: Result) -> dict[str, str]:
    from studies.plots.style import styled
    from studies.report.functions import curves_figure

    curves, images = result._curves(), {}
    for name, rows in curves.groupby("function", sort=False) if len(curves) else ():
        with styled():
            figure = curves_figure(rows, str(name), result.study["functions"][name]["variable"])
        (image,) = figure_files({"family": figure}, ("png",)).values()
        images[str(name)] = data_address(image)
    return images
