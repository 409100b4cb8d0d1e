"""Whether an equilibrium of a closed system is stable, an odd saddle, or outside a domain."""

from typing import NamedTuple

import numpy as np

from function_spaces.functions.domain import outside_domain
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.jit import inner
from sensitivity.model.model import Model
from sensitivity.model.system import System
from sensitivity.native.call import call
from sensitivity.spectra.linearisation import FLOW, Lagged, Linear, split_lagged
from sensitivity.spectra.modes import Stability, new_linear, outcome, spectrum


class Lineariser(NamedTuple):
    """The code of a system's steady equations and of its lagged values, with room for both."""

    rates: int
    out: FloatArray
    lagged: Lagged
    linear: Linear


def room_for(model: Model) -> Linear:
    """Return room for a linearisation of a model."""
    return new_linear(FLOW, len(model.states))


def lineariser(system: System) -> Lineariser:
    """Return what `linearise` needs; each thread must have its own."""
    lagged = Lagged(0, np.zeros(0), np.zeros(0))
    out = np.empty(system.output_size(1))
    return Lineariser(system.address(1), out, lagged, room_for(system.model))


@inner
def linearise(code: Lineariser, x: FloatArray, p: FloatArray) -> None:
    """Fill `code.linear` at the equilibrium x."""
    n = len(code.linear.matrix)
    call(code.rates, x, p, code.out)
    for i in range(n):
        for j in range(n):
            code.linear.matrix[i, j] = code.out[n + i * n + j]
    split_lagged(code.linear, code.lagged, x[:n], p)


def linear_at(system: System, x: FloatArray, p: FloatArray) -> Linear:
    """Return the linearisation at an equilibrium."""
    linear = room_for(system.model)
    linear.matrix[:, : system.size] = system.derivatives(x, p, 1)[1]
    return linear


def outcome_at(system: System, x: FloatArray, p: FloatArray) -> int:
    """Return SADDLE, STABLE, UNSTABLE or UNKNOWN for an equilibrium."""
    return outcome(linear_at(system, x, p))


def judge(system: System, x: FloatArray, p: FloatArray) -> Stability:
    """Return an equilibrium's outcome and exponents."""
    return spectrum(linear_at(system, x, p))


def leaves_domain(system: System, states: FloatArray, p: FloatArray) -> BoolArray:
    """Tell for a state, or each of an array of them, whether an argument is outside its domain."""
    if not len(system.domains):
        return np.zeros(np.shape(states)[:-1], bool)
    arguments = system.derivatives(states, p, 0, part="arguments")[0]
    return np.asarray(outside_domain(arguments, *system.domains.T).any(axis=-1))
