import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from function_spaces import InputError
from function_spaces.expressions.operations import FAR, OPERATIONS
from function_spaces.expressions.parser import parse
from function_spaces.expressions.tree import Expression, number, reciprocal, symbol, write
from sensitivity import Model
from studies import Study
from tests.support import REFERENCE

QUIET = {"workers": 1, "progress": False}
KINDS = [kind for kind in OPERATIONS if kind not in ("delay", "^", FAR)]


def _grown(parts):
    def operation(kind):
        arity = OPERATIONS[kind].arity
        arguments = st.lists(parts, min_size=arity or 2, max_size=arity or 3)
        return arguments.map(lambda own: Expression(kind, tuple(own)))

    powers = st.tuples(parts, st.sampled_from([-2, -0.5, 2, 3]).map(number))
    quotients = st.tuples(parts, parts.map(reciprocal))
    return (
        st.sampled_from([*KINDS, *"+*" * 10]).flatmap(operation)
        | powers.map(lambda own: Expression("^", own))
        | quotients.map(lambda own: Expression("*", own))
        | parts.map(lambda part: Expression("*", (number(-1), part)))
    )


LEAVES = st.sampled_from([symbol("x"), symbol("y"), Expression("*", (number(-2.5), symbol("x")))])


@settings(max_examples=400)
@given(st.recursive(LEAVES, _grown, max_leaves=8))
def test_printing_and_parsing_gives_the_same_values(node):
    values = {"x": np.array([0.3, -1.7, 2.9]), "y": np.array([0.8, 0.45, -3.1])}
    again = parse(write(node), "here", known=values)
    np.testing.assert_allclose(again.evaluate(values), node.evaluate(values), rtol=1e-9)


def rate(text, x, **parameters):
    model = Model(f"x' = {text}", parameters=parameters)
    return model.right_hand_side(parameters)(0.0, [x])[0], model.jacobian(parameters)(0.0, [x])[
        0, 0
    ]


@pytest.mark.parametrize("shift", [0, 1e-13, -1e-9, 1e-5])
@pytest.mark.parametrize(
    ("text", "at", "value", "slope"),
    [
        ("0.1(x + 40)/(1 - exp(-(x + 40)/10))", -40, 1, 0.05),
        ("0.01(10 - x)/(exp((10 - x)/10) - 1)", 10, 0.1, 0.005),
        ("x/(exp(x/k) - 1)", 0, 4, -0.5),
        ("sin(x)/x", 0, 1, 0),
        ("(1 - exp(-k x))/(2x)", 0, 2, -4),
        ("(x - k) (3 - exp(k - x))/(k - k exp(k - x))", 4, 0.5, 0.5),
        ("log(1 + 2x)/x", 0, 2, -2),
    ],
)
def test_a_removable_zero_over_zero_has_its_limit(text, at, value, slope, shift):
    assert rate(text, at + shift, k=4) == pytest.approx((value, slope), abs=1e-7 + 30 * abs(shift))


def test_an_untaken_branch_may_be_undefined():
    assert rate("if(x > 0, x log(x), 0) + if(x < 0 or not x < 1, sqrt(-x), 2)", 0.0) == (2, 0)


def test_deep_definitions_are_computed_once():
    lines = ["x' = d60", "d0 = x", *(f"d{k + 1} = (d{k} + sin(d{k}))/2" for k in range(60))]
    expected = 0.5
    for _ in range(60):
        expected = (expected + math.sin(expected)) / 2
    assert Model(lines).right_hand_side()(0, [0.5])[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        ("x' = a\na = b\nb = a", "a → b → a"),
        ("x' = r/k x", r"r/\(k\*x\)"),
        ("x' = rx", r"r\*x"),
        ("x' = x\ny[t+1] = y", "map"),
        ("x' = x(t - x)", "depends on the state"),
    ],
)
def test_refusals(equations, words):
    with pytest.raises(InputError, match=words):
        Model(equations, parameters={"r": 1, "k": 1})


def test_no_pulse_is_stepped_over():
    table = Study.load(REFERENCE / "pulse.toml").orbits(**QUIET).table
    expected = pd.read_csv(REFERENCE / "pulse.orbits.csv")
    np.testing.assert_allclose(table[expected.columns][1:], expected, rtol=1e-6, atol=1e-12)


def test_definitions_and_eliminated_states_have_their_columns():
    model = {"equations": "flux = hill(A, 1) - B\nA' = -flux\nB' = flux\nhill(s, k) = s/(k + s)"}
    study = Study(model=model | {"initial": {"A": 1.5, "B": 0}, "duration": 50})
    for table in (study.orbits(**QUIET).table, study.equilibria(**QUIET).table):
        assert table[["A", "B", "flux"]].iloc[-1].tolist() == pytest.approx([1, 0.5, 0], abs=1e-8)
    with pytest.raises(InputError, match="initial"):
        Study(model=model).equilibria(**QUIET)


def test_a_wrong_period_is_refused():
    model = {"equations": "x' = sin(t) - x", "initial": {"x": 0}, "period": 1}
    with pytest.raises(InputError, match=r"6\.283"):
        Study(model=model)
