"""Measurements of one function."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Measurements:
    """One entry of each array for each row of data.

    Attributes
    ----------
    x
        The function's argument; with depletion, the prey offered.
    y
        The function's value times the exposure; with depletion, the prey eaten.
    exposure
        The trial's time times its number of predators.
    replicates
        Of how many trials y is the mean.
    errors
        The standard errors of y, all positive, if they are known.
    depleted
        Whether eaten prey were not replaced.
    """

    x: FloatArray
    y: FloatArray
    exposure: FloatArray
    replicates: FloatArray
    errors: FloatArray | None = None
    depleted: bool = False

    @classmethod
    def of(cls, x: FloatArray, y: FloatArray, depleted: bool = False) -> Measurements:
        """Return single trials of unit exposure."""
        ones = np.ones(len(x))
        return cls(
            np.asarray(x, dtype=float), np.asarray(y, dtype=float), ones, ones, None, depleted
        )

    def __len__(self) -> int:
        return len(self.x)

    @property
    def rates(self) -> FloatArray:
        """The response for one predator and one unit of time."""
        return self.y / self.exposure

    @property
    def mean_densities(self) -> FloatArray:
        """The argument at which each row's rate roughly applies.

        With depletion it is the logarithmic mean of the first and the last density, which is
        exact for a response that is linear or flat.
        """
        if not self.depleted:
            return self.x
        share = np.clip(self.y / self.x, 1e-9, 1 - 0.5 / (self.x * self.replicates + 1))
        return self.x * share / -np.log1p(-share)

    @property
    def distinct(self) -> int:
        """How many different trials there are; a formula can have no more coefficients."""
        trials = np.column_stack([self.x, self.exposure]) if self.depleted else self.x
        return len(np.unique(trials, axis=0))
