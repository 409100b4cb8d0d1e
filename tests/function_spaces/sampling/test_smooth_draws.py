import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from function_spaces.admissible.band import Band
from function_spaces.family import Family
from function_spaces.sampling.smooth import smooth_draws
from function_spaces.support.errors import EmptyFamilyError, InputError

RISING = ["h(0) = 0", "increasing", "concave"]
FIVE = Band(relative=0.05)
MONOD = "y/(0.12 + y)"


def family(base, band, shape, domain=(0, 2)):
    return Family("h", "y", domain, base, band, shape)


HARD = {
    "flat tail": family("1 - exp(-y/0.12)", FIVE, RISING),
    "straight and concave": family("y", FIVE, RISING),
    "very thin": family(MONOD, Band(relative=1e-9), RISING),
    "nearly straight": family("1 - y", Band(absolute=0.1), ["-1e-4 <= h'' <= 1e-4"]),
    "pinched inside": family("y", Band(absolute="0.1*(y - 0.7)^2"), ["increasing"]),
    "pinched at a sign change": family("(y - 0.2)*(1 - y)", FIVE, ["-5 <= h'' <= 0"], (0, 1)),
    "pinched twice over": family("y^2/(0.2 + y^2)", FIVE, ["increasing", "convex on [0, 0.2]"]),
    "implied equality": family(MONOD, Band(absolute=0.05), ["h(0) <= 0", "nonnegative"]),
    "base too curved": family(MONOD, Band(relative=0.5), [*RISING, "h'' >= -10"]),
    "base of the wrong shape": family("y^2/(0.2 + y^2)", Band(absolute=0.15), RISING),
    "base below the band": family(MONOD, Band(lower=f"1.5*{MONOD}", upper=f"1.6*{MONOD}"), RISING),
    "nearly empty": family(MONOD, Band(relative=0.44), [*RISING, "h'' >= -10"]),
    "flat start": family("y^4/(0.1 + y^4)", FIVE, ["increasing", "convex on [0, 0.3]"]),
    "humped": family("y/(0.25 + y^2)", FIVE, ["increasing on [0, 0.5]", "decreasing on [0.5, 2]"]),
    "two curves": family(None, Band(lower="y/(0.3 + y)", upper="1 - exp(-y/0.1)"), RISING),
    "long flat tail": family("1 - exp(-y)", FIVE, RISING, (0, 1000)),
    "vertical tangent": family("sqrt(y)", FIVE, RISING),
    "corner": family("min(2*y, 1)", FIVE, RISING),
    "steep": family("y/(1e-4 + y)", FIVE, RISING),
    "falling share": family("y/(1 + y)", FIVE, ["y*h' - h <= 0", "increasing"]),
}


