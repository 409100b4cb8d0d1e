"""How one node is written as text, given its arguments' texts, with the fewest brackets."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from function_spaces.expressions.operations import COMPARISONS, KNOWN, TABLE

TIME_NAME = "time()"
OR, AND, NOT, COMPARISON, SUM, PRODUCT, POWER, ATOM = range(8)
# Nested definitions, once written out, can double in length at each level.
_LONGEST = 1_000_000
#: A call's `order` counts the derivatives by argument k in its digit k, to this base.
ORDER_BASE = 16


def orders_of(order: int, count: int) -> tuple[int, ...]:
    """Return how often a call with `count` arguments is differentiated by each."""
    return tuple(order // ORDER_BASE**k % ORDER_BASE for k in range(count))


class Spelt(NamedTuple):
    """A text and how tightly it binds; `below` is the text of b if the node is b^−1."""

    text: str
    binding: int = ATOM
    below: str = ""

    def within(self, binding: int) -> str:
        """Return the text, in brackets if it binds less tightly than this."""
        return self.text if self.binding >= binding else f"({self.text})"


def spell(node: Any, parts: Sequence[Spelt], taken: Collection[str]) -> Spelt:
    """Return a node's text; `taken` are the names that the model has given a meaning."""
    kind = node.kind
    if kind == KNOWN:
        return Spelt(f"{node.name}({parts[0].text})")
    if sum(len(part.text) for part in parts) > _LONGEST:
        return Spelt("…")
    if kind == "number":
        return _number(node.value, taken)
    if kind == "name":
        return Spelt("t" if node.name == TIME_NAME and "t" not in taken else node.name)
    if kind == "+":
        terms = [part.within(SUM if not k else PRODUCT) for k, part in enumerate(parts)]
        signed = (f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms[1:])
        return Spelt(terms[0] + "".join(signed), SUM)
    if kind == "*":
        return _product(parts)
    if kind == "^" and parts[1].text == "-1":
        return Spelt(f"1/{parts[0].within(POWER)}", PRODUCT, parts[0].within(POWER))
    if kind == "^":
        return Spelt(f"{parts[0].within(ATOM)}^{parts[1].within(ATOM)}", POWER)
    if kind in COMPARISONS:
        return Spelt(f" {kind} ".join(part.within(SUM) for part in parts), COMPARISON)
    if kind in ("and", "or"):
        binding = AND if kind == "and" else OR
        sign = kind if kind not in taken else "&&" if kind == "and" else "||"
        return Spelt(f" {sign} ".join(part.within(binding) for part in parts), binding)
    if kind == "not":
        return Spelt(("!" if kind in taken else "not ") + parts[0].within(ATOM), NOT)
    if kind == "gamma" and kind in taken:
        return Spelt(f"factorial({parts[0].within(SUM)} - 1)")
    head = node.name + "'" * node.order if kind in ("call", "helper", TABLE) else kind
    if kind == "call" and node.order and len(parts) > 1:
        orders = enumerate(orders_of(node.order, len(parts)), 1)
        head = node.name + "_" + "".join(str(place) * times for place, times in orders)
    return Spelt(f"{head}({', '.join(part.text for part in parts)})" if parts else head)


def _number(value: float, taken: Collection[str]) -> Spelt:
    if value == math.pi and "pi" not in taken:
        return Spelt("pi")
    if not math.isfinite(value):
        return Spelt("nan()" if math.isnan(value) else "-inf()"[value > 0 :], PRODUCT)
    return Spelt(repr(value).removesuffix(".0"), PRODUCT if value < 0 else ATOM)


def _product(parts: Sequence[Spelt]) -> Spelt:
    first, *rest = parts
    text = first.within(PRODUCT)
    if text == "-1" and not rest[0].below:
        inner = rest.pop(0)
        text = "-" + inner.within(POWER if inner.text[0] == "-" else PRODUCT)
    for part in rest:
        text += f"/{part.below}" if part.below else f"*{part.within(POWER)}"
    return Spelt(text, PRODUCT)
