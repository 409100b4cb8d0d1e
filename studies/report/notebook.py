"""How results and studies show in a notebook."""

from collections.abc import Mapping, Sequence
from typing import Any

from studies.output.files import figure_files
from studies.report.counts import failures
from studies.report.page import data_address
from studies.report.templates import environment
from studies.result import Result


def result_html(result: Result) -> str:
    """Return the finding, the main figure and the first rows."""
    main = dict(list(result.figures().items())[:1])
    images = [data_address(image) for image in figure_files(main, ("png",)).values()]
    template = environment().get_template("notebook_result.html")
    return template.render(result=result, images=images, failures=failures(result))


def study_html(study: Mapping[str, Any], analyses: Sequence[str]) -> str:
    """Return the equations, the parameters and the functions."""
    return environment().get_template("notebook_study.html").render(study=study, analyses=analyses)
