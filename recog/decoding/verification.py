"""How likely it is that the words which a grammar forced on some speech were really said."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.base.types import Array
from recog.search.aligner import NO_WORD, Alignment

# A click or a cough must not decide alone, so a frame's log-likelihood ratio is held within this.
_MOST_RATIO = 15.0
# Silence may fall this far short of the background in each frame, before that counts as missed speech.
_SILENCE_ALLOWANCE = 2.0
_LEAST_DOUBT = 1e-3
_ENOUGH_FRAMES = 300


class Evidence(NamedTuple):
    """Measures of a word, or their weights. A fit is a mean log-likelihood ratio against the background."""

    constant: float
    word_fit: float
    sentence_fit: float
    long_sentence_fit: float  # that fit times the square root of the length, since chance averages out
    length: float  # that square root, of the frames in hundreds
    haste: float  # the share of the sentence's HMM states that last only one frame
    missed: float  # ln(1 + the worst shortfall of a run of silence), in hundreds
    certainty: float  # -ln(the posterior of the grammar's other words in this place)


# Logistic regressions for the bundled model, from `python -m scripts.commands calibrate`.
COMMAND_WEIGHTS = Evidence(0.83, 0.01, 0.01, 1.19, -1.49, -5.06, -2.86, 0.39)
KEYWORD_WEIGHTS = Evidence(-4.58, 0.08, 0.36, 0.88, 3.13, -4.41, -0.46, 0.0)


def gather(
    model: AcousticModel, frames: Array, background: Array, alignment: Alignment, posteriors: Sequence[float]
) -> Array:
    """The `Evidence` of each aligned word, as [word, measure]."""
    ratios = model.emissions.log_likelihoods(frames, alignment.states(model.tree)) - background
    ratios = ratios.clip(-_MOST_RATIO, _MOST_RATIO)
    words = np.repeat(alignment.word, alignment.durations.sum(axis=1))
    spoken = words != NO_WORD
    fit, length = ratios[spoken].mean(), np.sqrt(min(spoken.sum(), _ENOUGH_FRAMES) / 100)
    shortfalls = np.cumsum(np.append(0, np.where(spoken, 0, -ratios - _SILENCE_ALLOWANCE)))
    measures = Evidence(
        constant=1.0,
        word_fit=np.bincount(words[spoken], ratios[spoken]) / np.bincount(words[spoken]),
        sentence_fit=fit,
        long_sentence_fit=fit * length,
        length=length,
        haste=(alignment.durations[alignment.word != NO_WORD] == 1).mean(),
        missed=np.log1p((shortfalls - np.minimum.accumulate(shortfalls)).max() / 100),
        certainty=-np.log(np.maximum(1 - np.array(posteriors), _LEAST_DOUBT)),
    )
    return np.stack(np.broadcast_arrays(*measures), axis=1)


def confidences(evidence: Array, weights: Evidence) -> Array:
    return 0.5 + 0.5 * np.tanh(evidence @ weights / 2)
