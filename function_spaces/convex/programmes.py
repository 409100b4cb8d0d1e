"""Convex programmes over a family: emptiness and its cause, nearest member, extremes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from function_spaces.admissible.conditions import Conditions, check_grid
from function_spaces.convex.solver import minimise
from function_spaces.convex.spline_space import (
    Constraints,
    LinearConstraints,
    SplineSpace,
    breaks_around,
)
from function_spaces.functions.domain import domain_text
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import EmptyFamilyError, InputError, SolveError

PIECES = 200
#: The same for several variables; see `pieces_along`.
SURFACE_PIECES = 64
_SLACK = 1e-6
# Rows of unit length that are this close to dependent differ only by the spline's own error.
_DEPENDENT = 1e-8


def spline_degree(family: Conditions) -> int:
    """Return 3, since a cubic's bounds on curvature hold between knots; 5 to solve an equation."""
    return 5 if any(one.equality and not one.is_point for one in family.conditions) else 3


def _space(family: Conditions, anchored: bool = True) -> SplineSpace:
    if len(family.variables) > 1:
        return SplineSpace(family, SURFACE_PIECES, anchored=anchored)
    return SplineSpace(family, PIECES, spline_degree(family))


def _solve(objective: Any, constraints: list[Any], checked: bool = False) -> float:
    return minimise(objective, constraints, checked=checked, tol_feas=1e-10, tol_gap_abs=1e-10)


def _independent(rows: LinearConstraints) -> tuple[Any, FloatArray]:
    """Return equalities without those that repeat others.

    An equation such as h′ + h = 0 has more rows than a spline has coefficients, and no spline
    meets them all exactly. A surface has no such equations, and its rows must stay sparse.
    """
    if len(rows.bound) <= 8 or rows.s.ndim > 1:
        return rows.matrix, rows.bound
    left, sizes, right = np.linalg.svd(rows.matrix.toarray(), full_matrices=False)
    kept = sizes > _DEPENDENT
    targets = left[:, kept].T @ rows.bound / sizes[kept]
    if np.abs(rows.matrix @ (targets @ right[kept]) - rows.bound).max() > _DEPENDENT:
        return sparse.csr_array((1, len(right.T))), np.ones(1)
    return right[kept], targets


def unknowns(space: SplineSpace, rows: Constraints, margin: float = 0.0) -> tuple[Any, list[Any]]:
    """Return a variable for a spline's coefficients, and the constraints on it."""
    import cvxpy

    c = cvxpy.Variable(space.size)
    constraints = []
    if len(rows.inequalities.bound):
        constraints.append(rows.inequalities.matrix @ c <= rows.inequalities.bound - margin)
    if len(rows.equalities.bound):
        matrix, targets = _independent(rows.equalities)
        constraints.append(matrix @ c == targets)
    return c, constraints


def _band_scale(family: Conditions, s: FloatArray) -> tuple[FloatArray, float, str]:
    """Return the half-width at `s` of a band of size 1, the band's size, and how to word one."""
    parts = family.band.parts if family.band else {}
    for kind in ("relative", "absolute"):
        if kind in parts and np.ptp(size := family.function(parts[kind])(s)) == 0:
            unit = np.abs(family.base(s)) if kind == "relative" else np.ones(len(s))
            return unit, float(size[0]), f"{kind} = {{:.2g}}"
    return np.abs(family.half_width(s)), 1.0, "{:.2g} times as wide"


def _needed_size(space: SplineSpace, texts: Sequence[str], band: bool = True) -> float:
    """Return the least size of band that holds a function obeying the conditions in `texts`."""
    import cvxpy

    family = space.family
    kept = [k for k, condition in enumerate(family.conditions) if condition.text in texts]
    rows = space.constraints(3)
    rows = Constraints(
        *(part.select(np.isin(part.source, kept)) for part in (rows.inequalities, rows.equalities))
    )
    c, constraints = unknowns(space, rows)
    if family.band is None or not band:
        return _solve(0 * c[0], constraints)
    s = space.grid(3)
    unit = _band_scale(family, s)[0] / space.value_scale
    centre = ((family.lower(s) + family.upper(s)) / 2 - space.anchor(s)) / space.value_scale
    size, widest = cvxpy.Variable(nonneg=True), unit.max() or 1.0
    within = cvxpy.abs(space.sparse_design(s) @ c - centre) <= size * (unit / widest)
    return _solve(size, [*constraints, within]) / widest


def _too_narrow(family: Conditions, needed: float) -> bool:
    if family.band is None:
        return needed == np.inf
    unit, size, _ = _band_scale(family, family.points(65))
    return needed > size * (1 + _SLACK) + 1e-9 * family.value_scale / (unit.max() or 1.0)


def _crossing(family: Conditions) -> FloatArray:
    s = check_grid(family)
    return s[family.half_width(s) < -1e-12 * family.value_scale]


def is_empty(family: Conditions) -> bool:
    """Return whether no function is admissible."""
    if len(_crossing(family)):
        return True
    if family.contains(family.base):
        return False
    texts = [condition.text for condition in family.conditions]
    return _too_narrow(family, _needed_size(_space(family), texts))


