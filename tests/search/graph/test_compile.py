import math
import subprocess
import sys

import numpy as np
import pytest

from recog.base.errors import InputError, ModelError, RecogError, SettingsError
from recog.base.phones import SILENCE
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.lm.ngram import NgramModel, kneser_ney
from recog.search.graph import COST_STEP, Graph, GraphSettings, cache
from recog.search.graph.acceptor import NO_WORD, WordAcceptor
from recog.search.graph.compile import compile_graph
from tests.base.damage import overwrite_array
from tests.search.toy_search import OPEN, RandomContext, Toy, decoded, word_loop

pytest.importorskip("pynini")


@pytest.fixture(scope="module")
def toy():
    return Toy.random(1)


def lexicon_of(**spellings):
    return Lexicon({word: [Pronunciation(tuple(phones))] for word, phones in spellings.items()})


def test_a_sentence_costs_what_the_ngram_model_says(toy):
    """In an interpolated bigram, backing off is never cheaper than an n-gram that exists."""
    lexicon = lexicon_of(a="a", b="b", c="c", d="d")
    rng = np.random.default_rng(0)
    lm = kneser_ney.estimate(
        [rng.choice(list("abcd"), 4, p=[0.6, 0.25, 0.1, 0.05]).tolist() for _ in range(30)], 2
    )
    graph = compile_graph(lm, lexicon, toy.context, GraphSettings(0.0))
    for sentence in "aaba", "ddc", "c":
        phones = [SILENCE, *map(toy.context.phones.index, sentence), SILENCE]
        triples = zip(phones, phones[1:], phones[2:], strict=False)
        states = np.concatenate([toy.states(left, [phone], right) for left, phone, right in triples])
        scores = np.where(states[:, None] == np.arange(toy.context.num_states), 0, -999).astype(np.float32)
        path = decoded(toy._replace(log_likelihoods=scores), OPEN, graph).best_path()
        rest = len(sentence) * OPEN.word_penalty - np.log(1 - toy.stay[states]).sum() / OPEN.lm_weight
        assert path.text.split() == list(sentence)
        assert path.cost - rest == pytest.approx(lm.costs(sentence).sum(), abs=0.03)


def test_prefixes_are_shared_and_carry_the_probability_of_the_words_below(toy):
    lexicon = lexicon_of(w="abc", x="abd", y="aba", z="bcd")
    graph = compile_graph(NgramModel.uniform("wxyz"), lexicon, toy.context, GraphSettings(0.0))
    first_costs = graph.arc_costs[: graph.arc_offsets[1]] * COST_STEP
    assert first_costs == pytest.approx([-math.log(3 / 5), -math.log(1 / 5), -math.log(1 / 5)], abs=0.01)


def test_markers_are_skipped_and_unpronounceable_words_are_listed_once(toy, caplog):
    lm = NgramModel.uniform(["<UNK>", "FIVE", "six", "seven", "#0"])
    assert compile_graph(lm, toy.lexicon, toy.context).words == ("FIVE", "#0")
    (message,) = caplog.messages
    assert message.endswith(": six, seven")


def test_what_cannot_be_compiled_is_refused_with_the_reason(toy):
    def refused(reason, acceptor, lexicon=toy.lexicon):
        with pytest.raises(InputError, match=reason):
            compile_graph(acceptor, lexicon, toy.context)

    loop = word_loop(["five", "nan"])
    refused("none of the words.*six", word_loop(["six"]))
    refused("'five' has the phone 'z'", loop, lexicon_of(five="az", nan="a"))
    refused("no sentence", loop._replace(final_costs=np.array([np.inf])))
    refused("loop that holds no word", loop._replace(arc_words=np.array([0, NO_WORD])))
    refused("malformed", loop._replace(arc_targets=np.array([0, 1])))
    refused("malformed", loop._replace(arc_costs=np.array([0, np.nan])))
    with pytest.raises(SettingsError, match="silence_probability"):
        GraphSettings(1.0)


