"""The formulas that the field knows by name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType

from function_spaces.expressions.parser import parse
from function_spaces.expressions.tree import Expression, symbol
from function_spaces.functions.domain import Domain, Variable, names_of, one_or_all
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError, suggest


@dataclass(frozen=True)
class Form:
    """A named formula in its `variables`, and the names of its coefficients.

    For one variable, `guesses` give each coefficient from three landmarks of a curve: its `top`,
    the argument `half` at which it has half of that, and its `steepness` there, |slope|·half/top.
    """

    name: str
    formula: Expression
    coefficients: tuple[str, ...]
    guesses: tuple[Expression, ...] = ()
    variables: tuple[str, ...] = ("s",)

    def renaming(self, variable: Variable, place: str = "form") -> dict[str, str]:
        """Return a function's name for each of the form's variables, if they are as many."""
        names = names_of(variable)
        if len(names) != len(self.variables):
            cause = (
                f"{self.name} is {self.formula}, a function of {' and '.join(self.variables)}, "
                f"but this is a function of {' and '.join(names)}"
            )
            suitable = [name for name, form in FORMS.items() if len(form.variables) == len(names)]
            remedy = "Write a formula" + f", or choose among {', '.join(suitable)}" * bool(suitable)
            raise InputError(place, cause, remedy)
        return dict(zip(self.variables, names, strict=True))

    def written_in(self, names: Mapping[str, str]) -> Expression:
        """Return the formula with its variables renamed."""
        text = re.sub(r"\w+", lambda word: names.get(word[0], word[0]), str(self.formula))
        formula = self.formula.substitute({own: symbol(new) for own, new in names.items()})
        return replace(formula, text=text)

    def function(
        self,
        domain: Domain,
        coefficients: Mapping[str, float | str],
        variable: Variable = None,
        place: str = "form",
    ) -> Function:
        """Return the form with each coefficient set to a number or an expression.

        With several variables, `variable` and `domain` have an entry for each.
        """
        variable = variable or one_or_all(self.variables)
        names = {own: symbol(new) for own, new in self.renaming(variable, place).items()}
        if set(coefficients) != set(self.coefficients):
            raise InputError(
                place,
                f"{self.name} is {self.formula}, but the coefficients given are "
                f"{', '.join(coefficients) or 'none'}",
                f"Give exactly {', '.join(self.coefficients)}",
            )
        values = {name: parse(value, f"{place}.{name}") for name, value in coefficients.items()}
        formula = self.formula.substitute({**values, **names})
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

# Feeding by each of u predators on s prey; then rates with the substrates s and u, and with the
# substrate s and the inhibitor u.
_OF_TWO_VARIABLES = {
    "beddington_deangelis": ("a*s/(1 + a*h*s + c*u)", "a h c"),
    "crowley_martin": ("a*s/((1 + a*h*s)*(1 + c*u))", "a h c"),
    "hassell_varley": ("a*s/u^m", "a m"),
    "arditi_ginzburg": ("a*s/(u + a*h*s)", "a h"),
    "arditi_akcakaya": ("a*s/(u^m + a*h*s)", "a h m"),
    "double_monod": ("r*s*u/((k1 + s)*(k2 + u))", "r k1 k2"),
    "ping_pong": ("r*s*u/(k2*s + k1*u + s*u)", "r k1 k2"),
    "ternary_complex": ("r*s*u/(ki*k2 + k2*s + k1*u + s*u)", "r k1 k2 ki"),
    "competitive": ("r*s/(k*(1 + u/ki) + s)", "r k ki"),
    "uncompetitive": ("r*s/(k + s*(1 + u/ki))", "r k ki"),
    "noncompetitive": ("r*s/((k + s)*(1 + u/ki))", "r k ki"),
    "mixed_inhibition": ("r*s/(k*(1 + u/ki) + s*(1 + u/ku))", "r k ki ku"),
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
    | {
        name: Form(name, parse(formula, name), tuple(coefficients.split()), variables=("s", "u"))
        for name, (formula, coefficients) in _OF_TWO_VARIABLES.items()
    }
)


def named_form(name: str, place: str) -> Form:
    """Look up a form, or raise an InputError with a suggestion."""
    if name not in FORMS:
        raise InputError(place, f"no form is named '{name}'", suggest(name, FORMS))
    return FORMS[name]
