"""The five published systems as keywords for `Study`, and their reference records."""

import json

from tests.support import REFERENCE

ALLEE_FORMS = {"monod": "y/(delta + y)", "ivlev": "1 - exp(-y/delta)", "tanh": "tanh(y/delta)"}
RESPONSES = {"holling2": "s/(1 + s)", "ivlev": "1 - exp(-s)"}
GAUSE_EQUATIONS = {
    "linear": ["x' = ((1 - x)*(x - M) - y)*x", "y' = B*(x - C)*y"],
    "hyperbolic": ["x' = ((1 - x)*(x - M)*(A + x) - y)*x", "y' = B*(x - C)*y"],
    "sigmoid": ["x' = ((1 - x)*(x - M)*(A + x^2) - x*y)*x", "y' = B*(x^2 - C^2)*y"],
}


def _study(equations, top, parameters, **functions):
    model = {"equations": equations, "states": {"x": [0, 1], "y": [0, top]}}
    return {"model": model, "parameters": parameters, "functions": functions}


def predator_allee(form="monod"):
    return _study(
        ["x' = x*(1 - x) - x*y/(beta + x)", "y' = alpha*x*y*h(y)/(beta + x) - m*y"],
        2,
        {"alpha": 7.1, "beta": 0.8, "delta": 0.12, "m": 1.8},
        h={"variable": "y", "domain": [0, 2], "base": ALLEE_FORMS[form]},
    )


def interference(form="holling2"):
    return _study(
        [
            "x' = rx*x*g(x) - b*y*f(p*x/(1 + h*y))",
            "y' = c*b*y*f(p*x/(1 + h*y)) - m*y",
        ],
        0.5,
        {"rx": 0.11, "b": 0.88, "m": 0.19, "c": 0.39, "eps": 0.2, "h": 1.0, "p": 2.0},
        f={"variable": "s", "domain": [0, 30], "base": RESPONSES[form]},
        g={"variable": "x", "domain": [0, 1], "base": "4*(x - eps)*(1 - x)/(1 - eps)^2"},
    )


def gause(form="sigmoid"):
    used = {"B": 1.0, "C": 0.5, "M": 0.0} | ({} if form == "linear" else {"A": 0.3})
    return _study(GAUSE_EQUATIONS[form], 2, used)


def habitat(form="holling2"):
    return _study(
        ["x' = g*x*(x - b)*(1 - x) - x*y/(x + d2)", "y' = x*y/(x + d2) - d1*y"],
        0.5,
        {"b": 0.2, "g": 0.2, "d1": 0.2, "d2": 2.3},
    )


def square_root(form="sqrt"):
    return _study(
        [
            "x' = B*(x*(1 - x)*(x - M)*(sqrt(x) + A) - Q*sqrt(x)*y)",
            "y' = (P*sqrt(x) - C)*y",
        ],
        0.5,
        {"A": 0.25, "B": 1.0, "C": 5.0, "M": 925 / 4764, "P": 6.0, "Q": 1.0},
    )


def fussmann_blasius(form="holling"):
    forms = {
        "holling": "3.05*x/(1 + 2.68*x)",
        "ivlev": "1 - exp(-2*x)",
        "tanh": "0.99*tanh(1.48*x)",
    }
    return {
        "model": {
            "equations": ["x' = x*(1 - x/K) - f(x)*y", "y' = f(x)*y - m*y"],
            "states": {"x": [0, 12], "y": [0, 40]},
        },
        "parameters": {"K": 1.0, "m": 0.1},
        "functions": {"f": {"variable": "x", "domain": [0, 12], "base": forms[form]}},
    }


GLOBAL_QUANTITIES = (
    *("limit_cycle", "limit_cycle_count"),
    *("fold_of_cycles", "homoclinic", "heteroclinic"),
)
SYSTEMS = {
    build.__name__: build for build in (predator_allee, interference, gause, habitat, square_root)
}


def records(*quantities):
    """Return the reference records of these quantities."""
    lines = (REFERENCE / "dynamics.jsonl").read_text().splitlines()
    return [record for record in map(json.loads, lines) if record["quantity"] in quantities]


def keywords(record):
    """Return the keywords of the study that a record describes."""
    study = SYSTEMS[record["model"]](record["form"])
    return {**study, "parameters": {**study["parameters"], **record["fixed"]}}


def record_name(record):
    """Return a test's id for a record."""
    fixed = ",".join(f"{name}={value:g}" for name, value in record["fixed"].items())
    return f"{record['model']}-{record['form']}-{record['quantity']}-{fixed}"


def tolerance(record, name, relative):
    """Return the relative tolerance of a value: `relative`, or wider if fewer digits are known."""
    return max(relative, 10.0 ** (1 - record["digits"][name]))
