"""The network in plain float64 NumPy, and random weights and input for it."""

import numpy as np

from recog.acoustic.network import Weights
from recog.acoustic.network.normalise import PADDING, no_moments, normalise
from recog.acoustic.network.weights import shapes
from recog.frontend.cepstra import dct_matrix


def random_weights(width, blocks, seed=0):
    rng = np.random.default_rng(seed)
    arrays = {name: rng.normal(size=shape) for name, shape in shapes(width, blocks).items()}
    for name in "stem_up", "stem_down", "up", "down":
        # Rows of unlike sizes show up a scale that is given to the wrong one.
        *rows, inputs = arrays[name].shape
        arrays[name] *= rng.uniform(0.3, 1.5, (*rows, 1)) / np.sqrt(inputs)
    return Weights(**arrays)


def random_cepstra(num_frames, seed=0):
    rng = np.random.default_rng(seed)
    log_mels = rng.normal(0, 2, (num_frames, 48)) + rng.normal(8, 3, (num_frames, 1))
    return (log_mels @ dct_matrix(48, 48).T).astype(np.float32)


def layer_norm(x):
    return (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + 1e-5)


def reference_phi(weights, cepstra, moments=None):
    frames = (cepstra @ dct_matrix(48, 48)).astype(np.float32)
    normalise(frames, weights.prior, no_moments(48) if moments is None else moments.copy())
    steps = -(-len(frames) // 3) + len(weights.taps)
    frames = np.vstack([np.zeros((3, 48)), frames, np.full((3 * steps + 3 - len(frames), 48), PADDING)])
    windows = np.stack([frames[3 * step : 3 * step + 9].ravel() for step in range(steps)])
    x = np.maximum(windows @ weights.stem_up.T + weights.stem_bias, 0) @ weights.stem_down.T
    for taps, up, down in zip(weights.taps, weights.up, weights.down, strict=True):
        padded, x = np.pad(x, [(3, 0), (0, 0)]), x[:-1]
        filtered = sum(tap * padded[lag : lag + len(x)] for lag, tap in enumerate(taps))
        x = x + np.maximum(layer_norm(filtered) @ up.T, 0) @ down.T
    return layer_norm(x)


def run(network, cepstra, cuts=(), moments=None):
    stream = network.stream(moments)
    return np.vstack([*map(stream.accept, np.split(cepstra, cuts)), stream.finish()])


def relative_error(found, exact):
    """Of the worst step."""
    return (np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)).max(initial=0)
