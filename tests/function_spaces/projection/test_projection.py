import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from function_spaces import Band, Family
from function_spaces.convex import programmes
from function_spaces.projection.projection import find_projection

KINDS = {
    "saturating": ("s/(k + s)", ["f(0) = 0", "increasing", "-A <= f'' <= 0"]),
    "sigmoid": (
        "s^2/(k^2 + s^2)",
        ["f(0) = 0", "increasing", "convex on [0, k/2]", "concave on [k, 2]", "-A <= f'' <= A"],
    ),
    "humped": (
        "s/k*exp(1 - s/k)",
        ["increasing on [0, 0.8*k]", "decreasing on [1.2*k, 2]", "-A <= f'' <= A"],
    ),
    "wavy": ("2 + 0.3*sin(s/k)", ["-A <= f'' <= A", "f(1) >= 2 + 0.3*sin(1/k)"]),
    "falling per capita": ("s/(k + s)", ["s*f' - f <= 0", "f'' + f' <= A", "f'' >= -A"]),
}


def random_family(kind, k, band, width, slack):
    base, shape = KINDS[kind]
    curve = Family("f", "s", (0, 2), base, parameters={"k": k}).base
    bound = slack * np.abs(curve(np.linspace(0, 2, 400), 2)).max()
    edges = {"lower": f"{base} - {width}*(1 + s)", "upper": f"{base} + {width}*(2.2 - s)"}
    band = Band(**edges) if band == "curves" else Band(**{band: width})
    return Family("f", "s", (0, 2), base, band, shape, {"k": k, "A": bound})


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6)
@given(
    st.floats(0.2, 0.9),
    st.sampled_from(["relative", "absolute", "curves"]),
    st.floats(0.01, 0.15),
    st.floats(0.8, 3),
    st.floats(0.1, 1.9),
    st.floats(0.1, 0.9),
)
def test_slices_agree_with_cvxpy(kind, k, band, width, slack, s, height):
    family = random_family(kind, k, band, width, slack)
    projection = find_projection(family)
    assert (projection is None) == family.is_empty()
    if projection is None:
        return
    low, high = programmes.extremes(family, s, 0)
    np.testing.assert_allclose(projection.value_range(s), (low, high), atol=0.01 * (high - low))
    value = low + height * (high - low)
    least, greatest = programmes.extremes(family, s, 1, value)
    found = projection.slope_range(s, value)
    np.testing.assert_allclose(found, (least, greatest), atol=0.02 * (greatest - least))


def test_the_lens_is_exact():
    family = Family("g", "x", (0, 1), "1 - x", Band(absolute=0.02), ["-4 <= g'' <= 4"])
    offsets = np.linspace(-0.019, 0.019, 39)
    half = np.sqrt(8 * (0.02 - np.abs(offsets)))
    found = family.projection().slope_range(0.4, 0.6 + offsets)
    np.testing.assert_allclose(found, [-1 - half, -1 + half], atol=1e-3)


def test_edges_that_break_the_curvature_bound_do_not_widen_the_set():
    # The band bends more sharply at 0 than a member may, so its lower tip cannot be reached.
    family = Family("f", "s", (-1, 1), "abs(s)", Band(absolute=0.1), ["f'' <= 4"])
    assert family.projection().value_range(0)[0] == pytest.approx(1 / 8 - 0.1, abs=1e-4)


def test_what_no_member_reaches_is_nan_and_what_nothing_bounds_is_infinite():
    projection = Family("f", "s", (0, 1), "s", Band(absolute=0.1), ["increasing"]).projection()
    assert np.isnan(projection.slope_range([0.5, 2], [0.7, 2])).all()
    for ranges in (projection, projection.family):
        assert ranges.slope_range(0.5, 0.5) == pytest.approx((0, np.inf), abs=1e-6)


@pytest.mark.parametrize("power", [0.1, 0.3, 0.5])
def test_a_base_with_a_vertical_tangent_lies_in_its_projection(power):
    family = Family("h", "y", (0, 2), f"y^{power}", Band(relative=0.05), ["h(0) = 0", "concave"])
    y = np.geomspace(1e-4, 1.9, 12)
    low, high = family.projection().slope_range(y, y**power)
    assert np.all((low < family.base(y, 1)) & (family.base(y, 1) < high))


def test_equal_families_share_one_projection():
    first, second = (random_family("humped", 0.5, "absolute", 0.05, 2) for _ in range(2))
    assert first.projection() is second.projection()
