"""What an analysis needs of a model, checked in one place before any work."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from function_spaces.support.errors import InputError
from sensitivity.model.model import Model
from studies.problem.problem import Problem


class Need(NamedTuple):
    """A requirement on a model, and what to tell the user whose model lacks it.

    `lack` says what is wrong with a model, or returns "". `key` is the key of the analysis that
    brings the need, if it is not the whole table's.
    """

    what: str
    lack: Callable[[Model], str]
    remedy: str
    key: str = ""

    def instead(self, remedy: str, key: str = "") -> "Need":
        """Return the need with an analysis's own remedy."""
        return self._replace(remedy=remedy, key=key)


def _not_planar(model: Model) -> str:
    return "" if len(model.states) == 2 else f"it has {len(model.states)}"


PLANAR = Need("a model of two states", _not_planar, "Use [regimes] or [orbits]")


def require(needs: Iterable[Need], problem: Problem, table: str) -> None:
    """Raise an InputError for the first need that the problem's model does not meet."""
    for need in needs:
        if lack := need.lack(problem.model):
            place = f"{table}.{need.key}" if need.key else table
            raise InputError(place, f"this needs {need.what}, and {lack}", need.remedy)