def require_members(family: Conditions) -> None:
    """Raise an EmptyFamilyError naming the conditions in conflict, if the family is empty."""
    if not is_empty(family):
        return
    if len(crossing := _crossing(family)):
        where = family.point_text(crossing[0], 3)
        cause = f"the family is empty: the band's lower edge is above its upper edge at {where}"
        raise EmptyFamilyError(family.place, cause, "Swap or mend the edges")
    # A weight would bring in the band's pinches.
    space, plain = _space(family), _space(family, anchored=False)
    texts = list(dict.fromkeys(condition.text for condition in family.conditions))
    if _needed_size(plain, texts, band=False) == np.inf:
        conflict = _conflict(texts, lambda kept: _needed_size(plain, kept, band=False) == np.inf)
        cause = f"the family is empty: no function obeys {conflict}, whatever the band"
        raise EmptyFamilyError(family.place, cause, "Drop or weaken one of these conditions")
    conflict = _conflict(texts, lambda kept: _too_narrow(family, _needed_size(space, kept)))
    needed = _needed_size(space, texts)
    wording = _band_scale(family, family.points(65))[2]
    widen = (
        f"The narrowest band that would work is about {wording.format(needed)}; widen it, or"
        if needed < np.inf
        else "No width helps, as the band is pinched where they fail; use an absolute band, or"
    )
    raise EmptyFamilyError(
        family.place,
        f"the family is empty: no function in the band obeys {conflict}",
        f"{widen} weaken a condition or limit it with 'on [a, b]'",
    )


def _conflict(texts: Sequence[str], fails: Callable[[Sequence[str]], bool]) -> str:
    """Drop each condition without which the rest still fail, and name those that remain."""
    kept = list(texts)
    for text in texts:
        if fails(rest := [other for other in kept if other != text]):
            kept = rest
    return " and ".join(f'"{text}"' for text in kept)


def _require_inside(family: Conditions, s: Any) -> None:
    low, high = np.transpose(family.intervals)
    if np.size(s) != len(low):
        cause = f"{s!r} is no point of the domain"
        raise InputError(family.place, cause, f"Give a value of {' and '.join(family.variables)}")
    if not ((low <= s) & (s <= high)).all():
        cause = f"{family.point_text(s)} is outside the domain {domain_text(family.domain)}"
        raise InputError(family.place, cause, "Choose an argument inside it")


def extremes(
    family: Conditions,
    s: Any,
    derivative: int,
    value: float | None = None,
    pieces: int = PIECES,
    refine: bool = True,
) -> tuple[float, float]:
    """Return the range of the value or slope at `s`, over functions through `value` if given.

    The splines are members of the family, so the range is approached from inside. `refine`
    crowds the knots of one variable around `s`, where an extreme function switches its curvature.
    """
    _require_inside(family, s)
    if not family.half_width(family.points(257)).any():
        require_members(family)
        only = float(family.base(s, derivative))
        return only, only
    if len(family.variables) > 1:
        space = _space(family)
        where: Any = [*map(np.union1d, space.lines(3), s)]
    else:
        breaks = breaks_around(family, s, pieces) if refine else None
        space = SplineSpace(family, pieces, spline_degree(family), breaks)
        where = np.union1d(space.grid(2), [s])
    c, constraints = unknowns(space, space.constraints(s=where))
    constraints += [] if value is None else _passing(space, c, (s, value))
    row = space.design(s, derivative)[0]
    norm = float(np.linalg.norm(row)) or 1.0
    low, high = (sign * _solve(sign * (row / norm) @ c, constraints) for sign in (1, -1))
    if low == np.inf:
        require_members(family)
        cause = f"no admissible function takes the value {value} at {s:g}"
        raise InputError(family.place, cause, "Choose a value within value_range")
    offset, scale = float(space.anchor(s, derivative)), norm * space.value_scale
    return offset + scale * low, offset + scale * high


def nearest(family: Conditions, target: Function) -> Function:
    """Return the admissible function closest to `target` in mean square."""
    import cvxpy

    if family.contains(target):
        return target
    space = _space(family)
    s = space.grid(3)
    weights = sparse.diags_array(np.sqrt(np.gradient(s) / (family.domain[1] - family.domain[0])))
    wanted = (target(s) - space.anchor(s)) / space.value_scale
    if not np.isfinite(wanted).all():
        raise InputError(family.place, "the function is undefined in the domain", "Mend it")
    rows = space.constraints(s=check_grid(family, space.grid(2)))
    failure = "no spline is admissible"
    # A margin keeps the solver's own error inside the family, where the family has room for one.
    for margin in (1e-8, 0.0):
        c, constraints = unknowns(space, rows, margin)
        misfit = cvxpy.sum_squares(weights @ (space.sparse_design(s) @ c - wanted))
        try:
            if _solve(misfit, constraints, checked=True) == np.inf:
                continue
        except SolveError as error:
            failure = str(error)
            continue
        function = space.function(c.value)
        if not (violations := family.violations(function)):
            return function
        failure = f"the nearest spline still breaks {violations[0]}"
    require_members(family)
    raise SolveError(failure)


def _passing(space: SplineSpace, c: Any, through: Sequence[float]) -> list[Any]:
    """Return the constraints that fix the value, and the slope if given, at an argument."""
    s, *fixed = through
    constraints = []
    for order, target in enumerate(fixed):
        row = space.design(s, order)[0]
        change = (target - space.anchor(s, order)) / space.value_scale
        constraints.append(row / np.linalg.norm(row) @ c == change / np.linalg.norm(row))
    return constraints
