import dataclasses

import numpy as np
import pytest
from scipy import special, stats

from recog.acoustic.mixtures.gaussian import GaussianMixtures, GaussianSettings
from recog.base.scores import dense
from tests.acoustic.mixtures.toy_mixtures import SIZES, corpus, gaussians


def joint_log_densities(model, frames):
    deviations = np.sqrt(model.variances.astype(np.float64))
    return np.log(model.weights) + stats.norm.logpdf(frames[:, None], model.means, deviations).sum(axis=2)


def test_scores_match_scipy_even_far_from_the_origin():
    model, frames = gaussians(39), corpus(39)[0][:30] + 100
    model = model.with_means(model.means + 100)
    np.testing.assert_array_equal(np.diff(model.offsets), SIZES)
    expected = np.logaddexp.reduceat(joint_log_densities(model, frames), model.offsets[:-1], axis=1)
    np.testing.assert_allclose(dense(model.scores(frames)), expected, atol=1e-3)


def test_update_is_the_textbook_step():
    model = dataclasses.replace(gaussians(12), settings=GaussianSettings(prior_frames=0))
    frames, states = corpus(12)
    own = states[:, None] == model.component_states
    posteriors = special.softmax(np.where(own, joint_log_densities(model, frames), -np.inf), axis=1)
    counts = posteriors.sum(axis=0)
    means = posteriors.T @ frames / counts[:, None]
    updated = model.update(model.accumulate(frames, states))
    np.testing.assert_allclose(updated.weights, counts / own.sum(axis=0), atol=1e-4)
    np.testing.assert_allclose(updated.means, means, atol=2e-3)
    np.testing.assert_allclose(
        updated.variances, posteriors.T @ frames**2 / counts[:, None] - means**2, rtol=5e-3
    )


def test_a_frame_may_belong_to_very_many_components():
    rng = np.random.default_rng(0)
    model = GaussianMixtures.flat(1, np.zeros(2), np.ones(2)).split([1e6], 64, rng)
    rows, _, weights = model.posteriors(rng.normal(size=(50, 2)), np.zeros(50, int))
    assert len(rows) > 50 * 60
    np.testing.assert_allclose(np.bincount(rows, weights), 1, rtol=1e-5)


def two_clusters(**options):
    settings = GaussianSettings(**options)
    return GaussianMixtures(
        settings, np.array([0, 2]), np.full(2, 0.5), np.array([[-9.0], [9.0]]), np.ones((2, 1))
    )


def updated(model, values):
    return model.update(model.accumulate(np.array(values)[:, None], np.zeros(len(values), int)))


def test_variances_are_floored_and_smoothed_by_the_state():
    values = [-10.0] * 10 + [10.0] * 10
    assert updated(two_clusters(prior_frames=0, variance_floor=0.02), values).variances == pytest.approx(2)
    assert updated(two_clusters(prior_frames=10), values).variances == pytest.approx(50)


def test_starved_components_go_but_never_the_last():
    model = updated(two_clusters(), [-10.0, 8.0, 9.0, 10.0, 13.0])
    assert (model.means.tolist(), model.weights.tolist()) == ([[10.0]], [1.0])
    assert updated(model, [0.0]).means.tolist() == [[10.0]]


def test_from_moments_gives_an_unseen_state_the_pooled_gaussian():
    model = GaussianMixtures.from_moments([10, 0, 10], [[10], [0], [30]], [[20], [0], [130]])
    np.testing.assert_allclose(model.means[:, 0], [1, 2, 3])
    np.testing.assert_allclose(model.variances[:, 0], [1, 3.5, 4])


def test_split_follows_the_fifth_root_of_the_counts_as_far_as_they_allow():
    flat, counts = GaussianMixtures.flat(4, np.arange(3), np.ones(3)), [32_000, 1000, 45, 0]
    model, again = (flat.split(counts, 33, np.random.default_rng(1)) for _ in range(2))
    assert np.diff(model.offsets).tolist() == [20, 10, 2, 1]
    np.testing.assert_array_equal(model.means, again.means)
    assert len(np.unique(model.means, axis=0)) == 33
    state_means = np.add.reduceat(model.weights[:, None] * model.means, model.offsets[:-1])
    np.testing.assert_allclose(state_means, flat.means, atol=1e-5)
    assert model.split(counts, 5, np.random.default_rng(1)).num_components == 33
