"""What a study states about its model, before any function is built or fitted."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from function_spaces.expressions.tree import Expression
from function_spaces.support.errors import InputError, suggest
from sensitivity.formats.petab.problem import FittingProblem
from sensitivity.formats.reading import ModelFile
from sensitivity.model.description import Description
from sensitivity.model.known import require_covered
from sensitivity.model.model import Model
from studies.keys.schema import as_list
from studies.keys.study import StudySettings

#: The path of a key, such as ("functions", "f", "band").
Key = tuple[str, ...]


@dataclass(eq=False)
class Statement:
    """A study's settings, with the model that they describe.

    Attributes
    ----------
    folder
        Where the study's paths start.
    description
        The model. It has no rates if the study has none.
    model_file
        The file or text from which the model was read, unless its equations were typed.
    defaults
        The keys of `settings` that the study left out, and that were filled in.
    requests
        The study's analysis tables as written, for a figure that draws on another table.
    petab
        The experiments, measurements and unknowns, if the model's file is a PEtab problem.
    """

    settings: StudySettings
    folder: Path
    description: Description
    model_file: ModelFile | None = None
    defaults: tuple[Key, ...] = ()
    requests: Mapping[str, Any] = field(default_factory=dict)
    petab: FittingProblem | None = None

    @cached_property
    def equations(self) -> Model:
        """The model with the ranges that were given, and none that was inferred."""
        return Model.from_description(self.description)

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameters that are numbers. The `derived` ones follow them."""
        return self.equations.defaults

    @property
    def derived(self) -> Mapping[str, Expression]:
        return self.equations.derived

    def values(self, parameters: Mapping[str, float] | None = None) -> dict[str, float]:
        """Return the value of every parameter, with some of those that are numbers changed."""
        return self.equations.values({**self.parameters, **(parameters or {})})

    def duration(self, given: float | None, parameters: Mapping[str, float], table: str) -> float:
        """Return how long to follow an orbit: a table's own `duration`, or else the model's."""
        duration = self._own_duration(parameters, table) if given is None else given
        require_covered(self.equations, duration, parameters)
        return duration

    def _own_duration(self, parameters: Mapping[str, float], table: str) -> float:
        if self.equations.duration is None:
            cause = "this needs to know how long to follow an orbit"
            raise InputError(table, cause, "Add duration = … to [model]")
        duration = float(self.equations.constants([self.equations.duration], parameters)[0])
        if not 0 < duration < math.inf:
            raise InputError("model.duration", f"it comes to {duration:g}", "Give a positive time")
        return duration

    def free_names(self, names: Iterable[str]) -> set[str]:
        """Return the parameters that are numbers on which some names depend."""
        groups = (self.derived[name].names if name in self.derived else [name] for name in names)
        return {name for group in groups for name in group if name in self.parameters}

    @property
    def called(self) -> tuple[str, ...]:
        """The unspecified functions that the equations call, in the study's order."""
        return tuple(name for name in self.settings.functions if name in self.equations.called)

    def require_parameter(self, name: str, place: str) -> None:
        """Raise an InputError unless the study has this parameter."""
        known = self.description.parameters
        if name not in known:
            raise InputError(place, f"'{name}' is not under [parameters]", suggest(name, known))

    def rival_forms(self, name: str) -> Any:
        """Return a function's own forms, or else those that [fit] gives it, if any."""
        request = self.requests.get("fit")
        asked = request if isinstance(request, Mapping) else {}
        listed = as_list(asked.get("forms")) if asked.get("function", name) == name else None
        return self.settings.functions[name].forms or listed

    @property
    def has_open_domain(self) -> bool:
        """Whether some function's domain is not finite."""
        return any(keys.is_open for keys in self.settings.functions.values())
