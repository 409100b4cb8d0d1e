"""Earlier home of two names of `function_spaces.support.jit`, until their callers have moved."""

from function_spaces.support.jit import address_of, call_kernel

__all__ = ["address_of", "call_kernel"]
