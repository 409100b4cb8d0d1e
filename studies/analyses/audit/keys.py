"""The keys that say how a model is audited."""

from typing import Annotated

from pydantic import Field

from function_spaces.admissible.likeness import DEFAULT_BAND, DEFAULT_BEND
from studies.keys.schema import Number, Table

_Share = Annotated[Number, Field(gt=0, lt=1)]


class AuditKeys(Table):
    """The keys that `[audit]` and `[atlas]` share; docs/audit.md explains them."""

    up_to: Annotated[Number, Field(ge=1e-3, lt=1)] = 0.5
    band: _Share = DEFAULT_BAND
    bend: Annotated[Number, Field(gt=0)] = DEFAULT_BEND
    visible: _Share = 0.1
    linear: bool = True
    effort: Annotated[Number, Field(gt=0, le=1e4)] = 1.0