def assert_admissible(family, draws):
    for index in [*draws.extremes[:: len(draws.extremes) // 4], 0]:
        assert family.violations(draws[index]) == []
    # Every draw, at arguments that no grid of the sampler holds.
    places = np.random.default_rng(0).random(1500)
    s = np.interp(places, np.linspace(0, 1, 201), family.grid(201))
    jets = [draws(s, order) for order in range(3)]
    room = 1e-6 * family.half_width(s).max() + 1e-15 * family.value_scale
    assert (jets[0] <= family.upper(s) + room).all() and (jets[0] >= family.lower(s) - room).all()
    scales = family.value_scale / np.ptp(family.domain) ** np.arange(3)
    for condition in family.conditions:
        terms = condition.terms(s)
        excess = sum(terms[:, k] * jets[k] for k in range(3)) + terms[:, 3]
        assert (excess <= 1e-7 * np.abs(terms[:, :3]) @ scales)[:, condition.covers(s)].all()


@pytest.mark.parametrize("name", HARD)
def test_hard_families_give_admissible_and_varied_draws(name):
    draws = smooth_draws(HARD[name], 1500)
    assert_admissible(HARD[name], draws)
    assert draws.effective_size > 400
    s = HARD[name].grid(9)[1:-1]
    assert (draws(s).std(axis=0) > 0.01 * HARD[name].half_width(s)).any()


@settings(max_examples=10)
@given(
    st.sampled_from(["y/({0} + y)", "1 - exp(-y/{0})", "tanh(y/{0})"]),
    st.floats(0.02, 3),
    st.floats(-4, -0.5),
    st.sampled_from(["relative", "absolute"]),
    st.floats(0.1, 1),
)
def test_random_families_give_admissible_draws(form, scale, width, kind, length):
    drawn = family(form.format(scale), Band(**{kind: 10**width}), RISING)
    assert_admissible(drawn, smooth_draws(drawn, 300, length=length))


@pytest.mark.parametrize(("power", "width"), [(1, 0.05), (1, 0.2), (2, 0.1), (3, 0.1)])
def test_draws_follow_the_definition(power, width):
    """The process on a grid, by its covariance matrix, and conditioned by rejection."""
    fine = np.linspace(0, 2, 20_001)
    curve = fine**power / (0.5 + fine**power)
    arc = np.append(0, np.cumsum(np.hypot(np.diff(fine) / 2, np.diff(curve) / curve[-1])))
    s, base, t = fine[::100], curve[::100], arc[::100] / arc[-1]
    variances, modes = np.linalg.eigh(np.exp(-((t[:, None] - t) ** 2) / (2 * 0.25**2)))
    root = (modes * np.sqrt(np.abs(variances)))[:, -14:]
    u = np.random.default_rng(1).standard_normal((100_000, 14)) @ root.T
    u = u[(np.abs(u) <= 1).all(axis=1)]
    order, sign, shape = (2, -1, "concave") if power == 1 else (1, 1, "increasing")
    u = u[(sign * np.diff(base * (1 + width * u), order) >= 0).all(axis=1)]
    drawn = family(f"y^{power}/(0.5 + y^{power})", Band(relative=width), [shape])
    at = [1, 10, 50, 100, 200]
    ours = (smooth_draws(drawn, 20_000)(s[at]) / base[at] - 1) / width
    error = 4 * 0.5 * np.sqrt(1 / len(u) + 1 / len(ours))
    assert len(u) > 2000
    assert ours.mean(axis=0) == pytest.approx(u[:, at].mean(axis=0), abs=error)
    assert np.cov(ours.T) == pytest.approx(np.cov(u[:, at].T), abs=error * 0.7)


def test_units_do_not_matter():
    plain = smooth_draws(family(MONOD, FIVE, [*RISING, "h'' >= -10 on [0.2, 2]"]), 20_000)
    shape = [*RISING, "h'' >= -1e-20 on [2e6, 2e7]"]
    large = smooth_draws(family("1e-7*y/(1.2e6 + y)", FIVE, shape, (0, 2e7)), 20_000, seed=1)
    for order in range(3):
        ours = plain([0.05, 0.3, 1.5], order)
        theirs = large([5e5, 3e6, 1.5e7], order) * 1e7 ** (order + 1)
        assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 0.05 * ours.std(axis=0)).all()
        assert theirs.std(axis=0) == pytest.approx(ours.std(axis=0), rel=0.04)


def test_third_derivatives_settle_as_the_resolution_doubles():
    drawn = family("1 - exp(-y/0.4)", FIVE, RISING)
    coarse, fine = (
        smooth_draws(drawn, 20_000, resolution=r)([0.1, 0.45, 1.3], 3) for r in (80, 160)
    )
    assert fine.std(axis=0) == pytest.approx(coarse.std(axis=0), rel=0.05)
    assert (np.abs(fine.mean(axis=0) - coarse.mean(axis=0)) < 0.06 * fine.std(axis=0)).all()


@pytest.mark.parametrize("name", ["flat tail", "straight and concave", "base of the wrong shape"])
def test_doubling_the_resolution_moves_no_share_of_slopes(name):
    coarse, fine = (smooth_draws(HARD[name], 20_000, resolution=r)([0.3, 1], 1) for r in (80, 160))
    assert (fine < np.median(coarse, axis=0)).mean(axis=0) == pytest.approx(0.5, abs=0.02)


def test_a_seed_repeats_and_a_draw_is_a_function_with_derivatives():
    first, again, other = (smooth_draws(HARD["flat tail"], 500, seed) for seed in (0, 0, 1))
    assert np.array_equal(first.coordinates, again.coordinates)
    assert not np.allclose(first.coordinates, other.coordinates)
    draw, s = first[7], np.array([0.03, 0.51, 1.7])
    assert draw(s) == pytest.approx(first(s)[7], rel=1e-12)
    for order in (1, 2):
        difference = (draw(s + 1e-6, order - 1) - draw(s - 1e-6, order - 1)) / 2e-6
        assert draw(s, order) == pytest.approx(difference, rel=1e-5)


@pytest.mark.parametrize(
    ("drawn", "count", "words"),
    [
        (HARD["flat tail"], 50, "too few"),
        (HARD["base of the wrong shape"], 1000, "most central member"),
        (HARD["base below the band"], 1000, "standard deviations outside"),
        (family("min(2*y, 1)", FIVE, [*RISING, "h = 1 on [1, 2]"]), 1000, "on an interval"),
        (family("min(2*y, 1)", FIVE, [*RISING, "h' = 0 on [1, 2]"]), 1000, "on an interval"),
        (family("1 - y", Band(absolute=0.1), ["-1e-7 <= h'' <= 1e-7"]), 1000, "says little"),
        (HARD["nearly straight"], 1000, "depend on the resolution"),
    ],
)
def test_notes_say_what_is_unusual(drawn, count, words):
    assert any(words in note for note in smooth_draws(drawn, count).notes)


def test_an_ordinary_family_has_no_notes_and_a_band_of_no_width_gives_the_base():
    assert smooth_draws(HARD["flat tail"], 1000).notes == ()
    assert smooth_draws(family(MONOD, Band(relative=0), RISING), 500)(0.12) == pytest.approx(0.5)


def test_refusals():
    with pytest.raises(EmptyFamilyError, match=r"0\.43"):
        smooth_draws(family(MONOD, FIVE, [*RISING, "h'' >= -10"]))
    with pytest.raises(InputError, match="need a band"):
        smooth_draws(family(MONOD, None, RISING))
    with pytest.raises(InputError, match="draws"):
        smooth_draws(HARD["flat tail"], 0)
