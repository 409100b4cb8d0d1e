"""Print the tables of coverage and calibration: python -m benchmarks.calibration [REPEATS]."""

import sys

import numpy as np
from scipy.stats import kstest

from function_spaces.fitting.posterior import sample_posterior
from tests.simulated_experiments import DESIGNS, TRUTHS, Experiment, ranks_under_the_prior

PROBES = np.array([10.0, 25, 55])


def _experiment(truth_name: str, design: str, seed: list[int]) -> list[float]:
    """Return whether the band covers, the shape is rejected, and each 90% interval covers."""
    truth, shape = TRUTHS[truth_name]
    generator = np.random.default_rng(seed)
    found = Experiment.of(DESIGNS[design](truth, generator), shape)
    draws = sample_posterior(found.fit, found.family, 500, generator).draws
    jets = truth(PROBES), (truth(PROBES + 1e-4) - truth(PROBES - 1e-4)) / 2e-4
    ranks = np.concatenate([(draws(PROBES, k) < jet).mean(axis=0) for k, jet in enumerate(jets)])
    return [found.covers(truth), found.test.contradicted, *(np.abs(ranks - 0.5) < 0.45)]


def _row(label: str, outcomes: np.ndarray) -> str:
    shares = [f"{100 * share:.0f}" for share in outcomes.reshape(-1, outcomes.shape[-1]).mean(0)]
    cells = label, *shares[:2], ", ".join(shares[2:5]), ", ".join(shares[5:])
    return f"| {' | '.join(cells)} |"


def main(repeats: int = 50) -> None:
    print("| Truth | Band covers | Shape rejected | Values | Slopes |\n" + "|---" * 5 + "|")
    table = []
    for row, truth in enumerate(TRUTHS):
        table.append(
            [
                [_experiment(truth, design, [row, column, repeat]) for repeat in range(repeats)]
                for column, design in enumerate(DESIGNS)
            ]
        )
        print(_row(truth, np.array(table[-1])), flush=True)
    for column, design in enumerate(DESIGNS):
        print(f"{design}: the band covers {np.array(table)[:, column, :, 0].mean():.1%}")
    for design in ("rates", "counts"):
        ranks = ranks_under_the_prior(design, 4 * repeats)
        least = min(kstest(column, "uniform").pvalue for column in ranks.T)
        inside = np.mean(np.abs(ranks - 0.5) < 0.45)
        print(f"Truths from the prior, {design}: 90% intervals cover {inside:.1%}; p ≥ {least:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
