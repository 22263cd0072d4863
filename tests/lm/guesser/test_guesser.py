import itertools
import math
import random
import re

import numpy as np
import pytest

from recog.base.errors import ModelError, SettingsError
from recog.lm.guesser import Guesser, GuesserSettings, graphones
from recog.lm.guesser.graphone_search import best_paths
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.lm.ngram.kneser_ney import estimate_symbols
from scripts.evaluate.guesser import accuracy, edit_distance, split

# An invented language with a digraph, a letter of two phones, a soft c and a silent final e.
RULES = {"sh": "SH", "x": "K S", "c(?=[ei])": "S", "c": "K", "e$": "", "ñ": "NY"}


def pronounce(word):
    for pattern, phones in RULES.items():
        word = re.sub(pattern, phones.replace(" ", "+").join("<>"), word)
    groups = re.findall(r"<(.*?)>|(.)", word)
    return tuple(phone for marked, plain in groups for phone in (marked or plain.upper()).split("+") if phone)


def lexicon_of(entries):
    return Lexicon({word: [Pronunciation(tuple(phones.split()))] for word, phones in entries.items()})


@pytest.fixture(scope="module")
def language():
    rng = random.Random(0)
    syllables = [c + v for c in ("b", "c", "s", "sh", "t", "x", "n", "ñ") for v in "aeio"]
    words = ("".join(rng.choices(syllables, k=rng.randint(2, 4))) for _ in range(1500))
    return split(lexicon_of({word: " ".join(pronounce(word)) for word in words} | {"x": "E K S"}))


@pytest.fixture(scope="module")
def guesser(language):
    return Guesser.train(language[0])


def test_it_learns_the_rules(language, guesser):
    assert accuracy(guesser.guess_all(language[1]), language[1])[0] > 0.97


def test_expected_counts_equal_enumeration():
    entries = [("abb", ("A", "B")), ("ba", ("B", "A", "A"))]
    lattices, units = graphones._lattices(entries, 2)
    weights = np.random.default_rng(0).uniform(0.1, 1, len(units))
    expected = np.zeros(len(units))
    for letters, phones in entries:
        cuts = []
        for lengths in itertools.product(range(3), repeat=len(letters)):
            if sum(lengths) == len(phones):
                runs = itertools.pairwise([0, *itertools.accumulate(lengths)])
                cuts.append([units.index((c, phones[a:b])) for c, (a, b) in zip(letters, runs, strict=True)])
        for cut in cuts:
            np.add.at(expected, cut, weights[cut].prod() / sum(weights[other].prod() for other in cuts))
    np.testing.assert_allclose(graphones._expected_counts(lattices, weights, 20), expected)


def test_an_open_beam_equals_enumeration():
    rng = np.random.default_rng(0)
    model = estimate_symbols([rng.integers(0, 7, rng.integers(1, 7)) for _ in range(200)], 7, 4)
    ranges = [(2, 5), (5, 9), (2, 5), (5, 9)]
    paths, costs = best_paths(model.automaton, ranges, 200)
    everything = itertools.product(*(range(*ids) for ids in ranges))
    expected = {path: model.costs([model.words[i] for i in path]).sum() for path in everything}
    assert len(paths) == len(expected)
    assert dict(zip(map(tuple, paths.tolist()), costs, strict=True)) == pytest.approx(expected, abs=1e-4)


def test_several_guesses_are_distinct_and_ranked(guesser):
    guesses = guesser.guess("cacebe", 3)
    assert len({guess.phones for guess in guesses}) == 3
    assert 1 == guesses[0].probability >= guesses[1].probability >= guesses[2].probability > 0
    with pytest.raises(SettingsError):
        guesser.guess("ba", 0)


@pytest.mark.parametrize(
    ("word", "phones"),
    [
        ("BÁTÏ", "B A T I"),
        ("baño", "B A NY O"),
        ("ban\N{COMBINING TILDE}o", "B A NY O"),
        ("bøta", "B O T A"),
        ("ba’ta", "B A T A"),
        ("bate-bate", "B A T B A T"),
        ("x-bata", "E K S B A T A"),
    ],
)
def test_spellings(guesser, word, phones):
    assert guesser.guess(word) == (Pronunciation(tuple(phones.split())),)


def test_known_parts_are_looked_up(guesser):
    assert guesser.guess("b2b-ta") == ()
    assert guesser.guess("Qi-bata", known=lexicon_of({"qi": "CH I"}))[0].phones == (
        "CH",
        "I",
        "B",
        "A",
        "T",
        "A",
    )


def test_no_guess_where_none_is_possible(guesser):
    words = ["", "-", "'", "ba2", "bazo", "ба", "bata-zo", "<bata>", "[bata]", "ba ta", "ba" * 500]
    assert list(guesser.guess_all([*words, "Bata"])) == ["Bata"]


@pytest.mark.parametrize(
    ("entries", "word", "phones"),
    [
        ({"no": "N OW"}, "on", "OW N"),
        ({"мама": "m a m a", "там": "t a m", "<unk>": "SPN"}, "мат", "m a t"),
        ({"가나": "k a n a", "노": "n o", "간": "k a n"}, "곤", "k o n"),
        ({"中国": "zh ong1 g uo2", "中文": "zh ong1 w en2", "国人": "g uo2 r en2"}, "国中", "g uo2 zh ong1"),
    ],
)
def test_tiny_lexicons_in_any_script(entries, word, phones):
    assert Guesser.train(lexicon_of(entries)).guess(word)[0].phones == tuple(phones.split())


@pytest.mark.parametrize("entries", [{}, {"1": "W AH N", "[noise]": "NSN"}, {"w": "A B C D E F G H I"}])
def test_a_lexicon_with_nothing_to_learn_guesses_nothing(entries, tmp_path):
    Guesser.train(lexicon_of(entries)).save(tmp_path / "guesser")
    assert not Guesser.load(tmp_path / "guesser").guess("word")


@pytest.mark.parametrize("quantised", [False, True])
def test_saving_and_pruning(language, tmp_path, quantised):
    small = Guesser.train(language[0], GuesserSettings(max_ngrams=300))
    small.save(tmp_path / "guesser", quantised=quantised)
    loaded = Guesser.load(tmp_path / "guesser")
    assert loaded._ngrams.num_ngrams <= 300
    assert loaded.guess_all([*language[1], "x"]) == small.guess_all([*language[1], "x"])
    assert accuracy(loaded.guess_all(language[1]), language[1])[0] > 0.95


def test_parts_that_disagree_are_refused(guesser, tmp_path):
    guesser.save(tmp_path / "guesser")
    estimate_symbols([[0]], 1, 2).save(tmp_path / "guesser" / "ngrams")
    with pytest.raises(ModelError, match="disagree"):
        Guesser.load(tmp_path / "guesser")


def test_the_measure_of_accuracy(language):
    assert not set(language[0]) & set(language[1])
    assert edit_distance("kitten", "sitting") == 3
    words, phones = accuracy(
        lexicon_of({"a": "A B", "b": "A"}), lexicon_of({"a": "A B", "b": "A C", "c": "D"})
    )
    assert math.isclose(words, 1 / 3) and math.isclose(phones, 2 / 5)


def test_accuracy_on_the_cmu_dictionary(shared):
    training, held_out = split(Lexicon.read(shared / "lm/cmudict.dict.gz"), development=True)
    assert accuracy(Guesser.train(training).guess_all(held_out), held_out)[0] > 0.73
