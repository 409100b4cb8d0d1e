"""The formulas that the field knows by name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType

from function_spaces.expressions.parser import parse
from function_spaces.expressions.tree import Expression, symbol
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError, suggest


@dataclass(frozen=True)
class Form:
    """A named formula in the variable `s`, and the names of its coefficients.

    `guesses` give each coefficient from three landmarks of a curve: its `top`, the argument `half`
    at which it has half of that, and its `steepness` there, |slope|·half/top.
    """

    name: str
    formula: Expression
    coefficients: tuple[str, ...]
    guesses: tuple[Expression, ...]

    def function(
        self,
        domain: tuple[float, float],
        coefficients: Mapping[str, float | str],
        variable: str = "s",
        place: str = "form",
    ) -> Function:
        """Return the form with each coefficient set to a number or an expression."""
        if set(coefficients) != set(self.coefficients):
            raise InputError(
                place,
                f"{self.name} is {self.formula}, but the coefficients given are "
                f"{', '.join(coefficients) or 'none'}",
                f"Give exactly {', '.join(self.coefficients)}",
            )
        values = {name: parse(value, f"{place}.{name}") for name, value in coefficients.items()}
        formula = self.formula.substitute({**values, "s": symbol(variable)})
        settings = ", ".join(f"{name} = {values[name]}" for name in self.coefficients)
        return Function(variable, domain, replace(formula, text=f"{self.name}({settings})"))


# Each formula, and its coefficients as they follow from the landmarks of a curve. The saturating
# responses share an initial slope or attack rate `a` and a plateau 1/h.
_FORMULAS = {
    "holling1": ("min(a*s, 1/h)", {"a": "top/(2*half)", "h": "1/top"}),
    "holling2": ("a*s/(1 + a*h*s)", {"a": "top/half", "h": "1/top"}),
    "holling3": ("a*s^2/(1 + a*h*s^2)", {"a": "top/half^2", "h": "1/top"}),
    "monod": ("r*s/(k + s)", {"r": "top", "k": "half"}),
    "hill": ("r*s^n/(k^n + s^n)", {"r": "top", "k": "half", "n": "4*steepness"}),
    "ivlev": ("(1 - exp(-a*h*s))/h", {"a": "log(2)*top/half", "h": "1/top"}),
    "tanh": ("tanh(a*h*s)/h", {"a": "log(3)/2*top/half", "h": "1/top"}),
    "square_root": ("a*sqrt(s)/(1 + a*h*sqrt(s))", {"a": "top/sqrt(half)", "h": "1/top"}),
    "logistic": ("r*(1 - s/k)", {"r": "top", "k": "2*half"}),
    "gilpin": ("r*(1 - (s/k)^theta)", {"r": "top", "k": "2*half", "theta": "2*steepness"}),
    "weibull": (
        "r*(1 - exp(-(s/k)^n))",
        {"r": "top", "k": "half/log(2)^(log(2)/(2*steepness))", "n": "2*steepness/log(2)"},
    ),
    "sigmoid": (
        "r*(1 - exp(-s/w))/(1 + exp((k - s)/w))",
        {"r": "top", "k": "half", "w": "half/(4*steepness)"},
    ),
    "boltzmann": ("r/(1 + exp((k - s)/w))", {"r": "top", "k": "half", "w": "half/(4*steepness)"}),
    "hill_decreasing": ("r/(1 + (s/k)^n)", {"r": "top", "k": "half", "n": "4*steepness"}),
    "exponential": ("r*exp(-s/k)", {"r": "top", "k": "half/log(2)"}),
    "weibull_decreasing": (
        "r*exp(-(s/k)^n)",
        {"r": "top", "k": "half/log(2)^(log(2)/(2*steepness))", "n": "2*steepness/log(2)"},
    ),
    "boltzmann_decreasing": (
        "r/(1 + exp((s - k)/w))",
        {"r": "top", "k": "half", "w": "half/(4*steepness)"},
    ),
}

FORMS: Mapping[str, Form] = MappingProxyType(
    {
        name: Form(
            name,
            parse(formula, name),
            tuple(guesses),
            tuple(parse(guess, name) for guess in guesses.values()),
        )
        for name, (formula, guesses) in _FORMULAS.items()
    }
)


def named_form(name: str, place: str) -> Form:
    """Look up a form, or raise an InputError with a suggestion."""
    if name not in FORMS:
        raise InputError(place, f"no form is named '{name}'", suggest(name, FORMS))
    return FORMS[name]
