import itertools

import numpy as np
import pytest
from scipy import special, stats

from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.acoustic.mixtures.multi_stream import MultiStreamMixtures, MultiStreamSettings
from recog.acoustic.registry import load_emissions
from recog.base.errors import SettingsError
from recog.base.scores import dense
from tests.acoustic.mixtures.toy_mixtures import corpus, gaussians, improved, started, trained


@pytest.mark.parametrize("priors", ["product", "ml"])
def test_unequal_streams_match_scipy_over_every_meta_component(priors):
    model, frames = trained("multi-stream", 11, components=(2, 3, 2), priors=priors), corpus(11)[0][:30]
    terms = []
    for prior, (third, second, first) in zip(
        model.meta_priors[:12], itertools.product([5, 6], [2, 3, 4], [0, 1]), strict=True
    ):
        chosen = np.repeat([first, second, third], [3, 4, 4]), np.arange(11)
        density = stats.multivariate_normal(model.means[chosen], model.variances[chosen])
        terms.append(np.log(prior) + density.logpdf(frames))
    np.testing.assert_allclose(dense(model.scores(frames))[:, 0], special.logsumexp(terms, 0), rtol=1e-5)
    np.testing.assert_allclose(dense(model.scores(frames, True))[:, 0], np.max(terms, 0), rtol=1e-5)


def test_independent_streams_train_as_separate_mixtures():
    model, (frames, states) = started("multi-stream", 12, streams=2), corpus(12)
    updated = improved(model, frames, states, 2)
    for stream, columns in enumerate([slice(0, 6), slice(6, 12)]):
        own = model.experts.row_experts == stream
        shapes = model.means[own, columns], model.variances[own, columns]
        alone = GaussianMixtures(gaussians(12).settings, gaussians(12).offsets, model.weights[own], *shapes)
        alone = improved(alone, frames[:, columns], states, 2)
        np.testing.assert_allclose(updated.weights[own], alone.weights, atol=1e-3)
        np.testing.assert_allclose(updated.means[own, columns], alone.means, atol=5e-3)
        np.testing.assert_allclose(updated.variances[own, columns], alone.variances, rtol=5e-3)


def test_ml_priors_start_as_products_and_learn_how_the_streams_agree():
    rng = np.random.default_rng(0)
    joint = np.array([0.5, 0.05, 0.15, 0.3])
    corners = np.array([[0, 0], [8, 0], [0, 8], [8, 8]])
    frames, states = rng.normal(corners[rng.choice(4, 8000, p=joint)]), np.zeros(8000, int)
    arrays = (
        np.array([0, 4]),
        np.full(4, 0.5),
        corners[[0, 1, 0, 2]] + 0.3,
        np.ones((4, 2)),
        np.array([[2, 2]]),
    )
    product = improved(MultiStreamMixtures(MultiStreamSettings(streams=2), *arrays), frames, states, 2)
    np.testing.assert_allclose(product.meta_priors, np.outer([0.55, 0.45], [0.65, 0.35]).ravel(), atol=0.01)
    free = product.with_ml_priors()
    np.testing.assert_allclose(dense(free.scores(frames)), dense(product.scores(frames)), rtol=1e-5)
    np.testing.assert_allclose(improved(free, frames, states, 1).meta_priors, joint, atol=0.015)


def test_only_ml_priors_limit_the_meta_components(tmp_path):
    started("multi-stream", 12, streams=12, components=(40,), stream_passes=1).save(tmp_path / "model")
    model, frames = load_emissions(tmp_path / "model"), corpus(12)[0][:20]
    np.testing.assert_allclose(dense(model.scores(frames)), model.reference(frames), rtol=1e-5)
    with pytest.raises(SettingsError, match=r"48,000 meta-components, up to 8,000 in a state.* GB"):
        started("multi-stream", 12, components=(20,), priors="ml")
    assert np.diff(started("multi-stream", 12, streams=6, priors="ml").experts.meta_offsets).max() <= 256


def test_it_has_the_parameters_of_the_gaussians_but_for_more_weights():
    base = gaussians(12)
    assert started("multi-stream", 12).num_parameters == base.num_parameters + 2 * base.num_components
