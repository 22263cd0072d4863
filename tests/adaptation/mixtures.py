"""A small known model, and plain answers against which to check the estimators of transforms."""

import numpy as np
from scipy import optimize, special

from recog.acoustic.mixtures.gaussian import GaussianMixtures

NUM_STATES, DIMENSION = 12, 4


def make_model(seed=0, dimension=DIMENSION, num_states=NUM_STATES):
    """Two components to a state, close enough to share frames."""
    rng = np.random.default_rng(seed)
    means = np.repeat(rng.normal(1, 2, (num_states, dimension)), 2, axis=0)
    means += rng.normal(0, 0.5, means.shape)
    variances = np.exp(rng.normal(0, 0.6, means.shape))
    offsets, weights = 2 * np.arange(num_states + 1), np.full(2 * num_states, 0.5)
    return GaussianMixtures(GaussianMixtures.Settings(), offsets, weights, means, variances)


def sample(model, num_frames, seed=1):
    rng = np.random.default_rng(seed)
    components = rng.integers(model.num_components, size=num_frames)
    frames = rng.normal(model.means[components], model.precisions[components] ** -0.5)
    return frames.astype(np.float32), components // 2


def distances(frames, means, precisions):
    return ((frames[:, None].astype(float) - means) ** 2 * precisions).sum(axis=2)


def posteriors(model, frames, states):
    """Dense [frame, component]."""
    scores = (np.log(model.precisions).sum(axis=1) - distances(frames, model.means, model.precisions)) / 2
    return special.softmax(np.where(states[:, None] == model.component_states, scores, -np.inf), axis=1)


def argmax(objective, start):
    found = optimize.minimize(
        lambda flat: -objective(flat.reshape(start.shape)), start.ravel(), method="BFGS"
    )
    return found.x.reshape(start.shape)


def log_determinant(matrix):
    return np.linalg.slogdet(matrix[:, : len(matrix)])[1]
