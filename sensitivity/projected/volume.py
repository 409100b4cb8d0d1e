"""The stable share of the projection for several functions, by quasi-Monte Carlo."""

import functools
from typing import NamedTuple

import numpy as np

from function_spaces.projection.tables import Tables, stacked, value_range
from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import kernel
from sensitivity.native.linear import solve_in_place
from sensitivity.projected.area import AreaShare
from sensitivity.projected.open_system import Setting, Workspace, close_rows, linearise
from sensitivity.projected.section import Section
from sensitivity.projected.sheets import equilibria_at
from sensitivity.projected.slopes import last_slope_parts
from sensitivity.spectra.linearisation import OUTCOMES, STABLE, UNKNOWN, UNSTABLE

#: The error in a stable share at which refinement stops: Δ is then known to about 0.01.
WANTED_ERROR = 0.003


class _VolumeThresholds(NamedTuple):
    """How many points are sampled."""

    #: Scrambled copies of the points, and Student's t for 99% with one degree of freedom fewer.
    replicates: int = 16
    quantile: float = 2.95
    #: Sobol' points are balanced in powers of 2; a block bounds the memory.
    sizes: tuple[int, ...] = (256, 1024, 4096)
    block: int = 4096


_LIMITS = _VolumeThresholds()


@functools.lru_cache(maxsize=8)
def _points(dimension: int, size: int, seed: int) -> FloatArray:
    from scipy.stats import qmc

    streams = np.random.default_rng(seed).spawn(_LIMITS.replicates)
    return np.vstack([qmc.Sobol(dimension, rng=stream).random(size) for stream in streams])


@kernel
def _weigh(
    setting: Setting, tables: Tables, points: FloatArray, found: FloatArray, space: Workspace
) -> tuple[FloatArray, FloatArray]:
    """Return the volume of slopes by outcome, and d(arguments, values)/d(heights), by root."""
    matrix, step, parts, steep = setting.matrix, setting.step, space.parts, tables.steep
    size, n, functions = len(setting.box), len(setting.per_capita), len(steep)
    volumes = np.zeros((found.shape[0], len(OUTCOMES)))
    rates = np.zeros((found.shape[0], 2 * functions, functions))
    for row in range(found.shape[0]):
        z, point = found[row], points[row]
        for k in range(functions):
            linearise(setting, z)
            close_rows(setting, tables, point, z)
            low, high = value_range(tables, k, setting.arguments)
            for j in range(size):
                step[j] = high - low if j == n + k else 0.0
            solve_in_place(matrix, step)
            for i in range(functions):
                rates[row, functions + i, k] = step[n + i]
                for j in range(size):
                    rates[row, i, k] += setting.jacobian[n + i, j] * step[j]
        count, others = last_slope_parts(setting, tables, z, point[functions:], space)
        for k in range(count):
            width = parts.ends[k + 1] - parts.ends[k]
            volumes[row, parts.outcomes[k]] += others * width if width < steep[-1] else np.inf
    return volumes, rates


def _coordinates(section: Section, rates: FloatArray) -> list[int]:
    """Choose, function by function, its argument if that is still free and otherwise its value."""
    count = len(section.families)
    units = [family.domain[1] - family.domain[0] for family in section.families]
    units += [family.value_scale for family in section.families]
    scaled = rates[:: max(len(rates) // 32, 1)] / np.array(units)[:, None]
    scaled = scaled / np.abs(scaled).max(axis=(1, 2), keepdims=True).clip(1e-300)
    chosen: list[int] = []

    def take(candidate: int) -> bool:
        least = np.linalg.svd(scaled[:, [*chosen, candidate]], compute_uv=False)[:, -1]
        free = len(chosen) < count and bool(np.median(least) > 1e-10)
        chosen.extend([candidate] * free)
        return free

    order = [
        section.system.functions.index(name)
        for name in section.system.model.functions
        if name in section.system.functions
    ]
    for k in order:
        if not take(k):
            take(count + k)
    # A function whose argument and value are both fixed by then leaves its place to another.
    for k in order:
        take(count + k)
    return chosen


def _volumes(section: Section, tables: Tables, points: FloatArray) -> tuple[FloatArray, bool]:
    """Return each point's volume by outcome, and whether an argument strayed."""
    count = len(section.families)
    heights = np.ascontiguousarray(points[:, :count])
    blocks = {
        start: equilibria_at(
            section.setting, tables, heights[start : start + _LIMITS.block], section.known
        )
        for start in range(0, len(points), _LIMITS.block)
    }
    z = np.vstack([found.z[found.in_domain] for found in blocks.values()])
    owners = np.concatenate([k + found.owners[found.in_domain] for k, found in blocks.items()])
    totals = np.zeros((len(points), len(OUTCOMES)))
    if len(z):
        volumes, rates = _weigh(section.setting, tables, points[owners], z, section.workspace)
        chosen = _coordinates(section, rates)
        if len(chosen) == count:
            weights = np.abs(np.linalg.det(rates[:, chosen]))
            np.add.at(totals, owners, volumes * weights[:, None])
    return totals, not all(found.in_domain.all() for found in blocks.values())


def volume_share(section: Section, seed: int) -> AreaShare:
    """Return the stable share; its error is a 99% bound from scrambled replicates."""
    if not len(section.known.z):
        return AreaShare(section.absence)
    for size in _LIMITS.sizes:
        points = _points(2 * len(section.families) - 1, size, seed)
        totals, strayed = _volumes(section, section.tables, points)
        status = "outside_domain" if strayed or section.base.leaves_domain else "ok"
        stable = totals[:, STABLE].reshape(_LIMITS.replicates, size).sum(axis=1)
        whole = stable + totals[:, UNSTABLE].reshape(_LIMITS.replicates, size).sum(axis=1)
        if not np.isfinite(whole).all():
            return AreaShare("unbounded")
        share = stable.sum() / whole.sum() if whole.any() else np.nan
        spread = np.std(stable - share * whole, ddof=1) / whole.mean() if whole.any() else np.nan
        error = _LIMITS.quantile * spread / np.sqrt(_LIMITS.replicates)
        # With no point in one of the outcomes, the rule of five bounds what was missed.
        error += 5 / max(int(totals[:, STABLE:].any(axis=1).sum()), 1)
        # Slopes whose modes could not be counted might have either outcome.
        error += totals[:, UNKNOWN].sum() / max(whole.sum(), 1e-300)
        if error < WANTED_ERROR:
            break
    if np.isnan(share):
        if totals[:, UNKNOWN].any():
            return AreaShare("not_converged")
        return AreaShare("no_equilibrium" if status == "ok" else status)
    coarse = stacked([projection.coarse.tables for projection in section.projections])
    first = [
        part[:size].sum(axis=0) for part in (totals, _volumes(section, coarse, points[:size])[0])
    ]
    with np.errstate(invalid="ignore"):
        fine, rough = (part[STABLE] / part[STABLE:].sum() for part in first)
    return AreaShare(
        status, float(share), min(1.0, float(error + np.nan_to_num(abs(fine - rough))))
    )
