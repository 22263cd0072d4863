from dataclasses import replace

import pytest

from recog import read_corpus
from recog.base.settings import override
from recog.lm.guesser import Guesser
from recog.lm.lexicon import Lexicon
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.training.defaults import fitted
from recog.training.recipe import Recipe


@pytest.fixture
def choose(digits):
    lexicon = Lexicon.read(digits / "lexicon.dic")
    pronouncer = Pronouncer.of(lexicon, Guesser.train(lexicon))
    two_seconds = replace(read_corpus(digits / "train")[1], end_seconds=2.0)

    def choose(recordings, sevens, **settings):
        utterances = [replace(two_seconds, words=("seven",) * sevens)] * recordings
        recipe = fitted(override(Recipe(), settings), utterances, pronouncer)
        return len(recipe.data.copies), recipe.hmm.states_per_phone

    return choose


def test_a_small_corpus_gets_a_copy_and_slow_speech_a_fourth_state(choose):
    assert choose(3500, sevens=4) == (2, 3)
    assert choose(3700, sevens=2) == (1, 4)


def test_a_recipe_has_the_last_word(choose):
    assert choose(10, sevens=2, data={"copies": ["clean"]}, hmm={"states_per_phone": 2}) == (1, 2)
