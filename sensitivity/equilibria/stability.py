"""Whether an equilibrium of a closed system is stable, an odd saddle, or outside a domain."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from function_spaces.expressions.tree import symbol
from function_spaces.functions.domain import outside_domain
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.jit import inner
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.system import System
from sensitivity.native.call import call
from sensitivity.native.compiler import Program
from sensitivity.spectra.linearisation import KINDS, Lagged, Linear, split_lagged
from sensitivity.spectra.modes import Stability, new_linear, outcome, spectrum


class Lineariser(NamedTuple):
    """The code of a system's steady equations and of its lagged values, with room for both."""

    rates: int
    out: FloatArray
    lagged: Lagged
    linear: Linear


def room_for(model: ResolvedModel) -> Linear:
    """Return room for a linearisation of a model."""
    sources = [one.source for one in model.delayed]
    return new_linear(KINDS.index(model.kind), len(model.states), sources)


def lagged_code(model: ResolvedModel, program: Program) -> Lagged:
    """Compile a program of a model's right sides, derived by its lagged values."""
    if not model.delayed:
        return Lagged(0, np.zeros(len(program.inputs)), np.zeros(0))
    code = replace(
        program,
        outputs=(*program.outputs, *(one.lag for one in model.delayed)),
        variables=tuple(one.name for one in model.delayed),
        order=1,
        settled=tuple(
            (symbol(one.name), symbol(model.states[one.source])) for one in model.delayed
        ),
    ).code()
    return Lagged(code.address, np.zeros(len(program.inputs)), np.empty(code.size))


def lineariser(system: System) -> Lineariser:
    """Return what `linearise` needs; each thread must have its own."""
    lagged = lagged_code(system.model, system.program(system.dynamics, system.states))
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
    linear.matrix[:] = system.derivatives(x, p, 1, part="linear" if len(linear.lags) else "rates")[
        1
    ]
    if len(linear.lags):
        linear.lags[:] = system.lags(p)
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
