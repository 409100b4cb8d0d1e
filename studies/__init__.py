"""Studies: from a model and its families to tables, figures and a report."""

from typing import TYPE_CHECKING

from function_spaces.lazy import on_demand

if TYPE_CHECKING:
    from studies.result import Result
    from studies.study import Study

__all__ = ["Result", "Study"]

__getattr__ = on_demand(
    __name__,
    {
        "studies.result": ("Result",),
        "studies.study": ("Study",),
    },
)
