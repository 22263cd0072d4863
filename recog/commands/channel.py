"""A word or two is too little to measure a microphone by, so each rival reading gets its own estimate."""

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.base.types import Array

# The offset's prior variance is that of a speaker's cepstra, divided by this.
_PRIOR_FRAMES = 50.0


def offset_gain(model: AcousticModel, frames: Array, states: Array) -> float:
    """The log-likelihood that aligned frames gain from the most probable constant offset to their cepstra.

    With the components' posteriors fixed, the log-posterior is quadratic in the offset, with gradient g and
    curvature H. Its peak is g'H⁻¹g / 2 higher.
    """
    emissions, projection = model.adaptable, model.linear
    effect = projection.matrix.reshape(projection.dimension, projection.width, -1).sum(axis=1, dtype=float)
    if model.transform is not None:
        effect = model.transform[:, :-1] @ effect
    at, components, weights = emissions.posteriors(frames, states)
    precisions = emissions.precisions[components] * weights[:, None]
    pulls = (precisions * (emissions.means[components] - frames[at])).sum(axis=0)
    gradient = (pulls + emissions.cross_pulls(frames, states).sum(axis=0)) @ effect
    variance = 1.0 if model.normaliser.settings.variance else model.normaliser.variance
    prior = np.eye(len(gradient)) * _PRIOR_FRAMES / variance
    return float(gradient @ np.linalg.solve(effect.T * precisions.sum(axis=0) @ effect + prior, gradient) / 2)
