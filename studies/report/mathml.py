"""Formulas as MathML, which browsers typeset with no script and no network.

The text is set as it was typed. The parser's tree would not do, since it has already turned
x/3 into 0.333…·x.
"""

import re

from markupsafe import Markup, escape

from function_spaces.expressions.parser import normalise
from studies.drawing.style import label

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|\S")
_SIGNS = {"+": "<mo>+</mo>", "-": "<mo>−</mo>"}


def formula(text: str | float) -> Markup:
    """Typeset a valid expression."""
    return _math(_Setter(str(text)).sum())


def equation(text: str) -> Markup:
    """Typeset a valid differential equation, written as x' = … or dx/dt = …."""
    left, _, right = normalise(text).partition("=")
    state = re.sub(r"^d\s*(.+?)\s*/\s*d\s*t$|'$", r"\1", left.strip()).strip()
    d = '<mi mathvariant="normal">d</mi>'
    rate = f"<mfrac><mrow>{d}{_name(state)}</mrow><mrow>{d}<mi>t</mi></mrow></mfrac>"
    return _math(f"{rate}<mo>=</mo>{_Setter(right).sum()}")


def _math(content: str) -> Markup:
    return Markup(f'<math displaystyle="true">{content}</math>')


def _name(name: str) -> str:
    match = re.fullmatch(r"([^\W_]+)_(\w+)|([^\W\d_]+)([0-9]+)", name)
    if match and name != "log10":
        stem, index = match[1] or match[3], match[2] or match[4]
        return f"<msub>{_name(stem)}{_name(index)}</msub>"
    tag = "mn" if name.isdigit() else "mi"
    return f"<{tag}>{escape(label(name))}</{tag}>"


def _number(token: str) -> str:
    digits, _, power = token.lower().partition("e")
    if not power:
        return f"<mn>{digits}</mn>"
    ten = f"<msup><mn>10</mn><mn>{str(int(power)).replace('-', '−')}</mn></msup>"
    return f"<mrow><mn>{digits}</mn><mo>×</mo>{ten}</mrow>"


def _bracketed(content: str) -> str:
    return f"<mrow><mo>(</mo>{content}<mo>)</mo></mrow>"


def _bare(content: str) -> str:
    """Drop the outer brackets of a single factor, where a bar or a raised place shows its end."""
    return content.removeprefix("<mrow><mo>(</mo>").removesuffix("<mo>)</mo></mrow>")


class _Setter:
    """Recursive descent that gives one element for each factor."""

    def __init__(self, text: str) -> None:
        self._tokens = _TOKEN.findall(normalise(text))[::-1]

    def _take(self, *signs: str) -> str:
        return self._tokens.pop() if self._tokens and self._tokens[-1] in signs else ""

    def sum(self) -> str:
        parts = [_SIGNS.get(self._take("+", "-"), ""), self._product()]
        while sign := self._take("+", "-"):
            parts += [_SIGNS[sign], self._product()]
        return f"<mrow>{''.join(parts)}</mrow>"

    def _product(self) -> str:
        above = [self._factor()]
        below: list[str] = []
        done = []
        while sign := self._take("*", "/"):
            if sign == "*" and below:
                done.append(_fraction(above, below))
                above, below = [], []
            (above if sign == "*" else below).append(self._factor())
        return _times([*done, *([_fraction(above, below)] if below else above)])

    def _factor(self) -> str:
        if sign := self._take("+", "-"):
            return _bracketed(_SIGNS[sign] + self._factor())
        base = self._atom()
        if not self._take("^", "**"):
            return base
        base = _bracketed(base) if base.startswith("<mrow><mn>") else base
        return f"<msup>{base}{_together([self._factor()])}</msup>"

    def _atom(self) -> str:
        token = self._tokens.pop() if self._tokens else ""
        if token == "(":
            return _bracketed(self._arguments())
        if re.match(r"\.?[0-9]", token):
            return _number(token)
        if not self._take("("):
            return _name(token)
        if token == "sqrt":
            return f"<msqrt>{self._arguments()}</msqrt>"
        if token == "abs":
            return f"<mrow><mo>|</mo>{self._arguments()}<mo>|</mo></mrow>"
        return f"<mrow>{_name(token)}{_bracketed(self._arguments())}</mrow>"

    def _arguments(self) -> str:
        parts = [self.sum()]
        while self._take(","):
            parts.append(self.sum())
        self._take(")")
        return "<mo>,</mo>".join(parts)


def _times(factors: list[str]) -> str:
    parts = factors[:1]
    for factor in factors[1:]:
        # Side by side, 2 and 3 would read as 23, and 2 and ⅓ as two and a third.
        numeric = re.match(r"(<m(row|sup|frac)>)*<mn>", factor)
        parts += ["<mo>·</mo>" if numeric else '<mspace width="0.17em"></mspace>', factor]
    return "".join(parts)


def _together(factors: list[str]) -> str:
    alone = len(factors) == 1 and factors[0].startswith("<mrow><mo>(</mo>")
    return f"<mrow>{_bare(factors[0]) if alone else _times(factors)}</mrow>"


def _fraction(above: list[str], below: list[str]) -> str:
    return f"<mfrac>{_together(above)}{_together(below)}</mfrac>"
