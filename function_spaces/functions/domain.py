"""Whether an argument has left its function's domain."""

from typing import Any

from function_spaces.support.jit import inner

# An orbit that tends to an end of the domain can pass it by the integrator's error.
_SLACK = 1e-6


def outside_domain(argument: Any, low: Any, high: Any) -> Any:
    """Tell whether an argument, or each of an array, is undefined or beyond its domain."""
    slack = _SLACK * (high - low)
    return (argument < low - slack) | (argument > high + slack) | (argument != argument)


#: The same for one argument, inside a kernel.
is_outside = inner(outside_domain)
