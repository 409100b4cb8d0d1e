"""Models whose projection is a lens, so that every answer has a closed form.

A straight base with an absolute band of half-width ε and |f''| ≤ A admits, at a distance u from
the base, the slopes within √(2A(ε − |u|)) of the base's.
"""

import math

import numpy as np
from scipy.integrate import quad

from studies import Study


def half_height(u, eps, bound):
    return math.sqrt(2 * bound * max(eps - abs(u), 0))


def share_above(threshold, eps, bound):
    """Return the share of the lens in which the slope exceeds the base's by threshold(u)."""

    def above(u):
        half = half_height(u, eps, bound)
        return half - np.clip(threshold(u), -half, half)

    whole = 8 / 3 * math.sqrt(2 * bound) * eps**1.5
    return sum(quad(above, *ends, epsabs=1e-7 * whole)[0] for ends in ((-eps, 0), (0, eps))) / whole


def loop_gain(n):
    """Return the gain beyond which a negative feedback loop of n equal stages oscillates."""
    return math.cos(math.pi / n) ** -n


def feedback_loop(n, gain, eps=0.02, bound=4.0):
    """Return the loop x1' = f(xn) − x1, xk' = x(k−1) − xk, with f(s) near 1 − c(s − 1)."""
    equations = [f"x1' = f(x{n}) - x1", *(f"x{k}' = x{k - 1} - x{k}" for k in range(2, n + 1))]
    function = {
        "variable": "s",
        "domain": [0.5, 1.5],
        "base": "1 - c*(s - 1)",
        "band": {"absolute": "eps"},
        "shape": ["-A <= f'' <= A"],
    }
    return Study(
        model={"equations": equations, "states": {f"x{k}": [0, 2] for k in range(1, n + 1)}},
        parameters={"c": gain, "eps": eps, "A": bound},
        functions={"f": function},
    )


def planar(first, second, states=None, **parameters):
    """Return a model of x and y that calls f, with f(s) within eps of 0 and |f''| ≤ 4."""
    function = {
        "variable": "s",
        "domain": [-2, 2],
        "base": 0,
        "band": {"absolute": "eps"},
        "shape": ["-4 <= f'' <= 4"],
    }
    return Study(
        model={"equations": [first, second], "states": states or {"x": [-2, 2], "y": [-2, 2]}},
        parameters={"eps": 0.02, **parameters},
        functions={"f": function},
    )


def oscillator(damping="k", **parameters):
    """Return x' = y, y' = −x − (damping)·y + f(y): stable exactly where f'(0) < damping."""
    return planar("x' = y", f"y' = -x - ({damping})*y + f(y)", **{"k": 0.1, **parameters})
