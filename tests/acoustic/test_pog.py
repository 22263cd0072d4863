import dataclasses

import numpy as np
import pytest
from scipy import optimize, special, stats

from recog.acoustic.pog import ProductOfGaussians, ProductSettings
from recog.base.errors import SettingsError
from recog.base.scores import dense
from tests.acoustic.mixtures import corpus, improved, started, trained


def test_worked_example_with_a_negative_variance():
    precisions, means = np.array([[2, 0.5], [-0.4, 1]]), np.array([[1, 2], [0.3, -1]])
    arrays = np.array([0, 1]), np.array([[1, 1]]), np.zeros(2), precisions, precisions * means, np.ones(1)
    scores = ProductOfGaussians(ProductSettings(), *arrays).scores(np.array([[0.2, 0.7]]))
    assert dense(scores)[0, 0] == pytest.approx(-2.528143, abs=1e-5)


def test_the_start_scores_as_a_multi_stream_model():
    model = started("pog", 12, experts=3, components=(2, 3, 4), priors="product")
    frames = corpus(12)[0][:30]
    weights, expected = model.weights[:24].reshape(4, 3, 2).T, 0
    for expert, rows in enumerate([range(2), range(2, 5), range(5, 9)]):
        stream = slice(4 * expert, 4 * expert + 4)
        variances = 1 / model.expert_precisions[rows, stream]
        means = model.origin[stream] + model.expert_shifts[rows, stream] * variances
        densities = stats.norm.logpdf(frames[:, None, stream], means, np.sqrt(variances)).sum(axis=2)
        priors = weights.sum(axis=tuple({0, 1, 2} - {expert}))
        expected += special.logsumexp(densities, b=priors, axis=1)
    np.testing.assert_allclose(dense(model.scores(frames))[:, 0], expected, rtol=1e-5)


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
def test_too_large_a_request_is_refused(options, message):
    with pytest.raises(SettingsError, match=message):
        started("pog", 12, **options)
