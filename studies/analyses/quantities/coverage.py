"""Inferred ranges and domains that cover scenarios, and the parameters that quantities move."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from function_spaces.functions.domain import Domain, spanning
from sensitivity.model.system import System
from sensitivity.quantities.block import Block
from sensitivity.quantities.quantity import Quantity
from sensitivity.quantities.scenarios import settings_of
from sensitivity.ranges.inference import Case, infer_ranges
from studies.problem.problem import Problem

Intervals = Mapping[str, Domain]
_MOST_CASES = 12


def covering(
    written: Problem,
    ranged: Problem,
    quantities: Sequence[Quantity],
    points: Sequence[Mapping[str, float]],
) -> Problem:
    """Return the problem `ranged`, with room for wherever some quantities take the model."""
    inferred, functions = ranged.inferred, written.settings.functions
    if inferred is None or not any(one.scenarios or one.responses for one in quantities):
        return ranged
    domains: Intervals = {
        name: keys.signature[1] for name, keys in ranged.settings.functions.items()
    }
    known = {name: domains[name] for name in written.called if name not in inferred.domains}
    ranges = inferred.ranges
    for cases in _cases(written, quantities, points):
        found = infer_ranges(cases, known)
        ranges, domains = _joined(ranges, found.ranges), _joined(domains, found.domains)
    opened = {name: ends for name, ends in domains.items() if functions[name].is_open}
    wider = written.ranged(replace(inferred, ranges=ranges, domains=opened))
    return wider.changed(widened=ranged.widened)


def _cases(
    problem: Problem, quantities: Sequence[Quantity], points: Sequence[Mapping[str, float]]
) -> Iterator[list[Case]]:
    """Yield the settings that the quantities visit, in lists that share their equations."""
    labels, functions = problem.form_labels(), problem.settings.functions
    system = problem.system({k: own[0] for k, own in labels.items() if functions[k].base is None})
    spread = [problem.parameters, *points[:1], *points[-1:]]
    block = Block(system, np.unique([system.vector(point) for point in spread], axis=0))
    rows: dict[System, list[np.ndarray]] = {}
    for own in (own for quantity in quantities for own in settings_of(quantity, block)):
        rows.setdefault(own.system, []).extend(p for p in own.vectors if not np.isnan(p).any())
    for own_system, vectors in rows.items():
        distinct = np.unique(vectors, axis=0)
        chosen = np.linspace(0, len(distinct) - 1, min(len(distinct), _MOST_CASES)).astype(int)
        if len(chosen):
            yield [Case(own_system, p) for p in distinct[chosen]]


def _joined(first: Intervals, second: Intervals) -> Intervals:
    return {name: spanning(own, second.get(name, own)) for name, own in first.items()}
