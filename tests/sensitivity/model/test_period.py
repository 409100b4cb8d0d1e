import math

import pytest

from function_spaces.support.errors import InputError
from sensitivity.model.model import Model
from sensitivity.model.period import period_at

HALVED = {"x": "x/2"}


def period(equation, declared, events=None, **changes):
    parameters = {"w": 3.0, "off": 0.0}
    system = Model(equation, parameters=parameters, period=declared, events=events).bind()
    return period_at(system, system.vector(changes))


@pytest.mark.parametrize(
    ("equation", "declared", "events"),
    [
        ("x' = x (1 + 0.1 cos(2 pi t)) - x^2", 1, None),
        ("x' = sin(pi t)^2 - x", 1, None),
        ("x' = sin(pi t) x sin(pi t) - x^2", 1, None),
        ("x' = abs(sin(t)) - x", math.pi, None),
        ("x' = sin(t) - x(t - 1)", 6.283185, None),
        ("x' = sin(2 pi t/3) + cos(pi t) - x", 6, None),
        ("x' = if(mod(t, 24) < 1e-6, 1, 0) - x", 24, None),
        ("x' = t - floor(t) - x", 1, None),
        ("x' = exp(-1e8 (t - 7 floor(t/7) - 2)^2) - x", 7, None),
        ("x' = sin(2 pi t) + off t + if(off, t, 1) - x", 1, None),
        ("x' = 1 - x", 14, [{"every": 7, "set": HALVED}]),
        ("x' = 1 - x", 0.3, [{"at": 0.05, "every": 0.1, "set": HALVED}]),
        ("x[t+1] = x (2 + (-1)^t) exp(-x)", 2, None),
    ],
)
def test_a_true_period_is_accepted(equation, declared, events):
    assert period(equation, declared, events) == declared


def test_a_period_follows_the_parameters():
    assert period("x' = sin(w t) - x", "2 pi/w", w=4) == pytest.approx(math.pi / 2)


@pytest.mark.parametrize(
    ("equation", "declared", "events", "words"),
    [
        ("x' = sin(t) - x", 1, None, r"sin\(t\) does not repeat after 1, but after 6.283185"),
        ("x' = sin(t) - x", 6.28, None, "does not repeat"),
        ("x' = 1e9 + 1e-9 sin(t) - x", 1, None, "does not repeat"),
        ("x' = (mod(t, 7) < 1e-9) - x", 5, None, "but after 7"),
        ("x' = sin(2 pi t) + 1e-12 t - x", 1, None, "does not repeat"),
        ("x' = sin(2 pi t) + (t > 5e6) - x", 1, None, "t > 5000000 does not"),
        ("x' = sin(pi t)^2 + exp(-1e9 (t - 50)^2) - x", 1, None, "does not repeat"),
        ("x' = sin(2 pi t^2) - x", 1, None, "does not repeat"),
        ("x' = 1 - x", 1, None, "nothing forces"),
        ("x' = sin(t) - x", "-2 pi", None, "positive"),
        ("x' = 1 - x", 10, [{"every": 7, "set": HALVED}], "does not divide"),
        ("x' = 1 - x", 10, [{"at": 7, "set": HALVED}], "only once"),
        ("x' = 1 - x", 7, [{"at": 30, "every": 7, "set": HALVED}], "at = 2"),
        ("x' = 1 - x", 7, [{"every": 7, "set": {"x": "t"}}], "does not repeat"),
        ("x[t+1] = x + sin(t)", "2 pi", None, "whole number"),
    ],
)
def test_a_false_period_is_refused(equation, declared, events, words):
    with pytest.raises(InputError, match=words):
        period(equation, declared, events)
