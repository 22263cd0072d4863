"""The samplers, partition ratios and quadrature, against exact answers; and those against SciPy."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from recog.acoustic.mixtures.exponential import fitting, partition
from recog.acoustic.mixtures.exponential.abs_power import AbsPower
from recog.acoustic.mixtures.exponential.gaussian import DiagonalGaussian
from recog.acoustic.mixtures.exponential.quadrant import Quadrant
from recog.acoustic.mixtures.exponential.sampling import Density, draw
from recog.base.errors import SettingsError

families = pytest.mark.parametrize(
    "family",
    [DiagonalGaussian(), AbsPower(), AbsPower(alpha=3.0), Quadrant()],
    ids=["x2", "x1.5", "x3", "quad"],
)
samplers = pytest.mark.parametrize("sampler", ["metropolis", "langevin", "hmc"])


def example(family, dimension, seed=0):
    """A density whose centre and scale are only roughly its own."""
    rng = np.random.default_rng(seed)
    means, variances = rng.normal(0, 0.7, (1, dimension)), rng.uniform(0.3, 3, (1, dimension))
    theta = family.start(means, variances)[0]
    theta[2 * dimension :] = rng.uniform(-1, 1, len(theta) - 2 * dimension)
    return Density(family, theta, means[0] + 0.1, 1.1 * np.sqrt(variances[0]))


def exact(density):
    thetas = density.theta[None]
    return density.family.log_partitions(thetas)[0], density.family.expectations(thetas)[0]


@pytest.mark.parametrize("alpha", [1.1, 1.5, 2.0, 4.0])
@pytest.mark.parametrize(("mean", "deviation"), [(0, 1), (0.4, 2), (-3, 0.5), (25, 0.1)])
def test_abs_power_matches_scipy(alpha, mean, deviation):
    family, moments = AbsPower(alpha=alpha), (np.array([[mean]], float), np.array([[deviation**2]], float))
    (linear, power), span = family.start(*moments)[0], (mean - 40 * deviation, mean + 40 * deviation)
    log_partition, expected = exact(Density(family, [linear, power], [mean], [deviation]))

    def average(function, density=lambda x: np.exp(linear * x + power * abs(x) ** alpha - log_partition)):
        return integrate.quad(lambda x: function(x) * density(x), *span, points=[0, mean], limit=200)[0]

    assert average(lambda x: 1) == pytest.approx(1, abs=1e-5)
    assert [average(lambda x: x), average(lambda x: abs(x) ** alpha)] == pytest.approx(expected, 1e-5, 1e-7)
    assert [expected[0], average(lambda x: (x - mean) ** 2)] == pytest.approx(
        [mean, deviation**2], 1e-4, 1e-7
    )
    under_gaussian = average(lambda x: abs(x) ** alpha, stats.norm(mean, deviation).pdf)
    assert family.gaussian_expectations(*moments)[0, 1] == pytest.approx(under_gaussian, 1e-6)


def test_quadrant_matches_scipy_truncated_normals():
    density = example(Quadrant(), 5)
    linear, quadratic, weights = np.split(density.theta, [5, 10])
    means, scales = -linear / quadratic / 2, np.sqrt(-0.5 / quadratic)
    masses, features = [], []
    for signs in itertools.product([-1, 1], repeat=4):
        low = np.where([*np.greater(signs, 0), False], -means / scales, -np.inf)
        high = np.where([*np.less(signs, 0), False], -means / scales, np.inf)
        piece, indicators = (
            stats.truncnorm(low, high, means, scales),
            density.family.phi([[*signs, 1]])[0, 10:],
        )
        masses.append(np.exp(weights @ indicators) * np.prod(stats.norm.cdf(high) - stats.norm.cdf(low)))
        features.append([*piece.mean(), *(piece.var() + piece.mean() ** 2), *indicators])
    log_partition, expected = exact(density)
    assert log_partition == pytest.approx(np.log(sum(masses)) - stats.norm.logpdf(0, means, scales).sum())
    np.testing.assert_allclose(expected, np.average(features, axis=0, weights=masses))


@families
def test_solving_inverts_the_expectation(family):
    expected = np.stack([exact(example(family, 6, seed))[1] for seed in range(5)])
    np.testing.assert_allclose(family.expectations(family.solve(expected)), expected, rtol=1e-4, atol=1e-6)


@families
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_quadrature_matches_the_exact_answers(family, dimension):
    density = example(family, dimension)
    integral, (log_partition, expected) = partition.integrate(density), exact(density)
    assert integral.log_partition == pytest.approx(log_partition, abs=1e-3)
    np.testing.assert_allclose(integral.probabilities @ integral.nodes.features, expected, 1e-3, 1e-3)


@families
@samplers
def test_samplers_match_the_exact_answers(family, sampler):
    density, rng = example(replace(family, sampler=sampler), 5), np.random.default_rng(1)
    log_partition, expected = exact(density)
    samples = draw(density, 40_000, rng)
    errors = (samples.features.mean(axis=0) - expected) / samples.features.std(axis=0)
    assert np.abs(errors).max() < 0.04
    assert 0.15 < samples.acceptance < 1
    estimate = partition.sampled_log_partition(density, 10_000, rng)
    assert estimate.log_value == pytest.approx(log_partition, abs=0.025)


@families
def test_hmc_matches_the_exact_answers_in_forty_dimensions(family):
    density, rng = example(family, 40), np.random.default_rng(2)
    log_partition, expected = exact(density)
    features = draw(density, 10_000, rng).features
    assert np.abs((features.mean(axis=0) - expected) / features.std(axis=0)).max() < 0.08
    assert partition.sampled_log_partition(density, 4000, rng).log_value == pytest.approx(
        log_partition, abs=0.1
    )


def test_leapfrog_steps_conserve_energy():
    """They would not with the sign that the paper prints."""
    density = example(DiagonalGaussian(step_size=0.05, leapfrog_steps=30), 10)
    assert draw(density, 500, np.random.default_rng(0)).acceptance > 0.99


def test_a_seed_fixes_the_chain():
    density = example(AbsPower(), 3)
    first, again, other = (draw(density, 50, np.random.default_rng(seed)).points for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


def test_a_near_reference_needs_one_ratio():
    density = Density(DiagonalGaussian(), [1, -0.5], [1], [1])
    near = replace(density, theta=[1.2, -0.5])
    estimate = partition.log_ratio(draw(density, 20_000, np.random.default_rng(0)), density, near)
    assert estimate.log_value == pytest.approx((1.2**2 - 1) / 2, abs=0.01)
    assert estimate.effective_samples == pytest.approx(20_000 * np.exp(-(0.2**2)), rel=0.01)


def test_a_far_reference_needs_a_chain():
    family, rng = DiagonalGaussian(), np.random.default_rng(0)
    start, end = example(family, 20, seed=1), example(family, 20, seed=2)
    truth = exact(end)[0] - exact(start)[0]
    single = partition.log_ratio(draw(start, 4000, rng), start, end)
    assert single.effective_samples < 100
    chained = partition.chained_log_ratio(start, end, 4000, rng)
    assert chained.links > 1 and chained.effective_samples >= 2000
    assert chained.log_value == pytest.approx(truth, abs=0.15)


def test_a_step_that_is_far_too_long_is_shortened_or_reported():
    narrow = Density(DiagonalGaussian(), [0, -5000], [0], [1])
    assert draw(narrow, 5000, np.random.default_rng(0)).points.std() == pytest.approx(0.01, rel=0.1)
    with pytest.raises(SettingsError, match="step_size"):
        draw(replace(narrow, family=DiagonalGaussian(step_size=1.0)), 100, np.random.default_rng(0))


@families
@pytest.mark.parametrize(
    ("options", "dimension", "tolerance"),
    [
        ({"estimation": "quadrature", "gradient_steps": 50}, 2, 1e-5),
        ({"estimation": "sampled", "samples": 4000}, 6, 0.06),
        ({"estimation": "sampled", "samples": 4000, "reference": "previous"}, 6, 0.1),
    ],
    ids=["quadrature", "sampled", "chained"],
)
def test_gradient_steps_reach_the_exact_optimum(family, options, dimension, tolerance):
    start, goal = (example(replace(family, **options), dimension, seed) for seed in (3, 4))
    best_log_partition, target = exact(goal)
    theta, log_partition = fitting.fit(start, exact(start)[0], target, np.random.default_rng(0))
    true_log_partition = family.log_partitions(theta[None])[0]
    best = goal.theta @ target - best_log_partition
    assert best - (start.theta @ target - exact(start)[0]) > 0.3
    assert best - (theta @ target - true_log_partition) < tolerance
    assert log_partition == pytest.approx(true_log_partition, abs=tolerance)


@families
@pytest.mark.parametrize("weight", [0.0, 0.1, np.nan, -np.inf])
def test_parameters_that_give_no_density_are_refused(family, weight):
    sound, rng = example(family, 2), np.random.default_rng(0)
    density = replace(sound, theta=np.where(np.arange(len(sound.theta)) == 3, weight, sound.theta))
    for call in [
        lambda: draw(density, 10, rng),
        lambda: partition.integrate(density),
        lambda: partition.sampled_log_partition(density, 100, rng),
        lambda: exact(density),
    ]:
        with pytest.raises(SettingsError, match="no density"):
            call()


def test_wrong_shapes_never_reach_a_kernel():
    for theta, centre, scale in [([0, -1, 0], [0], [1]), ([0, -1], [0], [1, 1]), ([0, -1], [0], [0])]:
        with pytest.raises(SettingsError):
            Density(DiagonalGaussian(), theta, centre, scale)
    with pytest.raises(SettingsError, match="up to 3 dimensions"):
        partition.integrate(example(AbsPower(), 4))
