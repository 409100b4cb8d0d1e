"""Two posterior probabilities of stability, computed without the project's samplers.

Run `python -m tests.independent_posteriors` to make the references that the tests of [fit] store.
It takes about two minutes, and needs emcee and the shared data.

Only the likelihood, the smooth prior and the tuned values are the project's. The smooth part is
drawn by emcee. The stretches' prior is written out again, and its posterior is found by importance
sampling. Stability comes from the trace of the Jacobian. Errors are from independent batches.
"""

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import softmax

from function_spaces.fitting.calibration import calibration_of
from function_spaces.fitting.least_squares import descend
from function_spaces.fitting.posterior import Proposer
from sensitivity.series.draws.posterior import CALIBRATION, Sampler
from sensitivity.series.draws.scaling import ScaledPredictor
from sensitivity.series.free_fit import Quadratic

BATCHES, BENDS = 8, 6


def stretches_prior(axis, sparsity, amplitude, places, count, generator):
    """Return the bases of layouts from the prior, and each one's counts of what it is made of.

    A function is N(0, I) @ basis, and has f(0) = 0.
    """
    size, runs = len(axis.sites), np.diff(axis.sites)
    bent = generator.random((12 * count, BENDS)) < sparsity.bent
    bent = bent[bent.any(axis=1)][:count] & (generator.random((count, 1)) > sparsity.straight)
    gaps = generator.choice(size - 1, bent.shape, p=places / places.sum())
    centres = np.sort(np.where(bent, gaps + generator.random(bent.shape), np.inf))
    excess = np.maximum(generator.random((*bent.shape, 1)) - sparsity.corner, 0)
    widths = 1 + (size - 1) * excess / (1 - sparsity.corner)
    beyond = np.clip((np.arange(1, size) - 0.5 - centres[:, :, None]) / widths + 0.5, 0, 1)
    beyond = np.pad(beyond, [(0, 0), (1, 1), (0, 0)])
    beyond[:, 0] = 1
    shapes = -np.diff(beyond, axis=1) * runs
    chances = [sparsity.flat, sparsity.gentle, 1 - sparsity.flat - sparsity.gentle]
    kinds = generator.choice(3, (count, BENDS + 1), p=chances)
    scales = amplitude * np.array([0, sparsity.slight, 1])[kinds]
    shapes *= (scales / (np.abs(shapes).sum(axis=2) + 1e-300))[:, :, None]
    bends = bent.sum(axis=1, keepdims=True)
    wide = (excess[..., 0] > 0) & (np.arange(BENDS) < bends)
    used = [(kinds == kind) & (np.arange(BENDS + 1) <= bends) for kind in range(3)]
    counts = np.sum([bent, wide], axis=2), np.sum(used, axis=2)
    return np.pad(shapes.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)]), np.vstack(counts)


def log_prior(sparsity, counts):
    """Return the log chance of layouts with so many bends, wide bends, and kinds of stretch."""
    bends, wide, *kinds = counts
    bent, corner = sparsity.bent, sparsity.corner
    some = (1 - sparsity.straight) / (1 - (1 - bent) ** BENDS)
    number = np.where(bends, some * bent**bends * (1 - bent) ** (BENDS - bends), sparsity.straight)
    chances = [sparsity.flat, sparsity.gentle, 1 - sparsity.flat - sparsity.gentle]
    return (
        np.log(number * corner ** (bends - wide) * (1 - corner) ** wide) + np.log(chances) @ kinds
    )


def proposed_stretches(bases, jacobian, target, count, generator, log_weights=0.0):
    """Draw splines from that prior times the likelihood exp(−|target − jacobian @ c|²/2)."""
    effects = bases @ jacobian.T
    factors = np.linalg.cholesky(effects @ effects.transpose(0, 2, 1) + np.eye(BENDS + 1))
    pulls = np.linalg.solve(factors, (effects @ target)[..., None])
    evidence = (pulls**2).sum(axis=(1, 2)) / 2 - np.log(np.einsum("kii->ki", factors)).sum(axis=1)
    chosen = generator.choice(len(bases), count, p=softmax(evidence + log_weights))
    noisy = pulls[chosen] + generator.standard_normal((count, BENDS + 1, 1))
    heights = np.linalg.solve(factors[chosen].transpose(0, 2, 1), noisy)
    return (heights * bases[chosen]).sum(axis=1)


def jets(axis, splines):
    """Return a fine grid, and the splines' values, slopes and curvatures on it."""
    s = np.interp(np.arange(0, len(axis.breaks) - 0.9, 0.125), range(len(axis.breaks)), axis.breaks)
    basis = BSpline(axis.knots, np.eye(len(axis.sites)), 5)
    return s, *(splines @ basis(s, order).T for order in range(3))


