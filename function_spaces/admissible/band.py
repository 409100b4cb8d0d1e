"""The band in which a function lies."""

from dataclasses import dataclass

from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError


@dataclass(frozen=True)
class Band:
    """A band, given in one of three ways.

    Attributes
    ----------
    relative
        The half-width as a fraction of the base's absolute value.
    absolute
        The half-width in the function's units.
    lower, upper
        The two edges.

    Each is a number or an expression in the function's variable and the parameters.
    """

    relative: float | str | None = None
    absolute: float | str | None = None
    lower: float | str | Function | None = None
    upper: float | str | Function | None = None

    def __post_init__(self) -> None:
        if set(self.parts) not in ({"relative"}, {"absolute"}, {"lower", "upper"}):
            raise InputError(
                "band",
                f"it gives {' and '.join(self.parts) or 'nothing'}",
                "Give relative, or absolute, or both lower and upper",
            )

    @property
    def parts(self) -> dict[str, float | str | Function]:
        """The entries that are given."""
        return {name: value for name, value in vars(self).items() if value is not None}
