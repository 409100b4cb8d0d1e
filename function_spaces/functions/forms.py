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
    """A named formula in the variable `s`, and the names of its coefficients."""

    name: str
    formula: Expression
    coefficients: tuple[str, ...]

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


# The saturating responses share an initial slope or attack rate `a` and a plateau 1/h.
_FORMULAS = {
    "holling1": ("min(a*s, 1/h)", "a h"),
    "holling2": ("a*s/(1 + a*h*s)", "a h"),
    "holling3": ("a*s^2/(1 + a*h*s^2)", "a h"),
    "monod": ("r*s/(k + s)", "r k"),
    "hill": ("r*s^n/(k^n + s^n)", "r k n"),
    "ivlev": ("(1 - exp(-a*h*s))/h", "a h"),
    "tanh": ("tanh(a*h*s)/h", "a h"),
    "square_root": ("a*sqrt(s)/(1 + a*h*sqrt(s))", "a h"),
    "logistic": ("r*(1 - s/k)", "r k"),
    "gilpin": ("r*(1 - (s/k)^theta)", "r k theta"),
}

FORMS: Mapping[str, Form] = MappingProxyType(
    {
        name: Form(name, parse(formula, name), tuple(coefficients.split()))
        for name, (formula, coefficients) in _FORMULAS.items()
    }
)


def named_form(name: str, place: str) -> Form:
    """Look up a form, or raise an InputError with a suggestion."""
    if name not in FORMS:
        raise InputError(place, f"no form is named '{name}'", suggest(name, FORMS))
    return FORMS[name]
