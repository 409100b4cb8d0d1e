"""Rate laws of several variables: `replaces`, and the multipliers that the audit gives them."""

from dataclasses import replace

import numpy as np
import pytest

from function_spaces import Band, Family, Function, InputError
from function_spaces.expressions.parser import parse
from function_spaces.expressions.tree import write
from sensitivity.audit.surfaces import SurfaceFamily, SurfaceMultipliers
from sensitivity.audit.term_family import TermFamily
from sensitivity.model.equations import read_equations
from sensitivity.model.terms.replacing import replace_term
from studies import Study

CROWDED = ["x' = x*(1 - x/K) - x*y/(1 + x + c*y)", "y' = y*(e*x/(c*y + x + 1) - m)"]
EPIDEMIC = ["N = S + I + R", "S' = -c*S*I/N", "I' = c*S*I/N - m*I", "R' = e*I"]
DELAYED = ["x' = 1 - x*y/(1 + x + y)", "y' = x(t - 1)*y(t - 1)/(1 + x(t - 1) + y(t - 1)) - m*y"]
ENZYME = ["v = K*A*B/(1 + A + B + P*D)", "A' = 1 - v", "B' = 1 - v", "P' = v - P", "D' = P - D"]
PARAMETERS = {"K": 3, "c": 0.1, "e": 0.8, "m": 0.4}


@pytest.mark.parametrize(
    ("equations", "text", "variables", "calls"),
    [
        (CROWDED, "x/(1 + x + c*y)", (), ["f(x, y)"]),
        (CROWDED, "x*y/(1 + x + c*y)", ("y", "x"), ["f(y, x)"]),
        (CROWDED, "x/(1 + x + c*y)", ("prey", "predators"), ["f(x, y)"]),
        (CROWDED, "x*(1 - x/K)", ("x", "y"), ["f(x, y)"]),
        (EPIDEMIC, "S*I/N", (), ["f(S, I, N)"]),
        (EPIDEMIC, "S*I/N", ("S", "I", "R"), ["f(S, I, R)"]),
        (DELAYED, "x*y/(1 + x + y)", (), ["f(delay(x, 1), delay(y, 1))", "f(x, y)"]),
        (["v = A*B/(1 + A + B)", "A' = 1 - v", "B' = 1 - v"], "v", ("A", "B"), ["f(A, B)"]),
    ],
)
def test_a_whole_law_is_replaced_everywhere_and_gives_the_model_back(
    equations, text, variables, calls
):
    written = read_equations(equations, PARAMETERS)
    changed, term = replace_term(written, "f", text, variables=variables)
    bodies = {**changed.definitions, **changed.rates}
    found = {node for body in bodies.values() for node in body.walk() if node.kind == "call"}
    assert sorted(map(write, found)) == calls
    if equations is DELAYED:
        return
    initial = {name: 0.3 + k for k, name in enumerate(written.rates)}
    model = {"equations": equations, "initial": initial}
    keys = {"replaces": text, **({"variables": variables} if variables else {})}
    systems = [
        Study(model=model, parameters=PARAMETERS, functions=own)._problem.system({})
        for own in ({}, {"f": keys})
    ]
    plain, freed = (
        one.evaluate(one.rates, one.initial(one.vector()), one.vector()) for one in systems
    )
    assert freed == pytest.approx(plain, rel=1e-12)
    assert len(term.variables) == calls[0].count(",") + 1


@pytest.mark.parametrize(
    ("text", "variables", "cause"),
    [
        ("A*B/(1 + A + B + P*D)", (), "up to 3 states"),
        ("A*B/(1 + A + B + P*D)", ("A", "B"), "no function of A, B"),
        ("A*B", ("A",), "one state or one combination"),
    ],
)
def test_a_law_with_too_many_states_is_refused(text, variables, cause):
    with pytest.raises(InputError, match=cause):
        replace_term(read_equations(ENZYME, PARAMETERS), "f", text, variables=variables)


@pytest.mark.parametrize("text", ["x/(1 + x + y/3)", "x*y/(x + y)", "x*y/(1 + x + y + x*z)"])
def test_a_multiplier_of_a_surface_keeps_the_default_family(text):
    formula = parse(text, "base")
    names = tuple(sorted(formula.names))
    base = Function(names, ((0, 12),) * len(names), formula)
    seen = np.random.default_rng(0).uniform(0.8, 1.3, (20, len(names)))
    sides = [
        TermFamily.of(base.along(k, seen[0]), own, 0, 1, (0, 12)) for k, own in enumerate(seen.T)
    ]
    space = SurfaceMultipliers.across(SurfaceFamily(base, tuple(sides), 1.0), seen)
    ends = np.ones((2, len(names)))
    ends[:, 0] = 0.9, 1.1
    gains = np.array([np.diff(space.spline(one)(ends))[0] for one in np.eye(space.size)])
    multiplier = space.spline(space.furthest(gains, 0.05))
    altered = replace(base, formula=None, weight=formula, spline=multiplier)
    family = Family("f", names, base.domain, base, Band(relative=0.05), ["like base"])
    assert family.violations(altered, 1e-3) == []
    assert np.diff(multiplier(ends))[0] > 0.02
    free = replace(altered, spline=space.spline(0.05 * np.sign(gains)))
    assert not family.contains(free, 1e-3)