def saturating(axis, splines, greatest_curvature=np.inf):
    _, _, slopes, curvatures = jets(axis, splines)
    allowed = (slopes > -1e-8) & (curvatures < 1e-8) & (curvatures > -greatest_curvature)
    return allowed.all(axis=1)


def stable(axis, splines, level, capacity):
    """Return whether a prey with logistic growth has a stable equilibrium where f = `level`."""
    s, values, slopes, _ = jets(axis, splines)
    level = np.broadcast_to(level, len(splines))
    x = np.array(
        [np.interp(one, row, s, right=np.inf) for one, row in zip(level, values, strict=True)]
    )
    slope = np.array([np.interp(at, s, row) for at, row in zip(x, slopes, strict=True)])
    with np.errstate(invalid="ignore"):
        return (x < capacity) & (1 - 2 * x / capacity < slope * x * (1 - x / capacity) / level)


def emcee_batches(log_density, starts, steps, kept):
    """Return some of emcee's draws for each batch of walkers, less the first fifth of its steps."""
    import emcee

    move = emcee.moves.DEMove(gamma0=0.6 / np.sqrt(starts.shape[1]))
    sampler = emcee.EnsembleSampler(*starts.shape, log_density, moves=move, vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(starts, kept, thin_by=steps // kept, skip_initial_state_check=True)
    chain = sampler.get_chain(discard=kept // 5)
    return [part.reshape(-1, starts.shape[1]) for part in np.array_split(chain, BATCHES, axis=1)]


def within(region, points):
    return (points @ region.matrix[region.coarse].T <= region.bound[region.coarse]).all(axis=1)


def coordinates(region, splines):
    return np.linalg.lstsq(region.modes, (splines - region.offset).T, rcond=None)[0].T


def report(name, smooth, stretches, shares):
    """Print the pooled probability, from each part's rows of a criterion and a probability."""
    means = np.array([smooth, stretches]).mean(axis=1)
    errors = np.array([smooth, stretches]).std(axis=1, ddof=1) / np.sqrt(BATCHES)
    drawn = np.random.default_rng(0).normal(means, errors, (10_000, 2, 2))
    pooled = (shares(drawn[..., 0]) * drawn[..., 1]).sum(axis=1)
    for part, mean, error in zip(("smooth", "stretches"), means, errors, strict=True):
        print(f"{name}, {part}: criterion and p {mean.round(4)} ± {error.round(4)}")
    print(
        f"{name}: p = {pooled.mean():.4f} ± {pooled.std():.4f}, shares {shares(means[None, :, 0])}"
    )


def feeding_trials(study):
    """The reference study of feeding trials, at K = 160."""
    generator, family = np.random.default_rng(0), study.family("f")
    fit, _ = study._problem.fitted("f").shape_fit({})
    region, axis, likelihood = fit.region, fit.region.axis, fit.free.likelihood
    design, tuned = axis.design(likelihood.nodes).toarray(), calibration_of(fit.family)

    def deviance(splines):
        return -2 * fit.free.log_likelihood(likelihood.deviance(splines @ design.T))

    def summary(splines, weights):
        s, values, _, _ = jets(axis, splines)
        banded = ((family.lower(s) - 1e-8 <= values) & (values <= family.upper(s) + 1e-8)).all(
            axis=1
        )
        return [
            np.average(deviance(splines), weights=weights),
            np.average(stable(axis, splines, 10.0, 160.0), weights=weights * banded),
        ]

    def log_density(points):
        logs, inside = np.full(len(points), -np.inf), within(region, points)
        splines = region.offset + points[inside] @ region.modes.T
        logs[inside] = -(deviance(splines) + (points[inside] ** 2).sum(axis=1)) / 2
        return logs

    starts = coordinates(region, Proposer(fit, fit.family).smooth(1280, generator).coefficients)
    smooth = [
        summary(region.offset + points @ region.modes.T, np.ones(len(points)))
        for points in emcee_batches(log_density, starts[:1280:5], 5000, 100)
    ]
    jacobian, target = (0.8 * part for part in likelihood.linearise(fit.values, design))
    prior = (axis, tuned.sparsity, fit.extent.amplitude, tuned.bend_places(axis, fit.function))
    stretches = []
    for _ in range(BATCHES):
        bases, _ = stretches_prior(*prior, 60_000, generator)
        splines = proposed_stretches(bases, jacobian, target, 40_000, generator)
        splines = splines[saturating(axis, splines, 0.02)]
        assumed = ((target - splines @ jacobian.T) ** 2).sum(axis=1)
        stretches.append(summary(splines, softmax((assumed - deviance(splines)) / 2)))
    report("feeding trials", smooth, stretches, tuned.shares)


def cycles(study, proposals=400, repeats=4):
    """Cycles of a Holling II response, at K = 100. They rule out a straight line."""
    generator, fit = np.random.default_rng(0), study._problem.series.fit
    predictor, power = ScaledPredictor(fit, CALIBRATION.size_spread), CALIBRATION.power
    region, axis, count = fit.region, fit.region.axis, len(predictor.unknowns)

    def costs(points):
        """Return the deviance, and −2 log posterior without the spline's own prior."""
        predicted = predictor.predict(points, 1e-5)
        deviance = predictor.cost(points, predicted, predictor.noise.sizes(predicted))
        return deviance, power * deviance + predictor.unknowns.cost(points[:, :count])

    def summary(points, weights):
        points, weights = points[weights > 1e-9], weights[weights > 1e-9]
        residuals = predictor.residuals(points, predictor.predict(points), fit.sizes)
        spent = np.diag(np.cov(residuals.T, aweights=weights, ddof=0)).sum()
        _, _, c, m = predictor.unknowns.values(points[:, :count]).T[:4]
        flags = stable(axis, predictor.plain(points)[:, count - 1 :], m / c, 100.0)
        return np.average([costs(points)[0] + spent, flags], axis=1, weights=weights)

    def points_of(places):
        return np.hstack([places[:, :count], region.offset + places[:, count:] @ region.modes.T])

    def log_density(places):
        logs, inside = np.full(len(places), -np.inf), within(region, places[:, count:])
        points = points_of(places[inside])
        gauge = (points[:, count:] @ predictor.gauge[:-1] - predictor.gauge[-1]) ** 2
        logs[inside] = -(costs(points)[1] + gauge + (places[inside, count:] ** 2).sum(axis=1)) / 2
        return logs

    def posterior(points, _):
        linear = predictor.linear(points)
        cost, residuals, slopes = power * linear.cost, *(power**0.5 * one for one in linear[1:])
        return linear._make([cost, residuals, slopes]).plus(predictor.prior(points))

    mode = np.insert(fit.state, count - 1, 0.0)
    near = Quadratic.at(predictor, mode, fit.sizes)
    jacobian = np.vstack([0.6 * near.jacobian, predictor.gauge[:-1]])
    target = np.append(0.6 * near.target, predictor.gauge[-1])
    # Few layouts of the prior fit so smooth a truth, so more and wider bends are proposed.
    rich = CALIBRATION.sparsity._replace(bent=0.35, corner=0.25, flat=0.15, gentle=0.15)
    prior = (axis, rich, fit.extent.amplitude, np.ones(len(axis.sites) - 1))
    stretches, held = [], np.arange(len(mode)) >= count
    for _ in range(BATCHES):
        bases, counts = stretches_prior(*prior, 80_000, generator)
        ratios = log_prior(CALIBRATION.sparsity, counts) - log_prior(rich, counts)
        splines = proposed_stretches(bases, jacobian, target, 30 * proposals, generator, ratios)
        splines = splines[saturating(axis, splines)][:proposals]
        # Given the spline, the unknowns are proposed from Student's t about their best values.
        starts = np.hstack([near.origin + splines @ near.gain.T, splines])
        best = descend(posterior, starts, steps=6, tolerance=0.1, held=held).points
        slopes = np.nan_to_num(posterior(best, None).slopes[..., :count])
        factors = np.linalg.qr(slopes, mode="r")
        offsets = generator.standard_normal((repeats, len(best), count, 1))
        offsets /= np.sqrt(generator.chisquare(8, (repeats, len(best), 1, 1)) / 8)
        points = np.tile(best, (repeats, 1, 1))
        points[..., :count] += np.linalg.solve(factors, offsets)[..., 0]
        assumed = ((target - splines @ jacobian.T)[:, :-1] ** 2).sum(axis=1)
        assumed = assumed + (8 + count) * np.log1p((offsets**2).sum(axis=(2, 3)) / 8)
        assumed -= 2 * np.log(np.abs(np.einsum("kii->ki", factors))).sum(axis=1)
        points = points.reshape(-1, len(mode))
        weights = softmax((assumed.ravel() - costs(points)[1]) / 2)
        stretches.append(summary(points, weights))
    trail = Sampler(fit, fit.family).parts["smooth"].trail
    starts = np.hstack([trail[:, :count], coordinates(region, trail[:, count:])])
    smooth = [
        summary(points_of(places), np.ones(len(places)))
        for places in emcee_batches(log_density, starts[-192:], 4000, 50)
    ]
    log_odds = np.log([CALIBRATION.odds["smooth"], CALIBRATION.odds["stretches"]])
    report("cycles", smooth, stretches, lambda rows: softmax(log_odds - power * rows / 2, axis=1))


if __name__ == "__main__":
    from tests.simulated_experiments import SATURATING
    from tests.simulated_series import study
    from tests.studies.analyses.fit.test_fit_table import reference
    from tests.studies.analyses.fit.test_series import CYCLES

    with np.errstate(all="ignore"):
        feeding_trials(reference("feeding_trials"))
        cycles(study(CYCLES, SATURATING, function={"domain": None}))
