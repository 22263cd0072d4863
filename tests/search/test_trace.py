"""The decoder's lattices."""

import dataclasses
import itertools

import numpy as np
import pytest

from recog.base.phones import SILENCE
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.lm.ngram import NgramModel, kneser_ney
from recog.search.lattice import NO_WORD, paths
from recog.search.lattice.rescore import Rescorer
from tests.search.toy_search import OPEN, Toy, decoded

pytest.importorskip("pynini")

WEIGHTS = OPEN.lm_weight, OPEN.word_penalty


def rescored(decoder, lm):
    lattice = Rescorer(lm, decoder.graph.words).rescore(decoder.lattice(), *WEIGHTS, 20.0)
    return paths.best_path(lattice, *WEIGHTS)


@pytest.mark.parametrize("lattice_beam", [0.0, 5.0])
@pytest.mark.parametrize("seed", range(6))
def test_the_graphs_own_lm_gives_back_the_best_path(seed, lattice_beam):
    toy = Toy.random(seed, 80)
    lm = NgramModel.uniform(toy.acceptor.words)
    decoder = decoded(toy._replace(acceptor=lm), dataclasses.replace(OPEN, lattice_beam=lattice_beam))
    found, expected = rescored(decoder, lm), decoder.best_path()
    assert found.words == expected.words
    assert found.cost == pytest.approx(expected.cost, abs=0.15)
    assert (decoder.lattice().num_arcs < decoder.lattice().num_nodes) == (lattice_beam == 0)


@pytest.mark.parametrize("seed", range(3))
def test_arcs_cost_what_aligning_them_between_their_neighbours_costs(seed):
    toy = Toy.random(seed, 60)
    lexicon = Lexicon({word: spellings[:1] for word, spellings in toy.lexicon.items()})
    toy = toy._replace(acceptor=NgramModel.uniform(toy.acceptor.words), lexicon=lexicon)
    lattice = decoded(toy, dataclasses.replace(OPEN, lattice_beam=7.0)).lattice()
    sounds = [
        (SILENCE,)
        if word == NO_WORD
        else [*map(toy.context.phones.index, lexicon[lattice.words[word]][0].phones)]
        for word in lattice.arc_words
    ]
    excesses = []
    for arc, (source, target) in enumerate(zip(lattice.arc_sources, lattice.arc_targets, strict=True)):
        (left,) = {sounds[other][-1] for other in np.flatnonzero(lattice.arc_targets == source)} or {SILENCE}
        (right,) = {sounds[other][0] for other in np.flatnonzero(lattice.arc_sources == target)} or {SILENCE}
        costs = toy.acoustic_costs(toy.states(left, sounds[arc], right), lattice.node_frames[source])
        excesses.append(lattice.acoustic_costs[arc] - costs[lattice.node_frames[target]])
    # A losing arc's best alignment may have been overtaken by one that began at another time.
    assert len(excesses) > 10 and min(excesses) > -0.01 and np.mean(np.less(excesses, 0.01)) > 0.8


def test_rescoring_finds_words_that_lost_when_paths_merged():
    """In a unigram's graph, homophones merge before their last phone. A trigram tells them apart."""
    toy = Toy.random(1)
    spellings = {"to": "ab", "two": "ab", "a": "c", "eh": "c", "go": "dcb", "men": "bda"}
    lexicon = Lexicon({word: [Pronunciation(tuple(phones))] for word, phones in spellings.items()})
    for sentence in ["a", "two", "men"], ["eh", "to", "go"]:
        sounds = [[SILENCE], *([*map(toy.context.phones.index, spellings[w])] for w in sentence), [SILENCE]]
        triples = zip(sounds, sounds[1:], sounds[2:], strict=False)
        states = np.repeat([*itertools.chain(*(toy.states(a[-1], b, c[0]) for a, b, c in triples))], 2)
        scores = np.where(states[:, None] == np.arange(toy.context.num_states), 0, -30).astype(np.float32)
        decoder = decoded(Toy(NgramModel.uniform(spellings), lexicon, toy.context, toy.stay, scores))
        trigram = kneser_ney.estimate([["a", "two", "men"], ["eh", "to", "go"]] * 5, 3)
        assert rescored(decoder, trigram).text.split() == sentence
