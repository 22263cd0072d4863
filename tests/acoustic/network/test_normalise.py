import numpy as np

from recog.acoustic.network.normalise import LIMIT, mean_spectrum, moments_of, no_moments, normalise

PRIOR = np.linspace(1, -3, 48, dtype=np.float32)


def random_log_mels(num_frames):
    rng = np.random.default_rng(0)
    return (rng.normal(0, 4, (num_frames, 48)) + rng.normal(0, 5, (num_frames, 1))).astype(np.float32)


def normalised(log_mels):
    frames = log_mels.copy()
    normalise(frames, PRIOR, no_moments(48))
    return frames


def test_it_takes_off_a_mean_weighted_by_loudness_and_age():
    log_mels = random_log_mels(200)
    own_levels, ages = (
        np.log(np.exp(log_mels.astype(float)).mean(axis=1)),
        np.arange(200)[:, None] - np.arange(200),
    )
    weights = np.tril((1 - 1 / 400) ** ages * np.exp(own_levels / 3))
    weights /= weights.sum(axis=1, keepdims=True)
    levels = (weights @ own_levels)[:, None]
    floored = np.maximum(log_mels, levels + np.log(1e-6))
    trust = 1 / (1 + 30 * (weights**2).sum(axis=1, keepdims=True))
    means = trust * (weights @ floored) + (1 - trust) * (levels + PRIOR)
    np.testing.assert_allclose(normalised(log_mels), ((floored - means) / 3).clip(-LIMIT, LIMIT), atol=1e-5)


def test_gain_changes_nothing():
    log_mels = random_log_mels(200)
    np.testing.assert_allclose(normalised(log_mels + 9), normalised(log_mels), atol=1e-5)


def test_a_steady_spectrum_is_its_own_mean():
    spectrum = PRIOR - np.log(np.exp(PRIOR).mean())
    moments = moments_of(np.tile(spectrum + level, (300, 1)) for level in (2, 5))
    np.testing.assert_allclose(mean_spectrum(moments), spectrum, atol=1e-5)
