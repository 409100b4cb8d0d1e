"""PEtab problems as files: a new one, or one that was read with another model and parameters."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import yaml

from sensitivity.formats.petab.files import PetabFiles

Table = Iterable[Sequence[Any]]


def problem_files(
    stem: str, sbml: str, tables: Mapping[str, Sequence[Table]], version: int = 1
) -> dict[str, str]:
    """Return the texts of a problem by file name, from the tables of each kind."""
    files, paths = {f"{stem}.xml": sbml}, dict[str, list[str]]()
    for kind, own in tables.items():
        names = [f"{stem}_{kind}s{f'_{k}' * (k > 1)}.tsv" for k in range(1, len(own) + 1)]
        files |= dict(zip(names, map(_text, own), strict=True))
        paths |= {f"{kind}_files": names} if names else {}
    keys: dict[str, Any] = {"format_version": 1 if version == 1 else "2.0.0"}
    if version == 1:
        parameters = paths.pop("parameter_files")
        keys["parameter_file"] = parameters if parameters[1:] else parameters[0]
        keys["problems"] = [{"sbml_files": [f"{stem}.xml"], **paths}]
    else:
        keys |= {"model_files": {"model": {"language": "sbml", "location": f"{stem}.xml"}}, **paths}
    return {f"{stem}.yaml": yaml.safe_dump(keys, sort_keys=False), **files}


def amended_files(
    stem: str, sbml: str, files: PetabFiles, nominal: Mapping[str, float]
) -> dict[str, str]:
    """Return a problem's own tables about another model, with some nominal values replaced."""
    tables = {
        kind: [[cells for _, cells in files.lines(path)] for path in paths]
        for kind, paths in files.paths.items()
    }
    for header, *rows in tables["parameter"]:
        header += ["nominalValue"] * ("nominalValue" not in header)
        label, value = header.index("parameterId"), header.index("nominalValue")
        for row in rows:
            row += [""] * (len(header) - len(row))
            row[value] = repr(nominal[row[label]]) if row[label] in nominal else row[value]
    for header, *rows in tables["measurement"]:
        # The one model has a new name.
        for row in rows if "modelId" in header else ():
            row[header.index("modelId")] = ""
    return problem_files(stem, sbml, tables, files.version)


def _text(rows: Table) -> str:
    text = io.StringIO()
    # No formula of PEtab's begins with these signs, which a spreadsheet would act on.
    inert = ([f"'{cell}" if str(cell)[:1] in ("=", "@") else cell for cell in row] for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(inert)
    return text.getvalue()
