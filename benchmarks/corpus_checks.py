"""One model of a corpus against its right answer. The tests run samples of these checks.

Each check returns a `Check`, whose result is "right", "wrong", "refused" (by name), "failed"
(loudly), or "unjudged" where the reference itself gives no answer.
"""

import time
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from function_spaces.expressions.tree import symbol
from function_spaces.support.errors import InputError
from sensitivity.formats.reading import read_model
from sensitivity.formats.refusals import UnsupportedError
from sensitivity.model.description import Description
from sensitivity.model.model import Model
from sensitivity.orbits.simulate import simulate


class Check(NamedTuple):
    result: str
    detail: str = ""
    seconds: tuple[float, ...] = ()


def read(path: Path) -> Description:
    return read_model(path.read_bytes(), path.name)


def rewritten(description: Description) -> Description:
    """Return the model of the study that `structsens new --from` writes."""
    from studies import Study
    from studies.results.model_text import model_keys
    from studies.results.toml import as_toml

    return Study(**tomllib.loads(as_toml(model_keys(description)))).model.description


def follow(description: Description, names: list[str], times: Any, tolerance: float) -> Any:
    system = Model.from_description(description, reduce=False).bind()
    return simulate(
        system, system.vector(), times, None, [*map(symbol, names)], tolerance=tolerance
    )


def refusal(error: InputError) -> Check:
    named = isinstance(error, UnsupportedError) or "the delay" in error.cause
    return Check("refused" if named else "failed", getattr(error, "feature", "") or str(error))


def sbml_case(path: Path, through_study: bool = False) -> Check:
    """Compare with a case's results, at the tolerances and in the units of its settings."""
    lines = path.with_name(f"{path.stem}-settings.txt").read_text().splitlines()
    keys = {line.partition(":")[0]: line.partition(":")[2].strip() for line in lines}
    names, amounts, concentrations = (
        keys[key].replace(",", " ").split() for key in ("variables", "amount", "concentration")
    )
    expected = np.genfromtxt(path.with_name(f"{path.stem}-results.csv"), delimiter=",")[1:]
    times = float(keys["start"]) + np.linspace(0, float(keys["duration"]), int(keys["steps"]) + 1)
    try:
        description = read(path)
        description = rewritten(description) if through_study else description
        powers = _volume_powers(path, names, amounts, concentrations)
        paths = follow(description, [*names, *(size for size, _ in powers.values())], times, 1e-10)
    except InputError as error:
        return refusal(error)
    if paths.status != "ok":
        return Check("failed", paths.status)
    values = paths.values[:, : len(names)].copy()
    for k, (column, (_, power)) in enumerate(powers.items(), len(names)):
        values[:, column] *= paths.values[:, k] ** power
    close = np.isclose(
        values, expected[:, 1:], float(keys["relative"]), float(keys["absolute"]), True
    )
    wrong = [name for name, column in zip(names, close.T, strict=True) if not column.all()]
    return Check("wrong", ", ".join(wrong)) if wrong else Check("right")


def _volume_powers(
    path: Path, names: list[str], amounts: list[str], concentrations: list[str]
) -> dict[int, tuple[str, int]]:
    """Return, by column, the compartment and its power that turn an id into the unit wanted."""
    from sensitivity.formats.document import load

    document = load(path.read_text("utf-8"), path.name)
    model, powers = document.getModel(), {}
    for column, name in enumerate(names):
        if (species := model.getSpecies(name)) is not None:
            point = (
                model.getCompartment(species.getCompartment()).getSpatialDimensionsAsDouble() == 0
            )
            is_amount = species.getHasOnlySubstanceUnits()
            if not point and (name in concentrations if is_amount else name in amounts):
                powers[column] = species.getCompartment(), -1 if is_amount else 1
    return powers


def roadrunner(source: Path | str, relative: float = 1e-10, absolute: float = 1e-14) -> Any:
    import roadrunner as library

    library.Logger.disableLogging()
    library.Config.setValue(library.Config.LOADSBMLOPTIONS_RECOMPILE, True)
    runner = library.RoadRunner(source.read_text("utf-8") if isinstance(source, Path) else source)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = relative, absolute
    runner.integrator.maximum_num_steps = 200_000
    return runner


def selections(text: str, names: list[str]) -> list[str]:
    """Return how libRoadRunner calls what each id means in the file's mathematics."""
    import libsbml

    document = libsbml.readSBMLFromString(text)
    species = {one.getId(): one for one in document.getModel().getListOfSpecies()}
    return [
        f"[{name}]" if name in species and not species[name].getHasOnlySubstanceUnits() else name
        for name in names
    ]


def _apart(found: Any, expected: Any) -> float:
    sizes = np.abs(expected).max(axis=0)
    return float((np.abs(found - expected) / (sizes + 1e-9 * sizes.max() + 1e-300)).max())


