"""Counts of the forced orbits of a periodic model, which take the place of its equilibria."""

import numpy as np

from function_spaces.support.errors import SolveError
from sensitivity.cycles import strobe
from sensitivity.cycles.forced import forced_orbits, forced_state
from sensitivity.ensembles.counts import EquilibriumCounts
from sensitivity.ensembles.ensemble import Ensemble, Values
from sensitivity.orbits.courses import domain_watch, left_domain


def count_forced_orbits(ensemble: Ensemble, parameters: Values) -> EquilibriumCounts:
    """Find and judge each member's forced orbit; its state is that at the start of a period."""
    count = len(ensemble)
    states, multipliers = (
        np.full((count, len(ensemble.model.states)), np.nan),
        np.zeros(count, complex),
    )
    present, stable, outside, failed = np.zeros((4, count), bool)
    periods = np.ones(count)
    for system, vectors, members in ensemble.groups(parameters):
        try:
            guess = forced_state(system, vectors[0])
        except SolveError:
            guess = None
        found = forced_orbits(system, vectors, guess)
        states[members], multipliers[members] = found.states, found.multipliers
        present[members], stable[members] = found.found & found.interior, found.stable
        failed[members] = ~found.found
        periods[members] = [strobe.step_time(system, p) for p in vectors]
        if (rows := found.found).any() and (watched := domain_watch(system)):
            paths = strobe.follow(
                system, vectors[rows], found.states[rows], [1], 1e-6, summaries=watched
            )
            outside[members[rows]] = left_domain(system, paths.summaries)
    counted = present & ~outside
    saddles = (multipliers.imag == 0) & (multipliers.real > 1)
    with np.errstate(divide="ignore"):
        leading = np.where(counted, np.log(np.abs(multipliers)) / periods, np.nan)
    states[~counted] = np.nan
    return EquilibriumCounts(
        equilibria=counted.astype(np.int64),
        stable=(counted & stable).astype(np.int64),
        non_saddles=(counted & ~saddles).astype(np.int64),
        outside=outside.astype(np.int64),
        undecided=outside,
        failed=failed,
        leading=leading,
        states=states,
    )
