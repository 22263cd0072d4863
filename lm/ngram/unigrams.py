"""Adds words to an n-gram model without taking it apart."""

from collections.abc import Mapping

import numpy as np

from recog.lm.ngram.automaton import paged_out
from recog.lm.ngram.ngram import NgramModel


def with_unigrams(lm: NgramModel, costs: Mapping[str, float]) -> NgramModel:
    """The model with new words, each reached by backing off and followed by the empty history.

    Every other cost stays as it was, so the probabilities sum to slightly more than one.
    """
    if not costs:
        return lm
    old, end = lm.automaton, len(lm.words) - 1
    offsets = old.arc_offsets + np.int32(len(costs))
    offsets[0] = 0
    arrays = {
        "arc_offsets": offsets,
        "arc_words": np.insert(old.arc_words, end, len(lm.words) + np.arange(len(costs))),
        "arc_costs": np.insert(old.arc_costs, end, list(costs.values())),
        "arc_targets": np.insert(old.arc_targets, end, np.zeros(len(costs))),
    }
    for name, array in arrays.items():
        array.flags.writeable = False
        paged_out(getattr(old, name))
    return NgramModel([*lm.words, *costs], lm.order, old._replace(**arrays))  # type: ignore[arg-type]
