"""One orbit that is followed leg by leg, for as long as it turns out to be needed."""

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.model.system import System
from sensitivity.orbits.plan import Request
from sensitivity.orbits.simulate import (
    ENDINGS,
    Directions,
    enlarge_past,
    new_batch,
    new_course,
    new_jumps,
    new_past,
    plan_for,
    with_workspace,
)
from sensitivity.stepping.course import NEEDS_ROOM, NEEDS_STIFF, POINT, SEEN, TERMS, TOO_LONG
from sensitivity.stepping.driver import follow_all
from sensitivity.stepping.implicit import new_stiff
from sensitivity.stepping.trace import Trace, new_trace


class Tracer:
    """An orbit of a system with no state eliminated. Its past is kept from leg to leg.

    Parameters
    ----------
    start
        The states at the time `origin`, and before it; None for the model's own history.
    logarithms
        Which states are followed as logarithms. Those stand for them in starts and results.
    displaced
        A state whose displacement at the start is carried along the orbit.
    least_lag
        Shorter lags count as 0.
    exact_troughs
        Whether a state that can multiply keeps its relative accuracy however small it gets. That
        costs some tens of steps for each factor of e by which it falls.

    Attributes
    ----------
    status
        "ok" while the orbit can go on, and then a key of `ENDINGS`.
    steps
        The steps taken in all.
    """

    def __init__(
        self,
        system: System,
        p: FloatArray,
        start: FloatArray | None,
        origin: float,
        tolerance: float,
        logarithms: BoolArray,
        least_lag: float = 0.0,
        displaced: str | None = None,
        exact_troughs: bool = True,
    ) -> None:
        by = Directions(states=[displaced] if displaced else [])
        names = tuple(system.states[i] for i in np.flatnonzero(logarithms))
        request = Request(None, (), start is not None, (), tuple(by.states), (), names)
        self._plan = plan = plan_for(system, request)
        self._batch = with_workspace(plan, new_batch(system, plan, by, p, origin, start, origin, 0))
        self._course = new_course(plan, by, len(p), tolerance)
        self._course.sizes["multiplies"] *= exact_troughs
        self._clock = self._course.clock[0]
        self._clock["least_lag"], self._clock["time"] = least_lag, origin
        self._size, self._directions = system.size, len(by.states)
        self._jumps = new_jumps(plan, self._directions)
        self._past = new_past(plan, self._directions)
        self._stiff = new_stiff(plan.pattern if plan.stiff else None, self._course, self._past)
        self._legs: list[tuple[float, int]] = []
        self.status, self.steps = "ok", 0

    @property
    def time(self) -> float:
        return float(self._clock["time"])

    @property
    def state(self) -> FloatArray:
        return self._course.work[POINT, : self._size].copy()

    @property
    def resolution(self) -> FloatArray:
        """For each state, the size below which its error is absolute."""
        return self._course.sizes["floor"].copy()

    @property
    def multiplies(self) -> BoolArray:
        """Which states the equations allow to multiply when rare."""
        return np.asarray(self._plan.sizes["multiplies"] != 0)

    def advance(self, end: float, steps: int) -> Trace:
        """Go on until a time or for some steps, whichever comes first, and return those steps."""
        self._legs.append((end, steps))
        trace = new_trace(steps, self._size, 1 if self._plan.discrete else TERMS)
        status = self._leg(end, trace, resumed=len(self._legs) > 1)
        while status == NEEDS_ROOM and enlarge_past(self._plan, self._past):
            self._past = new_past(self._plan, self._directions)
            for number, (earlier_end, count) in enumerate(self._legs):
                trace = new_trace(count, *trace.curves.shape[:0:-1])
                if (status := self._leg(earlier_end, trace, number > 0)) == NEEDS_ROOM:
                    break
        self.steps += int(self._clock["steps"])
        if status != TOO_LONG:
            self.status = ("ok", *ENDINGS)[TOO_LONG if status == NEEDS_ROOM else status]
        return trace.part(0, int(self._clock["kept"]))

    def _leg(self, end: float, trace: Trace, resumed: bool) -> int:
        self._batch.times[:] = self._clock["end"] = end
        self._clock["steps"] = self._clock["kept"] = 0
        batch = self._batch._replace(max_steps=len(trace.steps), trace=trace, resumed=resumed)
        follow_all(self._course, self._stiff, self._jumps, self._past, batch, 0, 1)
        if batch.statuses[0] == NEEDS_STIFF:
            self._plan.stiff = True
            self._stiff = new_stiff(self._plan.pattern, self._course, self._past)
            batch = batch._replace(resumed=True)
            follow_all(self._course, self._stiff, self._jumps, self._past, batch, 0, 1)
        return int(batch.statuses[0])

    def renormalise(self, weights: FloatArray) -> float:
        """Scale the displacement to length 1, and return the logarithm of the length it had."""
        parts = [self._course.work[POINT : POINT + 1, None, self._size :]]
        if self._past is not None:
            parts.append(self._past.curves[: self._past.tally[0]["count"], :, self._size :])
        length = max(float(np.abs(part[:, 0] * weights).max(initial=0)) for part in parts)
        for part in parts:
            part /= length
        self._course.work[SEEN] = 0.0
        return float(np.log(length))
