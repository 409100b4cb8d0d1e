"""What the analyses of equilibria share: a model whose bystander states are set aside."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from function_spaces.support.errors import shorten
from sensitivity.model.bystanders import find_bystanders, without_bystanders
from sensitivity.model.model import Model
from sensitivity.model.system import System
from studies.analyses.base import Analysis
from studies.results.record import Record


class SteadyAnalysis(Analysis):
    """An analysis of where a model settles, in which bystander states have no say."""

    @cached_property
    def _points(self) -> list[Mapping[str, float]]:
        from studies.analyses.reach import visited

        return visited(self)

    @cached_property
    def model(self) -> Model:
        """The model without the states that are bystanders wherever this analysis takes it."""
        return without_bystanders(self.problem.model, self._points)

    @cached_property
    def _systems(self) -> dict[System, System]:
        return {}

    def steady_system(self, forms: Mapping[str, str] | None = None) -> System:
        """Return `model` with the chosen forms, and the base of every other function."""
        whole = self.problem.system(forms)
        if self.model is self.problem.model:
            return whole
        if whole not in self._systems:
            self._systems[whole] = self.model.bind(whole.functions)
        return self._systems[whole]

    def method_keys(self) -> Mapping[str, Any]:
        found = find_bystanders(self.problem.model, self._points)
        return {f"_{kind}": list(names) for kind, names in found._asdict().items() if names}


def steady_states(result: Record) -> list[str]:
    """Return the states that were not set aside."""
    aside = {*result.settings.get("_decaying", ()), *result.settings.get("_accumulating", ())}
    return [name for name in result.states if name not in aside]


def bystander_sentences(result: Record) -> list[str]:
    """Return which states were set aside, and why."""
    reasons = {
        "_decaying": "Held at 0, as tending to it whatever the other states do",
        "_accumulating": "Left out, as a running total on which no other state depends",
    }
    return [
        f"{reason}: {shorten(', '.join(result.settings[key]))}. The findings concern the others."
        for key, reason in reasons.items()
        if key in result.settings
    ]
