"""The answer to a question that each function answers with yes or no."""

from collections.abc import Sequence
from typing import NamedTuple

from sensitivity.verdicts.trials import Wanted

ALWAYS, SOMETIMES, NEVER, UNKNOWN = "always", "sometimes", "never", "unknown"


class Answer(NamedTuple):
    """One of the four words, or None where the question does not arise.

    `hints` are demands from which functions on either side may be built.
    """

    word: str | None
    hints: Sequence[Wanted] = ()