def biomodel(path: Path, duration: float = 100.0) -> Check:
    """Compare trajectories to 0.1% of each state's size, where two of the peer's own runs agree."""
    try:
        system = Model.from_description(read(path), reduce=False).bind()
        return against_roadrunner(path.read_text("utf-8"), system, system.vector(), duration)
    except InputError as error:
        return refusal(error)


def against_roadrunner(text: str, system: Any, p: Any, duration: float) -> Check:
    """Compare a system's orbit with the one that libRoadRunner finds for some SBML."""
    description, times = system.model.description, np.linspace(0, duration, 101)
    names = [
        species if (species := name.removesuffix("_amount")) in description.definitions else name
        for name in description.rates
    ] or [*description.definitions]
    paths = simulate(system, p, times, None, [*map(symbol, names)], tolerance=1e-10)
    try:
        runner, runs = roadrunner(text), []
        for relative, absolute in ((1e-10, 1e-16), (1e-8, 1e-14)):
            runner.integrator.relative_tolerance = relative
            runner.integrator.absolute_tolerance = absolute
            runner.resetAll()
            runs.append(np.array(runner.simulate(0, duration, 101, selections(text, names))))
    except RuntimeError as error:
        return Check("unjudged", str(error)[:80])
    if not np.isfinite(runs[0]).all():
        return Check("unjudged", "the peer's values are not finite")
    if paths.status == "ok" and _apart(paths.values, runs[0]) < 1e-3:
        return Check("right")
    if _apart(runs[1], runs[0]) > 1e-3:
        return Check("unjudged", "the peer's own runs disagree")
    if paths.status != "ok":
        return Check("failed", paths.status)
    return Check("wrong", f"apart by {_apart(paths.values, runs[0]):.2g}")


def biomodel_eigenvalues(path: Path) -> Check:
    """Compare eigenvalues at the peer's steady state with those of its reduced Jacobian."""
    import roadrunner as library

    try:
        model = Model.from_description(read(path))
    except InputError as error:
        return refusal(error)
    if model.events or not model.autonomous or model.kind != "flow" or not model.states:
        return Check("unjudged", "not autonomous")
    # The peer's differences have an absolute step, so no single one suits all units.
    checks = []
    for step in (1e-5, 1e-7, 1e-3, 1.0, 1e3):
        library.Config.setValue(library.Config.ROADRUNNER_JACOBIAN_STEP_SIZE, step)
        checks.append(_eigenvalues(path, model))
        if checks[-1].result == "right" or checks[0].result == "unjudged":
            return checks[-1]
    return checks[0]


def _eigenvalues(path: Path, model: Model) -> Check:
    try:
        runner = roadrunner(path)
        if runner.model.getNumRateRules():
            return Check("unjudged", "the peer's reduced Jacobian leaves out rate rules")
        runner.conservedMoietyAnalysis = True
        runner.simulate(0, 100, 2)
        runner.steadyState()
        state = np.array(
            [runner[name] for name in selections(path.read_text("utf-8"), list(model.states))]
        )
        expected = np.linalg.eigvals(np.array(runner.getReducedJacobian()))
    except (RuntimeError, np.linalg.LinAlgError) as error:
        return Check("unjudged", str(error)[:80])
    system = model.bind()
    jacobian = system.derivatives(state, system.vector(), 1)[1]
    if not np.isfinite(jacobian).all():
        return Check("unjudged", "the Jacobian does not exist there")
    found = np.linalg.eigvals(jacobian)
    # The peer takes differences, and finds fewer totals; each that it misses adds a zero.
    size = np.abs(found).max()
    gaps = np.abs(found[:, None] - expected) / (
        1e-2 * np.abs(found[:, None]) + 1e-6 * size + 1e-300
    )
    worst = float(gaps.min(axis=1, initial=np.inf).max())
    return Check("right") if worst <= 1 else Check("wrong", f"{worst:.2g} times the tolerance")


def biomodel_times(path: Path) -> Check:
    """Time the first and a further trajectory: ours, then the peer's, at a tolerance of 10⁻⁸."""
    times, clock = np.linspace(0, 100, 101), time.process_time
    try:
        marks = [clock()]
        system = Model.from_description(read(path), reduce=False).bind()
        for _ in range(2):
            status = simulate(system, system.vector(), times).status
            marks.append(clock())
        runner = roadrunner(path, 1e-8, 1e-12)
        for _ in range(2):
            runner.reset()
            runner.simulate(0, 100, 101)
            marks.append(clock())
    except (InputError, RuntimeError):
        return Check("unjudged")
    return Check("right" if status == "ok" else "unjudged", "", tuple(np.diff(marks).tolist()))
