"""How often each pronunciation, and a pause between words, was used in the training alignments."""

from collections import Counter
from dataclasses import replace

import numpy as np

from recog.base.text import fold
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.training.plan import PlannedUtterance
from recog.training.shards import Shard, Shards

# The lexicon's own probabilities count for this many uses.
PRIOR_USES = 2.0


def learn_pronunciations(pronouncer: Pronouncer, shards: Shards) -> Pronouncer:
    uses: Counter[tuple[str, int]] = Counter()
    pauses, gaps = 1, 2
    for more_uses, more_pauses, more_gaps in shards.each_with_recordings("Counting pronunciations", _count):
        uses.update(more_uses)
        pauses, gaps = pauses + more_pauses, gaps + more_gaps

    def reweighted(word: str) -> list[Pronunciation]:
        variants = pronouncer.lexicon[word]
        counts = [
            uses[fold(word), index] + PRIOR_USES * each.probability for index, each in enumerate(variants)
        ]
        # The likeliest gets 1, so that a word does not lose by having many pronunciations.
        return [
            Pronunciation(each.phones, round(n / max(counts), 6))
            for each, n in zip(variants, counts, strict=True)
        ]

    lexicon = Lexicon({word: reweighted(word) for word in pronouncer.lexicon})
    return replace(pronouncer, lexicon=lexicon, silence_probability=float(np.clip(pauses / gaps, 0.1, 0.9)))


def _count(shard: Shard, recordings: list[PlannedUtterance]) -> tuple[Counter[tuple[str, int]], int, int]:
    """The uses of each word's variants, the pauses between words, and the gaps that could have had one."""
    uses: Counter[tuple[str, int]] = Counter()
    pauses = gaps = 0
    for recording, alignment in zip(recordings, shard.alignments(), strict=True):
        words = recording.utterance.words
        if alignment is None or not words:
            continue
        indices, first_visits = np.unique(alignment.word, return_index=True)
        variants = alignment.variant[first_visits[indices >= 0]].tolist()
        uses.update(zip(map(fold, words), variants, strict=True))
        pauses += int((alignment.word[1:-1] < 0).sum())
        gaps += len(words) - 1
    return uses, pauses, gaps
