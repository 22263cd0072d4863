import numpy as np
import pytest

from recog.base.errors import InputError
from recog.lm.lexicon import Lexicon
from recog.search.graph import Graph, GraphSettings
from recog.search.graph.acceptor import WordAcceptor
from recog.search.graph.direct import direct_graph
from tests.search.toy_search import OPEN, Toy, decoded


@pytest.mark.parametrize("silence", [0.0, 0.5])
@pytest.mark.parametrize("seed", range(9))
def test_the_best_path_is_that_of_a_search_without_a_graph(seed, silence, tmp_path):
    toy = Toy.random(seed, num_frames=24)
    direct_graph(toy.acceptor, toy.lexicon, toy.context, GraphSettings(silence)).save(tmp_path)
    found = decoded(toy, OPEN, Graph.load(tmp_path)).best_path()
    cost, words = toy.best_path(OPEN, silence)
    assert found.cost == pytest.approx(cost, abs=0.06) and [each[:3] for each in found.words] == list(words)


def test_a_sentence_with_a_word_that_has_no_pronunciation_is_lost():
    toy = Toy.random(0)
    arcs = np.array([0, 1]), np.array([1, 2]), np.array([0, 1]), np.zeros(2)
    acceptor = WordAcceptor(("five", "six"), 0, *arcs, np.array([np.inf, np.inf, 0]))
    with pytest.raises(InputError, match="no sentence"):
        direct_graph(acceptor, Lexicon({"five": toy.lexicon["five"]}), toy.context, GraphSettings())
