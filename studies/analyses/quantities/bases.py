"""The bases as an ensemble of one."""

from collections.abc import Mapping

from function_spaces.functions.draws import FormDraws
from sensitivity.ensembles.ensemble import Ensemble
from sensitivity.outcomes.outcome import Runs
from studies.problem.problem import Problem


def base_runs(problem: Problem, parameters: Mapping[str, float]) -> Runs:
    """Return the one member in which every function is its base."""
    families = problem.families(parameters)
    pools = {name: FormDraws.listed({"base": one.base}) for name, one in families.items()}
    return Runs(Ensemble.of(problem.model, pools), parameters)
