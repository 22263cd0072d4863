import dataclasses

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from recog.acoustic.mixtures.pog import (
    GaussianExpertSettings,
    ProductOfGaussians,
    ProductOfMixtures,
    ProductSettings,
)
from recog.acoustic.registry import FAMILIES
from recog.base.errors import SettingsError
from recog.base.scores import dense
from tests.acoustic.mixtures.toy_mixtures import corpus, improved, started, trained


def test_worked_example_with_a_negative_variance():
    precisions, means = np.array([[2, 0.5], [-0.4, 1]]), np.array([[1, 2], [0.3, -1]])
    arrays = np.array([0, 1]), np.array([[1, 1]]), np.zeros(2), precisions, precisions * means, np.ones(1)
    scores = ProductOfGaussians(ProductSettings(), *arrays).scores(np.array([[0.2, 0.7]]))
    assert dense(scores)[0, 0] == pytest.approx(-2.528143, abs=1e-5)


@pytest.mark.parametrize(("name", "priors"), [("pog", "product"), ("pog", "ml"), ("pomog", "product")])
def test_the_start_scores_as_its_multi_stream_model(name, priors):
    streams, frames = trained("multi-stream", 12, components=(2, 3, 4), priors=priors), corpus(12)[0][:30]
    model = FAMILIES[name].from_streams(streams, FAMILIES[name].Settings(experts=3))
    np.testing.assert_allclose(dense(model.scores(frames)), dense(streams.scores(frames)), rtol=1e-5)


def test_one_expert_is_a_gaussian_mixture():
    model = started("pog", 12, experts=1, prior_frames=0.0, newton_sweeps=10)
    statistics = model.accumulate(*corpus(12))
    means = statistics.sums / statistics.counts[:, None]
    updated = model.update(statistics)
    np.testing.assert_allclose(updated.means, means, atol=1e-5)
    variances = statistics.squares / statistics.counts[:, None] - means**2
    np.testing.assert_allclose(1 / updated.precisions, variances, rtol=1e-5)


def test_newton_steps_reach_the_optimum_that_scipy_finds():
    model = started("pog", 2, components=(2,), prior_frames=0.0, newton_sweeps=200)
    statistics = model.accumulate(*corpus(2))
    counts, sums, squares = statistics.counts[-4:], statistics.sums[-4:, 0], statistics.squares[-4:, 0]

    def cost(precisions, means):
        scatter = squares - 2 * means * sums + counts * means**2
        return (precisions * scatter - counts * np.log(precisions)).sum() / 2

    def cost_of_experts(values):
        precisions, shifts = (np.add.outer(row[2:], row[:2]).ravel() for row in values.reshape(2, 4))
        return cost(precisions, shifts / precisions)

    positive = optimize.LinearConstraint(np.eye(8)[[0, 1, 0, 1]] + np.eye(8)[[2, 2, 3, 3]], 0.01)
    best = optimize.minimize(cost_of_experts, np.repeat([0.3, 0], 4), constraints=positive, tol=1e-10)
    updated = model.update(statistics)
    assert cost(updated.precisions[-4:, 0], updated.means[-4:, 0]) == pytest.approx(best.fun, abs=1e-3)


def test_only_negative_variances_frees_the_experts():
    positive, negative = (trained("pog", 12, components=(3,), variances=v) for v in ("positive", "negative"))
    assert positive.expert_precisions.min() > 0 > negative.expert_precisions.min()
    assert negative.precisions.min() > 0


def test_meta_components_without_frames_stay_valid():
    """Two rows of each expert narrow together, which would widen their unseen crossing past infinity."""
    rng = np.random.default_rng(0)
    clusters = [([0, 0], 0.3), ([20, 0], 3), ([0, 20], 3)]
    frames = np.vstack([rng.normal(mean, deviation, (300, 2)) for mean, deviation in clusters])
    precisions = np.repeat(np.eye(2), 2, axis=0)
    arrays = np.array([0, 4]), np.array([[2, 2]]), np.zeros(2), precisions
    settings = ProductSettings(prior_frames=0, variance_floor=0.005)
    model = ProductOfGaussians(settings, *arrays, precisions * [[0], [20], [0], [20]], np.full(4, 0.25))
    model = improved(model, frames, np.zeros(900, int), 20)
    assert 0 < model.precisions.min() < 0.01
    assert (1 / model.precisions).min() > 0.999 * 0.005 * frames.var(axis=0).min()


