"""Learning from time series: the fit against SciPy, and the draws against emcee."""

import time

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from benchmarks.figures import Figure, seconds
from benchmarks.posterior import EFFECTIVE, emcee_seconds
from function_spaces.fitting.pooling import probed
from sensitivity.series.draws.chains import Run
from sensitivity.series.draws.movers import Smooth
from sensitivity.series.draws.posterior import CALIBRATION, Sampler
from studies.running.cores import limited_threads
from tests import simulated_series as simulated
from tests.simulated_experiments import SATURATING

STARTS = 6
METHODS = ("DOP853", "LSODA")
# Fits whose −2 log likelihood is this near the best have found the same peak.
SAME = 0.01


def measure() -> list[Figure]:
    figures = []
    with limited_threads(1), np.errstate(all="ignore"):
        for regime in simulated.REGIMES:
            frame = simulated.observed("Holling II", regime, np.random.default_rng(0))
            figures += [_against_scipy(frame, regime), *_against_emcee(frame, regime)]
    return figures


def _holling_fit(frame):
    series = simulated.study(frame, SATURATING)._problem.series
    return series.formula_fit(series.formulas(["holling2"])["holling2"])


def _against_scipy(frame, regime: str) -> Figure:
    fit, logs = _holling_fit(frame), np.log(frame[["x", "y"]].to_numpy().T)
    starts = fit.mode + 0.1 * np.random.default_rng(0).standard_normal((STARTS, len(fit.mode)))
    ours, found = seconds(lambda: fit.refine(starts)), fit.refine(starts)[1]
    unaided = seconds(lambda: _holling_fit(frame), 2)

    def residuals(point, method):
        r, capacity, c, m, x, y, a, h = np.exp(point)

        def rates(_, state):
            x, y = state
            eaten = a * x / (1 + a * h * x) * y
            return r * x * (1 - x / capacity) - eaten, c * eaten - m * y

        span, times = simulated.TIMES[[0, -1]], simulated.TIMES
        orbit = solve_ivp(rates, span, (x, y), method, times, rtol=1e-6, atol=1e-9).y
        misfits = np.log(np.maximum(orbit, 1e-12)) - logs
        # These squares sum to least where the likelihood, with a size for each column, peaks.
        sizes = np.linalg.norm(misfits, axis=1, keepdims=True)
        return (misfits * np.sqrt(sizes.prod()) / sizes).ravel()

    runs = {}
    for method in METHODS:
        began = time.process_time()
        ends = [least_squares(residuals, start, args=(method,), ftol=1e-6).x for start in starts]
        runs[method] = time.process_time() - began, fit.predictor.linear(np.array(ends)).cost
    method, (theirs, reached) = min(runs.items(), key=lambda run: run[1][0])
    if reached.min() < fit.cost - SAME:
        raise AssertionError("SciPy found a better fit")
    return Figure(
        f"Holling II fitted to {regime} series, against least_squares over solve_ivp",
        theirs / ours,
        "×",
        10,
        True,
        f"{ours:.3f} s against {theirs:.2f} s ({method}, the faster of {len(METHODS)}, at a "
        f"looser tolerance) for 8 unknowns and 80 observations, from the same {STARTS} starts 10% "
        f"off the best fit, which {(found < fit.cost + SAME).sum()} of ours and "
        f"{(reached < fit.cost + SAME).sum()} of SciPy's reached. From guesses that are off by "
        f"factors of 3 to 30, the whole search takes {unaided:.1f} s.",
    )


def _against_emcee(frame, regime: str) -> list[Figure]:
    fit, generator = (
        simulated.study(frame, SATURATING)._problem.series.fit,
        np.random.default_rng(0),
    )
    Sampler(fit, fit.family)
    began = time.process_time()
    sampler = Sampler(fit, fit.family)
    worth = sampler.draw(8 * EFFECTIVE, generator).draws.effective_size
    pooled = (time.process_time() - began) * EFFECTIVE / worth
    began = time.process_time()
    chains = sampler._warmed(lambda near: Smooth(fit.region, near, fit.point, generator))
    warm = time.process_time() - began
    worth = Run(chains, generator).sample(8 * EFFECTIVE, EFFECTIVE).effective_size
    smooth = warm + (time.process_time() - began - warm) * EFFECTIVE / worth
    starts = np.vstack([chains.warm_up(1).trail for _ in range(6)])
    theirs, how = _emcee(fit, sampler._predictor, starts)
    what = f"Effective draws of f and the unknowns from {regime} series, against emcee"
    same = (
        f"{smooth:.1f} s for {EFFECTIVE:,}, with the warm-up, against {theirs:.0f} s for emcee "
        f"with our compiled integrator ({how}). Both draw from the posterior's smooth part. Least "
        f"effective size among {len(fit.values)} unknowns and 18 values and slopes; one core each."
    )
    whole = (
        f"{pooled:.1f} s for {EFFECTIVE:,} from the whole pool, against that time of emcee's, "
        "which cannot draw stretches. Their chains change layout slowly."
    )
    return [
        Figure(what, theirs / smooth, "×", 10, True, same),
        Figure("The same, with the stretches on our side", theirs / pooled, "×", 10, True, whole),
    ]


def _emcee(fit, predictor, points: np.ndarray) -> tuple[float, str]:
    """Time emcee from some of our points, whose last unknown is the logarithm of the scale."""
    region, count = fit.region, len(predictor.unknowns)
    matrix, bound = region.matrix[region.coarse].T.copy(), region.bound[region.coarse]
    tolerance = predictor.noise.tolerance(fit.sizes)

    def log_density(places):
        inside = (places[:, count:] @ matrix <= bound).all(axis=1)
        logs = np.full(len(places), -np.inf)
        if inside.any():
            shared, own = places[inside, :count], places[inside, count:]
            splines = region.offset + own @ region.modes.T
            points = np.hstack([shared, splines])
            predicted = predictor.predict(points, tolerance)
            cost = CALIBRATION.power * predictor.cost(
                points, predicted, predictor.noise.sizes(predicted)
            )
            cost += (splines @ predictor.gauge[:-1] - predictor.gauge[-1]) ** 2
            logs[inside] = -(cost + predictor.unknowns.cost(shared) + (own**2).sum(axis=1)) / 2
        return logs

    own = np.linalg.lstsq(region.modes, (points[:, count:] - region.offset).T, rcond=None)[0].T
    jets = region.modes.T @ probed(region.axis, fit.family, np.eye(len(region.offset)))
    watch = np.zeros((count + len(jets), count + jets.shape[1]))
    watch[:count, :count], watch[count:, count:] = np.eye(count), jets
    return emcee_seconds(log_density, np.hstack([points[:, :count], own]), watch)
