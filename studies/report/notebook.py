"""How results and studies show in a notebook."""

from collections.abc import Mapping, Sequence
from typing import Any

from studies.drawing.files import figure_files
from studies.report.counts import failures
from studies.report.finding import Finding
from studies.report.page import Compared, embedded
from studies.report.templates import environment


def result_html(result: Finding) -> str:
    """Return the finding, the main figure and the first rows."""
    title = f"[{result.name}] {result.study.get('title', '')}"
    return _html(result, title, [" ".join([*result.summary, failures(result)])])


def comparison_html(comparison: Compared) -> str:
    """Return each variant's finding, the main figure and the first rows."""
    return _html(comparison, "Comparison", comparison.summary)


def _html(shown: Finding | Compared, title: str, findings: Sequence[str]) -> str:
    main = dict(list(shown.figures().items())[:1])
    images = embedded(figure_files(main, ("png",)))
    template = environment().get_template("notebook_result.html")
    return template.render(shown=shown, title=title, findings=findings, images=images)


def study_html(study: Mapping[str, Any], analyses: Sequence[str]) -> str:
    """Return the equations, the parameters and the functions."""
    return environment().get_template("notebook_study.html").render(study=study, analyses=analyses)
