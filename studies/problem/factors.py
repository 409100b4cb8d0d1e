"""The factors of a Sobol analysis, as a study gives them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, shorten, suggest
from studies.keys.schema import Interval, Number, Table, validate

_EXAMPLE = '[low, high] or { distribution = "lognorm", s = 0.2, scale = 1 }'


class _FactorRange(Table):
    range: Interval


class _Arguments(Table):
    values: dict[str, Number]


def plain_factor(factor: Any) -> Any:
    """Return one of SciPy's named distributions as a study file's table; all else as it is.

    The table is what a result stores, and what tells one study's checkpoints from another's.
    """
    if not hasattr(factor, "dist"):
        return factor.tolist() if isinstance(factor, np.ndarray) else factor
    from scipy import stats

    family = factor.dist
    if type(getattr(stats, str(family.name), None)) is not type(family):
        return factor
    given = dict(zip(_argument_names(family), factor.args, strict=False)) | factor.kwds
    return {"distribution": factor.dist.name, **given}


def parameter_values(factor: Any, uniform: FloatArray, place: str) -> FloatArray:
    """Return a parameter's quantiles at numbers between 0 and 1."""
    if isinstance(factor, list | tuple):
        low, high = validate(_FactorRange, {"range": factor}, place).range
        return low + (high - low) * uniform
    if isinstance(factor, Mapping):
        keys = dict(factor)
        limits = keys.pop("range", None)
        factor = _distribution(keys, place)
        if limits is not None:
            low, high = factor.cdf(validate(_FactorRange, {"range": limits}, place).range)
            if high - low < 1e-9:
                cause = "the distribution has next to no weight inside the range"
                raise InputError(place, cause, "Move the range, or check loc and scale")
            uniform = low + (high - low) * uniform
    quantile = getattr(factor, "ppf", None) or getattr(factor, "icdf", None)
    if quantile is None:
        cause = f"{shorten(repr(factor))} is neither a range nor a distribution"
        raise InputError(place, cause, f"Write {_EXAMPLE}")
    # The design repeats each number several times, and some quantiles are slow to compute.
    distinct, places = np.unique(uniform, return_inverse=True)
    try:
        values = np.asarray(quantile(distinct), dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != distinct.shape or not np.isfinite(values).all():
        cause = "the distribution's arguments are missing or invalid"
        raise InputError(place, cause, "Give each as one number, in the range that SciPy allows")
    return values[places]


def describe_factor(factor: Any) -> str:
    """Return a factor's measure in a few words."""
    if isinstance(factor, list | tuple):
        return f"uniform on [{factor[0]:g}, {factor[1]:g}]"
    if not isinstance(factor, Mapping):
        return factor if isinstance(factor, str) else f"{type(factor).__name__} distribution"
    keys = [key for key in factor if key not in ("distribution", "range")]
    limits = " on [{:g}, {:g}]".format(*factor["range"]) if "range" in factor else ""
    return f"{factor['distribution']}({', '.join(f'{k}={factor[k]:g}' for k in keys)}){limits}"


def _argument_names(family: Any) -> list[str]:
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    return [*shapes, "loc", *(["scale"] if hasattr(family, "pdf") else [])]


def _distribution(keys: dict[str, Any], place: str) -> Any:
    from scipy import stats

    if "distribution" not in keys:
        raise InputError(place, "the table names no distribution", f"Write {_EXAMPLE}")
    name = str(keys.pop("distribution"))
    kinds = stats.rv_continuous | stats.rv_discrete
    known = {key: family for key, family in vars(stats).items() if isinstance(family, kinds)}
    family = known.get({"normal": "norm", "lognormal": "lognorm"}.get(name, name))
    if family is None:
        raise InputError(
            place, f"scipy.stats has no distribution '{shorten(name)}'", suggest(name, known)
        )
    names = _argument_names(family)
    remedy = f"In scipy.stats, {family.name} takes {', '.join(names)}; range truncates it"
    for key in sorted(keys.keys() - set(names)):
        raise InputError(place, f"unknown key '{shorten(key)}'", remedy)
    for key in sorted(set(names) - {"loc", "scale", *keys}):
        raise InputError(place, f"'{key}' is missing", remedy)
    return family(**validate(_Arguments, {"values": keys}, place).values)
