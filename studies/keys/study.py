"""The keys of a study that all its analyses share."""

from pydantic import Field

from studies.keys.functions import FunctionSettings
from studies.keys.model import ModelSettings
from studies.keys.scenario import MAX_SCENARIOS, CalibrationSettings, ScenarioSettings
from studies.keys.schema import Formula, Name, Table
from studies.keys.series import SeriesSettings


class StudySettings(Table):
    """Everything in a study but its analyses."""

    title: str = ""
    model: ModelSettings | None = None
    parameters: dict[Name, Formula] = Field(default_factory=dict)
    functions: dict[Name, FunctionSettings] = Field(default_factory=dict)
    quantities: dict[Name, str] = Field(default_factory=dict)
    claims: dict[Name, str] = Field(default_factory=dict)
    scenarios: dict[Name, ScenarioSettings] = Field(default_factory=dict, max_length=MAX_SCENARIOS)
    calibration: CalibrationSettings | None = None
    series: SeriesSettings | None = None
