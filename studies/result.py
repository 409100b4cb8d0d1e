"""The result of one analysis."""

from pathlib import Path

from function_spaces.support.errors import warn
from studies.report.finding import Finding, failures
from studies.report.publishing import publish
from studies.results.folder import open_folder


class Result(Finding):
    """What an analysis found, with all that is needed to repeat it.

    Attributes
    ----------
    name
        The analysis, such as "degree".
    tables
        The main table under `name`, and the tables behind the figures.
    axes
        The columns that the sweep ran over.
    settings, study
        The analysis's keys with their defaults filled in, and the rest of the study.
    warnings
        What a reader should know.
    versions
        Of Python and the libraries that computed it.
    """

    def save(self, folder: str | Path, pdf: bool = False) -> list[Path]:
        """Write the tables as CSV and NetCDF, the figures as PNG, and the report.

        With `pdf` the figures are also written as PDF. An earlier result of the same analysis is
        replaced once the new one is complete.

        Returns
        -------
        list of Path
            The files written.
        """
        with open_folder(folder) as opened:
            files = publish(opened, [self], pdf)
        for notice in opened.notices:
            warn(notice)
        return files

    def _repr_html_(self) -> str:
        from studies.report.page import notebook_html

        title = f"[{self.name}] {self.study.get('title', '')}"
        return notebook_html(self, title, [" ".join([*self.summary, failures(self)])])
