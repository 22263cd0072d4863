"""Settle ties between words that sound alike, such as "o" and "oh", by how often training heard each.

Under a word list or a grammar their paths cost the same, and the order of the graph's arcs would decide.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from recog.base.text import fold
from recog.corpus.utterance import Utterance
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.training.transcripts import respelt

# Enough to outlast the rounding of a graph's costs, and too little to overrule a language model.
RARER_WORD_FACTOR = 0.95


def favour_commoner(pronouncer: Pronouncer, utterances: Iterable[Utterance]) -> Pronouncer:
    lexicon = pronouncer.lexicon
    uses = Counter(fold(word) for each in utterances for word in respelt(pronouncer, each).words or ())
    most_uses: Counter[tuple[str, ...]] = Counter()
    for word, count in uses.items():
        for variant in lexicon.get(word, ()):
            most_uses[variant.phones] = max(most_uses[variant.phones], count)

    def weighted(word: str, variant: Pronunciation) -> Pronunciation:
        is_rarer = uses[fold(word)] < most_uses[variant.phones]
        return variant._replace(probability=round(variant.probability * RARER_WORD_FACTOR**is_rarer, 6))

    return replace(pronouncer, lexicon=Lexicon({w: [weighted(w, v) for v in lexicon[w]] for w in lexicon}))