def test_a_grammar_of_no_words_accepts_silence(toy):
    none = np.zeros(0, int)
    path = decoded(
        toy._replace(acceptor=WordAcceptor([], 0, none, none, none, none, np.zeros(1)))
    ).best_path()
    assert path.reached_final and not path.words


def test_the_lack_of_pynini_is_explained(toy, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynini", None)
    with pytest.raises(RecogError, match="needs the package pynini"):
        compile_graph(*toy[:3])


def test_a_saved_graph_decodes_alike_and_needs_no_pynini(toy, tmp_path):
    graph = compile_graph(*toy[:3], GraphSettings(0.2))
    graph.save(tmp_path)
    loaded = Graph.load(tmp_path)
    assert all(np.array_equal(value, vars(loaded)[name]) for name, value in vars(graph).items())
    assert decoded(toy, graph=loaded).best_path() == decoded(toy, graph=graph).best_path()
    program = (
        "import sys, recog.search.graph.cache, recog.search.decoder as d; d.Graph.load(sys.argv[1]);"
        "assert not {'pynini', 'pywrapfst'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path], check=True)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("arc_steps", 10**6),
        ("arc_steps", -1),
        ("arc_steps", 0),  # The start would loop without a frame.
        ("arc_counts", 2**32 - 1),
        ("arc_counts", 0),
        ("node_labels", 10**6),
        ("node_labels", -(10**6)),
        ("pronunciation_words", 99),
        ("pronunciation_endings", 99),
        ("pronunciation_costs", np.inf),
    ],
)
def test_a_damaged_graph_is_refused(toy, tmp_path, name, value):
    compile_graph(*toy[:3]).save(tmp_path)
    array = np.load(tmp_path / f"{name}.npy")
    array[0] = value
    overwrite_array(tmp_path / f"{name}.npy", array)
    with pytest.raises(ModelError, match="damaged"):
        Graph.load(tmp_path)


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(cache, "cache_folder", lambda name: tmp_path)
    monkeypatch.setattr(cache, "compile_graph", lambda *given: calls.append(given) or compile_graph(*given))
    return calls


def test_the_cache_goes_by_content(toy, compilations, caplog):
    def parts():
        return [NgramModel.uniform("xyz"), lexicon_of(x="ab", y="c"), toy.context, GraphSettings()]

    assert cache.cached_graph(*parts()).words == cache.cached_graph(*parts()).words == ("x", "y")
    assert len(compilations) == 1
    assert caplog.messages[0] == caplog.messages[1]
    other_context = RandomContext(np.random.default_rng(9))
    others = NgramModel.uniform("xy"), lexicon_of(x="ab", y="d"), other_context, GraphSettings(0.1)
    for index, other in enumerate(others):
        cache.cached_graph(*parts()[:index], other, *parts()[index + 1 :])
        assert len(compilations) == index + 2


def test_the_cache_mends_damage_and_stays_small(toy, compilations, tmp_path, monkeypatch):
    cache.cached_graph(*toy[:3])
    next(tmp_path.glob("*/arc_steps.npy")).write_bytes(b"")
    cache.cached_graph(*toy[:3])
    cache.cached_graph(*toy[:3])
    assert len(compilations) == 2
    monkeypatch.setattr(cache, "MAX_CACHE_BYTES", 100)
    cache.cached_graph(toy.acceptor._replace(arc_costs=toy.acceptor.arc_costs + 1), toy.lexicon, toy.context)
    assert len(compilations) == 3 and len(list(tmp_path.iterdir())) == 1


def test_back_offs_that_meet_are_no_empty_loop(toy):
    """States 1 and 4 both back off to state 2 after the same word, and the only way to 4 is through 2."""
    arcs = np.array([(0, 1, 0), (1, 2, NO_WORD), (2, 3, 1), (3, 4, 0), (4, 2, NO_WORD), (4, 4, 0)])
    acceptor = WordAcceptor(["x", "y"], 0, *arcs.T, np.ones(6), np.array([np.inf, np.inf, 0, 0, 0]))
    toy = toy._replace(acceptor=acceptor, lexicon=lexicon_of(x="ab", y="cd"))
    assert decoded(toy).best_path().reached_final
