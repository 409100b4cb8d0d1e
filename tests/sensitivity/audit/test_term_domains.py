import numpy as np
import pytest

from sensitivity.audit.audited import AuditedModel
from sensitivity.audit.freeing import Freed
from sensitivity.audit.rivals import rivals_of
from sensitivity.model.equations import read_equations, read_expression


def audited(equations, initial, quantities=()):
    freed = Freed.of(read_equations(equations, {}, initial=initial), quantities=quantities)
    return AuditedModel(freed, freed.model, {}, {}, 1.0)


def name_of(model, text):
    return next(name for name, term in model.freed.terms.items() if term.text == text)


@pytest.mark.parametrize("pole", [1.005, 1.00001])
def test_a_domain_ends_where_a_rate_stops_its_state_before_a_pole(pole):
    equations = [f"M' = 3*(1 - M)/({pole} - M) - 1.5*M/(0.005 + M)"]
    model = audited(equations, {"M": 0.01})
    family = model.family(name_of(model, f"(1 - M)/({pole} - M)"))
    assert family.domain == pytest.approx((0, 1), abs=1e-12)
    assert set(family.likeness.words) == {"decreasing", "concave"}
    assert model.family(name_of(model, "M/(0.005 + M)")).domain == family.domain


def test_a_conserved_total_bounds_the_domain():
    model = audited(["a' = b - a^2/(100 + a^2)", "b' = a^2/(100 + a^2) - b"], {"a": 1, "b": 2})
    family = model.family(name_of(model, "a^2/(100 + a^2)"))
    assert family.domain == (0, 3) and "convex" in family.likeness.words


def test_the_law_of_a_quantity_has_the_arguments_of_the_orbit():
    model = audited(["A' = 1 - A", "E = 10*A/(1 + A)"], {"A": 5}, ["peak(E)"])
    seen = model.arguments(name_of(model, "A/(1 + A)"))
    assert (seen.min(), seen.max()) == pytest.approx((1, 5), rel=0.03)


def test_a_rival_s_multiplier_gives_the_model_with_its_formula_pasted_in():
    equations = "x' = x*(1 - x/2.5) - {0}*y\ny' = {0}*y - 0.5*y"
    model = audited(equations.format("x/(1 + x)"), {"x": 1, "y": 1})
    name = name_of(model, "x/(1 + x)")
    rivals = rivals_of(model, name)
    assert {"ivlev", "tanh"} <= {rival.form for rival in rivals}
    assert not rivals_of(model, name_of(model, "x*(1 - x/2.5)"))
    states = np.column_stack([np.geomspace(1e-4, 100, 50), np.ones(50)])
    for rival in rivals:
        eaten = read_expression(rival.formula, model.freed.original, "").evaluate(
            {"x": states[:, 0]}
        )
        p = model.system.vector(model.parameters, model.freed.functions({name: rival.multiplier}))
        found = model.system.derivatives(states, p, 0)[0]
        assert found[:, 1] + 0.5 == pytest.approx(eaten, rel=1e-5, abs=1e-8)
