"""What each figure of a report shows, by the stem of its file."""

from collections.abc import Mapping

_CAPTIONS = {
    "atlas": "The share of the models in which a counterexample was found, against the band.",
    "audit": (
        "The terms, the most fragile first. A margin is the band of the narrowest counterexample "
        "found. An effect is the largest relative change found in the quantity named beside it."
    ),
    "audit_claims": "For each claim, the least change found to reverse it, by term and parameter.",
    "audit_sweep": "The margins of the most fragile terms along the sweep.",
    "audit_term": "A term as written and as altered, beside the time course under each.",
    "bifurcations": "The bifurcations of the model over the parameters that were varied.",
    "bifurcations_by_form": "The same diagram for each of the rival formulas.",
    "bifurcations_family": "Where each bifurcation lies across the functions that were drawn.",
    "cycles": "The cycles and other attractors that were found.",
    "decide": "The objective against the action, as written and across the family.",
    "degree": "The degree of sensitivity Δ: 0 where all functions agree, and 1 at a coin toss.",
    "degree_draws": "Some of the functions that were drawn, coloured by their outcome.",
    "degree_projection": "The admissible points of the function at the equilibrium, by stability.",
    "envelope": "The time courses that the admissible functions span.",
    "equilibria": "The equilibria that were found, and their stability.",
    "fit": "The measurements, with what was fitted to them.",
    "likelihood": "The measurements against their simulations, and the residuals in time.",
    "margin": "The least value of the parameter at which admissible functions disagree.",
    "measure_next": "How much one more measurement at each argument is expected to decide.",
    "orbit_diagram": "The long-run turning points of the orbits along the parameter.",
    "orbits": "The time courses of the model.",
    "profile": (
        "What the fits that the data allow predict, with each formula fixed and with it free. The "
        "bands over the data are the envelopes of such fits."
    ),
    "range": "The least and the greatest value found for each quantity, around that of the base.",
    "regimes": "The dynamical regimes that were found, and the share of functions in each.",
    "sobol": "Sobol indices: the share of an outcome's variance that each factor accounts for.",
    "sobol_second": "Sobol indices of pairs of factors: the share that their interaction adds.",
    "threshold": "The values of the parameter at which admissible functions disagree.",
    "values": "The values of the quantities.",
    "verdict": "What holds for every admissible function at each point.",
    "verdict_counterexample": "Two admissible functions with opposite outcomes, and their orbits.",
    "verdict_witness": "Two admissible functions that answer a question differently.",
}


def caption(file: str, own: Mapping[str, str]) -> str:
    """Return an analysis's `own` caption of a figure, or that of the longest stem that fits."""
    stem = file.rpartition(".")[0]
    fitting = [key for key in _CAPTIONS if f"{stem}_".startswith(f"{key}_")]
    return own.get(stem) or (_CAPTIONS[max(fitting, key=len)] if fitting else "")
