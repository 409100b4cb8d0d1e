import math

import numpy as np
import pytest

from function_spaces import FORMS, Band, EmptyFamilyError, Family, Function, InputError


def lens(size=1.0, unit=1.0):
    shape = [f"{-4 * unit / size**2} <= g'' <= {4 * unit / size**2}"]
    return Family("g", "x", (0, size), f"{unit}*(1 - x/{size})", Band(absolute=0.02 * unit), shape)


@pytest.mark.parametrize(("size", "unit"), [(1, 1), (1e7, 1e-7)])
def test_extremes_of_a_lens(size, unit):
    family = lens(size, unit)
    np.testing.assert_allclose(
        family.value_range(0.5 * size), unit * np.array([0.48, 0.52]), rtol=1e-6
    )
    for offset in (0, 0.01):
        slopes = np.array(family.slope_range(0.5 * size, (0.5 + offset) * unit)) * size / unit
        half = math.sqrt(8 * (0.02 - offset))
        np.testing.assert_allclose(slopes, [-1 - half, -1 + half], atol=0.003)


def test_membership():
    family = Family("h", "y", (0, 2), "y/(0.12 + y)", Band(relative=0.05), ["h(0) = 0", "concave"])
    assert family.contains("1.04*y/(0.12 + y)")
    assert not family.contains("1.06*y/(0.12 + y)")
    (violation,) = family.violations("y/(0.12 + y)*(1 + 0.01*sin(9*y))")
    assert "concave" in str(violation)


def test_a_convex_corner_is_not_concave():
    family = Family("f", "s", (0, 1), "s", Band(absolute=0.5), ["concave"])
    assert family.contains("min(s, 0.61234)")
    assert not family.contains("max(s, 0.31234)")


def test_the_nearest_increasing_function_to_a_falling_line_is_its_mean():
    family = Family("f", "s", (0, 1), 0.5, Band(absolute=1), ["increasing"])
    np.testing.assert_allclose(family.nearest("1 - s")(np.linspace(0, 1, 9)), 0.5, atol=1e-4)


def test_emptiness_changes_at_the_closed_form():
    # The concave function nearest to s² on [0, 1] is a line, at a distance of 1/8.
    def family(width):
        return Family("f", "s", (0, 1), "s^2", Band(absolute=width), ["f >= -5", "concave"])

    assert family(0.124).is_empty()
    assert not family(0.126).is_empty()
    with pytest.raises(EmptyFamilyError, match=r'obeys "concave"\. .*absolute = 0\.1[23]'):
        family(0.05).projection()


@pytest.mark.parametrize(
    ("band", "shape", "message"),
    [
        (Band(absolute=1), ["f(0) = 1", "increasing", "f(1) = 0", "f <= 9"], "whatever the band"),
        (Band(lower="s", upper="0.5"), [], "lower edge is above"),
    ],
)
def test_other_causes_of_emptiness(band, shape, message):
    with pytest.raises(EmptyFamilyError, match=message) as caught:
        Family("f", "s", (0, 1), 0.5, band, shape).projection()
    assert "f <= 9" not in str(caught.value)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"domain": (1, 0)}, "reversed"),
        ({"base": "1/s"}, "undefined at s = 0"),
        ({"base": "s/(delt + s)", "parameters": {"delta": 1}}, "Did you mean 'delta'"),
        ({"band": Band(relative=-0.1)}, "0 or more"),
        ({"base": None}, "no base"),
        ({"shape": ["concave"] * 101}, "the limit is 100"),
    ],
)
def test_refused_families(keys, message):
    usual = {"domain": (0, 1), "base": "s", "band": Band(absolute=1)}
    with pytest.raises(InputError, match=message):
        Family("f", "s", **usual | keys)


@pytest.mark.parametrize("name", ["holling1", "holling2", "ivlev", "tanh"])
def test_responses_share_their_slope_and_plateau(name):
    function = FORMS[name].function((0, 1e9), {"a": 3, "h": 0.5})
    assert (function(0, 1), function(1e9)) == pytest.approx((3, 2))


@pytest.mark.parametrize(
    ("name", "coefficients", "value"),
    [
        ("holling3", {"a": 2, "h": 1}, 32 / 33),
        ("monod", {"r": 3, "k": 4}, 1.5),
        ("hill", {"r": 3, "k": 2, "n": 2}, 2.4),
        ("square_root", {"a": 2, "h": 1}, 0.8),
        ("logistic", {"r": 3, "k": 8}, 1.5),
        ("gilpin", {"r": 4, "k": 8, "theta": 2}, 3),
    ],
)
def test_named_forms(name, coefficients, value):
    assert FORMS[name].function((0, 9), coefficients)(4) == pytest.approx(value)


def test_a_table_with_derivatives_is_matched_closely():
    s, fine = np.linspace(0, 3, 16), np.linspace(0, 3, 200)
    function = Function.from_values(s, np.sin(s), np.cos(s), -np.sin(s))
    np.testing.assert_allclose(function(fine), np.sin(fine), atol=1e-8)
    np.testing.assert_allclose(function(fine, 2), -np.sin(fine), atol=1e-5)
