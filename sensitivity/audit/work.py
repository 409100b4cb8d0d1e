"""Sharing out a limited amount of work among terms, alike on any number of cores."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from sensitivity.claims.claim import NUMERICAL
from sensitivity.native.threads import threaded_map

_Task = TypeVar("_Task")
_Answer = TypeVar("_Answer")
# Large batches keep every thread busy. Small ones let the last work be spent on few tasks, in full.
_SMALLEST_BATCH, _LARGEST_BATCH = 4, 32


def for_the_first(
    tasks: Sequence[_Task],
    work: Callable[[_Task], _Answer],
    failed: _Answer,
    cost: float,
    budget: float,
) -> dict[_Task, _Answer]:
    """Return the answers to as many tasks of one cost as a budget pays for, and at least one."""

    def answer(task: _Task) -> _Answer:
        try:
            return work(task)
        except NUMERICAL:
            return failed

    chosen = tasks[: max(int(budget / cost), 1)] if cost else tasks
    return dict(zip(chosen, threaded_map(answer, chosen), strict=True))


def in_batches(
    work: Callable[[float, _Task], float], tasks: Sequence[_Task], cost: float, budget: float
) -> None:
    """Do tasks, which may each come to about `cost`, in order until the budget is used up.

    `work` gets what it may spend and a task, and returns what it did spend. What is left is
    counted only between batches, so it does not depend on which thread finishes first.
    """
    while tasks and budget > 0:
        size = min(max(int(budget / cost / 4), _SMALLEST_BATCH), _LARGEST_BATCH)
        batch, tasks = tasks[:size], tasks[size:]
        # Most tasks need little, so each may take twice its even share of what is left.
        allowance = budget * min(2 / len(batch), 1)
        budget -= sum(threaded_map(partial(work, allowance), batch))
