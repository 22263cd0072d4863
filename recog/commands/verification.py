"""How likely it is that the words which a grammar forced on some speech were really said."""

import math

import numpy as np
from numpy.typing import ArrayLike

from recog.acoustic.rules import DEFAULT_RULES, Evidence, RejectionRules, WordEvidence
from recog.acoustic.tree import Tree
from recog.base.scores import Scores
from recog.base.types import Array
from recog.search.aligner import NO_WORD, Alignment
from recog.search.aligner.background import some_scores

_LEAST_DOUBT = 1e-3


def gather(
    tree: Tree,
    scores: Scores,
    background: Array,
    alignment: Alignment,
    grammar_cost: float = 0.0,
    rules: RejectionRules = DEFAULT_RULES.rejection,
    frame_seconds: float = 0.01,
) -> Array:
    """The `Evidence` of each aligned word, as [word, measure], with no `certainty` yet."""
    ratios = frame_ratios(tree, scores, background, alignment, rules)
    words = np.repeat(alignment.word, alignment.durations.sum(axis=1))
    spoken = words != NO_WORD
    said, fits = words[spoken], ratios[spoken]
    seconds = len(said) * frame_seconds
    share = min(1.0, rules.enough_seconds / seconds)
    length = math.sqrt(share * seconds)
    measures = Evidence(
        constant=1.0,
        word_fit=np.bincount(said, fits) / np.bincount(said),
        sentence_fit=fits.mean() * length,
        length=length,
        haste=(alignment.durations[alignment.word != NO_WORD] == 1).mean(),
        misfit=worst_run(np.where(spoken, -ratios, 0), rules.run_scale),
        missed=worst_run(np.where(spoken, 0, -ratios - rules.silence_allowance), rules.run_scale),
        freedom=share * grammar_cost / length,
        certainty=0.0,
    )
    evidence = np.empty((len(measures.word_fit), len(measures)))
    for column, measure in enumerate(measures):
        evidence[:, column] = measure
    return evidence


def frame_ratios(
    tree: Tree, scores: Scores, background: Array, alignment: Alignment, rules: RejectionRules
) -> Array:
    """The log-likelihood ratio of each frame's aligned state to the background."""
    states, columns = np.unique(alignment.states(tree), return_inverse=True)
    ratios = some_scores(scores, states)[np.arange(scores.num_frames), columns] - background
    return ratios.clip(-rules.most_ratio, rules.most_ratio)


def with_posteriors(evidence: Array, posteriors: ArrayLike) -> Array:
    """With the `certainty` that each word's posterior gives. That is the last measure."""
    informed = evidence.copy()
    informed[:, -1] = -np.log(np.maximum(np.subtract(1, posteriors), _LEAST_DOUBT))
    return informed


def worst_run(shortfalls: Array, scale: float) -> float:
    """The greatest sum of consecutive shortfalls, on a logarithmic scale."""
    totals = np.cumsum(np.append(0, shortfalls))
    return float(np.log1p((totals - np.minimum.accumulate(totals)).max() / scale))


def confidences(evidence: Array, weights: Evidence | WordEvidence) -> Array:
    return 0.5 + 0.5 * np.tanh(evidence @ tuple(weights) / 2)
