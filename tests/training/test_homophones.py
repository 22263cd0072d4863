import pytest

from recog import Model
from recog.corpus.utterance import Utterance
from recog.decoding.dictation import Dictation
from recog.lm.lexicon import Lexicon
from recog.lm.ngram import NgramModel
from recog.training.homophones import favour_commoner


@pytest.mark.parametrize("commoner", ["two", "too"])
def test_the_commoner_of_two_homophones_wins_a_tie(digits, digits_model, commoner):
    model = Model.load(digits_model)
    words = {"stop": "stop", "three": "three", "two": "two", "too": "two"}
    known = model.pronouncer.lexicon
    lexicon = Lexicon(
        {word: [v._replace(probability=1) for v in known[like]] for word, like in words.items()}
    )
    heard = [Utterance("a", None, words=("two", "too", commoner.upper()))]
    pronouncer = favour_commoner(type(model.pronouncer).of(lexicon, model.pronouncer.guesser), heard)
    language = Dictation.compile(NgramModel.uniform(list(words)), pronouncer, model.acoustic.tree)
    model = Model(model.acoustic, pronouncer, language, model.search, {})
    assert model.transcribe(digits / "train/audio/f1-00.ogg").text == f"stop three {commoner}"
