"""Exported SBML."""

from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.corpus_checks import Check, against_roadrunner, refusal
from benchmarks.corpus_runner import run_all, unpacked
from benchmarks.figures import Figure
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError
from sensitivity.audit.freeing import Freed
from sensitivity.formats.export import ExportError, export_sbml
from sensitivity.formats.reading import ModelFile
from sensitivity.model.description import Description
from sensitivity.model.model import Model

_WITHOUT_REACTIONS = "without its reactions"


def measure() -> list[Figure]:
    with unpacked("biomodels") as folder:
        found = dict(run_all(exported, sorted(folder.glob("*.xml"))[::5]))
    counts = Counter(check.result for check in found.values())
    judged = len(found) - counts["refused"] - counts["unjudged"]
    others = [
        f"{name.removeprefix('BIOMD').lstrip('0')} ({check.result}: {check.detail})"
        for name, check in found.items()
        if check.result not in ("right", "refused", "unjudged")
    ]
    without = sum(check.detail == _WITHOUT_REACTIONS for check in found.values())
    method = (
        "Every fifth of the BioModels, with three terms multiplied and three parameters changed, "
        "in libRoadRunner over 10 units of time, to 0.1% of each state's size. "
        f"Of {len(found)} files, {counts['refused']} are not read, and for {counts['unjudged']} "
        f"libRoadRunner has no answer. {counts['right']} agree, {without} of them written with "
        f"rate rules in the place of their reactions. The others: {', '.join(others) or 'none'}"
    )
    share = 100 * counts["right"] / judged
    return [Figure("Pass libSBML's checks, and follow our orbit", share, "%", 100, True, method)]


def exported(path: Path) -> Check:
    """Export a model with other terms and parameters, and follow the export in libRoadRunner."""
    file, generator = ModelFile(path.name, path.read_bytes()), np.random.default_rng(0)
    try:
        description, functions = _with_multipliers(file.description(), generator)
        system = Model.from_description(description, reduce=False).bind(functions)
    except InputError as error:
        return refusal(error)
    chosen = generator.permutation(system.model.parameter_names)[:3].tolist()
    parameters = {name: 1.01 * system.model.defaults[name] for name in chosen}
    try:
        text = export_sbml(description, functions, parameters, file=file)
    except ExportError as error:
        return Check("failed", str(error))
    found = against_roadrunner(text, system, system.vector(parameters), 10.0)
    if found.result == "right" and b"<reaction " in file.content and "<reaction " not in text:
        return Check("right", _WITHOUT_REACTIONS)
    return found


def _with_multipliers(
    description: Description, generator: np.random.Generator
) -> tuple[Description, dict[str, Function]]:
    """Return a model with up to three terms altered: by two wavy splines, and by a constant."""
    freed = Freed.of(description, True)
    names = generator.permutation(list(freed.terms))[:3].tolist()
    s = np.append(0, np.geomspace(1e-6, 1e6, 25))
    values = [1 + 0.1 * generator.uniform(-1, 1, len(s)) for _ in range(2)] + [1.05 + 0 * s]
    splines = [Function.from_values(s, own, 0 * s).spline for own in values]
    functions = {
        name: Function("s", (-np.inf, np.inf), spline=spline)
        for name, spline in zip(names, splines, strict=False)
    }
    return freed.only(names).description, functions
