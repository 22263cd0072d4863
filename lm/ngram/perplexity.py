"""How well a model predicts a text."""

from dataclasses import dataclass

import numpy as np

from recog.base.text import fold
from recog.lm.ngram.automaton import stream_costs
from recog.lm.ngram.ngram import NgramModel
from recog.lm.ngram.tables import END_ID, UNKNOWN
from recog.lm.ngram.tokens import Layout, Texts, read_tokens


@dataclass(frozen=True)
class Perplexity:
    """Ends of sentences are predicted too, but are not counted in `words`."""

    perplexity: float  # Over known words only.
    perplexity_with_unknown: float | None  # None if it needs <unk> and the model has none.
    sentences: int
    words: int
    unknown_words: int


def perplexity(model: NgramModel, texts: Texts, layout: Layout = "lines") -> Perplexity:
    """Score text files, or sentences given as lists of words."""
    words, places = read_tokens(texts, layout, set(map(fold, model.words)))
    ids, unknown_id = model.word_ids(words)[places], model.word_ids([UNKNOWN])[0]
    ids[ids < 0] = unknown_id
    costs, known = stream_costs(model.automaton, ids), ids != unknown_id
    sentences = int((ids == END_ID).sum())
    return Perplexity(
        perplexity=float(np.exp(costs[known].mean())),
        perplexity_with_unknown=float(np.exp(costs.mean())) if np.isfinite(costs).all() else None,
        sentences=sentences,
        words=len(ids) - sentences,
        unknown_words=int((~known).sum()),
    )
