"""Small synthetic corpora, and models trained on them."""

import functools

import numpy as np

from recog.acoustic.mixtures.gaussian import GaussianMixtures, GaussianSettings
from recog.acoustic.registry import FAMILIES

# Every way in which a state's rows can fall into tiles.
SIZES = np.array([1, 2, 3, 4, 7, 9])

# With these and no `prior_frames`, an update is plain EM.
EXACT_EM = {
    "richter": {"shell_prior_frames": 0.0},
    "multi-stream": {"weight_prior_frames": 0.0},
    "pog": {"weight_prior_frames": 0.0},
    "pancake": {"correlation_prior_frames": 0.0},
}


@functools.cache
def corpus(dimension):
    """Frames from overlapping heavy-tailed clusters, and their states."""
    rng = np.random.default_rng(dimension)
    states = rng.integers(len(SIZES), size=6000)
    centres = rng.normal(size=(len(SIZES), 1, dimension)) + rng.normal(0, 0.8, (len(SIZES), 9, dimension))
    noise = rng.normal(size=(len(states), dimension)) * rng.lognormal(0, 0.3, (len(states), 1))
    return (centres[states, rng.integers(SIZES[states])] + noise).astype(np.float32), states


@functools.cache
def gaussians(dimension):
    frames, states = corpus(dimension)
    settings = GaussianSettings(split_power=1.0)
    model = GaussianMixtures.flat(len(SIZES), frames.mean(axis=0), frames.var(axis=0), settings)
    model = model.update(model.accumulate(frames, states)).split(
        100 * SIZES, SIZES.sum(), np.random.default_rng(0)
    )
    return improved(model, frames, states, 3)


def improved(model, frames, states, passes):
    for _ in range(passes):
        model = model.update(model.accumulate(frames, states))
    return model


def started(name, dimension, **options):
    family = FAMILIES[name]
    settings = family.Settings(**options)
    return family.stages(gaussians(dimension), settings, lambda model: model.accumulate(*corpus(dimension)))


@functools.cache
def trained(name, dimension, **options):
    return improved(started(name, dimension, **options), *corpus(dimension), 3)
