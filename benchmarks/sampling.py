"""Drawing functions against hopsy, judging them against SciPy, and the memory of Sobol indices."""

import time
import warnings

import numpy as np
from scipy.optimize import fsolve

from benchmarks.command import process
from benchmarks.figures import Figure, seconds
from function_spaces.convex.polytope import analytic_centre
from function_spaces.sampling.effective_size import effective_size
from function_spaces.sampling.smooth import smooth_draws, smooth_target
from function_spaces.sampling.truncated_gaussian import Particle
from sensitivity.ensembles.counts import count_equilibria
from studies.problem.measures import ensemble
from studies.running.cores import limited_threads
from studies.study import Study

DRAWS = 20_000
PEER_SECONDS = 0.6
PROPOSALS = {
    "TruncatedGaussianProposal": [None],
    "BilliardMALAProposal": [0.5, 1.0],
    "BilliardWalkProposal": [1.0],
    "BilliardAdaptiveMetropolisProposal": [None],
    "GaussianCoordinateHitAndRunProposal": [2.0],
    "UniformCoordinateHitAndRunProposal": [None],
    "GaussianHitAndRunProposal": [2.0],
    "CSmMALAProposal": [0.5],
}
MILLION = """
from studies.study import Study
factors = {"h": "smooth", "beta": [0.8, 1.2], "m": [1.7, 1.9]}
Study.load("predator_allee_monod").sobol(factors=factors, samples=200_000, workers=1)
"""


def measure() -> list[Figure]:
    study = Study.load("predator_allee_monod").replace(parameters={"D": 10, "beta": 0.975})
    with limited_threads(1):
        return [_draws(study), _verdicts(study), _memory()]


def _draws(study: Study) -> Figure:
    family = study.family("h")
    size = smooth_draws(family, DRAWS).effective_size
    ours = size / seconds(lambda: smooth_draws(family, DRAWS))
    polytope = smooth_target(family, 0.25, 80).polytope
    # hopsy gets only the walls that our warm-up found to matter, and is not charged for them.
    particle = Particle(polytope.matrix, polytope.bound, polytope.inside, np.random.default_rng(0))
    particle.warm_up()
    matrix, bound = polytope.matrix[particle.seen], polytope.bound[particle.seen]
    start, _ = analytic_centre(matrix, bound, particle.centre, 1.0)
    rates = {
        (name, step): _hopsy_rate(name, step, matrix, bound, start)
        for name, steps in PROPOSALS.items()
        for step in steps
    }
    best = max(rates, key=rates.__getitem__)
    return Figure(
        "Effective draws a second, against hopsy's best proposal",
        ours / rates[best],
        "×",
        3,
        True,
        f"{ours:,.0f} a second, with set-up, warm-up and the test between knots, against "
        f"{rates[best]:,.0f} from {best[0]}, the best of {len(rates)} settings, sampling alone on "
        f"the {len(bound)} walls that matter. Least effective size of {matrix.shape[1]} "
        "coordinates; the predator-Allee family; one core each.",
    )


def _hopsy_rate(name: str, step: float | None, matrix, bound, start) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import hopsy

    size = len(start)
    problem = hopsy.Problem(matrix, bound, hopsy.Gaussian(np.zeros(size), np.eye(size)))
    chain = hopsy.MarkovChain(problem, getattr(hopsy, name), start)
    if step is not None:
        chain.proposal.stepsize = step
    generator = hopsy.RandomNumberGenerator(0)
    best = 0.0
    # Each kept draw costs a call from Python, which thinning spreads over more steps.
    for thinning in (3, 40):
        began = time.perf_counter()
        hopsy.sample(chain, generator, n_samples=200, thinning=thinning)
        count = max(int(200 * PEER_SECONDS / (time.perf_counter() - began)), 400)
        began = time.perf_counter()
        _, points = hopsy.sample(chain, generator, n_samples=count, thinning=thinning)
        elapsed = time.perf_counter() - began
        if np.ptp(points[0], axis=0).all():
            best = max(best, effective_size(points[0]) / elapsed)
    return best


def _verdicts(study: Study) -> Figure:
    problem = study._problem
    drawn = ensemble(problem, "smooth", DRAWS, 0, problem.parameters)
    counts = count_equilibria(drawn, problem.parameters, details=True)
    ours = seconds(lambda: count_equilibria(drawn, problem.parameters), 5) / DRAWS
    start, count = counts.states.mean(axis=0), 1000
    splines = _scipy_splines(drawn.pools["h"], count)

    def loop() -> list[bool]:
        return [_scipy_verdict(spline, start, **problem.parameters) for spline in splines]

    disagreements = (np.array(loop()) != (counts.stable[:count] > 0)).sum()
    if disagreements > count / 100:
        raise RuntimeError(f"SciPy disagrees on {disagreements} of {count} draws")
    peer = seconds(loop) / count
    return Figure(
        "Verdicts on draws, against a SciPy loop of fsolve and eigvals",
        peer / ours,
        "×",
        50,
        True,
        f"{ours * 1e6:.1f} µs a draw for both equilibria, against {peer * 1e6:.0f} µs for the one "
        f"that is not a saddle, from a good start; one core each. They disagree on "
        f"{disagreements} of {count:,} draws.",
    )


def _scipy_splines(pool, count: int) -> list:
    from scipy.interpolate import PPoly

    return [PPoly(pool[k].spline.coefficients.T[::-1], pool.breaks) for k in range(count)]


def _scipy_verdict(deviation, start, alpha, beta, delta, m, **_) -> bool:
    def per_capita(state):
        x, y = state
        h = y / (delta + y) + deviation(y)
        return [1 - x - y / (beta + x), alpha * x * h / (beta + x) - m]

    x, y = fsolve(per_capita, start)
    h, slope = y / (delta + y) + deviation(y), delta / (delta + y) ** 2 + deviation(y, 1)
    jacobian = [
        [x * (y / (beta + x) ** 2 - 1), -x / (beta + x)],
        [alpha * beta * y * h / (beta + x) ** 2, alpha * x * y * slope / (beta + x)],
    ]
    return bool(np.linalg.eigvals(jacobian).real.max() < 0)


def _memory() -> Figure:
    return Figure(
        "Memory of a Sobol analysis with a million evaluations",
        process("-c", MILLION)[1],
        "MB",
        1000,
        False,
        "Peak resident size of a fresh process: a smooth function and two parameters, "
        "200,000 samples.",
    )
