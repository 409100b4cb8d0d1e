"""PEtab's parameter table: nominal values, and the bounds and priors of those to be estimated."""

import math
from collections.abc import Mapping

from function_spaces.support.errors import InputError, shorten
from sensitivity.formats.petab.files import PetabFiles, TableRow
from sensitivity.formats.petab.problem import MAX_UNKNOWNS, SCALES, EstimatedParameter, StatedPrior

#: How many numbers each distribution takes. The last must be positive, or above the first.
_ARGUMENTS = {
    **dict.fromkeys(("uniform", "normal", "laplace", "cauchy", "gamma"), 2),
    **dict.fromkeys(("log-uniform", "log-normal", "log-laplace"), 2),
    **dict.fromkeys(("chisquare", "exponential", "rayleigh"), 1),
}
_ON_SCALE = "parameterScale"
#: The distributions of version 1, by their names in version 2.
_FIRST_VERSION = {
    **{kind: kind for kind in ("uniform", "normal", "laplace")},
    **{f"{_ON_SCALE}{kind.title()}": kind for kind in ("uniform", "normal", "laplace")},
    **{f"log{kind.title()}": f"log-{kind}" for kind in ("normal", "laplace")},
}
_TRUTHS = {"1": True, "1.0": True, "true": True, "0": False, "0.0": False, "false": False}


def read_parameters(
    files: PetabFiles, renamed: Mapping[str, str]
) -> tuple[dict[str, float], list[EstimatedParameter]]:
    """Return each parameter's nominal value, and those that are estimated."""
    nominal: dict[str, float] = {}
    estimated = []
    for row in files.rows("parameter", "parameterId", "estimate"):
        label = row.text("parameterId")
        if (name := renamed.get(label, label)) in nominal:
            raise InputError(row.place, f"'{shorten(label)}' is listed twice", "Keep one row")
        flag = row._replace(cells={"estimate": row.text("estimate").lower()})
        if _TRUTHS[flag.choice("estimate", _TRUTHS)]:
            estimated.append(_estimated(row, name, files.version))
            nominal[name] = row.number("nominalValue", _middle(estimated[-1]))
        else:
            nominal[name] = row.number("nominalValue")
    if len(estimated) > MAX_UNKNOWNS:
        cause = f"it estimates {len(estimated):,} parameters; the limit is {MAX_UNKNOWNS}"
        raise InputError(files.name, cause, "Set estimate to 0 for some of them")
    return nominal, estimated


def _estimated(row: TableRow, name: str, version: int) -> EstimatedParameter:
    low, high = row.number("lowerBound", -math.inf), row.number("upperBound", math.inf)
    # Version 2 has no scales. Positive values are then searched by their ratios.
    scale = row.choice("parameterScale", SCALES) if version == 1 else "log" if low > 0 else "lin"
    if low > high or (scale != "lin" and (low < 0 or high <= 0)):
        cause = f"its bounds, {low:g} and {high:g}, leave no value on the scale {scale}"
        raise InputError(row.place, cause, "Correct them")
    if version == 1:
        prior = _first_prior(row, scale)
    elif "priorDistribution" in row.cells:
        kind = row.choice("priorDistribution", _ARGUMENTS)
        prior = StatedPrior(kind, _arguments(row, "priorParameters", kind), truncated=True)
    else:
        prior = StatedPrior("uniform", (low, high)) if 0 < high - low < math.inf else None
    is_stated = "nominalValue" in row.cells
    return EstimatedParameter(row.text("parameterId"), name, (low, high), scale, prior, is_stated)


def _first_prior(row: TableRow, scale: str) -> StatedPrior | None:
    if "objectivePriorParameters" not in row.cells:
        kind = row.text("objectivePriorType", "uniform")
        if kind.lower().endswith("uniform"):
            return None
    written = row.choice("objectivePriorType", _FIRST_VERSION, f"{_ON_SCALE}Uniform")
    kind = _FIRST_VERSION[written]
    arguments = _arguments(row, "objectivePriorParameters", kind)
    return StatedPrior(kind, arguments, scale if written.startswith(_ON_SCALE) else "lin")


def _arguments(row: TableRow, column: str, kind: str) -> tuple[float, ...]:
    found = row.numbers(column)
    is_whole = len(found) == _ARGUMENTS[kind] and all(map(math.isfinite, found))
    least = found[0] if is_whole and kind.endswith("uniform") else 0
    if not is_whole or found[-1] <= least or (kind in ("gamma", "log-uniform") and found[0] <= 0):
        cause = f"'{shorten(row.text(column, ''))}' states no {kind} distribution"
        raise InputError(row.place, cause, f"Give its {_ARGUMENTS[kind]} numbers, parted by ;")
    return found


def _middle(parameter: EstimatedParameter) -> float:
    """Return the middle of the bounds on the parameter's scale, or else the value nearest 1."""
    low, high = parameter.bounds
    if not math.isfinite(high - low) or (parameter.scale != "lin" and not low):
        return min(max(1.0, low), high)
    return (low + high) / 2 if parameter.scale == "lin" else math.sqrt(low * high)
