import numpy as np
import pytest

from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.adaptation.mllr import (
    ConstrainedStatistics,
    MeanStatistics,
    VarianceStatistics,
    adapt_model,
    apply_affine,
    estimate_constrained,
    estimate_mean_transform,
    estimate_variance_transform,
)
from recog.adaptation.transforms import extended
from recog.base.errors import SettingsError
from tests.adaptation.mixtures import argmax, distances, log_determinant, make_model, posteriors, sample

MODEL = make_model()
IDENTITY = np.eye(4, 5)
PLANTED = IDENTITY + np.random.default_rng(2).normal(0, 0.12, (4, 5))
ESTIMATORS = [
    (ConstrainedStatistics, estimate_constrained),
    (MeanStatistics, estimate_mean_transform),
    (VarianceStatistics, estimate_variance_transform),
]


class HeavyTailed(GaussianMixtures):
    """Its weights u do not sum to one in a frame."""

    def posteriors(self, frames, states):
        plain = super().posteriors(frames, states)
        return plain._replace(weights=plain.weights * self.tail_factors(frames)[plain.frames])

    @staticmethod
    def tail_factors(frames):
        return 3 / (1 + np.abs(frames[:, 0]))


def undo(affine, frames):
    return np.linalg.solve(affine[:, :-1], (frames - affine[:, -1]).T).T.astype(np.float32)


def fit(model, frames, states, affine):
    """Log-likelihood per frame, with the Jacobian."""
    log_likelihood = model.accumulate(apply_affine(affine, frames), states).log_likelihood
    return log_likelihood / len(frames) + log_determinant(affine)


@pytest.mark.parametrize("heavy", [False, True])
@pytest.mark.parametrize(("kind", "estimate"), ESTIMATORS)
def test_each_estimate_agrees_with_a_general_optimiser(kind, estimate, heavy):
    frames, states = sample(MODEL, 300)
    frames, weights = undo(PLANTED, frames), np.random.default_rng(3).random(300)
    model, shares = MODEL, posteriors(MODEL, frames, states) * weights[:, None]
    if heavy:
        model = HeavyTailed(MODEL.settings, MODEL.offsets, MODEL.weights, MODEL.means, MODEL.variances)
        shares *= model.tail_factors(frames)[:, None]

    def objective(matrix):
        moved_frames, moved_means, jacobian = {
            ConstrainedStatistics: lambda: (
                extended(frames) @ matrix.T,
                MODEL.means,
                log_determinant(matrix),
            ),
            MeanStatistics: lambda: (frames, extended(MODEL.means) @ matrix.T, 0),
            VarianceStatistics: lambda: (frames @ matrix.T, MODEL.means @ matrix.T, log_determinant(matrix)),
        }[kind]()
        return (
            jacobian
            - (shares * distances(moved_frames, moved_means, MODEL.precisions)).sum() / weights.sum() / 2
        )

    parts = [
        kind.of(model, frames[part], states[part], weights[part]) for part in (slice(100), slice(100, None))
    ]
    matrix = estimate(parts[0] + parts[1], prior_frames=0)
    assert matrix == pytest.approx(argmax(objective, np.eye(*matrix.shape)), abs=0.01)


def test_constrained_mllr_recovers_a_planted_transform():
    frames, states = sample(MODEL, 30_000)
    frames, affine = undo(PLANTED, frames), IDENTITY
    for _ in range(4):
        more = estimate_constrained(ConstrainedStatistics.of(MODEL, apply_affine(affine, frames), states))
        affine = more @ np.vstack([affine, np.eye(5)[-1]])
    assert affine == pytest.approx(PLANTED, abs=0.03)


def test_model_adaptation_recovers_planted_means_and_covariances():
    """Single Gaussians, so that the one pass of EM has exact posteriors."""
    single = GaussianMixtures(MODEL.settings, np.arange(25), np.ones(24), MODEL.means, MODEL.variances)
    rng = np.random.default_rng(4)
    states, mixing = rng.integers(24, size=100_000), np.eye(4) + rng.normal(0, 0.15, (4, 4))
    means = extended(MODEL.means) @ PLANTED.T
    frames = means[states] + rng.normal(0, np.sqrt(MODEL.variances[states])) @ mixing.T
    adapted, affine = adapt_model(single, frames, states)
    assert affine[:, :-1] @ mixing == pytest.approx(np.eye(4), abs=0.05)
    assert undo(affine, adapted.means) == pytest.approx(means, abs=0.05)


def test_the_prior_makes_little_speech_safe_and_costs_little_with_much():
    model = make_model(dimension=40, num_states=200)
    planted = np.eye(40, 41) + np.random.default_rng(5).normal(0, 0.02, (40, 41))
    frames, states = sample(model, 12_000)
    frames = undo(planted, frames)

    def gain(num_frames, **prior):
        statistics = ConstrainedStatistics.of(model, frames[:num_frames], states[:num_frames])
        unseen = model, frames[6000:], states[6000:]
        return fit(*unseen, estimate_constrained(statistics, **prior)) - fit(*unseen, np.eye(40, 41))

    assert gain(50, prior_frames=0) < -10
    assert 0 < gain(50) < gain(200) < gain(1000) < gain(6000)
    assert gain(6000) > 0.97 * gain(6000, prior_frames=0)


@pytest.mark.parametrize(("kind", "estimate"), ESTIMATORS)
@pytest.mark.parametrize(("num_frames", "weight"), [(0, 1), (3, 1), (500, 0), (500, 0.001)])
def test_almost_nothing_gives_the_identity(kind, estimate, num_frames, weight):
    frames, states = sample(MODEL, num_frames)
    matrix = estimate(kind.of(MODEL, frames + 1, states, np.full(num_frames, weight)))
    assert np.array_equal(matrix, np.eye(*matrix.shape))


@pytest.mark.parametrize(("kind", "estimate"), ESTIMATORS)
def test_one_steady_sound_gives_a_mild_transform(kind, estimate):
    matrix = estimate(kind.of(MODEL, np.tile(MODEL.means[0], (200, 1)), np.zeros(200, np.int32)))
    assert matrix == pytest.approx(np.eye(*matrix.shape), abs=3)
    assert np.linalg.svd(matrix[:, :4], compute_uv=False) == pytest.approx(np.ones(4), abs=1.1)


def test_the_constrained_prior_ignores_units_and_origin():
    frames, states = sample(MODEL, 200)
    frames, scales = undo(PLANTED, frames), np.array([0.1, 1, 5, 20], np.float32)
    means, variances = (MODEL.means + 30) * scales, MODEL.variances * scales**2
    moved = GaussianMixtures(MODEL.settings, MODEL.offsets, MODEL.weights, means, variances)

    def adapted(model, frames):
        return apply_affine(estimate_constrained(ConstrainedStatistics.of(model, frames, states)), frames)

    assert adapted(moved, (frames + 30) * scales) / scales - 30 == pytest.approx(
        adapted(MODEL, frames), abs=2e-3
    )


def test_bad_input_is_refused():
    frames, states = sample(MODEL, 50)
    with pytest.raises(SettingsError, match="does not fit"):
        apply_affine(np.eye(4), frames)
    with pytest.raises(SettingsError, match="prior"):
        estimate_constrained(ConstrainedStatistics.of(MODEL, frames, states), -1)
