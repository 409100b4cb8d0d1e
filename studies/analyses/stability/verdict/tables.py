"""A pair of counterexamples as tables: the functions, their equilibria and their time series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from function_spaces.support.errors import SolveError, warn
from sensitivity.projected.meeting import Meeting
from sensitivity.verdicts.counterexample import build_counterexample
from sensitivity.verdicts.disturbance import disturbed
from sensitivity.verdicts.verdict import find_verdict
from studies.results.layout import place_words


def counterexample_tables(section: Meeting, labels: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the tables by name, as columns; none, with a warning, if the pair fails its checks."""
    at = f" at {place_words(labels)}" if labels else ""
    verdict = find_verdict(section, polish=True)
    try:
        examples = {
            outcome: build_counterexample(section, witness, outcome)
            for outcome, witness in verdict.witnesses.items()
        }
        series = disturbed(examples)
    except SolveError as error:
        warn(
            f"No counterexample{at} passed its checks: {error}. The verdict there may be within "
            "its tolerance of being unanimous; try a slightly wider band."
        )
        return {}
    curves: list[dict[str, Any]] = []
    equilibria: list[dict[str, Any]] = []
    orbits: list[dict[str, Any]] = []
    for outcome, example in examples.items():
        for family in section.families:
            function = example.functions[family.name]
            assert function.spline is not None
            s = function.spline.breaks
            own = {name: function(s, k) for k, name in enumerate(("value", "slope", "curvature"))}
            band = {"base": family.base(s), "lower": family.lower(s), "upper": family.upper(s)}
            curves.append({"outcome": outcome, "function": family.name, "argument": s} | own | band)
            through = verdict.witnesses[outcome].through[family.name]
            equilibria.append(
                {
                    "outcome": [outcome],
                    "function": family.name,
                    **dict(zip(("argument", "value", "slope"), through, strict=True)),
                    "leading_real": example.eigenvalue.real,
                    "leading_imaginary": abs(example.eigenvalue.imag),
                }
            )
        path = series[outcome]
        if path.left_domain:
            warn(f"The {outcome} counterexample's time series{at} ends where it leaves a domain.")
        for k, state in enumerate(example.system.states):
            columns = {"time": path.times, "value": path.states[:, k]}
            orbits.append(
                {"outcome": outcome, "state": state, **columns, "equilibrium": example.state[k]}
            )
    parts = {"counterexamples": curves, "equilibria": equilibria, "orbits": orbits}
    return {name: _columns(blocks) for name, blocks in parts.items()}


def _columns(blocks: list[dict[str, Any]]) -> dict[str, Any]:
    table = pd.concat(map(pd.DataFrame, blocks))
    return {str(name): np.asarray(column) for name, column in table.items()}
