"""The settings that follow the corpus, where a recipe leaves them open."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from recog.base.errors import InputError
from recog.corpus.utterance import Utterance
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.training.recipe import USUAL_STATES_PER_PHONE, Recipe

# A smaller corpus has too few voices, so it gets a copy at another speed, which sounds like other speakers.
SMALL_HOURS = 2.0
# Read speech has about 0.1 s of audio for each phone, and spelling or commands 0.15 s or more. Long vowels
# in few states are readily cut in two, which inserts words. Quick ones cannot afford the frames for more.
SLOW_PHONE_SECONDS = 0.135
_SAMPLE_SIZE = 100


def fitted(recipe: Recipe, utterances: Sequence[Utterance], pronouncer: Pronouncer) -> Recipe:
    """With `data.copies` and `hmm.states_per_phone` filled in. The pronouncer must cover the transcripts."""
    read = seconds = phones = 0.0
    for utterance in utterances[:: -(-len(utterances) // _SAMPLE_SIZE)]:
        with contextlib.suppress(InputError):  # Training reports it later.
            seconds += _seconds(utterance, recipe.cepstra.sample_rate)
            phones += sum(len(pronouncer.lexicon[word][0].phones) for word in utterance.words or ())
            read += 1
    is_small = seconds * len(utterances) < SMALL_HOURS * 3600 * read
    copies = recipe.data.copies or (("clean", "slow|fast") if is_small else ("clean",))
    states = recipe.hmm.states_per_phone or USUAL_STATES_PER_PHONE + (seconds > SLOW_PHONE_SECONDS * phones)
    return replace(
        recipe, data=replace(recipe.data, copies=copies), hmm=replace(recipe.hmm, states_per_phone=states)
    )


def _seconds(utterance: Utterance, sample_rate: int) -> float:
    return utterance.seconds() or sum(map(len, utterance.stream(sample_rate))) / sample_rate
