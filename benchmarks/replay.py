"""What libRoadRunner shows of a model's long-run behaviour, judged with none of our own code."""

from typing import Any, NamedTuple

import numpy as np

from benchmarks.corpus_checks import roadrunner, selections

VISIBLE, JUMP = 0.1, 0.3
_POINTS = 600
# Between two times. It ends a run that needs millions of steps, which is then beyond the peer.
_MOST_STEPS = 5000


class Course(NamedTuple):
    """Each state's largest size, and its values in the last two fifths of a run."""

    greatest: Any
    earlier: Any
    last: Any

    @property
    def level(self) -> Any:
        return self.last.mean(axis=0)

    @property
    def floor(self) -> Any:
        signed = np.minimum(self.last.min(axis=0), 0) < -1e-6 * self.greatest
        return np.where(signed, 0.1, 1e-5) * self.greatest + 1e-300

    @property
    def swing(self) -> Any:
        """Each state's swing, where it turns back and is not fading."""
        now, before = np.ptp(self.last, axis=0), np.ptp(self.earlier, axis=0)
        travel = np.abs(np.diff(self.last, axis=0)).sum(axis=0)
        lasting = (now > 0.9 * before) & (travel > 1.5 * now)
        return lasting * now / np.maximum(np.abs(self.last).max(axis=0), self.floor)

    @property
    def grows(self) -> Any:
        return np.abs(self.last).min(axis=0) > 1.1 * np.abs(self.earlier).min(axis=0)

    @property
    def is_quiet(self) -> bool:
        sizes = np.maximum(np.abs(self.last).max(axis=0), 0.01 * self.greatest) + 1e-300
        return bool((np.ptp(self.last, axis=0) < 0.1 * VISIBLE * sizes).all())


class Replay:
    """One SBML text, run from its own initial state."""

    def __init__(self, text: str, states: list[str], tolerance: float = 1e-8) -> None:
        self.runner, self._states = roadrunner(text, tolerance, 1e-16), states
        self.runner.integrator.maximum_num_steps = _MOST_STEPS
        self._columns = selections(text, [name.removesuffix("_amount") for name in states])

    def run(self, duration: float, values: dict[str, float] | None = None) -> Course | None:
        """Return the course, or None if the peer cannot follow it."""
        self.runner.resetAll()
        for name, value in (values or {}).items():
            self.runner[name] = value
        # Times are spread unevenly, so that no period is sampled in step.
        late = np.sort(np.random.default_rng(0).uniform(0.6, 1, 2 * _POINTS))
        early = np.union1d(np.geomspace(1e-9, 0.01, 200), np.linspace(0, 0.599, _POINTS))
        times = duration * np.concatenate([early, late])
        try:
            path = np.array(self.runner.simulate(times=times, selections=self._columns))
        except RuntimeError:
            return None
        return Course(np.abs(path).max(axis=0), path[-2 * _POINTS : -_POINTS], path[-_POINTS:])


def shows(change: str, k: int, written: Course, altered: Course | None) -> bool:
    """Return whether two courses differ by a change that state k should show."""
    if altered is None or not np.isfinite(altered.last).all():
        return change == "grows"
    before, after = abs(written.level[k]), abs(altered.level[k])
    return bool(
        {
            "oscillates": altered.swing.max() >= 0.98 * VISIBLE > 0.98 * written.swing.max(),
            "settles": not written.is_quiet
            and np.ptp(altered.last[:, k]) < 0.1 * np.ptp(written.last[:, k]),
            "switches": abs(altered.level[k] - written.level[k]) >= 0.99 * JUMP * before,
            "dies_out": after < 0.01 * before,
            "invaded": before < 0.01 * after,
            "grows": after > 10 * before and after > 1.05 * abs(altered.earlier[:, k].mean()),
        }[change]
    )


def is_chaotic(text: str, states: list[str], duration: float) -> bool:
    """Return whether two runs at slightly different tolerances end far apart."""
    one, other = (Replay(text, states, tolerance).run(duration) for tolerance in (1e-10, 3e-10))
    if one is None or other is None:
        return False
    apart = np.abs(one.last - other.last).mean(axis=0) / (one.last.std(axis=0) + 1e-300)
    return bool((apart[one.swing >= VISIBLE] > 0.3).any())


def change_between(written: Course, altered: Course) -> str:
    """Return a plain change between two courses; "moves" if only a level is far off."""
    if altered.swing.max() >= VISIBLE > written.swing.max():
        return "oscillates"
    if altered.is_quiet and written.swing.max() >= VISIBLE:
        return "settles"
    floor = np.maximum(written.floor, altered.floor)
    # A state that grows in both courses has no level, and its rate of growth is no behaviour.
    has_level = ~(written.grows & altered.grows)
    before, after = (np.abs(one.level) * has_level for one in (written, altered))
    if ((after < 1e-9 * before) & (before > floor)).any():
        return "dies_out"
    if ((before < 1e-9 * after) & (after > floor)).any():
        return "invaded"
    return "moves" * bool(step(written, altered) >= JUMP)


def step(one: Course, other: Course) -> float:
    """Return the largest relative difference between two courses' levels."""
    return float((np.abs(other.level - one.level) / np.maximum(np.abs(one.level), one.floor)).max())
