import math

import pytest

from recog.base.scores import precomputed
from recog.search.compile import compile_graph
from recog.search.decoder import Decoder, SearchSettings
from recog.search.graph import GraphSettings
from tests.search.toy_search import Toy

OPEN = SearchSettings(beam=math.inf, max_active=10**9, lm_weight=4.0, word_penalty=0.7)


def decoded(toy, settings=OPEN, graph=None):
    decoder = Decoder(graph or compile_graph(*toy[:3]), toy.stay, settings)
    decoder.advance(precomputed(toy.log_likelihoods))
    return decoder


@pytest.mark.parametrize("seed", range(9))
def test_the_open_beam_gives_the_words_times_and_cost_of_a_plain_search(seed):
    toy, silence = Toy.random(seed, 30), (0.3, 0.7, 0.0)[seed // 3]
    cost, words = toy.best_path(OPEN, silence)
    decoder = decoded(toy, graph=compile_graph(*toy[:3], GraphSettings(silence)))
    found = decoder.best_path()
    assert found.reached_final
    assert found.cost == pytest.approx(cost, abs=0.06)
    assert tuple((w.word, w.start_frame, w.end_frame) for w in found.words) == words
    print(decoder.lattice())
