"""Writing a model's expressions in its states, its free parameters and time alone."""

from collections.abc import Iterable, Mapping, Sequence

from function_spaces.expressions.identity import fingerprints
from function_spaces.expressions.limits import with_limit
from function_spaces.expressions.operations import FAR, KNOWN
from function_spaces.expressions.tree import (
    TIME,
    ZERO,
    Expression,
    add,
    combine,
    fold,
    names_in,
    negate,
    replace_nodes,
    subtract,
    symbol,
    walk,
)
from function_spaces.support.errors import InputError, shorten
from sensitivity.model.description import Description


def in_order(uses: Mapping[str, Iterable[str]], places: Mapping[str, str] | str) -> list[str]:
    """Return names so that each follows those that it uses; refuse a circle, and show it."""
    order: dict[str, None] = {}
    path: dict[str, None] = {}
    pending = [iter(uses)]
    while pending:
        for name in pending[-1]:
            if name in path:
                circle = [*path][[*path].index(name) :]
                raise InputError(
                    places if isinstance(places, str) else places.get(name, "model"),
                    f"a circle of definitions: {' → '.join([*circle, name])}",
                    "Write one of them without the others"
                    if len(circle) > 1
                    else f"Write {name} without itself. For its rate of change write {name}' = …, "
                    f"and for its next value {name}[t+1] = …",
                )
            if name in uses and name not in order:
                path[name] = None
                pending.append(iter(sorted(uses[name])))
                break
        else:
            pending.pop()
            if path:
                order[path.popitem()[0]] = None
    return list(order)


class Inliner:
    """Writes out the definitions and derived parameters of a description.

    Afterwards `delay` holds only states, and calls at equal arguments are one node.

    Attributes
    ----------
    derived
        Each derived parameter, in the free ones.
    initial, history
        The states that have one: the value at time 0, and that at any earlier time.
    """

    def __init__(self, description: Description) -> None:
        self._description = description
        self._moving = {*description.rates, TIME.name}
        self._residues: dict[Expression, int] = {}
        self._alike: dict[int, Expression] = {}
        self._inlined: dict[Expression, Expression] = {}
        self.derived: dict[str, Expression] = {}
        self.initial: dict[str, Expression] = {}
        self.history: dict[str, Expression] = {}
        definitions = description.definitions
        uses = {name: node.names for name, node in definitions.items()}
        order = in_order(uses, description.places)
        self._start(uses)
        self._inlined |= {symbol(name): node for name, node in self.derived.items()}
        for name in order:
            place = description.places.get(name, "model")
            self._inlined[symbol(name)] = self([definitions[name]], place)[0]

    def __call__(self, roots: Sequence[Expression], place: str = "model") -> list[Expression]:
        """Return expressions with everything written out."""

        def inlined(node: Expression, parts: list[Expression]) -> Expression:
            if node.kind == "delay":
                return self._earlier(parts[0], parts[1], place)
            if node.kind == KNOWN:
                return parts[1]
            if node.kind == "call":
                return self.shared(node.holding(parts))
            if node.kind in _TESTS:
                parts = [_as_test(part, node.kind, k) for k, part in enumerate(parts)]
            return with_limit(node.holding(parts))

        return fold(roots, inlined, self._inlined)

    def shared(self, node: Expression) -> Expression:
        """Return the first node seen that has the same value, however it was spelt."""
        return self._alike.setdefault(fingerprints([node], self._residues)[0], node)

    def _start(self, uses: Mapping[str, frozenset[str]]) -> None:
        """Find the derived parameters and the initial state, which may rest on each other."""
        description = self._description
        derived = {
            name: node
            for name, node in description.parameters.items()
            if isinstance(node, Expression)
        }
        given = {**description.definitions, **derived, **description.initial}
        places = {name: f"parameters.{name}" for name in derived}
        places |= {name: f"model.initial.{name}" for name in description.initial}
        needed = {name: given[name].names for name in places}
        pending = [name for names in needed.values() for name in names]
        while pending:
            name = pending.pop()
            if name in uses and name not in needed:
                needed[name] = uses[name]
                pending += uses[name]
        at_start = {TIME: ZERO}

        def started(node: Expression, parts: list[Expression]) -> Expression:
            if node.kind == "name" and node.name in description.rates:
                raise InputError(
                    "model.initial",
                    f"{node.name} has no initial value, but another value rests on it",
                    f"Add {node.name} = … to initial",
                )
            if node.kind == "delay":
                return self._before_start(node.arguments[0], parts[1], at_start)
            return node.holding(parts)

        for name in in_order(needed, {**description.places, **places}):
            value = at_start[symbol(name)] = fold([given[name]], started, at_start)[0]
            if name in derived:
                self.derived[name] = value
            elif name in description.initial:
                self.initial[name] = self.history[name] = value
                if TIME.name in needed[name]:
                    known = {node: at_start[node] for node in map(symbol, needed[name])}
                    self.history[name] = replace_nodes([given[name]], {**known, TIME: TIME})[0]

    def _before_start(
        self, node: Expression, lag: Expression, at_start: Mapping[Expression, Expression]
    ) -> Expression:
        """Return an expression's value at the time −lag."""
        values = {symbol(name): value for name, value in self.derived.items()}
        values[TIME] = negate(lag)
        for name, history in self.history.items():
            values[symbol(name)] = replace_nodes([history], {TIME: values[TIME]})[0]
        definitions = self._description.definitions

        def earlier(part: Expression, parts: list[Expression]) -> Expression:
            if part.kind == "delay":
                return self._before_start(part.arguments[0], add(lag, parts[1]), at_start)
            return part.holding(parts)

        uses = {name: one.names for name, one in definitions.items() if symbol(name) in at_start}
        for name in in_order(uses, "model"):
            values[symbol(name)] = fold([definitions[name]], earlier, values)[0]
        return fold([node], earlier, values)[0]

    def _earlier(self, node: Expression, lag: Expression, place: str) -> Expression:
        for name in sorted(names_in([lag]) & self._moving):
            what = "time" if name == TIME.name else f"the state {name}"
            raise InputError(
                place,
                f"the delay {shorten(str(lag))} depends on {what}",
                "Use a constant delay: a number, or an expression in the parameters",
            )
        if lag is ZERO:
            return node
        states = self._description.rates
        moved = {TIME: subtract(TIME, lag)}
        for part in walk([node]):
            if part.kind == "delay":
                longer = self.shared(add(part.arguments[1], lag))
                moved[part] = Expression("delay", (part.arguments[0], longer))
            elif part.kind == "name" and part.name in states:
                moved[part] = Expression("delay", (part, self.shared(lag)))
        return replace_nodes([node], moved)[0]


_TESTS = frozenset({"if", "and", "or", "xor", "not"})
_TRUTHS = (_TESTS - {"if"}) | {"<", "<=", ">", ">=", "==", "!=", "number", FAR}


def _as_test(node: Expression, holder: str, position: int) -> Expression:
    """Spell out the comparison with 0 where a number serves as a condition, so that it is seen."""
    if node.kind in _TRUTHS or (holder == "if" and position):
        return node
    return combine("!=", node, ZERO)
