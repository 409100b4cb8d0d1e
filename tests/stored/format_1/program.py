"""A user's program, written against the release of format 1. It must never be edited.

It uses every name and member on that release's API page, and returns what it computed.
"""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from function_spaces import (
    FORMS,
    Band,
    Draws,
    EmptyFamilyError,
    Family,
    Function,
    InputError,
    SolveError,
    StructsensWarning,
    smooth_draws,
)
from sensitivity import Model, Realisation
from studies import Comparison, Result, Study, compare

STORED = Path(__file__).parents[1]


def functions():
    shape = ["h(0) = 0", "increasing", "-D <= h'' <= 0"]
    band = Band(relative=0.05, absolute=None, lower=None, upper=None)
    family = Family(
        name="h",
        variable="y",
        domain=(0, 2),
        base="y/(0.12 + y)",
        band=band,
        shape=shape,
        parameters={"D": 140},
    )
    assert (family.name, family.variable, family.domain) == ("h", "y", (0, 2))
    assert (family.band.relative, family.shape) == (0.05, tuple(shape))
    assert family.at({"D": 150}).parameters == {"D": 150}
    assert family.contains("1.01*y/(0.125 + y)", tolerance=1e-7) and not family.is_empty()
    assert family.violations("tanh(y/0.2)")
    draws = smooth_draws(family, 50, seed=1)
    assert isinstance(draws, Draws) and len(draws) == 50 and draws.effective_size > 1
    assert family.contains(draws[0]) and all(isinstance(note, str) for note in draws.notes)
    ivlev = FORMS["ivlev"].function((0, 2), {"a": 2.0, "h": 1.0})
    line = Function.from_values([0, 1, 2], [0, 2, 4], variable="y")
    assert (line.variable, line.domain, dict(line.at({}).parameters)) == ("y", (0, 2), {})
    try:
        Family("h", "y", (2, 0), "y")
    except InputError as error:
        assert error.place == "functions.h.domain" and error.cause and error.remedy
    else:
        raise AssertionError("a reversed domain was accepted")
    assert issubclass(EmptyFamilyError, InputError) and issubclass(InputError, ValueError)
    assert issubclass(SolveError, RuntimeError) and issubclass(StructsensWarning, Warning)
    return {
        "edges": [family.lower(1.0), family.base(1.0), family.upper(1.0)],
        "nearest": [family.nearest("tanh(y/0.2)")(1.0), family.function("y^2")(1.0, 1)],
        "ranges": [*family.value_range(0.5), *family.slope_range(0.5, value=0.8)],
        "projection": np.ravel(family.projection().slope_range([0.5], [0.8])),
        "forms": [ivlev(1.0), ivlev(1.0, 1), ivlev(1.0, 2), line(0.5)],
    }


def model():
    equations = ["x' = x*(1 - x/K) - f(x)*y", "dy/dt = (f(x) - m)*y"]
    model = Model(equations=equations, states={"x": (0, 4), "y": (0, 20)}, functions=["f"])
    assert (model.states, model.functions) == (("x", "y"), ("f",))
    assert model.parameter_names == ("K", "m")
    given = {"K": 2.0, "m": 0.4}, {"f": FORMS["holling2"].function((0, 4), {"a": 1, "h": 1})}
    orbit = solve_ivp(model.right_hand_side(*given), (0, 5), [0.4, 0.8], rtol=1e-9, atol=1e-12)
    return {"orbit": orbit.y[:, -1], "jacobian": model.jacobian(*given)(0, [1, 1]).ravel()}


def own_outcome(draw):
    assert isinstance(draw, Realisation) and draw.functions and draw.parameters
    if not len(draw.equilibria):
        return 0.0
    state = draw.equilibria[0]
    assert np.abs(draw.rates(state)).max() < 1e-6
    return float(np.trace(draw.jacobian(state)))


def studies(folder):
    study = Study.load(STORED / "every_analysis.toml")
    assert study.title and isinstance(study.model, Model) and study.parameters
    assert isinstance(study.family(study.model.functions[0]), Family)
    results = {name: getattr(study, name)(workers=1, progress=False) for name in study.analyses}
    results["fit"] = Study.load(STORED / "fit.toml").fit(scheduler=None, client=None)
    assert len(study.sobol(outcomes=[own_outcome], samples=64).table)
    for name, result in results.items():
        assert result.name == name and result.table is result.tables[name] and result.summary
        assert result.methods and result.study and result.versions["numpy"]
        assert isinstance(result.settings, dict) and isinstance(result.references, list)
        assert isinstance(result.warnings, tuple) and set(result.axes) <= set(result.data.coords)
    small = Study.load("predator_allee").replace(degree={"sweep": {"beta": [0.9, 1.0]}})
    (result,) = small.run(out=folder / "run", workers=1, progress=False).values()
    assert result.plot().axes and result.figures() and result.save(folder / "saved")
    assert Result.load(folder / "saved", name="degree").table.equals(result.table)
    both = compare({"wide": small, "narrow": small.replace(parameters={"eps": 0.01})})
    assert isinstance(both, Comparison) and both.summary and both.tables and both.results
    assert both.plot().axes and both.figures() and both.save(folder / "both")
    assert all(isinstance(warning, str) for warning in both.warnings)
    return results, {"compared": both.table["p_stable"]}


def run(folder):
    results, numbers = studies(folder)
    numbers = {**functions(), **model(), **numbers}
    return results, {key: [float(x) for x in values] for key, values in numbers.items()}
