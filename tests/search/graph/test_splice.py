import math
from dataclasses import replace

import numpy as np
import pytest

from recog.base.errors import ModelError
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.lm.ngram import NgramModel, kneser_ney
from recog.lm.ngram.unigrams import with_unigrams
from recog.search.graph import Graph, GraphSettings
from recog.search.graph.acceptor import WordAcceptor
from recog.search.graph.compile import compile_graph
from recog.search.graph.splice import Addition, boosted, splice
from recog.search.lattice.nbest import n_best
from recog.search.lattice.rescore import Rescorer
from tests.search.toy_search import OPEN, Toy, decoded, random_lexicon

pytest.importorskip("pynini")

NEW = {"<eps>": 1.0, "#0": 2.5, "nan": 0.5, "Name": 1.5}


def old_language(rng, order, phones="abcd"):
    """Three words begin with each phone. The last of them is rare, and follows no history of its own."""
    spellings = [(first, *rng.choice(list(phones), n).tolist(), first) for first in phones for n in (0, 1)]
    lexicon = {f"w{index}": [Pronunciation(each)] for index, each in enumerate([*spellings, *zip(phones)])}
    if order == 1:
        return NgramModel.uniform(lexicon), Lexicon(lexicon)
    lm = kneser_ney.estimate([rng.choice(list(lexicon), 4).tolist() for _ in range(25)], order)
    rare = {f"rare-{phone}": [Pronunciation((phone,) * 3)] for phone in phones}
    return with_unigrams(
        lm, dict.fromkeys([*rare, *(w for w in lexicon if w not in lm.words)], 5.0)
    ), Lexicon(lexicon | rare)


def spliced(graph, context, lexicon, costs):
    additions = [
        Addition(number, [list(map(context.phones.index, each.phones))], cost, -math.log(each.probability))
        for number, (word, cost) in enumerate(costs.items(), len(graph.words))
        for each in lexicon[word]
    ]
    return splice(replace(graph, words=(*graph.words, *costs)), context, additions)


def both_ways(seed, order, silence=0.3, phones="abcd", toy=None):
    """A toy, its wider LM, the graph spliced in two goes, and the graph compiled whole."""
    toy, rng, settings = toy or Toy.random(seed), np.random.default_rng(seed), GraphSettings(silence)
    lm, lexicon = old_language(rng, order, phones)
    lexicon, wider = lexicon.merged(random_lexicon(rng, NEW)), with_unigrams(lm, NEW)
    graph = compile_graph(lm, lexicon, toy.context, settings)
    for half in list(NEW)[:2], list(NEW)[2:]:
        graph = spliced(graph, toy.context, lexicon, {word: NEW[word] for word in half})
    return toy, wider, graph, compile_graph(wider, lexicon, toy.context, settings)


def assert_same_path(toy, graph, whole):
    found, wanted = (decoded(toy, OPEN, each).best_path() for each in (graph, whole))
    assert found.reached_final and found.cost == pytest.approx(wanted.cost, abs=0.06)
    return {each.word for each in found.words}


@pytest.mark.parametrize("silence", [0.0, 0.5])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_paths_cost_what_they_do_in_a_graph_compiled_whole(order, silence):
    heard = set()
    for seed in range(6):
        toy, _, graph, whole = both_ways(seed, order, silence)
        for scores in np.random.default_rng(seed).normal(-50, 6, (5, *toy.log_likelihoods.shape)):
            heard |= assert_same_path(toy._replace(log_likelihoods=scores.astype(np.float32)), graph, whole)
    assert heard > set(NEW)


@pytest.mark.parametrize("seed", range(4))
def test_rescored_lattices_rank_sentences_alike(seed):
    toy, lm, *graphs = both_ways(seed, 3, toy=Toy.random(seed, num_frames=14))
    weights, lists = (OPEN.lm_weight, OPEN.word_penalty), []
    for graph in graphs:
        lattice = decoded(toy, replace(OPEN, lattice_beam=12.0), graph).lattice()
        lists.append(n_best(Rescorer(lm, graph.words).rescore(lattice, *weights, 8.0), 5, *weights))
    assert [each.text for each in lists[0]] == [each.text for each in lists[1]]
    assert [each.cost for each in lists[0]] == pytest.approx([each.cost for each in lists[1]], abs=0.01)


def test_a_phone_at_the_edge_of_no_old_word_borrows_the_context_that_the_tree_ties_with_it():
    heard = set()
    for seed in range(8):
        toy = Toy.random(seed)
        table, (b, d) = toy.context.table, map(toy.context.phones.index, "bd")
        table[d], table[:, :, :, d] = table[b], table[:, :, :, b]
        table[d] = table[b]
        # A word that is this phone alone is the one case that ignores its left neighbour.
        table[:, d, 3] = table[0, d, 3]
        heard |= assert_same_path(toy, *both_ways(seed, 2, phones="abc", toy=toy)[2:])
    assert heard > set(NEW)


def test_a_spliced_graph_keeps_the_rules_of_the_format(tmp_path):
    toy, _, graph, _ = both_ways(1, 2, phones="ab")
    graph.save(tmp_path)
    assert decoded(toy, graph=Graph.load(tmp_path)).best_path() == decoded(toy, graph=graph).best_path()
    sources = np.repeat(np.arange(graph.num_nodes), np.diff(graph.arc_offsets))
    assert (np.diff(graph.arc_costs)[np.diff(sources) == 0] >= 0).all()


def test_a_boost_is_taken_off_a_word_after_every_history():
    toy, (lm, lexicon) = Toy.random(3), old_language(np.random.default_rng(3), 2)
    acceptor = WordAcceptor.of_ngrams(lm)
    cheaper = acceptor._replace(
        arc_costs=acceptor.arc_costs - 3 * (acceptor.arc_words == lm.words.index("w2"))
    )
    graph = compile_graph(lm, lexicon, toy.context)
    graph = boosted(graph, 3.0 * (np.array(graph.words) == "w2"))
    assert "w2" in assert_same_path(toy, graph, compile_graph(cheaper, lexicon, toy.context))


def test_a_graph_that_cannot_back_off_is_refused():
    toy, one = Toy.random(0), np.ones(1, int)
    command = WordAcceptor(["five"], 0, one - 1, one, one - 1, np.zeros(1), np.array([np.inf, 0]))
    with pytest.raises(ModelError, match="not made from an n-gram model"):
        spliced(compile_graph(command, toy.lexicon, toy.context), toy.context, toy.lexicon, {"nan": 1.0})


def test_new_unigrams_leave_other_costs_alone_and_survive_saving(tmp_path):
    lm = kneser_ney.estimate([list("abc"), list("abd"), list("bca")], 3)
    wider = with_unigrams(lm, {"new": 9.0, "A": 8.0})
    assert wider.costs("abca") == pytest.approx(lm.costs("abca"))
    backing_off = lm.automaton.backoff_costs[lm.automaton.start]
    assert wider.costs(["new", "A", "b"])[:3] == pytest.approx([9 + backing_off, 8, lm.unigram_costs[3]])
    for quantised in False, True:
        wider.save(tmp_path / "lm", quantised=quantised)
        assert NgramModel.load(tmp_path / "lm").costs(["new", "A"])[1] == pytest.approx(8, abs=0.2)
