"""A rival that fits the data, as a PEtab problem that is known to have its likelihood."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from function_spaces.expressions.tree import substitute
from function_spaces.support.errors import InputError
from sensitivity.audit.freeing import as_functions
from sensitivity.audit.refitted import FittingRival
from sensitivity.formats.export import ExportError, export_sbml
from sensitivity.formats.export.restating import sbml_ids, unused_id
from sensitivity.formats.petab.writing import amended_files, problem_files
from sensitivity.formats.reading import ModelFile
from sensitivity.formats.sbml import read_sbml
from sensitivity.model.model import Model
from sensitivity.model.rewriting import all_names
from sensitivity.quantities.block import TOLERANCE
from sensitivity.series.petab_likelihood import PetabLikelihood, experiment_of
from sensitivity.series.predictor import Predictor
from studies.problem.problem import Problem

# An unknown that has no range gets one of this factor about its estimate, since PEtab needs one.
_RANGE = 1e3
_TRANSFORMATIONS = {"normal": "lin", "lognormal": "log"}


def rival_files(rival: FittingRival, problem: Problem, stem: str, note: str) -> dict[str, str]:
    """Return the files by name, or raise an ExportError."""
    files = (_of_petab if problem.petab else _of_series)(rival, problem, stem, note)
    name, *beside = ((name, text.encode("utf-8-sig")) for name, text in files.items())
    try:
        read = ModelFile(*name, tuple(beside)).fitting()
    except InputError as error:
        raise ExportError(f"the problem could not be read back ({error.cause})") from None
    assert read is not None
    likelihood = PetabLikelihood(experiment_of(read, Model.from_description(read.description), {}))
    with np.errstate(all="ignore"):
        cost = likelihood.linear(likelihood.unknowns.guesses[None], tolerance=TOLERANCE).cost[0]
    if not math.isclose(cost, rival.freed.fit.cost(rival.point), rel_tol=1e-5, abs_tol=0.02):
        raise ExportError("the likelihood that was read back differs from the rival's")
    return files


def _functions(rival: FittingRival) -> dict[str, Any]:
    bases = rival.freed.audit.prepared.functions.items()
    values = rival.freed.parameters(rival.point)
    multipliers = as_functions(rival.freed.multipliers(rival.point))
    return {name: base.at(values) for name, base in bases} | multipliers


def _of_petab(rival: FittingRival, problem: Problem, stem: str, note: str) -> dict[str, str]:
    """Put the rival's equations into the problem's own SBML, to which its tables still apply."""
    file, petab, freed = problem.model_file, problem.petab, rival.freed.description
    files = file and file.petab()
    assert files and petab
    original = read_sbml(files.sbml, files.model_path)
    rates, definitions = (
        dict(zip(old, substitute([new[name] for name in old], petab.added), strict=True))
        for old, new in ((original.rates, freed.rates), (original.definitions, freed.definitions))
    )
    model = replace(original, rates=rates, definitions=definitions, functions=freed.functions)
    values = problem.values(rival.freed.parameters(rival.point))
    stated = all_names(model) - original.parameters.keys() | problem.settings.parameters.keys()
    given = {name: value for name, value in values.items() if name in stated}
    sbml = export_sbml(model, _functions(rival), given, None, file, note)
    nominal = {name: values[name] for name in problem.settings.parameters}
    nominal |= {one.label: values[one.name] for one in petab.estimated}
    return amended_files(stem, sbml, files, nominal)


def _of_series(rival: FittingRival, problem: Problem, stem: str, note: str) -> dict[str, str]:
    """Write each series as a condition, and each column as a definition that is observed."""
    likelihood = rival.freed.fit.likelihood
    assert isinstance(likelihood, Predictor)
    experiment, data = likelihood.experiment, likelihood.data
    if not _TRANSFORMATIONS.keys() >= set(experiment.kinds):
        raise ExportError("PEtab has no errors of counts")
    description, taken = experiment.model.description, all_names(experiment.model.description)

    def new_id(wanted: str) -> str:
        taken.add(name := unused_id(wanted, taken))
        return name

    shown = {new_id("observed"): formula for formula in experiment.observed}
    description = replace(description, definitions={**description.definitions, **shown})
    values, ids = rival.freed.parameters(rival.point), sbml_ids(description)
    taken.update(ids.values())
    sbml = export_sbml(description, _functions(rival), values, None, problem.model_file, note)
    series = [new_id("series") for _ in data.times]
    conditions = {ids[name]: own.tolist() for name, own in experiment.known.items()}
    parameters: list[Any] = [
        ["parameterId", "parameterScale", "lowerBound", "upperBound", "nominalValue", "estimate"]
    ]
    estimates = likelihood.unknowns.values(rival.point[: rival.freed.count]).tolist()
    for one, value in zip(likelihood.unknowns, estimates, strict=True):
        name = ids[one.parameter]
        if one.series is not None:
            conditions.setdefault(name, []).append(
                name := new_id(f"{name}_in_{series[one.series]}")
            )
        ends = one.ends or _ends(value, one.unit)
        parameters.append([name, "log10" if ends[0] > 0 else "lin", *ends, value, 1])
    observables = [
        ["observableId", "observableFormula", "observableTransformation", "noiseFormula"]
    ]
    sizes = likelihood.noise.sizes(likelihood.predict(rival.point[None], TOLERANCE))[0].tolist()
    for name, kind, size in zip(shown, experiment.kinds, sizes, strict=True):
        observables.append([new_id("column"), name, _TRANSFORMATIONS[kind], new_id("sigma")])
        parameters.append([observables[-1][-1], "log10", *_ends(size, 0), size, 1])
    rows = zip(
        *(part.tolist() for part in (data.column, data.series, data.time, data.value)), strict=True
    )
    measurements = [["observableId", "simulationConditionId", "time", "measurement"]]
    measurements += [[observables[1 + k][0], series[own], *rest] for k, own, *rest in rows]
    tables = {
        "parameter": parameters,
        "condition": [
            ["conditionId", *conditions],
            *zip(series, *conditions.values(), strict=True),
        ],
        "observable": observables,
        "measurement": measurements,
    }
    return problem_files(stem, sbml, {kind: [table] for kind, table in tables.items()})


def _ends(value: float, unit: float) -> list[float]:
    """Return bounds about a value, which keep its sign unless it has a unit."""
    size = _RANGE * max(abs(value), unit)
    return [-size, size] if unit else sorted([value / _RANGE, value * _RANGE])
