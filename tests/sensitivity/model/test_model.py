import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from function_spaces import Function, InputError, StructsensWarning
from function_spaces.expressions.parser import parse
from sensitivity import Model
from sensitivity.equilibria.search import interior_equilibria

BOX = {"x": (0, 3), "y": (0, 3)}


def test_derivatives_up_to_the_third_match_differences():
    model = Model(
        [
            "x' = x*(1 - x/K) - f(p*x/(1 + y))*y + tanh(x*y) + min(x, y)^2",
            "dy/dt = sqrt(x)*exp(-y) + log(1 + x^2.5) - abs(y - 2)*f(x)",
        ],
        BOX,
        ["f"],
    )
    s = np.linspace(0, 3, 7)
    table = Function.from_values(s, np.sin(s), np.cos(s), -np.sin(s))
    function = Function("s", (0, 3), parse("s/(1 + s)", ""), table.spline)
    system = model.bind({"f": function})
    x, y, p = 0.7, 1.2, system.vector({"K": 2, "p": 1.1})
    tensors = system.derivatives([x, y], p, 3)
    assert tensors[0] == pytest.approx(
        [
            x * (1 - x / 2) - function(1.1 * x / (1 + y)) * y + np.tanh(x * y) + x**2,
            x**0.5 * np.exp(-y) + np.log(1 + x**2.5) - 0.8 * function(x),
        ]
    )
    for k, step in enumerate(1e-5 * np.eye(2)):
        ahead, behind = (system.derivatives([x, y] + sign * step, p, 2) for sign in (1, -1))
        for order in range(3):
            difference = (ahead[order] - behind[order]) / 2e-5
            np.testing.assert_allclose(tensors[order + 1][..., k], difference, atol=1e-7)


@pytest.mark.parametrize("size", [1, 1e7])
def test_every_equilibrium_is_found_over_many_decades(size):
    roots = size * np.array([1e-6, 1e-3, 0.5, 0.51, 0.99])
    product = "*".join(f"(x - {root!r})" for root in roots.tolist())
    system = Model([f"x' = x*{product}", "y' = x - y"], dict.fromkeys("xy", (0, size))).bind()
    np.testing.assert_allclose(
        interior_equilibria(system, system.vector({}))[:, 0], roots, rtol=1e-8
    )


def test_the_model_serves_scipy_and_warns_of_extrapolation():
    model = Model(["x' = -k*f(x)"], {"x": (0, 2)}, ["f"])
    given = {"k": 3}, {"f": Function.from_values([0, 2], [0, 2])}
    rates, jacobian = model.right_hand_side(*given), model.jacobian(*given)
    path = solve_ivp(rates, (0, 1), [1], method="Radau", jac=jacobian, rtol=1e-9, atol=1e-12)
    assert path.y[0, -1] == pytest.approx(np.exp(-3))
    with pytest.warns(StructsensWarning, match="beyond its domain"):
        rates(0, [2.5])


def test_a_pickled_system_compiles_again():
    system = Model(["x' = 3*x^2"], {"x": (0, 9)}).bind()
    system.address(0)
    copy = pickle.loads(pickle.dumps(system))
    assert copy.derivatives([2], copy.vector(), 0)[0][0] == 12
    assert copy.box.tolist() == [[0, 9]]


@pytest.mark.parametrize(
    ("equations", "states", "message"),
    [
        (["x = 1"], {"x": (0, 1)}, "no differential equation"),
        (["x' = 1", "x' = 2"], {"x": (0, 1)}, "already has an equation"),
        (["x' = 1"], BOX, "'y' has no equation"),
        (["x' = f'(x)"], {"x": (0, 1)}, "with a prime"),
        (["x' = 1"], {"x": (0, np.nan)}, "reversed or empty"),
        ([f"x{k}' = 1" for k in range(501)], {}, "limit of 500"),
    ],
)
def test_refused_models(equations, states, message):
    with pytest.raises(InputError, match=message):
        Model(equations, states, ["f"])
