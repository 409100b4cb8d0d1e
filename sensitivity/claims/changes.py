"""The changes of behaviour that a reader can see, between two orbits from one start."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.regimes.behaviour import Behaviour


@dataclass(frozen=True)
class _ChangeThresholds:
    #: By definition, a level switches when it jumps by this share of itself.
    jump: float = 0.3
    #: A level this far below a state's greatest value is lost in a simulator's default tolerance.
    faint: float = 1e-5
    #: A state that can be negative has no size at 0, so it gets this share of its greatest value.
    signed: float = 0.1
    #: Steps below this share of the written level are those of a state on its way to dying out.
    low: float = 0.1


THRESHOLDS = _ChangeThresholds()


class Change(NamedTuple):
    """A kind of change, and the index of the state that shows it best."""

    kind: str = ""
    state: int = 0


class Changes:
    """Compares altered orbits with that of the model as written."""

    def __init__(self, written: Behaviour, signed: np.ndarray, visible: float) -> None:
        self.written, self.visible = written, visible
        self._shares = np.where(signed, THRESHOLDS.signed, THRESHOLDS.faint)

    def _floors(self, *orbits: Behaviour) -> FloatArray:
        """Return for each state the least level that counts as a size."""
        bounded = [np.where(one.growing, 0.0, one.greatest) for one in (self.written, *orbits)]
        return self._shares * np.nan_to_num(bounded, posinf=0).max(axis=0) + np.finfo(float).tiny

    def swings(self, orbit: Behaviour) -> FloatArray:
        """Return each state's lasting swing, as a share of its greatest long-run value."""
        if orbit.kind not in ("cycles", "torus", "chaos"):
            return np.zeros(len(orbit.mean))
        sizes = np.maximum(np.maximum(np.abs(orbit.high), np.abs(orbit.low)), self._floors(orbit))
        swings = np.nan_to_num((orbit.high - orbit.low) / sizes)
        return np.where(orbit.ignored | orbit.absent, 0.0, swings)

    def _levels(self, orbit: Behaviour) -> FloatArray:
        unknown = orbit.ignored | orbit.growing | (orbit.kind in ("grows", "undecided"))
        return np.where(unknown, np.nan, np.where(orbit.absent, 0.0, orbit.mean))

    def of(self, altered: Behaviour) -> Change:
        """Return how an orbit differs in kind from the written one. Jumps are judged apart."""
        before, after = self.written, altered
        if after.kind == "undecided":
            return Change()
        if after.kind == "grows":
            return Change("grows" * (before.kind != "grows"), int(after.growing.argmax()))
        floors = self._floors(after)
        for kind, gone, present in (("dies_out", after, before), ("invaded", before, after)):
            levels = np.where(gone.absent & ~present.absent, self._levels(present) / floors, 0.0)
            if (levels := np.nan_to_num(levels)).max() > 1:
                return Change(kind, int(levels.argmax()))
        swung, swings = self.swings(before), self.swings(after)
        did_swing, does_swing = swung.max() >= self.visible, swings.max() >= self.visible
        if does_swing and after.kind == "chaos" and before.kind != "chaos":
            return Change("irregular", int(swings.argmax()))
        if does_swing and not did_swing:
            return Change("oscillates", int(swings.argmax()))
        if after.kind == "settles" and before.kind == "grows":
            return Change("settles", int(before.growing.argmax()))
        if after.kind == "settles" and did_swing:
            return Change("settles", int(swung.argmax()))
        if did_swing and before.kind == "chaos" and after.kind != "chaos":
            return Change("regular", int(swung.argmax()))
        return Change()

    def steps(self, one: Behaviour, other: Behaviour) -> FloatArray:
        """Return the steps between two orbits' long-run levels, in units of the least jump."""
        floors = np.fmax(
            self._floors(one, other), THRESHOLDS.low * np.abs(self._levels(self.written))
        )
        # This is the logarithm of a level that is well above its floor.
        first, second = (np.arcsinh(self._levels(orbit) / floors) for orbit in (one, other))
        return np.asarray(np.nan_to_num(second - first) / np.log1p(THRESHOLDS.jump))

    def of_jump(self, before: Behaviour, after: Behaviour) -> Change:
        """Return a switch if a level has jumped, and lies as far from the written one."""
        floors, levels = self._floors(before, after), self._levels(after)
        shares = [
            np.abs(levels - origin) / np.maximum(np.abs(origin), floors)
            for origin in (self._levels(before), self._levels(self.written))
        ]
        jumped = np.nan_to_num(np.minimum(*shares)) >= THRESHOLDS.jump
        # A reader sees best the state that moves most beside its whole course.
        shown = np.abs(levels - self._levels(self.written)) * self._shares / floors
        return Change("switches" * bool(jumped.any()), int(np.where(jumped, shown, 0).argmax()))
