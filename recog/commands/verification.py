"""How likely it is that the words which a grammar forced on some speech were really said."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from recog.acoustic.tree import Tree
from recog.base.scores import Scores
from recog.base.types import Array
from recog.search.aligner import NO_WORD, Alignment
from recog.search.aligner.background import some_scores

# A click or a cough must not decide alone, so a frame's log-likelihood ratio is held within this.
_MOST_RATIO = 15.0
# Silence may fall this far short of the background in each frame, before that counts as missed speech.
_SILENCE_ALLOWANCE = 2.0
_LEAST_DOUBT = 1e-3
# A longer sentence is judged as this many frames of it would be.
_ENOUGH_FRAMES = 1000


class Evidence(NamedTuple):
    """Measures of a word, or their weights. A fit is a mean log-likelihood ratio against the background."""

    constant: float
    word_fit: Any  # one for each word, as is `certainty`
    sentence_fit: float  # times the square root of the length, since chance averages out
    length: float  # that square root, of the frames in hundreds
    haste: float  # the share of the sentence's HMM states that last only one frame
    misfit: float  # the worst run of frames within the words
    missed: float  # the worst run of frames outside them, which may be speech
    freedom: float  # the sentence's cost in the grammar, over `length`: among many, one will fit by chance
    certainty: Any  # -ln(the posterior of the grammar's other words in this place)


# Logistic regressions for the bundled model, from `python -m scripts.commands calibrate`.
COMMAND_WEIGHTS = Evidence(0.97, 0.0, 0.95, 2.12, -2.38, -2.96, -2.61, -0.24, 0.33)
KEYWORD_WEIGHTS = Evidence(-3.2, 0.1, 1.11, 3.55, -4.04, -4.23, -0.78, 0.0, 0.0)

LEAST_COMMAND_THRESHOLD, KEYWORD_THRESHOLD = 0.02, 0.2


def gather(
    tree: Tree, scores: Scores, background: Array, alignment: Alignment, grammar_cost: float = 0.0
) -> Array:
    """The `Evidence` of each aligned word, as [word, measure], with no `certainty` yet."""
    states, columns = np.unique(alignment.states(tree), return_inverse=True)
    ratios = some_scores(scores, states)[np.arange(scores.num_frames), columns] - background
    ratios = ratios.clip(-_MOST_RATIO, _MOST_RATIO)
    words = np.repeat(alignment.word, alignment.durations.sum(axis=1))
    spoken = words != NO_WORD
    said, fits = words[spoken], ratios[spoken]
    share = min(1.0, _ENOUGH_FRAMES / len(said))
    length = math.sqrt(share * len(said) / 100)
    measures = Evidence(
        constant=1.0,
        word_fit=np.bincount(said, fits) / np.bincount(said),
        sentence_fit=fits.mean() * length,
        length=length,
        haste=(alignment.durations[alignment.word != NO_WORD] == 1).mean(),
        misfit=_worst_run(np.where(spoken, -ratios, 0)),
        missed=_worst_run(np.where(spoken, 0, -ratios - _SILENCE_ALLOWANCE)),
        freedom=share * grammar_cost / length,
        certainty=0.0,
    )
    evidence = np.empty((len(measures.word_fit), len(measures)))
    for column, measure in enumerate(measures):
        evidence[:, column] = measure
    return evidence


def with_posteriors(evidence: Array, posteriors: ArrayLike) -> Array:
    """With the `certainty` that each word's posterior gives."""
    informed = evidence.copy()
    informed[:, Evidence._fields.index("certainty")] = -np.log(
        np.maximum(np.subtract(1, posteriors), _LEAST_DOUBT)
    )
    return informed


def _worst_run(shortfalls: Array) -> float:
    """The greatest sum of consecutive shortfalls, on a logarithmic scale."""
    totals = np.cumsum(np.append(0, shortfalls))
    return float(np.log1p((totals - np.minimum.accumulate(totals)).max() / 100))


def command_threshold(seconds: float) -> float:
    """The default for so much speech: about the highest at which development trials lose no right command.

    One short word gives little evidence, so it gets the benefit of the doubt.
    """
    return float(np.interp(seconds, (0.6, 1.5), (LEAST_COMMAND_THRESHOLD, 0.2)))


def confidences(evidence: Array, weights: Evidence) -> Array:
    return 0.5 + 0.5 * np.tanh(evidence @ weights / 2)
