"""Quantities on a bound system with no box: against closed forms, and gradients by differences."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from function_spaces import Function, InputError
from function_spaces.expressions.parser import parse
from function_spaces.functions.draws import bspline_basis
from function_spaces.functions.function import Spline
from sensitivity.model.model import Model
from sensitivity.model.scenario import read_scenarios
from sensitivity.quantities.calibration import Calibration
from sensitivity.quantities.reading import Quantities
from sensitivity.quantities.values import block_values


class Asked:
    """A model whose function f is a formula plus a spline that is 0, and vanishes at 0."""

    def __init__(self, equations, base, parameters, scenarios=None, end=20.0, **keys):
        self.model = Model(equations, None, ["f"], parameters, **keys)
        breaks = end * np.linspace(0, 1, 4) ** 2
        self.basis = bspline_basis(np.pad(breaks, 3, mode="edge"), 3)[1:]
        spline = Spline(breaks, 0 * self.basis[0])
        self.system = self.model.bind({"f": Function("s", (0, end), parse(base, ""), spline)})
        read = read_scenarios(self.model.description, scenarios or {})
        self.known = Quantities(self.model, {}, {}, read)

    def __call__(self, texts, vectors=None, slopes=False, calibration=None):
        quantities = [self.known.read(one, "") if isinstance(one, str) else one for one in texts]
        vectors = self.system.vector()[None] if vectors is None else vectors
        changes = {"f": self.basis} if slopes else {}
        return block_values(quantities, self.system, vectors, changes, calibration=calibration)

    def check(self, expected, rel=1e-5, step=1e-3, within=0.02, calibration=None):
        """Compare values with the expected ones, and gradients with central differences."""
        found = self(expected, slopes=True, calibration=calibration)
        for value, (text, right) in zip(found.values[0], expected.items(), strict=True):
            assert right is None or value == pytest.approx(right, rel=rel, abs=1e-9), text
        vectors = np.tile(self.system.vector(), (2 * len(self.basis), 1))
        moves = step * self.basis.reshape(len(self.basis), -1)
        vectors[:, self.system.spline_slice("f")] += np.vstack([moves, -moves])
        above, below = np.split(self(expected, vectors, calibration=calibration).values, 2)
        differences = (above - below).T / (2 * step)
        for text, slopes, right in zip(expected, found.slopes[0], differences, strict=True):
            assert slopes == pytest.approx(right, abs=within * np.abs(right).max() + 1e-5), text


def supply(**scenarios):
    keys = {"initial": {"x": 0.1}, "duration": 100}
    return Asked("x' = u - f(x)", "V*s/(1 + s)", {"u": 0.5, "V": 2, "w": "2*u"}, scenarios, **keys)


def test_scenarios_start_from_their_own_rest():
    asked = supply(
        rest={},
        step={"after": "rest", "parameters": {"u": "w"}},
        again={"after": "step", "initial": {"x": "3*x"}, "duration": 1},
        pulse={"events": [{"at": 99, "set": {"x": "x + 1"}}], "parameters": {"w": 7}},
        strong={"parameters": {"V": 4}},
    )
    asked.check(
        {
            "under(step, at(x, 0))": 1 / 3,
            "under(step, final(x))/under(rest, x)": 3,
            "under(step, integral(u - f(x)))": 2 / 3,
            "under(again, peak(x))": 3,
            "under(pulse, peak(x) + w)": 7 + 4 / 3,
            "under(pulse, x)": 1 / 3,
            "under(strong, under(step, x))": 1 / 3,
        }
    )


def test_a_draw_keeps_its_ratio_to_a_base_whose_parameter_moves():
    asked = supply(strong={"parameters": {"V": 6}})
    p = asked.system.vector()
    p[asked.system.spline_slice("f")] += 0.1 * asked.basis[1].ravel()
    before, after = asked(["f(2)", "under(strong, f(2))"], p[None]).values[0]
    assert before > 4 / 3 + 0.01 and after == pytest.approx(3 * before)


def test_a_function_and_its_derivatives():
    supply().check({"f(3)": 1.5, "f'(x)": 9 / 8, "f''(1)": -0.5, "f'(final(x))": 9 / 8})
    assert supply()(["f(30)"]).status(0) == "outside_domain"


def test_windows_of_time():
    asked = Asked("x' = -f(x)", "s", {"a": 1}, initial={"x": 1})
    asked.check(
        {
            "peak(x, a, 2)": 1 / math.e,
            "trough(-x, 0.5, 2)": -math.exp(-0.5),
            "peak(t*x, 0.5, 3)": 1 / math.e,
            "peak_time(t^2*x, 1, 5)": 2,
            "integral(x, 1, 2)": math.exp(-1) - math.exp(-2),
            "mean(x, 1, 3)": (math.exp(-1) - math.exp(-3)) / 2,
            "first_time(x < 0.5, 1, 2)": 1,
            "first_time(x < 0.2, 1, 2)": math.log(5),
            "at(x, 3)": math.exp(-3),
        }
    )


def test_responses_to_a_parameter():
    asked = Asked(
        ["x' = f(dose) - x", "y' = f(dose)*exp(-dose) - y"],
        "s^3/(8 + s^3)",
        {"dose": 1},
        end=10.0,
        initial={"x": 0, "y": 0},
    )

    def dose_at(share):
        response = share * 512 / 520
        return (8 * response / (1 - response)) ** (1 / 3)

    doses = np.linspace(1, 3, 200_001)
    bell = doses**3 / (8 + doses**3) * np.exp(-doses)
    asked.check(
        {
            "least_value(x > 0.2, dose, 0, 10)": 2 ** (1 / 3),
            "least_value(x > 0.2, dose, 3, 10)": 3,
            "ec50(x, dose, 0.001, 8)": dose_at(0.5),
            "ec50(1 - x, dose, 0, 8)": dose_at(0.5),
            "hill_slope(x, dose, 0, 8)": math.log(81) / math.log(dose_at(0.9) / dose_at(0.1)),
            "maximum(y, dose, 0, 10)": bell.max(),
            "argmax(y, dose, 0, 10)": doses[bell.argmax()],
            "maximum(x, dose, 0, 2)": 0.5,
        },
        rel=3e-5,
    )
    found = asked(["least_value(x > 2, dose, 0, 9) > 9", "ec50(2, dose, 0, 9)"])
    assert found.values[0, 0] == 1 and found.status(1) == "undefined"


def test_the_threshold_of_a_switch_is_its_fold():
    asked = Asked("x' = u + f(x) - x", "2*s^2/(1 + s^2)", {"u": 0.05}, initial={"x": 0})
    x = np.linspace(0, 0.5, 100_001)
    fold = (x - 2 * x**2 / (1 + x**2)).max()
    # The slope of a jump is read from just beside it, where the branch is not yet upright.
    asked.check({"least_value(x > 1, u, 0, 0.5)": fold, "stable_states": 2}, rel=1e-4, within=0.1)


def test_a_state_is_at_the_equilibrium_that_each_start_leads_to():
    asked = Asked("x' = f(x) - x", "2.5*s^2/(1 + s^2)", {"a": 1}, initial={"x": "a"})
    starts = np.array([0.45, 3, 0.2, 0.55, 0.4999, 0.5001, 0])
    found = asked(["x"], np.array([asked.system.vector({"a": one}) for one in starts]))
    assert found.values[:, 0] == pytest.approx(2.0 * (starts > 0.5))


def test_an_outbreak_ends_on_a_line_of_equilibria():
    equations = ["S' = -f(I)*S", "I' = f(I)*S - I", "R' = I"]
    asked = Asked(equations, "2*s", {}, end=1.0, initial={"S": 0.99, "I": 0.01, "R": 0})
    asked.check({"log(S/0.99)/R": -2, "R": None})


@pytest.mark.parametrize(
    ("equations", "initial", "right"),
    [
        (["S' = -f(I)*S + I", "I' = f(I)*S - I"], {"S": 0.9, "I": 0.1}, 2),
        (
            ["S' = 1 - f(I)*S - S", "E' = f(I)*S - 2*E", "I' = E - I"],
            {"S": 0.5, "E": 0.1, "I": 0.1},
            (math.sqrt(13) - 3) / 2,
        ),
        (
            ["S' = -f(I)*S", "E' = f(I)*S - E", "I' = E - I", "R' = I"],
            {"S": 0.9, "E": 0, "I": 0.1, "R": 0},
            math.sqrt(3) - 1,
        ),
        (["S[t+1] = S*exp(1 - S - I)", "I[t+1] = f(I)*S"], {"S": 0.5, "I": 0.1}, math.log(3)),
    ],
)
def test_invasion_rates(equations, initial, right):
    Asked(equations, "3*s/(1 + s)", {}, initial=initial).check({"invasion_rate(I)": right})


def predator(capacity):
    equations = ["x' = x*(1 - x/K) - f(x)*y", "y' = (f(x) - 0.5)*y"]
    return Asked(equations, "s/(1 + s)", {"K": capacity}, initial={"x": 1, "y": 1})


def test_a_cycle_needs_no_box():
    asked = predator(4)
    rates = asked.model.right_hand_side({}, asked.system.functions)
    keys = {"events": lambda _, x: x[0] - 2, "rtol": 1e-10, "atol": 1e-12, "dense_output": True}
    orbit = solve_ivp(rates, (0, 900), [1, 1], "DOP853", **keys)
    period = orbit.t_events[0][-1] - orbit.t_events[0][-3]
    swing = np.ptp(orbit.sol(np.linspace(850, 900, 50_000))[0])
    asked.check({"period": period, "amplitude(x)": swing, "x": 1, "multiplier": None})
    found = predator(2)(["period", "amplitude(x)"])
    assert found.status(0) == "no_cycle" and found.values[0, 1] == 0


def test_the_period_of_a_delay_equation():
    # Beside the onset at a lag of π/2 the period is four lags.
    asked = Asked("x' = x*(1 - f(x(t - 1.7)))", "s", {}, initial={"x": 0.5})
    asked.check({"period": None, "amplitude(x)": None}, step=1e-2)
    assert asked(["period"]).values[0, 0] == pytest.approx(4 * 1.7, rel=0.03)


def test_retuning_enters_values_and_gradients():
    asked = supply()
    base = asked.model.bind({"f": Function("s", (0, 20), parse("V*s/(1 + s)", ""))})
    for adjust in ("u", "V"):
        held = Calibration((asked.known.read("x", ""),), (adjust,), base)
        asked.check({"x": 1 / 3, "at(x, 1)": None, adjust: None}, calibration=held)


@pytest.mark.parametrize(
    "text",
    [
        "x > 0.3",
        "x < 0.3 or not (u > 1 and x > 0)",
        "0.1 < x < 0.3",
        "u >= 0.5",
        "not u > 0.5",
        "u == 0.5 and u != 0.5",
        "xor(u < 1, x < 1)",
        "first_time(x > 5) > 10",
        "first_time(x > 5) <= first_time(x > 6)",
        "under(step, x > 0.9 and peak(x) < 1.1)",
    ],
)
def test_the_slack_is_positive_exactly_where_a_claim_holds(text):
    asked = supply(step={"parameters": {"u": 1}})
    claim = asked.known.claim(text, "")
    truth, slack = asked([claim.truth, claim.slack]).values[0]
    assert np.isfinite(slack) and (slack > 0) == bool(truth)


def test_a_claims_comparisons():
    asked = supply(step={"parameters": {"u": 1}})
    claim = asked.known.claim("x < 0.5 and under(step, x) > x", "")
    assert [one.text for one in claim.comparisons] == ["x < 0.5", "under(step, x) > x"]
    scaled = claim.scaled(asked(claim.sides).values[0])
    asked.check({scaled.slack: 1 / 3, scaled.slacks[1]: 2 / 3})
    assert [one.name for one in claim.scenarios] == ["step"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("under(stepp, x)", "Did you mean 'step'"),
        ("peak(x, 1)", "peak\\(e, from, to\\)"),
        ("peak(x, 2, 1)", "reversed"),
        ("maximum(x, x, 0, 1)", "no parameter"),
        ("least_value(x, u, 0, 1)", "no condition"),
        ("ec50(x > 1, u, 0, 1)", "least_value"),
        ("invasion_rate(u)", "no state"),
        ("invasion_rate(x)", "supplied"),
        ("peak(under(step, x))", "inside another"),
        ("maximum(maximum(maximum(x, u, 0, 1), V, 1, 2), w, 0, 1)", "limit of 2"),
    ],
)
def test_bad_quantities(text, words):
    with pytest.raises(InputError, match=words):
        supply(step={})([text])


@pytest.mark.parametrize(
    ("scenarios", "words"),
    [
        ({"a": {"after": "b"}, "b": {"after": "a"}}, "circle of scenarios"),
        ({"a": {"after": "c"}}, "no scenario 'c'"),
        ({"a": {"parameters": {"x": 1}}}, "under initial"),
        ({"a": {"parameters": {"u": "x"}}}, "depends on a state"),
        ({"a": {"initial": {"z": 1}}}, "scenarios.a.initial"),
    ],
)
def test_bad_scenarios(scenarios, words):
    with pytest.raises(InputError, match=words):
        supply(**scenarios)
