"""What a study assumes of its functions, as sentences for the methods of a paper."""

from collections.abc import Mapping
from typing import Any

_BANDS = {
    "relative": "differing from the base by at most a fraction {relative} of it",
    "absolute": "differing from the base by at most {absolute}",
    "lower": "lying between {lower} and {upper}",
    "confidence": "lying in the confidence band of level {confidence}",
}


def family_sentences(study: Mapping[str, Any]) -> list[str]:
    """Return sentences on the functions and the parameters of a stored study."""
    sentences, series = [], study.get("series", {})
    for name, keys in study.get("functions", {}).items():
        call = f"{name}({', '.join(keys.get('variables') or [keys['variable']])})"
        if "base" in keys:
            sentences.append(f"The base of {call} was {_source(keys['base'])}.")
        elif series.get("function") == name:
            trials = " and from trials" if "data" in keys else ""
            sentences.append(f"The function {call} was learnt from time series{trials}.")
        elif "data" in keys:
            sentences.append(f"The function {call} was estimated from data.")
        if isinstance(keys.get("forms"), Mapping):
            forms = "; ".join(_source(form) for form in keys["forms"].values())
            sentences.append(f"The rival forms of {call} were: {forms}.")
        elif keys.get("forms") and "base" in keys:
            sentences.append(f"The forms {', '.join(keys['forms'])} were fitted to that base.")
        band = {key: _shown(value) for key, value in keys.get("band", {}).items()}
        limits = [words.format(**band) for key, words in _BANDS.items() if key in band]
        if limits and keys.get("shape"):
            limits.append(f"with the shape {{{'; '.join(keys['shape'])}}}")
        if "bend" in keys:
            limits[-1:] = [f"{last} at bend {_shown(keys['bend'])}" for last in limits[-1:]]
        if limits and "domain" in keys:
            sentences.append(
                f"The admissible functions {name} were those {_domain(keys['domain'])} "
                f"{', and '.join(limits)}."
            )
    values = [f"{key} = {_shown(value)}" for key, value in _parameters(study).items()]
    if file := study.get("model", {}).get("file"):
        changed = f", but for {', '.join(values)}" if values else ""
        sentences.append(f"The model and its parameters were read from {file}{changed}.")
    elif values:
        sentences.append(f"Where not varied, the parameters were {', '.join(values)}.")
    return sentences + _claim_sentences(study)


def _domain(domain: Any) -> str:
    if not isinstance(domain, Mapping):
        return f"on [{', '.join(map(_shown, domain))}]"
    sides = (f"{name} in [{', '.join(map(_shown, ends))}]" for name, ends in domain.items())
    return f"for {' and '.join(sides)},"


def _claim_sentences(study: Mapping[str, Any]) -> list[str]:
    sentences = [
        f"The scenario {name} had {'; '.join(_settings(keys))}."
        for name, keys in study.get("scenarios", {}).items()
        if any(_settings(keys))
    ]
    sentences += [f"The claim {name} was {text}." for name, text in study.get("claims", {}).items()]
    if keys := study.get("calibration"):
        how = (
            f"by retuning {', '.join(keys['adjust'])}" if keys.get("adjust") else "by its own shape"
        )
        sentences.append(
            f"Each altered function was made to keep {', '.join(keys['hold'])}, {how}."
        )
    return sentences


def _settings(scenario: Mapping[str, Any]) -> list[str]:
    given = {**scenario.get("parameters", {})}
    given |= {f"{name}(0)": value for name, value in scenario.get("initial", {}).items()}
    found = [f"{name} = {_shown(value)}" for name, value in given.items()]
    found += [f"a duration of {_shown(scenario.get('duration'))}"] * ("duration" in scenario)
    found += [f"its start at the resting state of {scenario.get('after')}"] * ("after" in scenario)
    return found + ["events of its own"] * bool(scenario.get("events"))


def _parameters(study: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters that a study writes, with estimates in the place of guesses."""
    used = study.get("described", {}).get("parameters", {})
    names = [name for name in study.get("series", {}).get("estimate", ()) if name in used]
    return study["parameters"] | {name: f"{used[name]:.6g} (estimated)" for name in names}


def _source(source: Any) -> str:
    if not isinstance(source, Mapping):
        return _shown(source)
    if "form" not in source:
        return "interpolated from a table"
    given = ", ".join(f"{key} = {_shown(value)}" for key, value in source.items() if key != "form")
    return f"the {source['form']} form" + (f" with {given}" if given else "")


def _shown(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
