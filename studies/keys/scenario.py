"""The keys of `[scenarios]` and `[calibration]`."""

from typing import Annotated

from pydantic import Field

from studies.keys.model import Events, Names
from studies.keys.schema import Formula, Name, Table, Texts

MAX_SCENARIOS, MAX_HELD = 50, 10


class ScenarioSettings(Table):
    """What a treatment or a policy changes; `Scenario` explains the keys."""

    parameters: dict[Name, Formula] = Field(default_factory=dict)
    initial: dict[Name, Formula] | None = None
    events: Events = None
    duration: Formula | None = None
    after: Name | None = None


class CalibrationSettings(Table):
    """The quantities that keep the base's values, and the parameters that are retuned for it."""

    hold: Annotated[Texts, Field(min_length=1, max_length=MAX_HELD)]
    adjust: Annotated[Names, Field(max_length=MAX_HELD)] = Field(default_factory=list)
