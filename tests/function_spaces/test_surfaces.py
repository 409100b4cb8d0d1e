"""Families of two and three variables, against closed forms and SciPy's tensor splines."""

import pickle

import numpy as np
import pytest
from scipy.interpolate import NdBSpline

from function_spaces import Band, EmptyFamilyError, Family, Function, InputError, smooth_draws
from function_spaces.convex.programmes import require_members
from function_spaces.convex.spline_space import SplineSpace
from function_spaces.convex.steps import Steps
from function_spaces.expressions.parser import parse
from function_spaces.functions.domain import derivatives_of
from function_spaces.functions.function import Spline
from function_spaces.sampling.smooth import smooth_target
from sensitivity.model.model import Model
from sensitivity.orbits.simulate import Directions, simulate

SHAPE = ["f(0, y) = 0", "increasing in x", "concave in x", "decreasing in y", "-3 <= f_xx <= 0"]


def interference(shape=SHAPE, band=Band(relative=0.1)):  # noqa: B008
    domain = {"x": (0, 4), "y": (0, 3)}
    return Family("f", ("x", "y"), domain, "x/(1 + x + c*y)", band, shape, {"c": 0.5})


def random_function(count):
    random, names = np.random.default_rng(count), ("x", "y", "z")[:count]
    breaks = tuple(np.sort([0, 2, *random.uniform(0, 2, 2 + k)]) for k in range(count))
    spline = Spline(breaks, random.normal(size=[len(own) + 2 for own in breaks]))
    return Function(
        names, ((0, 2),) * count, parse("x*y", ""), spline, {}, parse("1 + x/(1 + y)", "")
    )


@pytest.mark.parametrize("count", [2, 3])
def test_a_tensor_spline_is_scipys(count):
    spline = pickle.loads(pickle.dumps(random_function(count).spline))
    other = NdBSpline(
        tuple(np.pad(s, 3, mode="edge") for s in spline.breaks), spline.coefficients, 3
    )
    points = np.random.default_rng(0).uniform(0, 2, (50, count))
    for order in derivatives_of(count):
        assert spline(points, order) == pytest.approx(other(points, nu=order), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("count", [2, 3])
def test_machine_code_and_slices_agree_with_the_function_beyond_its_ends_too(count):
    function = random_function(count)
    names = function.variables
    model = Model([f"{name}' = f({', '.join(names)})" for name in names], functions=["f"])
    system = model.whole.bind({"f": function})
    points = np.random.default_rng(1).uniform(-0.4, 2.5, (40, count))
    values, slopes, bends = system.derivatives(points, system.vector(), 2)
    unit = np.eye(count, dtype=int)
    assert values[:, 0] == pytest.approx(function(points))
    for i in range(count):
        assert slopes[:, 0, i] == pytest.approx(function(points, tuple(unit[i])))
        assert function.along(i, points[0])(points[0, i], 1) == pytest.approx(slopes[0, 0, i])
        for j in range(count):
            assert bends[:, 0, i, j] == pytest.approx(function(points, tuple(unit[i] + unit[j])))


def test_sensitivities_to_a_surface_and_a_curve_match_differences():
    equations = ["x' = 1 - x*f(x, y)/4 - g(y)", "y' = f(y, x)/4 - y"]
    model = Model(equations, functions=["f", "g"], initial={"x": 0.5, "y": 2.2})
    functions = {"f": random_function(2), "g": Function.from_values([0, 1, 3], [0, 0.2, 0.3])}
    system, random = model.bind(functions), np.random.default_rng(2)
    surface = random.normal(size=functions["f"].spline.coefficients.shape)
    changes = {"f": surface[None], "g": functions["g"].spline.coefficients[None]}
    p = system.vector()
    slopes = simulate(system, p, [2.0], by=Directions(splines=changes), tolerance=1e-11).slopes[0]
    for column, (name, change) in enumerate(changes.items()):
        step = np.zeros(len(p))
        step[system.spline_slice(name)] = 1e-3 * change.ravel()
        up, down = (
            simulate(system, p + k * step, [2.0], tolerance=1e-12).values[0] for k in (1, -1)
        )
        assert slopes[:, column] == pytest.approx((up - down) / 2e-3, rel=1e-4)


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("f_xy <= 0", False),
        ("f_yx <= 0 for x in [0, 0.9]", True),
        ("f_x_y <= 0 for x in [0, 1.9] and y in [2, 3]", True),
        ("f_x(0, y) = 1/(1 + c*y)", True),
        ("f(1, 2) >= 0.34", False),
        ("convex in y", True),
        ("x*f_x <= f", True),
        ("f_x <= 0.25 on [1, 4]", True),
        ("f_x <= 0.25 on [0.5, 4]", False),
    ],
)
def test_conditions_on_partial_derivatives(condition, holds):
    assert interference([condition]).has_base == holds


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("increasing", "increasing in x"),
        ("concave in z", "concave in y"),
        ("f' >= 0", "f_x"),
        ("f_xxy >= 0", "above the second"),
        ("f(0) = 0", "takes 2"),
        ("f(x, x) >= 0", "different arguments"),
        ("f_xy >= 0 on [0, 1]", "whose the interval"),
        ("x*f_x + y*f_y = 0", "several derivatives"),
    ],
)
def test_conditions_that_cannot_be_read(condition, message):
    with pytest.raises(InputError, match=message):
        interference([condition])


