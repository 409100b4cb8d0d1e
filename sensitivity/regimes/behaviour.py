"""What an orbit does in the long run, and the thresholds by which that is decided."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.regimes.exponents import Exponent

Kind = Literal["settles", "cycles", "torus", "chaos", "grows", "undecided"]


@dataclass(frozen=True)
class Thresholds:
    """The numbers that the classifier decides by. Each is a share of a state's own size or swing.

    They follow from the tolerance. The error of one turn is up to some hundred times that of one
    step, so nothing smaller is taken for motion. The others leave a factor of ten or more between
    what is accepted and the three digits to which levels and periods are meant to be right.
    """

    #: The relative error of one step.
    tolerance: float = 1e-8
    #: The error of a state after some turns, and that of a state that only drifts.
    turn_error: float = 3e-6
    drift_error: float = 3e-8
    #: A state that moves by less than this stands still.
    still: float = 1e-6
    #: An orbit this near a stable equilibrium has reached it. Another attractor could be as near
    #: only within about the square of this from a fold or a Hopf point.
    near: float = 1e-3
    #: Returns repeat if they differ by less than the first, and have converged within the second.
    repeats: float = 1e-3
    converged: float = 1e-4
    #: A state may be dying out once it is below this share of its greatest value.
    rare: float = 1e-6
    #: Below this share a state has fewer than four right digits, unless it is followed exactly.
    faint: float = 1e-9
    #: Below this share logarithms take over, well before floats underflow at 1e-308.
    deep: float = 1e-200
    #: A logarithm that returns from this far below has lost the digits that time its return.
    abyss: float = 1e6
    #: Beside the fastest mode, a growth rate is 0 within the first, as a sum is rounded. It must
    #: exceed the second to count as growth, since a double eigenvalue has only half the digits.
    neutral: float = 1e-11
    unstable: float = 1e-7
    #: A lag is negligible if it is this share of the model's shortest time scale.
    short_lag: float = 1e-3
    #: The most that one extrapolation of a slow drift may change a state. A spiral's radius then
    #: changes by less than a third.
    leap: float = 0.15
    #: The returns that must have failed to repeat, before chaos or a torus is considered.
    returns_for_chaos: int = 150
    returns_for_torus: int = 400
    #: A state has grown without bound beyond this multiple of the start, and time has run out
    #: after this multiple of the first time scale.
    boundless: float = 1e100
    eternity: float = 1e18


THRESHOLDS = Thresholds()
#: The reason for which an orbit is undecided that swings closer to 0 than can be followed.
TOO_DEEP = "its troughs grow too deep to be followed"


class Motion(NamedTuple):
    """Closely spaced times on an attractor, with a row of all states for each."""

    times: FloatArray
    states: FloatArray


@dataclass(frozen=True, eq=False)
class Behaviour:
    """What one orbit does in the long run.

    `last`, `path` and `equilibrium` hold the system's states. All other arrays hold the model's
    `all_states`.

    Attributes
    ----------
    reason, status
        Why the kind is "undecided"; the levels are then those of the last stretch followed. The
        status is "ok", or the key of `ENDINGS` with which the integration stopped.
    low, high, mean
        Each state's long-run levels. Those of an `ignored` or `growing` state are its latest.
    greatest
        The largest magnitude over the whole orbit.
    absent
        Which states are 0 or tend to it, without ever having been negative.
    ignored
        Which states grow while no rate depends on them, as counters do, or only tell the time.
    growing
        Which states grow without bound, the ignored ones among them.
    last, end
        A state on the attractor and its time, at which any forcing has the phase that goes with it.
    horizon
        A time by which the orbit plainly shows its long-run behaviour.
    times, path
        A coarse record from the start. It leaves out the turns over which a slow drift was
        extrapolated.
    motion
        One period of a cycle, or the last stretch of any other orbit.
    steps
        The steps that the integrator took in all.
    returns
        How often `motion` passes its section, or how many generations or forcing periods it takes.
    equilibrium
        Where the orbit settles, if the model is autonomous from some time on.
    isolated
        Whether the linearisation shows that this equilibrium attracts all that is near it.
    exponent
        The largest Lyapunov exponent, if the motion is irregular.
    neutral
        Whether it is one of a family of cycles round a centre, none of which attracts.
    unstable
        Whether it stays on an equilibrium or a cycle that repels, as when it starts exactly there.
    deep_troughs
        Whether a state came back from so low that it had to be followed there with all its digits.
    """

    kind: Kind
    low: FloatArray
    high: FloatArray
    mean: FloatArray
    greatest: FloatArray
    absent: BoolArray
    ignored: BoolArray
    growing: BoolArray
    last: FloatArray
    end: float
    horizon: float
    times: FloatArray
    path: FloatArray
    motion: Motion
    steps: int
    reason: str = ""
    status: str = "ok"
    period: float = math.nan
    returns: int = 0
    equilibrium: FloatArray | None = None
    exponent: Exponent | None = None
    isolated: bool = False
    neutral: bool = False
    unstable: bool = False
    deep_troughs: bool = False
