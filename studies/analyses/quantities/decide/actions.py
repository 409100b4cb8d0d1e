"""The actions to choose among, each a row of numbers: values of parameters, or scenarios."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.model.scenario import Scenario
from sensitivity.quantities.block import Block, Measure, Values, side_by_side
from sensitivity.quantities.scenarios import freeing, under

#: Returns the position of the best of some actions.
Judge = Callable[[FloatArray], int]
#: For one, two and three parameters: the actions tried at a time, and the share of the box kept.
#: With several, the box shrinks slowly enough to slide along the edge of what is allowed.
_ZOOMS = {1: (32, 0.125), 2: (128, 0.6), 3: (256, 0.7)}
#: The share of each range to which an action is located.
RESOLUTION = 1e-4
_MOST_ROWS, _SHOWN = 4096, 41


@dataclass(frozen=True)
class ParameterActions:
    """Any values of some parameters within their ranges."""

    ranges: Mapping[str, tuple[float, float]]

    @property
    def middle(self) -> FloatArray:
        return np.mean([*self.ranges.values()], axis=1)

    def labels(self, action: FloatArray) -> dict[str, Any]:
        return dict(zip(self.ranges, action.tolist(), strict=True))

    def taken(self, actions: FloatArray, measure: Measure, block: Block) -> Values:
        """Return a measure's columns for the first action, then for the second, and so on."""
        names, count, parts = list(self.ranges), len(block), []
        block = freeing(block, names)
        for some in np.array_split(
            actions, min(1 + len(actions) * count // _MOST_ROWS, len(actions))
        ):
            rows = block.rows(np.repeat(np.arange(count), len(some)))
            found = measure(rows.setting(names, np.tile(some, (count, 1))))
            shape = count, len(some) * found.values.shape[1]
            slopes = found.slopes.reshape(*shape, found.slopes.shape[2])
            parts.append(Values(found.values.reshape(shape), found.faults.reshape(shape), slopes))
        return side_by_side(parts)

    def best(self, judge: Judge) -> FloatArray:
        """Spread actions over the box, and again over smaller boxes about the best so far."""
        from scipy.stats import qmc

        low, high = np.transpose([*self.ranges.values()])
        count, kept = _ZOOMS[len(low)]
        spread = qmc.Sobol(len(low), rng=0)
        # The first box reaches beyond the ranges, so that their ends are among its actions.
        best, width = self.middle, 1.1
        while width > RESOLUTION * count ** (1 / len(low)) * kept:
            actions = best + (spread.random(count) - 0.5) * width * (high - low)
            actions = np.unique(np.vstack([best, actions.clip(low, high)]), axis=0)
            best, width = actions[judge(actions)], width * kept
        rounded = self._rounded(best)
        return np.asarray(rounded[judge(rounded)])

    def _rounded(self, action: FloatArray) -> FloatArray:
        """Return the short decimals around an action, so that what is printed is what was tried."""
        choices = []
        for value, (low, high) in zip(action, self.ranges.values(), strict=True):
            digits = -math.ceil(math.log10(RESOLUTION * (high - low)))
            near = (round(round(value, digits) + k * 10.0**-digits, digits) for k in (0, -1, 1))
            choices.append([min(max(one, low), high) for one in near])
        return np.array([*itertools.product(*choices)])

    def shown(self, chosen: Sequence[FloatArray]) -> dict[str, FloatArray]:
        """Return, for each parameter, actions along its range through the first chosen one."""
        lines = {}
        for column, (name, ends) in enumerate(self.ranges.items()):
            values = np.union1d(np.linspace(*ends, _SHOWN), [one[column] for one in chosen])
            lines[name] = np.tile(chosen[0] if chosen else self.middle, (len(values), 1))
            lines[name][:, column] = values
        return lines


@dataclass(frozen=True)
class ScenarioActions:
    """One of some scenarios, by its position."""

    scenarios: Sequence[Scenario]

    @property
    def middle(self) -> FloatArray:
        return np.zeros(1)

    @property
    def every(self) -> FloatArray:
        return np.arange(len(self.scenarios), dtype=float)[:, None]

    def labels(self, action: FloatArray) -> dict[str, Any]:
        return {"scenario": None if np.isnan(action[0]) else self.scenarios[int(action[0])].name}

    def taken(self, actions: FloatArray, measure: Measure, block: Block) -> Values:
        return side_by_side([under(self.scenarios[int(k)], measure, block) for (k,) in actions])

    def best(self, judge: Judge) -> FloatArray:
        return np.asarray(self.every[judge(self.every)])

    def shown(self, chosen: Sequence[FloatArray]) -> dict[str, FloatArray]:
        return {"scenario": self.every}
