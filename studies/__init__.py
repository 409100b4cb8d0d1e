"""Studies: from a model and its families to tables, figures and a report."""

from typing import TYPE_CHECKING

from function_spaces.support.lazy import on_demand

if TYPE_CHECKING:
    from studies.comparison import Comparison, compare
    from studies.result import Result
    from studies.study import Study

__all__ = ["Comparison", "Result", "Study", "compare"]

__getattr__ = on_demand(
    __name__,
    {
        "studies.comparison": ("Comparison", "compare"),
        "studies.result": ("Result",),
        "studies.study": ("Study",),
    },
    uses=("sensitivity",),
)
