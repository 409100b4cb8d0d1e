"""Print the tables of coverage: python -m benchmarks.calibration [REPEATS [TRUTH...]]."""

import sys

import numpy as np
from threadpoolctl import threadpool_limits

from function_spaces.fitting.posterior import Proposer, sample_posterior, spline_draws
from tests.simulated_experiments import DESIGNS, FRESH_TRUTHS, TRUTHS, Experiment, holds

PROBES = np.array([10.0, 25, 55])
DRAWS = 500
ALL = TRUTHS | FRESH_TRUTHS


def _experiment(truth_name: str, design: str, seed: list[int]) -> np.ndarray:
    """Return whether the band covers, whether the shape is rejected, whether each 90% interval
    covers, its width, and its width under the smooth prior alone."""
    truth, shape = ALL[truth_name]
    generator = np.random.default_rng(seed)
    found = Experiment.of(DESIGNS[design](truth, generator), shape)
    draws = sample_posterior(found.fit, found.family, DRAWS, generator).draws
    part = Proposer(found.fit, found.family).smooth(300, generator)
    chosen = generator.choice(part.coefficients, 2 * DRAWS, p=part.weights)
    smooth = spline_draws(found.fit.region.axis, "x", chosen)
    jets = [np.hstack([pool(PROBES), pool(PROBES, 1)]) for pool in (draws, smooth)]
    true = np.append(truth(PROBES), (truth(PROBES + 1e-4) - truth(PROBES - 1e-4)) / 2e-4)
    widths = [np.ptp(np.quantile(jet, [0.05, 0.95], axis=0), axis=0) for jet in jets]
    return np.hstack([found.covers(truth), found.test.contradicted, holds(jets[0], true), *widths])


def _row(label: str, outcomes: np.ndarray) -> str:
    means = outcomes.mean(axis=0)
    shares = [f"{100 * share:.0f}" for share in means[:8]]
    wider = [f"{ratio:.2f}" for ratio in means[8:14] / means[14:]]
    cells = (shares[:1], shares[1:2], shares[2:5], shares[5:], wider[:3], wider[3:])
    return f"| {label} | {' | '.join(map(', '.join, cells))} |"


def main(repeats: str = "50", *truths: str) -> None:
    print("| Truth | Band | Rejected | Values | Slopes | Their widths | |\n" + "|---" * 7 + "|")
    for row, truth in enumerate(ALL):
        if truths and truth not in truths:
            continue
        outcomes = [
            _experiment(truth, design, [row, column, repeat])
            for column, design in enumerate(DESIGNS)
            for repeat in range(int(repeats))
        ]
        print(_row(truth, np.array(outcomes)), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
