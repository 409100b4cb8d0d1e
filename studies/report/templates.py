"""The HTML templates, in which all text is escaped unless it is marked as our own."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from studies.report import mathml
from studies.report.study_text import study_text
from studies.results.spreadsheet import cell


@cache
def environment() -> jinja2.Environment:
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
