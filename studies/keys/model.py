"""The keys of `[model]`."""

from studies.keys.schema import Interval, Name, Table, Texts


class ModelSettings(Table):
    equations: Texts
    states: dict[Name, Interval]
