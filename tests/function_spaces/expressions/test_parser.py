import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from function_spaces import InputError
from function_spaces.admissible.shape import parse_shape
from function_spaces.expressions.parser import parse

VALUES = {"x": 0.7, "y": 1.3, "lambda": 2.0, "gamma": 3.0, "E": 5.0, "I": 7.0, "β": 0.5}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -0.49),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("x**2 - 1/y/2", 0.49 - 1 / 2.6),
        ("1 - x - y", -1),
        ("1e-3*1.E2 + .5", 0.6),
        ("lambda*gamma + E - I + β", 4.5),
        ("min(x, y) + max(x, y) + abs(-x)", 2.7),
        ("ln(exp(x)) + sqrt(4) + tanh(0)", 2.7),
        ("\ufeff2·x − y\r\n", 0.1),
        ("x² × y⁻¹", 0.49 / 1.3),
        ("𝑥 ÷ 𝛽", 1.4),
    ],
)
def test_values(text, value):
    assert parse(text, "here").evaluate(VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("x 2", "no operator between 'x' and '2'"),
        ("x*(1 - y", "missing at the end"),
        ("0,5*x", "decimals with a point"),
        ("epx(x)", "Did you mean 'exp'"),
        ("min(x)", "takes 2"),
        ("1/0", "division by zero"),
        ("9**9**9", "beyond the limit"),
        ("(9^999)^999", "larger than 1e308"),
        ("(" * 50 + "x" + ")" * 50, "levels of nesting"),
        ("-" * 500 + "x", "levels of nesting"),
        ("x+" * 3000 + "x", "the limit is 5,000"),
        ("x.real", "unexpected '.'"),
        ("x[0]", r"unexpected '\['"),
        ("x if y else 1", "no operator"),
    ],
)
def test_refusals_name_the_place_and_the_cause(text, message):
    with pytest.raises(InputError, match=f"^here: .*{message}"):
        parse(text, "here")


def test_python_is_never_run(tmp_path):
    with pytest.raises(InputError, match="unknown function 'open'"):
        parse(f"open('{tmp_path / 'made'}', 'w')", "here")
    assert not list(tmp_path.iterdir())


def _node(parts):
    pairs = st.tuples(parts, st.sampled_from("+-*/"), parts)
    operations = {
        "+": np.add,
        "-": np.subtract,
        "*": np.multiply,
        "/": lambda a, b: a / b if b else math.nan,
    }
    return pairs.map(
        lambda t: (f"({t[0][0]} {t[1]} {t[2][0]})", operations[t[1]](t[0][1], t[2][1]))
    ) | parts.map(lambda part: (f"tanh(-{part[0]}^2)", math.tanh(-(part[1] ** 2))))


@settings(max_examples=200)
@given(
    st.recursive(
        st.sampled_from([("x", 0.7), ("y", 1.3), ("2.5", 2.5), ("E", 5.0)]), _node, max_leaves=12
    )
)
def test_random_expressions_have_the_value_that_built_them(built):
    text, value = built
    try:
        found = parse(text, "here").evaluate(VALUES)
    except InputError as error:
        # Only a constant that divides by 0 may be refused, and that has no value.
        assert "constant is undefined" in error.cause and math.isnan(value)
    else:
        assert not 1e-6 < abs(value) < 1e6 or found == pytest.approx(value, rel=1e-6)


PIECES = [*"hxy0123456789.eE+-*/^(),'\"[]<>= \t\n−·′″≤²½∞\0"]
PIECES += [
    "**",
    " on [",
    "inf",
    "exp(",
    "min(",
    "h(",
    "h''",
    "1e308",
    "<=",
    "concave",
    "٣",
    "\ud800",
]
NOISE = st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=20)


@settings(max_examples=600)
@given(NOISE, st.sampled_from(["{}", "h' >= {}", "{} <= h", "h({}) = 0", "concave on [{}, 1]"]))
def test_fuzzed_text_is_understood_or_refused(noise, frame):
    try:
        assert (
            np.shape(parse(noise, "here").evaluate(dict.fromkeys(parse(noise, "").names, 1.0)))
            == ()
        )
    except InputError as error:
        assert error.place == "here"
    try:
        for statement in parse_shape(frame.format(noise), "h", "x", "there"):
            names = {name for part in statement.expressions for name in part.names}
            condition = statement.condition((0, 1), dict.fromkeys(names - {"x"}, 0.5), "there")
            assert 0 <= condition.interval[0] <= condition.interval[1] <= 1
    except InputError as error:
        assert error.place == "there"


@pytest.mark.parametrize(
    ("text", "terms", "interval"),
    [
        ("increasing", [[0, -1, 0, 0]], (0, 2)),
        ("Convex on [0, 0.2]", [[0, 0, -1, 0]], (0, 0.2)),
        ("-D <= f'' < 0", [[0, 0, -1, -3], [0, 0, 1, 0]], (0, 2)),
        ("s*f' - f <= 0", [[-1, 0.5, 0, 0]], (0, 2)),
        ("f'(s)/2 ≥ D on [1, ∞]", [[0, -0.5, 0, 3]], (1, 2)),
        ("f(D/3) = 1", [[1, 0, 0, -1]], (1, 1)),
    ],
)
def test_shapes_become_linear_conditions(text, terms, interval):
    conditions = [part.condition((0, 2), {"D": 3}, "") for part in parse_shape(text, "f", "s", "")]
    assert [condition.terms(np.array([0.5]))[0].tolist() for condition in conditions] == terms
    assert {condition.interval for condition in conditions} == {interval}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f*f' <= 1", "nonlinear"),
        ("abs(f'') <= 1", "nonlinear"),
        ("1/f >= 2", "nonlinear"),
        ("f''' >= 0", "above the second"),
        ("concav", "Did you mean 'concave'"),
        ("f(0) <= f(1)", "different arguments"),
        ("s >= 0", "does not involve f"),
        ("convex on [1, 0]", "reversed"),
        ("f(5) = 0", "outside the domain"),
    ],
)
def test_refused_shapes(text, message):
    with pytest.raises(InputError, match=message):
        [part.condition((0, 2), {}, "") for part in parse_shape(text, "f", "s", "")]
