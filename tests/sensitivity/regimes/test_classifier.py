"""What single orbits do, against closed forms, published values and SciPy's integrators."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from sensitivity.model.model import Model
from sensitivity.orbits.simulate import simulate
from sensitivity.regimes.behaviour import TOO_DEEP
from sensitivity.regimes.classifier import classify
from sensitivity.regimes.scattered import other_attractors

BURSTER = "x' = y + 3*x^2 - x^3 + 2 - z; y' = 1 - 5*x^2 - y; z' = {}*(4*(x + 1.618) - z)"
PREDATION = "x' = x*(1 - x/{}) - x*y/(1 + x); y' = 0.1*x*y/(1 + x) - 0.02*y"
VAN_DER_POL = "x' = y; y' = (1 - x^2)*y - x"


def system_of(equations, initial, **keys):
    system = Model(equations.split(";"), initial=initial, **keys).bind()
    return system, system.vector()


def behaviour(equations, steps=None, keys=None, **initial):
    return classify(*system_of(equations, initial, **keys or {}), steps=steps)


def normal_form(growth):
    """Return a rotation round (2, 2), whose radius grows at a rate that depends on r2."""
    turning = "x' = g*(x - 2) - (y - 2); y' = g*(y - 2) + (x - 2)"
    return f"r2 = (x - 2)^2 + (y - 2)^2; g = {growth}; {turning}"


@pytest.mark.parametrize("rate", [-0.1, -1e-3, -1e-6])
def test_a_spiral_settles_however_slowly(rate):
    found = behaviour(normal_form(f"{rate} - r2"), x=2.5, y=2)
    assert found.kind == "settles" and found.isolated and found.steps < 2000
    assert found.equilibrium == pytest.approx([2, 2], rel=1e-9)


@pytest.mark.parametrize(("rate", "start"), [(0.1, 2 + 1e-10), (1e-3, 2.5), (1e-3, 2.0001)])
def test_past_a_hopf_point_the_cycle_has_its_radius(rate, start):
    found = behaviour(normal_form(f"{rate} - r2"), x=start, y=2)
    assert found.kind == "cycles" and not found.neutral
    assert found.period == pytest.approx(2 * np.pi, rel=1e-5)
    assert found.high - 2 == pytest.approx(np.sqrt([rate, rate]), rel=3e-3)


@pytest.mark.parametrize(("share", "kind"), [(0.97, "settles"), (1.03, "cycles")])
def test_a_weakly_unstable_cycle_parts_the_starts(share, kind):
    inner = np.sqrt(np.roots([-1, 0.1, -0.002]).min())
    assert behaviour(normal_form("-0.002 + 0.1*r2 - r2^2"), x=2 + share * inner, y=2).kind == kind


def test_rest_on_an_unstable_equilibrium_is_told_apart():
    assert behaviour(normal_form("0.1 - r2"), x=2, y=2).unstable
    assert behaviour("x[t+1] = 4*x*(1 - x)", x=0.75).unstable
    never_there = behaviour(PREDATION.format(3), x=1, y=0)
    assert never_there.kind == "settles" and not never_there.unstable
    assert never_there.absent.tolist() == [False, True]


def test_a_centre_is_told_from_the_slowest_spirals():
    assert behaviour("x' = x - x*y; y' = x*y - y", x=2, y=1).neutral
    assert behaviour("x' = y; y' = -x - 1e-8*y", x=1, y=0).kind == "settles"
    # These steps would show a centre, but are too few to show the thousandfold growth.
    assert behaviour("x' = y; y' = -x + 1e-8*y", 10_000, x=1, y=0).kind == "undecided"


@pytest.mark.parametrize(("rate", "spikes"), [(1e-3, 9), (8e-5, 90)])
def test_a_burster_has_the_period_of_its_bursts(rate, spikes):
    system, p = system_of(BURSTER.format(rate), {"x": -0.95, "y": -3.85, "z": 1.76})
    found = classify(system, p)
    assert (found.kind, found.returns) == ("cycles", spikes) and not found.absent.any()
    rates, span = system.model.right_hand_side(), (0, found.period)
    again = solve_ivp(rates, span, found.last, "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
    assert again[2] == pytest.approx(found.last[2], abs=1e-3 * (found.high - found.low)[2])


def test_the_oregonator_has_its_published_period():
    equations = "x' = 77.27*(y + x*(1 - 8.375e-6*x - y)); y' = (z - (1 + x)*y)/77.27; "
    found = behaviour(equations + "z' = 0.161*(x - z)", x=1, y=2, z=3)
    assert found.period == pytest.approx(302.858, rel=1e-5)


def test_a_slow_variable_levels_off_at_the_mean_that_drives_it():
    equations = "x' = y; y' = (1 - x^2)*y - x*(1 + 0.1*z); z' = 1e-4*(x^2 - z)"
    found = behaviour(equations, x=2, y=0, z=0.01)
    times, states = found.motion
    assert found.kind == "cycles" and found.horizon > 3e4
    square = np.trapezoid(states[:, 0] ** 2, times) / found.period
    assert found.mean[2] == pytest.approx(square, rel=1e-3)


@pytest.mark.parametrize("capacity", [100, 1000])
def test_deep_troughs_are_no_extinction(capacity):
    found = behaviour(PREDATION.format(capacity), x=1, y=1)
    times, states = found.motion
    assert found.kind == "cycles" and not found.absent.any() and found.low[0] < 1e-100
    # Over one period the predator's gains make up for its losses.
    gains = np.trapezoid(0.1 * states[:, 0] / (1 + states[:, 0]), times)
    assert gains == pytest.approx(0.02 * found.period, rel=1e-2)


def test_underflow_in_a_map_is_no_extinction():
    found = behaviour("N[t+1] = N*exp(8*(1 - N))", N=0.5)
    assert found.kind == "chaos" and not found.absent.any()
    assert found.high[0] == pytest.approx(np.exp(7) / 8, rel=0.02)


def test_ever_deeper_troughs_are_left_undecided():
    ring = [("x", "y", "z"), ("y", "z", "x"), ("z", "x", "y")]
    equations = ";".join(f"{a}' = {a}*(1 - {a} - 0.8*{b} - 1.3*{c})" for a, b, c in ring)
    assert behaviour(equations, x=0.3, y=0.2, z=0.1).reason == TOO_DEEP


@pytest.mark.parametrize(("death", "start", "loser"), [(0.41, 1, 2), (0.39, 1e-30, 1)])
def test_the_competitor_that_dies_faster_dies_out_on_a_cycle(death, start, loser):
    equations = "f = x/(1 + x); x' = x*(1 - x/3) - f*(y + z); y' = (f - 0.4)*y; "
    found = behaviour(equations + f"z' = (f - {death})*z", x=1, y=1, z=start)
    assert found.kind == "cycles" and np.flatnonzero(found.absent).tolist() == [loser]


def test_algebraic_decay_ends_at_zero_but_a_faint_supply_does_not():
    found = behaviour("x' = -x^2; made' = x^2", x=1, made=0)
    assert found.absent.tolist() == [True, False] and not found.ignored.any()
    assert found.mean[1] == pytest.approx(1, rel=1e-4)
    assert behaviour("x' = 1e-9 - x", x=1).mean == pytest.approx([1e-9], rel=1e-6)


def test_an_epidemic_ends_on_a_line_of_equilibria_at_its_final_size():
    found = behaviour("S' = -2*S*I; I' = 2*S*I - I; R' = I", S=0.99, I=0.01, R=0)
    left = brentq(lambda s: s - 0.99 * np.exp(-2 * (1 - s)), 0, 0.5)
    assert found.mean == pytest.approx([left, 0, 1 - left], rel=1e-5) and not found.isolated


def test_counters_do_not_decide():
    doses = {"events": [{"every": 12, "set": {"A": "A + 5", "n": "n + 1"}}]}
    found = behaviour("A' = -0.3*A; n' = 0", keys=doses, A=0, n=0)
    assert found.period == pytest.approx(12) and found.ignored.tolist() == [False, True]
    assert found.high[0] == pytest.approx(5 / (1 - np.exp(-3.6)), rel=1e-6)
    cases = behaviour("I' = 2*(1 - I)*I - I; C' = 2*(1 - I)*I", I=0.1, C=0)
    assert cases.kind == "settles" and cases.ignored.tolist() == [False, True]


def test_late_and_counted_events_are_waited_for():
    assert behaviour("x' = if(t > 5000, 2, 1) - x", x=1).equilibrium == pytest.approx([2])
    pulse = behaviour("x' = x*(x - 1)*(2 - x) + 5*exp(-(t - 800)^2)", x=0)
    assert pulse.mean == pytest.approx([2]) and pulse.horizon > 800
    course = {
        "events": [{"when": "t > 12*(n + 1) and n < 60", "set": {"A": "A + 5", "n": "n + 1"}}]
    }
    ended = behaviour("A' = -0.3*A; n' = 0", keys=course, A=0, n=0)
    assert ended.kind == "settles" and ended.mean.tolist() == [0, 60]


def test_a_state_leaves_next_to_nothing_at_a_late_event():
    equations = "s' = 0; a' = 200*s - a + 0.1*b; b' = a - b"
    keys = {"events": [{"at": 6060, "set": {"s": "1"}}]}
    paths = simulate(*system_of(equations, {"s": 0, "a": 1e-26, "b": 1e-28}, **keys), [7000])
    assert paths.last[1:] == pytest.approx([200 / 0.9] * 2)


@pytest.mark.parametrize("rate", ["0.1*x", "x^2", "2 - x/(1 + x)", "exp(-x)", "1"])
def test_growth_of_any_speed(rate):
    assert behaviour(f"x' = {rate}", x=1).kind == "grows"


def test_a_failure_and_too_few_steps_are_undecided():
    assert behaviour("x' = -1 - sqrt(x)", x=1).status == "undefined"
    hurried = behaviour(BURSTER.format(1e-3), 1000, x=-0.95, y=-3.85, z=1.76)
    assert hurried.kind == "undecided" and hurried.steps <= 1000


@pytest.mark.parametrize(
    ("equations", "initial", "exponent"),
    [
        ("x' = 10*(y - x); y' = x*(28 - z) - y; z' = x*y - 8/3*z", "xyz", 0.906),
        ("x[t+1] = 1 - 1.4*x^2 + y; y[t+1] = 0.3*x", "xy", 0.419),
        ("x' = 0.2*x(t - 17)/(1 + x(t - 17)^10) - 0.1*x", "x", 0.0052),
        ("x' = y; y' = -0.05*y - x^3 + 7.5*cos(t)", "xy", 0.10),
    ],
)
def test_chaos_has_its_published_exponent(equations, initial, exponent):
    found = behaviour(equations, **dict.fromkeys(initial, 0.3 if "[" in equations else 3))
    assert found.kind == "chaos"
    assert found.exponent.value == pytest.approx(exponent, abs=2 * found.exponent.error)


@pytest.mark.parametrize(
    ("equations", "states", "keys"),
    [
        (VAN_DER_POL + " + 0.3*sin(1.7*t)", "xy", {"period": "2*pi/1.7"}),
        ("x' = sin(t) + sin(sqrt(2)*t) - x", "x", {}),
        ("x[t+1] = 2.1*x*(1 - x[t-1])", "x", {}),
    ],
)
def test_two_frequencies_make_a_torus(equations, states, keys):
    assert behaviour(equations, keys=keys, **dict.fromkeys(states, 0.3)).kind == "torus"


@pytest.mark.parametrize(("rate", "period"), [(2.9999, None), (3.0001, 2), (3.5, 4), (3.83, 3)])
def test_the_logistic_map(rate, period):
    found = behaviour(f"x[t+1] = {rate}*x*(1 - x)", x=0.3)
    assert found.period == period if period else found.mean == pytest.approx([1 - 1 / rate])


@pytest.mark.parametrize(("lag", "kind"), [(1e-5, "settles"), (1.56, "settles"), (1.58, "cycles")])
def test_hutchinsons_equation_cycles_beyond_half_pi(lag, kind):
    assert behaviour(f"N' = N*(1 - N(t - {lag}))", N=0.5).kind == kind


@pytest.mark.parametrize(("time", "size"), [(1e-7, 1e9), (1e6, 1e-12)])
def test_units_change_nothing(time, size):
    equations = f"x' = y/{time}; y' = ((1 - (x/{size})^2)*y - x)/{time}"
    found = behaviour(equations, x=size, y=0)
    assert found.period == pytest.approx(6.6632869 * time, rel=1e-5)
    assert found.high[0] == pytest.approx(2.00862 * size, rel=1e-3)


def test_scattered_starts_find_a_hidden_cycle_and_no_end_on_a_line():
    equations = "f = 0.99*tanh(1.48*x); x' = x*(1 - x/4) - f*y; y' = f*y - 0.1*y"
    system, p = system_of(equations, {"x": 0.07, "y": 0.67})
    known = classify(system, p)
    (other,) = other_attractors(system, p, known)
    assert known.kind == "settles" and other.high[0] == pytest.approx(3.67, abs=0.005)
    system, p = system_of("S' = -2*S*I; I' = 2*S*I - I", {"S": 0.99, "I": 0.01})
    assert other_attractors(system, p, classify(system, p)) == []


def test_no_start_is_scattered_beyond_a_pole():
    equations = (
        "C' = 0.025 - 0.01*C - 0.25*X*C/(C + 0.02);"
        "M' = 3*C/(C + 0.5)*(1 - M)/(1.005 - M) - 1.5*M/(0.005 + M);"
        "X' = M*(1 - X)/(1.005 - X) - 0.5*X/(0.005 + X)"
    )
    system, p = system_of(equations, dict.fromkeys("CMX", 0.01))
    assert other_attractors(system, p, classify(system, p)) == []


def test_an_infection_that_underflows_between_epidemics_has_not_died_out():
    equations = "S' = {}*(1 - S) - 3*S*I; E' = 3*S*I - E; I' = E - I"
    assert behaviour(equations.format(1e-4), S=0.99, E=0, I=0.01).reason == TOO_DEEP
    found = behaviour(equations.format(2e-3), S=0.99, E=0, I=0.01)
    assert found.deep_troughs and found.mean[0] == pytest.approx(1 / 3)


def test_what_decays_through_a_reversible_binding_is_not_followed_to_the_last_digit():
    equations = "a' = 1e4*(b - a) - a; b' = 1e4*(a - b); c' = 1e-4*(1 - c^2)"
    found = behaviour(equations, a=1, b=0, c=0)
    assert found.mean == pytest.approx([0, 0, 1]) and found.steps < 3000


def test_underflow_in_one_stage_of_a_life_cycle_is_no_extinction():
    assert behaviour("J[t+1] = A*exp(9*(1 - A)); A[t+1] = J", J=0.5, A=0.4).reason == TOO_DEEP


def test_a_centre_is_seen_in_deep_troughs_and_beside_a_follower():
    assert behaviour("x' = x - x*y; y' = x*y - y", x=30, y=1).neutral
    assert behaviour("x' = x - x*y; y' = x*y - y; z' = x - z", x=2, y=1, z=0).neutral


def test_a_negligible_lag_beside_a_long_one_changes_nothing():
    plain = behaviour("x' = 2*x*(1 - x(t - 1))", x=0.5)
    both = behaviour("x' = 2*x(t - 1e-6)*(1 - x(t - 1))", x=0.5)
    assert both.period == pytest.approx(plain.period, rel=1e-4)


def test_days_that_an_event_counts_go_on_beside_a_slow_drift():
    from studies import Study

    model = {
        "equations": ["x' = light - x", "z' = 1e-4*(x - z)", "light' = 0", "dawn' = 0"],
        "initial": {"x": 0, "z": 0, "light": 1, "dawn": 24},
        "events": [
            {"when": "dawn - t <= 0", "set": {"dawn": "dawn + 24", "light": 1}},
            {"when": "dawn - t <= 12", "set": {"light": 0}},
        ],
    }
    system = Study(model=model).model.bind()
    found = classify(system, system.vector(), steps=2_000_000)
    assert found.kind == "cycles" and found.period == pytest.approx(24, rel=1e-4)
    assert found.mean[:2] == pytest.approx([0.5, 0.5], abs=5e-3)