def test_ml_priors_fit_better_than_product_priors():
    product = trained("pog", 12, components=(3,), priors="product")
    statistics = product.accumulate(*corpus(12))
    free = dataclasses.replace(product, settings=dataclasses.replace(product.settings, priors="ml"))
    fits = [model.update(statistics).accumulate(*corpus(12)).log_likelihood for model in (product, free)]
    assert fits[1] > fits[0] + 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"experts": 6, "components": (10,)}, r"6,000,000 meta-components.* 6\.91 GB"),
        ({"components": (50,), "max_gigabytes": 0.01}, r"15,000 meta-components.* 0\.02 GB"),
        ({"experts": 13}, "12 dimensions"),
    ],
)
@pytest.mark.parametrize("name", ["pog", "pomog"])
def test_too_large_a_request_is_refused(name, options, message):
    with pytest.raises(SettingsError, match=message):
        started(name, 12, **options)


PRIORS, MEANS, DEVIATIONS = np.array([[0.3, 0.7, 0.6, 0.4], [-2, 2, -1, 3], [1, 1.5, 2, 1.2]])


def two_mixtures(**options):
    """Two experts of two Gaussians, on a line."""
    precisions = DEVIATIONS[:, None] ** -2
    log_weights = np.log(PRIORS) + stats.norm.logpdf(0, MEANS, DEVIATIONS)
    arrays = np.array([0, 4]), np.array([[2, 2]]), np.zeros(1), precisions, precisions * MEANS[:, None]
    return ProductOfMixtures(GaussianExpertSettings(**options), *arrays, log_weights)


def test_the_product_of_mixtures_has_the_normaliser_that_quadrature_finds():
    def product(x):
        return (PRIORS * stats.norm.pdf(x, MEANS, DEVIATIONS)).reshape(2, 2).sum(axis=1).prod()

    model, z, points = two_mixtures(), integrate.quad(product, -20, 20)[0], np.linspace(-4, 4, 9)
    assert model.log_z[0] == pytest.approx(np.log(z), abs=1e-6)
    expected = np.log([product(x) / z for x in points])
    np.testing.assert_allclose(dense(model.scores(points[:, None]))[:, 0], expected, rtol=1e-5)


def test_the_product_of_mixtures_reaches_the_optimum_that_scipy_finds():
    model = two_mixtures(prior_frames=0.0, newton_sweeps=300)
    frames = np.random.default_rng(0).gumbel(0, 1.5, (3000, 1))
    statistics = model.accumulate(frames, np.zeros(3000, int))

    def cost(values):
        log_weights, precisions, shifts = (
            np.add.outer(row[2:], row[:2]).ravel() for row in values.reshape(3, 4)
        )
        log_z = special.logsumexp(log_weights + (shifts**2 / precisions - np.log(precisions)) / 2)
        linear = (
            log_weights @ statistics.counts + shifts @ statistics.sums - precisions @ statistics.squares / 2
        )
        return log_z - linear[0] / 3000

    def values_of(model):
        return np.concatenate(
            [model.log_weights, model.expert_precisions, model.expert_shifts], None, dtype=float
        )

    positive = optimize.LinearConstraint(np.eye(12)[[4, 5, 4, 5]] + np.eye(12)[[6, 6, 7, 7]], 0.01)
    best = optimize.minimize(
        cost, values_of(model), constraints=positive, tol=1e-12, options={"maxiter": 500}
    )
    assert best.fun < cost(values_of(model)) - 0.05
    assert cost(values_of(model.update(statistics))) == pytest.approx(best.fun, abs=1e-5)