def test_like_base_holds_along_each_variable():
    family = interference(["like base"])
    assert [one.words for one in family.likenesses] == [
        ("increasing", "concave"),
        ("decreasing", "convex"),
    ]
    assert family.contains("1.05*x/(1 + x + 0.52*y)")
    broken = family.violations("x/(1 + x + y/2)*(1 + 0.02*sin(6*y))")
    assert broken and all("in y" in one.condition for one in broken)


def test_a_slice_is_the_family_of_one_variable():
    sliced = interference([*SHAPE, "f_xy <= 1"]).along(0, (0, 2)).at({"c": 1})
    shape = ["f(0) = 0", "increasing", "concave", "-3 <= f'' <= 0"]
    plain = Family("f", "x", (0, 4), "x/(3 + x)", Band(relative=0.1), shape)
    assert sliced.slope_range(1.0) == pytest.approx(plain.slope_range(1.0), rel=1e-5)
    one, other = (np.array(own.projection().slope_range(1.0, 0.25)) for own in (sliced, plain))
    assert one == pytest.approx(other, rel=1e-5)


def test_the_constraints_of_a_space_say_what_membership_does():
    family = interference()
    space = SplineSpace(family, 32)
    rows = space.constraints(2).inequalities
    for size in (0.9, 1.1):
        point = np.full(space.size, size)
        assert (rows.matrix @ point <= rows.bound + 1e-9).all() == (size < 1)
        assert family.contains(space.function(point)) == (size < 1)


def test_the_programmes_give_closed_forms():
    family = interference(["increasing in y"], Band(absolute=0.3))
    # No value at y = 0 can exceed the band's upper edge at y = 3.
    assert family.value_range((2, 0)) == pytest.approx((2 / 3 - 0.3, 2 / 4.5 + 0.3), abs=2e-3)
    # The fall from y = 0 to 3 is greatest at x = √2.5, and half of it is 0.113.
    assert not interference(["increasing in y"], Band(absolute=0.116)).is_empty()
    with pytest.raises(EmptyFamilyError, match=r"absolute = 0\.11"):
        require_members(interference(["increasing in y", "increasing in x"], Band(absolute=0.11)))


def test_the_nearest_member_is_admissible_and_close():
    family = interference()
    nearest = family.nearest("1.3*x/(1 + x + c*y)")
    points = family.points(50)
    assert nearest(points) == pytest.approx(family.upper(points), abs=1e-3)
    assert family.contains(family.nearest("x/(1 + x + c*y)*(1 + 0.2*sin(2*x*y))"))


@pytest.mark.parametrize("base", ["(x - y/2)/(1 + x + y)", "x/(x + y)"])
def test_draws_fill_a_band_that_is_pinched_along_a_line_or_undefined_at_a_corner(base):
    family = Family("f", ("x", "y"), ((0, 4), (0, 3)), base, Band(relative=0.1), ["like base"])
    draws, points = smooth_draws(family, 100, resolution=30), family.points(100)
    shares = (draws(points) - family.base(points)) / family.half_width(points)
    assert np.nanmax(np.abs(shares)) < 1.02 and np.nanmedian(shares.std(axis=0)) > 0.2
    assert draws[7](points, (1, 1)) == pytest.approx(draws(points, (1, 1))[7])


def test_the_modes_have_the_covariance_of_the_process():
    family = Family("f", ("x", "y"), ((0, 2), (0, 5)), "1 + x + y", Band(absolute=0.5))
    target = smooth_target(family, 0.25, 80)
    points = np.random.default_rng(0).uniform(0, (2, 5), (30, 2))
    modes = Spline(target.mesh.breaks, target.basis)(points)
    squares = (((points[:, None] - points) / (2, 5)) ** 2).sum(axis=2)
    assert modes.T @ modes == pytest.approx(0.25 * np.exp(-squares / (2 * 0.25**2)), abs=3e-4)


def test_a_step_in_three_variables_reaches_the_edge_of_the_band():
    domain, shape = dict.fromkeys("xyz", (0, 1)), ["f_xy >= 0", "increasing in z"]
    family = Family("f", ("x", "y", "z"), domain, "x*y + z", Band(absolute=0.1), shape)
    steps, point = Steps(family, 8), [0.3, 0.6, 0.5]
    function = steps.space.function(steps.mended(steps.furthest(steps.space.design(point)[0])))
    assert family.contains(function) and function(point) == pytest.approx(0.78, abs=1e-3)
